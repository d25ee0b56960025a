// SPDX-License-Identifier: GPL-2.0
/* dcdctl wipe */
#include "command.h"
#include "hold.h"
#include "line.h"
#include "mirror.h"
#include "survey.h"
#include "unsaved.h"
#include "wipe.h"

static void require_expendable(const struct cache *cache)
{
	const char *path = cache->disk.path;
	struct survey log = survey_log(path);

	/* On a member of a stopped mirror, the superblocks are those of the array's cache. */
	if (cache->verdict == DCD_SUPER_ABSENT)
		die(EXIT_REFUSED, "%s holds %s. If that has a cache on it, assemble it and wipe the cache there. If the dm-dcd superblocks are left from an earlier use, --force zeroes those and nothing else",
		    path, disk_signature(&cache->disk) ?: "something else");
	/* If its partner is lost, a stale cache is the last copy of something. */
	if (log.empty || (log.condition == CACHE_STALE && mirror_find_partner(cache)))
		return;
	if (log.condition == CACHE_DIRTY || (log.condition == CACHE_UNPAIRED && log.dirty_sectors))
		die(EXIT_REFUSED, "%s holds %s of dirty data, which 'dcdctl recover' would save. Use --force to destroy that",
		    path, size_text(log.dirty_sectors));
	die(EXIT_REFUSED, "%s is a cache that is %s, and may be dirty. Use --force to destroy that",
	    path, log.condition == CACHE_STALE ? "stale" : "damaged, shrunk or of a newer format");
}

static bool is_superblock(const struct disk *disk, u32 sector)
{
	struct dcd_super block;

	return disk_try_read(disk, &block, sector, DCD_BLOCK_SECTORS) &&
	       dcd_super_check(&block) != DCD_SUPER_ABSENT;
}

/* The module formats a disk only if its first MiB is all zeros. */
static void wipe_small_index(const struct cache *cache)
{
	static const u8 zeros[DCD_SMALL_INDEX_SEGMENTS * DCD_SEGMENT_BYTES];

	if (cache->verdicts[0] == DCD_SUPER_VALID && cache->verdict == DCD_SUPER_VALID)
		disk_write(&cache->disk, zeros, DCD_SMALL_INDEX_SECTOR,
			   sizeof(zeros) / DCD_SECTOR_BYTES);
}

/*
 * Of a former cache, only blocks that still are superblocks are zeroed: the rest has a new owner.
 */
static void wipe(const char *spec, bool force)
{
	static const u32 places[] = {
		DCD_SPARE_SUPER_SECTOR, DCD_SUPER_SECTOR(0), DCD_SUPER_SECTOR(1),
	};
	static const u8 zeros[DCD_BLOCK_BYTES];
	struct cache *cache = cache_probe(disk_open(spec, O_RDWR | O_EXCL));
	bool found = false;

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		if (!is_superblock(&cache->disk, places[i]))
			continue;
		if (!found && !force)
			require_expendable(cache);
		found = true;
		disk_write(&cache->disk, zeros, places[i], DCD_BLOCK_SECTORS);
	}
	wipe_small_index(cache);
	disk_flush(&cache->disk);
	printf(found ? "%s is no longer a cache\n" : "%s is not a cache: there is nothing to wipe\n",
	       cache->disk.path);
	disk_close(&cache->disk);
}

void wipe_or_offer(const char *cache, bool wanted)
{
	if (!survey_superblock(cache)) {
		if (wanted)
			note("the cache cannot be read, and was not wiped");
	} else if (wanted) {
		wipe(cache, false);
	} else {
		printf("%s is still marked as a cache; 'dcdctl wipe %s' frees it for other uses\n",
		       cache, cache);
	}
}

int cmd_wipe(const struct args *args)
{
	const struct tab_entry *entry = line_with_cache(tab_read(args->tab),
							disk_number(disk_find(args->words[0])));
	bool had_log = survey_superblock(disk_find(args->words[0]));
	dev_t served = line_data_of_cache(unsaved_read_both(args->tab), args->words[0]);

	if (entry && !args->force)
		die(EXIT_REFUSED, "%s is the cache of %s in %s, and the next boot would miss it; use 'dcdctl remove --forget --wipe %s'",
		    args->words[0], entry->name, args->tab, entry->name);
	wipe(args->words[0], args->force);
	/* The log that its data disk was held for is gone. */
	if (had_log)
		hold_release(served);
	return EXIT_SUCCESS;
}
