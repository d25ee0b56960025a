// SPDX-License-Identifier: GPL-2.0
/*
 * Decides where a write goes, and takes it there.
 *
 * A small write is copied to the log and completed at once, or waits in line
 * for the throttle or for room. Anything else bypasses the log. A bypass is a
 * plain remap unless it covers sectors that replay would bring back, or that
 * the fingerprint watches. Then it is guarded, in a work item of its own:
 *
 *   1. keep new destage writes off the range, and wait for those in flight,
 *      or old data could land last;
 *   2. write to the data disk;
 *   3. log a forget entry, which the log's writer holds back until the data
 *      disk has been flushed;
 *   4. complete; with FUA, only when that entry is durable.
 */
#include "dm-dcd-trace.h"
#include "dm-dcd-write.h"

/* How late the throttle may wake without losing throughput, and how long it may hold a write. */
#define THROTTLE_SLACK_NS	(2 * TICK_NSEC)
#define THROTTLE_MAX_NS		(NSEC_PER_SEC / 4)

struct guard {
	struct list_head list;
	u64 sector;
	u32 sectors;
	bool landed;
};

static void finish(struct bio *bio, int err)
{
	bio->bi_status = errno_to_blk_status(err);
	bio_endio(bio);
}

static void committed(struct dcd_waiter *waiter, int err)
{
	struct dcd_write *write = container_of(waiter, struct dcd_write, waiter);

	dcd_disk_end(&write->writer->env->cache);
	finish(write->bio, err);
}

/* Returns false if there is nothing to wait for. */
static bool request_commit(struct dcd_write *write, s64 data_written)
{
	struct dcd_log *log = write->writer->log;

	write->waiter = (struct dcd_waiter) {
		.end_seq = log->next_seq,
		.data_written = data_written,
		.done = committed,
	};
	if (!dcd_commit_request(log, &write->waiter))
		return false;
	/* It cannot be answered before the lock is dropped. */
	dcd_disk_begin(&log->env->cache);
	return true;
}

enum dcd_route dcd_flush_map(struct dcd_writer *writer, struct dcd_write *write, struct bio *bio)
{
	unsigned int i;
	bool waiting;

	write->writer = writer;
	write->bio = bio;
	dcd_count(writer->env, flushes, 1);

	mutex_lock(&writer->log->lock);
	for (i = 0; i < DCD_NR_STREAMS; i++)
		writer->streams[i].sectors = 0;
	waiting = request_commit(write, atomic64_read(&writer->env->data_written));
	mutex_unlock(&writer->log->lock);

	if (!waiting)
		bio_endio(bio);
	return DCD_ROUTE_COMMIT;
}

static void count_bypass(struct dcd_env *env, struct bio *bio)
{
	if (bio_op(bio) == REQ_OP_DISCARD) {
		dcd_count(env, discards, 1);
		return;
	}
	dcd_count(env, bypassed_writes, 1);
	dcd_count(env, bypassed_sectors, bio_sectors(bio));
}

/* Before the write is acknowledged, so that any later flush finds it. From any context. */
void dcd_bypass_ended(struct dcd_writer *writer, struct bio *bio)
{
	if (!bio->bi_status && !(bio->bi_opf & REQ_FUA))
		atomic64_inc(&writer->env->data_written);
	/* On a disk without FUA, what failed may be the flush that stands in for it. */
	else if (bio->bi_status && bio->bi_opf & REQ_FUA)
		dcd_data_flush_failed(writer->env);
}

/* Returns false if the range holds nothing logged, and needs no guard. */
static bool raise_guard(struct dcd_writer *writer, struct guard *guard)
{
	struct dcd_log *log = writer->log;
	unsigned int claims;
	bool logged, claimed;

	mutex_lock(&log->lock);
	logged = dcd_lookup_overlaps(&log->lookup, guard->sector, guard->sectors);
	if (logged)
		list_add(&guard->list, &writer->guards);
	claimed = guard->sector < writer->claim_end &&
		  guard->sector + guard->sectors > writer->claim_start;
	claims = writer->claims_ended;
	mutex_unlock(&log->lock);

	if (logged && claimed)
		wait_event_idle(log->room_wait, READ_ONCE(writer->claims_ended) != claims);
	return logged;
}

