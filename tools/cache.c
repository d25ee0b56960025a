// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>
#include <uuid.h>

#include "cache.h"
#include "identity.h"

/*
 * Our superblocks may survive when the disk gets another use. mkswap and its
 * like overwrite only the first copy; md and LVM may leave both. And a member
 * of a mirror that holds a cache shows the array's superblocks as its own.
 */
static bool has_new_owner(const struct cache *cache)
{
	const char *signature;

	if (cache->verdict == DCD_SUPER_ABSENT)
		return false;
	if (cache->verdicts[0] != DCD_SUPER_ABSENT)
		return disk_has_other_owner(&cache->disk, DCD_LOG_START_SECTOR);
	signature = disk_signature(&cache->disk);
	return signature && strcmp(signature, DISK_UNREADABLE);
}

struct cache *cache_probe(struct disk disk)
{
	struct cache *cache = must(calloc(1, sizeof(*cache)));
	struct dcd_super *copies = cache->found, spare;

	cache->disk = disk;
	for (unsigned int i = 0; i < DCD_SUPER_COPIES; i++) {
		if (!disk_try_read(&disk, &copies[i], DCD_SUPER_SECTOR(i), DCD_BLOCK_SECTORS))
			memset(&copies[i], 0, sizeof(*copies));
		cache->verdicts[i] = dcd_super_check(&copies[i]);
	}
	cache->verdict = dcd_super_choose(copies, &cache->chosen);
	if (has_new_owner(cache))
		cache->verdict = DCD_SUPER_ABSENT;
	dcd_super_adopt(&cache->super, copies, cache->chosen);
	if (disk_try_read(&disk, &spare, DCD_SPARE_SUPER_SECTOR, DCD_BLOCK_SECTORS))
		dcd_super_adopt_spare(&cache->super, copies, &spare);
	return cache;
}

bool cache_is_whole(const struct cache *cache)
{
	return cache->verdict == DCD_SUPER_VALID &&
	       cache->disk.sectors >= dcd_super_sectors(&cache->super);
}

struct cache *cache_open(const char *spec, int flags)
{
	struct cache *cache = cache_probe(disk_open(spec, flags));
	const char *path = cache->disk.path, *signature;

	switch (cache->verdict) {
	case DCD_SUPER_ABSENT:
		signature = disk_signature(&cache->disk);
		if (signature)
			die(EXIT_REFUSED, "%s is not a dm-dcd cache: it holds %s. Are the data disk and the cache swapped?",
			    path, signature);
		die(EXIT_REFUSED, "%s is not a dm-dcd cache; 'dcdctl format' makes it one", path);
	case DCD_SUPER_DAMAGED:
		die(EXIT_DAMAGED, "no superblock of %s is intact, so its log cannot be read; see 'A lost cache' in dcdctl(8)",
		    path);
	case DCD_SUPER_MAYBE_NEWER:
	case DCD_SUPER_NEWER:
		die(EXIT_REFUSED, "%s has a newer format than this dcdctl knows; upgrade dm-dcd",
		    path);
	case DCD_SUPER_PARTIAL:
	case DCD_SUPER_VALID:
		break;
	}
	if (!cache_is_whole(cache))
		die(EXIT_REFUSED, "%s has shrunk from %llu sectors to %llu; give it its size back",
		    path, dcd_super_sectors(&cache->super), cache->disk.sectors);
	return cache;
}

bool cache_is_usable(const struct cache *cache)
{
	return cache_is_whole(cache) && strcmp(identity_attribute(cache->disk.dev, "ro") ?: "", "1");
}

void cache_close(struct cache *cache)
{
	disk_close(&cache->disk);
	if (cache->mirror)
		disk_close(&cache->mirror->disk);
}

const char *cache_uuid(const struct cache *cache)
{
	char uuid[UUID_STR_LEN];

	uuid_unparse_lower(cache->super.uuid, uuid);
	return text("%s", uuid);
}

static bool write_copy(const struct cache *cache, u32 sector)
{
	return pwrite(cache->disk.fd, &cache->super, sizeof(cache->super),
		      sector * DCD_SECTOR_BYTES) == sizeof(cache->super) &&
	       !fsync(cache->disk.fd);
}

/* A power cut tears one copy at most, and never the only good one. */
static bool write_copies(struct cache *cache)
{
	bool spare_used = false;

	dcd_super_seal(&cache->super);
	for (unsigned int i = 1; i <= DCD_SUPER_COPIES; i++) {
		if (write_copy(cache, DCD_SUPER_SECTOR((cache->chosen + i) % DCD_SUPER_COPIES)))
			continue;
		if (spare_used || !write_copy(cache, DCD_SPARE_SUPER_SECTOR))
			return false;
		spare_used = true;
	}
	return true;
}

