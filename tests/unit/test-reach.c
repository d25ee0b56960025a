// SPDX-License-Identifier: GPL-2.0
/* The elevator's reach, against a cache and a data disk whose costs are formulas. */
#include "check.h"
#include "dm-dcd-policy.h"

#define BUDGET_PIECES	30000U
#define LOG_SEGMENTS	131072U		/* 16 GiB */
#define LOG_BLOCKS	(31ULL * LOG_SEGMENTS)
#define TRACKS		10000U
#define TRACK_NS	9000000U

static struct dcd_reach reach;
static u64 load_ns, write_ns;

/* A stride takes a turn for each track that it spans. */
static void settle(u32 segment_ns, u32 piece_ns, u32 allowed_percent, bool claims_flash)
{
	reach = (struct dcd_reach) {};
	for (int stride = 0; stride < 40; stride++) {
		u64 covered;

		dcd_reach_set_budget(&reach, BUDGET_PIECES, claims_flash);
		CHECK(reach.pieces && reach.pieces <= BUDGET_PIECES);
		covered = min(reach.segments, LOG_SEGMENTS);
		load_ns = covered * segment_ns + (u64)reach.pieces * piece_ns;
		write_ns = (u64)TRACK_NS * TRACKS * reach.pieces / (31 * covered);
		dcd_reach_adapt(&reach, load_ns, write_ns, allowed_percent, LOG_SEGMENTS,
				LOG_BLOCKS);
	}
}

static void flash_is_covered_whole(void)
{
	settle(0, 5000, 70, check_random(2));
	CHECK_OP(reach.segments, >=, LOG_SEGMENTS);
}

/* Each stride costs a walk of the lookup table, however fast it loads. */
static void large_log_gets_long_strides(void)
{
	settle(0, 5000, 70, true);
	CHECK_EQ(reach.pieces, BUDGET_PIECES);
}

static void flash_starts_with_a_short_stride(void)
{
	reach = (struct dcd_reach) {};
	dcd_reach_set_budget(&reach, BUDGET_PIECES, true);
	CHECK_OP(reach.pieces, <, BUDGET_PIECES / 4);
}

/* That holds even if it claims to be flash. */
static void rotating_cache_just_keeps_up(void)
{
	static const u32 shares[] = { 15, 70, 100 };

	for (size_t i = 0; i < ARRAY_SIZE(shares); i++) {
		settle(800000, 0, shares[i], check_random(2));
		CHECK_EQ(reach.pieces, BUDGET_PIECES);
		CHECK_OP(load_ns * 100, >, write_ns * shares[i] * 9 / 10);
		CHECK_OP(load_ns * 100, <, write_ns * shares[i] * 11 / 10);
	}
}

static void first_cover_suits_the_free_room(void)
{
	settle(0, 5000, 70, true);
	CHECK_EQ(dcd_reach_ramp_segments(&reach, LOG_SEGMENTS, LOG_SEGMENTS / 2, 0, 0),
		 LOG_SEGMENTS / 8);
	CHECK_EQ(dcd_reach_ramp_segments(&reach, LOG_SEGMENTS, 2000, 0, 0), 2000);
}

static void loading_starts_in_time(void)
{
	settle(800000, 0, 15, false);
	CHECK_OP(write_ns * dcd_reach_lead_pieces(&reach, reach.pieces) / reach.pieces, >, load_ns);
	CHECK_OP(dcd_reach_lead_pieces(&reach, reach.pieces), <, reach.pieces / 2);
}

int main(void)
{
	RUN_SEEDS(flash_is_covered_whole, 8);
	RUN(large_log_gets_long_strides);
	RUN(flash_starts_with_a_short_stride);
	RUN_SEEDS(rotating_cache_just_keeps_up, 8);
	RUN(first_cover_suits_the_free_room);
	RUN(loading_starts_in_time);
	return check_status();
}
