// SPDX-License-Identifier: GPL-2.0
/*
 * The destaging policies. In falling order of urgency, data is destaged:
 *
 * - for a drain, or when a writer has no room;
 * - from the high watermark down to the low one;
 * - when the disks are idle;
 * - above the low watermark, when the data disk is idle and has its own head;
 * - when it is too old, with pauses;
 * - above the low watermark, where a request takes the head anyway.
 *
 * Below the low watermark a busy log is left alone, to absorb overwrites.
 */
#include "dm-dcd-policy.h"

#define TICK_MS			1000U
#define POLL_MS			250U

#define HIGH_INITIAL		700U
#define HIGH_MIN		400U
#define HIGH_MAX		900U
#define LOW_INITIAL		300U
#define LOW_MIN			100U
#define WATERMARK_GAP		100U

/* Lower rates count as this one, so that no ratio divides by zero or amplifies a trickle. */
#define MIN_RATE		256U

/* The cleaning rate is averaged over about this long. */
#define CLEAN_MEMORY_US		4000000U

#define THROTTLE_START		500U
#define THROTTLE_WHOLE		750U
#define MAX_PACE_NS		(25 * NSEC_PER_MSEC)
#define PASS_END_MS		500U	/* allowed for the flushes and the checkpoint */

#define MAX_GATHER_NS		(10 * NSEC_PER_MSEC)
#define GATHER_DOUBLINGS	6U

#define RETRY_FIRST_MS		125U
#define RETRY_DOUBLINGS		8U
#define RETRY_URGENT_MS		1000U
#define STALLED_PASSES		6U

void dcd_policy_init(struct dcd_policy *policy)
{
	*policy = (struct dcd_policy) { .high = HIGH_INITIAL, .low = LOW_INITIAL };
}

static u32 fixed_or(u32 percent, u32 adapted)
{
	return percent == DCD_AUTO ? adapted : percent * (DCD_FULL / 100);
}

u32 dcd_policy_high(const struct dcd_policy *policy, const struct dcd_options *options)
{
	return fixed_or(options->high_watermark,
			max(policy->high, fixed_or(options->low_watermark, 0)));
}

u32 dcd_policy_low(const struct dcd_policy *policy, const struct dcd_options *options)
{
	return fixed_or(options->low_watermark, min(policy->low, dcd_policy_high(policy, options)));
}

static u64 scale(u64 value, u32 times, u32 divided_by)
{
	return div_u64(value * max(times, MIN_RATE), max(divided_by, MIN_RATE));
}

/* A watermark at most halves or doubles in a step. */
static u32 step(u32 from, u64 to, u32 lowest, u32 highest)
{
	u32 limited = clamp_t(u64, to, from / 2, from * 2);

	return clamp_t(u32, limited, lowest, highest);
}

/*
 * AWOL's rule, once a second: both watermarks fall as data is dirtied faster,
 * and the low one rises as the disk cleans faster.
 */
void dcd_policy_tick(struct dcd_policy *policy, const struct dcd_load *load)
{
	u64 ms = load->now_ms - policy->tick_ms;
	u64 logged = load->logged_sectors - policy->tick_logged_sectors;
	u64 overwritten = load->overwritten_sectors - policy->tick_overwritten_sectors;
	u32 before = policy->dirty_rate;
	u64 low;

	if (ms < TICK_MS)
		return;

	policy->dirty_rate = min_t(u64, div64_u64(logged * 1000, ms), U32_MAX);
	policy->high = step(policy->high, scale(policy->high, before, policy->dirty_rate),
			    HIGH_MIN, HIGH_MAX);
	low = scale(policy->low, before, policy->dirty_rate);
	if (policy->tick_clean_rate)
		low = scale(low, policy->clean_rate, policy->tick_clean_rate);
	policy->low = step(policy->low, low, LOW_MIN, policy->high - WATERMARK_GAP);
	if (logged)
		policy->overwrite_share = (policy->overwrite_share +
			div64_u64(min(overwritten, logged) * DCD_FULL, logged)) / 2;

	policy->tick_ms = load->now_ms;
	policy->tick_logged_sectors = load->logged_sectors;
	policy->tick_overwritten_sectors = load->overwritten_sectors;
	policy->tick_clean_rate = policy->clean_rate;
}

