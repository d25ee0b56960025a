/* SPDX-License-Identifier: GPL-2.0 */
/* The line/fragment hash table. It has no lock: callers take turns. */
#ifndef DM_DCD_LOOKUP_H
#define DM_DCD_LOOKUP_H

#include "dm-dcd-format.h"

/* What is still current of one piece: a whole line, or a fragment of one. */
struct dcd_line {
	struct dcd_line *next;
	u64 number : 49;
	u64 live : 8;		/* a bit for each sector of the line */
	u64 first : 3;		/* the piece as it was written, and checksummed */
	u64 sectors : 4;
	u32 addr;
	u32 checksum;
};

/* Told of sectors that stop being current, and the address of their piece. */
typedef void dcd_released_fn(void *context, u32 addr, u32 sectors);

struct dcd_lookup {
	struct dcd_line ***pages;	/* of buckets */
	u32 max_buckets;
	u32 nr_buckets;
	u32 mask;			/* covers nr_buckets - 1 */
	u64 nr_lines;
	u64 live_sectors;
	struct kmem_cache *cache;
	mempool_t reserve;
	dcd_released_fn *released;	/* may be NULL */
	void *context;
};

/* @lookup starts zeroed, and @cache holds struct dcd_line. Exit also after a failure. */
int dcd_lookup_init(struct dcd_lookup *lookup, struct kmem_cache *cache, u64 log_sectors,
		    dcd_released_fn *released, void *context);
void dcd_lookup_exit(struct dcd_lookup *lookup);

int dcd_lookup_insert(struct dcd_lookup *lookup, const struct dcd_piece *piece, gfp_t gfp);
void dcd_lookup_forget(struct dcd_lookup *lookup, u64 sector, u32 sectors);
void dcd_lookup_remove(struct dcd_lookup *lookup, const struct dcd_piece *piece);
u32 dcd_lookup_move(struct dcd_lookup *lookup, const struct dcd_piece *piece, u32 addr);

bool dcd_lookup_overlaps(const struct dcd_lookup *lookup, u64 sector, u32 sectors);
u32 dcd_lookup_run(const struct dcd_lookup *lookup, u64 sector, u32 sectors,
		   struct dcd_piece *piece);
u8 dcd_lookup_live(const struct dcd_lookup *lookup, const struct dcd_piece *piece);

/* @visit must not change the table. Its @live is as for dcd_lookup_live(). */
int dcd_lookup_walk(const struct dcd_lookup *lookup,
		    int (*visit)(void *context, const struct dcd_piece *piece, u8 live),
		    void *context);
u64 dcd_lookup_bytes(const struct dcd_lookup *lookup);

/* Takes the lowest run of set bits out of @live. Returns its length, or 0. */
static inline u32 dcd_take_run(u8 *live, u32 *first)
{
	u32 end;

	for (*first = 0; *live && !(*live & BIT(*first));)
		++*first;
	for (end = *first; *live & BIT(end); end++)
		*live &= ~BIT(end);
	return end - *first;
}

#endif
