// SPDX-License-Identifier: GPL-2.0
/* The arithmetic of 'dcdctl advise'. tests/advise-check compares it with measured gains. */
#include "advise/estimate.h"
#include "check.h"

#define KIB	1024.0
#define MIB	(1024 * KIB)

/* Programs that take turns on the disk for a whole second. */
static struct traffic busy(double requests, double bytes_each, double depth)
{
	return (struct traffic) { requests, requests * bytes_each, depth, 1 };
}

static struct sample commits(double per_s, double bytes_each)
{
	return (struct sample) { .seconds = 1, .writes = busy(per_s, bytes_each, 1),
				 .flushes = per_s, .commits = per_s, .flush_wait_s = 1 };
}

static struct sample writes(double per_s, double bytes_each, double depth)
{
	return (struct sample) { .seconds = 1, .writes = busy(per_s, bytes_each, depth) };
}

static struct sample reads(double per_s, double bytes_each)
{
	return (struct sample) { .seconds = 1, .reads = busy(per_s, bytes_each, 1) };
}

static struct load lasting(unsigned int seconds, struct sample sample)
{
	struct load load = {};

	while (seconds--)
		load_add(&load, &sample);
	return load;
}

static struct estimate estimate_of(struct sample sample)
{
	struct load load = lasting(10, sample);

	return estimate_load(&load);
}

static bool spans(struct range range, double gain)
{
	return range.low <= gain && gain <= range.high;
}

static void commits_gain_what_the_cache_saves(void)
{
	struct estimate small = estimate_of(commits(100, 4 * KIB));
	struct estimate large = estimate_of(commits(100, 256 * KIB));

	/* 10 ms now, and about 1 ms on an SSD. */
	CHECK_EQ(small.outlook, OUTLOOK_GAIN);
	CHECK(spans(small.with[DRIVE_SSD].writes, 10) && !spans(small.with[DRIVE_SSD].writes, 3));
	CHECK(!spans(small.with[DRIVE_SSD].writes, 20));
	CHECK(small.with[DRIVE_NVME].writes.low > small.with[DRIVE_SSD].writes.high);
	CHECK(large.with[DRIVE_DISK].writes.high < small.with[DRIVE_DISK].writes.low);
	CHECK(small.sustained_gain == 3 && large.sustained_gain < 1);
	CHECK(!range_is_gain(small.with[DRIVE_SSD].reads));
}

static void fast_disks_and_streams_gain_nothing(void)
{
	struct sample samples[] = {
		commits(900, 4 * KIB), writes(150, MIB, 30), writes(4000, 32 * KIB, 24),
		reads(150, MIB), reads(9000, 4 * KIB),
	};

	for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
		struct estimate estimate = estimate_of(samples[i]);

		CHECK_EQ(estimate.outlook, OUTLOOK_NO_GAIN);
		for (enum drive drive = 0; drive < DRIVES; drive++)
			CHECK(!range_is_gain(estimate.with[drive].writes) &&
			      !range_is_gain(estimate.with[drive].reads));
	}
}

static void the_flush_that_ends_a_stream_is_no_commit(void)
{
	struct load load = lasting(1, writes(150, MIB, 1));

	load_add(&load, &(struct sample) { .seconds = 0.2, .writes = { 1, 0, 0.15, 0.15 },
					   .flushes = 1, .commits = 1, .flush_wait_s = 0.15 });
	CHECK_EQ(estimate_load(&load).outlook, OUTLOOK_NO_GAIN);
}

static void a_short_wait_is_not_worth_a_cache(void)
{
	struct load load = lasting(2, commits(100, 4 * KIB));

	load_add(&load, &(struct sample) { .seconds = 30 });
	CHECK_EQ(estimate_load(&load).outlook, OUTLOOK_GAIN);
	load_add(&load, &(struct sample) { .seconds = 30 });
	CHECK_EQ(estimate_load(&load).outlook, OUTLOOK_IDLE);
	CHECK_EQ(estimate_load(&(struct load) {}).outlook, OUTLOOK_IDLE);
}

