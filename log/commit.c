// SPDX-License-Identifier: GPL-2.0
/*
 * The commit worker writes closed buffers to the log, and makes them durable
 * for those who wait.
 *
 * The worker runs in rounds. A round takes every buffer and every waiter that has gathered, so
 * whatever arrives during a commit shares the next one, and a record is written only after all
 * those before it. After any error of the cache, repair.c takes over. If that fails too, the log is
 * in the failed state until a later round succeeds.
 */
#include "base/arm.h"
#include "dm-dcd-trace.h"
#include "log/commit.h"

#define RETRY_JIFFIES	HZ

/* With more buffers than this to write, a commit is not delayed to gather more waiters. */
#define MAX_GATHERED_BUFFERS	8U

struct round {
	u32 nr_records;
	bool flush_data;
	bool flush_log;
	bool lone;		/* one record, and nothing else to make durable */
	bool by_rotation;
	u64 start_ns;
	struct dcd_writing writing;
};

static bool needs_data_flush(struct dcd_committer *committer, const struct dcd_waiter *waiter)
{
	return waiter->data_written &&
	       dcd_disk_needs_flush(committer->map->env->data, waiter->data_written);
}

static bool satisfied(struct dcd_committer *committer, const struct dcd_waiter *waiter)
{
	return waiter->end_seq <= committer->map->durable_end_seq &&
	       !needs_data_flush(committer, waiter);
}

/* Returns false if there is nothing to do. */
static bool begin_round(struct dcd_committer *committer, struct round *round)
{
	struct dcd_pool *pool = committer->pool;
	struct dcd_map *map = committer->map;
	struct dcd_waiter *waiter;

	lockdep_assert_held(&map->lock);
	*round = (struct round) { .start_ns = ktime_get_ns() };
	round->flush_log = dcd_state_failed(pool->state);
	list_for_each_entry(waiter, &committer->waiters, list) {
		waiter->in_round = true;
		round->flush_log |= waiter->end_seq > map->durable_end_seq;
		round->flush_data |= needs_data_flush(committer, waiter);
	}
	if (round->flush_log)
		dcd_buffer_close(pool);

	round->nr_records = pool->nr_unplaced - !!pool->open_buffer;
	round->lone = round->flush_log && round->nr_records == 1 && !pool->nr_unflushed;
	round->by_rotation = round->lone && dcd_option(map->env, placement);
	round->flush_log |= pool->wants_buffers_back && (round->nr_records || pool->nr_unflushed);
	return round->nr_records || round->flush_log || committer->nr_waiters;
}

static int write_records(struct dcd_committer *committer, struct round *round)
{
	struct dcd_pool *pool = committer->pool;
	struct dcd_map *map = committer->map;
	int err = dcd_metadata_allow_records(pool->state->metadata);
	struct dcd_buffer *buffer;
	struct blk_plug plug;
	u32 i;

	if (err)
		return err;
	if (!pool->nr_unflushed)
		dcd_store_watch_errors(map->store);
	dcd_writing_begin(&round->writing, map->store);

	mutex_lock(&map->lock);
	buffer = dcd_place_next(pool, round->by_rotation ? round->writing.spindles : NULL);
	for (i = 1; i < round->nr_records; i++)
		dcd_place_next(pool, NULL);
	mutex_unlock(&map->lock);

	dcd_count(map->env, records, round->nr_records);
	blk_start_plug(&plug);
	list_for_each_entry_from(buffer, &pool->unflushed_buffers, list) {
		dcd_seal_record(pool, buffer);
		/* FUA: the waiters will be told that this record survives a power cut. */
		dcd_writing_add(&round->writing, &buffer->io, buffer->record,
				round->lone ? REQ_FUA : 0);
	}
	blk_finish_plug(&plug);
	return dcd_writing_wait(&round->writing);
}

/* Returns an error if any record that is not durable yet may be missing from a cache. */
static int write_and_flush(struct dcd_committer *committer, struct round *round)
{
	int err = round->nr_records ? write_records(committer, round) : 0;

	/* Flush: the waiters are about to be told that every record so far survives a power cut. */
	if (!err && round->flush_log && !round->lone)
		err = dcd_store_flush(committer->map->store);
	if (!err && committer->pool->nr_unflushed && dcd_store_in_doubt(committer->map->store))
		err = -EIO;
	return err;
}

/* Returns the number of waiters that were answered. */
static u32 end_round(struct dcd_committer *committer, struct round *round, int err)
{
	struct dcd_pool *pool = committer->pool;
	struct dcd_map *map = committer->map;
	u64 now_ns = ktime_get_ns(), durable_end_seq;
	struct dcd_waiter *waiter, *next;
	LIST_HEAD(answered);
	u32 nr = 0;

	mutex_lock(&map->lock);
	dcd_state_set_health(pool->state, err == -ENOSPC ? DCD_OUT_OF_PLACES :
					  err ? DCD_FAILED : DCD_WORKING);
	if (err && !pool->state->suspended)
		queue_delayed_work(pool->wq, &committer->retry_work, RETRY_JIFFIES);
	if (round->flush_log && !err) {
		while (pool->nr_unflushed)
			dcd_buffer_release_first(pool);
		pool->wants_buffers_back = false;
		dcd_index_kick(pool->index);
	}
	if (dcd_pool_room(pool).fill >= READ_ONCE(committer->wake_fill))
		dcd_kick_destager(map->env);
	if (round->flush_log)
		dcd_gather_committed(&committer->gather, now_ns, now_ns - round->start_ns,
				     committer->nr_waiters);

	list_for_each_entry_safe(waiter, next, &committer->waiters, list) {
		if (waiter->in_round || satisfied(committer, waiter)) {
			list_move_tail(&waiter->list, &answered);
			nr++;
		}
	}
	committer->nr_waiters -= nr;
	durable_end_seq = map->durable_end_seq;
	dcd_map_made_room(map);
	mutex_unlock(&map->lock);

	list_for_each_entry_safe(waiter, next, &answered, list) {
		if (waiter->foreground)
			dcd_usage_end(&map->env->log_usage);
		waiter->done(waiter, waiter->end_seq <= durable_end_seq ? 0 : -EIO);
	}
	return nr;
}

