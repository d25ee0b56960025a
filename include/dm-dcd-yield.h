/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Decides how destaging shares the data disk with requests. The code is portable, takes no lock and
 * reads no clock. policy/yield.c has the rules.
 */
#ifndef DM_DCD_YIELD_H
#define DM_DCD_YIELD_H

#include "dm-dcd-base.h"

/* How much of the data disk the next step of destaging takes. */
enum dcd_pace {
	DCD_PAUSED,			/* None. Earlier steps are flushed, if they have not been. */
	DCD_GENTLE,			/* one spot, for about as long as a request takes */
	DCD_YIELDING,			/* a few writes, for about as long as two requests take */
	DCD_FULL_SPEED,			/* a whole queue, which is left in the disk's write cache */
};

/* A zeroed structure is valid. */
struct dcd_yield {
	u64 wary_until_ms;		/* Until then, further requests are expected. */
	u64 turn_until_ms;		/* Until then, destaging ignores requests. */
	u64 asked_ms;			/* the time of the last decision */
	bool paused;			/* That decision left the disk to requests. */
	u32 owed_ms;			/* how much longer destaging has paused than worked */
};

struct dcd_contention {
	bool in_flight;			/* A request is waiting for the data disk's arm. */
	bool writers_wait;		/* Writes are held up until destaging makes room. */
	bool unflushed;			/* Destaged data may still be in the disk's write cache. */
};

/* Call this whenever a request is seen in flight, whether or not anything is being destaged. */
void dcd_yield_met_request(struct dcd_yield *yield, u64 now_ms);
/* Call this before each step, and every few milliseconds while it returns DCD_PAUSED. */
enum dcd_pace dcd_yield_pace(struct dcd_yield *yield, const struct dcd_contention *contention,
			     u64 now_ms);

#endif
