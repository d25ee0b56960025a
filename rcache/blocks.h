/* SPDX-License-Identifier: GPL-2.0 */
/* The read cache's blocks, a page each. Under the read cache's lock, and never waiting. */
#ifndef DM_DCD_BLOCKS_H
#define DM_DCD_BLOCKS_H

#include <linux/list.h>
#include <linux/xarray.h>

#include "base/env.h"
#include "dm-dcd-split.h"

/* The cache can always do without, so it neither waits for memory nor takes reserves. */
#define DCD_GFP_OPTIONAL	(GFP_NOWAIT | __GFP_NOWARN | __GFP_NOMEMALLOC)

enum dcd_loader { DCD_BY_READ, DCD_BY_WRITE, DCD_BY_AHEAD };
enum dcd_warmth { DCD_HOT, DCD_COLD, DCD_MARGINAL, DCD_NR_WARMTHS };

struct dcd_block {
	struct list_head list;
	unsigned long index;
	void *data;
	u16 read_from, read_to;		/* the sectors of it that have been read */
	u8 warmth;
	u8 loader;
	bool used;			/* by a hit */
};

struct dcd_blocks {
	struct dcd_env *env;
	struct xarray index;
	struct list_head lists[DCD_NR_WARMTHS];		/* next to go first */
	u32 counts[DCD_NR_WARMTHS];
	u32 count;
	struct dcd_split split;				/* sets the limit */
};

void dcd_blocks_init(struct dcd_blocks *blocks, struct dcd_env *env);
/* Takes over the page at @data, unless it returns NULL. */
struct dcd_block *dcd_blocks_add(struct dcd_blocks *blocks, unsigned long index, void *data,
				 enum dcd_loader loader);
/* Sectors @from to before @to have been read. Returns whether the block was marginal. */
bool dcd_blocks_hit(struct dcd_blocks *blocks, struct dcd_block *block, u32 from, u32 to);
void dcd_blocks_drop(struct dcd_blocks *blocks, struct dcd_block *block);
/* Drops the least wanted block if there are more than @limit. */
bool dcd_blocks_evict(struct dcd_blocks *blocks, u32 limit);

static inline struct dcd_block *dcd_blocks_get(struct dcd_blocks *blocks, unsigned long index)
{
	return xa_load(&blocks->index, index);
}

/* The first block from @index to @last. */
static inline struct dcd_block *dcd_blocks_find(struct dcd_blocks *blocks, unsigned long index,
						unsigned long last)
{
	return xa_find(&blocks->index, &index, last, XA_PRESENT);
}

#endif
