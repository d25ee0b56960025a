// SPDX-License-Identifier: GPL-2.0
/* A writer commits to a log and a data disk that take given times. */
#include "check.h"
#include "dm-dcd-detour.h"

#define MS		NSEC_PER_MSEC
#define COMMITS		50000U

static struct dcd_detour detour;
static u64 now_ns;

/* Makes a commit of @writes writes and a flush. Returns how many of them took the detour. */
static u32 commit(u32 writes, u32 log_ns, u32 data_ns)
{
	u32 detoured = 0;

	while (writes--) {
		detoured += dcd_detour_begin(&detour, DCD_DETOUR_FREE_WRITE, now_ns);
		dcd_detour_end(&detour, false, now_ns);
	}
	CHECK(!dcd_detour_begin(&detour, DCD_DETOUR_FLUSH, now_ns));
	now_ns += detoured ? data_ns : log_ns;
	dcd_detour_end(&detour, true, now_ns);
	return detoured;
}

/* The data disk's time varies by a turn of 8 ms around @data_ns. Returns the mean of a commit. */
static u64 mean_ns(u32 writes, u32 log_ns, u32 data_ns)
{
	u64 start_ns = now_ns;

	for (u32 i = 0; i < COMMITS; i++)
		commit(writes, log_ns, data_ns - 4 * MS + check_random(8 * MS));
	return (now_ns - start_ns) / COMMITS;
}

static void reset(void)
{
	detour = (struct dcd_detour) {};
}

static void begin_detour(void)
{
	reset();
	for (u32 i = 0; !commit(1, 8 * MS, 5 * MS); i++)
		CHECK_OP(i, <, 1000);
}

static void the_quicker_way_is_taken(void)
{
	reset();
	CHECK_OP(mean_ns(1, 8 * MS, 6 * MS), <, 6 * MS * 102 / 100);
	CHECK_OP(mean_ns(1, 8 * MS, 13 * MS), <, 8 * MS * 101 / 100);
	reset();
	CHECK_OP(mean_ns(1, 8 * MS, 6 * MS), <, 6 * MS * 102 / 100);
	CHECK_OP(mean_ns(1, 1 * MS, 6 * MS), <, 1 * MS * 150 / 100);
	CHECK_EQ(mean_ns(1, 1 * MS, 6 * MS), 1 * MS);
}

static void a_log_that_is_often_quick_is_never_left(void)
{
	reset();
	for (u32 i = 0; i < COMMITS; i++)
		CHECK(!commit(1, check_random(2) ? MS : 20 * MS, MS));
}

static void commits_of_several_writes_stay_in_the_log(void)
{
	reset();
	CHECK_EQ(mean_ns(2, 8 * MS, 5 * MS), 8 * MS);
	begin_detour();
	CHECK_EQ(commit(10, 8 * MS, 5 * MS), 1);
	CHECK_EQ(commit(1, 8 * MS, 5 * MS), 0);
}

static void a_second_writer_ends_the_detour(void)
{
	begin_detour();
	CHECK(dcd_detour_begin(&detour, DCD_DETOUR_FREE_WRITE, now_ns));
	for (u32 i = 0; i < COMMITS; i++) {
		CHECK(!dcd_detour_begin(&detour, DCD_DETOUR_FREE_WRITE, now_ns));
		dcd_detour_end(&detour, true, now_ns += 8 * MS);
	}
}

/* O_DSYNC on a block device sends a write with FUA, and then a flush that has nothing to do. */
static void an_empty_flush_is_no_commit(void)
{
	u32 detoured = 0;

	reset();
	for (u32 i = 0; i < 1000; i++) {
		bool took = dcd_detour_begin(&detour, DCD_DETOUR_FREE_WRITE, now_ns);

		dcd_detour_end(&detour, true, now_ns += took ? 5 * MS : 8 * MS);
		commit(0, 0, 0);
		detoured += took;
	}
	CHECK_OP(detoured, >, 800);
}

static void a_write_that_must_be_logged_is(void)
{
	begin_detour();
	CHECK(!dcd_detour_begin(&detour, DCD_DETOUR_LOGGED_WRITE, now_ns));
	dcd_detour_end(&detour, true, now_ns += 8 * MS);
	CHECK_EQ(commit(1, 8 * MS, 5 * MS), 1);
}

int main(void)
{
	RUN_SEEDS(the_quicker_way_is_taken, 5);
	RUN_SEEDS(a_log_that_is_often_quick_is_never_left, 3);
	RUN(commits_of_several_writes_stay_in_the_log);
	RUN(a_second_writer_ends_the_detour);
	RUN(an_empty_flush_is_no_commit);
	RUN(a_write_that_must_be_logged_is);
	return check_status();
}
