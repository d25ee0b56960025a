/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The read area's private state. Each of its files calls only into those after it in the list in
 * area.h. dm-dcd-catalog.h and dm-dcd-curator.h define cell, grade and shelf. Here a block is an
 * aligned 4 KiB of the data disk, and is named by its number.
 */
#ifndef DM_DCD_AREA_INTERNAL_H
#define DM_DCD_AREA_INTERNAL_H

#include "area/area.h"
#include "base/io.h"
#include "dm-dcd-curator.h"
#include "dm-dcd-hints.h"

/* Hints are saved this long after they have changed. */
#define DCD_HINT_JIFFIES	(10 * HZ)

/* Where the area lies. The shelves, and the pages of hints, take turns among its caches. */
struct dcd_site {
	struct dcd_disk *disks[DCD_SIDES];
	uuid_t uuids[DCD_SIDES];
	u32 nr_disks;			/* 0 if there is no area to use */
	u32 mb;				/* on each cache */
	u64 end_sector;
};

/* Where a copy of a block lies, and how to know it. */
struct dcd_copy {
	u32 cell;
	u32 checksum;
	u64 sector;
	struct dcd_disk *disk;		/* NULL if the copy was taken from RAM */
};

struct dcd_hints {
	unsigned long *changed;		/* a bit for each page, protected by the area's @lock */
	u32 nr_pages;
	u32 next_saved;
	unsigned long saved_jiffies;

	/* The pages from before this start, and the sorted blocks of those that have been read. */
	u32 nr_old_pages, next_old_page;
	u64 *blocks;
	u32 nr_blocks, next_block;
};

struct dcd_area {
	struct dcd_env *env;
	struct dcd_store *store;
	struct workqueue_struct *wq;	/* ends transfers */
	struct delayed_work work;	/* does everything that no request waits for */
	atomic_t transfer_blocks;	/* the buffers of the transfers in flight */
	atomic_t warming_transfers;
	wait_queue_head_t warming_wait;
	bool draining;
	/* For each of env->disks, how many of the area's I/Os have failed lately. */
	atomic_t failures[DCD_MAX_DISKS];
	unsigned long failed_jiffies;	/* when the last of them did */

	/* Held across each step of @work, I/O included. No request waits for it. */
	struct mutex work_lock;
	bool out_of_memory;		/* at the last start */
	void *scratch;			/* has room for a shelf */
	struct dcd_hints hints;

	/* Changing any of these takes both @work_lock and @lock. */
	bool resumed, writable, drained;
	struct dcd_site site;
	void *memory;			/* of @curator; NULL while the area is stopped */
	u64 memory_bytes;

	/* Protects the fields below. It is never held across I/O or an allocation that can wait. */
	struct mutex lock;
	/* Writes are ignored once this is cleared, so it is set only with an empty catalog. */
	bool on;
	bool must_restart, forgets_hints;
	u32 data_resets;		/* dcd_disk_lossy_resets() when the area was turned on */
	struct dcd_curator curator;
	u32 nr_unused;			/* blocks that have had no hit yet */
	struct dcd_allowance allowance;
	struct list_head shelves;	/* in RAM, oldest first; only the last has free cells */
	u32 nr_shelves;
	struct list_head partials;	/* oldest first */
	u32 nr_partials;

	/* Taken under @lock, and by bio completion in interrupt context. */
	spinlock_t span_lock;
	struct rb_root_cached spans;
};

static inline u64 dcd_block_sector(u64 block)
{
	return block * DCD_BLOCK_SECTORS;
}

#define DCD_ALL_SECTORS		0xff

/* Returns a bit for each sector of @block that lies from @first to @last inclusive. */
static inline u8 dcd_sectors_in_block(u64 block, u64 first, u64 last)
{
	u64 start = dcd_block_sector(block), from = max(first, start);
	u64 to = min(last, start + DCD_BLOCK_SECTORS - 1);

	return from > to ? 0 : GENMASK(to - start, from - start);
}

