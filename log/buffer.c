// SPDX-License-Identifier: GPL-2.0
/*
 * Adds entries to segment buffers, and accounts for the room in the log.
 *
 * One buffer is open at a time, and becomes one record. Where that record goes
 * is decided only when it is written, from the position of the platter at that
 * moment. The lookup table points into the buffer until the record is durable.
 * A buffer is opened only if a whole free segment can be set aside for it, so
 * a write that was accepted always finds its place.
 */
#include "dm-dcd-placement.h"
#include "dm-dcd-policy.h"
#include "log/buffer.h"

/* The most RAM that one open buffer can add to the map: table entries and segment summaries. */
#define MAP_HEADROOM_BYTES							\
	(DCD_RECORD_ENTRIES * DCD_LOOKUP_ENTRY_BYTES +				\
	 (DCD_BASE_BUFFERS + DCD_WINDOW_SEGMENTS) *				\
	 (sizeof(struct dcd_segment) + sizeof(struct dcd_twins)))

/* A flush frees the extra buffers at most this long after they were allocated. */
#define TRIM_JIFFIES		HZ

/* With fewer blocks left in a segment, filling them is not worth another record header. */
#define MIN_CUT_BLOCKS		6U

static void free_buffer(struct dcd_pool *pool, u32 index)
{
	kvfree(pool->buffers[index]->record);
	kfree(pool->buffers[index]);
	pool->buffers[index] = NULL;
	pool->nr_buffers--;
}

static bool add_buffer(struct dcd_pool *pool, gfp_t gfp)
{
	struct dcd_buffer *buffer = kzalloc(sizeof(*buffer), gfp);
	u32 index;

	if (!buffer)
		return false;
	buffer->record = gfp == GFP_KERNEL ? kvmalloc(DCD_SEGMENT_BYTES, gfp) :
					     kmalloc(DCD_SEGMENT_BYTES, gfp);
	if (!buffer->record) {
		kfree(buffer);
		return false;
	}
	for (index = 0; pool->buffers[index]; index++)
		;
	buffer->addr = DCD_ADDR_BUFFER | index * DCD_SEGMENT_SECTORS;
	pool->buffers[index] = buffer;
	pool->nr_buffers++;
	list_add_tail(&buffer->list, &pool->free_buffers);
	return true;
}

/*
 * If the data disk refuses writes, the destager can free the oldest segment only by logging its
 * data again, with that of the segments whose records are interleaved with it. Those span at most a
 * window, or an eighth of a small log. A small log spares only half of that, or commits of one
 * block would fill less than 45% of it with data. That is enough for them, because logging short
 * records again saves their headers.
 */
u32 dcd_pool_reserved_segments(struct dcd_pool *pool, enum dcd_priority priority)
{
	u32 for_destager = clamp(pool->map->ring.nr_segments / 16, 4U, DCD_WINDOW_SEGMENTS) + 1;

	switch (priority) {
	case DCD_FOR_WRITES:
		return for_destager + 1;
	case DCD_FOR_REVOKES:
		return for_destager;
	case DCD_FOR_RELOGGING:
		return 2;
	case DCD_FOR_LOST_ENTRIES:
		return 1;
	default:
		return 0;
	}
}

static u32 usable_segments(struct dcd_pool *pool, enum dcd_priority priority)
{
	return pool->map->ring.nr_segments - dcd_pool_reserved_segments(pool, priority);
}

static u32 taken_segments(struct dcd_pool *pool)
{
	struct dcd_ring *ring = &pool->map->ring;

	return ring->head - ring->tail + pool->nr_unplaced +
	       dcd_ring_count_pinned(ring, ring->head);
}

static bool at_limit(struct dcd_pool *pool, enum dcd_priority priority)
{
	if (taken_segments(pool) >= usable_segments(pool, priority))
		return true;
	return priority == DCD_FOR_WRITES &&
	       dcd_map_bytes(pool->map) + MAP_HEADROOM_BYTES >= dcd_map_limit_bytes(pool->map);
}

struct dcd_room dcd_pool_room(struct dcd_pool *pool)
{
	struct dcd_map *map = pool->map;
	u32 taken = taken_segments(pool), usable = usable_segments(pool, DCD_FOR_WRITES);
	u64 bytes = dcd_map_bytes(map), limit = dcd_map_limit_bytes(map);
	u64 fill = max(div_u64((u64)taken * DCD_FULL, usable), div64_u64(bytes * DCD_FULL, limit));
	struct dcd_room room = { .fill = min_t(u64, fill, DCD_FULL), .full = true };

