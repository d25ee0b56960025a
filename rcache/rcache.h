/* SPDX-License-Identifier: GPL-2.0 */
/* The optional read cache. It lies above the router, and knows nothing of the log. */
#ifndef DM_DCD_RCACHE_H
#define DM_DCD_RCACHE_H

#include <linux/rbtree.h>

#include "dm-dcd-ahead.h"
#include "rcache/blocks.h"
#include "request/route.h"

/* The sectors of a write or a fill that is in flight. */
struct dcd_span {
	struct rb_node node;
	u64 first, last, subtree_last;
	bool write;
	bool spoiled;			/* its data must not enter the cache */
};

enum dcd_role {
	DCD_ROLE_NONE,
	DCD_ROLE_UNSEEN,		/* a write that began with the cache off */
	DCD_ROLE_SPAN,			/* a write that has only invalidated */
};

/* What the target keeps for each bio. */
struct dcd_request {
	struct dcd_routed routed;
	enum dcd_role role;
	union {
		struct dcd_span span;
		struct {		/* of a read */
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
	u64 end_sector;			/* of the last whole block */
	atomic_t unseen_writes;

	/* Also taken from interrupts. */
	spinlock_t lock;
	bool on;
	struct dcd_blocks blocks;
	struct dcd_ahead ahead;
	struct rb_root_cached spans;
	u32 transfer_blocks;		/* pages of the cache's own bios in flight */
	wait_queue_head_t idle_wait;
};

/* @cache starts zeroed. It holds nothing while it is off, and so has no exit. */
void dcd_rcache_init(struct dcd_rcache *cache, struct dcd_router *router);

/* These may sleep. Calls of the first two take turns. */
void dcd_rcache_turn_on(struct dcd_rcache *cache);
void dcd_rcache_turn_off(struct dcd_rcache *cache);
void dcd_rcache_purge(struct dcd_rcache *cache);
/* Waits for read-ahead, once no more requests come. */
void dcd_rcache_quiesce(struct dcd_rcache *cache);

u64 dcd_rcache_bytes(struct dcd_rcache *cache);

bool __dcd_rcache_map(struct dcd_rcache *cache, struct dcd_request *request, struct bio *bio,
		      enum dcd_route *route);
void __dcd_rcache_ended(struct dcd_rcache *cache, struct dcd_request *request);

/*
 * For every request, from the map function. Returns true if the cache has taken
 * the bio over, and then sets @route. Otherwise the caller routes it.
 */
static inline bool dcd_rcache_map(struct dcd_rcache *cache, struct dcd_request *request,
				  struct bio *bio, enum dcd_route *route)
{
	request->role = DCD_ROLE_NONE;
	if (!READ_ONCE(cache->on) && !op_is_write(bio_op(bio)))
		return false;
	return __dcd_rcache_map(cache, request, bio, route);
}

/* For every request, before it is acknowledged. From any context. */
static inline void dcd_rcache_ended(struct dcd_rcache *cache, struct dcd_request *request)
{
	if (request->role != DCD_ROLE_NONE)
		__dcd_rcache_ended(cache, request);
}

#endif
