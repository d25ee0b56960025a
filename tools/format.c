// SPDX-License-Identifier: GPL-2.0
/* dcdctl format */
#include <sys/random.h>
#include <uuid.h>

#include "cleanmark.h"
#include "command.h"
#include "format.h"
#include "hold.h"
#include "line.h"
#include "pair.h"
#include "survey.h"
#include "unsaved.h"

/* What formatting would destroy, or NULL. */
static const char *contents(struct cache *cache)
{
	const char *owner = *cache->super.data_id ? cache->super.data_id : "its data disk";

	if (cache->verdict == DCD_SUPER_ABSENT)
		return disk_signature(&cache->disk);
	if (!cache_is_whole(cache))
		return "a dm-dcd cache that is damaged, shrunk or of a newer format, and may be dirty";
	if (dcd_mirror_state(&cache->super) == DCD_STALE)
		return text("a stale dm-dcd cache for %s, whose mirror has gone on without it", owner);
	cache_replay(cache, 0);
	if (cache_is_dirty(cache))
		return text("a dm-dcd cache with %s of dirty data for %s, which 'dcdctl recover' would save",
			    size_text(cache_dirty_sectors(cache)), owner);
	return text("a clean dm-dcd cache for %s", owner);
}

/* People swap the two disks, and must not be advised to destroy their file system then. */
static _Noreturn void refuse(const struct cache *cache, const char *found, const struct disk *data)
{
	const char *path = cache->disk.path;

	if (cache->verdict != DCD_SUPER_ABSENT)
		die(EXIT_REFUSED, "%s holds %s. Use --force to destroy that", path, found);
	if (!data->path)
		die(EXIT_REFUSED, "%s holds %s, which formatting it as a cache would destroy. If it is the disk that you want to speed up, give it as --data, and an empty disk as the cache. If nothing on it is needed, use --force",
		    path, found);
	if (!disk_signature(data) || data->sectors < cache->disk.sectors)
		die(EXIT_REFUSED, "%s holds %s, and the data disk %s %s: the two look swapped. The cache is the disk that gets overwritten, so you may mean 'dcdctl format --data %s %s'",
		    path, found, data->path, disk_signature(data) ? "is smaller" :
		    survey_superblock(data->path) ? "is a cache" : "is empty", path, data->path);
	die(EXIT_REFUSED, "%s holds %s, which formatting it as a cache would destroy. Check that the two disks are not swapped; if nothing on %s is needed, use --force",
	    path, found, path);
}

static struct cache *open_disk(const char *spec, const struct disk *data, int flags)
{
	struct disk disk;

	if (data->path) {
		disk_require_distinct(data->path, spec);
		pair_require_apart(data->dev, disk_number(disk_find(spec)));
	}
	disk = disk_open(spec, flags);
	if (disk.sectors < DCD_MIN_CACHE_SECTORS)
		die(EXIT_REFUSED, "%s has %s, and a cache needs %s", disk.path,
		    size_text(disk.sectors), size_text(DCD_MIN_CACHE_SECTORS));
	return cache_probe(disk);
}

struct cache *format_open_new(const char *spec, const struct disk *data, bool force)
{
	struct cache *cache = open_disk(spec, data, O_RDWR | O_EXCL);
	const char *found = contents(cache);

	disk_require_device(&cache->disk);
	if (!found || (cache_is_whole(cache) && !cache_is_dirty(cache) &&
		       dcd_mirror_state(&cache->super) != DCD_STALE &&
		       !cache_is_foreign(cache, data)))
		return cache;
	if (!force)
		die(EXIT_REFUSED, "%s holds %s, which making it this cache would destroy. If nothing on it is needed, run 'dcdctl format --force %s' first",
		    cache->disk.path, found, cache->disk.path);
	return cache;
}

void format_prepare(struct cache *cache, const struct disk *data)
{
	uuid_t uuid;
	u64 nonce;

	if (getrandom(&nonce, sizeof(nonce), 0) != sizeof(nonce))
		die(EXIT_FAILURE, "cannot get random numbers: %m");
	/*
	 * The UUID stays, since dcdtab may name it. The new nonce makes the old records invalid.
	 * But a partner would take an empty cache of that name for a sign that its log is outdated.
	 */
	if (cache->verdict == DCD_SUPER_VALID && dcd_mirror_state(&cache->super) != DCD_PAIRED)
		uuid_copy(uuid, cache->super.uuid);
	else
		uuid_generate_random(uuid);
	dcd_super_format(&cache->super, cache->disk.sectors, uuid, nonce);
	cache_set_owner(cache, data);
}

void format_write(struct cache *cache)
{
	static const u8 zeros[DCD_SEGMENT_BYTES];

	disk_wipe_signatures(&cache->disk);
	for (u32 sector = 0; sector < DCD_LOG_START_SECTOR; sector += DCD_SEGMENT_SECTORS)
		disk_write(&cache->disk, zeros, sector, DCD_SEGMENT_SECTORS);
	/* Without this flush, a power cut could leave an old superblock that counts as newer. */
	disk_flush(&cache->disk);
	cache_write_super(cache);
	disk_close(&cache->disk);
}

/* A blank disk may have taken the name of a cache that is missing and dirty. */
static void require_no_missing_log(const struct args *args, dev_t data)
{
	const struct tab_entry *entry = line_with_data(unsaved_read_both(args->tab), data);

	if (entry && hold_exists(data) && !cleanmark_is_complete(entry))
		die(EXIT_REFUSED, "%s would start with this empty cache, but an earlier one may hold data that its data disk lacks. If that is lost for good, see 'dcdctl abandon %s'. If there never was one, use --force",
		    entry->name, entry->name);
}

int cmd_format(const struct args *args)
{
	struct disk data = args->data ? disk_open(args->data, O_RDONLY) : (struct disk) {};
	const struct tab_entry *entry = line_with_data(tab_read(args->tab),
						       disk_number(disk_find(args->words[0])));
	dev_t served = line_data_of_cache(unsaved_read_both(args->tab), args->words[0]);
	struct cache *cache;
	const char *found;

	if (entry && args->force < 2)
		die(EXIT_REFUSED, "%s is the data disk of %s in %s, and not its cache",
		    args->words[0], entry->name, args->tab);
	cache = open_disk(args->words[0], &data, args->force > 1 ? O_RDWR : O_RDWR | O_EXCL);
	found = contents(cache);
	if (found && !args->force)
		refuse(cache, found, &data);
	if (!args->force)
		require_no_missing_log(args, served);
	if (found)
		note("destroying what %s held: %s", cache->disk.path, found);
	format_prepare(cache, &data);
	format_write(cache);
	/* The log that its data disk was held for is gone. */
	hold_release(served);
	printf("%s is an empty cache with a log of %s, UUID=%s\n", cache->disk.path,
	       size_text((u64)le32_to_cpu(cache->super.nr_segments) * DCD_SEGMENT_SECTORS),
	       cache_uuid(cache));
	return EXIT_SUCCESS;
}
