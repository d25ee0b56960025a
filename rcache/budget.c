// SPDX-License-Identifier: GPL-2.0
/*
 * Divides the budget between the read cache's blocks and the log's recent copies (its copies in
 * RAM of recent records). The option read_cache_share sets the division. A shrinker frees both
 * under memory pressure. The cache is on only while the target is resumed.
 */
#include "rcache/rcache.h"

#define LOG_BLOCKS_PER_PAGE	((u32)(PAGE_SIZE / DCD_BLOCK_BYTES))

static bool evict_one(struct dcd_rcache *cache, u32 limit)
{
	bool evicted;

	spin_lock_irq(&cache->lock);
	evicted = dcd_blocks_evict(&cache->blocks, limit);
	spin_unlock_irq(&cache->lock);
	return evicted;
}

static void apply(struct dcd_rcache *cache)
{
	struct dcd_env *env = cache->env;
	u32 blocks = cache->resumed ? dcd_option(env, read_cache_mb) * (SZ_1M >> PAGE_SHIFT) : 0;
	u32 share = dcd_option(env, read_cache_share), lent = 0;

	lockdep_assert_held(&cache->budget_lock);
	if (!blocks && !cache->blocks.limit)
		return;
	if (share != DCD_AUTO && dcd_option(env, keep_recent))
		lent = div_u64((u64)blocks * (100 - share), 100);

	spin_lock_irq(&cache->lock);
	WRITE_ONCE(cache->on, blocks > 0);
	WRITE_ONCE(cache->blocks.limit, blocks - lent);
	WRITE_ONCE(cache->lent_blocks, lent);
	spin_unlock_irq(&cache->lock);

	/*
	 * Once the cache is off, writes no longer update the blocks. Reads test the same flag, so
	 * they cannot get stale data from a block that the purge has not reached yet.
	 */
	if (!blocks)
		dcd_rcache_purge(cache);
	while (evict_one(cache, blocks - lent))
		cond_resched();
	dcd_log_lend_ram(cache->log, lent * LOG_BLOCKS_PER_PAGE);
	if (lent)
		queue_delayed_work(dcd_background_wq, &cache->lend_work, HZ);
}

/* Lends the log again what the shrinker may have taken from it. */
static void lend_work(struct work_struct *work)
{
	struct dcd_rcache *cache = container_of(work, struct dcd_rcache, lend_work.work);

	guard(mutex)(&cache->budget_lock);
	apply(cache);
}

void dcd_rcache_apply_options(struct dcd_rcache *cache)
{
	guard(mutex)(&cache->budget_lock);
	apply(cache);
}

void dcd_rcache_resume(struct dcd_rcache *cache)
{
	guard(mutex)(&cache->budget_lock);
	cache->resumed = true;
	apply(cache);
}

/*
 * lend_work is not cancelled here. That could mean waiting for its workqueue, which may be blocked
 * while a disk is suspended. If the work runs, it finds the cache off and does nothing.
 */
void dcd_rcache_suspend(struct dcd_rcache *cache)
{
	mutex_lock(&cache->budget_lock);
	cache->resumed = false;
	apply(cache);
	mutex_unlock(&cache->budget_lock);

	/* Read-ahead can outlast the read that started it. */
	spin_lock_irq(&cache->lock);
	wait_event_lock_irq(cache->idle_wait, !cache->transfer_blocks, cache->lock);
	spin_unlock_irq(&cache->lock);
}

u64 dcd_rcache_bytes(struct dcd_rcache *cache)
{
	return (u64)READ_ONCE(cache->blocks.count) * (PAGE_SIZE + sizeof(struct dcd_block)) +
	       (u64)READ_ONCE(cache->transfer_blocks) * PAGE_SIZE;
}

unsigned int dcd_rcache_emit(struct dcd_rcache *cache, char *result, unsigned int maxlen)
{
	unsigned int sz = 0;
	u64 used, limit, lent;

	spin_lock_irq(&cache->lock);
	used = cache->blocks.count;
	limit = cache->blocks.limit;
	lent = cache->lent_blocks;
	spin_unlock_irq(&cache->lock);

	DMEMIT(" read_cache_bytes=%llu read_cache_limit_bytes=%llu read_cache_lent_bytes=%llu",
	       used << PAGE_SHIFT, limit << PAGE_SHIFT, lent << PAGE_SHIFT);
	return sz;
}

/* Since Linux 6.7, a shrinker must come from shrinker_alloc() and cannot be embedded. */
#ifdef SHRINKER_ALLOCATED
#define cache_of(shrinker)	((shrinker)->private_data)
#else
#define cache_of(shrinker)	container_of(shrinker, struct dcd_rcache, own_shrinker)
#define shrinker_free		unregister_shrinker
#endif

static unsigned long count_blocks(struct shrinker *shrinker, struct shrink_control *control)
{
	struct dcd_rcache *cache = cache_of(shrinker);

	return READ_ONCE(cache->blocks.count) +
	       dcd_log_borrowed_blocks(cache->log) / LOG_BLOCKS_PER_PAGE;
}

/*
 * Frees recent copies before cached blocks, because they are cheaper to read again. This also
 * lowers the log's limit on recent copies, until lend_work() restores it.
 */
static unsigned long reclaim_blocks(struct shrinker *shrinker, struct shrink_control *control)
{
	struct dcd_rcache *cache = cache_of(shrinker);
	unsigned long freed = dcd_log_return_ram(cache->log,
						 control->nr_to_scan * LOG_BLOCKS_PER_PAGE) /
			      LOG_BLOCKS_PER_PAGE;

	while (freed < control->nr_to_scan && evict_one(cache, 0))
		freed++;
	dcd_count(cache->env, read_cache_reclaimed, freed);
	return freed ?: SHRINK_STOP;
}

static struct shrinker *start_shrinker(struct dcd_rcache *cache)
{
#ifdef SHRINKER_ALLOCATED
	struct shrinker *shrinker = shrinker_alloc(0, "dm-dcd:%s", cache->env->name);

	if (!shrinker)
		return NULL;
	shrinker->count_objects = count_blocks;
	shrinker->scan_objects = reclaim_blocks;
	shrinker->private_data = cache;
	shrinker_register(shrinker);
	return shrinker;
#else
	struct shrinker *shrinker = &cache->own_shrinker;

	shrinker->count_objects = count_blocks;
	shrinker->scan_objects = reclaim_blocks;
	shrinker->seeks = DEFAULT_SEEKS;
	return register_shrinker(shrinker, "dm-dcd:%s", cache->env->name) ? NULL : shrinker;
#endif
}

int dcd_rcache_init(struct dcd_rcache *cache, struct dcd_router *router, struct dcd_log *log)
{
	cache->router = router;
	cache->env = router->env;
	cache->log = log;
	INIT_DEFERRABLE_WORK(&cache->lend_work, lend_work);
	mutex_init(&cache->budget_lock);
	spin_lock_init(&cache->lock);
	dcd_blocks_init(&cache->blocks, cache->env);
	cache->spans = RB_ROOT_CACHED;
	init_waitqueue_head(&cache->idle_wait);
	cache->shrinker = start_shrinker(cache);
	return cache->shrinker ? 0 : -ENOMEM;
}

void dcd_rcache_exit(struct dcd_rcache *cache)
{
	if (!cache->shrinker)
		return;
	dcd_rcache_suspend(cache);
	cancel_delayed_work_sync(&cache->lend_work);
	shrinker_free(cache->shrinker);
}
