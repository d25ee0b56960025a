// SPDX-License-Identifier: GPL-2.0
/* The destaging policies, in simulated time. */
#include "check.h"
#include "dm-dcd-policy.h"
#include "dm-dcd-throttle.h"

#define LONG_MS	1000000

static struct dcd_policy policy;
static struct dcd_options options;
static struct dcd_load load;
static u32 sleep_ms;

/* A lightly filled log, with both disks busy. */
static void start(void)
{
	policy = (struct dcd_policy) {};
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
	load.fill = dcd_policy_low(&options) + 1;
	CHECK_EQ(decide(), DCD_SPARE);
	options.opportunistic = DCD_OFF;
	CHECK_EQ(decide(), DCD_NONE);
	options.opportunistic = DCD_ON;
	load.shared_disk = true;
	CHECK_EQ(decide(), DCD_NONE);
}

static void rotating_cache_with_room_is_left_to_commits(void)
{
	start();
	load.data_quiet_ms = LONG_MS;
	load.cache_rotates = true;
	load.fill = 690;
	CHECK_EQ(decide(), DCD_NONE);
	load.fill = 700;
	CHECK_EQ(decide(), DCD_WATERMARK);
}

static void watermarks_have_hysteresis(void)
{
	start();
	options.high_watermark = 60;
	options.low_watermark = 20;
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
}

static void watermarks_stay_in_order(void)
{
	for (u32 percent = 1; percent <= 100; percent++) {
		start();
		options.high_watermark = percent;
		CHECK_OP(dcd_policy_low(&options), <=, percent * 10);
		start();
		options.low_watermark = percent;
		CHECK_OP(dcd_policy_high(&options), >=, percent * 10);
	}
}

static void destaging_by_age_takes_pauses(void)
{
	start();
	load.oldest_s = options.max_age_s - 1;
	CHECK_EQ(decide(), DCD_NONE);
	load.oldest_s++;
	CHECK_EQ(decide(), DCD_AGE);
	dcd_policy_cleaned(&policy, load.now_ms, 8, 10000, DCD_GENTLE);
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
	CHECK_EQ(pace(), DCD_FULL_SPEED);
	load.fill = 10;
	options.max_age_s = 2;
	CHECK_EQ(pace(), DCD_FULL_SPEED);
}

static void commits_count_if_they_need_the_data_disk(void)
{
	start();
	load.fill = 900;
	load.log_in_flight = true;
	CHECK_EQ(pace(), DCD_FULL_SPEED);
	load.shared_disk = true;
	CHECK_EQ(pace(), DCD_PAUSED);
	load.shared_disk = false;
	load.draining = true;
	CHECK_EQ(pace(), DCD_PAUSED);
}

static void request_is_remembered_into_the_next_idle_time(void)
{
	start();
	load.data_in_flight = true;
	CHECK_EQ(decide(), DCD_NONE);
	load.data_in_flight = false;
	load.now_ms += 1000;
	quiet_for(1000);
	CHECK_EQ(pace(), DCD_YIELDING);
}

/* Writes bypass a draining log, so they do not wait even if it is full. */
static void only_waiting_writers_end_the_short_steps(void)
{
	start();
	load.fill = DCD_FULL;
	load.data_in_flight = true;
	CHECK_EQ(pace(), DCD_PAUSED);
	load.data_in_flight = false;
	CHECK_EQ(pace(), DCD_YIELDING);
	load.no_room = true;
	load.draining = true;
	CHECK_EQ(pace(), DCD_YIELDING);
	load.draining = false;
	CHECK_EQ(pace(), DCD_FULL_SPEED);
}

static void a_waiting_revoke_entry_hurries_a_drain(void)
{
	start();
	load.draining = true;
	load.data_in_flight = true;
	CHECK_EQ(pace(), DCD_PAUSED);
	load.data_in_flight = false;
	load.revokes_wait = true;
	CHECK_EQ(pace(), DCD_FULL_SPEED);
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

static u32 backlog_ms(u64 due_sectors, bool is_estimate, u64 free_sectors)
{
	struct dcd_outlook outlook = {
		.due_sectors = due_sectors, .is_estimate = is_estimate, .free_sectors = free_sectors,
	};

	return dcd_throttle_backlog_ms(&policy, &outlook);
}

/* A caller writes without a pause, during a pass that frees nothing until it ends. */
static void throttle_lasts_through_a_pass(void)
{
	u64 size = 131072 << check_random(5), room = size * (5 + check_random(60)) / 100;
	u32 pass_sectors = 8192 + check_random(57344), sectors_per_s = 2000 + check_random(8000);
	bool overloaded = check_random(2);
	u64 now_ns = 0, end_ns = pass_sectors * NSEC_PER_SEC / sectors_per_s;

	start();
	dcd_policy_cleaned(&policy, 0, sectors_per_s, 1000000, DCD_FULL_SPEED);
	while (now_ns < end_ns) {
		u64 left = (end_ns - now_ns) * sectors_per_s / NSEC_PER_SEC;
		u64 pace_ns = dcd_throttle_pace_ns((size - room) * DCD_FULL / size, room,
						   backlog_ms(left, false, room), overloaded);

		CHECK_OP(room, >=, 8);
		CHECK_OP(pace_ns * 8, <, 100 * NSEC_PER_MSEC);
		now_ns += max_t(u64, pace_ns * 8, 10000);
		room -= 8;
	}
}

static void throttle_is_gradual(void)
{
	u32 fill, before = 0;

	CHECK_EQ(dcd_throttle_pace_ns(DCD_FULL / 2, 50000, 10000, false), 0);
	for (fill = DCD_FULL / 2 + 10; fill < 950; fill += 10) {
		u32 pace_ns = dcd_throttle_pace_ns(fill, (DCD_FULL - fill) * 100, 10000, false);

		CHECK(pace_ns > before && (!before || pace_ns < before * 5 / 2));
		before = pace_ns;
	}

	/* A lasting overload gets one even pace from the start of a pass. */
	start();
	load.fill = 950;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK_EQ(dcd_throttle_pace_ns(400, 50000, 10000, policy.overloaded),
		 dcd_throttle_pace_ns(800, 50000, 10000, false));
	load.fill = 500;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK(!policy.overloaded);
}

static void throttle_spares_a_burst_that_has_room(void)
{
	start();
	CHECK(!backlog_ms(10000, true, 30000));
	CHECK(backlog_ms(10000, true, 15000));
	load.fill = 950;
	dcd_policy_pass_ended(&policy, &load, true);
	CHECK(backlog_ms(10000, true, 30000));
}

/* After an activation with a full log, writers must not use up its room before the first step. */
static void backlog_counts_before_anything_is_measured(void)
{
	start();
	CHECK_OP(backlog_ms(1 << 18, false, 0), >, 10000);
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
	RUN(rotating_cache_with_room_is_left_to_commits);
	RUN(watermarks_have_hysteresis);
	RUN(watermarks_stay_in_order);
	RUN(destaging_by_age_takes_pauses);
	RUN(requests_come_first_in_a_half_empty_log);
	RUN(commits_count_if_they_need_the_data_disk);
	RUN(request_is_remembered_into_the_next_idle_time);
	RUN(only_waiting_writers_end_the_short_steps);
	RUN(a_waiting_revoke_entry_hurries_a_drain);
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
