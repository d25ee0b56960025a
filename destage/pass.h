/* SPDX-License-Identifier: GPL-2.0 */
/* One move of the log's tail, in short steps. For the destager's thread only. */
#ifndef DM_DCD_PASS_H
#define DM_DCD_PASS_H

#include "destage/sweep.h"

enum dcd_stage {
	DCD_PASS_NONE,
	DCD_PASS_LOADING,
	DCD_PASS_WRITING,
};

struct dcd_pass {
	struct dcd_env *env;
	struct dcd_log *log;
	struct dcd_sweep sweep;

	u64 destaged_buffers;		/* as in struct dcd_retirement */

	enum dcd_stage stage;
	struct dcd_selection selection;
	bool sorted;
	bool overflowed;
	bool single;			/* cut down to one record */
};

/* @pass starts zeroed. Call exit even if init fails. */
int dcd_pass_init(struct dcd_pass *pass, struct dcd_env *env, struct dcd_metadata *metadata,
		  struct dcd_interlock *interlock);
void dcd_pass_exit(struct dcd_pass *pass);

/* The most live data that one pass takes. */
u32 dcd_pass_sectors(struct dcd_env *env);

/* A pass goes: plan, load until it is writing, sweep until nothing is pending, retire. */
int dcd_pass_plan(struct dcd_pass *pass, u32 max_segments);
int dcd_pass_load(struct dcd_pass *pass);
/* Returns whether the log is better off for the pass. */
bool dcd_pass_retire(struct dcd_pass *pass);
/* A pass can be dropped at any step. */
void dcd_pass_abort(struct dcd_pass *pass);

#endif