static int write_clone(struct dcd_writer *writer, struct bio *bio)
{
	struct dcd_env *env = writer->env;
	struct bio *clone = dcd_clone(bio, &env->data, &writer->clones);
	int err;

	dcd_disk_begin(&env->data);
	err = submit_bio_wait(clone);
	dcd_disk_end(&env->data);
	dcd_note_status(env, &env->data, clone);
	dcd_bypass_ended(writer, clone);
	bio_put(clone);
	return err;
}

static int write_watched(struct dcd_writer *writer, struct bio *bio)
{
	int err = dcd_log_watch_if_dirty(writer->log);

	if (err)
		return err;
	dcd_watch_begin(writer->log->sb);
	dcd_watch_expect(writer->log->sb, bio->bi_iter.bi_sector, bio_sectors(bio), NULL);
	err = dcd_watch_announce(writer->log->sb) ?: write_clone(writer, bio);
	dcd_watch_end(writer->log->sb, true);
	return err;
}

/* If this fails, the logged data stays current, as it may after a failed write. */
static int forget(struct dcd_writer *writer, struct guard *guard)
{
	struct dcd_log *log = writer->log;

	for (;;) {
		bool stalled = READ_ONCE(writer->stalled);
		unsigned int events;
		int err;

		mutex_lock(&log->lock);
		guard->landed = true;
		/* This write may be the one that replaces what the tail is stuck on. */
		err = dcd_log_append_forget(log, guard->sector, guard->sectors, stalled);
		if (err == -EAGAIN && stalled && dcd_log_full(log) && !log->nr_unplaced)
			err = -EIO;
		events = log->room_events;
		mutex_unlock(&log->lock);

		if (err != -EAGAIN)
			return err;
		dcd_log_wait_room(log, events, MAX_SCHEDULE_TIMEOUT);
	}
}

static void guard_work(struct work_struct *work)
{
	struct dcd_write *write = container_of(work, struct dcd_write, guard_work);
	struct dcd_writer *writer = write->writer;
	struct dcd_log *log = writer->log;
	struct bio *bio = write->bio;
	struct guard guard = { .sector = bio->bi_iter.bi_sector, .sectors = bio_sectors(bio) };
	bool logged = raise_guard(writer, &guard), waiting = false;
	int err;

	if (dcd_watch_overlaps(guard.sector, guard.sectors))
		err = write_watched(writer, bio);
	else
		err = write_clone(writer, bio);
	if (!err && logged)
		err = forget(writer, &guard);

	mutex_lock(&log->lock);
	if (logged)
		list_del(&guard.list);
	/* Also for an earlier write's entry: without it, replay would cover this one. */
	if (!err && bio->bi_opf & REQ_FUA && log->forget_end_seq > log->durable_end_seq)
		waiting = request_commit(write, 0);
	mutex_unlock(&log->lock);

	if (!waiting)
		finish(bio, err);
}

static void start_guarded(struct dcd_write *write)
{
	count_bypass(write->writer->env, write->bio);
	INIT_WORK(&write->guard_work, guard_work);
	queue_work(write->writer->guard_wq, &write->guard_work);
}

/*
 * May the destager write the @live sectors of @piece now? Those that a bypass
 * has replaced are taken out: its forget entry may be waiting for the room
 * that this very pass will make.
 */
bool dcd_writer_allows(struct dcd_writer *writer, const struct dcd_piece *piece, u8 *live)
{
	struct guard *guard;
	u32 i;

	lockdep_assert_held(&writer->log->lock);
	list_for_each_entry(guard, &writer->guards, list) {
		for (i = 0; i < piece->sectors; i++) {
			if (piece->sector + i - guard->sector >= guard->sectors ||
			    !(*live & BIT(i)))
				continue;
			if (!guard->landed)
				return false;
			*live &= ~BIT(i);
		}
	}
	return true;
}

void dcd_writer_claim(struct dcd_writer *writer, u64 sector, u32 sectors)
{
	lockdep_assert_held(&writer->log->lock);
	writer->claim_start = writer->claim_end ? min(writer->claim_start, sector) : sector;
	writer->claim_end = max(writer->claim_end, sector + sectors);
}

void dcd_writer_unclaim(struct dcd_writer *writer)
{
	lockdep_assert_held(&writer->log->lock);
	writer->claim_end = 0;
	WRITE_ONCE(writer->claims_ended, writer->claims_ended + 1);
	if (!list_empty(&writer->guards))
		wake_up_all(&writer->log->room_wait);
}