/* Is @elapsed_ms short of @needed_ms? If so, wake no later than it could be reached. */
static bool too_soon(u64 elapsed_ms, u64 needed_ms, u32 *sleep_ms)
{
	if (elapsed_ms >= needed_ms)
		return false;
	*sleep_ms = min_t(u64, *sleep_ms, needed_ms - elapsed_ms);
	return true;
}

static bool backing_off(const struct dcd_policy *policy, const struct dcd_load *load, u32 *sleep_ms)
{
	u32 delay_ms;

	if (!policy->failed_passes)
		return false;
	delay_ms = RETRY_FIRST_MS << min(policy->failed_passes - 1, RETRY_DOUBLINGS);
	if (load->no_room || load->draining || policy->above_high)
		delay_ms = min(delay_ms, RETRY_URGENT_MS);
	return too_soon(load->now_ms - policy->failed_ms, delay_ms, sleep_ms);
}

static enum dcd_reason idle_reason(const struct dcd_options *options, const struct dcd_load *load,
				   bool above_low, u32 *sleep_ms)
{
	u32 needed_ms;

	if (options->idle_ms == DCD_OFF)
		return DCD_NONE;
	needed_ms = 1 + div_u64((u64)(options->idle_ms - 1) * (DCD_FULL - load->fill), DCD_FULL);
	if (too_soon(load->data_quiet_ms, needed_ms, sleep_ms))
		return DCD_NONE;
	if (!too_soon(load->log_quiet_ms, needed_ms, sleep_ms))
		return DCD_IDLE;
	return above_low && !load->shared_disk ? DCD_SPARE : DCD_NONE;
}

/* Says why to do the next step of destaging, and else when to ask again. */
enum dcd_reason dcd_policy_decide(struct dcd_policy *policy, const struct dcd_options *options,
				  const struct dcd_load *load, u32 *sleep_ms)
{
	bool above_low = load->fill > dcd_policy_low(policy, options);
	enum dcd_reason reason;

	*sleep_ms = POLL_MS;
	policy->above_high = load->fill >= dcd_policy_high(policy, options) ||
			     (policy->above_high && above_low);
	if (!load->no_room)
		policy->starved_passes = 0;

	if (backing_off(policy, load, sleep_ms))
		return DCD_RETRY;
	if (load->draining)
		return DCD_DRAIN;
	if (load->no_room)
		return DCD_NO_ROOM;
	if (!options->background_destage)
		return DCD_NONE;
	if (policy->above_high)
		return DCD_WATERMARK;

	reason = idle_reason(options, load, above_low, sleep_ms);
	if (reason != DCD_NONE)
		return reason;
	if (options->max_age_s && load->oldest_s >= options->max_age_s &&
	    !too_soon(load->now_ms, policy->rest_until_ms, sleep_ms))
		return DCD_AGE;
	/* Loading a pass would pull a shared head away from the log. */
	if (above_low && options->opportunistic && options->sweep &&
	    load->data_quiet_ms < POLL_MS && (!load->shared_disk || load->log_quiet_ms >= POLL_MS))
		return DCD_NEARBY;
	return DCD_NONE;
}

/* The data disk was kept busy for @us, and took @sectors. */
void dcd_policy_cleaned(struct dcd_policy *policy, u64 now_ms, u32 sectors, u32 us)
{
	policy->cleaned_sectors += sectors;
	policy->cleaned_us += us;
	policy->clean_rate = min_t(u64, U32_MAX, div64_u64(policy->cleaned_sectors * 1000000,
							   policy->cleaned_us + 1));
	if (policy->cleaned_us > CLEAN_MEMORY_US) {
		policy->cleaned_sectors /= 2;
		policy->cleaned_us /= 2;
	}
	/* The lazy writer leaves requests two thirds of the disk's time. */
	policy->rest_until_ms = now_ms + 2 * DIV_ROUND_UP(us, 1000);
}

