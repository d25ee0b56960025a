// SPDX-License-Identifier: GPL-2.0
/*
 * Reads from side 1 of a mirrored log what side 0 cannot give.
 *
 * A bad copy is not mended in its place, because a read does not keep that place from being
 * reused. The piece is logged again instead, which puts it on both sides.
 */
#include <linux/vmalloc.h>

#include "log/internal.h"

static u32 twin_addr(struct dcd_log *log, u32 addr)
{
	mutex_lock(&log->lock);
	addr = dcd_ring_twin_addr(&log->ring, addr);
	mutex_unlock(&log->lock);
	return addr;
}

/* @err is what side 0 gave, or -ENODEV if it is not in service. */
static int read_twin(struct dcd_log *log, const struct dcd_piece *piece, int err, void *buffer,
		     const void **data)
{
	struct dcd_disk *cache = dcd_side(log->env, 1);
	struct dcd_piece twin = *piece;
	int twin_err;

	if (!cache)
		return err == -ENODEV ? -EIO : err;
	twin.addr = twin_addr(log, piece->addr);
	twin_err = dcd_reread_piece(cache, &twin, buffer, data);
	return twin_err && err == -EIO ? -EIO : twin_err;
}

static int read_own(struct dcd_log *log, const struct dcd_piece *piece, void *buffer,
		    const void **data)
{
	struct dcd_disk *cache = dcd_side(log->env, 0);

	return cache ? dcd_reread_piece(cache, piece, buffer, data) : -ENODEV;
}

int dcd_read_any_copy(struct dcd_log *log, const struct dcd_piece *piece, void *buffer,
		      const void **data)
{
	int err = read_own(log, piece, buffer, data);

	return err ? read_twin(log, piece, err, buffer, data) : 0;
}

/* Without room, the piece keeps its one good copy until it is destaged. */
static void mend(struct dcd_log *log, const struct dcd_piece *piece, const void *data)
{
	mutex_lock(&log->lock);
	if (!log->suspended && !dcd_log_room_locked(log).full &&
	    dcd_lookup_live(log->lookup, piece) && !dcd_buffer_add_again(log, piece, data))
		dcd_count(log->env, mended_copies, 1);
	mutex_unlock(&log->lock);
}

int dcd_log_reread(struct dcd_log *log, const struct dcd_piece *piece, int err, void *buffer,
		   const void **data)
{
	int own_err = err ?: read_own(log, piece, buffer, data);

	err = own_err ? read_twin(log, piece, own_err, buffer, data) : 0;
	if (!err && own_err && own_err != -ENODEV)
		mend(log, piece, *data);
	return err;
}

bool dcd_any_side_answers(struct dcd_log *log, void *scratch)
{
	struct dcd_disk *first = dcd_side(log->env, 0), *second = dcd_side(log->env, 1);

	return (first && dcd_cache_answers(first, scratch)) ||
	       (second && dcd_cache_answers(second, scratch));
}

/* Reads all the blocks at once, with one bio for those that are neighbours on both sides. */
static int read_blocks(struct dcd_log *log, struct dcd_disk *cache, u32 addr, void *data, u32 blocks)
{
	struct dcd_io *ios = log->twin_ios;
	u32 block, nr = 0, i;
	struct dcd_batch batch;
	int err = 0;

	for (block = 0; block < DCD_SEGMENT_BLOCKS; block++) {
		sector_t sector = DCD_LOG_START_SECTOR;

		if (!(blocks & BIT(block)))
			continue;
		sector += twin_addr(log, addr + block * DCD_BLOCK_SECTORS);
		if (!nr || !(blocks & BIT(block - 1)) || bio_end_sector(&ios[nr - 1].bio) != sector)
			dcd_io_init(&ios[nr++], cache, REQ_OP_READ, sector);
		dcd_io_add(&ios[nr - 1], data + block * DCD_BLOCK_BYTES, DCD_BLOCK_BYTES);
	}

	dcd_batch_init(&batch);
	for (i = 0; i < nr; i++)
		dcd_batch_submit(&batch, &ios[i]);
	dcd_batch_wait(&batch);
	for (i = 0; i < nr; i++)
		err = dcd_io_finish(&ios[i]) ?: err;
	if (is_vmalloc_addr(data))
		invalidate_kernel_vmap_range(data, DCD_SEGMENT_BYTES);
	return err;
}

int dcd_read_twins(struct dcd_log *log, u32 addr, void *data, u32 blocks,
		   struct dcd_unreadable *unreadable)
{
	struct dcd_disk *cache = dcd_side(log->env, 1);

	if (!cache)
		return -EIO;
	memset(unreadable, 0, sizeof(*unreadable));
	if (!read_blocks(log, cache, addr, data, blocks))
		return 0;

	for (; blocks; blocks &= blocks - 1) {
		u32 block = __ffs(blocks);
		int bad = dcd_reread_block(cache, twin_addr(log, addr + block * DCD_BLOCK_SECTORS),
					   data + block * DCD_BLOCK_BYTES);

		if (bad < 0)
			return bad;
		unreadable->blocks[block] = bad;
	}
	return 0;
}
