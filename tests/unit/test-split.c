// SPDX-License-Identifier: GPL-2.0
/* These tests check how RAM moves between cached blocks and the log's recent copies. */
#include "check.h"
#include "dm-dcd-split.h"

#define BUDGET		2048
#define MOST_LENT	(BUDGET * 3 / 4)

static struct dcd_split split;

static void seconds(u32 count, u32 hits, u32 marginal_hits, u32 log_reads)
{
	while (count--) {
		for (u32 i = 0; i < hits; i++)
			dcd_split_hit(&split, i < marginal_hits);
		dcd_split_step(&split, log_reads);
	}
}

static void records_gain_only_while_the_log_is_read(void)
{
	dcd_split_resize(&split, BUDGET);
	seconds(10, 0, 0, 0);
	CHECK_EQ(dcd_split_read_blocks(&split), BUDGET);
	seconds(2, 1000, 0, 50);
	seconds(10, 1000, 0, 0);
	CHECK_EQ(split.lent_blocks, 2 * dcd_split_step_blocks(&split));
	seconds(100, 0, 0, 50);
	CHECK_EQ(split.lent_blocks, MOST_LENT);
}

static void reads_gain_by_their_marginal_share(void)
{
	dcd_split_resize(&split, BUDGET);
	seconds(100, 0, 0, 10);
	seconds(1, 1000, 500, 0);
	CHECK_EQ(split.lent_blocks, MOST_LENT / 2);
	seconds(10, 1000, 50, 0);
	CHECK_EQ(split.lent_blocks, 0);
}

static void a_burst_of_writes_takes_nothing_that_reads_need(void)
{
	dcd_split_resize(&split, BUDGET);
	seconds(3, 10000, 600, 0);
	seconds(5, 0, 0, 50);
	CHECK_EQ(split.lent_blocks, 0);
	seconds(60, 0, 0, 50);
	CHECK_EQ(split.lent_blocks, MOST_LENT);
}

/* Evicts a budget's worth of blocks, half of which the records' part would have held. */
static u64 marginal_misses(u32 budget, u64 first, u64 count)
{
	dcd_split_resize(&split, budget);
	dcd_split_fix(&split, 50);
	for (u64 block = 0; block < budget; block++)
		dcd_split_evicted(&split, block);
	for (u64 block = first; block < first + count; block++)
		dcd_split_miss(&split, block);
	return split.marginal_reads;
}

static void ghosts_are_the_blocks_lost_to_records(void)
{
	for (u32 budget = 256; budget <= 1 << 20; budget *= 16) {
		u32 half = budget / 2;
		u64 found = marginal_misses(budget, half, half);

		CHECK_OP(found, >, half * 0.7);
		CHECK_OP(found, <, half * 1.2);
		CHECK_EQ(marginal_misses(budget, 0, half), 0);
		CHECK_EQ(marginal_misses(budget, budget, half), 0);
	}
}

int main(void)
{
	RUN(records_gain_only_while_the_log_is_read);
	RUN(reads_gain_by_their_marginal_share);
	RUN(a_burst_of_writes_takes_nothing_that_reads_need);
	RUN(ghosts_are_the_blocks_lost_to_records);
	return check_status();
}
