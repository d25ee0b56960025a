// SPDX-License-Identifier: GPL-2.0
/*
 * Room comes back only when the tail moves, so the throttle spaces writes such that the free room
 * lasts until then. This file has the whole rule: how long that is, the pace that follows from it,
 * and which write goes in when.
 *
 * Writes are admitted in batches. The more data the log holds, the faster it is destaged.
 * Writes that were admitted one by one would each get a commit and a header of their own, and so
 * waste half the log just when room matters most. Instead the waiting writes go in together, in
 * batches whose records fill half a segment exactly.
 */
#include "dm-dcd-format.h"
#include "dm-dcd-policy.h"
#include "dm-dcd-throttle.h"

/* This low cleaning rate, in sectors per second, is assumed until one is measured. */
#define UNKNOWN_CLEAN_RATE	4096U
/* The final flushes and the checkpoint of a pass take about this long, and those of a leg half. */
#define PASS_END_MS	500U
#define MAX_PACE_NS	(25 * NSEC_PER_MSEC)

#define BATCH_SECTORS	(DCD_SEGMENT_SECTORS / 2 - DCD_BLOCK_SECTORS)
/* After a stall, writers may run faster until they have made up at most this much time. */
#define SLACK_NS	(150 * NSEC_PER_MSEC)
/* The most that one write is charged. */
#define MAX_COST_NS	(NSEC_PER_SEC / 4)
/* A batch that costs more than this would make the wait of a single write uneven. */
#define MAX_BATCH_NS	(NSEC_PER_SEC / 25)
/* How long a batch waits for the writers that a commit has just released. */
#define RETURN_NS	NSEC_PER_MSEC
/* Writes wait for others only while they are less than this far behind the pace. */
#define AWAIT_NS	(125 * NSEC_PER_MSEC)

/*
 * The elevator can free much of the log at once. If writers used that up at once, they would have
 * to crawl for the rest of the sweep. So under a sustained load, the backlog counts as at least
 * this size, which lets writers run at twice the rate of destaging if the log is empty, and a tenth
 * above that rate if the log is full.
 */
static u64 even_sectors(const struct dcd_policy *policy, const struct dcd_outlook *outlook)
{
	if (!policy->overloaded)
		return 0;
	return div_u64(outlook->free_sectors * (DCD_FULL - policy->overwrite_share),
		       2 * DCD_FULL + DCD_FULL / 10 - outlook->fill);
}

u32 dcd_throttle_backlog_ms(const struct dcd_policy *policy, const struct dcd_outlook *outlook)
{
	u64 sectors = outlook->due_sectors, ms;

	if (outlook->is_estimate) {
		/*
		 * A burst that ends before the log is full need not be slowed at all. Lone blocks
		 * take twice their size in the log, which the margin allows for.
		 */
		if (!policy->overloaded && outlook->free_sectors > 2 * sectors)
			return 0;
		/* If the estimate is too low, the log fills and writers stall. */
		sectors = max(sectors + sectors / 8, outlook->later_sectors);
		sectors = max(sectors, even_sectors(policy, outlook));
	}
	ms = div_u64(sectors * 1000, policy->clean_rate ?: UNKNOWN_CLEAN_RATE);
	return min_t(u64, ms + PASS_END_MS / (outlook->is_estimate ? 2 : 1), U32_MAX);
}

/*
 * Returns the throttle's delay for each sector that is logged. At full strength, the delay makes
 * the free room last for the rest of the pass, so that the log does not fill and no write has to
 * wait for the pass to end.
 *
 * The strength rises gradually with the fill, so that a short burst is not delayed. If the log is
 * @overloaded, the throttle has its full strength at any fill. Otherwise, under a sustained load,
 * writes would be fast at the start of every pass and very slow at its end.
 */
u32 dcd_throttle_pace_ns(u32 fill, u64 free_sectors, u32 backlog_ms, bool overloaded)
{
	u32 level = overloaded ? DCD_THROTTLE_WHOLE :
				 clamp_t(u32, fill, DCD_THROTTLE_START, DCD_THROTTLE_WHOLE);
	u64 pace_ns = div64_u64((u64)backlog_ms * NSEC_PER_MSEC, free_sectors + 1);

	pace_ns = div_u64(pace_ns * (level - DCD_THROTTLE_START),
			  DCD_THROTTLE_WHOLE - DCD_THROTTLE_START);
	return min_t(u64, pace_ns, MAX_PACE_NS);
}

/*
 * Writers that are admitted at different times form groups, and each group's commit makes a short
 * record. So a batch that is not full waits for the writers that are still committing, as long as
 * SLACK_NS can make up that time afterwards. A load that is slower than the pace therefore never
 * waits, and no load is slowed below the pace. Returns how long to wait, or 0.
 */
static u64 await_others_ns(struct dcd_throttle *t, u64 now_ns)
{
	u64 end_ns = t->paid_ns + AWAIT_NS;

	if (!t->overloaded || t->waiting_sectors >= BATCH_SECTORS)
		return 0;
	if (!t->committing && t->others_away)
		t->returned_ns = now_ns + RETURN_NS;
	t->others_away = t->committing;
	if (!t->committing)
		end_ns = min(end_ns, t->returned_ns);
	return end_ns - min(now_ns, end_ns);
}

u64 dcd_throttle_admit(struct dcd_throttle *t, u64 now_ns, u64 since_ns, u32 sectors, u32 pace_ns)
{
	bool waited_for_batch = since_ns && since_ns <= t->batch_ns;
	bool fits = t->batch_sectors + sectors <= BATCH_SECTORS &&
		    (u64)t->batch_sectors * pace_ns < MAX_BATCH_NS;

	if (!waited_for_batch || !fits) {
		u64 wait_ns = t->paid_ns > now_ns ? t->paid_ns - now_ns :
						    await_others_ns(t, now_ns);

		if (wait_ns)
			return wait_ns;
		t->batch_ns = now_ns;
		t->batch_sectors = 0;
		t->batch_writes = 0;
		t->had_commit = t->committed;
		t->committed = false;
	}
	t->batch_sectors += sectors;
	t->batch_writes++;
	t->others_away = t->had_commit && t->batch_writes > 1;
	t->paid_ns = max_t(u64, t->paid_ns + SLACK_NS, now_ns) - SLACK_NS +
		     min_t(u64, (u64)pace_ns * sectors, MAX_COST_NS);
	return 0;
}
