/* SPDX-License-Identifier: GPL-2.0 */
/* What requests and the destager tell each other. Each word is read and written without a lock. */
#ifndef DM_DCD_FEEDBACK_H
#define DM_DCD_FEEDBACK_H

#include <linux/atomic.h>

struct dcd_feedback {
	/* Set by the destager. */
	u32 backlog_ms;			/* until room comes back; 0 turns the throttle off */
	bool overloaded;		/* the last pass ended with the throttle fully on */
	bool stalled;			/* pass after pass has failed to make room */
	bool data_disk_full;		/* the last pass got ENOSPC */

	/* The guarded writes that wait for room for their revoke entries. */
	atomic_t waiting_revokes;

	/* Set by the target. Requests must now end soon, so the throttle is off. */
	bool suspending;
};

#endif
