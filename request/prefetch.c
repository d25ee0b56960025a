// SPDX-License-Identifier: GPL-2.0
/*
 * Data that was written in small random pieces lies all over the log. A backup that reads it piece
 * by piece makes a rotating cache seek for each. So the pieces of a large request are fetched in
 * the order of the log, and once requests follow each other, so are those of the next many MiB.
 *
 * What has been read ahead needs no invalidation. Each read still asks the lookup table for the
 * current piece, and takes a prefetched one only if address and checksum are the same.
 */
#include "base/io.h"
#include "dm-dcd-lookup.h"
#include "request/feedback.h"
#include "request/prefetch.h"

/* A smaller request has too few pieces for their order to matter. */
#define LARGE_READ_SECTORS	256U
/*
 * A request of this size keeps flash busy by itself, because request/read.c copies one part of it
 * while the next is read. Reading ahead would only put the two one after the other.
 */
#define FLASH_READ_SECTORS	512U
/*
 * A read this close to the end of a stream continues it. There are gaps because reads of clean data
 * never get here, and because workers can reorder reads.
 */
#define NEAR_SECTORS		4096U
/* A stream of this length is read ahead, by GROWTH times what it has covered. */
#define STREAM_SECTORS		1024U
#define GROWTH			32U
#define MAX_AHEAD_SECTORS	(1U << 21)

#define SEARCH_SECTORS		2048U	/* for each time that the log's lock is taken */
#define STEP_MS			50U
/* The reader waits meanwhile. What is not loaded in this time is read in the usual way. */
#define MAX_LOAD_NS		(2 * NSEC_PER_SEC)
#define IDLE_JIFFIES		(2 * HZ)

static void drop(struct dcd_prefetcher *prefetcher)
{
	dcd_fetch_destroy(prefetcher->fetch);
	WRITE_ONCE(prefetcher->fetch, NULL);
	prefetcher->start = 0;
	prefetcher->end = 0;
	prefetcher->unread = 0;
}

static void want(void *context, const struct dcd_piece *piece)
{
	struct dcd_fetch *fetch = context;

	if (fetch->nr_items < fetch->max_items)
		fetch->items[fetch->nr_items++].piece = *piece;
}

/* Finds the pieces from @start on. Returns @end, or the sector at which @fetch became full. */
static u64 find_pieces(struct dcd_log *log, struct dcd_fetch *fetch, u64 start, u64 end)
{
	for (; start < end; start += SEARCH_SECTORS) {
		dcd_log_visit_range(log, start, min_t(u64, end - start, SEARCH_SECTORS), want,
				    fetch);
		if (fetch->nr_items == fetch->max_items)
			return fetch->items[fetch->nr_items - 1].piece.sector + 1;
		cond_resched();
	}
	return end;
}

/* Returns NULL without memory. May lower @end. */
static struct dcd_fetch *load(struct dcd_prefetcher *prefetcher, struct bio *bio, u64 *end)
{
	u64 start = bio->bi_iter.bi_sector, bytes = dcd_sort_budget_bytes(prefetcher->env);
	u32 lines = (*end - start) / DCD_BLOCK_SECTORS + 2;
	struct dcd_fetch *fetch;

	prefetcher->budget.limit_bytes = bytes;
	fetch = dcd_fetch_create(prefetcher->log, &prefetcher->budget,
				 min(lines, dcd_fetch_items_for(bytes)));
	if (!fetch)
		return NULL;
	fetch->request = bio;
	*end = find_pieces(prefetcher->log, fetch, start, *end);
	dcd_fetch_begin(fetch, 0);

	dcd_usage_begin(&prefetcher->env->log_usage);
	while (!dcd_fetch_done(fetch) && fetch->took_ns < MAX_LOAD_NS &&
	       !READ_ONCE(prefetcher->feedback->suspending) && !dcd_fetch_step(fetch, STEP_MS))
		cond_resched();
	dcd_usage_end(&prefetcher->env->log_usage);
	fetch->request = NULL;
	return fetch;
}

/* Reads @sectors ahead from the start of @bio on. Drops the lock meanwhile. */
static void replace(struct dcd_prefetcher *prefetcher, struct bio *bio, u64 sectors)
{
	u64 end = min(bio->bi_iter.bi_sector + sectors, prefetcher->env->sectors);
	struct dcd_fetch *fetch;
	u32 i;

	drop(prefetcher);
	prefetcher->start = bio->bi_iter.bi_sector;
	prefetcher->end = end;
	prefetcher->loading = true;
	mutex_unlock(&prefetcher->lock);

	fetch = load(prefetcher, bio, &end);

	mutex_lock(&prefetcher->lock);
	WRITE_ONCE(prefetcher->fetch, fetch);
	prefetcher->end = end;
	for (i = 0; fetch && i < fetch->nr_items; i++)
		prefetcher->unread += !!fetch->items[i].data;
	WRITE_ONCE(prefetcher->loading, false);
	wake_up_all(&prefetcher->loaded_wait);
	queue_delayed_work(dcd_background_wq, &prefetcher->expire_work, IDLE_JIFFIES);
}

