/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A fetch reads many pieces of the log into RAM, in the order in which they lie on the cache.
 * Requests, read-ahead and the destager all read the log through it. A fetch has no lock, so its
 * users take turns. All of these functions may sleep.
 *
 * Nothing keeps a piece in the log while it is fetched. If its segment is reused meanwhile, the
 * checksum fails and the piece gets no data.
 */
#ifndef DM_DCD_FETCH_H
#define DM_DCD_FETCH_H

#include <linux/mempool.h>

#include "dm-dcd-segment.h"
#include "store/store.h"

/* A reserve lets one fetch have so many items, and read so many of them, without free memory. */
#define DCD_RESERVED_ITEMS	16384U
#define DCD_RESERVED_BUFFERS	64U

/* One wave has at most so many bios. */
#define DCD_WAVE_IOS		64U

/* The RAM that several fetches share. It starts zeroed, and then has no reserve. */
struct dcd_fetch_budget {
	atomic_long_t used_bytes;
	long limit_bytes;
	struct dcd_fetch *spare_fetch;	/* NULL while it is in use */
	mempool_t spare_buffers;
};

/* The reads that are submitted, waited for and verified together. Only fetch.c looks inside. */
struct dcd_wave {
	struct dcd_reading reading;
	u32 first, end;			/* its items, in the order of the log */
};

struct dcd_fetch {
	/* The caller sets these fields before dcd_fetch_begin(). Items may be in any order. */
	struct dcd_item *items;
	u32 nr_items, max_items;
	struct bio *request;		/* If set, the reads count towards its cgroup. */
	/*
	 * Only the destager sets this buffer, of DCD_PIECE_BUFFER_BYTES. Its fetches also use the
	 * copies in RAM, and give each piece that is wrong or unreadable a careful read.
	 */
	void *careful_buffer;

	bool cancelled;			/* Another thread may set this to cut a step short. */
	u32 nr_read;			/* the items that the steps so far have dealt with */
	u64 took_ns;			/* the time that those steps took */

	/* The remaining fields are private. */
	struct dcd_log *log;
	struct dcd_fetch_budget *budget;
	u64 *order;			/* each item's place in the log, and its index; sorted */
	struct dcd_wave waves[2];
	u32 step_items;
	bool is_spare;
	bool memory_is_short;
};

/* Call dcd_fetch_free_reserve() even if this fails. */
int dcd_fetch_add_reserve(struct dcd_fetch_budget *budget);
void dcd_fetch_free_reserve(struct dcd_fetch_budget *budget);
u64 dcd_fetch_budget_bytes(struct dcd_fetch_budget *budget);
/* Returns how many whole blocks fit in @bytes of RAM, with what is needed to track them. */
u32 dcd_fetch_items_for(u64 bytes);
/* Returns whether the cache is well, so that reading much of it in advance is likely to pay. */
bool dcd_fetch_pays(struct dcd_log *log);

/* Returns NULL unless the budget's reserve has room for the fetch, or memory is easy to get. */
struct dcd_fetch *dcd_fetch_create(struct dcd_log *log, struct dcd_fetch_budget *budget,
				   u32 max_items);
void dcd_fetch_destroy(struct dcd_fetch *fetch);

/* Puts the reads in the order of the log, from @first_addr on and then round the ring. */
void dcd_fetch_begin(struct dcd_fetch *fetch, u32 first_addr);
/*
 * Reads for about @step_ms. Returns 0, -ENOSPC if the budget allows nothing more, -ENOMEM, or -EIO
 * if a read has failed. A careful fetch goes on past bad sectors, and returns -EIO only if no cache
 * answers at all.
 */
int dcd_fetch_step(struct dcd_fetch *fetch, u32 step_ms);
/*
 * For up to DCD_WAVE_IOS items, this pair can replace dcd_fetch_begin() and the steps, so that the
 * caller can work while the cache reads. Items that are unreadable or not intact get no data.
 */
void dcd_fetch_submit(struct dcd_fetch *fetch);
void dcd_fetch_wait(struct dcd_fetch *fetch);
/* Frees the data of one item. */
void dcd_fetch_release(struct dcd_fetch *fetch, struct dcd_item *item);

/* Returns the index of the first item at or after @sector, among items that are in that order. */
u32 dcd_items_seek(const struct dcd_item *items, u32 nr_items, u64 sector);

static inline bool dcd_fetch_done(const struct dcd_fetch *fetch)
{
	return fetch->nr_read == fetch->nr_items;
}

static inline struct dcd_item *dcd_fetch_nth_in_log(struct dcd_fetch *fetch, u32 n)
{
	return &fetch->items[(u32)fetch->order[n]];
}

#endif