bool cache_try_write_super(struct cache *cache)
{
	struct cache *mirror = cache->mirror;
	struct dcd_super super;

	cache->unwritten = !write_copies(cache);
	if (!cache->in_step)
		return !cache->unwritten;
	super = cache->super;
	memcpy(super.uuid, mirror->super.uuid, sizeof(super.uuid));
	memcpy(super.partner_uuid, cache->super.uuid, sizeof(super.uuid));
	super.mirror_side = mirror->super.mirror_side;
	dcd_mirror_set_state(&super, dcd_mirror_state(&super));
	mirror->super = super;
	mirror->unwritten = !write_copies(mirror);
	return !cache->unwritten || !mirror->unwritten;
}

void cache_write_super(struct cache *cache)
{
	if (!cache_try_write_super(cache))
		die(EXIT_FAILURE, "cannot write to %s: %m; see the kernel log", cache->disk.path);
}

void cache_restore_super(const struct cache *cache)
{
	struct cache *now = cache_probe(disk_open(cache->disk.path, O_RDWR | O_EXCL));
	bool ours = true;

	for (unsigned int i = 0; i < DCD_SUPER_COPIES; i++)
		ours = ours && !memcmp(&now->found[i], &cache->super, sizeof(cache->super));
	/* The good copy first, so that there is one at every moment. */
	for (unsigned int i = 0; ours && i < DCD_SUPER_COPIES; i++) {
		unsigned int copy = (cache->chosen + i) % DCD_SUPER_COPIES;

		disk_write(&now->disk, &cache->found[copy], DCD_SUPER_SECTOR(copy),
			   DCD_BLOCK_SECTORS);
		disk_flush(&now->disk);
	}
	disk_close(&now->disk);
	if (cache->in_step)
		cache_restore_super(cache->mirror);
}

bool cache_is_foreign(const struct cache *cache, const struct disk *data)
{
	return identity_contradicts(data->dev, cache->super.data_id);
}

void cache_require_owner(const struct cache *cache, const struct disk *data)
{
	if (cache_is_foreign(cache, data))
		die(EXIT_REFUSED, "the cache %s belongs to the data disk %s, but %s is %s. Give the right disk; or, if this is that disk or its copy under a new name, use --force",
		    cache->disk.path, cache->super.data_id, data->path,
		    *identity_id(data->dev) ? identity_id(data->dev) : "another disk");
}

bool cache_set_owner(struct cache *cache, const struct disk *data)
{
	const char *id = identity_id(data->dev);

	if (!strcmp(id, cache->super.data_id))
		return false;
	strncpy(cache->super.data_id, id, sizeof(cache->super.data_id) - 1);
	return true;
}

/* A recovery from a cache that cannot be written leaves logged data unannounced on the disk. */
static bool area_fits(const struct cache *cache, unsigned int area, const u8 *contents)
{
	u32 sectors = dcd_fingerprint_sectors(area, le64_to_cpu(cache->super.data_sectors));
	struct dcd_super super = cache->super;

	if (dcd_fingerprint_matches(&super, area, contents))
		return true;
	for (u32 i = 0; i < sectors; i++)
		if (cache_holds(cache, DCD_FINGERPRINT_START(area) + i,
				contents + i * DCD_SECTOR_BYTES))
			super.fingerprint[area][i].now = 0;
	return dcd_fingerprint_matches(&super, area, contents);
}

bool cache_fits(const struct cache *cache, const struct disk *data)
{
	u64 sectors = le64_to_cpu(cache->super.data_sectors);
	u8 area[DCD_FINGERPRINT_SECTORS * DCD_SECTOR_BYTES];
	bool fits = data->sectors >= sectors;

	for (unsigned int i = 0; fits && i < DCD_FINGERPRINT_AREAS; i++) {
		disk_read(data, area, DCD_FINGERPRINT_START(i),
			  dcd_fingerprint_sectors(i, sectors));
		fits = area_fits(cache, i, area);
	}
	return fits;
}

void cache_require_fit(const struct cache *cache, const struct disk *data, bool fingerprint)
{
	u64 sectors = le64_to_cpu(cache->super.data_sectors);

	if (data->sectors < sectors)
		die(EXIT_REFUSED, "the log is for a data disk of %llu sectors, but %s has %llu; give the right disk",
		    sectors, data->path, data->sectors);
	if (fingerprint && !cache_fits(cache, data))
		die(EXIT_REFUSED, "%s is not as this cache left it: it is another disk, or was mounted or repaired without the cache. Give the right disk; or keep it as it is and discard the log with 'dcdctl format --force %s'; or replay the log over the changes with 'dcdctl recover --no-data-check'",
		    data->path, cache->disk.path);
}
