// SPDX-License-Identifier: GPL-2.0
/* dcdctl format */
#include <sys/random.h>
#include <uuid.h>

#include "cache.h"
#include "command.h"

/* What formatting would destroy, or NULL. */
static const char *contents(struct cache *cache)
{
	const char *owner = *cache->super.data_id ? cache->super.data_id : "its data disk";

	if (cache->verdict == DCD_SUPER_ABSENT)
		return disk_signature(&cache->disk);
	if (!cache_is_whole(cache))
		return "a dm-dcd cache that is damaged, shrunk or of a newer format, and may be dirty";
	cache_replay(cache, 0);
	if (cache_is_dirty(cache))
		return text("a dm-dcd cache with %s of dirty data for %s, which 'dcdctl recover' would save",
			    size_text(cache_dirty_sectors(cache)), owner);
	return text("a clean dm-dcd cache for %s", owner);
}

int cmd_format(const struct args *args)
{
	static const u8 zeros[DCD_SEGMENT_BYTES];
	struct disk data = {}, disk;
	struct cache *cache;
	const char *found;
	uuid_t uuid;
	u64 nonce;

	if (args->data) {
		disk_require_distinct(args->data, args->words[0]);
		data = disk_open(args->data, O_RDONLY);
	}
	disk = disk_open(args->words[0], args->force > 1 ? O_RDWR : O_RDWR | O_EXCL);
	if (disk.sectors < DCD_MIN_CACHE_SECTORS)
		die(EXIT_REFUSED, "%s has %s, and a cache needs %s", disk.path,
		    size_text(disk.sectors), size_text(DCD_MIN_CACHE_SECTORS));
	cache = cache_probe(disk);
	found = contents(cache);
	if (found && !args->force)
		die(EXIT_REFUSED, "%s holds %s. Use --force to destroy that", disk.path, found);
	if (getrandom(&nonce, sizeof(nonce), 0) != sizeof(nonce))
		die(EXIT_FAILURE, "cannot get random numbers: %m");
	/* dcdtab may name it. The new nonce is what disowns the old records. */
	if (cache->verdict == DCD_SUPER_VALID)
		uuid_copy(uuid, cache->super.uuid);
	else
		uuid_generate_random(uuid);

	if (found)
		note("destroying what %s held: %s", disk.path, found);
	disk_wipe_signatures(&disk);
	for (u32 sector = 0; sector < DCD_LOG_START_SECTOR; sector += DCD_SEGMENT_SECTORS)
		disk_write(&disk, zeros, sector, DCD_SEGMENT_SECTORS);
	/* Or after a power cut an old superblock could outvote the new one. */
	disk_flush(&disk);

	dcd_super_format(&cache->super, disk.sectors, uuid, nonce);
	cache_set_owner(cache, &data);
	cache_write_super(cache);
	printf("%s is an empty cache with a log of %s, UUID=%s\n", disk.path,
	       size_text((u64)dcd_format_segments(disk.sectors) * DCD_SEGMENT_SECTORS),
	       cache_uuid(cache));
	return EXIT_SUCCESS;
}
