// SPDX-License-Identifier: GPL-2.0
/*
 * Moves the tail of a running log. The head never passes the tail (at_limit() in buffer.c), so no
 * durable record is overwritten until the steps in this file have freed it. A record is needless
 * once each of its sectors is durable somewhere else:
 *
 * 1. A sector that was destaged is marked in the lookup table, but only once it is durable on the
 *    data disk: by a flush here, or because it was written with FUA or replaced by a durable bypass
 *    write (DCD_ITEM_DURABLE). The marks exist only in RAM, so a crash has it destaged again.
 * 2. The tail stops before the first record that may hold a sector which is live and unmarked.
 * 3. Any other sector has been replaced by a later entry of the log: a newer write, a revoke entry,
 *    a piece that was logged again, or a lost entry. So the log is committed.
 * 4. A checkpoint makes replay skip the records. It may do so even if writing it reports an error.
 * 5. Only then do their pieces leave the lookup table, which therefore always knows every sector
 *    that replay could bring back, and only then may new records overwrite them.
 */
#include "log/fetch.h"
#include "log/internal.h"

/* The data was intact when it was read, so a piece that counts as lost is one no longer. */
static void mark_piece(struct dcd_map *map, const struct dcd_piece *piece)
{
	struct dcd_loss *lost;
	u32 sectors;

	guard(mutex)(&map->lock);
	lost = dcd_loss_of(map, piece);
	if (lost)
		dcd_loss_erase(map, lost);
	sectors = dcd_lookup_set_destaged(map->lookup, piece);
	if (sectors)
		dcd_map_segment_at(map, piece->addr)->destaged_sectors += sectors;
}

/*
 * Step 1. The tail has stood still since these items were written, because only the destager moves
 * it. So none of their addresses can belong to another piece by now.
 */
int dcd_log_mark_destaged(struct dcd_log *log, const struct dcd_item *items, u32 nr_items,
			  u32 data_errors)
{
	bool unflushed = false;
	u32 i;

	for (i = 0; i < nr_items; i++)
		unflushed |= items[i].state == DCD_ITEM_UNFLUSHED;
	/* A data disk that has reported any error since the writes may have dropped them. */
	if (unflushed && dcd_disk_flush_since(log->env->data, data_errors)) {
		dcd_error(log->env, DCD_STAT_destage_errors,
			  "cannot flush destaged data; it stays in the log");
		return -EIO;
	}
	for (i = 0; i < nr_items; i++)
		if (items[i].state >= DCD_ITEM_UNFLUSHED)
			mark_piece(&log->map, &items[i].piece);
	return 0;
}

/* The records from @first_seq to before @end_seq, which fill so many segments. */
struct needless {
	u64 first_seq, end_seq;
	u32 segments;
};

/*
 * Step 2. The format lets records lie out of order by up to a window, so an older pending one may
 * be in any of those segments. dcd_ring_seek() finds the first segment with a record that stays.
 */
static struct needless find_needless(struct dcd_map *map)
{
	struct dcd_ring *ring = &map->ring;
	u64 number, end, seq = U64_MAX;
	struct needless records;

	guard(mutex)(&map->lock);
	records.first_seq = map->placed_end_seq;
	dcd_ring_seek(ring, map->tail_seq, &records.first_seq);
	records.end_seq = map->durable_end_seq;

	number = dcd_ring_first_pending(ring);
	for (end = min(number + DCD_WINDOW_SEGMENTS + 1, ring->head); number < end; number++) {
		const struct dcd_segment *segment = dcd_ring_segment(ring, number);

		if (dcd_segment_pending(segment))
			records.end_seq = min(records.end_seq, segment->first_seq);
	}
	records.segments = dcd_ring_seek(ring, records.end_seq, &seq) - ring->tail;
	return records;
}

/*
 * Step 3 cannot commit a log that has no writable segment left. It may do without, if every buffer
 * is durable on the data disk instead. A lost entry has no data, so only the log can hold it.
 */
static bool buffers_are_rescued(struct dcd_log *log, const struct dcd_retirement *retirement)
{
	guard(mutex)(&log->map.lock);
	return retirement->rescued_buffers == log->pool.buffers_opened &&
	       log->pool.lost_end_seq <= log->map.durable_end_seq;
}

