// SPDX-License-Identifier: GPL-2.0
/* Plain bios on kernel buffers, flushes, and copies to and from requests. */
#include <linux/highmem.h>
#include <linux/vmalloc.h>

#include "dm-dcd-io.h"

void dcd_io_init(struct dcd_io *io, struct dcd_disk *disk, blk_opf_t opf, sector_t sector)
{
	bio_init(&io->bio, disk->bdev, io->vecs, ARRAY_SIZE(io->vecs), opf);
	io->bio.bi_iter.bi_sector = sector;
}

/* @data is directly mapped or from vmalloc. Each page of it may take a vector. */
void dcd_io_add(struct dcd_io *io, const void *data, u32 bytes)
{
	bool virtual = is_vmalloc_addr(data);

	if (virtual)
		flush_kernel_vmap_range((void *)data, bytes);
	while (bytes) {
		u32 len = min_t(u32, bytes, PAGE_SIZE - offset_in_page(data));
		struct page *page = virtual ? vmalloc_to_page(data) : virt_to_page(data);

		WARN_ON_ONCE(bio_add_page(&io->bio, page, len, offset_in_page(data)) != len);
		data += len;
		bytes -= len;
	}
}

/* Reports the failure of a completed bio, unless the disk only declined it. */
void dcd_note_status(struct dcd_env *env, struct dcd_disk *disk, struct bio *bio)
{
	if (!bio->bi_status || bio->bi_status == BLK_STS_NOTSUPP || bio->bi_opf & REQ_RAHEAD)
		return;
	dcd_error(env, disk->errors, "%s error %d on the %s device %pg",
		  op_is_write(bio_op(bio)) ? "write or flush" : "read",
		  blk_status_to_errno(bio->bi_status), disk == &env->data ? "data" : "cache",
		  disk->bdev);
}

/* Every dcd_io_init() ends here. Returns the I/O's result. */
int dcd_io_finish(struct dcd_env *env, struct dcd_disk *disk, struct dcd_io *io)
{
	dcd_note_status(env, disk, &io->bio);
	bio_uninit(&io->bio);
	return blk_status_to_errno(io->bio.bi_status);
}

void dcd_batch_init(struct dcd_batch *batch)
{
	atomic_set(&batch->pending, 1);
	init_completion(&batch->done);
}

static void batch_put(struct dcd_batch *batch)
{
	if (!atomic_dec_and_test(&batch->pending))
		return;
	batch->done_ns = ktime_get_ns();
	complete(&batch->done);
}

static void batch_end_io(struct bio *bio)
{
	batch_put(bio->bi_private);
}

void dcd_batch_submit(struct dcd_batch *batch, struct dcd_io *io)
{
	atomic_inc(&batch->pending);
	io->bio.bi_private = batch;
	io->bio.bi_end_io = batch_end_io;
	submit_bio(&io->bio);
}

void dcd_batch_wait(struct dcd_batch *batch)
{
	batch_put(batch);
	wait_for_completion_io(&batch->done);
}

/* @data starts on a block boundary and is at most a segment long. */
int dcd_io_sync(struct dcd_env *env, struct dcd_disk *disk, blk_opf_t opf, sector_t sector,
		void *data, u32 bytes)
{
	struct dcd_io io;

	dcd_io_init(&io, disk, opf, sector);
	dcd_io_add(&io, data, bytes);
	io.bio.bi_status = errno_to_blk_status(submit_bio_wait(&io.bio));
	if (!op_is_write(opf & REQ_OP_MASK) && is_vmalloc_addr(data))
		invalidate_kernel_vmap_range(data, bytes);
	return dcd_io_finish(env, disk, &io);
}

/*
 * Reads log blocks one by one, after a larger read has failed. Those that
 * cannot be read are zeroed. Returns whether all could be.
 */
bool dcd_read_blocks(struct dcd_env *env, u32 addr, void *data, u32 blocks)
{
	bool whole = true;

	for (; blocks--; addr += DCD_BLOCK_SECTORS, data += DCD_BLOCK_BYTES) {
		if (dcd_io_sync(env, &env->cache, REQ_OP_READ, DCD_LOG_START_SECTOR + addr, data,
				DCD_BLOCK_BYTES)) {
			memset(data, 0, DCD_BLOCK_BYTES);
			whole = false;
		}
	}
	return whole;
}

static int flush(struct dcd_env *env, struct dcd_disk *disk)
{
	return dcd_io_sync(env, disk, REQ_OP_WRITE | REQ_PREFLUSH | REQ_SYNC, 0, NULL, 0);
}

int dcd_flush_cache(struct dcd_env *env)
{
	dcd_count(env, cache_flushes, 1);
	return flush(env, &env->cache);
}

/*
 * A failed flush may have dropped anything in the disk's cache. Destaged data
 * is still in the log, but acknowledged bypass writes have no other copy.
 * From any context.
 */
void dcd_data_flush_failed(struct dcd_env *env)
{
	atomic_inc(&env->data_flush_failures);
	if (atomic64_read(&env->data_written) != atomic64_read(&env->data_flushed))
		dcd_fail(env, "the data disk failed to flush acknowledged writes");
}

/* Flushes take turns, so that none succeeds before another's failure is known. */
int dcd_flush_data(struct dcd_env *env)
{
	s64 written;
	int err;

	mutex_lock(&env->data_flush_lock);
	written = atomic64_read(&env->data_written);
	err = flush(env, &env->data);
	dcd_count(env, data_flushes, 1);
	if (err)
		dcd_data_flush_failed(env);
	else
		atomic64_set(&env->data_flushed, written);
	mutex_unlock(&env->data_flush_lock);
	return err;
}

/* Submit each clone before taking the next, so that the reserve comes back. */
struct bio *dcd_clone(struct bio *bio, struct dcd_disk *disk, struct bio_set *bio_set)
{
	struct bio *clone = bio_alloc_clone(disk->bdev, bio, GFP_NOIO, bio_set);

	/* Nobody would poll for it. */
	clone->bi_opf &= ~REQ_POLLED;
	return clone;
}

void dcd_copy_from_bio(void *data, struct bio *bio, struct bvec_iter iter, u32 bytes)
{
	struct bvec_iter at;
	struct bio_vec vec;

	iter.bi_size = bytes;
	__bio_for_each_segment(vec, bio, at, iter) {
		memcpy_from_bvec(data, &vec);
		data += vec.bv_len;
	}
}

void dcd_copy_to_bio(struct bio *bio, struct bvec_iter iter, const void *data, u32 bytes)
{
	struct bvec_iter at;
	struct bio_vec vec;

	iter.bi_size = bytes;
	__bio_for_each_segment(vec, bio, at, iter) {
		memcpy_to_bvec(&vec, data);
		data += vec.bv_len;
	}
}
