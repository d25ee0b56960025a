/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where placement does not work, a commit to a rotating log waits a whole turn of the platter. A
 * single write to the data disk waits for a seek and half a turn, which can be less. So the commits
 * of a lone writer take a detour to the data disk, for as long as that is measured to be quicker.
 * The code is portable, takes no lock and reads no clock.
 *
 * A lone commit is one small write with FUA, or one followed by a flush, beside no other write.
 */
#ifndef DM_DCD_DETOUR_H
#define DM_DCD_DETOUR_H

#include "dm-dcd-base.h"

/* A zeroed structure is valid. */
struct dcd_detour {
	/* About the commit that is under way. */
	u32 in_flight;			/* writes and flushes */
	bool written;			/* It has had a write. */
	bool lone;
	bool detoured;
	u64 begin_ns;			/* when its latest request began */
	u64 spent_ns;			/* how long its earlier requests took */

	u32 log_ns;			/* the mean time of a lone commit to the log */
	u32 slow_commits;		/* rises with the slow ones among those */
	u32 commits_left;		/* until the log is measured again; 0 if there is no detour */
	s64 saved_ns;			/* what the detour has lately saved */
	u32 failures;			/* detours in a row that did not pay */
};

enum dcd_detour_request {
	DCD_DETOUR_FLUSH,
	DCD_DETOUR_FREE_WRITE,		/* a small write that may go either way */
	DCD_DETOUR_LOGGED_WRITE,	/* a small write that must go to the log */
	DCD_DETOUR_OTHER_WRITE,
};

/* Returns whether the request is a write that is to take the detour. */
bool dcd_detour_begin(struct dcd_detour *detour, enum dcd_detour_request request, u64 now_ns);
/* @commits is set for a flush, and for a write with FUA. */
void dcd_detour_end(struct dcd_detour *detour, bool commits, u64 now_ns);

#endif
