// SPDX-License-Identifier: GPL-2.0
/*
 * Writes closed buffers to the log, and makes them durable for those who wait.
 *
 * One work item does it all, in rounds. A round takes every buffer and every
 * waiter that has gathered, so whatever arrives during a commit shares the
 * next one, and a record is written only after all those before it.
 */
#include "dm-dcd-segment.h"
#include "dm-dcd-trace.h"

struct round {
	struct list_head buffers;
	u32 nr_records;
	u64 end_seq;
	bool flush_data;
	bool flush_log;
	bool lone;		/* one record, and nothing else to make durable */
};

/* The segment in which the head will come upon room for @blocks first. */
static u64 choose_segment(struct dcd_log *log, u32 blocks)
{
	struct dcd_ring *ring = &log->ring;
	struct dcd_window window = {
		.open = ring->open,
		.head = ring->head,
		.limit = min(ring->prepared,
			     ring->tail + ring->nr_segments - DCD_RESERVED_SEGMENTS),
		.nr_segments = ring->nr_segments,
	};
	u64 number;

	/* Skipping ahead must leave the other buffers their segments. */
	window.limit = max(window.limit, ring->head + log->nr_unplaced) - (log->nr_unplaced - 1);
	for (number = ring->open; number < ring->head; number++)
		window.used_blocks[number % DCD_PLACEMENT_MARKS] =
			dcd_ring_segment(ring, number)->used_blocks;

	number = dcd_placement_choose(&log->placement, ktime_get_ns(), &window, blocks);
	ring->open = window.open;
	return number;
}

static u64 append_segment(struct dcd_ring *ring, u32 blocks)
{
	if (ring->open < ring->head &&
	    dcd_ring_segment(ring, ring->head - 1)->used_blocks + blocks <= DCD_SEGMENT_BLOCKS)
		return ring->head - 1;
	return ring->head;
}

static void place(struct dcd_log *log, struct dcd_record *record, bool by_rotation)
{
	struct dcd_ring *ring = &log->ring;
	u32 blocks = dcd_record_blocks(record);
	u64 number = by_rotation ? choose_segment(log, blocks) : append_segment(ring, blocks);

	lockdep_assert_held(&log->lock);
	record->segment = cpu_to_le64(number);
	record->block = cpu_to_le16(dcd_ring_segment(ring, number)->used_blocks);
	record->generation = log->super->generation;
	record->prior_end_seq = log->super->prior_end_seq;
	record->durable_end_seq = cpu_to_le64(log->durable_end_seq);
	dcd_ring_add(ring, record);
	if (ring->head - ring->open > DCD_WINDOW_SEGMENTS)
		ring->open = ring->head - DCD_WINDOW_SEGMENTS;
	log->placed_end_seq = le64_to_cpu(record->seq) + 1;
	log->nr_unplaced--;
}

static void submit(struct dcd_log *log, struct dcd_buffer *buffer, blk_opf_t flags,
		   struct dcd_batch *batch)
{
	struct dcd_record *record = buffer->record;
	u32 bytes = dcd_record_blocks(record) * DCD_BLOCK_BYTES;
	u32 data_end = DCD_BLOCK_BYTES + to_bytes(le16_to_cpu(record->data_sectors));
	u32 header_end = dcd_record_header_bytes(record);
	u32 addr = dcd_record_addr(record, log->ring.nr_segments);

	memset((void *)record + header_end, 0, DCD_BLOCK_BYTES - header_end);
	memset((void *)record + data_end, 0, bytes - data_end);
	dcd_record_seal(record, le64_to_cpu(log->super->nonce));

	dcd_io_init(&buffer->io, &log->env->cache, REQ_OP_WRITE | REQ_SYNC | flags,
		    DCD_LOG_START_SECTOR + addr);
	dcd_io_add(&buffer->io, record, bytes);
	dcd_batch_submit(batch, &buffer->io);
}

/* Returns when the last write completed in @done_ns. */
static int write_records(struct dcd_log *log, struct round *round, bool by_rotation, u64 *done_ns)
{
	struct dcd_buffer *buffer;
	struct dcd_batch batch;
	struct blk_plug plug;
	int err = 0;

	mutex_lock(&log->lock);
	list_for_each_entry(buffer, &round->buffers, list)
		place(log, buffer->record, by_rotation);
	mutex_unlock(&log->lock);

	dcd_batch_init(&batch);
	blk_start_plug(&plug);
	/* FUA: the waiters are told that a power cut cannot take this record. */
	list_for_each_entry(buffer, &round->buffers, list)
		submit(log, buffer, round->lone ? REQ_FUA : 0, &batch);
	blk_finish_plug(&plug);
	dcd_batch_wait(&batch);
	*done_ns = batch.done_ns;

	list_for_each_entry(buffer, &round->buffers, list)
		err = dcd_io_finish(log->env, &log->env->cache, &buffer->io) ?: err;
	dcd_count(log->env, records, round->nr_records);
	dcd_count(log->env, cache_flushes, round->lone);
	return err;
}

