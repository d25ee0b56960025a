// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps the two copies of the superblock, and the fingerprint in them.
 *
 * An update is acted on only when both copies hold it, so either one alone is
 * enough afterwards. They are written one after the other, so a power cut
 * tears one at most.
 *
 * The fingerprint must match the data disk after any crash of ours. So before
 * a watched sector is written, the superblock is made to accept both its old
 * and its new contents, or anything where those are not known in advance.
 * Once the write is durable, the hashes are read back from the disk.
 */
#include <linux/random.h>
#include <linux/uuid.h>

#include "dm-dcd-super.h"

int dcd_superblock_init(struct dcd_superblock *sb, struct dcd_env *env)
{
	sb->env = env;
	mutex_init(&sb->lock);
	sb->image = kzalloc(sizeof(*sb->image), GFP_KERNEL);
	sb->scratch = kvmalloc(DCD_SEGMENT_BYTES, GFP_KERNEL);
	return sb->image && sb->scratch ? 0 : -ENOMEM;
}

void dcd_superblock_exit(struct dcd_superblock *sb)
{
	kfree(sb->image);
	kvfree(sb->scratch);
}

/* A copy that cannot be read is left as zeros. */
static int read_copy(struct dcd_env *env, struct dcd_disk *disk, unsigned int copy,
		     struct dcd_super *super)
{
	int err = dcd_io_sync(env, disk, REQ_OP_READ, DCD_SUPER_SECTOR(copy), super,
			      sizeof(*super));

	if (err)
		memset(super, 0, sizeof(*super));
	return err;
}

static int check_blank(struct dcd_superblock *sb, char *why)
{
	struct dcd_env *env = sb->env;
	sector_t sector;

	if (bdev_nr_sectors(env->data.bdev) >= DCD_BLOCK_SECTORS &&
	    !read_copy(env, &env->data, 0, sb->scratch) &&
	    dcd_super_check(sb->scratch) != DCD_SUPER_ABSENT)
		return dcd_refuse(why, -EINVAL,
				  "The data device is a dcd cache and the cache device is not: the arguments look swapped; give the data device first");

	for (sector = 0; sector < DCD_LOG_START_SECTOR; sector += DCD_SEGMENT_SECTORS) {
		if (dcd_io_sync(env, &env->cache, REQ_OP_READ, sector, sb->scratch,
				DCD_SEGMENT_BYTES))
			return dcd_refuse(why, -EIO, "Cannot read the cache device's superblock");
		if (memchr_inv(sb->scratch, 0, DCD_SEGMENT_BYTES))
			return dcd_refuse(why, -EINVAL,
					  "The cache device has no dcd superblock and is not blank; check that the arguments are not swapped, or zero its first MiB to format it");
	}
	return 0;
}

/* Reads the superblock, or makes one up for a blank cache. */
int dcd_superblock_load(struct dcd_superblock *sb, char *why)
{
	struct dcd_env *env = sb->env;
	u64 cache_sectors = bdev_nr_sectors(env->cache.bdev);
	struct dcd_super *copies = sb->scratch;
	u8 uuid[UUID_SIZE];
	unsigned int copy;
	int err;

	for (copy = 0; copy < DCD_SUPER_COPIES; copy++)
		read_copy(env, &env->cache, copy, &copies[copy]);

	sb->blank = false;
	switch (dcd_super_choose(copies, &sb->newest)) {
	case DCD_SUPER_PARTIAL:
	case DCD_SUPER_VALID:
		break;
	case DCD_SUPER_NEWER:
	case DCD_SUPER_MAYBE_NEWER:
		return dcd_refuse(why, -EINVAL,
				  "The cache has a newer format (version %u, features %#x); use a newer dm-dcd",
				  le32_to_cpu(copies[sb->newest].version),
				  le32_to_cpu(copies[sb->newest].incompat_features));
	case DCD_SUPER_DAMAGED:
		return dcd_refuse(why, -EUCLEAN,
				  "Both copies of the cache's superblock are damaged; to give up its data, zero its first MiB and check the file system");
	case DCD_SUPER_ABSENT:
		err = check_blank(sb, why);
		if (err)
			return err;
		generate_random_uuid(uuid);
		dcd_super_format(sb->image, cache_sectors, uuid, get_random_u64());
		sb->blank = true;
		return 0;
	}

	dcd_super_adopt(sb->image, copies, sb->newest);
	if (le32_to_cpu(sb->image->nr_segments) > dcd_format_segments(cache_sectors))
		return dcd_refuse(why, -EINVAL,
				  "The cache device was shrunk: it needs %llu sectors and has %llu; restore its size",
				  (u64)le32_to_cpu(sb->image->nr_segments) * DCD_SEGMENT_SECTORS +
				  DCD_LOG_START_SECTOR, cache_sectors);
	return 0;
}

static int read_area(struct dcd_superblock *sb, unsigned int area, u32 sectors)
{
	if (!sectors)
		return 0;
	return dcd_io_sync(sb->env, &sb->env->data, REQ_OP_READ, DCD_WATCH_START(area), sb->scratch,
			   to_bytes(sectors));
}

/* Returns 1 if the data disk is as the superblock remembers it, 0 if not, or an error. */
int dcd_superblock_matches(struct dcd_superblock *sb)
{
	unsigned int area;

	for (area = 0; area < DCD_WATCH_AREAS; area++) {
		int err = read_area(sb, area, dcd_watch_sectors(area, sb->env->ti->len));

		if (err)
			return err;
		if (!dcd_watch_matches(sb->image, area, sb->scratch))
			return 0;
	}
	return 1;
}