static void only_evident_waits_promise_a_gain(void)
{
	struct sample behind_a_copy = commits(5, 30 * MIB), writeback = writes(600, 4 * KIB, 60);

	writeback.flushes = writeback.commits = 2;
	CHECK_EQ(estimate_of(writeback).outlook, OUTLOOK_MAYBE);
	CHECK_EQ(estimate_of(behind_a_copy).outlook, OUTLOOK_MAYBE);
	CHECK(spans(estimate_of(behind_a_copy).with[DRIVE_DISK].writes, 1));
	CHECK(spans(estimate_of(behind_a_copy).with[DRIVE_DISK].writes, 60));
	/* A drive without a write cache, and one program. */
	CHECK_EQ(estimate_of(writes(120, 4 * KIB, 1)).outlook, OUTLOOK_GAIN);
}

static void reads_gain_on_flash_if_they_repeat(void)
{
	struct load load = lasting(60, reads(150, 4 * KIB));
	struct estimate estimate = estimate_load(&load);

	CHECK_EQ(estimate.outlook, OUTLOOK_MAYBE);
	CHECK(!range_is_gain(estimate.with[DRIVE_DISK].reads));
	load.reuse = (struct reuse) { 9000, 8990, 8980, 10 };
	CHECK_EQ(estimate_load(&load).outlook, OUTLOOK_NO_GAIN);
	/* Nine hits in ten leave a little over a tenth of the time. */
	load.reuse = (struct reuse) { 9000, 900, 0, 5 };
	estimate = estimate_load(&load);
	CHECK_EQ(estimate.outlook, OUTLOOK_GAIN);
	CHECK(spans(estimate.with[DRIVE_SSD].reads, 8) && !spans(estimate.with[DRIVE_SSD].reads, 1.5));
}

static void the_size_follows_the_burst_and_the_reads(void)
{
	struct load load = lasting(60, reads(150, 4 * KIB));

	CHECK_EQ(estimate_of(commits(100, 4 * KIB)).with[DRIVE_SSD].gib, 1);
	/* 25 MiB a second, three times as fast, for two minutes, is 9 GiB. */
	CHECK_EQ(estimate_of(commits(100, 256 * KIB)).with[DRIVE_SSD].gib, 16);
	/* A million draws from 5 million blocks, or 19 GiB, meet these. */
	load.reuse = (struct reuse) { 1e6, 906346, 818731, 81873 };
	CHECK_EQ(estimate_load(&load).with[DRIVE_SSD].gib, 32);
	CHECK_EQ(estimate_load(&load).with[DRIVE_DISK].gib, 1);
}

static struct traffic random_traffic(void)
{
	double requests = check_random(3) ? check_random(1 << check_random(16)) : 0;
	double wait_s = check_random(1001) / 1000.0;

	return (struct traffic) { requests, requests * check_random(1 << check_random(22)),
				  wait_s * (1 + check_random(1 << check_random(7))), wait_s };
}

/* A comparison with NaN is false, so these find that too. */
static void any_load_gives_a_sound_range(void)
{
	struct load load = { .assumed = check_random(2) };
	struct estimate estimate;

	for (u64 left = check_random(4); left; left--) {
		struct sample sample = { 1, random_traffic(), random_traffic(), 0, 0, 0 };

		sample.flushes = check_random(1 << check_random(10));
		sample.commits = sample.flushes / (1 + check_random(2));
		sample.flush_wait_s = sample.flushes ? sample.writes.wait_s : 0;
		load_add(&load, &sample);
	}
	estimate = estimate_load(&load);
	for (const struct prospect *with = estimate.with; with < estimate.with + DRIVES; with++) {
		CHECK(0.9 <= with->writes.low && with->writes.low < with->writes.high);
		CHECK(0.9 <= with->reads.low && with->reads.low < with->reads.high);
		CHECK(with->writes.high <= 200 && with->reads.high <= 200 && with->gib);
	}
}

int main(void)
{
	RUN(commits_gain_what_the_cache_saves);
	RUN(fast_disks_and_streams_gain_nothing);
	RUN(the_flush_that_ends_a_stream_is_no_commit);
	RUN(a_short_wait_is_not_worth_a_cache);
	RUN(only_evident_waits_promise_a_gain);
	RUN(reads_gain_on_flash_if_they_repeat);
	RUN(the_size_follows_the_burst_and_the_reads);
	RUN_SEEDS(any_load_gives_a_sound_range, 5000);
	return check_status();
}
