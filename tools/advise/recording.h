/* SPDX-License-Identifier: GPL-2.0 */
/* The requests to one disk in a trace, and the load that they add up to. This does no I/O. */
#ifndef DCDCTL_RECORDING_H
#define DCDCTL_RECORDING_H

#include "advise/estimate.h"

struct request {
	double at_s, took_s;
	u64 sector;
	u32 sectors;	/* 0 for a mere flush */
	u8 flushes;	/* one for a flush before it, and one for FUA */
	bool write;	/* also set for a flush */
	bool ending;	/* it is no request, but the completion of one */
};

struct recording {
	struct recording *next;
	const char *name;
	struct request *requests;
	size_t count, room;
};

/* Finds the recording with this name in the list, or adds it. */
struct recording *recording_named(struct recording **list, const char *name);
void recording_add(struct recording *recording, struct request request);

/*
 * The requests may have been added in any order. Their latencies come from the completions or,
 * where a trace has none, are those of a typical rotating disk. This uses the recording up.
 */
struct load recording_load(struct recording *recording);

#endif
