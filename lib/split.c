// SPDX-License-Identifier: GPL-2.0
/*
 * The two ghost caches of AWOL (Batsakis and others, 2008). A read is marginal
 * if it misses a block that was evicted to make room for records (the first,
 * kept here), or hits one that a slightly smaller cache would have lost (the
 * second, which is a list of dm-dcd-blocks.c).
 *
 * Each marginal read is a disk read that hangs on the read side's RAM, as each
 * read of the log hangs on the records'. The side with more of them gains: the
 * records by a step, the reads by the marginal share of all reads. The sums
 * reach back some tens of seconds, because a read cache that was given up in a
 * short burst of writes takes a seek for every block to get back.
 */
#include "dm-dcd-split.h"

#define CLAIM_UNIT		256
#define CLAIM_DECAY		8
#define MIN_READ_PERCENT	25

static u32 percent_of_budget(const struct dcd_split *split, u32 percent)
{
	return div_u64((u64)split->budget_blocks * percent, 100);
}

void dcd_split_resize(struct dcd_split *split, u32 budget_blocks)
{
	memset(split, 0, sizeof(*split));
	split->budget_blocks = budget_blocks;
	while (budget_blocks >> split->ghost_shift > DCD_GHOST_SLOTS / 2)
		split->ghost_shift++;
}

void dcd_split_fix(struct dcd_split *split, u32 read_percent)
{
	split->kept_blocks = percent_of_budget(split, 100 - read_percent);
	split->reads = 0;
	split->marginal_reads = 0;
}

/* A sample of the blocks stands for all, so the table is of one size for any budget. */
static struct dcd_ghost *ghost_slot(struct dcd_split *split, u64 block, u32 *tag)
{
	u64 hash = xxh64(&block, sizeof(block), 0);
	u64 slot = hash & (((u64)DCD_GHOST_SLOTS << split->ghost_shift) - 1);

	*tag = hash >> 32 | 1;
	return slot < DCD_GHOST_SLOTS ? &split->ghosts[slot] : NULL;
}

void dcd_split_evicted(struct dcd_split *split, u64 block)
{
	struct dcd_ghost *ghost;
	u32 tag;

	ghost = ghost_slot(split, block, &tag);
	split->evictions++;
	if (ghost)
		*ghost = (struct dcd_ghost) { tag, split->evictions };
}

void dcd_split_hit(struct dcd_split *split, bool marginal)
{
	split->reads++;
	split->marginal_reads += marginal;
}

void dcd_split_miss(struct dcd_split *split, u64 block)
{
	struct dcd_ghost *ghost;
	u32 tag;

	ghost = ghost_slot(split, block, &tag);
	split->reads++;
	if (!ghost || ghost->tag != tag)
		return;
	ghost->tag = 0;
	if (split->evictions - ghost->evictions < split->kept_blocks)
		split->marginal_reads += BIT_ULL(split->ghost_shift);
}

static u64 decayed(u64 claim, u64 disk_reads)
{
	return claim - (claim + CLAIM_DECAY - 1) / CLAIM_DECAY + disk_reads * CLAIM_UNIT;
}

void dcd_split_step(struct dcd_split *split, u64 log_reads)
{
	u64 marginal = min(split->marginal_reads, split->reads);
	u32 step = dcd_split_step_blocks(split), kept = split->kept_blocks;

	split->read_claim = decayed(split->read_claim, marginal);
	split->kept_claim = decayed(split->kept_claim, log_reads);

	if (log_reads && split->kept_claim > split->read_claim)
		kept += step;
	else if (marginal && split->read_claim > split->kept_claim)
		kept -= clamp_t(u32, div64_u64(kept * marginal, split->reads),
				min(step, kept), kept);

	split->kept_blocks = min(kept, percent_of_budget(split, 100 - MIN_READ_PERCENT));
	split->reads = 0;
	split->marginal_reads = 0;
}
