// SPDX-License-Identifier: GPL-2.0
/*
 * The area holds whole blocks only. A guest whose partition is not aligned to 4 KiB covers a part
 * of a block at each end of every write, and one missing block makes a whole read miss. So a few
 * such partial blocks wait in RAM until they are complete. The other sectors come from the next
 * write, or from the copy that the area had before.
 */
#include "area/internal.h"

#define MAX_PARTIALS	64U

struct partial {
	struct list_head list;
	u64 block;
	enum dcd_grade grade;
	void *data;
	u8 have;			/* the sectors of @data that are as on the data disk */
	u8 in_old;			/* the same for @old */
	struct dcd_copy old;
};

static struct partial *find(struct dcd_area *area, u64 block)
{
	struct partial *partial;

	list_for_each_entry_reverse(partial, &area->partials, list)
		if (partial->block == block)
			return partial;
	return NULL;
}

static void forget(struct dcd_area *area, struct partial *partial)
{
	list_del(&partial->list);
	WRITE_ONCE(area->nr_partials, area->nr_partials - 1);
	kfree(partial->data);
	kfree(partial);
}

void dcd_partials_clear(struct dcd_area *area)
{
	while (area->nr_partials)
		forget(area, list_first_entry(&area->partials, struct partial, list));
}

static struct partial *begin(struct dcd_area *area, u64 block, enum dcd_grade grade)
{
	struct partial *partial = kzalloc(sizeof(*partial), DCD_GFP_OPTIONAL);

	if (!partial)
		return NULL;
	partial->data = kmalloc(DCD_BLOCK_BYTES, DCD_GFP_OPTIONAL);
	if (!partial->data) {
		kfree(partial);
		return NULL;
	}
	partial->block = block;
	partial->grade = grade;
	if (area->nr_partials == MAX_PARTIALS)
		forget(area, list_first_entry(&area->partials, struct partial, list));
	list_add_tail(&partial->list, &area->partials);
	WRITE_ONCE(area->nr_partials, area->nr_partials + 1);
	return partial;
}

void dcd_partial_keep(struct dcd_area *area, u64 block, u32 cell)
{
	enum dcd_grade grade = dcd_catalog_grade(&area->curator.catalog, cell);
	struct partial *partial = find(area, block) ?: begin(area, block, grade);

	if (!partial)
		return;
	partial->old = dcd_area_locate(area, cell, partial->data);
	if (partial->old.disk)
		partial->in_old = DCD_ALL_SECTORS;
	else
		partial->have = DCD_ALL_SECTORS;
}

void dcd_partials_invalidate(struct dcd_area *area, u64 first, u64 last)
{
	struct partial *partial, *next;

	list_for_each_entry_safe(partial, next, &area->partials, list) {
		u8 written = dcd_sectors_in_block(partial->block, first, last);

		partial->have &= ~written;
		partial->in_old &= ~written;
		if (!partial->have && !partial->in_old)
			forget(area, partial);
	}
}

static bool needs_only_old(const struct partial *partial)
{
	return (partial->have | partial->in_old) == DCD_ALL_SECTORS;
}

static void merge(struct dcd_area *area, struct partial *partial, u8 mask, const void *data)
{
	u32 i;

	for (i = 0; i < DCD_BLOCK_SECTORS; i++)
		if (mask & BIT(i))
			memcpy(partial->data + to_bytes(i), data + to_bytes(i), SECTOR_SIZE);
	partial->have |= mask;
	if (partial->have != DCD_ALL_SECTORS) {
		if (needs_only_old(partial))
			dcd_area_kick(area);
		return;
	}
	if (dcd_area_add(area, partial->block, partial->data,
			 dcd_block_checksum(partial->block, partial->data), partial->grade))
		partial->data = NULL;
	forget(area, partial);
}

void dcd_partial_add(struct dcd_area *area, u64 block, u8 mask, const void *data,
		     enum dcd_grade grade)
{
	struct partial *partial = find(area, block);

	if (!partial && grade)
		partial = begin(area, block, grade);
	if (partial)
		merge(area, partial, mask, data);
}

bool dcd_partials_step(struct dcd_area *area)
{
	struct dcd_copy old = {};
	struct partial *partial;
	u64 block = 0;
	int err;

	mutex_lock(&area->lock);
	list_for_each_entry(partial, &area->partials, list) {
		if (needs_only_old(partial)) {
			old = partial->old;
			block = partial->block;
			break;
		}
	}
	mutex_unlock(&area->lock);
	if (!old.disk)
		return false;

	err = dcd_area_sync_io(area, old.disk, REQ_OP_READ, old.sector, DCD_BLOCK_BYTES);

	/* The partial block may have changed meanwhile, and the old cell may have been reused. */
	guard(mutex)(&area->lock);
	partial = dcd_area_is_on(area) ? find(area, block) : NULL;
	if (partial && !err && dcd_block_checksum(block, area->scratch) == partial->old.checksum)
		merge(area, partial, partial->in_old, area->scratch);
	else if (partial)
		forget(area, partial);
	return true;
}
