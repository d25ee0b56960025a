/* SPDX-License-Identifier: GPL-2.0 */
/* Plans the strides of the elevator, and learns from each how much of the log to take on. */
#ifndef DM_DCD_ELEVATOR_H
#define DM_DCD_ELEVATOR_H

#include "destage/stride.h"
#include "destage/sweep.h"

/* The structure starts zeroed, and keeps its position and its reach from one run to the next. */
struct dcd_elevator {
	struct dcd_reach reach;
	u64 cursor;			/* the sector at which the next stride starts */
	u64 travelled;			/* how far the cursor has moved since the tail last did */
	struct dcd_due due;

	/* About the stride that was planned last. */
	u32 segments;			/* It is drawn from so many of the oldest segments, */
	u64 covered_end;		/* which end here. */
	u32 swept_sectors;		/* So much has been written since. */

	/* About the stride that is being written. */
	u64 distance;
	u64 write_ns;
	bool is_last;			/* It holds everything that was pending. */
};

/* @stride is being written, up to item @next, or is NULL. */
bool dcd_elevator_wants_stride(const struct dcd_elevator *elevator, const struct dcd_fetch *stride,
			       u32 next);
struct dcd_plan dcd_elevator_plan(struct dcd_elevator *elevator, struct dcd_loader *loader,
				  bool has_stride, const struct dcd_effort *effort,
				  const struct dcd_log_state *state);
/* The loader's stride is written next. */
void dcd_elevator_begin_stride(struct dcd_elevator *elevator, const struct dcd_loader *loader);
void dcd_elevator_end_stride(struct dcd_elevator *elevator, const struct dcd_fetch *stride,
			     const struct dcd_effort *effort, const struct dcd_log_state *state);
/* Returns how many of @stride's items, from @next on, to write before the next flush. */
u32 dcd_elevator_leg_items(const struct dcd_sweep *sweep, const struct dcd_fetch *stride, u32 next);
void dcd_elevator_estimate_due(struct dcd_elevator *elevator, struct dcd_log *log);

#endif
