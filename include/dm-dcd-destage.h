/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The destager: a thread that moves dirty data from the log to the data disk. These functions
 * may sleep. The last two may be called at any time. The others are for the target's constructor,
 * destructor, and suspend and resume methods.
 */
#ifndef DM_DCD_DESTAGE_H
#define DM_DCD_DESTAGE_H

#include "dm-dcd-policy.h"

struct dcd_destager;
struct dcd_env;
struct dcd_feedback;
struct dcd_interlock;
struct dcd_metadata;

/* Returns an error pointer, or a destager that is stopped. */
struct dcd_destager *dcd_destager_create(struct dcd_env *env, struct dcd_metadata *metadata,
					 struct dcd_interlock *interlock,
					 struct dcd_feedback *feedback);
void dcd_destager_destroy(struct dcd_destager *destager);

/* Starting forgets earlier failures. Stopping takes one step of a pass at most, and drops it. */
void dcd_destager_start(struct dcd_destager *destager);
void dcd_destager_stop(struct dcd_destager *destager);
/* With @hold, it destages only to make room for writes that wait, so it is quick to stop. */
void dcd_destager_hold(struct dcd_destager *destager, bool hold);
/*
 * Call this while it is stopped, if the log cannot be drained. It gives the data disk what RAM
 * holds, or with @for_good all that can be read. Returns whether the disk is complete then.
 */
bool dcd_destager_rescue(struct dcd_destager *destager, bool for_good);
/* Makes it try lost sectors again soon, because the operator may have mended something. */
void dcd_destager_recheck(struct dcd_destager *destager);

struct dcd_destager_state {
	enum dcd_reason reason;
	/* Errors have kept it from making any progress for a while. */
	bool blocked;
	u32 high_watermark, low_watermark;	/* up to DCD_FULL */
	u32 dirty_rate, clean_rate;	/* sectors a second */
	u64 ram_bytes;
};

struct dcd_destager_state dcd_destager_state(struct dcd_destager *destager);

#endif
