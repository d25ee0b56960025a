/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The budget is the RAM that the option read_cache_mb grants. This module divides it between the
 * read cache's blocks and the log's recent copies (its copies in RAM of recent records).
 */
#ifndef DM_DCD_BUDGET_H
#define DM_DCD_BUDGET_H

#include <linux/mm.h>

#include "rcache/rcache.h"

struct dcd_budget {
	struct dcd_rcache *cache;
	struct dcd_log *log;
	struct shrinker *shrinker;
	struct shrinker own_shrinker;	/* Before Linux 6.7, the pointer above points here. */
	struct delayed_work step_work;

	/*
	 * The mutex protects the fields below. Take it before the log's lock or the read cache's.
	 */
	struct mutex lock;
	bool resumed;
	u64 log_reads;			/* This was total_log_reads() at the last step. */
};

/*
 * Call these in process context, when the volume is created and destroyed. They may sleep. @budget
 * must start zeroed. Call dcd_budget_exit() even if dcd_budget_init() failed or never ran.
 */
int dcd_budget_init(struct dcd_budget *budget, struct dcd_rcache *cache, struct dcd_log *log);
void dcd_budget_exit(struct dcd_budget *budget);

/* Turns the cache on if it has a budget. Call it from the target's resume method. It may sleep. */
void dcd_budget_resume(struct dcd_budget *budget);
/*
 * Turns the cache off, empties it and sleeps until its read-ahead has ended. Call it from the
 * target's postsuspend method, when no request is in flight.
 */
void dcd_budget_suspend(struct dcd_budget *budget);
/*
 * Applies the current options. Call it in process context after an option has been set, without
 * the log's lock or the read cache's. It may sleep.
 */
void dcd_budget_apply(struct dcd_budget *budget);

/*
 * Prints the budget's status keys, and returns their length. Call it from the target's status
 * method. It does not sleep, but interrupts must be enabled.
 */
unsigned int dcd_budget_emit(struct dcd_budget *budget, char *result, unsigned int maxlen);

#endif
