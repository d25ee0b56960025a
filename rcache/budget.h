/* SPDX-License-Identifier: GPL-2.0 */
/* Sizes the read cache. All of this may sleep. */
#ifndef DM_DCD_BUDGET_H
#define DM_DCD_BUDGET_H

#include <linux/mm.h>

#include "rcache/rcache.h"

struct dcd_budget {
	struct dcd_rcache *cache;
	struct dcd_log *log;
	struct shrinker *shrinker;
	struct shrinker own_shrinker;	/* what that points to, before Linux 6.7 */
	struct delayed_work step_work;

	/* Outside the log's lock and the read cache's. */
	struct mutex lock;
	bool resumed;
	u64 log_reads;			/* the total at the last step */
};

/* @budget starts zeroed. Exit also after a failure. */
int dcd_budget_init(struct dcd_budget *budget, struct dcd_rcache *cache, struct dcd_log *log);
void dcd_budget_exit(struct dcd_budget *budget);

void dcd_budget_resume(struct dcd_budget *budget);
/* Once no more requests come. Empties the cache, and waits for its read-ahead. */
void dcd_budget_suspend(struct dcd_budget *budget);
/* After an option may have changed. */
void dcd_budget_apply(struct dcd_budget *budget);

unsigned int dcd_budget_emit(struct dcd_budget *budget, char *result, unsigned int maxlen);

#endif
