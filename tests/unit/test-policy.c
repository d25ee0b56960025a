// SPDX-License-Identifier: GPL-2.0
/* The destaging policies, in simulated time. */
#include "check.h"
#include "dm-dcd-policy.h"

#define LONG_MS	1000000

static struct dcd_policy policy;
static struct dcd_options options;
static struct dcd_load load;
static u32 sleep_ms;

/* A lightly filled log, with both disks busy. */
static void start(void)
{
	dcd_policy_init(&policy);
	options = DCD_DEFAULT_OPTIONS;
	load = (struct dcd_load) { .now_ms = LONG_MS, .fill = 10 };
	dcd_policy_tick(&policy, &load);
}

static enum dcd_reason decide(void)
{
	return dcd_policy_decide(&policy, &options, &load, &sleep_ms);
}

static void second_of(u64 logged_sectors, u64 overwritten_sectors)
{
	load.now_ms += 1000;
	load.logged_sectors += logged_sectors;
	load.overwritten_sectors += overwritten_sectors;
	dcd_policy_tick(&policy, &load);
}

static void quiet_for(u32 ms)
{
	load.data_quiet_ms = ms;
	load.log_quiet_ms = ms;
}

static void idle_threshold_shrinks(void)
{
	start();
	options.high_watermark = 100;
	options.low_watermark = 100;
	load.fill = 0;
	quiet_for(990);
	CHECK_EQ(decide(), DCD_NONE);
	CHECK_EQ(sleep_ms, 10);
	quiet_for(1000);
	CHECK_EQ(decide(), DCD_IDLE);

	load.fill = DCD_FULL - 1;
	quiet_for(0);
	CHECK_EQ(decide(), DCD_NONE);
	quiet_for(1);
	CHECK_EQ(decide(), DCD_IDLE);

	options.idle_ms = DCD_OFF;
	quiet_for(LONG_MS);
	CHECK_EQ(decide(), DCD_NONE);
}

static void idleness_is_per_disk(void)
{
	start();
	load.data_quiet_ms = LONG_MS;
	CHECK_EQ(decide(), DCD_NONE);
	load.fill = dcd_policy_low(&policy, &options) + 1;
	CHECK_EQ(decide(), DCD_SPARE);
	load.shared_disk = true;
	CHECK_EQ(decide(), DCD_NONE);
}

static void watermarks_have_hysteresis(void)
{
	start();
	options.high_watermark = 60;
	options.low_watermark = 20;
	options.opportunistic = DCD_OFF;
	load.fill = 599;
	CHECK_EQ(decide(), DCD_NONE);
	load.fill = 600;
	CHECK_EQ(decide(), DCD_WATERMARK);
	load.fill = 201;
	CHECK_EQ(decide(), DCD_WATERMARK);
	load.fill = 200;
	CHECK_EQ(decide(), DCD_NONE);
	load.fill = 599;
	CHECK_EQ(decide(), DCD_NONE);
	options.opportunistic = DCD_ON;
	CHECK_EQ(decide(), DCD_NEARBY);
}

static void watermarks_follow_the_rates(void)
{
	u32 high, low;

	start();
	second_of(4000, 0);
	second_of(2000, 0);
	high = policy.high;
	low = policy.low;
	second_of(2000, 0);
	CHECK(policy.high == high && policy.low == low);

	second_of(2500, 0);
	CHECK_EQ(policy.high, high * 2000 / 2500);
	CHECK_EQ(policy.low, low * 2000 / 2500);

	low = policy.low;
	dcd_policy_cleaned(&policy, load.now_ms, 4000, 999999, DCD_YIELDING);
	second_of(2500, 0);
	dcd_policy_cleaned(&policy, load.now_ms, 6000, 1000000, DCD_YIELDING);
	second_of(2500, 0);
	CHECK_EQ(policy.clean_rate, 5000);
	CHECK_EQ(policy.low, low * 5000 / 4000);
}

static void watermarks_stay_in_order(void)
{
	u32 i;

	start();
	options.high_watermark = check_random(2) ? DCD_AUTO : 1 + check_random(100);
	if (options.high_watermark == DCD_AUTO && check_random(2))
		options.low_watermark = 1 + check_random(100);
	for (i = 0; i < 1000; i++) {
		u32 high = policy.high;

		dcd_policy_cleaned(&policy, load.now_ms, check_random(1 << check_random(20)),
				   check_random(1 << check_random(24)), DCD_YIELDING);
		second_of(check_random(1ULL << check_random(40)), check_random(1000));
		CHECK(policy.high >= high / 2 && policy.high <= high * 2 && policy.high < DCD_FULL);
		CHECK(policy.low && policy.low < policy.high);
		CHECK_OP(dcd_policy_low(&policy, &options), <=, dcd_policy_high(&policy, &options));
	}
}

