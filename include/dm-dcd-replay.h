/* SPDX-License-Identifier: GPL-2.0 */
#ifndef DM_DCD_REPLAY_H
#define DM_DCD_REPLAY_H

#include "dm-dcd-format.h"

enum dcd_damage_kind {
	DCD_DAMAGE_MISSING,	/* records from @seq on were durable and are gone */
	DCD_DAMAGE_DATA,	/* @piece, of record @seq, fails its checksum */
	DCD_DAMAGE_UNREADABLE,	/* a read failed where the last record may lie */
};

struct dcd_damage {
	enum dcd_damage_kind kind;
	u64 seq;
	struct dcd_piece piece;
};

/* A callback that returns non-zero ends the replay with that value. */
struct dcd_replay_ops {
	/*
	 * Sets @data to the contents of @segment, valid until the next call.
	 * Blocks that cannot be read are zeroed, and set @unreadable.
	 * Segments are asked for in order; @limit is where that may end.
	 */
	int (*read)(void *context, u64 segment, u64 limit, const void **data, bool *unreadable);

	/* In log order: a record's header (optional), then each of its entries. */
	int (*record)(void *context, const struct dcd_record *record);
	int (*data)(void *context, const struct dcd_piece *piece);
	int (*forget)(void *context, u64 sector, u32 sectors);

	/* Return zero to salvage: to go on without what was lost. */
	int (*damage)(void *context, const struct dcd_damage *damage);
};

struct dcd_replay_result {
	u64 end_seq;		/* one past the last record of the log */
	u64 head_segment;	/* one past the last segment that holds one */
	u64 records;
	u64 pieces;
	u64 damages;
};

int dcd_replay(const struct dcd_super *super, const struct dcd_replay_ops *ops, void *context,
	       struct dcd_replay_result *result);

#endif
