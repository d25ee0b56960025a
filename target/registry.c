// SPDX-License-Identifier: GPL-2.0
/*
 * Decides whether two devices can be used. Device-mapper opens all devices as
 * one holder, so it would let two targets write the same log: a list of the
 * targets prevents that, and lets a reloaded table take over from the last.
 */
#include "dm-dcd-claim.h"
#include "dm-dcd-format.h"

static DEFINE_MUTEX(claims_lock);
static LIST_HEAD(claims);

static bool overlap(struct block_device *a, struct block_device *b)
{
	return a->bd_disk == b->bd_disk &&
	       get_start_sect(a) < get_start_sect(b) + bdev_nr_sectors(b) &&
	       get_start_sect(b) < get_start_sect(a) + bdev_nr_sectors(a);
}

static bool uses(const struct dcd_env *env, struct block_device *bdev)
{
	return overlap(env->data.bdev, bdev) || overlap(env->cache.bdev, bdev);
}

/* A record must not share a physical block with the acknowledged one before it. */
static int check_alignment(struct dcd_env *env, char *why)
{
	struct block_device *cache = env->cache.bdev;
	u32 physical_bytes = bdev_physical_block_size(cache);
	int offset_bytes = bdev_alignment_offset(cache);

	if (offset_bytes > 0 && offset_bytes % min(physical_bytes, DCD_BLOCK_BYTES))
		return dcd_refuse(why, -EINVAL,
				  "The cache device does not start on a physical block; align its partition");
	if (offset_bytes < 0 || physical_bytes > DCD_BLOCK_BYTES)
		DMWARN("%s: records share the physical blocks of %pg, so a write that a power cut tears can damage an earlier one",
		       env->name, cache);
	return 0;
}

static int check_suitable(struct dcd_env *env, char *why)
{
	struct block_device *data = env->data.bdev, *cache = env->cache.bdev;

	if (data == cache || overlap(data, cache))
		return dcd_refuse(why, -EINVAL,
				  "The data and cache devices are the same or overlap; give two disks, or two partitions");
	if (bdev_is_zoned(data) || bdev_is_zoned(cache))
		return dcd_refuse(why, -EINVAL,
				  "Zoned devices are not supported; put dm-zoned under the target");
	if (bdev_nr_sectors(cache) < DCD_MIN_CACHE_SECTORS)
		return dcd_refuse(why, -EINVAL, "The cache device is too small; it needs 8 MiB");
	if (bdev_logical_block_size(data) > DCD_BLOCK_BYTES ||
	    bdev_logical_block_size(cache) > DCD_BLOCK_BYTES)
		return dcd_refuse(why, -EINVAL, "Sectors of over 4096 bytes are not supported");
	if (env->ti->len > min_t(u64, bdev_nr_sectors(data), DCD_MAX_DATA_SECTORS))
		return dcd_refuse(why, -EINVAL,
				  "The target is longer than the data device, which has %llu sectors; check that the arguments are not swapped",
				  (u64)bdev_nr_sectors(data));
	return check_alignment(env, why);
}

static bool is_earlier_table(const struct dcd_env *env, const struct dcd_env *other)
{
	return other->devt == env->devt && other->ti->table != env->ti->table;
}

static bool is_logging(struct dcd_env *env)
{
	enum dcd_mode mode = READ_ONCE(env->mode);

	return (mode == DCD_WRITEBACK || mode == DCD_DRAINING) && !dcd_failed(env);
}

/* If the new table then fails to resume, the old one is gone too. So refuse now. */
static int check_reload(struct dcd_env *env, struct dcd_env *old, char *why)
{
	if (env->cache.bdev != old->cache.bdev)
		return dcd_refuse(why, -EBUSY,
				  "The live table has another cache, which may be dirty; drain it first");
	if (env->data.bdev != old->data.bdev && dcd_option(env, data_check))
		return dcd_refuse(why, -EBUSY,
				  "The live table has a different data disk; drain it first, or add the option 'data_check off' if this is the same disk");
	if (env->ti->len < old->ti->len)
		return dcd_refuse(why, -EBUSY, "Drain the cache before shrinking the target");
	return 0;
}

/* Sets @busy if an earlier table is still writing the cache, so that it cannot be checked. */
int dcd_claim_devices(struct dcd_claim *claim, struct dcd_env *env, bool *busy, char *why)
{
	int err = check_suitable(env, why);
	struct dcd_claim *other;

	*busy = false;
	mutex_lock(&claims_lock);
	list_for_each_entry(other, &claims, list) {
		bool cache = uses(other->env, env->cache.bdev);

		if (err || !(cache || uses(other->env, env->data.bdev)))
			continue;
		if (!is_earlier_table(env, other->env)) {
			err = dcd_refuse(why, -EBUSY,
					 "The %s device is in use by the dcd device %s; remove that first",
					 cache ? "cache" : "data", other->env->name);
		} else if (is_logging(other->env)) {
			err = check_reload(env, other->env, why);
			*busy = true;
		}
	}
	if (!err) {
		claim->env = env;
		list_add(&claim->list, &claims);
	}
	mutex_unlock(&claims_lock);
	return err;
}

/* A table that cannot be drained, and may have data that the data disk lacks. */
static bool is_stranded(struct dcd_env *env)
{
	enum dcd_mode mode = READ_ONCE(env->mode);

	if (mode == DCD_READONLY)
		return dcd_total(env, replayed_records);
	return dcd_failed(env) && mode != DCD_DRAINED && mode != DCD_INACTIVE;
}

static int check_uuid(struct dcd_claim *claim, struct dcd_claim *other, const uuid_t *uuid,
		      char *why)
{
	bool same = uuid_equal(&other->uuid, uuid);

	if (!is_earlier_table(claim->env, other->env)) {
		if (same && !uuid_is_null(uuid))
			return dcd_refuse(why, -EBUSY,
					  "The cache, or a copy of it, is in use by the dcd device %s; remove that first",
					  other->env->name);
	} else if (!same && (is_stranded(other->env) || is_logging(other->env)) &&
		   uses(other->env, claim->env->data.bdev) && !dcd_option(claim->env, salvage)) {
		return dcd_refuse(why, -EBUSY,
				  "The live table has another cache, which may be dirty; reload with that one and drain it, or add the option 'salvage on' to give its data up");
	}
	return 0;
}

/* Knows a cache that is reached through another device. */
int dcd_claim_uuid(struct dcd_claim *claim, const u8 *bytes, char *why)
{
	struct dcd_claim *other;
	uuid_t uuid;
	int err = 0;

	import_uuid(&uuid, bytes);
	mutex_lock(&claims_lock);
	list_for_each_entry(other, &claims, list)
		if (!err && other != claim)
			err = check_uuid(claim, other, &uuid, why);
	if (!err)
		claim->uuid = uuid;
	mutex_unlock(&claims_lock);
	return err;
}

void dcd_claim_drop(struct dcd_claim *claim)
{
	if (!claim->env)
		return;
	mutex_lock(&claims_lock);
	list_del(&claim->list);
	mutex_unlock(&claims_lock);
}
