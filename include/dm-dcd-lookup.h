/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The line/fragment hash table, which maps sectors of the data disk to their newest copy in the
 * log. The table has no lock, so the caller must serialise calls. Only the functions that take a
 * gfp_t, and those that create something, allocate memory; no other can sleep.
 *
 * A bitmap called @live has bit n set if sector n of a piece is still the newest copy.
 *
 * A piece can be marked as destaged when the data disk durably holds its live sectors too. Reads
 * then go to the data disk, but the entry stays, because replay could still bring the piece back.
 */
#ifndef DM_DCD_LOOKUP_H
#define DM_DCD_LOOKUP_H

#include "dm-dcd-format.h"

struct dcd_lookup;

/* The most that one more entry adds to dcd_lookup_bytes(). */
#define DCD_LOOKUP_ENTRY_BYTES	32U

/* Called when @sectors of the piece at @addr stop being the newest copy. */
typedef void dcd_released_fn(void *context, u32 addr, u32 sectors, bool destaged);

/* Call these once for the whole module or program. */
int dcd_lookup_global_init(void);
void dcd_lookup_global_exit(void);

/* Returns NULL without memory. @released may be NULL, and so may the table to destroy. */
struct dcd_lookup *dcd_lookup_create(u64 log_sectors, dcd_released_fn *released, void *context);
void dcd_lookup_destroy(struct dcd_lookup *lookup);

/* Makes the @live sectors of @piece the newest copy. On -ENOMEM nothing has changed. */
int dcd_lookup_insert_part(struct dcd_lookup *lookup, const struct dcd_piece *piece, u8 live,
			   gfp_t gfp);

static inline int dcd_lookup_insert(struct dcd_lookup *lookup, const struct dcd_piece *piece,
				    gfp_t gfp)
{
	return dcd_lookup_insert_part(lookup, piece, dcd_piece_mask(piece), gfp);
}

/* Drops a range of sectors, whichever pieces hold them. */
void dcd_lookup_drop(struct dcd_lookup *lookup, u64 sector, u32 sectors);
/* Drops what is left of @piece, and leaves newer copies of its sectors alone. */
void dcd_lookup_remove(struct dcd_lookup *lookup, const struct dcd_piece *piece);
/* Gives @piece a new address. Returns how many of its sectors are live. */
u32 dcd_lookup_move(struct dcd_lookup *lookup, const struct dcd_piece *piece, u32 addr);
/* Returns how many live sectors this marks, which is 0 if @piece is gone or marked already. */
u32 dcd_lookup_set_destaged(struct dcd_lookup *lookup, const struct dcd_piece *piece);
bool dcd_lookup_is_destaged(const struct dcd_lookup *lookup, const struct dcd_piece *piece);

bool dcd_lookup_overlaps(const struct dcd_lookup *lookup, u64 sector, u32 sectors);
/*
 * Returns how many of the @sectors from @sector on have one source: @piece, or the data disk,
 * in which case @piece->sectors is 0.
 */
u32 dcd_lookup_run(const struct dcd_lookup *lookup, u64 sector, u32 sectors,
		   struct dcd_piece *piece);
u8 dcd_lookup_live(const struct dcd_lookup *lookup, const struct dcd_piece *piece);

/* Visits every entry until @visit returns non-zero. @visit must not change the table. */
int dcd_lookup_walk(const struct dcd_lookup *lookup,
		    int (*visit)(void *context, const struct dcd_piece *piece, u8 live),
		    void *context);

/*
 * These two go through the table in slices, so that the caller can drop its lock in between.
 * @position starts at 0, and they return false after the last slice. They look only at pieces whose
 * address is in @range.
 */
struct dcd_addr_range {
	u32 first, end;			/* if @first is not below @end, the range wraps round */
};

/* Visits the pieces not marked as destaged. If the table changes, one may be missed or repeated. */
bool dcd_lookup_scan(const struct dcd_lookup *lookup, u32 *position, struct dcd_addr_range range,
		     void (*visit)(void *context, const struct dcd_piece *piece), void *context);
/* Drops every piece that is marked as destaged. Keep calling until this returns false. */
bool dcd_lookup_prune(struct dcd_lookup *lookup, u32 *position, struct dcd_addr_range range);

u64 dcd_lookup_entries(const struct dcd_lookup *lookup);
u64 dcd_lookup_sectors(const struct dcd_lookup *lookup);
u64 dcd_lookup_destaged_sectors(const struct dcd_lookup *lookup);
/* The memory that grows with the amount of dirty data. */
u64 dcd_lookup_bytes(const struct dcd_lookup *lookup);

static inline bool dcd_same_piece(const struct dcd_piece *a, const struct dcd_piece *b)
{
	return a->addr == b->addr && a->checksum == b->checksum && a->sector == b->sector &&
	       a->sectors == b->sectors;
}

/* Takes the lowest run of set bits out of @live. Returns its length, or 0. */
static inline u32 dcd_take_run(u8 *live, u32 *first)
{
	u32 length;

	*first = *live ? __ffs(*live) : 0;
	length = __ffs(~(*live >> *first));
	*live &= ~0U << (*first + length);
	return length;
}

#endif
