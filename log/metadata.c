// SPDX-License-Identifier: GPL-2.0
/*
 * Maintains the superblock's image in RAM, including the fingerprint. The store writes the image to
 * the caches.
 *
 * The fingerprint must match the data disk after any crash. So before a fingerprinted sector is
 * written, the superblock is made to accept both the old and the new contents, or anything where
 * those are not known in advance. Once the write is durable, the hashes are read back from the
 * disk.
 */
#include <linux/random.h>

#include "log/fingerprint.h"
#include "log/metadata.h"

int dcd_metadata_matches_data_disk(struct dcd_metadata *metadata)
{
	return dcd_fingerprint_check(metadata->env, metadata->sb->image, metadata->sb->scratch);
}

bool dcd_metadata_give_up(struct dcd_metadata *metadata, u64 first_seq, u64 end_seq)
{
	return dcd_super_give_up(metadata->sb->image, first_seq, end_seq);
}

static int store(struct dcd_metadata *metadata)
{
	lockdep_assert_held(&metadata->sb->lock);
	return dcd_store_write_super(metadata->store);
}

static void take_fingerprint(struct dcd_metadata *metadata)
{
	metadata->has_fingerprint = true;
	metadata->fingerprint_incomplete =
		dcd_fingerprint_take(metadata->env, metadata->sb->image, metadata->sb->scratch);
}

static void set_data_disk(struct dcd_metadata *metadata)
{
	struct dcd_super *super = metadata->sb->image;
	struct dcd_env *env = metadata->env;

	super->data_sectors = cpu_to_le64(env->sectors);
	super->data_block_bytes = cpu_to_le32(bdev_logical_block_size(env->data->bdev));
}

static int allow_records_locked(struct dcd_metadata *metadata)
{
	int err;

	if (!metadata->has_fingerprint)
		take_fingerprint(metadata);
	metadata->sb->image->flags = 0;
	err = store(metadata);
	WRITE_ONCE(metadata->allows_records, !err);
	return err;
}

int dcd_metadata_activate(struct dcd_metadata *metadata, u64 end_seq, u64 head_segment, bool empty,
			  bool keeps_index)
{
	struct dcd_super *super = metadata->sb->image;
	int err;

	guard(mutex)(&metadata->sb->lock);
	dcd_super_begin_generation(super, end_seq, head_segment, empty);
	if (keeps_index && !empty)
		super->index_generation = super->generation;
	else
		dcd_super_drop_index(super);
	super->flags = 0;
	set_data_disk(metadata);
	memset(super->fingerprint, 0, sizeof(super->fingerprint));
	metadata->has_fingerprint = false;

	err = dcd_store_begin(metadata->store, empty) ?: allow_records_locked(metadata);
	/* The fingerprint's flush may have failed, so writes from before us may be volatile. */
	if (metadata->fingerprint_incomplete)
		dcd_disk_assume_unflushed(metadata->env->data, false);
	return err;
}

int dcd_metadata_allow_records(struct dcd_metadata *metadata)
{
	if (READ_ONCE(metadata->allows_records))
		return 0;
	guard(mutex)(&metadata->sb->lock);
	return metadata->allows_records ? 0 : allow_records_locked(metadata);
}

static void raise_to(__le64 *field, u64 value)
{
	*field = cpu_to_le64(max_t(u64, le64_to_cpu(*field), value));
}

/*
 * No field may move backwards: the caller took @extent before it got the lock, and an update that
 * failed may have reached the cache all the same.
 */
static void set_extent(struct dcd_metadata *metadata, const struct dcd_extent *extent)
{
	struct dcd_super *super = metadata->sb->image;

	raise_to(&super->tail_segment, extent->tail_segment);
	raise_to(&super->tail_seq, extent->tail_seq);
	raise_to(&super->head_segment, extent->head_segment);
	raise_to(&super->durable_end_seq, extent->durable_end_seq);
	if (metadata->has_fingerprint && metadata->fingerprint_incomplete)
		take_fingerprint(metadata);
}

int dcd_metadata_checkpoint(struct dcd_metadata *metadata, const struct dcd_extent *extent)
{
	guard(mutex)(&metadata->sb->lock);
	set_extent(metadata, extent);
	return store(metadata);
}

int dcd_metadata_wake(struct dcd_metadata *metadata, const struct dcd_extent *extent)
{
	guard(mutex)(&metadata->sb->lock);
	dcd_store_join(metadata->store);
	set_extent(metadata, extent);
	return store(metadata);
}