	lockdep_assert_held(&map->lock);
	if (at_limit(pool, DCD_FOR_WRITES))
		return room;
	room.full = pool->short_of_memory;
	room.free_sectors = min((u64)(usable - taken) * DCD_RECORD_DATA_SECTORS,
				div_u64(limit - bytes, DCD_LOOKUP_ENTRY_BYTES) * DCD_BLOCK_SECTORS);
	return room;
}

void dcd_buffer_close(struct dcd_pool *pool)
{
	lockdep_assert_held(&pool->map->lock);
	if (pool->open_buffer)
		list_add_tail(&pool->open_buffer->list, &pool->closed_buffers);
	pool->open_buffer = NULL;
}

/* Points the lookup table at the record's place on the cache, and frees the buffer. */
void dcd_buffer_release_first(struct dcd_pool *pool)
{
	struct dcd_map *map = pool->map;
	struct dcd_buffer *buffer = list_first_entry(&pool->unflushed_buffers, struct dcd_buffer,
						     list);
	const struct dcd_record *record = buffer->record;
	u32 index = (buffer->addr & ~DCD_ADDR_BUFFER) / DCD_SEGMENT_SECTORS;
	u32 addr = dcd_record_addr(record, map->ring.nr_segments);
	struct dcd_segment *segment = dcd_ring_segment(&map->ring, le64_to_cpu(record->segment));
	struct dcd_cursor cursor = dcd_cursor_start(record, buffer->addr);

	lockdep_assert_held(&map->lock);
	while (dcd_cursor_next(&cursor))
		if (cursor.type == DCD_ENTRY_DATA)
			segment->live_sectors += dcd_lookup_move(map->lookup, &cursor.piece,
						addr + to_sector(cursor.offset_bytes));
	segment->durable |= dcd_record_mask(record);
	map->durable_end_seq = le64_to_cpu(record->seq) + 1;
	dcd_index_add(pool->index, record);
	dcd_ring_expire_pins(&map->ring, map->durable_end_seq);
	/*
	 * Nothing reads the header from RAM, so only the data is copied. Even that is not worth it
	 * if the records behind this one will push it out at once.
	 */
	if (dcd_option(map->env, keep_recent) &&
	    pool->nr_unflushed <= map->recent.limit_blocks / DCD_SEGMENT_BLOCKS)
		dcd_recent_store(&map->recent, addr + DCD_BLOCK_SECTORS,
				 (const void *)record + DCD_BLOCK_BYTES,
				 dcd_record_blocks(record) - 1);

	list_del(&buffer->list);
	pool->nr_unflushed--;
	if (index < DCD_BASE_BUFFERS)
		list_add(&buffer->list, &pool->free_buffers);
	else
		free_buffer(pool, index);
}

const void *dcd_pool_in_ram(struct dcd_pool *pool, u32 addr)
{
	lockdep_assert_held(&pool->map->lock);
	if (!(addr & DCD_ADDR_BUFFER))
		return dcd_recent_sector(&pool->map->recent, addr);
	if (addr >= DCD_ADDR_CARRIED)
		return NULL;
	addr &= ~DCD_ADDR_BUFFER;
	return (void *)pool->buffers[addr / DCD_SEGMENT_SECTORS]->record +
	       to_bytes(addr % DCD_SEGMENT_SECTORS);
}

static unsigned long age_left_jiffies(struct dcd_pool *pool)
{
	/* Timers round up, by as much as an eighth and a tick. */
	long left = (long)msecs_to_jiffies(dcd_option(pool->map->env, buffer_age_ms)) * 7 / 8 - 1;

	return max_t(long, left - (jiffies - pool->open_buffer->opened_jiffies), 0);
}

static int out_of_memory(struct dcd_pool *pool)
{
	pool->short_of_memory = true;
	dcd_kick_destager(pool->map->env);
	return -EAGAIN;
}

/*
 * A flush of the cache stalls a stream of records for one rotation of the disk. So while no request
 * needs a flush, written records stay in extra buffers, which may take up to 1/16 of RAM.
 */
