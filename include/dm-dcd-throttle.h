/* SPDX-License-Identifier: GPL-2.0 */
/*
 * When the log is filling, the throttle admits writes at the pace that dcd_throttle_pace_ns()
 * sets, so that writers wait often and briefly instead of stalling on a full log. The code is
 * portable, takes no lock and reads no clock.
 */
#ifndef DM_DCD_THROTTLE_H
#define DM_DCD_THROTTLE_H

#include "dm-dcd-base.h"

/* The throttle starts at the first of these fills, and has its full strength at the second. */
#define DCD_THROTTLE_START	500U
#define DCD_THROTTLE_WHOLE	750U

/* What the destager knows of when the log gets room back. */
struct dcd_outlook {
	u64 due_sectors;		/* So much has to be destaged before the tail can move. */
	/* The elevator can only estimate that. Then the next three fields are needed too. */
	bool is_estimate;
	u64 later_sectors;		/* as in struct dcd_due */
	u64 free_sectors;
	u32 fill;
};

struct dcd_policy;

/* Returns how long the free room has to last, or 0 if writers need not care. */
u32 dcd_throttle_backlog_ms(const struct dcd_policy *policy, const struct dcd_outlook *outlook);
/* Returns the delay for each sector that is logged. */
u32 dcd_throttle_pace_ns(u32 fill, u64 free_sectors, u32 backlog_ms, bool overloaded);

/* A zeroed structure is valid. */
struct dcd_throttle {
	u64 paid_ns;			/* the writes so far have used up the time until then */
	u64 batch_ns;			/* when the present batch began */
	u32 batch_sectors, batch_writes;
	bool committed;			/* a commit was asked for during the present batch */
	bool had_commit;		/* a commit was asked for during the previous batch */
	bool others_away;		/* writers are expected back once they have committed */
	u64 returned_ns;		/* when those writers should be back */

	/* The caller keeps these current, and retries the waiting writes after each commit. */
	u64 waiting_sectors;		/* of all the writes that wait */
	bool committing;		/* somebody is waiting for a commit */
	bool overloaded;		/* writes have outrun destaging for some time */
};

/*
 * Returns 0 if a write may be logged now, and otherwise the time to wait before asking again.
 * @since_ns is when the write began to wait, or 0 if it has not. Each sector costs @pace_ns.
 */
u64 dcd_throttle_admit(struct dcd_throttle *throttle, u64 now_ns, u64 since_ns, u32 sectors,
		       u32 pace_ns);

static inline void dcd_throttle_note_commit(struct dcd_throttle *throttle)
{
	throttle->committed = true;
}

#endif
