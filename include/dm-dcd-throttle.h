/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The throttle lets writes into the log at the pace that dcd_policy_pace_ns() sets. It is portable,
 * takes no lock and reads no clock.
 */
#ifndef DM_DCD_THROTTLE_H
#define DM_DCD_THROTTLE_H

#include "dm-dcd-base.h"

/* It starts zeroed. */
struct dcd_throttle {
	u64 paid_ns;			/* The writes so far have used up the time until then. */
	u64 batch_ns;			/* The present batch began at this time. */
	u32 batch_sectors, batch_writes;
	bool committed;			/* Somebody has asked for a commit since it began. */
	bool had_commit;		/* The same was true of the batch before. */
	bool others_away;		/* Writers are expected back once they have committed. */
	u64 returned_ns;		/* They should be back by then. */

	/* The caller keeps these current. It also asks again whenever a commit has ended. */
	u64 waiting_sectors;		/* These belong to all the writes that wait. */
	bool committing;		/* Somebody is waiting for a commit. */
	bool overloaded;		/* Writes have outrun destaging for some time. */
};

/*
 * Returns 0 if a write may be logged now, and otherwise how long it must wait before it asks again.
 * It has been waiting from @since_ns on, or that is 0. Each sector takes @pace_ns.
 */
u64 dcd_throttle_admit(struct dcd_throttle *throttle, u64 now_ns, u64 since_ns, u32 sectors,
		       u32 pace_ns);

static inline void dcd_throttle_note_commit(struct dcd_throttle *throttle)
{
	throttle->committed = true;
}

#endif
