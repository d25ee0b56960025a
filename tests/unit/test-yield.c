// SPDX-License-Identifier: GPL-2.0
/* How destaging shares a disk with requests, in simulated time. */
#include "check.h"
#include "dm-dcd-yield.h"

static struct dcd_yield yield;
static struct dcd_contention contention;
static u64 now_ms;

static void start(void)
{
	yield = (struct dcd_yield) {};
	contention = (struct dcd_contention) {};
	now_ms = 1 + check_random(1000000);
}

static enum dcd_pace pace(void)
{
	if (contention.in_flight)
		dcd_yield_met_request(&yield, now_ms);
	return dcd_yield_pace(&yield, &contention, now_ms);
}

/* Returns for how many milliseconds the pace stays @wanted, up to a minute. */
static u32 lasts_ms(enum dcd_pace wanted)
{
	u32 ms = 0;

	for (; ms < 60000 && pace() == wanted; now_ms++)
		ms++;
	return ms;
}

static void idle_disk_gets_full_speed(void)
{
	start();
	contention.unflushed = true;
	CHECK_EQ(lasts_ms(DCD_FULL_SPEED), 60000);
}

static void one_request_shortens_the_steps_for_a_while(void)
{
	u32 ms;

	start();
	contention.in_flight = true;
	CHECK_EQ(pace(), DCD_PAUSED);
	contention.in_flight = false;
	ms = lasts_ms(DCD_YIELDING);
	CHECK(ms >= 1000 && ms <= 5000);
	CHECK_EQ(pace(), DCD_FULL_SPEED);
}

static void light_load_never_meets_full_speed(void)
{
	start();
	for (int request = 0; request < 1000; request++) {
		contention.in_flight = true;
		for (u32 ms = 1 + check_random(40); ms; ms--, now_ms++)
			CHECK_EQ(pace(), DCD_PAUSED);
		contention.in_flight = false;
		for (u32 ms = 40 + check_random(900); ms; ms--, now_ms++)
			CHECK_EQ(pace(), DCD_YIELDING);
	}
}

/* So a drain ends whatever the load. */
static void endless_requests_leave_half_the_time(void)
{
	start();
	contention.in_flight = true;
	for (int turn = 0; turn < 10; turn++) {
		u32 paused_ms = lasts_ms(DCD_PAUSED);

		CHECK(paused_ms >= 50 && paused_ms <= 250);
		CHECK_EQ(lasts_ms(DCD_FULL_SPEED), paused_ms);
	}
}

static void brief_gaps_do_not_put_a_turn_off(void)
{
	u32 full_ms = 0;

	start();
	for (u32 ms = 0; ms < 10000; ms++, now_ms++) {
		contention.in_flight = ms % 50;
		full_ms += pace() == DCD_FULL_SPEED;
	}
	CHECK(full_ms > 4000 && full_ms < 5500);
}

/* Otherwise a request that waits behind our own writes would look like a load that never ends. */
static void flushing_is_not_the_requests_turn(void)
{
	start();
	contention = (struct dcd_contention) { .in_flight = true, .unflushed = true };
	CHECK_EQ(pace(), DCD_PAUSED);
	now_ms += 200;
	contention.unflushed = false;
	CHECK_OP(lasts_ms(DCD_PAUSED), >=, 50);
}

static void abandoned_pause_is_forgotten(void)
{
	start();
	contention.in_flight = true;
	CHECK_EQ(pace(), DCD_PAUSED);
	now_ms += 10000;
	CHECK_EQ(pace(), DCD_PAUSED);
}

static void waiting_writers_get_whole_turns(void)
{
	start();
	contention = (struct dcd_contention) { .in_flight = true, .writers_wait = true };
	CHECK_EQ(pace(), DCD_PAUSED);
	contention.in_flight = false;
	CHECK_EQ(pace(), DCD_FULL_SPEED);
	contention.in_flight = true;
	CHECK_OP(lasts_ms(DCD_FULL_SPEED), >=, 50);
	CHECK_EQ(pace(), DCD_PAUSED);
}

int main(void)
{
	RUN(idle_disk_gets_full_speed);
	RUN(one_request_shortens_the_steps_for_a_while);
	RUN(light_load_never_meets_full_speed);
	RUN(endless_requests_leave_half_the_time);
	RUN(brief_gaps_do_not_put_a_turn_off);
	RUN(flushing_is_not_the_requests_turn);
	RUN(abandoned_pause_is_forgotten);
	RUN(waiting_writers_get_whole_turns);
	return check_status();
}
