/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The catalog says which blocks of the data disk the read area holds. The area is an array of cells
 * of 4 KiB. For each cell, the catalog has the block's exact address, its checksum and a grade, in
 * 8 to 9 bytes. It is portable and takes no lock, so the caller must serialise calls.
 */
#ifndef DM_DCD_CATALOG_H
#define DM_DCD_CATALOG_H

#include "dm-dcd-base.h"

#define DCD_NO_CELL	U32_MAX
#define DCD_MAX_CELLS	(1U << 31)

/* What a cell holds. The catalog knows only DCD_FREE; policy/curator.c gives the other grades. */
enum dcd_grade {
	DCD_FREE,
	/* These blocks have not served a read yet. */
	DCD_NEW_READ,
	DCD_NEW_WRITTEN,
	DCD_EXPECTED,			/* It was read twice, or a hint has named it. */
	/* These have. Each read raises the grade, and each lap of the ring lowers it. */
	DCD_COOL,
	DCD_WARM,
	DCD_WARMER,
	DCD_WARMEST,
};

struct dcd_catalog {
	u32 nr_cells, nr_buckets;
	u32 nr_used;
	u64 nr_blocks;			/* Every block's address is below this. */
	u8 link_bits, entry_bits;
	u64 *heads, *entries;		/* arrays of bit fields */
	u32 *checksums;
};

/* Sets the catalog's sizes, and returns how many bytes it needs. That is a multiple of 8. */
u64 dcd_catalog_plan(struct dcd_catalog *catalog, u32 nr_cells, u64 nr_blocks);
/* Gives a planned catalog its @memory, which is zeroed. */
void dcd_catalog_init(struct dcd_catalog *catalog, void *memory);

/* Returns the cell that holds @block, or DCD_NO_CELL. */
u32 dcd_catalog_find(const struct dcd_catalog *catalog, u64 block);
/* @cell is free, and no other cell holds @block. */
void dcd_catalog_add(struct dcd_catalog *catalog, u32 cell, u64 block, u32 checksum,
		     enum dcd_grade grade);
enum dcd_grade dcd_catalog_grade(const struct dcd_catalog *catalog, u32 cell);

/* For these three, @cell is not free. */
u64 dcd_catalog_block(const struct dcd_catalog *catalog, u32 cell);
void dcd_catalog_set_grade(struct dcd_catalog *catalog, u32 cell, enum dcd_grade grade);
void dcd_catalog_remove(struct dcd_catalog *catalog, u32 cell);

#endif
