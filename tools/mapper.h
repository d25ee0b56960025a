/* SPDX-License-Identifier: GPL-2.0 */
/* Device-mapper devices, through libdevmapper. */
#ifndef DCDCTL_MAPPER_H
#define DCDCTL_MAPPER_H

#include <libdevmapper.h>

#include "disk.h"

/* A line of a table, or of a status. */
struct table {
	struct table *next;
	u64 start, sectors;
	const char *type, *params;
};

struct mapping {
	char *name, *uuid;
	dev_t dev;
	struct dm_info info;
	struct table *table;	/* NULL if it has none */
};

/* NULL if there is no such device. @name may be a path to it. */
struct mapping *mapper_find(const char *name);
struct mapping *mapper_find_number(dev_t dev);
/* The status of its first target, to be freed; NULL if that is gone or not of @type. */
char *mapper_status(const struct mapping *mapping, const char *type);
/* All names, sorted, and a NULL. */
char **mapper_names(void);

enum { MAPPER_READ_ONLY = 1, MAPPER_PRIVATE = 2 };

/* After a false from any of these, mapper_reason() says why. */
bool mapper_create(const char *name, const char *uuid, const struct table *table,
		   unsigned int flags);
bool mapper_load(const char *name, const struct table *table, unsigned int flags);
bool mapper_message(const char *name, const char *message);
/* @type is DM_DEVICE_SUSPEND, _RESUME, _CLEAR or _REMOVE. */
bool mapper_do(int type, const char *name);
const char *mapper_reason(void);

#endif
