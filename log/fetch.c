// SPDX-License-Identifier: GPL-2.0
/*
 * A fetch reads only the pieces that are wanted, sorted by their address in the log and many at a
 * time. Flash serves those at full speed. A rotating disk picks them up as they pass under its arm,
 * so it takes at most as long as to read that stretch of the log in sequence. No record header is
 * read, because the lookup table has the address and the checksum of every piece.
 *
 * A disk that sorts its queue would let such reads starve a commit. So they go out in steps of a
 * bounded time, and the queue runs empty after each. A step consists of waves, and the checksums of
 * one wave are verified while the next is being read.
 */
#include <linux/sort.h>
#include <linux/vmalloc.h>

#include "log/fetch.h"
#include "log/internal.h"

#define MAX_IOS			(2 * DCD_WAVE_IOS)
/* An item's @io has one of these values if no bio reads it. */
#define COPIED_FROM_RAM		DCD_WAVE_IOS
#define NOT_READ		(DCD_WAVE_IOS + 1)

#define MIN_STEP_ITEMS		8U
#define FIRST_STEP_ITEMS	64U
#define MAX_STEP_ITEMS		2048U

/* A fetch can make do with less memory, so it takes none that would have to be fought for. */
#define EASY_GFP		(GFP_NOIO | __GFP_NORETRY | __GFP_NOWARN | __GFP_NOMEMALLOC)
/* vmalloc does not take that last flag, and newer kernels warn of it. */
#define EASY_VMALLOC_GFP	(EASY_GFP & ~__GFP_NOMEMALLOC)
#define SLOW_RECLAIM_NS		(10 * NSEC_PER_MSEC)

#define TRACKING_BYTES		(sizeof(struct dcd_item) + sizeof(u64))

/* The second wave is used only if the first is full, so there are never more bios than items. */
static size_t fetch_bytes(u32 max_items)
{
	return sizeof(struct dcd_fetch) + max_items * TRACKING_BYTES +
	       min(max_items, MAX_IOS) * sizeof(struct dcd_io);
}

/* Two fetches may share a budget, one being filled while the other is emptied. */
u32 dcd_fetch_items_for(u64 bytes)
{
	u64 for_ios = min_t(u64, bytes / 2, 2 * (fetch_bytes(MAX_IOS) + PAGE_SIZE));

	return div_u64(bytes - for_ios, DCD_BLOCK_BYTES + 2 * TRACKING_BYTES);
}

int dcd_fetch_add_reserve(struct dcd_fetch_budget *budget)
{
	budget->spare_fetch = kvmalloc(fetch_bytes(DCD_RESERVED_ITEMS), GFP_KERNEL);
	if (!budget->spare_fetch)
		return -ENOMEM;
	return mempool_init_kmalloc_pool(&budget->spare_buffers, DCD_RESERVED_BUFFERS,
					 DCD_PIECE_BUFFER_BYTES);
}

void dcd_fetch_free_reserve(struct dcd_fetch_budget *budget)
{
	mempool_exit(&budget->spare_buffers);
	kvfree(budget->spare_fetch);
}

u64 dcd_fetch_budget_bytes(struct dcd_fetch_budget *budget)
{
	u64 bytes = atomic_long_read(&budget->used_bytes);

	if (mempool_initialized(&budget->spare_buffers))
		bytes += fetch_bytes(DCD_RESERVED_ITEMS) +
			 DCD_RESERVED_BUFFERS * DCD_PIECE_BUFFER_BYTES;
	return bytes;
}

bool dcd_fetch_pays(struct dcd_log *log)
{
	return !dcd_disk_suspect(dcd_store_origin(log->store).disk);
}

struct dcd_fetch *dcd_fetch_create(struct dcd_log *log, struct dcd_fetch_budget *budget,
				   u32 max_items)
{
	bool is_spare = budget->spare_fetch && max_items <= DCD_RESERVED_ITEMS;
	size_t bytes = fetch_bytes(max_items);
	struct dcd_fetch *fetch = NULL;

	if (is_spare)
		swap(fetch, budget->spare_fetch);
	else if (bytes > SZ_32K)
		fetch = __vmalloc(bytes, EASY_VMALLOC_GFP);
	else
		fetch = kmalloc(bytes, EASY_GFP);
	if (!fetch)
		return NULL;
	*fetch = (struct dcd_fetch) {
		.items = (void *)(fetch + 1),
		.max_items = max_items,
		.log = log,
		.budget = budget,
		.step_items = FIRST_STEP_ITEMS,
		.is_spare = is_spare,
	};
	fetch->order = (void *)(fetch->items + max_items);
	fetch->waves[0].reading.ios = (void *)(fetch->order + max_items);
	fetch->waves[1].reading.ios = fetch->waves[0].reading.ios + DCD_WAVE_IOS;
	atomic_long_add(bytes, &budget->used_bytes);
	return fetch;
}

