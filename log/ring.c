// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps the summaries of the log's segments, and the pinned slots. Summaries are allocated and
 * freed in chunks as the head and the tail move, so an empty log of any size needs almost no
 * memory.
 */
#include <linux/ktime.h>

#include "log/ring.h"

/* A chunk fits in 4 KiB. In a mirrored log, the twins follow the summaries. */
#define PLAIN_CHUNK_SHIFT	7
#define MIRRORED_CHUNK_SHIFT	5
#define RESERVED_SEGMENTS	512

static u32 chunk_segments(const struct dcd_ring *ring)
{
	return BIT(ring->chunk_shift);
}

u32 dcd_ring_segment_bytes(const struct dcd_ring *ring)
{
	return sizeof(struct dcd_segment) + (ring->mirrored ? sizeof(struct dcd_twins) : 0);
}

static size_t chunk_bytes(const struct dcd_ring *ring)
{
	return chunk_segments(ring) * dcd_ring_segment_bytes(ring);
}

static struct dcd_segment **chunk_of(const struct dcd_ring *ring, u64 number)
{
	return &ring->chunks[(number >> ring->chunk_shift) & (ring->nr_chunks - 1)];
}

void dcd_ring_resize(struct dcd_ring *ring, u32 nr_segments)
{
	ring->nr_segments = nr_segments;
	div_u64_rem(ring->tail, nr_segments, &ring->tail_slot);
}

int dcd_ring_init(struct dcd_ring *ring, u32 nr_segments, u64 tail, bool mirrored)
{
	ring->mirrored = mirrored;
	ring->chunk_shift = mirrored ? MIRRORED_CHUNK_SHIFT : PLAIN_CHUNK_SHIFT;
	ring->tail = tail;
	ring->open = tail;
	ring->head = tail;
	ring->prepared = round_down(tail, chunk_segments(ring));
	dcd_ring_resize(ring, nr_segments);
	ring->nr_chunks = roundup_pow_of_two((nr_segments >> ring->chunk_shift) + 2);
	ring->chunks = kvcalloc(ring->nr_chunks, sizeof(*ring->chunks), GFP_KERNEL);
	if (!ring->chunks)
		return -ENOMEM;
	return mempool_init_kmalloc_pool(&ring->reserve, RESERVED_SEGMENTS >> ring->chunk_shift,
					 chunk_bytes(ring));
}

static void free_chunks(struct dcd_ring *ring, u64 end)
{
	u32 step = chunk_segments(ring);
	u64 number = round_down(ring->tail, step);

	for (; number + step <= min(end, ring->prepared); number += step)
		mempool_free(*chunk_of(ring, number), &ring->reserve);
}

void dcd_ring_exit(struct dcd_ring *ring)
{
	free_chunks(ring, U64_MAX);
	kvfree(ring->chunks);
	mempool_exit(&ring->reserve);
	memset(ring, 0, sizeof(*ring));
}

int dcd_ring_prepare(struct dcd_ring *ring, u64 end, gfp_t gfp)
{
	while (ring->prepared < min(end, ring->tail + ring->nr_segments)) {
		struct dcd_segment *chunk = kmalloc(chunk_bytes(ring), gfp | __GFP_NOWARN);

		if (!chunk)
			chunk = mempool_alloc(&ring->reserve, GFP_NOWAIT);
		if (!chunk)
			return -ENOMEM;
		*chunk_of(ring, ring->prepared) = memset(chunk, 0, chunk_bytes(ring));
		ring->prepared += chunk_segments(ring);
	}
	return 0;
}

struct dcd_segment *dcd_ring_segment(const struct dcd_ring *ring, u64 number)
{
	return &(*chunk_of(ring, number))[number & (chunk_segments(ring) - 1)];
}

static struct dcd_twins *twins_of(const struct dcd_ring *ring, u64 number)
{
	struct dcd_twins *all = (void *)(*chunk_of(ring, number) + chunk_segments(ring));

