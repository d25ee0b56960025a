/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The optional read cache. It sees each request before the router (request/route.h) does.
 * rcache/rcache.c serves requests and stays coherent with writes, and knows nothing of the log.
 * rcache/budget.c turns the cache on and off, and sizes it.
 *
 * - A block is one page of cached data, aligned to the page size on the device.
 * - A transfer is a bio that the cache submits itself, with pages that it owns.
 * - A fill is a transfer that reads blocks into the cache.
 * - The budget is the RAM that the option read_cache_mb grants.
 */
#ifndef DM_DCD_RCACHE_H
#define DM_DCD_RCACHE_H

#include <linux/mm.h>

#include "base/span.h"
#include "dm-dcd-ahead.h"
#include "rcache/blocks.h"
#include "request/route.h"

/* The role tells dcd_rcache_ended() what it must undo for a request. */
enum dcd_role {
	DCD_ROLE_NONE,
	DCD_ROLE_UNSEEN,		/* The write began with the cache off, and is counted. */
	DCD_ROLE_SPAN,			/* The write dropped its blocks, and has a span. */
};

/* The target's per-bio data: the state of one request in the read cache and in the router. */
struct dcd_rcache_request {
	struct dcd_routed routed;
	struct dcd_rcache *cache;
	struct bio *bio;
	enum dcd_role role;
	union {
		struct dcd_span span;	/* for DCD_ROLE_SPAN */
		struct {		/* for a read, which may wait and be retried */
			struct list_head list;
			struct work_struct work;
			u32 tries_left;
		};
	};
};

struct dcd_rcache {
	struct dcd_router *router;
	struct dcd_env *env;
	struct dcd_log *log;		/* borrows a part of the budget */
	atomic_t unseen_writes;		/* DCD_ROLE_UNSEEN writes in flight */
	struct shrinker *shrinker;
	struct shrinker own_shrinker;	/* what @shrinker points to before Linux 6.7 */
	struct delayed_work lend_work;

	/* Protects the next field. Take it before the log's lock or @lock. */
	struct mutex budget_lock;
	bool resumed;

	/* Protects the fields below. Bio completion takes it in interrupt context. */
	spinlock_t lock;
	bool on;
	u32 lent_blocks;		/* the part of the budget that the log may use */
	struct dcd_blocks blocks;
	struct dcd_ahead ahead;
	struct rb_root_cached spans;
	u32 transfer_blocks;		/* pages of the transfers in flight */
	wait_queue_head_t idle_wait;
};

/* In rcache.c. */

/*
 * Call this from the target's map method, for every request. It may sleep. If it returns true, the
 * cache will complete @bio, and has set @route. Otherwise the caller must route @bio.
 */
bool dcd_rcache_map(struct dcd_rcache *cache, struct dcd_rcache_request *request, struct bio *bio,
		    enum dcd_route *route);
/* Call this for every request, before it is acknowledged. It is safe in interrupt context. */
void dcd_rcache_ended(struct dcd_rcache_request *request);
/* Drops every block. It may sleep, and requests may be in flight. */
void dcd_rcache_purge(struct dcd_rcache *cache);

/* In budget.c. Call these in process context. All but the last two may sleep. */

/* @cache must start zeroed. Call dcd_rcache_exit() even if this failed or never ran. */
int dcd_rcache_init(struct dcd_rcache *cache, struct dcd_router *router, struct dcd_log *log);
void dcd_rcache_exit(struct dcd_rcache *cache);
/* Turns the cache on if it has a budget. */
void dcd_rcache_resume(struct dcd_rcache *cache);
/* Turns the cache off, empties it and waits for its read-ahead. No request may be in flight. */
void dcd_rcache_suspend(struct dcd_rcache *cache);
/* Call this after an option has been set, without the log's lock. */
void dcd_rcache_apply_options(struct dcd_rcache *cache);
/* Returns the RAM that the cache uses. */
u64 dcd_rcache_bytes(struct dcd_rcache *cache);
/* Prints the cache's status keys, and returns their length. */
unsigned int dcd_rcache_emit(struct dcd_rcache *cache, char *result, unsigned int maxlen);

#endif
