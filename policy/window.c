// SPDX-License-Identifier: GPL-2.0
/*
 * Searches the window of open segments for free blocks. A segment has 32 blocks and a record never
 * crosses a segment's end, so the search is bit arithmetic on one word for each segment.
 */
#include "dm-dcd-placement.h"

/* Open segments are only partly filled, so at most an eighth of the log may be open. */
u32 dcd_window_max_open(const struct dcd_window *w)
{
	return min(w->nr_segments / 8, DCD_WINDOW_SEGMENTS);
}

u32 dcd_window_starts(const struct dcd_window *w, u64 segment, u32 blocks)
{
	u32 free, found;

	if (segment < w->open || segment >= w->limit)
		return 0;
	free = segment < w->head ? ~w->used[segment % DCD_WINDOW_SLOTS] : U32_MAX;
	/* After each step, a bit stands for a free run of up to twice the length. */
	for (found = 1; found < blocks; found += min(found, blocks - found))
		free &= free >> min(found, blocks - found);
	return free;
}

u64 dcd_window_find(const struct dcd_window *w, u64 first, u64 end, u32 blocks)
{
	u64 segment = first / DCD_SEGMENT_BLOCKS, block;
	u32 starts = dcd_window_starts(w, segment, blocks) & U32_MAX << first % DCD_SEGMENT_BLOCKS;

	while (!starts && ++segment * DCD_SEGMENT_BLOCKS < end)
		starts = dcd_window_starts(w, segment, blocks);
	if (!starts)
		return U64_MAX;
	block = segment * DCD_SEGMENT_BLOCKS + __ffs(starts);
	return block < end ? block : U64_MAX;
}
