/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The curator decides which blocks enter the read area, where they go, and which leave. The area is
 * a ring of shelves. A shelf has 32 cells, and is always written whole. policy/curator.c has the
 * rules. This is portable and takes no lock, so the caller must serialise calls.
 */
#ifndef DM_DCD_CURATOR_H
#define DM_DCD_CURATOR_H

#include "dm-dcd-catalog.h"

#define DCD_SHELF_CELLS		32U
#define DCD_NO_SHELF		U32_MAX

/* How well first-time blocks of one kind have paid lately. Both counts fade together. */
struct dcd_payoff {
	u32 offered, reused;
};

struct dcd_curator {
	struct dcd_catalog catalog;
	u32 nr_shelves;
	u32 hand;			/* the shelf that is opened next */
	bool lapped;			/* The hand has been round once. */
	struct dcd_payoff payoffs[2];	/* of blocks that were read, and written */
	u8 *ghosts;
	u32 nr_ghosts;
	u64 unused;			/* blocks that left without a hit; the caller resets it */
};

/* Like dcd_catalog_plan() and dcd_catalog_init(). */
u64 dcd_curator_plan(struct dcd_curator *curator, u32 nr_shelves, u64 nr_blocks);
void dcd_curator_init(struct dcd_curator *curator, void *memory);

/*
 * A read of these sectors has missed, or they are being written. Returns the grade with which their
 * blocks enter the area, or DCD_FREE if they stay out.
 */
enum dcd_grade dcd_curator_offer(struct dcd_curator *curator, u64 sector, u32 sectors, bool write);
/*
 * Evicts blocks from the next suitable shelf, and returns that shelf. Sets a bit in @free for each
 * of its free cells. Returns DCD_NO_SHELF if it finds none soon, or before the shelf @barrier.
 */
u32 dcd_curator_open_shelf(struct dcd_curator *curator, u32 barrier, u32 *free);

/*
 * Only a read that has the block's first sector, @from_start, makes it warm. Otherwise a stream of
 * small or unaligned reads would warm all that it passes.
 */
void dcd_curator_hit(struct dcd_curator *curator, u32 cell, bool from_start);
/* Returns the grade that a new version of the block inherits, or DCD_FREE if it has earned none. */
enum dcd_grade dcd_curator_drop(struct dcd_curator *curator, u32 cell);

/* Bounds what is written to the area in any 24 hours. It starts zeroed. */
#define DCD_ALLOWANCE_HOURS	25U

struct dcd_allowance {
	u64 hour;
	u64 spent_bytes[DCD_ALLOWANCE_HOURS];	/* in this hour and each of the 24 before it */
	u64 total_bytes;
};

/* Returns how much of @limit_bytes is left at @now_s, which never goes back. */
u64 dcd_allowance_left(struct dcd_allowance *allowance, u64 limit_bytes, u64 now_s);
/* Charges @bytes to the hour of the last dcd_allowance_left(). */
void dcd_allowance_spend(struct dcd_allowance *allowance, u32 bytes);

#endif
