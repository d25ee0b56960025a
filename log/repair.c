// SPDX-License-Identifier: GPL-2.0
/*
 * After an error of the cache, any record that was not durable yet may be gone. All of them are
 * still in their buffers, so they are written again here, one at a time and with FUA.
 *
 * A record first goes to its old place, with the same bytes. If that keeps failing although the
 * superblock can be written, the place is bad. The remaining records then move past it under a
 * new generation, which makes replay ignore whatever reached their old places.
 */
#include "log/internal.h"

/* Each move skips twice as many segments as the one before. */
#define MAX_MOVES	7U
/* How often a record is written if other requests keep failing meanwhile. */
#define WRITE_TRIES	4U

/* Only the commit worker changes this list, so it needs no lock to read it. */
static struct dcd_buffer *first_unflushed(struct dcd_log *log)
{
	return list_first_entry_or_null(&log->unflushed_buffers, struct dcd_buffer, list);
}

static void place_all(struct dcd_log *log)
{
	while (!list_empty(&log->closed_buffers))
		dcd_place_next(log, false);
}

static int write_durably(struct dcd_log *log, struct dcd_buffer *buffer)
{
	unsigned int tries;

	for (tries = 0; tries < WRITE_TRIES; tries++) {
		u32 errors = dcd_disk_errors(log->env->cache);
		struct dcd_batch batch;
		int err;

		dcd_batch_init(&batch);
		dcd_submit_record(log, buffer, REQ_FUA, &batch);
		dcd_batch_wait(&batch);
		err = dcd_io_finish(&buffer->io);
		if (err || dcd_disk_errors(log->env->cache) == errors)
			return err;
	}
	return -EIO;
}

static int write_all(struct dcd_log *log)
{
	struct dcd_buffer *buffer;

	while ((buffer = first_unflushed(log))) {
		int err = write_durably(log, buffer);

		if (err)
			return err;
		mutex_lock(&log->lock);
		dcd_buffer_release_first(log);
		mutex_unlock(&log->lock);
	}
	return 0;
}

/* The segments that the unflushed records take if they are appended from an empty one on. */
static u32 needed_segments(struct dcd_log *log)
{
	u32 segments = 0, used_blocks = DCD_SEGMENT_BLOCKS;
	struct dcd_buffer *buffer;

	list_for_each_entry(buffer, &log->unflushed_buffers, list) {
		used_blocks += dcd_record_blocks(buffer->record);
		if (used_blocks > DCD_SEGMENT_BLOCKS) {
			used_blocks = dcd_record_blocks(buffer->record);
			segments++;
		}
	}
	return segments;
}

/* Returns where the records can start, about @distance past the bad place, or 0 without room. */
static u64 find_new_head(struct dcd_log *log, u32 distance)
{
	u64 bad = le64_to_cpu(first_unflushed(log)->record->segment);
	struct dcd_ring *ring = &log->ring;
	u64 head = ring->head, end = ring->tail + ring->nr_segments;
	u32 needed, reserve = dcd_log_reserved_segments(log, DCD_FOR_WRITES);

	/* The records of a generation must lie past all that it takes over. */
	while (head > bad + 1 && !dcd_ring_segment(ring, head - 1)->durable_blocks)
		head--;
	/* A pinned slot also closes the segment before it. */
	needed = needed_segments(log) + 2 * dcd_ring_count_pinned(ring, head);
	if (head + needed > end)
		return 0;
	if (head + needed + reserve < end)
		head = clamp(bad + distance, head, end - needed - reserve);
	return dcd_ring_prepare(ring, head + needed, GFP_NOWAIT) ? 0 : head;
}

/* Renumbers the unflushed records from @seq on, and places them from segment @head on. */
static void restart_at(struct dcd_log *log, u64 seq, u64 head)
{
	u64 old_seq = log->durable_end_seq, shift = seq - old_seq;
	struct dcd_buffer *buffer;
	struct dcd_waiter *waiter;

	dcd_ring_take_back(&log->ring, old_seq);
	log->ring.head = head;
	log->ring.open = head;

	list_for_each_entry(buffer, &log->unflushed_buffers, list)
		le64_add_cpu(&buffer->record->seq, shift);
	list_for_each_entry(waiter, &log->waiters, list)
		if (waiter->end_seq > old_seq)
			waiter->end_seq += shift;
	if (log->revoke_end_seq > old_seq)
		log->revoke_end_seq += shift;
	log->next_seq += shift;
	log->durable_end_seq = seq;

	list_splice_init(&log->unflushed_buffers, &log->closed_buffers);
	log->nr_unplaced = log->nr_unflushed;
	log->nr_unflushed = 0;
	place_all(log);
}

/* No buffer can be opened meanwhile, so the room that is found stays free. */
static int move_records(struct dcd_log *log, u32 distance)
{
	u64 head, seq;

	mutex_lock(&log->lock);
	head = find_new_head(log, distance);
	mutex_unlock(&log->lock);
	if (!head)
		return -ENOSPC;

	/* First, or a checkpoint could write the new numbers with the old generation. */
	seq = dcd_metadata_new_generation(log->metadata, log->durable_end_seq);
	mutex_lock(&log->lock);
	restart_at(log, seq, head);
	mutex_unlock(&log->lock);
	return 0;
}

/* Shows that the cache works, and tells replay to look beyond the segments that were skipped. */
static int write_superblock(struct dcd_log *log)
{
	dcd_metadata_extend(log->metadata, log->ring.head);
	return dcd_metadata_open(log->metadata);
}

static int write_around_errors(struct dcd_log *log)
{
	unsigned int moves;
	int err = dcd_metadata_open(log->metadata);

	if (err || !write_all(log))
		return err;
	for (moves = 0; !(err = write_superblock(log)) && (err = write_all(log)); moves++)
		if (moves == MAX_MOVES || move_records(log, 1 << moves))
			break;
	return err;
}

int dcd_repair(struct dcd_log *log)
{
	int err;

	mutex_lock(&log->lock);
	log->repairing = true;
	dcd_buffer_close(log);
	place_all(log);
	mutex_unlock(&log->lock);

	err = write_around_errors(log);

	mutex_lock(&log->lock);
	log->repairing = false;
	mutex_unlock(&log->lock);
	return err;
}