	return &all[number & (chunk_segments(ring) - 1)];
}

u32 dcd_ring_used(const struct dcd_ring *ring, u64 number, unsigned int sides)
{
	return (sides & BIT(0) ? dcd_ring_segment(ring, number)->used : 0) |
	       (sides & BIT(1) && ring->mirrored ? twins_of(ring, number)->used : 0);
}

u32 dcd_ring_blocks_left(const struct dcd_ring *ring)
{
	if (ring->open >= ring->head)
		return 0;
	return DCD_SEGMENT_BLOCKS - fls(dcd_ring_used(ring, ring->head - 1, DCD_BOTH_SIDES));
}

u64 dcd_ring_number(const struct dcd_ring *ring, u32 addr)
{
	u32 slot = addr / DCD_SEGMENT_SECTORS;

	return ring->tail + (slot + ring->nr_segments - ring->tail_slot) % ring->nr_segments;
}

u32 dcd_ring_twin_addr(const struct dcd_ring *ring, u32 addr)
{
	u32 block = addr % DCD_SEGMENT_SECTORS / DCD_BLOCK_SECTORS;
	u64 number = dcd_ring_number(ring, addr), place = number * DCD_SEGMENT_BLOCKS + block;

	if (!ring->mirrored || number >= ring->head)
		return addr;
	return dcd_place_addr(place + twins_of(ring, number)->offsets[block], ring->nr_segments) +
	       addr % DCD_BLOCK_SECTORS;
}

static void add_seq(struct dcd_ring *ring, u64 number, u64 seq)
{
	struct dcd_segment *segment = dcd_ring_segment(ring, number);

	if (!segment->end_seq) {
		segment->first_seq = seq;
		segment->born_s = ktime_get_seconds();
	}
	segment->end_seq = seq + 1;
	ring->head = max(ring->head, number + 1);
}

void dcd_ring_add(struct dcd_ring *ring, const struct dcd_record *record,
		  const struct dcd_super *super)
{
	u64 number = le64_to_cpu(record->segment), twin = dcd_record_place(record, super, 1);
	u32 block = le16_to_cpu(record->block), i;

	add_seq(ring, number, le64_to_cpu(record->seq));
	dcd_ring_segment(ring, number)->used |= dcd_record_mask(record);
	if (!ring->mirrored)
		return;

	add_seq(ring, twin / DCD_SEGMENT_BLOCKS, le64_to_cpu(record->seq));
	twins_of(ring, twin / DCD_SEGMENT_BLOCKS)->used |= dcd_record_mask_at(record, twin);
	for (i = 0; i < dcd_record_blocks(record); i++)
		twins_of(ring, number)->offsets[block + i] =
			twin - dcd_record_place(record, super, 0);
}

bool dcd_ring_holds_before(const struct dcd_ring *ring, u64 number, u64 seq)
{
	const struct dcd_segment *segment = dcd_ring_segment(ring, number);

	return segment->end_seq && segment->first_seq < seq;
}

/*
 * A segment with an earlier record keeps its summary. Its blocks on side 1 stay marked as used,
 * which does no harm because the caller closes it.
 */
void dcd_ring_take_back(struct dcd_ring *ring, u64 seq)
{
	u64 first = ring->tail, number;

	while (first < ring->head && dcd_ring_segment(ring, first)->end_seq <= seq)
		first++;
	for (number = first; number < ring->head; number++) {
		struct dcd_segment *segment = dcd_ring_segment(ring, number);

		segment->used = segment->durable;
		/* This may exceed the segment's last record, which only widens a pass. */
		segment->end_seq = min(segment->end_seq, seq);
		if (dcd_ring_holds_before(ring, number, seq))
			continue;
		memset(segment, 0, sizeof(*segment));
		if (ring->mirrored)
			memset(twins_of(ring, number), 0, sizeof(struct dcd_twins));
	}
}

