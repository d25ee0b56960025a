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
/* After a full batch, its writers get so long to come back and fill the next one. */
#define RETURN_NS	(NSEC_PER_SEC / 16)
#define POLL_NS		(NSEC_PER_SEC / 2000)

/* While writers catch up, the one that a full batch has left behind would else go in alone. */
static bool awaits_others(const struct dcd_throttle *t, u64 now_ns)
{
	return t->batch_sectors == BATCH_SECTORS && t->batch_writes > 1 && t->had_commit &&
	       t->waiting_sectors < BATCH_SECTORS && now_ns < t->batch_ns + RETURN_NS;
}

u64 dcd_throttle_admit(struct dcd_throttle *t, u64 now_ns, u64 since_ns, u32 sectors, u32 pace_ns)
{
	bool waited_for_batch = since_ns && since_ns <= t->batch_ns;
	bool fits = t->batch_sectors + sectors <= BATCH_SECTORS &&
		    (u64)t->batch_sectors * pace_ns < MAX_BATCH_NS;

	if (!waited_for_batch || !fits) {
		if (t->paid_ns > now_ns)
			return t->paid_ns - now_ns;
		if (awaits_others(t, now_ns))
			return POLL_NS;
		t->batch_ns = now_ns;
		t->batch_sectors = 0;
		t->batch_writes = 0;
		t->had_commit = t->committed;
		t->committed = false;
	}
	t->batch_sectors += sectors;
	t->batch_writes++;
	t->paid_ns = max_t(u64, t->paid_ns + SLACK_NS, now_ns) - SLACK_NS +
		     min_t(u64, (u64)pace_ns * sectors, MAX_COST_NS);
	return 0;
}
