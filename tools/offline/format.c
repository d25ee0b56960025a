// SPDX-License-Identifier: GPL-2.0
#include <sys/random.h>
#include <uuid.h>

#include "offline/format.h"

static const u32 super_places[] = {
	DCD_SPARE_SUPER_SECTOR, DCD_SUPER_SECTOR(0), DCD_SUPER_SECTOR(1),
};

static u8 zeros[DCD_LOG_START_SECTOR * DCD_SECTOR_BYTES];

/* The new nonce makes the old records invalid. */
const struct error *format_cache(struct cache *cache, const char *uuid, const char *data_id,
				 u32 area_mb)
{
	const struct disk *disk = &cache->disk;
	uuid_t bytes;
	u64 nonce;

	if (getrandom(&nonce, sizeof(nonce), 0) != sizeof(nonce))
		return fail(EXIT_FAILURE, "cannot get random numbers: %m");
	uuid_parse(uuid, bytes);
	dcd_super_format(&cache->super, disk->sectors, bytes, nonce);
	dcd_super_lay_out(&cache->super, disk->sectors, area_mb);
	strncpy(cache->super.data_id, data_id, sizeof(cache->super.data_id) - 1);
	/* Without the flush, a power cut could leave an old superblock that counts as newer. */
	return disk_wipe_signatures(disk) ?: disk_write(disk, zeros, 0, DCD_LOG_START_SECTOR) ?:
	       disk_flush(disk) ?: cache_write_super(cache);
}

bool wipe_has_work(const struct disk *disk)
{
	for (size_t i = 0; i < ARRAY_SIZE(super_places); i++)
		if (cache_has_superblock_at(disk, super_places[i]))
			return true;
	return false;
}

/*
 * Of a former cache, only blocks that still are superblocks are zeroed: the rest has a new owner.
 */
const struct error *wipe_cache(const struct cache *cache)
{
	const struct disk *disk = &cache->disk;
	const struct error *error = NULL;

	for (size_t i = 0; !error && i < ARRAY_SIZE(super_places); i++)
		if (cache_has_superblock_at(disk, super_places[i]))
			error = disk_write(disk, zeros, super_places[i], DCD_BLOCK_SECTORS);
	/* The module formats a disk only if its first MiB is all zeros. */
	if (!error && cache->verdicts[0] == DCD_SUPER_VALID && cache->verdict == DCD_SUPER_VALID)
		error = disk_write(disk, zeros, DCD_SMALL_INDEX_SECTOR,
				   DCD_SMALL_INDEX_SEGMENTS * DCD_SEGMENT_SECTORS);
	return error ?: disk_flush(disk);
}