/*
 * Returns the first segment with a record from @seq on, or the head. Lowers
 * @found_seq to the first such record's number: @seq itself may lie between
 * two generations, and a checkpoint there would let replay apply orphans.
 */
u64 dcd_ring_seek(const struct dcd_ring *ring, u64 seq, u64 *found_seq)
{
	u64 first = ring->tail, number;

	while (first < ring->head && dcd_ring_segment(ring, first)->end_seq <= seq)
		first++;

	for (number = first; number < min(ring->head, first + DCD_WINDOW_SEGMENTS); number++) {
		const struct dcd_segment *segment = dcd_ring_segment(ring, number);

		if (segment->end_seq > seq)
			*found_seq = min(*found_seq, max(segment->first_seq, seq));
	}
	return first;
}

u64 dcd_ring_first_pending(const struct dcd_ring *ring)
{
	u64 number = ring->tail;

	while (number < ring->head && !dcd_segment_pending(dcd_ring_segment(ring, number)))
		number++;
	return number;
}

void dcd_ring_free(struct dcd_ring *ring, u64 tail)
{
	free_chunks(ring, tail);
	ring->tail = tail;
	div_u64_rem(tail, ring->nr_segments, &ring->tail_slot);
}

u64 dcd_ring_used_sectors(const struct dcd_ring *ring)
{
	u64 number, blocks = (ring->open - ring->tail) * DCD_SEGMENT_BLOCKS;

	for (number = ring->open; number < ring->head; number++)
		blocks += hweight32(dcd_ring_segment(ring, number)->used);
	return blocks * DCD_BLOCK_SECTORS;
}

static u32 find_pin(const struct dcd_ring *ring, u32 addr)
{
	u32 i;

	for (i = 0; i < ring->nr_pins && ring->pins[i].slot != addr / DCD_SEGMENT_SECTORS; i++)
		;
	return i;
}

bool dcd_ring_is_pinned(const struct dcd_ring *ring, u32 addr)
{
	return find_pin(ring, addr) < ring->nr_pins;
}

bool dcd_ring_pin(struct dcd_ring *ring, u32 addr, u32 max_pins)
{
	u32 i = find_pin(ring, addr);

	if (i == ring->nr_pins) {
		if (i >= min(max_pins, DCD_MAX_PINS))
			return false;
		ring->pins[ring->nr_pins++] = (struct dcd_pin) { addr / DCD_SEGMENT_SECTORS };
	}
	ring->pins[i].users++;
	return true;
}

void dcd_ring_unpin(struct dcd_ring *ring, u32 addr, u64 end_seq)
{
	struct dcd_pin *pin = &ring->pins[find_pin(ring, addr)];

	pin->users--;
	pin->needed_end_seq = end_seq;
}

void dcd_ring_expire_pins(struct dcd_ring *ring, u64 durable_end_seq)
{
	u32 i = ring->nr_pins;

	while (i--)
		if (!ring->pins[i].users && ring->pins[i].needed_end_seq <= durable_end_seq)
			ring->pins[i] = ring->pins[--ring->nr_pins];
}

static u64 pinned_number(const struct dcd_ring *ring, u32 i)
{
	return dcd_ring_number(ring, ring->pins[i].slot * DCD_SEGMENT_SECTORS);
}

u32 dcd_ring_count_pinned(const struct dcd_ring *ring, u64 number)
{
	u32 i, count = 0;

	for (i = 0; i < ring->nr_pins; i++)
		count += pinned_number(ring, i) >= number;
	return count;
}

u64 dcd_ring_next_pinned(const struct dcd_ring *ring, u64 number)
{
	u64 next = U64_MAX;
	u32 i;

	for (i = 0; i < ring->nr_pins; i++)
		if (pinned_number(ring, i) >= number)
			next = min(next, pinned_number(ring, i));
	return next;
}