static bool begin_round(struct dcd_log *log, struct round *round)
{
	struct dcd_buffer *buffer;

	lockdep_assert_held(&log->lock);
	*round = (struct round) { .end_seq = log->written_end_seq };
	INIT_LIST_HEAD(&round->buffers);
	if (dcd_failed(log->env))
		return !list_empty(&log->waiters);

	round->flush_log = log->wanted_end_seq > log->durable_end_seq;
	round->flush_data = log->wanted_data_written > atomic64_read(&log->env->data_flushed);
	if (round->flush_log)
		dcd_log_close_buffer(log);

	list_splice_init(&log->closed_buffers, &round->buffers);
	list_for_each_entry(buffer, &round->buffers, list) {
		round->nr_records++;
		round->end_seq = le64_to_cpu(buffer->record->seq) + 1;
		if (buffer->forgets &&
		    atomic64_read(&log->env->data_written) > atomic64_read(&log->env->data_flushed))
			round->flush_data = true;
	}
	round->lone = round->flush_log && round->nr_records == 1 &&
		      log->durable_end_seq == log->written_end_seq;
	return round->nr_records || !list_empty(&log->waiters);
}

static bool satisfied(struct dcd_log *log, const struct dcd_waiter *waiter)
{
	return waiter->end_seq <= log->durable_end_seq &&
	       waiter->data_written <= atomic64_read(&log->env->data_flushed);
}

/* Returns the number of waiters that were answered. */
static u32 end_round(struct dcd_log *log, struct round *round, u64 start_ns, int err)
{
	u64 now_ns = ktime_get_ns();
	struct dcd_buffer *buffer, *next_buffer;
	struct dcd_waiter *waiter, *next;
	LIST_HEAD(answered);
	u32 nr = 0;

	mutex_lock(&log->lock);
	if (err) {
		/* The buffers stay as they are, for reads and for the rescue. */
		list_splice(&round->buffers, &log->closed_buffers);
		dcd_kick_destager(log->env);
	} else {
		list_for_each_entry_safe(buffer, next_buffer, &round->buffers, list)
			dcd_log_release_buffer(log, buffer);
		if (round->flush_log)
			log->durable_end_seq = round->end_seq;
		if (dcd_log_fill(log) >= READ_ONCE(log->kick_fill))
			dcd_kick_destager(log->env);
	}
	if (round->flush_log)
		dcd_gather_committed(&log->gather, now_ns, now_ns - start_ns, log->nr_waiters);
	list_for_each_entry_safe(waiter, next, &log->waiters, list) {
		if (err || satisfied(log, waiter)) {
			list_move_tail(&waiter->list, &answered);
			nr++;
		}
	}
	log->nr_waiters -= nr;
	if (round->nr_records)
		dcd_log_made_room(log);
	mutex_unlock(&log->lock);

	list_for_each_entry_safe(waiter, next, &answered, list)
		waiter->done(waiter, err);
	return nr;
}

static void run_round(struct dcd_log *log, struct round *round)
{
	struct dcd_env *env = log->env;
	bool by_rotation = round->lone && dcd_option(env, placement);
	u64 start_ns = ktime_get_ns(), done_ns = 0;
	u32 nr_waiters, us;
	int err = 0;

	/*
	 * For a flush that follows bypass writes. And before any forget entry:
	 * if that were durable alone, the sector would fall back to what the
	 * data disk held before the logged version.
	 */
	if (round->flush_data && dcd_flush_data(env))
		dcd_fail(env, "cannot flush the data disk");

	if (round->nr_records && !dcd_failed(env) && !dcd_superblock_watch(log->sb, true) &&
	    write_records(log, round, by_rotation, &done_ns))
		dcd_fail(env, "cannot write the log");

	/* The waiters are told that a power cut cannot take any record so far. */
	if (round->flush_log && !round->lone && !dcd_failed(env) && dcd_flush_cache(env))
		dcd_fail(env, "cannot flush the log");

	if (dcd_failed(env))
		err = -EIO;
	nr_waiters = end_round(log, round, start_ns, err);

	if (nr_waiters && (round->flush_log || round->flush_data)) {
		us = div_u64(ktime_get_ns() - start_ns, NSEC_PER_USEC);
		dcd_count(env, commits, !err);
		dcd_count(env, commit_us, us);
		trace_dcd_commit(env->devt, round->nr_records, nr_waiters, us, err);
	}
	if (by_rotation && !err && dcd_placement_observe(&log->placement, done_ns))
		dcd_count(env, placement_misses, 1);
}