static inline u32 dcd_block_checksum(u64 block, const void *data)
{
	return dcd_piece_checksum(dcd_block_sector(block), data, DCD_BLOCK_SECTORS);
}

static inline void dcd_area_kick(struct dcd_area *area)
{
	mod_delayed_work(dcd_background_wq, &area->work, 0);
}

/* hints.c. The caller holds @work_lock. */

/* Call stop even if start fails. */
int dcd_hints_start(struct dcd_area *area, bool forget);
void dcd_hints_stop(struct dcd_area *area);
/* Writes up to @max_pages that have changed, in at most a second. */
void dcd_hints_save(struct dcd_area *area, u32 max_pages);
/* Saves and warms a little, if that is due. Returns the jiffies until the next call. */
long dcd_hints_step(struct dcd_area *area);

/* transfer.c */

#define DCD_MAX_TRANSFER_BLOCKS	256U

/* Starts loading @nr blocks from the data disk, unless memory is short. */
void dcd_transfer_warm(struct dcd_area *area, u64 block, u32 nr);

/* partial.c. The caller holds @lock, except for the last. A @mask has a bit for each sector. */

/* @cell is about to be dropped for a write to a part of its @block. Keeps the other sectors. */
void dcd_partial_keep(struct dcd_area *area, u64 block, u32 cell);
/* A write to sectors @first to @last is beginning. */
void dcd_partials_invalidate(struct dcd_area *area, u64 first, u64 last);
/* The data disk now has the sectors @mask of @data. With DCD_FREE, no new block is begun. */
void dcd_partial_add(struct dcd_area *area, u64 block, u8 mask, const void *data,
		     enum dcd_grade grade);
void dcd_partials_clear(struct dcd_area *area);
/* Completes a block from its old copy. The caller holds @work_lock. False if none was ready. */
bool dcd_partials_step(struct dcd_area *area);

/* shelves.c. The caller of the first group holds @lock. */

/* Whether the catalog is valid. Those that follow, up to dcd_area_drop(), need that. */
bool dcd_area_is_on(struct dcd_area *area);
/* Whether new blocks can be taken now. */
bool dcd_area_loads(struct dcd_area *area);
/* Adds @block unless it is there already. Returns true if the area now owns the buffer @data. */
bool dcd_area_add(struct dcd_area *area, u64 block, void *data, u32 checksum, enum dcd_grade grade);
/* Says where @cell lies. If it has not been written yet, copies it to @data instead. */
struct dcd_copy dcd_area_locate(struct dcd_area *area, u32 cell, void *data);
void dcd_area_hit(struct dcd_area *area, u32 cell, bool from_start);
/* Returns as dcd_curator_drop() does. */
enum dcd_grade dcd_area_drop(struct dcd_area *area, u32 cell);
/* Nothing is served or loaded until the background work has started the area afresh. */
void dcd_area_turn_off(struct dcd_area *area);
/* Charges a write to the option read_area_daily_mb. Returns false if that does not allow it. */
bool dcd_area_spend(struct dcd_area *area, u32 bytes);
/* Forgets all blocks. The catalog must not be used again. */
void dcd_shelves_clear(struct dcd_area *area);

/* These need no lock. A cache that keeps failing is left out of the area. */
void dcd_area_note_result(struct dcd_area *area, struct dcd_disk *disk, int err);
bool dcd_area_has_failed(struct dcd_area *area, struct dcd_disk *disk);

/* These two wait for I/O, and their caller holds @work_lock. */

/* Reads or writes up to a shelf of @scratch. */
int dcd_area_sync_io(struct dcd_area *area, struct dcd_disk *disk, enum req_op op, u64 sector,
		     u32 bytes);
/* Writes the oldest shelf. Returns false if that is not full yet. */
bool dcd_shelves_step(struct dcd_area *area);

#endif
