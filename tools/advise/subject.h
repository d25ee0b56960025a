/* SPDX-License-Identifier: GPL-2.0 */
/* A disk that 'dcdctl advise' judges, and the commands that would give it a cache. */
#ifndef DCDCTL_SUBJECT_H
#define DCDCTL_SUBJECT_H

#include <sys/types.h>

#include "advise/estimate.h"
#include "base/error.h"

struct subject {
	struct subject *next;
	const char *name;
	dev_t dev;		/* 0 for a disk in a trace, which may be another machine's */
	struct load load;
};

/* Returns the new last one of the list. */
struct subject *subject_add(struct subject **list, const char *name, dev_t dev);

/* The name of the dcd device that it is, or is a part of; or NULL. */
const char *subject_cached_by(const struct subject *subject);
/* The commands have CACHE where the user must name the cache. There may be only a condition. */
const struct advice *subject_commands(const struct subject *subject, const struct wish *origin);

#endif
