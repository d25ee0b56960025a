// SPDX-License-Identifier: GPL-2.0
/* Which writes of a copy go through to the platter. The data disk takes 8 ms for a MiB. */
#include "check.h"
#include "dm-dcd-rivalry.h"

#define MS		NSEC_PER_MSEC
#define MIB		(1U << 20)

static struct dcd_rivalry rivalry;
static u64 now_ns;

static void reset(void)
{
	rivalry = (struct dcd_rivalry) {};
	now_ns = 100 * NSEC_PER_SEC;
}

static void commit(void)
{
	dcd_rivalry_logged(&rivalry);
	dcd_rivalry_flushed(&rivalry, now_ns);
}

/*
 * Makes @writes writes of a MiB, with a commit during every @period-th. With @deep, eight more are
 * in flight all the while. Returns how many went through.
 */
static u32 copy(u32 writes, bool deep, u32 period)
{
	u32 count = 0;

	rivalry.bulk_bytes = deep ? 8 * MIB : 0;
	for (u32 i = 0; i < writes; i++) {
		bool through = dcd_rivalry_begin(&rivalry, MIB, false, now_ns);

		if (period && i % period == 0)
			commit();
		dcd_rivalry_end(&rivalry, MIB, through, now_ns += 8 * MS);
		count += through;
	}
	rivalry.bulk_bytes = 0;
	return count;
}

static void a_copy_alone_is_left_alone(void)
{
	reset();
	CHECK_EQ(copy(1000, true, 0), 0);
	CHECK_EQ(copy(1000, false, 0), 0);
}

static void the_copys_own_commits_do_not_count(void)
{
	reset();
	for (u32 i = 0; i < 100; i++) {
		CHECK_EQ(copy(8, true, 0), 0);
		commit();
	}
}

static void a_journals_rare_commits_do_not_count(void)
{
	reset();
	CHECK_EQ(copy(10000, true, 5000 / 8), 0);
}

static void a_deep_copy_goes_through_while_commits_last(void)
{
	reset();
	CHECK_OP(copy(1000, true, 1), >=, 995);
	CHECK_OP(copy(1000, true, 0), <=, 1000 / 8 + 1);
	CHECK_EQ(copy(1000, true, 0), 0);
}

static void a_shallow_copy_shares_the_time_with_the_commits(void)
{
	u32 through;

	reset();
	through = copy(1000, false, 1);
	CHECK(through > 400 && through < 600);
}

static void a_write_that_meets_a_waiting_commit_counts(void)
{
	reset();
	for (u32 i = 0; i < 5; i++) {
		commit();
		CHECK_EQ(dcd_rivalry_begin(&rivalry, 8 * MIB, true, now_ns), i >= 2);
		dcd_rivalry_end(&rivalry, 8 * MIB, i >= 2, now_ns += 64 * MS);
	}
}

int main(void)
{
	RUN(a_copy_alone_is_left_alone);
	RUN(the_copys_own_commits_do_not_count);
	RUN(a_journals_rare_commits_do_not_count);
	RUN(a_deep_copy_goes_through_while_commits_last);
	RUN(a_shallow_copy_shares_the_time_with_the_commits);
	RUN(a_write_that_meets_a_waiting_commit_counts);
	return check_status();
}