void dcd_fetch_destroy(struct dcd_fetch *fetch)
{
	u32 i;

	if (!fetch)
		return;
	for (i = 0; i < fetch->nr_read; i++)
		dcd_fetch_release(fetch, dcd_fetch_nth_in_log(fetch, i));
	atomic_long_sub(fetch_bytes(fetch->max_items), &fetch->budget->used_bytes);
	if (fetch->is_spare)
		fetch->budget->spare_fetch = fetch;
	else
		kvfree(fetch);
}

/*
 * If the device holds swap, reclaim may find nothing but pages that wait for the destager. So after
 * one try that has failed or taken long, a fetch makes do with the memory that is free.
 */
static void *alloc_easily(struct dcd_fetch *fetch, u32 bytes)
{
	void *buffer = kmalloc(bytes, EASY_GFP & ~__GFP_DIRECT_RECLAIM);
	u64 start_ns;

	if (buffer || fetch->memory_is_short)
		return buffer;
	start_ns = ktime_get_ns();
	buffer = kmalloc(bytes, EASY_GFP);
	fetch->memory_is_short = !buffer || ktime_get_ns() - start_ns > SLOW_RECLAIM_NS;
	return buffer;
}

/*
 * Gives @item a buffer of @sectors, in which its data starts after @skip. kmalloc() aligns a power
 * of two to its size, which suits any disk's DMA, and lets dcd_fetch_release() find the start.
 */
static int alloc_data(struct dcd_fetch *fetch, struct dcd_item *item, u32 skip, u32 sectors)
{
	struct dcd_fetch_budget *budget = fetch->budget;
	long bytes = roundup_pow_of_two(to_bytes(sectors));
	void *buffer;

	if (atomic_long_read(&budget->used_bytes) + bytes > budget->limit_bytes)
		return -ENOSPC;
	buffer = alloc_easily(fetch, bytes);
	item->is_spare = !buffer;
	if (!buffer && mempool_initialized(&budget->spare_buffers))
		buffer = mempool_alloc(&budget->spare_buffers, GFP_NOWAIT);
	if (!buffer)
		return -ENOMEM;
	atomic_long_add(bytes, &budget->used_bytes);
	item->buffer_bytes = bytes;
	item->data = buffer + to_bytes(skip);
	return 0;
}

void dcd_fetch_release(struct dcd_fetch *fetch, struct dcd_item *item)
{
	void *buffer;

	if (!item->data)
		return;
	buffer = PTR_ALIGN_DOWN(item->data, item->buffer_bytes);
	if (item->is_spare)
		mempool_free(buffer, &fetch->budget->spare_buffers);
	else
		kfree(buffer);
	item->data = NULL;
	atomic_long_sub(item->buffer_bytes, &fetch->budget->used_bytes);
}

