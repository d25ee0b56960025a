/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the records of a log, and hands their entries over in order. It never writes. */
#ifndef DM_DCD_REPLAY_H
#define DM_DCD_REPLAY_H

#include "dm-dcd-digest.h"

/* Damage that hides which sectors it has cost. Damaged data is not such: see @lost below. */
enum dcd_damage_kind {
	DCD_DAMAGE_MISSING,	/* the records from @seq to @end_seq were durable and are gone */
	DCD_DAMAGE_UNREADABLE,	/* a read failed where the header of record @seq may lie */
};

struct dcd_damage {
	enum dcd_damage_kind kind;
	u64 seq;
	u64 end_seq;
};

/* For each block of a segment, a bit for each of its sectors that could not be read. */
struct dcd_unreadable {
	u8 blocks[DCD_SEGMENT_BLOCKS];
};

static inline bool dcd_piece_unreadable(const struct dcd_piece *piece,
					const struct dcd_unreadable *unreadable)
{
	u32 i, at = piece->addr % DCD_SEGMENT_SECTORS;

	for (i = at; i < at + piece->sectors; i++)
		if (unreadable->blocks[i / DCD_BLOCK_SECTORS] & BIT(i % DCD_BLOCK_SECTORS))
			return true;
	return false;
}

/* A callback that returns non-zero ends the replay with that value. */
struct dcd_replay_ops {
	/*
	 * Sets @data to the contents of @segment on @side, valid until the next call. Sectors
	 * that cannot be read are zeroed and marked in @unreadable, which starts clear.
	 * Segments are asked for in order; @limit is where that may end.
	 */
	int (*read)(void *context, unsigned int side, u64 segment, u64 limit, const void **data,
		    struct dcd_unreadable *unreadable);

	/*
	 * Optional, and asked before @read. Returns the valid digest of @segment, or NULL. Its
	 * records are then applied without a look at their data.
	 */
	const struct dcd_digest *(*digest)(void *context, u64 segment, u64 limit);

	/* In log order: a record's header (optional), then each of its entries. */
	int (*record)(void *context, const struct dcd_record *record);
	int (*data)(void *context, const struct dcd_piece *piece);
	int (*revoke)(void *context, u64 sector, u32 sectors);
	/*
	 * A piece that must read as an error unless a later entry replaces it. With @carried,
	 * the record holds a lost entry; otherwise it holds the damaged data itself.
	 */
	int (*lost)(void *context, const struct dcd_lost *lost, bool carried);

	/*
	 * Optional, after a record's entries: each side with a bit in @sides may lack something
	 * of it that the other has. Both together have @intact_pieces.
	 */
	int (*unmirrored)(void *context, const struct dcd_record *record, unsigned int sides,
			  u32 intact_pieces);

	/* Return zero to salvage: to go on without the records that are gone. */
	int (*damage)(void *context, const struct dcd_damage *damage);

	/*
	 * Optional, and asked at the end: does the slot at @addr keep the copy of a lost piece
	 * from an earlier lap? Then it holds no record, and may be unreadable.
	 */
	bool (*is_pinned)(void *context, u32 addr);
};

struct dcd_replay_result {
	u64 end_seq;		/* one past the last record of the log */
	u64 head_segment;	/* one past the last segment that holds one */
	u64 records;
	u64 pieces;		/* lost ones too */
	u64 damages;		/* calls of @damage */
	u64 digests;		/* segments that were not read */
	u64 digests_end;	/* one past the last of those */
};

/* @sides has a bit for each side that is to be read. An unmirrored log has only side 0. */
int dcd_replay(const struct dcd_super *super, unsigned int sides, const struct dcd_replay_ops *ops,
	       void *context, struct dcd_replay_result *result);

#endif