static bool find_free_buffer(struct dcd_pool *pool)
{
	u32 max_buffers = clamp_t(u64, (u64)totalram_pages() * PAGE_SIZE / 16 / DCD_SEGMENT_BYTES,
				  2 * DCD_BASE_BUFFERS, DCD_MAX_BUFFERS);
	bool found = !list_empty(&pool->free_buffers);

	/* More buffers would not make the disk any faster. */
	if (pool->nr_unplaced >= DCD_BASE_BUFFERS)
		return false;
	if (!found && pool->nr_buffers < max_buffers) {
		found = add_buffer(pool, GFP_NOWAIT | __GFP_NOWARN | __GFP_NOMEMALLOC);
		queue_delayed_work(pool->wq, &pool->trim_work, TRIM_JIFFIES);
	}
	if (!found || pool->nr_unflushed + DCD_BASE_BUFFERS > max_buffers) {
		pool->wants_buffers_back = true;
		queue_work(pool->wq, pool->commit_work);
	}
	return found;
}

/* On a rotating disk a gap between records can save a whole rotation, so gaps are accepted. */
static bool appends_to_flash(struct dcd_pool *pool)
{
	struct dcd_map *map = pool->map;

	return !dcd_store_rotates(map->store) &&
	       (!dcd_option(map->env, placement) ||
		READ_ONCE(dcd_store_placement(map->store)->mode) == DCD_APPENDING);
}

/*
 * A record cannot cross the end of a segment, so a run of records that are just over half a segment
 * long would waste nearly half of the log. On flash, a record is therefore limited to the space
 * left in the last segment. That costs an extra header, so it is not done while the log is nearly
 * empty.
 */
static u32 max_data_sectors(struct dcd_pool *pool, enum dcd_priority priority)
{
	u32 free_blocks;

	if (priority != DCD_FOR_WRITES || pool->nr_unplaced ||
	    taken_segments(pool) < pool->map->ring.nr_segments / 8 || !appends_to_flash(pool))
		return DCD_RECORD_DATA_SECTORS;
	free_blocks = dcd_ring_blocks_left(&pool->map->ring);
	return free_blocks < MIN_CUT_BLOCKS ? DCD_RECORD_DATA_SECTORS :
					      (free_blocks - 1) * DCD_BLOCK_SECTORS;
}

static int open_buffer(struct dcd_pool *pool, enum dcd_priority priority)
{
	struct dcd_ring *ring = &pool->map->ring;
	u64 needed_end = ring->tail + taken_segments(pool) + 1;
	struct dcd_buffer *buffer;

	if (pool->repairing)
		return -EAGAIN;
	if (dcd_ring_prepare(ring, needed_end + DCD_WINDOW_SEGMENTS, GFP_NOWAIT) &&
	    ring->prepared < needed_end)
		return out_of_memory(pool);
	if (!find_free_buffer(pool))
		return -EAGAIN;

	buffer = list_first_entry(&pool->free_buffers, struct dcd_buffer, list);
	list_del(&buffer->list);
	memset(buffer->record, 0, sizeof(*buffer->record));
	buffer->record->seq = cpu_to_le64(pool->map->next_seq++);
	buffer->priority = priority;
	buffer->opened_jiffies = jiffies;
	pool->state->active_jiffies = jiffies;
	buffer->max_data_sectors = max_data_sectors(pool, priority);
	pool->open_buffer = buffer;
	pool->nr_unplaced++;
	pool->buffers_opened++;
	/* Commits do not cancel the timer, so it may still be pending for an earlier buffer. */
	queue_delayed_work(pool->wq, &pool->age_work, age_left_jiffies(pool));
	return 0;
}

static void close_unless_fits(struct dcd_pool *pool, u32 entries, u32 sectors)
{
	const struct dcd_record *record = pool->open_buffer->record;

	if (le16_to_cpu(record->nr_entries) + entries <= DCD_RECORD_ENTRIES &&
	    le16_to_cpu(record->data_sectors) + sectors <= pool->open_buffer->max_data_sectors)
		return;
	dcd_buffer_close(pool);
	queue_work(pool->wq, pool->commit_work);
}

int dcd_buffer_make_room(struct dcd_pool *pool, u32 entries, u32 sectors,
			 enum dcd_priority priority)
{
	lockdep_assert_held(&pool->map->lock);
	if (pool->state->health != DCD_WORKING)
		return -EIO;
	if (pool->open_buffer)
		close_unless_fits(pool, entries, sectors);
	/* A buffer that was opened from the reserve must not be filled by ordinary writes. */
	if (pool->open_buffer && pool->open_buffer->priority <= priority)
		return 0;
	if (at_limit(pool, priority)) {
		dcd_kick_destager(pool->map->env);
		return -EAGAIN;
	}
	return pool->open_buffer ? 0 : open_buffer(pool, priority);
}