/* For step 4, returns the log as it will be without the records before @end_seq. */
static struct dcd_extent extent_from(struct dcd_log *log, u64 end_seq)
{
	struct dcd_map *map = &log->map;
	struct dcd_extent extent;

	guard(mutex)(&map->lock);
	extent = dcd_map_extent_locked(map);
	extent.tail_seq = map->placed_end_seq;
	extent.tail_segment = dcd_ring_seek(&map->ring, end_seq, &extent.tail_seq);
	/* No new record may go to a segment that is about to be freed. */
	map->ring.open = max(map->ring.open, extent.tail_segment);
	map->ring.lowest_head = max(map->ring.lowest_head, extent.tail_segment);
	return extent;
}

/* Takes the marked pieces out of the lookup table. It lets requests have the lock in between. */
static void prune_destaged(struct dcd_map *map, u64 end_segment)
{
	struct dcd_ring *ring = &map->ring;
	u64 number = ring->tail;
	u32 position = 0;

	while (number < end_segment && !dcd_ring_segment(ring, number)->destaged_sectors)
		number++;
	while (number < end_segment &&
	       dcd_lookup_prune(map->lookup, &position,
				dcd_map_addr_range(map, number, end_segment))) {
		mutex_unlock(&map->lock);
		cond_resched();
		mutex_lock(&map->lock);
	}
}

/* Step 5. */
static void free_records(struct dcd_log *log, const struct dcd_extent *extent)
{
	struct dcd_map *map = &log->map;
	struct dcd_ring *ring = &map->ring;
	u64 number;

	guard(mutex)(&map->lock);
	prune_destaged(map, extent->tail_segment);
	dcd_losses_drop_abandoned(map, extent->tail_seq);
	for (number = ring->tail; number < extent->tail_segment; number++) {
		WARN_ON_ONCE(dcd_ring_segment(ring, number)->live_sectors);
		dcd_recent_drop_segment(&map->recent, dcd_log_addr(number, 0, ring->nr_segments));
	}
	dcd_ring_free(ring, extent->tail_segment);
	dcd_index_drop_freed(&log->index);
	map->tail_seq = extent->tail_seq;
	log->retired_next_seq = map->next_seq;
	log->pool.short_of_memory = false;
	dcd_map_made_room(map);
}

int dcd_log_retire(struct dcd_log *log, const struct dcd_retirement *retirement)
{
	struct needless records = find_needless(&log->map);
	struct dcd_extent extent;

	if (records.segments < retirement->min_segments)
		return 0;
	records.end_seq = dcd_lost_carry(log, records.first_seq, records.end_seq);
	if (records.end_seq <= records.first_seq)
		return 0;

	/* Step 3. The commit writes every record so far, and flushes the cache. */
	if (dcd_log_commit(log) && !buffers_are_rescued(log, retirement))
		return -EIO;

	/* Step 4. The checkpoint is written twice, with FUA. */
	extent = extent_from(log, records.end_seq);
	if (dcd_metadata_checkpoint(log->metadata, &extent))
		return -EIO;
	dcd_count(log->env, checkpoints, 1);

	free_records(log, &extent);
	return 1;
}

/*
 * Adds the items in @state from the one at @next on, and moves @next past those it added.
 *
 * A full log turns over only if its data takes no more room at the head than it frees at the tail.
 * A commit in between would cut a record short, which costs a header and may leave a gap. So the
 * lock is held until the items or the buffers run out.
 */
static int fill_buffers(struct dcd_log *log, struct dcd_fetch *fetch, enum dcd_item_state state,
			u32 *next)
{
	guard(mutex)(&log->map.lock);
	for (; *next < fetch->nr_read; ++*next) {
		const struct dcd_item *item = dcd_fetch_nth_in_log(fetch, *next);
		int err;

		if (item->state != state)
			continue;
		err = dcd_buffer_add_again(&log->pool, &item->piece, item->data);
		if (err)
			return err;
	}
	return 0;
}

void dcd_log_relog(struct dcd_log *log, struct dcd_fetch *fetch, enum dcd_item_state state)
{
	u32 next = 0, stuck_at = U32_MAX;

	/* A commit brings the buffers back. If that does not help, the log has no room. */
	while (fill_buffers(log, fetch, state, &next) == -EAGAIN && next != stuck_at &&
	       !dcd_log_commit(log))
		stuck_at = next;
}