static bool covers(const struct dcd_prefetcher *prefetcher, u64 sector)
{
	return sector >= prefetcher->start && sector < prefetcher->end;
}

/* One stream keeps the RAM until it stops, so that two cannot keep taking it from each other. */
static bool may_replace(struct dcd_prefetcher *prefetcher, u64 sector)
{
	if (prefetcher->loading || covers(prefetcher, sector) || !dcd_fetch_pays(prefetcher->log))
		return false;
	return !prefetcher->unread || sector - prefetcher->end <= 2 * NEAR_SECTORS;
}

void dcd_prefetch(struct dcd_prefetcher *prefetcher, struct bio *bio)
{
	u64 sectors = bio_sectors(bio) >= LARGE_READ_SECTORS ? bio_sectors(bio) : 0;
	u64 sector = bio->bi_iter.bi_sector, covered;
	struct dcd_stream *stream;
	bool waits;

	if (bio_sectors(bio) >= FLASH_READ_SECTORS &&
	    !dcd_store_rotates(dcd_log_store(prefetcher->log)))
		return;

	mutex_lock(&prefetcher->lock);
	stream = dcd_stream_follow(&prefetcher->detector, sector, bio_sectors(bio), true);
	covered = stream ? stream->sectors - min_t(u64, stream->sectors, bio_sectors(bio)) : 0;
	if (covered >= STREAM_SECTORS)
		sectors = clamp_t(u64, covered * GROWTH, sectors, MAX_AHEAD_SECTORS);

	if (sectors && may_replace(prefetcher, sector))
		replace(prefetcher, bio, sectors);
	if (covers(prefetcher, sector))
		prefetcher->used_jiffies = jiffies;
	waits = prefetcher->loading && stream && covers(prefetcher, sector);
	mutex_unlock(&prefetcher->lock);

	if (waits)
		wait_event(prefetcher->loaded_wait, !READ_ONCE(prefetcher->loading));
}

static struct dcd_item *find_item(struct dcd_fetch *fetch, const struct dcd_piece *piece)
{
	u64 line = piece->sector / DCD_BLOCK_SECTORS;
	u32 i = dcd_items_seek(fetch->items, fetch->nr_items, line * DCD_BLOCK_SECTORS);

	for (; i < fetch->nr_items && fetch->items[i].piece.sector / DCD_BLOCK_SECTORS == line; i++)
		if (fetch->items[i].data && dcd_same_piece(&fetch->items[i].piece, piece))
			return &fetch->items[i];
	return NULL;
}

bool dcd_prefetch_deliver(struct dcd_prefetcher *prefetcher, struct bio *bio,
			  const struct dcd_run *run)
{
	u32 sectors = to_sector(run->iter.bi_size);
	struct dcd_item *item;

	if (!READ_ONCE(prefetcher->fetch))
		return false;

	guard(mutex)(&prefetcher->lock);
	item = prefetcher->fetch ? find_item(prefetcher->fetch, &run->piece) : NULL;
	if (!item)
		return false;
	dcd_run_deliver(run, bio, item->data);
	dcd_count(prefetcher->env, stream_sectors, sectors);
	if (run->iter.bi_sector + sectors == run->piece.sector + run->piece.sectors) {
		dcd_fetch_release(prefetcher->fetch, item);
		prefetcher->unread--;
	}
	return true;
}

static void expire_work(struct work_struct *work)
{
	struct dcd_prefetcher *prefetcher = container_of(work, struct dcd_prefetcher,
							 expire_work.work);

	guard(mutex)(&prefetcher->lock);
	if (prefetcher->loading || time_before(jiffies, prefetcher->used_jiffies + IDLE_JIFFIES))
		queue_delayed_work(dcd_background_wq, &prefetcher->expire_work, IDLE_JIFFIES);
	else
		drop(prefetcher);
}

void dcd_prefetcher_init(struct dcd_prefetcher *prefetcher, struct dcd_env *env,
			 struct dcd_log *log, struct dcd_feedback *feedback)
{
	prefetcher->env = env;
	prefetcher->log = log;
	prefetcher->feedback = feedback;
	prefetcher->detector.forward_only = true;
	prefetcher->detector.slack_sectors = NEAR_SECTORS;
	mutex_init(&prefetcher->lock);
	init_waitqueue_head(&prefetcher->loaded_wait);
	INIT_DELAYED_WORK(&prefetcher->expire_work, expire_work);
}

void dcd_prefetcher_exit(struct dcd_prefetcher *prefetcher)
{
	if (!prefetcher->env)
		return;
	cancel_delayed_work_sync(&prefetcher->expire_work);
	drop(prefetcher);
}