static void destaging_by_age_takes_pauses(void)
{
	start();
	load.oldest_s = options.max_age_s - 1;
	CHECK_EQ(decide(), DCD_NONE);
	load.oldest_s++;
	CHECK_EQ(decide(), DCD_AGE);
	dcd_policy_cleaned(&policy, load.now_ms, 128, 30000, DCD_YIELDING);
	CHECK_EQ(decide(), DCD_NONE);
	load.now_ms += sleep_ms;
	CHECK_EQ(decide(), DCD_AGE);
	options.max_age_s = DCD_OFF;
	CHECK_EQ(decide(), DCD_NONE);
}

static enum dcd_pace pace(void)
{
	return dcd_policy_effort(&policy, &options, &load, decide(), 100).pace;
}

static void requests_come_first_in_a_half_empty_log(void)
{
	start();
	load.oldest_s = options.max_age_s;
	CHECK_EQ(pace(), DCD_GENTLE);
	load.fill = 550;
	CHECK_EQ(pace(), DCD_YIELDING);
	load.fill = 10;
	options.max_age_s = 2;
	CHECK_EQ(pace(), DCD_YIELDING);

	dcd_policy_cleaned(&policy, load.now_ms, 8, 10000, DCD_GENTLE);
	load.now_ms += 100;
	CHECK_EQ(decide(), DCD_NONE);
}

static void only_need_overrides_off(void)
{
	start();
	options.background_destage = DCD_OFF;
	load.fill = DCD_FULL - 1;
	load.oldest_s = LONG_MS;
	quiet_for(LONG_MS);
	CHECK_EQ(decide(), DCD_NONE);
	load.no_room = true;
	CHECK_EQ(decide(), DCD_NO_ROOM);
	load.draining = true;
	CHECK_EQ(decide(), DCD_DRAIN);
}

static u64 wait_for_retry_ms(void)
{
	u64 from_ms = load.now_ms;

	dcd_policy_pass_ended(&policy, &load, false);
	while (decide() == DCD_RETRY)
		load.now_ms += sleep_ms;
	return load.now_ms - from_ms;
}

static void failures_back_off(void)
{
	u64 first_ms;
	u32 i;

	start();
	first_ms = wait_for_retry_ms();
	CHECK(first_ms && !dcd_policy_stalled(&policy));
	CHECK_EQ(wait_for_retry_ms(), 2 * first_ms);
	for (i = 0; i < 2000; i++)
		CHECK_OP(wait_for_retry_ms(), <, 60000);

	/* One bad sector in a roomy log says nothing about the next burst. */
	CHECK(!dcd_policy_stalled(&policy));
	load.fill = 950;
	CHECK_OP(wait_for_retry_ms(), <=, 1000);
	load.no_room = true;
	CHECK_OP(wait_for_retry_ms(), <=, 1000);
	CHECK(!dcd_policy_stalled(&policy));
	for (i = 0; i < 10; i++)
		wait_for_retry_ms();
	CHECK(dcd_policy_stalled(&policy));
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK(decide() == DCD_NO_ROOM && !dcd_policy_stalled(&policy));
}

static void hot_data_is_left(void)
{
	u32 i;

	start();
	second_of(1000, 0);
	CHECK_EQ(dcd_policy_victims(&policy, &options, DCD_WATERMARK, 400, 1000), 400);
	CHECK_EQ(dcd_policy_victims(&policy, &options, DCD_WATERMARK, 900, 1000), 500);
	for (i = 0; i < 5; i++)
		second_of(1000, 900);
	CHECK_EQ(dcd_policy_victims(&policy, &options, DCD_WATERMARK, 400, 1000), 200);
	CHECK_EQ(dcd_policy_victims(&policy, &options, DCD_IDLE, 900, 1000), 900);
	options.victim_choice = DCD_OFF;
	CHECK_EQ(dcd_policy_victims(&policy, &options, DCD_WATERMARK, 400, 1000), 400);
}

