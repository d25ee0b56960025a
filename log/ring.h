/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ring of segments between the log's tail and its head, with a summary of each in RAM.
 * Everything here is called under the log's lock.
 */
#ifndef DM_DCD_RING_H
#define DM_DCD_RING_H

#include "dm-dcd-format.h"

/* The summary of a segment. It is all zeros if no record was placed there. */
struct dcd_segment {
	u64 first_seq;			/* with @end_seq, spans its records on both sides */
	u64 end_seq;
	u32 born_s;			/* since boot */
	u16 live_sectors;
	u16 destaged_sectors;		/* live sectors that are marked as destaged */
	u32 used;			/* a bit for each block that a record takes */
	u32 durable;			/* the same, for the records that are durable */
};

/* What a mirrored log keeps for a segment besides its summary. */
struct dcd_twins {
	u32 used;			/* a bit for each block that is taken on side 1 */
	s16 offsets[DCD_SEGMENT_BLOCKS];	/* from each block of side 0 to its twin */
};

/* Returns the number of sectors that keep the tail from passing the segment. */
static inline u32 dcd_segment_pending(const struct dcd_segment *segment)
{
	return segment->live_sectors - segment->destaged_sectors;
}

/* Fewer than a window, so that the head never has to jump further than the format allows. */
#define DCD_MAX_PINS	32U

/* A slot that the head passes over, because the damaged copy of a lost piece lies in it. */
struct dcd_pin {
	u32 slot;
	u32 users;
	/* A pin without users lasts until the records before this one are durable. */
	u64 needed_end_seq;
};

/* tail <= open <= head <= prepared, and head <= tail + nr_segments. */
struct dcd_ring {
	u32 nr_segments;
	u32 tail_slot;
	u64 tail;
	u64 open;			/* segments from here on still take records */
	u64 side_open[DCD_SIDES];	/* the same for each side's placement; may be later */
	u64 head;
	u64 lowest_head;		/* the highest tail that a checkpoint may have stored */
	u64 prepared;			/* segments before this have a struct dcd_segment */
	struct dcd_segment **chunks;
	u32 nr_chunks;
	u8 chunk_shift;
	bool mirrored;
	mempool_t reserve;
	struct dcd_pin pins[DCD_MAX_PINS];
	u32 nr_pins;
};

/* @ring starts zeroed. Call exit even if init fails. */
int dcd_ring_init(struct dcd_ring *ring, u32 nr_segments, u64 tail, bool mirrored);
void dcd_ring_exit(struct dcd_ring *ring);
/* The ring has no segment in use, and was initialised for at least @nr_segments. */
void dcd_ring_resize(struct dcd_ring *ring, u32 nr_segments);

/* Allocates the summaries of the segments before @end, as far as the ring reaches. */
int dcd_ring_prepare(struct dcd_ring *ring, u64 end, gfp_t gfp);
struct dcd_segment *dcd_ring_segment(const struct dcd_ring *ring, u64 number);
/* The number of the segment that holds a log address now. */
u64 dcd_ring_number(const struct dcd_ring *ring, u32 addr);
/* The RAM that each segment between the tail and the head takes. */
u32 dcd_ring_segment_bytes(const struct dcd_ring *ring);
/* Returns a bit for each block of a segment that is taken on any of @sides. */
u32 dcd_ring_used(const struct dcd_ring *ring, u64 number, unsigned int sides);
/* Returns how many blocks can still be appended to the last segment, on both sides. */
u32 dcd_ring_blocks_left(const struct dcd_ring *ring);
/* Returns the side 1 address of side 0's @addr, or @addr itself if that is outside the log. */
u32 dcd_ring_twin_addr(const struct dcd_ring *ring, u32 addr);
/* Notes a record at the places that its header names. Records come in order. */
void dcd_ring_add(struct dcd_ring *ring, const struct dcd_record *record,
		  const struct dcd_super *super);
/* Whether a record before @seq lies in the segment, on either side. */
bool dcd_ring_holds_before(const struct dcd_ring *ring, u64 number, u64 seq);
/* Takes back the places of all records from @seq on, none of which is durable. */
void dcd_ring_take_back(struct dcd_ring *ring, u64 seq);
u64 dcd_ring_seek(const struct dcd_ring *ring, u64 seq, u64 *found_seq);
/* Returns the first segment with pending sectors, or the head. */
u64 dcd_ring_first_pending(const struct dcd_ring *ring);
/* Frees the segments before @tail, which are closed. */
void dcd_ring_free(struct dcd_ring *ring, u64 tail);
/* Returns the space in use. Free blocks in open segments do not count. */
u64 dcd_ring_used_sectors(const struct dcd_ring *ring);

/* Pins the slot at @addr. Fails if that would make more than @max_pins. */
bool dcd_ring_pin(struct dcd_ring *ring, u32 addr, u32 max_pins);
/* The slot stays pinned until dcd_ring_expire_pins() is told that @end_seq is durable. */
void dcd_ring_unpin(struct dcd_ring *ring, u32 addr, u64 end_seq);
void dcd_ring_expire_pins(struct dcd_ring *ring, u64 durable_end_seq);
bool dcd_ring_is_pinned(const struct dcd_ring *ring, u32 addr);
/* These return the count of pinned segments from @number on, and the first one or U64_MAX. */
u32 dcd_ring_count_pinned(const struct dcd_ring *ring, u64 number);
u64 dcd_ring_next_pinned(const struct dcd_ring *ring, u64 number);

#endif
