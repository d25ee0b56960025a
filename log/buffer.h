/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pool of segment buffers. A buffer goes from free to open, closed, unflushed (placed and
 * written) and free again. Unless a comment says otherwise, the caller holds the map's lock.
 */
#ifndef DM_DCD_LOG_BUFFER_H
#define DM_DCD_LOG_BUFFER_H

#include "log/index.h"

/* Buffers that always exist. More are added, if memory is free, while records await a flush. */
#define DCD_BASE_BUFFERS	32U
#define DCD_MAX_BUFFERS		1024U

/* The last free segments are held back for the entries that get a blocked tail moving. */
enum dcd_priority {
	DCD_FOR_WRITES,
	DCD_FOR_REVOKES,
	DCD_FOR_RELOGGING,
	DCD_FOR_LOST_ENTRIES,
	/* Only for entries that are sure to free more than they take. */
	DCD_FOR_LAST_RESORT,
};

/* Holds one record from its first entry until it is durable, so that it can be written again. */
struct dcd_buffer {
	struct list_head list;
	struct dcd_record *record;
	u32 addr;
	enum dcd_priority priority;	/* of the entry for which the buffer was opened */
	unsigned long opened_jiffies;
	u32 max_data_sectors;
	struct dcd_record_io io;
};

struct dcd_pool {
	struct dcd_map *map;
	struct dcd_state *state;
	struct dcd_index *index;
	struct workqueue_struct *wq;
	struct work_struct *commit_work;	/* queued when there is something to write */
	struct delayed_work age_work, trim_work;

	/* Protected by the map's lock. */
	struct dcd_buffer *buffers[DCD_MAX_BUFFERS];
	u32 nr_buffers;
	struct list_head free_buffers;
	struct dcd_buffer *open_buffer;
	struct list_head closed_buffers;
	struct list_head unflushed_buffers;
	u32 nr_unplaced;		/* open or closed: each has a free segment set aside */
	u32 nr_unflushed;
	bool wants_buffers_back;	/* the next round must flush, to free buffers */
	bool repairing;			/* no buffer may be opened */
	bool short_of_memory;

	u64 buffers_opened;
	u64 unforced_end_seq;		/* one past the last record with a write without FUA */
	u64 revoke_end_seq;		/* one past the last record with a revoke entry */
	u64 lost_end_seq;		/* one past the last record with a lost entry */
};

/* These two are called without the lock. @pool starts zeroed. Call exit even if init fails. */
int dcd_pool_init(struct dcd_pool *pool, struct dcd_index *index, struct work_struct *commit_work);
void dcd_pool_exit(struct dcd_pool *pool);

/* Makes room in the open buffer for @entries more entries, with @sectors of data in all. */
int dcd_buffer_make_room(struct dcd_pool *pool, u32 entries, u32 sectors,
			 enum dcd_priority priority);
/* Returns where the next piece's data goes. Copy the data there, and then add the piece. */
void *dcd_buffer_next_data(struct dcd_pool *pool);
int dcd_buffer_add_piece(struct dcd_pool *pool, u64 sector, u32 sectors);
int dcd_buffer_add_revoke(struct dcd_pool *pool, u64 sector, u32 sectors,
			  enum dcd_priority priority);
/* Adds the live sectors of @piece again. On -EAGAIN, commit and call again. */
int dcd_buffer_add_again(struct dcd_pool *pool, const struct dcd_piece *piece, const void *data);
/* Closes the open buffer, if there is one. The caller must make the commit worker run. */
void dcd_buffer_close(struct dcd_pool *pool);
/* Call this when the oldest unflushed record has become durable. */
void dcd_buffer_release_first(struct dcd_pool *pool);
/* Returns the RAM copy of the sector at @addr, valid to the end of its block, or NULL. */
const void *dcd_pool_in_ram(struct dcd_pool *pool, u32 addr);
struct dcd_room dcd_pool_room(struct dcd_pool *pool);
u32 dcd_pool_reserved_segments(struct dcd_pool *pool, enum dcd_priority priority);

/* In place.c. Places the oldest closed buffer by the rotation of @spindles, or appends it. */
struct dcd_buffer *dcd_place_next(struct dcd_pool *pool, struct dcd_placement *const *spindles);
/* In place.c. Pads and checksums the record. The commit worker calls this without the lock. */
void dcd_seal_record(struct dcd_pool *pool, struct dcd_buffer *buffer);
/*
 * In repair.c. Makes every record durable after an error of the cache. The commit worker calls this
 * without the lock. If records are renumbered, @waiters are updated to match. Returns -ENOSPC if
 * the cache takes the superblock, but no free segment takes a record.
 */
int dcd_repair(struct dcd_pool *pool, struct list_head *waiters);

#endif
