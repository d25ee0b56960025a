/* SPDX-License-Identifier: GPL-2.0 */
/* Helpers for the portable structures, which only dcdctl and the unit tests need. */
#ifndef DM_DCD_EXTRAS_H
#define DM_DCD_EXTRAS_H

#include "dm-dcd-placement.h"

/* Whether the superblock alone shows that the log is empty. */
static inline bool dcd_super_stopped_empty(const struct dcd_super *super)
{
	return le32_to_cpu(super->flags) & DCD_SUPER_CLEAN &&
	       super->tail_seq == super->durable_end_seq;
}

/* Returns NULL if @sector is not part of the fingerprint. */
static inline struct dcd_sector_hash *dcd_fingerprint_slot(struct dcd_super *super, u64 sector)
{
	for (unsigned int area = 0; area < DCD_FINGERPRINT_AREAS; area++)
		if (sector - DCD_FINGERPRINT_START(area) < DCD_FINGERPRINT_SECTORS)
			return &super->fingerprint[area][sector - DCD_FINGERPRINT_START(area)];
	return NULL;
}

/* Marks a record's blocks as used and moves the head, as the module's ring would. */
static inline void dcd_window_take(struct dcd_window *w, u64 block, u32 blocks)
{
	u64 segment = block / DCD_SEGMENT_BLOCKS;

	while (w->head <= segment)
		w->used[w->head++ % DCD_WINDOW_SLOTS] = 0;
	if (w->head - w->open > DCD_WINDOW_SEGMENTS)
		w->open = w->head - DCD_WINDOW_SEGMENTS;
	w->used[segment % DCD_WINDOW_SLOTS] |= (BIT_ULL(blocks) - 1) << block % DCD_SEGMENT_BLOCKS;
}

#endif
