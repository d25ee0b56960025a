/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Placement chooses the segment for a record so that a rotating cache disk can write it with the
 * least rotational delay. It is portable, takes no lock and reads no clock: the caller serialises
 * the calls and passes the time in. lib/placement.c explains the method.
 */
#ifndef DM_DCD_PLACEMENT_H
#define DM_DCD_PLACEMENT_H

#include "dm-dcd-format.h"

#define DCD_PLACEMENT_SAMPLES	24
#define DCD_PLACEMENT_MARKS	64
#define DCD_PLACEMENT_PAIRS	96

enum dcd_placement_mode {
	DCD_LEARNING,			/* Commits are timed to measure the disk's rotation. */
	DCD_PLACING,			/* Records are placed by the predicted rotation. */
	DCD_APPENDING,			/* Records go to the first segment with room. */
};

/*
 * A mark records that a write completed at time @ns, and that @end is the block after its last
 * one. Blocks are counted from the start of segment 0.
 */
struct dcd_mark {
	u64 ns;
	u64 end;
};

/*
 * The window is the range of segments, from @open to before @limit, that may take a record. On
 * entry, open <= head <= limit and head - open <= DCD_WINDOW_SEGMENTS. If no segment of the window
 * has room, the record goes to @head.
 */
struct dcd_window {
	u64 open;
	u64 head;			/* This segment and all later ones are empty. */
	u64 limit;
	u32 nr_segments;		/* This is the size of the whole log. */
	/* The index is the segment's number modulo DCD_PLACEMENT_MARKS. */
	u8 used_blocks[DCD_PLACEMENT_MARKS];
};

struct dcd_placement {
	enum dcd_placement_mode mode;
	u32 turn_ns;			/* A turn, one revolution of the disk, takes this long. */
	u32 block_ns;			/* One block passes under the disk's arm in this time. */
	/*
	 * The lead is the least time from choosing a block until the disk can start to write it.
	 * Index 0 is for a block on the current track, and index 1 for one on another track.
	 */
	u32 lead_ns[2];
	bool has_missed[2];

	struct dcd_mark marks[DCD_PLACEMENT_MARKS];	/* Each segment has its newest mark here. */
	struct dcd_mark last;

	/* These describe the write in flight. */
	u64 chosen_ns;
	u64 chosen_end;
	u64 expected_ns;		/* This is the predicted completion, or 0 if unknown. */
	bool leaves;			/* The write is taken to be on another track. */

	/* These are the commits since the last review, which is when the mode is reconsidered. */
	u32 nr_samples;
	struct dcd_mark samples[DCD_PLACEMENT_SAMPLES];
	u32 latency_ns[DCD_PLACEMENT_SAMPLES];

	u32 append_ns;			/* This is the mean latency of plain appending. */
	u32 losing_reviews;
	u32 rest_reviews;		/* Learning is tried again after this many reviews. */
	u32 failures;
	u32 random;

	struct {
		u32 ns;
		s32 blocks;
	} pairs[DCD_PLACEMENT_PAIRS];
	u32 nr_pairs;
};

void dcd_placement_init(struct dcd_placement *p);
u64 dcd_placement_choose(struct dcd_placement *p, u64 now_ns, struct dcd_window *window,
			 u32 blocks);
bool dcd_placement_observe(struct dcd_placement *p, u64 done_ns);

#endif
