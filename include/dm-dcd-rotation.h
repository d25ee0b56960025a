/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of a disk's rotation, and of how far ahead a write must be aimed on that disk. A drive
 * does not report its geometry, so both are learned from the times at which writes complete. The
 * code is portable, takes no lock and reads no clock.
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
 * A mark says that the start of @block passed under the disk's arm at the time @ns. Each completed
 * write gives a mark for the block after its last. Blocks are counted from the start of segment 0.
 */
struct dcd_mark {
	u64 ns;
	u64 block;
};

struct dcd_rotation {
	u32 turn_ns;			/* one revolution of the disk */
	u32 block_ns;			/* for one block to pass under the arm */
	u32 turn_doubt_ns;		/* the likely error of @turn_ns */
	u32 block_doubt_ns;		/* the likely error of @block_ns */
	u32 wander_ns;			/* the mean error per turn that long pauses have shown */
	u32 noise_ns;			/* the mean error of a single mark */
	u32 max_noise_ns;

	/* Scratch space for dcd_rotation_search(): the distances between pairs of marks. */
	struct {
		u32 ns;
		s32 blocks;
	} pairs[DCD_ROTATION_PAIRS];
	u32 nr_pairs;
};

/*
 * Fits turn_ns and block_ns to DCD_ROTATION_SAMPLES marks. Returns whether anything fits. If
 * several turn times fit, the shortest that is at least @least_ns is preferred.
 */
bool dcd_rotation_search(struct dcd_rotation *rotation, const struct dcd_mark *samples,
			 u32 least_ns);
/* Improves the fit from two marks on one track. Returns false if the pair is unusable. */
bool dcd_rotation_refine(struct dcd_rotation *rotation, const struct dcd_mark *earlier,
			 const struct dcd_mark *later);
/* Reports the error of a prediction that a mark has matched. */
void dcd_rotation_note_error(struct dcd_rotation *rotation, s32 error_ns);

/* The likely error of a prediction for a place @blocks away from a mark that is @elapsed_ns old. */
u32 dcd_rotation_doubt_ns(const struct dcd_rotation *rotation, u64 elapsed_ns, u32 blocks);
/* The time from @now_ns until @block next passes under the arm, if it is on @mark's track. */
u32 dcd_rotation_wait_ns(const struct dcd_rotation *rotation, const struct dcd_mark *mark,
			 u64 block, u64 now_ns);
/* How much later @seen was than @mark predicts, ignoring whole turns. Negative if earlier. */
s32 dcd_rotation_late_ns(const struct dcd_rotation *rotation, const struct dcd_mark *mark,
			 const struct dcd_mark *seen);

#define DCD_LEAD_STEPS		50

/* Decaying counts of the writes with one candidate lead, in quarters of a write. */
struct dcd_lead_count {
	u16 tries, misses;
};

/*
 * The lead is the least time from choosing a block until it should pass under the arm. With too
 * short a lead the write misses its block, and waits a whole turn.
 */
struct dcd_lead {
	u32 step;			/* which of the candidate leads is in use */
	u32 writes;			/* since the counts were last halved */
	u32 memory_writes;		/* They are halved after so many. */
	u32 hits;			/* writes since the last miss */
	u32 missing;			/* writes since the last hit */
	struct dcd_lead_count counts[DCD_LEAD_STEPS];
};

void dcd_lead_init(struct dcd_lead *lead, u32 ns);
u32 dcd_lead_ns(const struct dcd_lead *lead);
/* Reports a write that had a lead of @ns, which is at least dcd_lead_ns(). */
void dcd_lead_observe(struct dcd_lead *lead, u32 ns, bool missed, u32 turn_ns);

#endif
