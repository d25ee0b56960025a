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

/* Makes @writes writes, with a commit during every @period-th. Returns how many got FUA. */
static u32 copy(u32 writes, u32 bytes, bool is_writeback, u32 period)
{
	struct dcd_bulk_write write = { .bytes = bytes, .is_writeback = is_writeback };
	u32 through = 0;

	for (u32 i = 0; i < writes; i++) {
		bool to_platter = dcd_rivalry_begin(&rivalry, &write, now_ns);

		if (period && i % period == 0)
			commit();
		now_ns += 8 * MS * bytes / MIB;
		dcd_rivalry_end(&rivalry, to_platter, now_ns);
		through += to_platter;
	}
	return through;
}

static void a_copy_alone_is_left_alone(void)
{
	reset();
	CHECK_EQ(copy(1000, MIB, true, 0), 0);
	CHECK_EQ(copy(1000, MIB, false, 0), 0);
}

static void the_copys_own_commits_do_not_count(void)
{
	reset();
	for (u32 i = 0; i < 100; i++) {
		CHECK_EQ(copy(8, MIB, true, 0), 0);
		commit();
	}
}

static void a_journals_rare_commits_do_not_count(void)
{
	reset();
	CHECK_EQ(copy(10000, MIB, true, 5000 / 8), 0);
}

static void writeback_goes_through_while_commits_last(void)
{
	reset();
	CHECK_OP(copy(1000, MIB, true, 1), >=, 995);
	CHECK_OP(copy(1000, MIB, true, 0), <=, 1000 / 8 + 1);
	CHECK_EQ(copy(1000, MIB, true, 0), 0);
}

static void other_writers_take_equal_turns_with_the_commits(void)
{
	u32 through;

	reset();
	through = copy(1000, MIB, false, 1);
	CHECK(through > 400 && through < 600);
	through = copy(10000, MIB / 64, true, 1);
	CHECK(through > 4000 && through < 6000);
}

static void a_write_that_meets_a_waiting_commit_counts(void)
{
	struct dcd_bulk_write write = { .bytes = MIB, .is_writeback = true, .meets_commit = true };
	bool to_platter = false;

	reset();
	for (u32 i = 0; i < 5; i++) {
		commit();
		to_platter = dcd_rivalry_begin(&rivalry, &write, now_ns);
		dcd_rivalry_end(&rivalry, to_platter, now_ns += 8 * MS);
	}
	CHECK(to_platter);
}

int main(void)
{
	RUN(a_copy_alone_is_left_alone);
	RUN(the_copys_own_commits_do_not_count);
	RUN(a_journals_rare_commits_do_not_count);
	RUN(writeback_goes_through_while_commits_last);
	RUN(other_writers_take_equal_turns_with_the_commits);
	RUN(a_write_that_meets_a_waiting_commit_counts);
	return check_status();
}
