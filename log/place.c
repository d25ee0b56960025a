// SPDX-License-Identifier: GPL-2.0
/* Gives a closed buffer its place in the ring, and sends it there. */
#include "log/internal.h"

/* The free blocks, before segment @limit, that will come round under the disk's arm first. */
static u64 choose_block(struct dcd_log *log, u32 blocks, u64 limit)
{
	struct dcd_ring *ring = &log->ring;
	u64 usable_end = ring->tail + ring->nr_segments - dcd_ring_count_pinned(ring, ring->head) -
			 dcd_log_reserved_segments(log, DCD_FOR_WRITES);
	struct dcd_window window = {
		.open = ring->open,
		.head = ring->head,
		.nr_segments = ring->nr_segments,
	};
	u32 others = log->nr_unplaced - 1;
	u64 number, block;

	/*
	 * The log counts as full once its last usable segment is begun, so that one is left until
	 * the open ones have no room. Skipping ahead must also leave the other buffers theirs.
	 */
	window.limit = min(usable_end - 1,
			   ring->prepared - dcd_ring_count_pinned(ring, ring->head));
	window.limit = max(window.limit, ring->head + others) - others;
	window.limit = min(window.limit, limit);
	for (number = ring->open; number < ring->head; number++)
		window.used[number % DCD_WINDOW_SLOTS] = dcd_ring_segment(ring, number)->used;

	block = dcd_placement_choose(&log->placement, ktime_get_ns(), &window, blocks);
	ring->open = window.open;
	return block;
}

static u64 append_block(struct dcd_log *log, u32 blocks)
{
	struct dcd_ring *ring = &log->ring;
	u32 free = 0;

	dcd_placement_disturb(&log->placement);
	if (ring->open < ring->head)
		free = DCD_SEGMENT_BLOCKS - fls(dcd_ring_segment(ring, ring->head - 1)->used);
	return ring->head * DCD_SEGMENT_BLOCKS - (blocks <= free ? free : 0);
}

/*
 * Moves the head over pinned slots. Returns the end of the segments that the record may go to:
 * after a jump that is only the next one, or the two jumps together could exceed a window.
 */
static u64 skip_pinned(struct dcd_ring *ring)
{
	u64 head = ring->head;

	while (dcd_ring_next_pinned(ring, ring->head) == ring->head)
		ring->open = ++ring->head;
	return ring->head > head ? ring->head + 1 : dcd_ring_next_pinned(ring, head);
}

struct dcd_buffer *dcd_place_next(struct dcd_log *log, bool by_rotation)
{
	struct dcd_buffer *buffer = list_first_entry(&log->closed_buffers, struct dcd_buffer, list);
	struct dcd_record *record = buffer->record;
	struct dcd_ring *ring = &log->ring;
	u32 blocks = dcd_record_blocks(record);
	u64 limit = skip_pinned(ring);
	u64 block = by_rotation ? choose_block(log, blocks, limit) : append_block(log, blocks);

	lockdep_assert_held(&log->lock);
	record->segment = cpu_to_le64(block / DCD_SEGMENT_BLOCKS);
	record->block = cpu_to_le16(block % DCD_SEGMENT_BLOCKS);
	record->generation = log->super->generation;
	record->prior_end_seq = log->super->prior_end_seq;
	record->durable_end_seq = cpu_to_le64(log->durable_end_seq);
	dcd_ring_add(ring, record);
	if (ring->head - ring->open > DCD_WINDOW_SEGMENTS)
		ring->open = ring->head - DCD_WINDOW_SEGMENTS;

	log->placed_end_seq = le64_to_cpu(record->seq) + 1;
	list_move_tail(&buffer->list, &log->unflushed_buffers);
	log->nr_unplaced--;
	log->nr_unflushed++;
	return buffer;
}

void dcd_submit_record(struct dcd_log *log, struct dcd_buffer *buffer, blk_opf_t flags,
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

	dcd_io_init(&buffer->io, log->env->cache, REQ_OP_WRITE | REQ_SYNC | flags,
		    DCD_LOG_START_SECTOR + addr);
	dcd_io_add(&buffer->io, record, bytes);
	dcd_batch_submit(batch, &buffer->io);
	dcd_count(log->env, cache_flushes, !!(flags & REQ_FUA));
}
