// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps what was logged last, so that neither a read nor the destager has to
 * fetch it from the cache disk. A copy is only ever an addition: it may be
 * missing at any time, and it goes before its segment is reused.
 */
#include "dm-dcd-keep.h"

struct kept {
	struct list_head list;
	unsigned long index;
	void *data;
};

static bool add_spare(struct dcd_keep *keep, gfp_t gfp)
{
	struct kept *kept = kmalloc(sizeof(*kept), gfp);

	if (!kept)
		return false;
	kept->data = kmalloc(DCD_BLOCK_BYTES, gfp);
	if (!kept->data) {
		kfree(kept);
		return false;
	}
	list_add(&kept->list, &keep->spare);
	keep->nr_blocks++;
	return true;
}

static void drop(struct dcd_keep *keep, struct kept *kept)
{
	xa_erase(&keep->blocks, kept->index);
	list_move(&kept->list, &keep->spare);
}

static struct kept *first_spare(struct dcd_keep *keep)
{
	if (list_empty(&keep->spare))
		drop(keep, list_first_entry(&keep->used, struct kept, list));
	return list_first_entry(&keep->spare, struct kept, list);
}

static void free_one(struct dcd_keep *keep)
{
	struct kept *kept = first_spare(keep);

	list_del(&kept->list);
	kfree(kept->data);
	kfree(kept);
	keep->nr_blocks--;
}

int dcd_keep_init(struct dcd_keep *keep)
{
	xa_init(&keep->blocks);
	INIT_LIST_HEAD(&keep->used);
	INIT_LIST_HEAD(&keep->spare);
	keep->limit_blocks = DCD_KEEP_BASE_BLOCKS;
	while (keep->nr_blocks < DCD_KEEP_BASE_BLOCKS)
		if (!add_spare(keep, GFP_KERNEL))
			return -ENOMEM;
	return 0;
}

void dcd_keep_exit(struct dcd_keep *keep)
{
	while (keep->nr_blocks)
		free_one(keep);
	xa_destroy(&keep->blocks);
}

void dcd_keep_store(struct dcd_keep *keep, u32 addr, const void *data, u32 blocks)
{
	u32 i;

	for (i = 0; i < blocks; i++) {
		struct kept *kept;

		if (list_empty(&keep->spare) && keep->nr_blocks < keep->limit_blocks)
			add_spare(keep, GFP_NOWAIT | __GFP_NOWARN);
		kept = first_spare(keep);
		kept->index = addr / DCD_BLOCK_SECTORS + i;
		if (xa_insert(&keep->blocks, kept->index, kept, GFP_NOWAIT | __GFP_NOWARN))
			return;
		memcpy(kept->data, data + i * DCD_BLOCK_BYTES, DCD_BLOCK_BYTES);
		list_move_tail(&kept->list, &keep->used);
	}
}

bool dcd_keep_has(struct dcd_keep *keep, u32 addr, u32 sectors)
{
	u32 index;

	for (index = addr / DCD_BLOCK_SECTORS; index * DCD_BLOCK_SECTORS < addr + sectors; index++)
		if (!xa_load(&keep->blocks, index))
			return false;
	return true;
}

/* Returns the copy of the sector at @addr, good to the end of its block, or NULL. */
const void *dcd_keep_sector(struct dcd_keep *keep, u32 addr)
{
	struct kept *kept = xa_load(&keep->blocks, addr / DCD_BLOCK_SECTORS);

	return kept ? kept->data + addr % DCD_BLOCK_SECTORS * DCD_SECTOR_BYTES : NULL;
}

void dcd_keep_drop_segment(struct dcd_keep *keep, u32 addr)
{
	unsigned long first = addr / DCD_BLOCK_SECTORS, index;
	struct kept *kept;

	xa_for_each_range(&keep->blocks, index, kept, first, first + DCD_SEGMENT_BLOCKS - 1)
		drop(keep, kept);
	while (keep->nr_blocks > DCD_KEEP_BASE_BLOCKS && !list_empty(&keep->spare))
		free_one(keep);
}

/* Extra blocks are allocated as records come, and freed here or with their segment. */
void dcd_keep_set_extra(struct dcd_keep *keep, u32 extra_blocks)
{
	keep->limit_blocks = DCD_KEEP_BASE_BLOCKS + extra_blocks;
	while (keep->nr_blocks > keep->limit_blocks)
		free_one(keep);
}