int dcd_metadata_mark_clean(struct dcd_metadata *metadata, const struct dcd_extent *extent,
			    bool drained)
{
	guard(mutex)(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
	set_extent(metadata, extent);
	metadata->sb->image->flags = cpu_to_le32(DCD_SUPER_CLEAN);
	dcd_super_drop_unused_features(metadata->sb->image);
	if (drained)
		dcd_store_part(metadata->store);
	return store(metadata);
}

/*
 * Do not take a fingerprint here: if the cache is dead, later bypass writes to the fingerprinted
 * sectors could not be announced in the superblock, and would fail.
 */
int dcd_metadata_unmark_clean(struct dcd_metadata *metadata)
{
	int err;

	guard(mutex)(&metadata->sb->lock);
	metadata->sb->image->flags = 0;
	err = store(metadata);
	WRITE_ONCE(metadata->allows_records, !err && metadata->has_fingerprint);
	return err;
}

/* After an error the bit is cleared again, or a later call would take it as already stored. */
int dcd_metadata_enable(struct dcd_metadata *metadata, u32 incompat_feature)
{
	__le32 *features = &metadata->sb->image->incompat_features;
	int err = 0;

	guard(mutex)(&metadata->sb->lock);
	if (!(le32_to_cpu(*features) & incompat_feature)) {
		*features |= cpu_to_le32(incompat_feature);
		err = store(metadata);
		if (err)
			*features &= ~cpu_to_le32(incompat_feature);
	}
	return err;
}

/* A failure loses nothing, because digests count only once a superblock names their epoch. */
int dcd_metadata_begin_index(struct dcd_metadata *metadata)
{
	struct dcd_super *super = metadata->sb->image;
	int err = 0;

	/* The lock's holder may be waiting for the data disk, and commits queue behind us. */
	if (!mutex_trylock(&metadata->sb->lock))
		return -EBUSY;
	if (!dcd_super_has_index(super)) {
		super->compat_features |= cpu_to_le32(DCD_COMPAT_INDEX);
		super->index_epoch = cpu_to_le64(get_random_u64());
		super->index_generation = super->generation;
		err = store(metadata);
	}
	mutex_unlock(&metadata->sb->lock);
	return err;
}

void dcd_metadata_drop_index(struct dcd_metadata *metadata)
{
	guard(mutex)(&metadata->sb->lock);
	dcd_super_drop_index(metadata->sb->image);
}

/* An error does no harm: the fingerprint of an empty log is never checked. */
void dcd_metadata_drop_fingerprint(struct dcd_metadata *metadata)
{
	struct dcd_super *super = metadata->sb->image;

	guard(mutex)(&metadata->sb->lock);
	if (metadata->has_fingerprint) {
		WRITE_ONCE(metadata->allows_records, false);
		metadata->has_fingerprint = false;
		memset(super->fingerprint, 0, sizeof(super->fingerprint));
		store(metadata);
	}
}

u64 dcd_metadata_new_generation(struct dcd_metadata *metadata, u64 end_seq)
{
	struct dcd_super *super = metadata->sb->image;
	u64 generation;

	guard(mutex)(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
	/* If this generation has no durable record, the log still ends where it did before it. */
	if (end_seq == le64_to_cpu(super->generation))
		end_seq = le64_to_cpu(super->prior_end_seq);
	generation = max_t(u64, end_seq, le64_to_cpu(super->generation)) + DCD_GENERATION_GAP;
	if (dcd_super_has_index(super))
		super->index_generation = cpu_to_le64(generation);
	super->generation = cpu_to_le64(generation);
	super->prior_end_seq = cpu_to_le64(end_seq);
	super->durable_end_seq = super->generation;
	return generation;
}

void dcd_metadata_extend(struct dcd_metadata *metadata, u64 head_segment)
{
	guard(mutex)(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
	raise_to(&metadata->sb->image->head_segment, head_segment);
}

void dcd_metadata_lay_out(struct dcd_metadata *metadata)
{
	guard(mutex)(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
	dcd_super_drop_index(metadata->sb->image);
	dcd_store_lay_out(metadata->store);
}

void dcd_metadata_resize(struct dcd_metadata *metadata)
{
	struct dcd_disk *data = metadata->env->data;

	/*
	 * The write that enlarged the data disk, such as one of LVM's metadata, may still be in
	 * that disk's write cache. A power cut would then leave a log that reaches past the end of
	 * the disk.
	 */
	if (dcd_disk_flush(data))
		dcd_disk_assume_unflushed(data, false);
	guard(mutex)(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
	set_data_disk(metadata);
}

void dcd_metadata_begin_write(struct dcd_metadata *metadata)
{
	mutex_lock(&metadata->sb->lock);
}

void dcd_metadata_expect(struct dcd_metadata *metadata, u64 sector, u32 sectors, const void *data)
{
	lockdep_assert_held(&metadata->sb->lock);
	if (metadata->has_fingerprint && dcd_fingerprint_affected(metadata->env, sector, sectors))
		dcd_fingerprint_expect(metadata->env, metadata->sb->image, sector, sectors, data);
}

int dcd_metadata_announce(struct dcd_metadata *metadata)
{
	return metadata->has_fingerprint ? store(metadata) : 0;
}

void dcd_metadata_skip_announcement(struct dcd_metadata *metadata)
{
	lockdep_assert_held(&metadata->sb->lock);
	WRITE_ONCE(metadata->allows_records, false);
}

/* If the write fails, the cache keeps the announcement, which accepts the new contents too. */
void dcd_metadata_end_write(struct dcd_metadata *metadata, bool store_now)
{
	if (metadata->has_fingerprint) {
		take_fingerprint(metadata);
		if (store_now)
			store(metadata);
	}
	mutex_unlock(&metadata->sb->lock);
}
