/* SPDX-License-Identifier: GPL-2.0 */
/* One move of the log's tail, in short steps. For the destager's thread only. */
#ifndef DM_DCD_PASS_H
#define DM_DCD_PASS_H

#include "dm-dcd-sweep.h"

enum dcd_stage {
	DCD_PASS_NONE,
	DCD_PASS_LOADING,
	DCD_PASS_WRITING,
};

struct dcd_pass {
	struct dcd_env *env;
	struct dcd_log *log;
	struct dcd_sweep sweep;
	struct dcd_staged *staged;	/* the segments of one step */
	struct dcd_findings *findings;

	enum dcd_stage stage;
	u64 first_seq, end_seq;		/* the records that it takes */
	u64 next_segment, end_segment;	/* yet to be loaded */
	u64 salvage_end_seq;
	u64 planned_sectors;
	bool sorted;
	bool overflowed;
	bool single;			/* cut down to one record */
	int flush_failures;		/* of the data disk, when it began */
};

/* @pass starts zeroed. Exit also after a failure. */
int dcd_pass_init(struct dcd_pass *pass, struct dcd_writer *writer);
void dcd_pass_exit(struct dcd_pass *pass);
u64 dcd_pass_bytes(const struct dcd_pass *pass);

void dcd_pass_plan(struct dcd_pass *pass, u32 max_segments);
void dcd_pass_load(struct dcd_pass *pass);
bool dcd_pass_retire(struct dcd_pass *pass);
void dcd_pass_abort(struct dcd_pass *pass);
void dcd_pass_rescue(struct dcd_pass *pass);

#endif