/* FUA: the other copy is torn next, or segments that the old one needs are reused. */
static int write_copy(struct dcd_superblock *sb, unsigned int copy)
{
	dcd_count(sb->env, cache_flushes, 1);
	return dcd_io_sync(sb->env, &sb->env->cache, REQ_OP_WRITE | REQ_SYNC | REQ_META | REQ_FUA,
			   DCD_SUPER_SECTOR(copy), sb->image, sizeof(*sb->image));
}

/* One copy may be lost. A copy that stays valid but stale could be believed one day. */
static int write_copies(struct dcd_superblock *sb)
{
	unsigned int order[] = { !sb->newest, sb->newest };
	unsigned int i, written = 0;

	dcd_super_seal(sb->image);
	for (i = 0; i < ARRAY_SIZE(order); i++) {
		if (!write_copy(sb, order[i])) {
			sb->newest = order[i];
			written++;
			continue;
		}
		read_copy(sb->env, &sb->env->cache, order[i], sb->scratch);
		if (dcd_super_check(sb->scratch) >= DCD_SUPER_PARTIAL)
			return -EIO;
	}
	return written ? 0 : -EIO;
}

static int store(struct dcd_superblock *sb)
{
	lockdep_assert_held(&sb->lock);
	if (!dcd_failed(sb->env) && !write_copies(sb))
		return 0;
	dcd_fail(sb->env, "cannot write the superblock");
	return -EIO;
}

static int hash_areas(struct dcd_superblock *sb)
{
	unsigned int area, i;
	/* Or a power cut could take the sectors back to before what is hashed. */
	int err = dcd_flush_data(sb->env);

	for (area = 0; !err && area < DCD_WATCH_AREAS; area++) {
		u32 sectors = dcd_watch_sectors(area, sb->env->ti->len);

		err = read_area(sb, area, sectors);
		for (i = 0; !err && i < sectors; i++)
			sb->image->watched[area][i].now = dcd_watch_hash(sb->scratch + to_bytes(i));
	}
	return err;
}

/* Sectors that cannot be hashed accept anything, until a later try succeeds. */
static void take_fingerprint(struct dcd_superblock *sb)
{
	memset(sb->image->watched, 0, sizeof(sb->image->watched));
	sb->blind = sb->watching && hash_areas(sb);
}

/* Writes the image that recovery has prepared. */
int dcd_superblock_activate(struct dcd_superblock *sb)
{
	int err = 0;

	mutex_lock(&sb->lock);
	/* With no fingerprint it is one sector: a power cut leaves the cache blank or valid. */
	if (sb->blank)
		err = write_copies(sb);
	if (!err) {
		sb->watching = true;
		sb->armed = true;
		take_fingerprint(sb);
		err = write_copies(sb);
	}
	mutex_unlock(&sb->lock);
	return err;
}

/* With @clean, nothing may be logged until a checkpoint without it has been written. */
int dcd_superblock_checkpoint(struct dcd_superblock *sb, const struct dcd_extent *extent,
			      bool clean)
{
	struct dcd_super *super = sb->image;
	int err;

	mutex_lock(&sb->lock);
	super->tail_segment = cpu_to_le64(extent->tail_segment);
	super->tail_seq = cpu_to_le64(extent->tail_seq);
	super->head_segment = cpu_to_le64(extent->head_segment);
	super->durable_end_seq = cpu_to_le64(extent->durable_end_seq);
	super->flags = cpu_to_le32(clean ? DCD_SUPER_CLEAN : 0);
	if (sb->blind)
		take_fingerprint(sb);
	err = store(sb);
	mutex_unlock(&sb->lock);
	return err;
}

/*
 * An empty log needs no fingerprint. Without one, watched sectors are written
 * at no extra cost, and a drained target leaves the cache alone.
 */
int dcd_superblock_watch(struct dcd_superblock *sb, bool watching)
{
	int err = 0;

	if (watching && READ_ONCE(sb->armed))
		return 0;

	mutex_lock(&sb->lock);
	if (sb->watching != watching) {
		WRITE_ONCE(sb->armed, false);
		sb->watching = watching;
		take_fingerprint(sb);
		err = store(sb);
	}
	WRITE_ONCE(sb->armed, watching);
	mutex_unlock(&sb->lock);
	return err;
}

void dcd_watch_begin(struct dcd_superblock *sb)
{
	mutex_lock(&sb->lock);
}

/* @data is what will be written, or NULL if that may still change. */
void dcd_watch_expect(struct dcd_superblock *sb, u64 sector, u32 sectors, const void *data)
{
	u32 i;

	lockdep_assert_held(&sb->lock);
	for (i = 0; i < sectors && dcd_watch_overlaps(sector + i, sectors - i); i++) {
		struct dcd_watched *slot = dcd_watch_slot(sb->image, sector + i);

		if (slot && data)
			slot->next = dcd_watch_hash(data + to_bytes(i));
		else if (slot)
			slot->now = 0;
	}
}

/* On an error, the write must not be made. */
int dcd_watch_announce(struct dcd_superblock *sb)
{
	return sb->watching ? store(sb) : 0;
}

/* Without @store_now, the disk keeps the announcement until the next update. */
void dcd_watch_end(struct dcd_superblock *sb, bool store_now)
{
	if (sb->watching && !dcd_failed(sb->env)) {
		take_fingerprint(sb);
		if (store_now)
			store(sb);
	}
	mutex_unlock(&sb->lock);
}
