// SPDX-License-Identifier: GPL-2.0
/*
 * Gives a closed buffer its place in the ring.
 *
 * The two disks of a mirror do not rotate in step, so a record that is placed by rotation gets a
 * place on each side. The sides share one window and one head, so that they fill and free their
 * segments together. Any other record has the same place on both, in blocks that neither has used.
 */
#include "dm-dcd-placement.h"
#include "log/buffer.h"

static void move_head(struct dcd_ring *ring, u64 head)
{
	ring->head = max(ring->head, head);
	if (ring->head - ring->open > DCD_WINDOW_SEGMENTS)
		ring->open = ring->head - DCD_WINDOW_SEGMENTS;
}

/*
 * Returns the start of the run of @blocks, free on @sides and before segment @limit, that will pass
 * under the arm of @spindle first. If there is no such run, returns @fallback, or the start of the
 * head segment if @fallback is U64_MAX.
 */
static u64 choose_block(struct dcd_pool *pool, struct dcd_placement *spindle, unsigned int sides,
			u32 blocks, u64 limit, u64 fallback)
{
	struct dcd_ring *ring = &pool->map->ring;
	u64 usable_end = ring->tail + ring->nr_segments - dcd_ring_count_pinned(ring, ring->head) -
			 dcd_pool_reserved_segments(pool, DCD_FOR_WRITES);
	struct dcd_window window = {
		.open = clamp(ring->side_open[__ffs(sides)], ring->open, ring->head),
		.head = ring->head,
		.nr_segments = ring->nr_segments,
	};
	u32 others = pool->nr_unplaced - 1;
	u64 number, block;

	/*
	 * The log counts as full once its last usable segment is begun, so avoid that segment until
	 * the open ones have no room. Skipping ahead must also leave a free segment for each of the
	 * other buffers.
	 */
	window.limit = min(usable_end - 1,
			   ring->prepared - dcd_ring_count_pinned(ring, ring->head));
	window.limit = max(window.limit, ring->head + others) - others;
	limit = min(window.limit, limit);
	window.limit = limit;
	for (number = window.open; number < ring->head; number++)
		window.used[number % DCD_WINDOW_SLOTS] = dcd_ring_used(ring, number, sides);

	block = dcd_placement_choose(spindle, ktime_get_ns(), &window, blocks);
	if (block / DCD_SEGMENT_BLOCKS >= limit && fallback != U64_MAX)
		block = fallback;
	for (; sides; sides &= sides - 1)
		ring->side_open[__ffs(sides)] = window.open;
	ring->open = clamp(min(ring->side_open[0], ring->side_open[1]), ring->open, ring->head);
	move_head(ring, block / DCD_SEGMENT_BLOCKS + 1);
	return block;
}

static u64 append_block(struct dcd_pool *pool, u32 blocks)
{
	struct dcd_ring *ring = &pool->map->ring;
	u32 free = dcd_ring_blocks_left(ring);

	dcd_store_disturb(pool->map->store);
	return ring->head * DCD_SEGMENT_BLOCKS - (blocks <= free ? free : 0);
}

/*
 * Moves the head over pinned slots. Returns the end of the segments that the record may go to:
 * after skipping, only the next segment is allowed, or this jump and a jump by placement could
 * together exceed a window.
 */
static u64 skip_pinned(struct dcd_ring *ring)
{
	u64 head = ring->head;

	while (dcd_ring_next_pinned(ring, ring->head) == ring->head)
		ring->open = ++ring->head;
	return ring->head > head ? ring->head + 1 : dcd_ring_next_pinned(ring, head);
}

static void choose_places(struct dcd_pool *pool, struct dcd_record *record,
			  struct dcd_placement *const *spindles)
{
	struct dcd_map *map = pool->map;
	u32 blocks = dcd_record_blocks(record);
	u64 limit = skip_pinned(&map->ring), head = map->ring.head, place, twin;

	if (spindles && spindles[0] && spindles[1]) {
		place = choose_block(pool, spindles[0], BIT(0), blocks, limit, U64_MAX);
		limit = min(limit, place / DCD_SEGMENT_BLOCKS + DCD_WINDOW_SEGMENTS);
		/* A buffer has only one free segment set aside, and side 0 may have taken it. */
		twin = choose_block(pool, spindles[1], BIT(1), blocks, limit,
				    map->ring.head > head ? place : U64_MAX);
	} else {
		place = !spindles ? append_block(pool, blocks) :
			choose_block(pool, spindles[0] ?: spindles[1], DCD_BOTH_SIDES, blocks,
				     limit, U64_MAX);
		twin = place;
	}
	record->segment = cpu_to_le64(place / DCD_SEGMENT_BLOCKS);
	record->block = cpu_to_le16(place % DCD_SEGMENT_BLOCKS);
	record->twin_offset = cpu_to_le16(twin - place);
}

struct dcd_buffer *dcd_place_next(struct dcd_pool *pool, struct dcd_placement *const *spindles)
{
	struct dcd_map *map = pool->map;
	struct dcd_buffer *buffer = list_first_entry(&pool->closed_buffers, struct dcd_buffer,
						     list);
	struct dcd_record *record = buffer->record;
	struct dcd_ring *ring = &map->ring;

	lockdep_assert_held(&map->lock);
	choose_places(pool, record, spindles);
	record->generation = map->super->generation;
	record->prior_end_seq = map->super->prior_end_seq;
	record->durable_end_seq = cpu_to_le64(map->durable_end_seq);
	dcd_ring_add(ring, record, map->super);
	move_head(ring, ring->head);

	map->placed_end_seq = le64_to_cpu(record->seq) + 1;
	list_move_tail(&buffer->list, &pool->unflushed_buffers);
	pool->nr_unplaced--;
	pool->nr_unflushed++;
	return buffer;
}

void dcd_seal_record(struct dcd_pool *pool, struct dcd_buffer *buffer)
{
	struct dcd_record *record = buffer->record;
	u32 bytes = dcd_record_blocks(record) * DCD_BLOCK_BYTES;
	u32 data_end = DCD_BLOCK_BYTES + to_bytes(le16_to_cpu(record->data_sectors));
	u32 header_end = dcd_record_header_bytes(record);

	memset((void *)record + header_end, 0, DCD_BLOCK_BYTES - header_end);
	memset((void *)record + data_end, 0, bytes - data_end);
	dcd_record_seal(record, le64_to_cpu(pool->map->super->nonce));
}
