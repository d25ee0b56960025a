// SPDX-License-Identifier: GPL-2.0
/* One writer and one reader share an arm, in steps of 0.1 ms. A read takes 5 ms. */
#include "check.h"
#include "dm-dcd-turns.h"

#define MS		NSEC_PER_MSEC
#define STEP_NS		(MS / 10)
#define READ_NS		(5 * MS)
#define SECONDS		10

struct writer {
	u64 near_ns, far_ns;		/* a commit with the arm at the log, and with it away */
	u64 pause_ns;
	bool learning;
};

struct rates {
	u32 commits, reads, near_commits;
	u64 longest_hold_ns;
};

static struct rates share_arm(struct writer writer)
{
	u64 start_ns = NSEC_PER_SEC, busy_until_ns = 0, commit_at_ns = 0, asked_ns = 0;
	enum { THINKS, HELD, QUEUED, READS } reader = THINKS;
	enum { PAUSES, WAITS, WRITES } committer = PAUSES;
	struct dcd_turns turns = { .learning = writer.learning };
	struct rates rates = {};
	bool away = true;

	for (u64 now_ns = start_ns; now_ns < start_ns + SECONDS * NSEC_PER_SEC; now_ns += STEP_NS) {
		if (now_ns >= busy_until_ns && committer == WRITES) {
			dcd_turns_end_commit(&turns, now_ns);
			committer = PAUSES;
			commit_at_ns = now_ns + writer.pause_ns;
			rates.commits++;
		}
		if (now_ns >= busy_until_ns && reader == READS) {
			reader = THINKS;
			rates.reads++;
		}
		if (reader == THINKS) {
			reader = dcd_turns_request(&turns, now_ns) ? HELD : QUEUED;
			asked_ns = now_ns;
		}
		if (dcd_turns_release(&turns, now_ns)) {
			CHECK_EQ(reader, HELD);
			reader = QUEUED;
			rates.longest_hold_ns = max(rates.longest_hold_ns, now_ns - asked_ns);
		}
		if (committer == PAUSES && now_ns >= max(commit_at_ns, turns.data_until_ns)) {
			dcd_turns_begin_commit(&turns, now_ns);
			committer = WAITS;
		}
		if (now_ns >= busy_until_ns && reader == QUEUED) {
			reader = READS;
			busy_until_ns = now_ns + READ_NS;
			away = true;
		} else if (now_ns >= busy_until_ns && committer == WAITS) {
			committer = WRITES;
			busy_until_ns = now_ns + (away ? writer.far_ns : writer.near_ns);
			rates.near_commits += !away;
			away = false;
		}
	}
	rates.commits /= SECONDS;
	rates.reads /= SECONDS;
	return rates;
}

/* Served one after the other, the two would make 100 requests a second each. */
static void quick_commits_come_in_runs(void)
{
	struct rates rates = share_arm((struct writer) { MS, 5 * MS, STEP_NS, false });

	CHECK_OP(rates.commits, >=, 250);
	CHECK_OP(rates.reads, >=, 110);
	CHECK_OP(rates.longest_hold_ns, <=, 50 * MS);
}

static void slow_commits_get_no_runs(void)
{
	struct rates rates = share_arm((struct writer) { 8 * MS, 5 * MS, STEP_NS, false });

	CHECK_OP(rates.commits, >=, 95);
	CHECK_OP(rates.reads, >=, 90);
}

static void slow_commits_get_runs_while_placement_learns(void)
{
	struct rates rates = share_arm((struct writer) { 8 * MS, 5 * MS, STEP_NS, true });

	CHECK_OP(rates.near_commits / SECONDS, >=, 24);
	CHECK_OP(rates.reads, >=, 110);
}

/* Each commit costs one read its turn, and the wait for a second one must add nearly nothing. */
static void a_writer_that_pauses_is_not_waited_for(void)
{
	struct rates rates = share_arm((struct writer) { MS, 5 * MS, 20 * MS, false });

	CHECK_OP(rates.commits, >=, 30);
	CHECK_OP(rates.commits + rates.reads, >=, 198);
}

static void a_commit_that_hangs_holds_no_read_for_long(void)
{
	struct dcd_turns turns = {};

	dcd_turns_begin_commit(&turns, NSEC_PER_SEC);
	CHECK(dcd_turns_request(&turns, NSEC_PER_SEC + MS));
	CHECK(!dcd_turns_release(&turns, NSEC_PER_SEC + 2 * MS));
	CHECK(dcd_turns_release(&turns, NSEC_PER_SEC + 50 * MS));
	CHECK(!dcd_turns_request(&turns, NSEC_PER_SEC + 51 * MS));
}

static void a_request_that_is_passed_over_gets_a_turn(void)
{
	struct dcd_turns turns = {};

	dcd_turns_unserved(&turns, 10, NSEC_PER_SEC);
	CHECK_EQ(turns.data_until_ns, 0);
	dcd_turns_unserved(&turns, 100, NSEC_PER_SEC);
	CHECK_OP(turns.data_until_ns, >, NSEC_PER_SEC + 2 * READ_NS);
}

int main(void)
{
	RUN(a_request_that_is_passed_over_gets_a_turn);
	RUN(quick_commits_come_in_runs);
	RUN(slow_commits_get_no_runs);
	RUN(slow_commits_get_runs_while_placement_learns);
	RUN(a_writer_that_pauses_is_not_waited_for);
	RUN(a_commit_that_hangs_holds_no_read_for_long);
	return check_status();
}
