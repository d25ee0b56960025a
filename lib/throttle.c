// SPDX-License-Identifier: GPL-2.0
/*
 * The more data the log holds, the faster it is destaged. Writes that were let in one by one would
 * each get a commit and a header of their own, and waste half the log just when room matters most.
 * So those that are waiting go in together, in batches whose records fill half a segment exactly.
 */
#include "dm-dcd-format.h"
#include "dm-dcd-throttle.h"

#define BATCH_SECTORS	(DCD_SEGMENT_SECTORS / 2 - DCD_BLOCK_SECTORS)
/* After a stall, writers may run faster until they have made up at most this much time. */
#define SLACK_NS	(NSEC_PER_SEC / 10)
/* One write costs at most so much time. */
#define MAX_COST_NS	(NSEC_PER_SEC / 4)
/* A batch that costs more than this would make the wait of a single write uneven. */
#define MAX_BATCH_NS	(NSEC_PER_SEC / 25)
/* The writers that a commit has released get so long to come back. */
#define RETURN_NS	NSEC_PER_MSEC
/* A write waits for others no longer than this in all, however slow their commits are. */
#define MAX_AWAIT_NS	(NSEC_PER_SEC / 4)

/*
 * Writers that go in at different times form groups, and each group's commit makes a short record.
 * So a batch that is not full waits for the writers that are away. It loses little by that, since
 * its own commit could not begin before theirs has ended. Returns how long to wait, or 0.
 */
static u64 await_others_ns(struct dcd_throttle *t, u64 now_ns, u64 since_ns)
{
	if (!t->overloaded || t->waiting_sectors >= BATCH_SECTORS ||
	    (since_ns && now_ns >= since_ns + MAX_AWAIT_NS))
		return 0;
	if (t->committing) {
		t->others_away = true;
		return MAX_AWAIT_NS / 16;
	}
	if (t->others_away)
		t->returned_ns = now_ns + RETURN_NS;
	t->others_away = false;
	return t->returned_ns - min(now_ns, t->returned_ns);
}

u64 dcd_throttle_admit(struct dcd_throttle *t, u64 now_ns, u64 since_ns, u32 sectors, u32 pace_ns)
{
	bool waited_for_batch = since_ns && since_ns <= t->batch_ns;
	bool fits = t->batch_sectors + sectors <= BATCH_SECTORS &&
		    (u64)t->batch_sectors * pace_ns < MAX_BATCH_NS;

	if (!waited_for_batch || !fits) {
		u64 wait_ns = t->paid_ns > now_ns ? t->paid_ns - now_ns :
						    await_others_ns(t, now_ns, since_ns);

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
