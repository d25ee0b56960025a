// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl recover: destages a whole log from user space.
 *
 * The log is left alone until the data disk is complete and flushed, and only
 * the newest copy of each sector is written. So a recovery that is cut short,
 * by a signal or a power cut, can be repeated here or finished by the module.
 *
 * A worn-out SSD turns read-only. Its data is copied all the same, but its log
 * cannot be emptied, so the operator is told to keep it from being replayed.
 */
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>

#include "cache.h"
#include "command.h"
#include "hold.h"
#include "mirror.h"
#include "pair.h"

/* Read in log order and written in address order, this many at a time. */
#define BATCH_PIECES 16384

struct item {
	struct dcd_piece piece;
	u8 live;
	u16 slot;		/* of its data, in the batch's buffer */
};

struct recovery {
	struct cache *cache;
	struct disk data;
	struct item *items;
	size_t nr_items;
};

static int collect(void *context, const struct dcd_piece *piece, u8 live)
{
	struct recovery *r = context;

	r->items[r->nr_items++] = (struct item) { .piece = *piece, .live = live };
	return 0;
}

static int compare(u64 a, u64 b)
{
	return (a > b) - (a < b);
}

static int by_addr(const void *a, const void *b)
{
	return compare(((const struct item *)a)->piece.addr, ((const struct item *)b)->piece.addr);
}

static int by_sector(const void *a, const void *b)
{
	return compare(((const struct item *)a)->piece.sector,
		       ((const struct item *)b)->piece.sector);
}

static void read_piece(const struct recovery *r, const struct dcd_piece *piece, u8 *buffer)
{
	if (!cache_read_piece(r->cache, piece, buffer))
		die(EXIT_DAMAGED, "%s gives different data each time it is read; copy it with ddrescue and recover from the copy",
		    r->cache->disk.path);
}

/* A thin volume reports its chunk size so. A write there can change all of a new chunk. */
static bool may_be_thin(const struct disk *disk)
{
	unsigned int bytes;

	return !ioctl(disk->fd, BLKIOMIN, &bytes) && bytes >= 64 << 10;
}

/*
 * Lets the fingerprint accept each of its sectors both as it is and as it will be. If that cannot
 * be stored, only dcdctl can finish an interrupted recovery.
 */
static void announce_writes(struct recovery *r)
{
	u8 logged[DCD_BLOCK_BYTES], present[DCD_SECTOR_BYTES];

	/* What an earlier attempt wrote must not revert to a version whose hash is replaced. */
	disk_flush(&r->data);
	for (const struct item *item = r->items; item < r->items + r->nr_items; item++) {
		if (!dcd_fingerprint_overlaps(item->piece.sector, item->piece.sectors))
			continue;
		read_piece(r, &item->piece, logged);
		for (u32 i = 0; i < item->piece.sectors; i++) {
			u64 sector = item->piece.sector + i;
			struct dcd_sector_hash *slot;

			slot = dcd_fingerprint_slot(&r->cache->super, sector);
			if (!slot || !(item->live & BIT(i)))
				continue;
			slot->now = disk_try_read(&r->data, present, sector, 1) ?
				    dcd_fingerprint_hash(present) : 0;
			slot->next = dcd_fingerprint_hash(logged + i * DCD_SECTOR_BYTES);
		}
	}
	if (may_be_thin(&r->data))
		memset(r->cache->super.fingerprint, 0, sizeof(r->cache->super.fingerprint));
	cache_try_write_super(r->cache);
}

/* Returns how many sectors it wrote. The page cache merges neighbours. */
static u64 write_batch(const struct recovery *r, struct item *items, size_t count)
{
	u8 (*buffers)[DCD_BLOCK_BYTES] = must(malloc(count * DCD_BLOCK_BYTES));
	u64 written = 0;
	u32 first, run;

	for (size_t i = 0; i < count; i++) {
		items[i].slot = i;
		read_piece(r, &items[i].piece, buffers[i]);
	}
	qsort(items, count, sizeof(*items), by_sector);
	for (struct item *item = items; item < items + count; item++) {
		while ((run = dcd_take_run(&item->live, &first))) {
			disk_write(&r->data, buffers[item->slot] + first * DCD_SECTOR_BYTES,
				   item->piece.sector + first, run);
			written += run;
		}
	}
	/* The log is about to be given up: this must not sit in a volatile cache. */
	disk_flush(&r->data);
	free(buffers);
	return written;
}