u32 dcd_writer_pace_ns(struct dcd_writer *writer)
{
	u32 backlog_ms = READ_ONCE(writer->backlog_ms);

	if (!backlog_ms || READ_ONCE(writer->suspending) || !dcd_option(writer->env, throttle))
		return 0;
	return dcd_policy_pace_ns(dcd_log_fill(writer->log), dcd_log_free_sectors(writer->log),
				  backlog_ms, READ_ONCE(writer->overloaded));
}

/* Returns 0 if @bio may be logged now, and else how long it must wait. */
static long throttle_jiffies(struct dcd_writer *writer, struct bio *bio)
{
	u64 pace_ns = dcd_writer_pace_ns(writer), now_ns;

	if (!pace_ns)
		return 0;
	now_ns = ktime_get_ns();
	if (writer->admit_ns > now_ns)
		return nsecs_to_jiffies(writer->admit_ns - now_ns) + 1;
	writer->admit_ns = max_t(u64, writer->admit_ns, now_ns - THROTTLE_SLACK_NS) +
			   min_t(u64, pace_ns * bio_sectors(bio), THROTTLE_MAX_NS);
	return 0;
}

/* Logs as much of the write as may be. After -EAGAIN, wait up to @timeout and call again. */
static int try_logging(struct dcd_write *write, long *timeout)
{
	struct dcd_log *log = write->writer->log;
	struct bvec_iter *iter = &write->logging.iter;
	u64 before = log->lookup.live_sectors + to_sector(iter->bi_size), overwritten;
	int err;

	lockdep_assert_held(&log->lock);
	if (!write->logging.admitted) {
		*timeout = throttle_jiffies(write->writer, write->bio);
		if (*timeout)
			return -EAGAIN;
		write->logging.admitted = true;
	}

	*timeout = MAX_SCHEDULE_TIMEOUT;
	err = dcd_log_append_bio(log, write->bio, iter);
	overwritten = before - log->lookup.live_sectors - to_sector(iter->bi_size);
	if (overwritten) {
		dcd_count(log->env, overwritten_writes, !write->logging.overwrote);
		dcd_count(log->env, overwritten_sectors, overwritten);
		write->logging.overwrote = true;
	}
	dcd_disk_touch(&log->env->cache);
	return err;
}

/* The write is all in the log. Returns whether a commit will complete it. */
static bool end_logging(struct dcd_write *write)
{
	struct dcd_env *env = write->writer->env;

	dcd_count(env, logged_writes, 1);
	dcd_count(env, logged_sectors, bio_sectors(write->bio));
	return write->bio->bi_opf & REQ_FUA && request_commit(write, 0);
}

/* A drain takes no more writes, and a stalled log leaves the verdict to the data disk. */
static bool must_divert(struct dcd_writer *writer)
{
	return writer->env->mode != DCD_WRITEBACK ||
	       (READ_ONCE(writer->stalled) && dcd_log_full(writer->log));
}

/* Serves the waiting writes in order. Returns false when there is none. */
static bool serve_waiting(struct dcd_writer *writer)
{
	struct dcd_log *log = writer->log;
	struct dcd_write *write;
	unsigned int events;
	long timeout;
	bool divert, committing;
	int err = 0;

	mutex_lock(&log->lock);
	write = list_first_entry_or_null(&writer->waiting, struct dcd_write, logging.list);
	if (!write) {
		mutex_unlock(&log->lock);
		return false;
	}

	divert = must_divert(writer) && !dcd_failed(writer->env);
	if (!divert)
		err = try_logging(write, &timeout);
	if (err == -EAGAIN) {
		events = log->room_events;
		mutex_unlock(&log->lock);
		dcd_log_wait_room(log, events, timeout);
		return true;
	}

	list_del(&write->logging.list);
	trace_dcd_throttle(writer->env->devt, write->bio->bi_iter.bi_sector,
			   div_u64(ktime_get_ns() - write->logging.since_ns, NSEC_PER_USEC));
	committing = !divert && !err && end_logging(write);
	mutex_unlock(&log->lock);

	if (divert)
		start_guarded(write);
	else if (!committing)
		finish(write->bio, err);
	return true;
}

static void wait_work(struct work_struct *work)
{
	while (serve_waiting(container_of(work, struct dcd_writer, wait_work)))
		cond_resched();
}

