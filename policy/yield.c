// SPDX-License-Identifier: GPL-2.0
/*
 * A disk serves the nearest of its jobs first, so sorted writes starve a request that lies
 * elsewhere, and a flush has to wait for all of them. Destaging therefore runs at full speed only
 * while it meets no requests. Once it has met one, it takes short steps, waits until each is on the
 * platter, and begins none while a request is in flight.
 *
 * Short steps would get nowhere if requests took more than half of the time, and are too slow if
 * writers are waiting for room. In those two cases, destaging and requests take turns.
 */
#include "dm-dcd-yield.h"

/* How long destaging keeps to short steps after it has met a request. */
#define WARY_MS		2000U
/* The longest turn of either side. It is long enough to make the seeks between turns negligible. */
#define TURN_MS		250U

void dcd_yield_met_request(struct dcd_yield *yield, u64 now_ms)
{
	yield->wary_until_ms = now_ms + WARY_MS;
}

static void account(struct dcd_yield *yield, u64 now_ms)
{
	u64 ms = now_ms - yield->asked_ms;

	/* A long pause was not for requests, but because there was nothing to destage. */
	if (yield->paused && ms < TURN_MS)
		yield->owed_ms += ms;
	else
		yield->owed_ms -= min_t(u64, ms, yield->owed_ms);
	yield->asked_ms = now_ms;
	yield->paused = false;
}

enum dcd_pace dcd_yield_pace(struct dcd_yield *yield, const struct dcd_contention *contention,
			     u64 now_ms)
{
	account(yield, now_ms);
	if (now_ms < yield->turn_until_ms)
		return DCD_FULL_SPEED;
	if (contention->in_flight && yield->owed_ms < TURN_MS) {
		/* The disk is not left to requests until our own writes are out of their way. */
		yield->paused = !contention->unflushed;
		return DCD_PAUSED;
	}
	if (contention->in_flight || contention->writers_wait) {
		yield->turn_until_ms = now_ms + TURN_MS;
		return DCD_FULL_SPEED;
	}
	return now_ms < yield->wary_until_ms ? DCD_YIELDING : DCD_FULL_SPEED;
}