static void write_all(struct recovery *r)
{
	struct progress progress = { .label = "recovering" };
	u64 left = cache_dirty_sectors(r->cache);

	qsort(r->items, r->nr_items, sizeof(*r->items), by_addr);
	for (size_t i = 0; i < r->nr_items; i += BATCH_PIECES) {
		progress_show(&progress, left);
		left -= write_batch(r, r->items + i, min_t(size_t, r->nr_items - i, BATCH_PIECES));
	}
	progress_end();
}

/* Returns false if the cache cannot be written. */
static bool empty_log(struct cache *cache, bool mirror_lost)
{
	dcd_super_begin_generation(&cache->super, cache->log.end_seq, cache->log.head_segment,
				   true);
	cache->super.flags |= cpu_to_le32(DCD_SUPER_CLEAN);
	/* A partner that is not written here must count as outdated from now on. */
	if (cache->in_step || mirror_lost)
		dcd_mirror_set_state(&cache->super, cache->in_step ? DCD_UNMIRRORED : DCD_ALONE);
	memset(cache->super.fingerprint, 0, sizeof(cache->super.fingerprint));
	return cache_try_write_super(cache);
}

static void release_data_disk(const struct recovery *r)
{
	if (r->data.dev && !pair_other_log(r->data.dev, r->cache))
		hold_release(r->data.dev);
}

/*
 * The first descriptor stays open until the program ends. It holds the claim on the cache, so
 * nobody can start a device on it once its superblock has been read.
 */
static void reopen_for_writing(struct cache *cache)
{
	int fd = open(cache->disk.path, O_RDWR | O_CLOEXEC);

	if (fd < 0)
		return;
	disk_lock_image(&cache->disk, LOCK_EX);
	cache->disk.fd = fd;
}

/* If the cache that went on alone is lost, what a stale one holds is better than nothing. */
static struct cache *open_caches(const struct args *args)
{
	const char *spec = args->words[1];
	struct cache *cache;

	if (args->salvage && mirror_is_missing(args->mirror))
		cache = cache_open(spec, O_RDONLY | O_EXCL);
	else
		cache = mirror_open(spec, args->mirror, O_RDONLY | O_EXCL);
	if (dcd_mirror_state(&cache->super) == DCD_STALE)
		note("warning: %s is stale, so some sectors may go back to older data; check the file system afterwards",
		     cache->disk.path);
	reopen_for_writing(cache);
	if (cache->in_step)
		reopen_for_writing(cache->mirror);
	return cache;
}

int cmd_recover(const struct args *args)
{
	struct recovery r = {};
	struct cache *cache;
	bool emptied;

	disk_require_distinct(args->words[0], args->words[1]);
	r.cache = cache = open_caches(args);
	hold_borrow(disk_number(disk_find(args->words[0])));
	r.data = disk_open(args->words[0], O_RDWR | O_EXCL);
	if (!args->force)
		cache_require_owner(cache, &r.data);

	cache_replay(cache, REPLAY_TELL_DAMAGE);
	if (!cache_is_dirty(cache)) {
		/* Only now is it known that the data disk is complete. */
		if (mirror_is_missing(args->mirror) && empty_log(cache, true))
			release_data_disk(&r);
		printf("%s is clean: there is nothing to recover\n", cache->disk.path);
		return EXIT_SUCCESS;
	}
	cache_require_fit(cache, &r.data, !args->no_data_check);
	if (cache->log.damages && !args->salvage)
		die(EXIT_DAMAGED, "the log is damaged, and nothing was written. --salvage saves the %s that is intact and gives up the rest",
		    size_text(cache_dirty_sectors(cache)));

	r.items = must(calloc(dcd_lookup_entries(cache->index) + 1, sizeof(*r.items)));
	dcd_lookup_walk(cache->index, collect, &r);
	announce_writes(&r);
	write_all(&r);
	emptied = empty_log(cache, mirror_is_missing(args->mirror));
	if (emptied)
		release_data_disk(&r);

	printf("Wrote %s to %s, which no longer needs the cache\n",
	       size_text(cache_dirty_sectors(cache)), r.data.path);
	if (!emptied)
		note("warning: %s cannot be written, so it still holds its log, which must never be replayed over newer data. Before you use %s, disconnect that cache, and if /etc/dcdtab has a line for it, run 'dcdctl abandon --yes NAME'",
		     cache->disk.path, r.data.path);
	else if (cache->in_step && (cache->unwritten || cache->mirror->unwritten))
		note("warning: %s cannot be written, so it still holds its copy of the log. Replace it, and never start it with the mirror given as 'missing': that would replay the log over newer data",
		     (cache->unwritten ? cache : cache->mirror)->disk.path);
	if (cache->log.damages || args->no_data_check)
		note("check the file system on %s before you mount it", r.data.path);
	return EXIT_SUCCESS;
}
