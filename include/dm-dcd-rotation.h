/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What is known of a disk's rotation, and the lead that a write needs on it. Both come from the
 * times at which writes complete. This is portable, takes no lock and reads no clock.
 */
#ifndef DM_DCD_ROTATION_H
#define DM_DCD_ROTATION_H

#include "dm-dcd-base.h"

/* The search covers disks of 4,000 to 17,000 rpm. */
#define DCD_MIN_TURN_NS		3500000U
#define DCD_MAX_TURN_NS		15000000U

#define DCD_ROTATION_SAMPLES	24
#define DCD_ROTATION_PAIRS	96

/*
 * A mark says that the start of @block passed under the disk's arm at the time @ns. A write gives
 * one for the block after its last. Blocks are counted from the start of segment 0.
 */
struct dcd_mark {
	u64 ns;
	u64 block;
};

struct dcd_rotation {
	u32 turn_ns;			/* A turn, one revolution of the disk, takes this long. */
	u32 block_ns;			/* One block passes under the disk's arm in this time. */
	u32 turn_doubt_ns;		/* This and the next are the likely errors of those two. */
	u32 block_doubt_ns;
	u32 wander_ns;			/* Over long pauses, the turn has been off by about this. */

	/* Room for dcd_rotation_search(). */
	struct {
		u32 ns;
		s32 blocks;
	} pairs[DCD_ROTATION_PAIRS];
	u32 nr_pairs;
};

/*
 * Fits the turn and the block to DCD_ROTATION_SAMPLES marks. Returns whether anything fits. If
 * several turns do, it prefers the shortest from @least_ns on.
 */
bool dcd_rotation_search(struct dcd_rotation *rotation, const struct dcd_mark *samples,
			 u32 least_ns);
/*
 * Improves the fit from two marks on one track. Returns false if they are too far apart for that.
 */
bool dcd_rotation_refine(struct dcd_rotation *rotation, const struct dcd_mark *earlier,
			 const struct dcd_mark *later);

/* The likely error of a prediction that is made so long after its mark, and so many blocks away. */
u32 dcd_rotation_doubt_ns(const struct dcd_rotation *rotation, u64 elapsed_ns, u32 blocks);
/* The time from @now_ns until @block next passes, if it is on the track of @mark. */
u32 dcd_rotation_wait_ns(const struct dcd_rotation *rotation, const struct dcd_mark *mark,
			 u64 block, u64 now_ns);
/* How much later than @mark predicts @seen has passed, apart from whole turns. */
s32 dcd_rotation_late_ns(const struct dcd_rotation *rotation, const struct dcd_mark *mark,
			 const struct dcd_mark *seen);

#define DCD_LEAD_STEPS		18

/*
 * The lead is the least time from choosing a block until it should pass under the arm. With too
 * short a lead the write misses its block, and waits a whole turn.
 */
struct dcd_lead {
	u32 step;			/* This is the one in use. */
	u32 writes;
	u32 hits;			/* So many writes in a row have not missed. */
	/* These count the recent writes that had each step's lead, in sixteenths. */
	u16 tries[DCD_LEAD_STEPS];
	u16 misses[DCD_LEAD_STEPS];
};

void dcd_lead_init(struct dcd_lead *lead, u32 ns);
u32 dcd_lead_ns(const struct dcd_lead *lead);
/* A write had a lead of @ns, which is at least dcd_lead_ns(). */
void dcd_lead_observe(struct dcd_lead *lead, u32 ns, bool missed, u32 turn_ns);

#endif
