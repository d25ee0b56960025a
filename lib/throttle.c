// SPDX-License-Identifier: GPL-2.0
/*
 * The more data the log holds, the faster it is destaged. Writes that were let in one by one would
 * each get a commit and a header of their own, and waste half the log just when room matters most.
 * So those that are waiting go in together, in batches whose records fill half a segment exactly.
 */
#include "dm-dcd-format.h"
#include "dm-dcd-throttle.h"

#define BATCH_SECTORS	(DCD_SEGMENT_SECTORS / 2 - DCD_BLOCK_SECTORS)
/* Writers may catch up on so much time, as after the destager has had the cache for a while. */
#define SLACK_NS	(NSEC_PER_SEC / 10)
/* One write costs at most so much time. */
#define MAX_COST_NS	(NSEC_PER_SEC / 4)
/* A batch that costs more than this would make the wait of a single write uneven. */
#define MAX_BATCH_NS	(NSEC_PER_SEC / 25)

u64 dcd_throttle_admit(struct dcd_throttle *t, u64 now_ns, u64 since_ns, u32 sectors, u32 pace_ns)
{
	u64 batch_cost_ns = (u64)t->batch_sectors * pace_ns, start_ns = t->paid_ns;
	u64 gap_ns = min_t(u64, batch_cost_ns, MAX_BATCH_NS) / 2;
	bool waited_for_batch = since_ns && since_ns <= t->batch_ns;
	bool fits = t->batch_sectors + sectors <= BATCH_SECTORS && batch_cost_ns < MAX_BATCH_NS;

	if (!waited_for_batch || !fits) {
		/*
		 * While writers catch up, a full batch still gets the time to be committed by
		 * itself.
		 */
		if (!fits && t->had_commit && sectors < BATCH_SECTORS)
			start_ns = max(start_ns, t->batch_ns + gap_ns);
		if (start_ns > now_ns)
			return start_ns - now_ns;
		t->batch_ns = now_ns;
		t->batch_sectors = 0;
		t->had_commit = t->committed;
		t->committed = false;
	}
	t->batch_sectors += sectors;
	t->paid_ns = max_t(u64, t->paid_ns + SLACK_NS, now_ns) - SLACK_NS +
		     min_t(u64, (u64)pace_ns * sectors, MAX_COST_NS);
	return 0;
}
