// SPDX-License-Identifier: GPL-2.0
/* The throttle, with writers who each commit a block and come back, in simulated time. */
#include "check.h"
#include "dm-dcd-throttle.h"

#define MAX_WRITERS	64
#define COMMIT_NS	(NSEC_PER_MSEC / 2)
#define WAKE_NS		30000
#define SECONDS		10

struct result {
	u32 per_second;
	u32 full_percent;		/* of the writes, in batches of exactly 15 */
	u64 longest_ns;
};

/*
 * Writers are served in the order of their arrival. A commit begins when the one before has ended,
 * and takes all that have gone in by then. Every @stall_every commits, one is slow.
 */
static struct result run(u32 writers, u32 per_second, u32 stall_every)
{
	u64 arrives_ns[MAX_WRITERS], now_ns = NSEC_PER_SEC, end_ns = now_ns + SECONDS * NSEC_PER_SEC;
	u32 pace_ns = NSEC_PER_SEC / per_second / 8, writes, commits = 0, full = 0;
	struct dcd_throttle throttle = { .overloaded = true };
	struct result result = {};
	u64 commit_begins_ns = 0, committed_ns = 0;
	u32 sharers = 0;

	for (u32 i = 0; i < writers; i++)
		arrives_ns[i] = now_ns + i * COMMIT_NS;
	for (writes = 0; now_ns < end_ns; writes++) {
		u64 *arrival = &arrives_ns[writes % writers], wait_ns;
		u64 since_ns = *arrival < now_ns ? *arrival : 0;

		now_ns = max(now_ns, *arrival);
		for (;;) {
			throttle.committing = now_ns < committed_ns;
			throttle.waiting_sectors = 0;
			for (u32 i = 0; i < writers; i++)
				throttle.waiting_sectors += arrives_ns[i] <= now_ns ? 8 : 0;
			wait_ns = dcd_throttle_admit(&throttle, now_ns, since_ns, 8, pace_ns);
			if (!wait_ns)
				break;
			since_ns = *arrival;
			now_ns += throttle.committing ? min(wait_ns, committed_ns - now_ns) : wait_ns;
		}
		dcd_throttle_note_commit(&throttle);
		if (now_ns > commit_begins_ns) {
			commit_begins_ns = max(committed_ns, now_ns + WAKE_NS);
			committed_ns = commit_begins_ns +
				       (stall_every && !(++commits % stall_every) ? 100 : 1) * COMMIT_NS;
			sharers = 0;
		}
		full += throttle.batch_sectors == 120 ? 15 : 0;
		result.longest_ns = max(result.longest_ns, now_ns - *arrival);
		*arrival = committed_ns + ++sharers * WAKE_NS;
		now_ns += 1000;
	}
	result.per_second = writes / SECONDS;
	result.full_percent = 100 * full / writes;
	return result;
}

static void pace_is_kept(void)
{
	u32 per_second = 200 + check_random(1500);
	struct result result = run(1 + check_random(MAX_WRITERS), per_second, 0);

	CHECK_OP(result.per_second, >=, per_second * 98 / 100);
	CHECK_OP(result.per_second, <=, per_second * 103 / 100);
}

static void many_writers_fill_half_a_segment(void)
{
	CHECK_OP(run(16 + check_random(40), 2000, 0).full_percent, >=, 95);
}

static void stalls_are_made_up_for(void)
{
	struct result result = run(16, 2000, 20);

	CHECK_OP(result.per_second, >=, 1950);
	CHECK_OP(result.full_percent, >=, 95);
}

/* One writer beside commits that never end. Returns the writes in ten seconds. */
static u32 write_beside_commits(u32 per_second, u64 pause_ns, u32 *waits)
{
	struct dcd_throttle throttle = { .overloaded = true, .committing = true };
	u32 pace_ns = NSEC_PER_SEC / per_second / 8, writes = 0;

	*waits = 0;
	for (u64 now_ns = NSEC_PER_SEC; now_ns < (1 + SECONDS) * NSEC_PER_SEC;) {
		u64 wait_ns = dcd_throttle_admit(&throttle, now_ns, 0, 8, pace_ns);

		*waits += !!wait_ns;
		writes += !wait_ns;
		now_ns += wait_ns ?: pause_ns;
	}
	return writes;
}

static void commits_of_others_do_not_slow_the_pace(void)
{
	u32 waits;

	CHECK_OP(write_beside_commits(1000, WAKE_NS, &waits), >=, 1000 * SECONDS * 98 / 100);
}

/* Any wait would tell the destager that the overload goes on. */
static void light_load_never_waits(void)
{
	u32 waits;

	write_beside_commits(1000, 2 * NSEC_PER_MSEC, &waits);
	CHECK_EQ(waits, 0);
}

static void lone_writer_waits_only_its_share(void)
{
	CHECK_OP(run(1, 500, 0).longest_ns, <=, 2 * NSEC_PER_MSEC);
}

int main(void)
{
	RUN_SEEDS(pace_is_kept, 50);
	RUN_SEEDS(many_writers_fill_half_a_segment, 10);
	RUN(stalls_are_made_up_for);
	RUN(commits_of_others_do_not_slow_the_pace);
	RUN(light_load_never_waits);
	RUN(lone_writer_waits_only_its_share);
	return check_status();
}
