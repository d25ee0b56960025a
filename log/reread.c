// SPDX-License-Identifier: GPL-2.0
/* A bad sector must cost no more than itself, so these reads go down to single sectors. */
#include "base/io.h"
#include "log/reread.h"

static int read_log(struct dcd_env *env, u32 addr, void *data, u32 sectors)
{
	dcd_disk_yield_to_retries(env->cache);
	return dcd_io_sync(env->cache, REQ_OP_READ, DCD_LOG_START_SECTOR + (u64)addr, data,
			   to_bytes(sectors));
}

static u32 smallest_read_sectors(struct dcd_env *env)
{
	return to_sector(bdev_logical_block_size(env->cache->bdev));
}

bool dcd_cache_answers(struct dcd_env *env, void *scratch)
{
	unsigned int copy;

	dcd_disk_yield_to_retries(env->cache);
	for (copy = 0; copy < DCD_SUPER_COPIES; copy++)
		if (!dcd_io_sync(env->cache, REQ_OP_READ, DCD_SUPER_SECTOR(copy), scratch,
				 DCD_BLOCK_BYTES))
			return true;
	return false;
}

/* Returns a bit for each sector that could not be read. */
static u8 read_sectors(struct dcd_env *env, u32 addr, void *data)
{
	u32 at, step = smallest_read_sectors(env);
	u8 unreadable = 0;

	for (at = 0; at < DCD_BLOCK_SECTORS; at += step) {
		if (read_log(env, addr + at, data + to_bytes(at), step)) {
			memset(data + to_bytes(at), 0, to_bytes(step));
			unreadable |= (BIT(step) - 1) << at;
		}
	}
	return unreadable;
}

int dcd_reread_segment(struct dcd_env *env, u32 addr, void *data, u32 blocks,
		       struct dcd_unreadable *unreadable)
{
	for (; blocks; blocks &= blocks - 1) {
		u32 block = __ffs(blocks);
		void *at = data + block * DCD_BLOCK_BYTES;

		if (!read_log(env, addr + block * DCD_BLOCK_SECTORS, at, DCD_BLOCK_SECTORS))
			continue;
		if (!dcd_cache_answers(env, at))
			return -EIO;
		unreadable->blocks[block] = read_sectors(env, addr + block * DCD_BLOCK_SECTORS, at);
	}
	return 0;
}

int dcd_reread_piece(struct dcd_env *env, const struct dcd_piece *piece, void *buffer,
		     const void **data)
{
	u32 step = smallest_read_sectors(env);
	u32 first = round_down(piece->addr, step);
	u32 end = round_up(piece->addr + piece->sectors, step);

	*data = buffer + to_bytes(piece->addr % DCD_BLOCK_SECTORS);
	if (read_log(env, first, buffer + to_bytes(first % DCD_BLOCK_SECTORS), end - first))
		return -EIO;
	return dcd_piece_intact(piece, *data) ? 0 : -EBADMSG;
}