u32 dcd_items_seek(const struct dcd_item *items, u32 nr_items, u64 sector)
{
	u32 low = 0, high = nr_items;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (items[middle].piece.sector < sector)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void list_places(struct dcd_fetch *fetch, u32 first_addr)
{
	struct dcd_origin origin = dcd_store_origin(fetch->log->store);
	u32 i;

	for (i = 0; i < fetch->nr_items; i++) {
		struct dcd_item *item = &fetch->items[i];
		u32 addr = item->piece.addr;

		if (dcd_is_in_ring(&item->piece))
			addr = dcd_origin_addr(&origin, addr);
		fetch->order[i] = (u64)(addr - first_addr) << 32 | i;
		item->data = NULL;
	}
}

void dcd_fetch_begin(struct dcd_fetch *fetch, u32 first_addr)
{
	list_places(fetch, first_addr);
	sort(fetch->order, fetch->nr_items, sizeof(*fetch->order), dcd_compare_u64, NULL);
}

/* Returns whether @item needs no read, because RAM has a copy or the piece is no longer live. */
static bool take_from_ram(struct dcd_fetch *fetch, struct dcd_item *item)
{
	const struct dcd_piece *piece = &item->piece;
	struct dcd_log *log = fetch->log;
	u32 done, sectors;

	guard(mutex)(&log->map.lock);
	if (!dcd_lookup_live(log->map.lookup, piece)) {
		dcd_fetch_release(fetch, item);
		return true;
	}
	for (done = 0; done < piece->sectors; done += sectors) {
		const void *copy = dcd_pool_in_ram(&log->pool, piece->addr + done);

		if (!copy)
			return false;
		sectors = min(piece->sectors - done,
			      DCD_BLOCK_SECTORS - (piece->addr + done) % DCD_BLOCK_SECTORS);
		memcpy(item->data + to_bytes(done), copy, to_bytes(sectors));
	}
	dcd_count(log->env, destage_kept_sectors, piece->sectors);
	return true;
}

/* Adds the next item to @wave. Returns -EAGAIN if the wave is full. */
static int add_next(struct dcd_fetch *fetch, struct dcd_wave *wave)
{
	struct dcd_item *item = dcd_fetch_nth_in_log(fetch, fetch->nr_read);
	struct dcd_reading *reading = &wave->reading;
	/* The cache can be read only in whole sectors of its own. */
	u32 unit = to_sector(bdev_logical_block_size(reading->origin.disk->bdev));
	u32 skip = item->piece.addr % unit, sectors = round_up(skip + item->piece.sectors, unit);
	int err = alloc_data(fetch, item, skip, sectors);

	if (err)
		return err;
	if (fetch->careful_buffer && take_from_ram(fetch, item)) {
		item->io = COPIED_FROM_RAM;
	} else if (!dcd_is_in_ring(&item->piece)) {
		item->io = NOT_READ;
	} else if (dcd_reading_add(reading,
				   dcd_origin_addr(&reading->origin, item->piece.addr) - skip,
				   item->data - to_bytes(skip), sectors)) {
		item->io = reading->nr_ios - 1;
		if (fetch->careful_buffer)
			dcd_count(fetch->log->env, destage_read_sectors, sectors);
	} else {
		dcd_fetch_release(fetch, item);
		return -EAGAIN;
	}
	fetch->nr_read++;
	return 0;
}

/* Starts to read items before the @end-th. Returns -EAGAIN if more of those can follow. */
static int start_wave(struct dcd_fetch *fetch, struct dcd_wave *wave, u32 end)
{
	int err = 0;

	wave->reading.origin = dcd_store_origin(fetch->log->store);
	wave->reading.request = fetch->request;
	wave->reading.max_ios = DCD_WAVE_IOS;
	wave->first = fetch->nr_read;
	while (!err && fetch->nr_read < end)
		err = add_next(fetch, wave);
	wave->end = fetch->nr_read;
	dcd_reading_submit(&wave->reading);
	return err;
}

/* The data goes to the data disk next, so a bad copy is not worth mending in the log. */
static int read_carefully(struct dcd_fetch *fetch, struct dcd_item *item,
			  const struct dcd_disk *damaged)
{
	struct dcd_careful_read read = { .buffer = fetch->careful_buffer, .damaged = damaged };
	int err = dcd_log_read_piece(fetch->log, &item->piece, &read, false);

	if (!err)
		memcpy(item->data, read.data, to_bytes(item->piece.sectors));
	return err;
}

/* Waits for the wave, and keeps the data of those items that are intact. */
static int finish_wave(struct dcd_fetch *fetch, struct dcd_wave *wave)
{
	struct dcd_reading *reading = &wave->reading;
	int bulk_err = dcd_reading_wait(reading), err = 0;
	u32 i;

	for (i = wave->first; i < wave->end; i++) {
		struct dcd_item *item = dcd_fetch_nth_in_log(fetch, i);
		bool was_read = item->io < DCD_WAVE_IOS && !reading->ios[item->io].bio.bi_status;

		if (!item->data || ((was_read || item->io == COPIED_FROM_RAM) &&
				    dcd_piece_intact(&item->piece, item->data)))
			continue;
		if (fetch->careful_buffer && err != -ENXIO && !READ_ONCE(fetch->cancelled)) {
			err = read_carefully(fetch, item, was_read ? reading->origin.disk : NULL);
			if (!err)
				continue;
		}
		dcd_fetch_release(fetch, item);
	}
	if (!fetch->careful_buffer)
		return bulk_err;
	return err == -ENXIO ? -EIO : 0;
}

void dcd_fetch_submit(struct dcd_fetch *fetch)
{
	struct dcd_disk *disk = dcd_store_origin(fetch->log->store).disk;

	/* So few pieces hardly ever become neighbours by sorting, so it pays only to spare seeks. */
	if (dcd_disk_rotates(disk))
		dcd_fetch_begin(fetch, 0);
	else
		list_places(fetch, 0);
	dcd_disk_yield_to_retries(disk);
	start_wave(fetch, &fetch->waves[0], fetch->nr_items);
}

void dcd_fetch_wait(struct dcd_fetch *fetch)
{
	finish_wave(fetch, &fetch->waves[0]);
}

int dcd_fetch_step(struct dcd_fetch *fetch, u32 step_ms)
{
	struct dcd_wave *waves = fetch->waves;
	u32 first = fetch->nr_read, end = min(first + fetch->step_items, fetch->nr_items), last = 0;
	u64 start_ns = ktime_get_ns(), took_ns;
	int stopped, err = 0;

	dcd_disk_yield_to_retries(dcd_store_origin(fetch->log->store).disk);
	stopped = start_wave(fetch, &waves[last], end);
	/* These pieces may lie much further apart than those from which the step was sized. */
	while (stopped == -EAGAIN && !err && ktime_get_ns() - start_ns < step_ms * NSEC_PER_MSEC) {
		stopped = start_wave(fetch, &waves[!last], end);
		err = finish_wave(fetch, &waves[last]);
		last = !last;
	}
	err = finish_wave(fetch, &waves[last]) ?: err;
	if (fetch->nr_read == first)
		return stopped;

	took_ns = ktime_get_ns() - start_ns;
	fetch->took_ns += took_ns;
	fetch->step_items = clamp_t(u64, div64_u64((u64)(fetch->nr_read - first) * step_ms *
						   NSEC_PER_MSEC, took_ns + 1),
				    MIN_STEP_ITEMS, min(4 * fetch->step_items, MAX_STEP_ITEMS));
	return err;
}
