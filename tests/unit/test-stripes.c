// SPDX-License-Identifier: GPL-2.0
/* The stripes that follow from a disk's queue limits. */
#include "check.h"
#include "dm-dcd-stripes.h"

#define KIB	1024U

static void arrays_are_recognised(void)
{
	struct dcd_stripes stripes = dcd_stripes_from_limits(512 * KIB, 1536 * KIB, 0);

	CHECK_EQ(stripes.disks, 3);
	CHECK_EQ(stripes.sectors, 3072);
}

static void other_disks_have_no_stripes(void)
{
	static const u32 limits[][2] = {
		{ 0, 0 }, { 512, 0 }, { 64 * KIB, 0 },
		{ 4 * KIB, 33553920 },		/* a USB bridge */
		{ 4 * KIB, 64 * KIB },
		{ 64 * KIB, 64 * KIB },		/* a thin volume */
		{ 64 * KIB, 160 * KIB }, { 16 * KIB, 16384 * KIB },
	};

	for (size_t i = 0; i < ARRAY_SIZE(limits); i++) {
		struct dcd_stripes stripes = dcd_stripes_from_limits(limits[i][0], limits[i][1], 0);

		CHECK(stripes.disks == 1 && !stripes.sectors);
		CHECK(!dcd_same_stripe(&stripes, 8, 8));
		CHECK_EQ(dcd_stripe_rank(&stripes, 12345), 12345);
	}
}

static void partition_shifts_the_stripes(void)
{
	struct dcd_stripes stripes = dcd_stripes_from_limits(512 * KIB, 1536 * KIB, 2048);

	CHECK(dcd_same_stripe(&stripes, 0, 1023));
	CHECK(!dcd_same_stripe(&stripes, 1023, 1024));
	CHECK(dcd_same_stripe(&stripes, 1024, 4095));
}

/* A row is the sectors that share a sector of parity. */
static void ranks_go_row_by_row(void)
{
	u32 chunk = 32 << check_random(6), disks = 2 + check_random(10), offset = check_random(5000);
	struct dcd_stripes stripes = dcd_stripes_from_limits(chunk * 512, chunk * disks * 512,
							     offset);
	u64 first = (5000 + check_random(1ULL << 36)) * chunk * disks, rank = first;

	for (u32 row = 0; row < 2 * chunk; row++)
		for (u32 disk = 0; disk < disks; disk++, rank++)
			CHECK_EQ(dcd_stripe_rank(&stripes, first - offset + row % chunk +
						 (row / chunk * disks + disk) * chunk), rank);
}

int main(void)
{
	RUN(arrays_are_recognised);
	RUN(other_disks_have_no_stripes);
	RUN(partition_shifts_the_stripes);
	RUN_SEEDS(ranks_go_row_by_row, 20);
	return check_status();
}
