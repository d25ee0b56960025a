/* SPDX-License-Identifier: GPL-2.0 */
/* Pieces held in RAM on their way to the data disk. For the destager's thread only. */
#ifndef DM_DCD_SWEEP_H
#define DM_DCD_SWEEP_H

#include "dm-dcd-write.h"

enum dcd_item_state {
	DCD_ITEM_PENDING,
	DCD_ITEM_ALONE,		/* pending; it failed in a merged write */
	DCD_ITEM_WRITING,
	DCD_ITEM_STUCK,		/* must be logged again before the tail can pass it */
	DCD_ITEM_DONE,		/* written, overwritten, logged again or given up */
};

struct dcd_item {
	struct dcd_piece piece;
	u64 seq;
	void *data;
	enum dcd_item_state state;
};

struct dcd_sweep {
	struct dcd_writer *writer;
	struct dcd_sweep_io *ios;
	mempool_t reserve;

	struct dcd_item *items;
	u32 nr_items;
	struct list_head pages;		/* the newest, which may have room, first */
	u32 nr_pages;
	u32 page_used_bytes;

	u32 cursor;
	u32 pending_sectors;
	u32 written_sectors;
	bool had_errors;
};

/* @sweep starts zeroed. Exit also after a failure. */
int dcd_sweep_init(struct dcd_sweep *sweep, struct dcd_writer *writer);
void dcd_sweep_exit(struct dcd_sweep *sweep);
u64 dcd_sweep_bytes(const struct dcd_sweep *sweep);

bool dcd_sweep_add(struct dcd_sweep *sweep, const struct dcd_piece *piece, u64 seq,
		   const void *data, enum dcd_item_state state);
void dcd_sweep_begin(struct dcd_sweep *sweep, u64 end_seq, bool sorted);
u32 dcd_sweep_next(struct dcd_sweep *sweep, bool urgent);
u32 dcd_sweep_near(struct dcd_sweep *sweep, u64 sector);
void dcd_sweep_clear(struct dcd_sweep *sweep);

#endif