static void run_round(struct dcd_committer *committer, struct round *round)
{
	struct dcd_env *env = committer->map->env;
	bool in_doubt;
	u32 nr_waiters, us;
	int data_err, err;

	/* Flush earlier bypass writes. Each waiter gets that result from dcd_disk_end_flush(). */
	data_err = round->flush_data ? dcd_disk_flush(env->data) : 0;
	if (round->flush_log)
		dcd_arm_begin_commit(env->arm, round->by_rotation &&
				     dcd_store_is_learning(committer->map->store));
	in_doubt = dcd_state_failed(committer->pool->state) || write_and_flush(committer, round);
	dcd_arm_end_commit(env->arm);
	err = in_doubt ? dcd_repair(committer->pool, &committer->waiters) : 0;
	nr_waiters = end_round(committer, round, err);

	if (nr_waiters && (round->flush_log || round->flush_data)) {
		us = div_u64(ktime_get_ns() - round->start_ns, NSEC_PER_USEC);
		if (!err && !data_err)
			dcd_count_commit(env, us);
		trace_dcd_commit(env->devt, round->nr_records, nr_waiters, us, err ?: data_err);
	}
	if (round->by_rotation && !in_doubt)
		dcd_writing_observe(&round->writing);
}

/*
 * Delays the commit briefly, so that callers released by the last commit can join this one. Drops
 * the lock while it waits.
 */
static void gather_waiters(struct dcd_committer *committer)
{
	struct dcd_map *map = committer->map;
	u32 before = committer->nr_waiters;
	u32 wait_ns = dcd_gather_wait_ns(&committer->gather, ktime_get_ns(), before);

	lockdep_assert_held(&map->lock);
	if (!before || !wait_ns || committer->pool->nr_unplaced > MAX_GATHERED_BUFFERS)
		return;
	committer->awaited = committer->gather.expected;
	mutex_unlock(&map->lock);
	wait_event_hrtimeout(committer->gather_wait, !READ_ONCE(committer->awaited),
			     ns_to_ktime(wait_ns));
	mutex_lock(&map->lock);
	committer->awaited = 0;
	dcd_gather_waited(&committer->gather, before, committer->nr_waiters);
}

/* Whoever closes a buffer or adds a waiter queues this work item again. */
static void commit_work(struct work_struct *work)
{
	struct dcd_committer *committer = container_of(work, struct dcd_committer, work);
	struct round round;
	bool needed;

	/* Wait before the round begins, so that whatever arrives meanwhile shares it. */
	if (READ_ONCE(committer->nr_waiters))
		dcd_arm_wait_for_turn(committer->map->env->arm);
	mutex_lock(&committer->map->lock);
	gather_waiters(committer);
	needed = begin_round(committer, &round);
	mutex_unlock(&committer->map->lock);
	if (needed)
		run_round(committer, &round);
}

static void retry_work(struct work_struct *work)
{
	struct dcd_committer *committer = container_of(work, struct dcd_committer, retry_work.work);

	queue_work(committer->pool->wq, &committer->work);
}

void dcd_commit_init(struct dcd_committer *committer, struct dcd_pool *pool)
{
	committer->map = pool->map;
	committer->pool = pool;
	INIT_LIST_HEAD(&committer->waiters);
	init_waitqueue_head(&committer->gather_wait);
	INIT_WORK(&committer->work, commit_work);
	INIT_DELAYED_WORK(&committer->retry_work, retry_work);
}

void dcd_commit_quiesce(struct dcd_committer *committer)
{
	struct dcd_pool *pool = committer->pool;

	mutex_lock(&committer->map->lock);
	pool->state->suspended = true;
	mutex_unlock(&committer->map->lock);
	cancel_delayed_work_sync(&pool->age_work);
	cancel_delayed_work_sync(&pool->trim_work);
	cancel_delayed_work_sync(&committer->retry_work);
	flush_work(&committer->work);
	flush_work(&pool->index->work);
}

/*
 * A flush must cover only writes that have completed. A FUA write completes only once it is
 * durable, so the last records need not be waited for if they hold nothing else.
 */
static u64 end_of_scope(struct dcd_committer *committer, enum dcd_commit_scope scope)
{
	struct dcd_pool *pool = committer->pool;

	if (scope == DCD_COMMIT_REVOKES)
		return pool->revoke_end_seq;
	if (scope == DCD_COMMIT_FLUSH && !dcd_state_failed(pool->state))
		return max(pool->unforced_end_seq, pool->revoke_end_seq);
	return committer->map->next_seq;
}

bool dcd_commit_request(struct dcd_committer *committer, struct dcd_waiter *waiter,
			enum dcd_commit_scope scope)
{
	struct dcd_map *map = committer->map;

	guard(mutex)(&map->lock);
	waiter->end_seq = end_of_scope(committer, scope);
	waiter->in_round = false;
	if (satisfied(committer, waiter))
		return false;
	if (waiter->foreground)
		dcd_usage_begin(&map->env->log_usage);
	list_add_tail(&waiter->list, &committer->waiters);
	committer->nr_waiters++;
	if (!committer->awaited) {
		queue_work(committer->pool->wq, &committer->work);
	} else if (committer->nr_waiters >= committer->awaited) {
		WRITE_ONCE(committer->awaited, 0);
		wake_up(&committer->gather_wait);
	}
	return true;
}
