/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The optional read cache. It sees each request before the router (request/route.h) does, and
 * knows nothing of the log. rcache/rcache.c explains how it stays coherent with writes.
 *
 * - A block is one page of cached data, aligned to the page size on the device.
 * - A transfer is a bio that the cache submits itself, with pages that it owns.
 * - A fill is a transfer that reads blocks into the cache.
 * - A span is the sector range of a write or a transfer that is in flight.
 */
#ifndef DM_DCD_RCACHE_H
#define DM_DCD_RCACHE_H

#include <linux/rbtree.h>

#include "dm-dcd-ahead.h"
#include "rcache/blocks.h"
#include "request/route.h"

/* The spans are in an interval tree, so that overlapping I/O can be found. */
struct dcd_span {
	struct rb_node node;
	u64 first, last, subtree_last;
	bool write;
	bool spoiled;			/* The data may be stale, and must not be cached. */
};

/* The role tells dcd_rcache_ended() what it must undo for a request. */
enum dcd_role {
	DCD_ROLE_NONE,
	DCD_ROLE_UNSEEN,		/* The write began with the cache off, and is counted. */
	DCD_ROLE_SPAN,			/* The write dropped its blocks, and has a span. */
};

/* Every request passes the read cache on its way to the router. This holds the state of both. */
struct dcd_rcache_request {
	struct dcd_routed routed;
	enum dcd_role role;
	union {
		struct dcd_span span;
		struct {		/* These are for a read, which may wait and be retried. */
			struct dcd_rcache *cache;
			struct bio *bio;
			struct list_head list;
			struct work_struct work;
			u32 tries_left;
		};
	};
};

struct dcd_rcache {
	struct dcd_router *router;
	struct dcd_env *env;
	u64 end_sector;			/* This is the end of the device's last whole block. */
	atomic_t unseen_writes;		/* This counts the DCD_ROLE_UNSEEN writes in flight. */

	/* The lock protects the fields below. Bio completion takes it in interrupt context. */
	spinlock_t lock;
	bool on;
	struct dcd_blocks blocks;
	struct dcd_ahead ahead;
	struct rb_root_cached spans;
	u32 transfer_blocks;		/* This counts the pages of the transfers in flight. */
	wait_queue_head_t idle_wait;
};

/*
 * Call this once, in process context, on a zeroed @cache. There is no exit function, because a
 * cache that is off and quiesced owns no memory.
 */
void dcd_rcache_init(struct dcd_rcache *cache, struct dcd_router *router);

/*
 * Only rcache/budget.c calls these two, in process context with the budget's mutex held, which
 * serialises them. Turning the cache off also empties it, and may sleep.
 */
void dcd_rcache_turn_on(struct dcd_rcache *cache);
void dcd_rcache_turn_off(struct dcd_rcache *cache);
/*
 * Drops every block. Call it in process context, also while requests are in flight. It may sleep.
 */
void dcd_rcache_purge(struct dcd_rcache *cache);
/*
 * Sleeps until all transfers have ended, since read-ahead can outlast the read that started it.
 * Call it in process context, after the last request has completed.
 */
void dcd_rcache_quiesce(struct dcd_rcache *cache);

/* Returns the RAM that the cache uses. It takes no lock, and may be called from any context. */
u64 dcd_rcache_bytes(struct dcd_rcache *cache);

/* These are the slow paths of the two functions below. Call them only from there. */
bool __dcd_rcache_map(struct dcd_rcache *cache, struct dcd_rcache_request *request, struct bio *bio,
		      enum dcd_route *route);
void __dcd_rcache_ended(struct dcd_rcache *cache, struct dcd_rcache_request *request);

/*
 * Call this from the target's map method, for every request. It may sleep. If it returns true, the
 * cache will complete @bio, and has set @route. Otherwise the caller must route @bio.
 */
static inline bool dcd_rcache_map(struct dcd_rcache *cache, struct dcd_rcache_request *request,
				  struct bio *bio, enum dcd_route *route)
{
	request->role = DCD_ROLE_NONE;
	/* While the cache is off, a write is only counted, in case it is turned on meanwhile. */
	if (!READ_ONCE(cache->on) && !op_is_write(bio_op(bio)))
		return false;
	return __dcd_rcache_map(cache, request, bio, route);
}

/*
 * Call this from the target's end_io method, for every request, before the request is
 * acknowledged. It never sleeps, and is safe in interrupt context.
 */
static inline void dcd_rcache_ended(struct dcd_rcache *cache, struct dcd_rcache_request *request)
{
	if (request->role != DCD_ROLE_NONE)
		__dcd_rcache_ended(cache, request);
}

#endif