/* A caller writes without a pause, during a pass that frees nothing until it ends. */
static void throttle_lasts_through_a_pass(void)
{
	u64 size = 131072 << check_random(5), room = size * (5 + check_random(60)) / 100;
	u32 pass_sectors = 8192 + check_random(57344), sectors_per_s = 2000 + check_random(8000);
	bool overloaded = check_random(2);
	u64 now_ns = 0, end_ns = pass_sectors * NSEC_PER_SEC / sectors_per_s;

	start();
	dcd_policy_cleaned(&policy, 0, sectors_per_s, 1000000, DCD_YIELDING);
	while (now_ns < end_ns) {
		u64 left = (end_ns - now_ns) * sectors_per_s / NSEC_PER_SEC;
		u64 pace_ns = dcd_policy_pace_ns((size - room) * DCD_FULL / size, room,
						 dcd_policy_backlog_ms(&policy, left), overloaded);

		CHECK_OP(room, >=, 8);
		CHECK_OP(pace_ns * 8, <, 100 * NSEC_PER_MSEC);
		now_ns += max_t(u64, pace_ns * 8, 10000);
		room -= 8;
	}
}

static void throttle_is_gradual(void)
{
	u32 fill, before = 0;

	CHECK_EQ(dcd_policy_pace_ns(DCD_FULL / 2, 50000, 10000, false), 0);
	for (fill = DCD_FULL / 2 + 10; fill < 950; fill += 10) {
		u32 pace_ns = dcd_policy_pace_ns(fill, (DCD_FULL - fill) * 100, 10000, false);

		CHECK(pace_ns > before && (!before || pace_ns < before * 5 / 2));
		before = pace_ns;
	}

	/* A lasting overload gets one even pace from the start of a pass. */
	start();
	load.fill = 950;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK_EQ(dcd_policy_pace_ns(400, 50000, 10000, policy.overloaded),
		 dcd_policy_pace_ns(800, 50000, 10000, false));
	load.fill = 500;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK(!policy.overloaded);
}

static void throttle_spares_a_burst_that_has_room(void)
{
	start();
	CHECK(dcd_policy_room_suffices(&policy, 10000, 30000));
	CHECK(!dcd_policy_room_suffices(&policy, 10000, 15000));
	load.fill = 950;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK(!dcd_policy_room_suffices(&policy, 10000, 30000));
}

/* After an activation with a full log, writers must not use up its room before the first step. */
static void backlog_counts_before_anything_is_measured(void)
{
	start();
	CHECK_OP(dcd_policy_backlog_ms(&policy, 1 << 18), >, 10000);
}

static void commits_wait_for_regulars_only(void)
{
	struct dcd_gather gather = {};
	u32 i, waits = 0;

	for (i = 0; i < 20; i++)
		dcd_gather_committed(&gather, 0, 2000000, 1);
	CHECK_EQ(dcd_gather_wait_ns(&gather, 0, 1), 0);

	for (i = 0; i < 20; i++) {
		dcd_gather_committed(&gather, 0, 2000000, 16);
		CHECK_OP(dcd_gather_wait_ns(&gather, 500000, 1), >, 1400000);
		CHECK_EQ(dcd_gather_wait_ns(&gather, 500000, 16), 0);
		CHECK_EQ(dcd_gather_wait_ns(&gather, 2000000, 1), 0);
		dcd_gather_waited(&gather, 1, 16);
	}

	for (i = 0; i < 2000; i++) {
		dcd_gather_committed(&gather, 0, 2000000, 2);
		if (dcd_gather_wait_ns(&gather, 0, 1)) {
			dcd_gather_waited(&gather, 1, 1);
			waits++;
		}
	}
	CHECK(waits && waits < 20);
}

int main(void)
{
	RUN(idle_threshold_shrinks);
	RUN(idleness_is_per_disk);
	RUN(watermarks_have_hysteresis);
	RUN(watermarks_follow_the_rates);
	RUN_SEEDS(watermarks_stay_in_order, 50);
	RUN(destaging_by_age_takes_pauses);
	RUN(requests_come_first_in_a_half_empty_log);
	RUN(only_need_overrides_off);
	RUN(failures_back_off);
	RUN(hot_data_is_left);
	RUN_SEEDS(throttle_lasts_through_a_pass, 50);
	RUN(throttle_is_gradual);
	RUN(throttle_spares_a_burst_that_has_room);
	RUN(backlog_counts_before_anything_is_measured);
	RUN(commits_wait_for_regulars_only);
	return check_status();
}
