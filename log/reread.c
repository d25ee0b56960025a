// SPDX-License-Identifier: GPL-2.0
/* A bad sector must cost no more than itself, so these reads go down to single sectors. */
#include "base/io.h"
#include "log/reread.h"

static int read_log(struct dcd_disk *cache, u32 addr, void *data, u32 sectors)
{
	dcd_disk_yield_to_retries(cache);
	return dcd_io_sync(cache, REQ_OP_READ, DCD_LOG_START_SECTOR + (u64)addr, data,
			   to_bytes(sectors));
}

static u32 smallest_read_sectors(struct dcd_disk *cache)
{
	return to_sector(bdev_logical_block_size(cache->bdev));
}

bool dcd_cache_answers(struct dcd_disk *cache, void *scratch)
{
	unsigned int copy;

	dcd_disk_yield_to_retries(cache);
	for (copy = 0; copy < DCD_SUPER_COPIES; copy++)
		if (!dcd_io_sync(cache, REQ_OP_READ, DCD_SUPER_SECTOR(copy), scratch,
				 DCD_BLOCK_BYTES))
			return true;
	return false;
}

/* Returns a bit for each sector that could not be read. */
static u8 read_sectors(struct dcd_disk *cache, u32 addr, void *data)
{
	u32 at, step = smallest_read_sectors(cache);
	u8 unreadable = 0;

	for (at = 0; at < DCD_BLOCK_SECTORS; at += step) {
		if (read_log(cache, addr + at, data + to_bytes(at), step)) {
			memset(data + to_bytes(at), 0, to_bytes(step));
			unreadable |= (BIT(step) - 1) << at;
		}
	}
	return unreadable;
}

int dcd_reread_block(struct dcd_disk *cache, u32 addr, void *data)
{
	if (!read_log(cache, addr, data, DCD_BLOCK_SECTORS))
		return 0;
	return dcd_cache_answers(cache, data) ? read_sectors(cache, addr, data) : -EIO;
}

int dcd_reread_segment(struct dcd_disk *cache, u32 addr, void *data, u32 blocks,
		       struct dcd_unreadable *unreadable)
{
	for (; blocks; blocks &= blocks - 1) {
		u32 block = __ffs(blocks);
		int bad = dcd_reread_block(cache, addr + block * DCD_BLOCK_SECTORS,
					   data + block * DCD_BLOCK_BYTES);

		if (bad < 0)
			return bad;
		unreadable->blocks[block] = bad;
	}
	return 0;
}

int dcd_reread_piece(struct dcd_disk *cache, const struct dcd_piece *piece, void *buffer,
		     const void **data)
{
	u32 step = smallest_read_sectors(cache);
	u32 first = round_down(piece->addr, step);
	u32 end = round_up(piece->addr + piece->sectors, step);

	*data = buffer + to_bytes(piece->addr % DCD_BLOCK_SECTORS);
	if (read_log(cache, first, buffer + to_bytes(first % DCD_BLOCK_SECTORS), end - first))
		return -EIO;
	return dcd_piece_intact(piece, *data) ? 0 : -EBADMSG;
}