/* @load has the fill from before the pass freed anything. */
void dcd_policy_pass_ended(struct dcd_policy *policy, const struct dcd_load *load, bool progress)
{
	policy->overloaded = load->fill >= THROTTLE_WHOLE;
	policy->failed_passes = progress ? 0 : min(policy->failed_passes + 1, 1000U);
	policy->starved_passes = progress || !load->no_room ? 0 :
				 min(policy->starved_passes + 1, STALLED_PASSES);
	policy->failed_ms = load->now_ms;
}

/* The next pass is tried at once. */
void dcd_policy_forget_failures(struct dcd_policy *policy)
{
	policy->failed_passes = 0;
	policy->starved_passes = 0;
}

/* So many passes in a row have failed to make room that writes should stop waiting for it. */
bool dcd_policy_stalled(const struct dcd_policy *policy)
{
	return policy->starved_passes >= STALLED_PASSES;
}

/*
 * How many of the oldest segments a pass may take. Under load that is half the
 * log at most, as room comes back only when a pass ends; and the more writes
 * are overwrites, the more of the young segments are left to be overwritten.
 */
u32 dcd_policy_victims(const struct dcd_policy *policy, const struct dcd_options *options,
		       enum dcd_reason reason, u32 used_segments, u32 nr_segments)
{
	u32 young = 0;

	if (reason == DCD_IDLE || reason == DCD_DRAIN)
		return used_segments;
	if (options->victim_choice && reason != DCD_AGE)
		young = div_u64((u64)used_segments * min(policy->overwrite_share, DCD_FULL / 2),
				DCD_FULL);
	return min(used_segments - young, nr_segments / 2);
}

/* How long until a pass with @sectors to go frees its segments. */
u32 dcd_policy_backlog_ms(const struct dcd_policy *policy, u64 sectors)
{
	u64 ms = policy->clean_rate ? div_u64(sectors * 1000, policy->clean_rate) : 0;

	return min_t(u64, ms + PASS_END_MS, U32_MAX);
}

/*
 * The time that a writer pays for each sector. At its whole strength the
 * throttle spreads the free room over the rest of the pass, so the log never
 * quite fills and nobody waits for the pass to end. It fades in, to let a burst
 * through; but not under a lasting overload, which would make every pass a
 * rush and then a trickle.
 */
u32 dcd_policy_pace_ns(u32 fill, u64 free_sectors, u32 backlog_ms, bool overloaded)
{
	u32 level = overloaded ? THROTTLE_WHOLE :
				 clamp_t(u32, fill, THROTTLE_START, THROTTLE_WHOLE);
	u64 pace_ns = div64_u64((u64)backlog_ms * NSEC_PER_MSEC, free_sectors + 1);

	pace_ns = div_u64(pace_ns * (level - THROTTLE_START), THROTTLE_WHOLE - THROTTLE_START);
	return min_t(u64, pace_ns, MAX_PACE_NS);
}

/*
 * Writers that flush in a loop fall into two groups, each waiting out the
 * other's commit. Waiting for those just released merges the groups, which
 * pays if they are back sooner than a commit takes. @waiters counts both.
 */
void dcd_gather_committed(struct dcd_gather *gather, u64 now_ns, u64 took_ns, u32 waiters)
{
	gather->commit_ns = (gather->commit_ns * 3 + min_t(u64, took_ns, MAX_GATHER_NS)) / 4;
	gather->deadline_ns = now_ns + gather->commit_ns;
	gather->expected = gather->skips ? 0 : waiters;
	if (gather->skips)
		gather->skips--;
}

u32 dcd_gather_wait_ns(const struct dcd_gather *gather, u64 now_ns, u32 waiters)
{
	if (waiters >= gather->expected || now_ns >= gather->deadline_ns)
		return 0;
	return gather->deadline_ns - now_ns;
}

/* A wait that brings less than half of the missing makes the next ones rarer. */
void dcd_gather_waited(struct dcd_gather *gather, u32 before, u32 after)
{
	if (2 * (after - before) >= gather->expected - before) {
		gather->failures /= 2;
		return;
	}
	gather->skips = 4 << gather->failures;
	gather->failures = min(gather->failures + 1, GATHER_DOUBLINGS);
}
