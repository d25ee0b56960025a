// SPDX-License-Identifier: GPL-2.0
/* Divides the caches between the log and the read area. Those of a mirror are divided alike. */
#include "store/internal.h"

/*
 * A cache that grows while it is in use counts only from the next activation on. One that has been
 * unplugged has no size, and must not make its partner's log and area shrink.
 */
static u64 common_sectors(struct dcd_store *store)
{
	u64 sectors = store->loaded_sectors;
	struct dcd_cache *cache;

	dcd_for_each_cache(cache, store)
		if (dcd_cache_sectors(cache) >= DCD_MIN_CACHE_SECTORS)
			sectors = min(sectors, dcd_cache_sectors(cache));
	return sectors == U64_MAX ? DCD_MIN_CACHE_SECTORS : sectors;
}

void dcd_note_sizes(struct dcd_store *store)
{
	store->loaded_sectors = U64_MAX;
	store->loaded_sectors = common_sectors(store);
}

u32 dcd_store_max_segments(struct dcd_store *store)
{
	return max(dcd_format_segments(store->loaded_sectors),
		   le32_to_cpu(store->superblock.image->nr_segments));
}

static u32 default_area_mb(struct dcd_store *store)
{
	struct dcd_cache *cache;

	dcd_for_each_cache(cache, store)
		if (dcd_disk_rotates(&cache->disk))
			return 0;
	return dcd_default_area_mb(common_sectors(store), (u64)totalram_pages() * PAGE_SIZE);
}

u32 dcd_store_wanted_area_mb(struct dcd_store *store)
{
	const struct dcd_super *image = store->superblock.image;
	u32 mb = dcd_option(store->env, read_area_mb);
	u64 sectors = common_sectors(store);
	bool fits;

	if (mb == DCD_AUTO && dcd_super_is_new(image))
		return default_area_mb(store);
	if (mb == DCD_AUTO) {
		mb = dcd_super_area_mb(image);
		fits = le64_to_cpu(image->area_end_sector) <= sectors;
	} else {
		fits = mb <= dcd_max_area_mb(sectors);
	}
	/* The size was chosen for a larger cache. */
	return fits ? mb : min(mb, dcd_area_share_mb(sectors));
}

int dcd_store_check_area(struct dcd_store *store, u32 mb, char *why)
{
	u32 max_mb = dcd_max_area_mb(common_sectors(store));

	if (mb == DCD_AUTO || mb <= max_mb)
		return 0;
	return dcd_refuse(why, -EINVAL,
			  "read_area_mb %u leaves no room for the log; this cache has room for %u at most",
			  mb, max_mb);
}

void dcd_store_lay_out(struct dcd_store *store)
{
	lockdep_assert_held(&store->superblock.lock);
	dcd_super_lay_out(store->superblock.image, common_sectors(store),
			  dcd_store_wanted_area_mb(store));
}

struct dcd_area_space dcd_store_area_space(struct dcd_store *store)
{
	const struct dcd_super *image = store->superblock.image;
	struct dcd_area_space space = {
		.mb = dcd_super_area_mb(image), .end_sector = le64_to_cpu(image->area_end_sector),
	};
	struct dcd_sides sides = dcd_sides(store);
	struct dcd_cache *cache;

	dcd_for_each_cache(cache, store) {
		struct dcd_cache *partner = dcd_partner(store, cache);
		struct dcd_disk *disk = &cache->disk;

		if (!space.mb || (sides.on[0] != cache && sides.on[1] != cache) ||
		    bdev_read_only(disk->bdev) || dcd_cache_sectors(cache) < space.end_sector)
			continue;
		/* A disk that mirrors an SSD would only slow the area down. */
		if (partner && dcd_disk_rotates(disk) && !dcd_disk_rotates(&partner->disk))
			continue;
		space.disks[space.nr_disks] = disk;
		space.uuids[space.nr_disks++] = cache->uuid;
	}
	return space;
}