/* Returns how far the stream that @bio continues had run since the last flush. */
static u32 follow_stream(struct dcd_writer *writer, struct bio *bio)
{
	unsigned int i;
	u32 before;

	for (i = 0; i < DCD_NR_STREAMS && writer->streams[i].end != bio->bi_iter.bi_sector; i++)
		;
	if (i == DCD_NR_STREAMS) {
		i = writer->next_stream++ % DCD_NR_STREAMS;
		writer->streams[i].sectors = 0;
	}
	before = bio->bi_opf & REQ_FUA ? 0 : writer->streams[i].sectors;
	writer->streams[i].end = bio_end_sector(bio);
	writer->streams[i].sectors = min(before + bio_sectors(bio), U32_MAX / 2);
	return before;
}

static bool belongs_in_log(struct dcd_writer *writer, struct bio *bio)
{
	u32 sequential_kb = dcd_option(writer->env, sequential_kb), stream_sectors;

	lockdep_assert_held(&writer->log->lock);
	if (bio_op(bio) != REQ_OP_WRITE || writer->env->mode != DCD_WRITEBACK)
		return false;
	stream_sectors = follow_stream(writer, bio);
	return bio->bi_iter.bi_size < dcd_option(writer->env, bypass_kb) * SZ_1K &&
	       (sequential_kb == DCD_OFF || stream_sectors / 2 < sequential_kb);
}

static bool needs_guard(struct dcd_log *log, struct bio *bio)
{
	return dcd_watch_overlaps(bio->bi_iter.bi_sector, bio_sectors(bio)) ||
	       (bio->bi_opf & REQ_FUA && log->forget_end_seq > log->durable_end_seq) ||
	       dcd_lookup_overlaps(&log->lookup, bio->bi_iter.bi_sector, bio_sectors(bio));
}

/* @bio is a write, a discard or a write of zeroes, of DCD_MAX_FORGET_SECTORS at most. */
enum dcd_route dcd_write_map(struct dcd_writer *writer, struct dcd_write *write, struct bio *bio)
{
	struct dcd_log *log = writer->log;
	int err = -EAGAIN;
	long timeout;

	*write = (struct dcd_write) { .writer = writer, .bio = bio, .logging.iter = bio->bi_iter };

	mutex_lock(&log->lock);
	if (!belongs_in_log(writer, bio)) {
		bool guarded = needs_guard(log, bio);

		mutex_unlock(&log->lock);
		if (guarded) {
			start_guarded(write);
			return DCD_ROUTE_GUARDED;
		}
		count_bypass(writer->env, bio);
		return DCD_ROUTE_BYPASS;
	}

	if (list_empty(&writer->waiting))
		err = try_logging(write, &timeout);
	if (err != -EAGAIN) {
		bool committing = !err && end_logging(write);

		mutex_unlock(&log->lock);
		if (!committing)
			finish(bio, err);
		return err ? DCD_ROUTE_ERROR : DCD_ROUTE_LOG;
	}

	write->logging.since_ns = ktime_get_ns();
	list_add_tail(&write->logging.list, &writer->waiting);
	mutex_unlock(&log->lock);
	dcd_count(writer->env, throttled_writes, 1);
	queue_work(writer->wait_wq, &writer->wait_work);
	return DCD_ROUTE_WAIT;
}

int dcd_writer_init(struct dcd_writer *writer, struct dcd_log *log)
{
	const char *name = log->env->name;

	writer->env = log->env;
	writer->log = log;
	INIT_LIST_HEAD(&writer->waiting);
	INIT_LIST_HEAD(&writer->guards);
	INIT_WORK(&writer->wait_work, wait_work);

	/* Two queues: under memory pressure each has one thread, and both kinds of item sleep. */
	writer->wait_wq = alloc_ordered_workqueue("dcd-wait/%s", WQ_MEM_RECLAIM, name);
	writer->guard_wq = alloc_workqueue("dcd-guard/%s", WQ_UNBOUND | WQ_MEM_RECLAIM, 32, name);
	if (!writer->wait_wq || !writer->guard_wq)
		return -ENOMEM;
	return bioset_init(&writer->clones, BIO_POOL_SIZE, 0, 0);
}

void dcd_writer_exit(struct dcd_writer *writer)
{
	if (writer->wait_wq)
		destroy_workqueue(writer->wait_wq);
	if (writer->guard_wq)
		destroy_workqueue(writer->guard_wq);
	bioset_exit(&writer->clones);
}
