/* SPDX-License-Identifier: GPL-2.0 */
/* Destages more than RAM holds, in the order of the data disk. For the destager's thread only. */
#ifndef DM_DCD_ELEVATOR_H
#define DM_DCD_ELEVATOR_H

#include "destage/stride.h"
#include "destage/sweep.h"
#include "dm-dcd-policy.h"

struct dcd_elevator {
	struct dcd_env *env;
	struct dcd_log *log;
	struct dcd_sweep *sweep;	/* it is shared with passes, which never run meanwhile */
	struct dcd_loader loader;
	struct dcd_reach reach;

	u64 cursor;			/* the sector at which the next stride starts */
	u64 travelled;			/* how far it has moved since the tail last did */
	u64 covered_end;		/* the last stride was drawn from the segments before this */
	u32 swept_sectors;		/* what it has written since that one was planned */
	struct dcd_due due;
	bool failed;			/* since the last pass */
	bool loads_alone;		/* there was no stride when the loader's step began */

	/* The stride that is being written, or NULL. */
	struct dcd_fetch *stride;
	u64 stride_distance;
	u64 write_ns;
	u32 next_piece;			/* the first that has not gone into a leg */
	bool is_last;			/* it has all that was pending */
	bool in_leg;			/* @sweep holds a part of it */
};

/* @elevator starts zeroed. Call exit even if init fails. */
int dcd_elevator_init(struct dcd_elevator *elevator, struct dcd_log *log, struct dcd_sweep *sweep);
void dcd_elevator_exit(struct dcd_elevator *elevator);

static inline bool dcd_elevator_is_moving(const struct dcd_elevator *elevator)
{
	return elevator->stride || elevator->loader.fetch;
}

/* Whether it has failed, or crossed the data disk twice in vain. Then it takes a pass. */
bool dcd_elevator_is_stuck(const struct dcd_elevator *elevator);

static inline void dcd_elevator_pass_ended(struct dcd_elevator *elevator)
{
	elevator->failed = false;
	elevator->travelled = 0;
}

enum dcd_elevator_result {
	DCD_ELEVATOR_WORKED,
	DCD_ELEVATOR_FREED,		/* and has moved the tail */
	DCD_ELEVATOR_WAITS,		/* for the loader, which wakes the destager */
	DCD_ELEVATOR_FAILED,		/* and has stopped */
};

/* Does one short step, and sets @sectors to what that wrote to the data disk. */
enum dcd_elevator_result dcd_elevator_step(struct dcd_elevator *elevator,
					   const struct dcd_effort *effort,
					   const struct dcd_log_state *state, u32 *sectors);
/* Gives all its memory back. It can be stopped at any step, and goes on from there later. */
void dcd_elevator_stop(struct dcd_elevator *elevator);
u64 dcd_elevator_bytes(const struct dcd_elevator *elevator);

#endif
