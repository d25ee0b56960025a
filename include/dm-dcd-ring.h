/* SPDX-License-Identifier: GPL-2.0 */
/* What is known of each segment between the log's tail and head. Under the log's lock. */
#ifndef DM_DCD_RING_H
#define DM_DCD_RING_H

#include "dm-dcd-format.h"

/* A segment that no record was placed in is all zeros. */
struct dcd_segment {
	u64 first_seq;
	u64 end_seq;
	time64_t born_s;
	u32 live_sectors;
	u16 used_blocks;
	u16 written_blocks;		/* behind @used_blocks while a write is in flight */
};

/* tail <= open <= head <= prepared, and head <= tail + nr_segments. */
struct dcd_ring {
	u32 nr_segments;
	u32 tail_slot;
	u64 tail;
	u64 open;			/* those from here on still take records */
	u64 head;
	u64 prepared;			/* those before this have a struct dcd_segment */
	struct dcd_segment **chunks;
	u32 nr_chunks;
	mempool_t reserve;
};

/* @ring starts zeroed. Exit also after a failure. */
int dcd_ring_init(struct dcd_ring *ring, u32 nr_segments, u64 tail);
void dcd_ring_exit(struct dcd_ring *ring);

int dcd_ring_prepare(struct dcd_ring *ring, u64 end, gfp_t gfp);
struct dcd_segment *dcd_ring_segment(const struct dcd_ring *ring, u64 number);
u64 dcd_ring_number(const struct dcd_ring *ring, u32 addr);
void dcd_ring_add(struct dcd_ring *ring, const struct dcd_record *record);
u64 dcd_ring_seek(const struct dcd_ring *ring, u64 seq, u64 *found_seq);
void dcd_ring_free(struct dcd_ring *ring, u64 tail);
u64 dcd_ring_used_sectors(const struct dcd_ring *ring);

#endif
