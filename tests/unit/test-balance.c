// SPDX-License-Identifier: GPL-2.0
/* The routing of large writes, against two simulated disks that serve one write at a time. */
#include "check.h"
#include "dm-dcd-balance.h"

#define MS		NSEC_PER_MSEC
#define MAX_WRITERS	8

static struct dcd_balance balance;
static u64 now_ns;

/* Returns how many of @count writes went to the log. Each writer waits for its last one. */
static u32 run(u32 writers, u32 count, u64 data_ns, u64 log_ns, bool shared)
{
	struct dcd_balance_ticket tickets[MAX_WRITERS] = {};
	u64 cost_ns[] = { data_ns, log_ns }, free_ns[DCD_NR_WAYS] = {}, done_ns[MAX_WRITERS] = {};
	u32 logged = 0;

	while (count--) {
		enum dcd_way way;
		u32 next = 0;

		for (u32 i = 1; i < writers; i++)
			if (done_ns[i] < done_ns[next])
				next = i;
		now_ns = max(now_ns, done_ns[next]);
		if (tickets[next].depth)
			dcd_balance_end(&balance, &tickets[next], now_ns);

		way = dcd_balance_choose(&balance, shared);
		tickets[next] = dcd_balance_begin(&balance, way, shared, now_ns);
		free_ns[way && !shared] = max(free_ns[way && !shared], now_ns) + cost_ns[way];
		done_ns[next] = free_ns[way && !shared];
		logged += way == DCD_VIA_LOG;
	}
	for (u32 i = 0; i < writers; i++) {
		now_ns = max(now_ns, done_ns[i]);
		dcd_balance_end(&balance, &tickets[i], now_ns);
	}
	CHECK(!balance.ways[DCD_VIA_LOG].in_flight && !balance.ways[DCD_VIA_DATA_DISK].in_flight);
	return logged;
}

static void start(void)
{
	balance = (struct dcd_balance) {};
}

static void a_few_writes_bypass(void)
{
	start();
	CHECK_EQ(run(1, 8, 8 * MS, MS, false), 0);
}

static void the_faster_disk_wins(void)
{
	start();
	CHECK_OP(run(4, 1000, 8 * MS, MS, false), >, 950);
	start();
	CHECK_OP(run(4, 1000, MS, 8 * MS, false), <, 50);
}

static void equal_disks_share(void)
{
	u32 logged;

	start();
	logged = run(8, 1000, 5 * MS, 5 * MS, false);
	CHECK(logged > 400 && logged < 600);
}

static void one_disk_is_not_shared_out(void)
{
	start();
	CHECK_OP(run(8, 1000, 6 * MS, 4 * MS, true), >, 900);
}

static void a_change_is_noticed(void)
{
	start();
	run(1, 1000, 4 * MS, 8 * MS, false);
	run(1, 2000, 4 * MS, MS, false);
	CHECK_OP(run(1, 1000, 4 * MS, MS, false), >, 950);
}

/* Writes @bytes in pieces of 128 KiB, and flushes. Returns whether the last was to be logged. */
static bool commit(u32 bytes, u64 delay_ns)
{
	bool expected = false;

	for (; bytes; bytes -= 128 << 10)
		expected = dcd_balance_expects_flush(&balance, 128 << 10, now_ns += MS);
	dcd_balance_flushed(&balance, now_ns += delay_ns);
	return expected;
}

static bool commits(u32 bytes, u64 delay_ns)
{
	for (int i = 0; i < 20; i++)
		commit(bytes, delay_ns);
	return commit(bytes, delay_ns);
}

static void only_prompt_commits_are_logged(void)
{
	start();
	CHECK(!commit(256 << 10, MS));
	CHECK(commits(256 << 10, MS));
	/* A stream that begins now is given up after its first MiB. */
	CHECK(!commit(2 << 20, MS));
	CHECK(!commit(256 << 10, MS));
	CHECK(!commits(8 << 20, MS));
	CHECK(!commits(256 << 10, 1000 * MS));
}

int main(void)
{
	RUN(a_few_writes_bypass);
	RUN(the_faster_disk_wins);
	RUN(equal_disks_share);
	RUN(one_disk_is_not_shared_out);
	RUN(a_change_is_noticed);
	RUN(only_prompt_commits_are_logged);
	return check_status();
}