static u32 next_offset_sectors(const struct dcd_buffer *buffer)
{
	return DCD_BLOCK_SECTORS + le16_to_cpu(buffer->record->data_sectors);
}

void *dcd_buffer_next_data(struct dcd_pool *pool)
{
	return (void *)pool->open_buffer->record + to_bytes(next_offset_sectors(pool->open_buffer));
}

/* The checksum is of our copy, because the pages of the request may be changing. */
int dcd_buffer_add_piece(struct dcd_pool *pool, u64 sector, u32 sectors)
{
	struct dcd_buffer *buffer = pool->open_buffer;
	struct dcd_piece piece = {
		.sector = sector,
		.sectors = sectors,
		.addr = buffer->addr + next_offset_sectors(buffer),
		.checksum = dcd_piece_checksum(sector, dcd_buffer_next_data(pool), sectors),
	};

	if (dcd_lookup_insert(pool->map->lookup, &piece, GFP_NOWAIT))
		return out_of_memory(pool);
	pool->short_of_memory = false;
	dcd_record_add(buffer->record, DCD_ENTRY_DATA, sector, sectors, piece.checksum);
	close_unless_fits(pool, 1, 1);
	return 0;
}

int dcd_buffer_add_revoke(struct dcd_pool *pool, u64 sector, u32 sectors,
			  enum dcd_priority priority)
{
	int err = dcd_buffer_make_room(pool, 1, 0, priority);

	if (err)
		return err;
	dcd_lookup_drop(pool->map->lookup, sector, sectors);
	dcd_record_add(pool->open_buffer->record, DCD_ENTRY_REVOKE, sector, sectors, 0);
	pool->revoke_end_seq = pool->map->next_seq;
	close_unless_fits(pool, 1, 1);
	return 0;
}

int dcd_buffer_add_again(struct dcd_pool *pool, const struct dcd_piece *piece, const void *data)
{
	u8 live = dcd_lookup_live(pool->map->lookup, piece);
	u32 first, sectors;
	int err = 0;

	while (!err && (sectors = dcd_take_run(&live, &first))) {
		err = dcd_buffer_make_room(pool, 1, sectors, DCD_FOR_RELOGGING);
		if (err)
			break;
		memcpy(dcd_buffer_next_data(pool), data + to_bytes(first), to_bytes(sectors));
		err = dcd_buffer_add_piece(pool, piece->sector + first, sectors);
	}
	return err;
}

static void age_work(struct work_struct *work)
{
	struct dcd_pool *pool = container_of(work, struct dcd_pool, age_work.work);

	guard(mutex)(&pool->map->lock);
	if (pool->open_buffer && age_left_jiffies(pool)) {
		queue_delayed_work(pool->wq, &pool->age_work, age_left_jiffies(pool));
	} else if (pool->open_buffer) {
		dcd_buffer_close(pool);
		queue_work(pool->wq, pool->commit_work);
	}
}

static void trim_work(struct work_struct *work)
{
	struct dcd_pool *pool = container_of(work, struct dcd_pool, trim_work.work);

	guard(mutex)(&pool->map->lock);
	if (pool->nr_buffers > DCD_BASE_BUFFERS && !dcd_state_failed(pool->state)) {
		dcd_buffer_close(pool);
		pool->wants_buffers_back = true;
		queue_work(pool->wq, pool->commit_work);
	}
}

int dcd_pool_init(struct dcd_pool *pool, struct dcd_index *index, struct work_struct *commit_work)
{
	pool->map = index->map;
	pool->state = index->state;
	pool->index = index;
	pool->wq = index->wq;
	pool->commit_work = commit_work;
	INIT_DELAYED_WORK(&pool->age_work, age_work);
	INIT_DELAYED_WORK(&pool->trim_work, trim_work);
	INIT_LIST_HEAD(&pool->free_buffers);
	INIT_LIST_HEAD(&pool->closed_buffers);
	INIT_LIST_HEAD(&pool->unflushed_buffers);
	while (pool->nr_buffers < DCD_BASE_BUFFERS)
		if (!add_buffer(pool, GFP_KERNEL))
			return -ENOMEM;
	return 0;
}

void dcd_pool_exit(struct dcd_pool *pool)
{
	u32 index;

	for (index = 0; index < DCD_MAX_BUFFERS; index++)
		if (pool->buffers[index])
			free_buffer(pool, index);
}
