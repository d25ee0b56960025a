/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Divides the read cache's RAM between read blocks and copies of recent
 * records. Portable arithmetic; the caller serialises.
 */
#ifndef DM_DCD_SPLIT_H
#define DM_DCD_SPLIT_H

#include "dm-dcd-base.h"

#define DCD_GHOST_SLOTS		1024U

struct dcd_ghost {
	u32 tag;			/* 0 if the slot is empty */
	u32 evictions;			/* the count when the block went */
};

/* Starts zeroed. */
struct dcd_split {
	u32 budget_blocks;
	u32 kept_blocks;		/* the records' part of it */

	struct dcd_ghost ghosts[DCD_GHOST_SLOTS];
	u32 ghost_shift;		/* one block in 2^this can become a ghost */
	u32 evictions;

	/* Since the last step. */
	u64 reads, marginal_reads;
	/* Disk reads that hang on each side's RAM: decaying sums, in 1/256. */
	u64 read_claim, kept_claim;
};

void dcd_split_resize(struct dcd_split *split, u32 budget_blocks);
/* Gives @read_percent of the budget to reads. */
void dcd_split_fix(struct dcd_split *split, u32 read_percent);
/* Once a second. @log_reads are the reads of the cache disk since the last step. */
void dcd_split_step(struct dcd_split *split, u64 log_reads);

void dcd_split_evicted(struct dcd_split *split, u64 block);
/* @marginal: it would have missed with dcd_split_step_blocks() fewer blocks. */
void dcd_split_hit(struct dcd_split *split, bool marginal);
void dcd_split_miss(struct dcd_split *split, u64 block);

static inline u32 dcd_split_read_blocks(const struct dcd_split *split)
{
	return split->budget_blocks - split->kept_blocks;
}

static inline u32 dcd_split_step_blocks(const struct dcd_split *split)
{
	return DIV_ROUND_UP(split->budget_blocks, 16);
}

#endif