/* Under the lock, which it drops while it waits. */
static void gather_waiters(struct dcd_log *log)
{
	u32 before = log->nr_waiters;
	u32 wait_ns = dcd_gather_wait_ns(&log->gather, ktime_get_ns(), before);

	lockdep_assert_held(&log->lock);
	if (!before || !wait_ns || !list_empty(&log->closed_buffers))
		return;
	log->awaited = log->gather.expected;
	mutex_unlock(&log->lock);
	wait_event_hrtimeout(log->gather_wait, !READ_ONCE(log->awaited), ns_to_ktime(wait_ns));
	mutex_lock(&log->lock);
	log->awaited = 0;
	dcd_gather_waited(&log->gather, before, log->nr_waiters);
}

/* Whoever adds a buffer or a waiter queues this again. */
static void write_work(struct work_struct *work)
{
	struct dcd_log *log = container_of(work, struct dcd_log, write_work);
	struct round round;
	bool needed;

	mutex_lock(&log->lock);
	gather_waiters(log);
	needed = begin_round(log, &round);
	mutex_unlock(&log->lock);
	if (needed)
		run_round(log, &round);
}

static unsigned long age_left_jiffies(struct dcd_log *log)
{
	/* Timers round up, by as much as an eighth and a tick. */
	long left = (long)msecs_to_jiffies(dcd_option(log->env, buffer_age_ms)) * 7 / 8 - 1;

	return max_t(long, left - (jiffies - log->open_buffer->opened_jiffies), 0);
}

/* Commits leave the timer alone, so it may be set for an earlier buffer. */
void dcd_commit_age_buffer(struct dcd_log *log)
{
	lockdep_assert_held(&log->lock);
	queue_delayed_work(log->wq, &log->age_work, age_left_jiffies(log));
}

static void age_work(struct work_struct *work)
{
	struct dcd_log *log = container_of(work, struct dcd_log, age_work.work);

	mutex_lock(&log->lock);
	if (log->open_buffer && age_left_jiffies(log)) {
		dcd_commit_age_buffer(log);
	} else if (log->open_buffer) {
		dcd_log_close_buffer(log);
		queue_work(log->wq, &log->write_work);
	}
	mutex_unlock(&log->lock);
}

void dcd_commit_init(struct dcd_log *log)
{
	INIT_LIST_HEAD(&log->waiters);
	init_waitqueue_head(&log->gather_wait);
	INIT_WORK(&log->write_work, write_work);
	INIT_DELAYED_WORK(&log->age_work, age_work);
	dcd_placement_init(&log->placement);
}

/*
 * Under the lock. Returns false if what @waiter needs is durable already.
 * Otherwise its function is called when it is, or cannot be.
 */
bool dcd_commit_request(struct dcd_log *log, struct dcd_waiter *waiter)
{
	lockdep_assert_held(&log->lock);
	if (satisfied(log, waiter) && !dcd_failed(log->env))
		return false;

	log->wanted_end_seq = max(log->wanted_end_seq, waiter->end_seq);
	log->wanted_data_written = max(log->wanted_data_written, waiter->data_written);
	list_add_tail(&waiter->list, &log->waiters);
	log->nr_waiters++;
	if (!log->awaited) {
		queue_work(log->wq, &log->write_work);
	} else if (log->nr_waiters >= log->awaited) {
		WRITE_ONCE(log->awaited, 0);
		wake_up(&log->gather_wait);
	}
	return true;
}

struct sync_waiter {
	struct dcd_waiter waiter;
	struct completion done;
	int err;
};

static void sync_done(struct dcd_waiter *waiter, int err)
{
	struct sync_waiter *sync = container_of(waiter, struct sync_waiter, waiter);

	sync->err = err;
	complete(&sync->done);
}

/* Makes every write so far durable, logged or not. */
int dcd_commit_sync(struct dcd_log *log)
{
	struct sync_waiter sync = { .waiter.done = sync_done };
	bool waiting;

	init_completion(&sync.done);
	mutex_lock(&log->lock);
	sync.waiter.end_seq = log->next_seq;
	sync.waiter.data_written = atomic64_read(&log->env->data_written);
	waiting = dcd_commit_request(log, &sync.waiter);
	mutex_unlock(&log->lock);
	if (waiting)
		wait_for_completion_io(&sync.done);
	return sync.err;
}

/* Waits for the round in progress. */
void dcd_commit_quiesce(struct dcd_log *log)
{
	cancel_delayed_work_sync(&log->age_work);
	flush_work(&log->write_work);
}
