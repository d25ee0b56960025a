// SPDX-License-Identifier: GPL-2.0
/*
 * The summaries of the log's segments are allocated and freed in chunks as the
 * head and the tail move, so an empty log of any size needs almost no memory.
 */
#include <linux/ktime.h>

#include "log/ring.h"

#define CHUNK_SEGMENTS	128
#define CHUNK_BYTES	(CHUNK_SEGMENTS * sizeof(struct dcd_segment))
#define RESERVED_CHUNKS	4

static struct dcd_segment **chunk_of(const struct dcd_ring *ring, u64 number)
{
	return &ring->chunks[(number / CHUNK_SEGMENTS) & (ring->nr_chunks - 1)];
}

int dcd_ring_init(struct dcd_ring *ring, u32 nr_segments, u64 tail)
{
	ring->nr_segments = nr_segments;
	ring->tail = tail;
	ring->open = tail;
	ring->head = tail;
	ring->prepared = round_down(tail, CHUNK_SEGMENTS);
	div_u64_rem(tail, nr_segments, &ring->tail_slot);
	ring->nr_chunks = roundup_pow_of_two(nr_segments / CHUNK_SEGMENTS + 2);
	ring->chunks = kvcalloc(ring->nr_chunks, sizeof(*ring->chunks), GFP_KERNEL);
	if (!ring->chunks)
		return -ENOMEM;
	return mempool_init_kmalloc_pool(&ring->reserve, RESERVED_CHUNKS, CHUNK_BYTES);
}

static void free_chunks(struct dcd_ring *ring, u64 end)
{
	u64 number = round_down(ring->tail, CHUNK_SEGMENTS);

	for (; number + CHUNK_SEGMENTS <= min(end, ring->prepared); number += CHUNK_SEGMENTS)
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
		struct dcd_segment *chunk = kmalloc(CHUNK_BYTES, gfp | __GFP_NOWARN);

		if (!chunk)
			chunk = mempool_alloc(&ring->reserve, GFP_NOWAIT);
		if (!chunk)
			return -ENOMEM;
		*chunk_of(ring, ring->prepared) = memset(chunk, 0, CHUNK_BYTES);
		ring->prepared += CHUNK_SEGMENTS;
	}
	return 0;
}

struct dcd_segment *dcd_ring_segment(const struct dcd_ring *ring, u64 number)
{
	return &(*chunk_of(ring, number))[number % CHUNK_SEGMENTS];
}

u64 dcd_ring_number(const struct dcd_ring *ring, u32 addr)
{
	u32 slot = addr / DCD_SEGMENT_SECTORS;

	return ring->tail + (slot + ring->nr_segments - ring->tail_slot) % ring->nr_segments;
}

void dcd_ring_add(struct dcd_ring *ring, const struct dcd_record *record)
{
	u64 number = le64_to_cpu(record->segment);
	struct dcd_segment *segment = dcd_ring_segment(ring, number);

	if (!segment->used) {
		segment->first_seq = le64_to_cpu(record->seq);
		segment->born_s = ktime_get_seconds();
	}
	segment->end_seq = le64_to_cpu(record->seq) + 1;
	segment->used |= dcd_record_mask(record);
	ring->head = max(ring->head, number + 1);
}

void dcd_ring_take_back(struct dcd_ring *ring, u64 seq)
{
	u64 first = ring->tail, number;

	while (first < ring->head && dcd_ring_segment(ring, first)->end_seq <= seq)
		first++;
	for (number = first; number < ring->head; number++) {
		struct dcd_segment *segment = dcd_ring_segment(ring, number);

		segment->used = segment->durable;
		/* This may be above the segment's own last record, which only widens a pass. */
		segment->end_seq = min(segment->end_seq, seq);
		if (!segment->used)
			memset(segment, 0, sizeof(*segment));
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
