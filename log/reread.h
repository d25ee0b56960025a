/* SPDX-License-Identifier: GPL-2.0 */
/* Reads one cache in small parts, after a larger read has failed. All of this waits for I/O. */
#ifndef DM_DCD_REREAD_H
#define DM_DCD_REREAD_H

#include "dm-dcd-replay.h"

struct dcd_disk;

/* A piece can reach over two blocks. */
#define DCD_PIECE_BUFFER_BYTES	(2 * DCD_BLOCK_BYTES)

/* Tells a bad sector from a cache that is away altogether. @scratch has room for a block. */
bool dcd_cache_answers(struct dcd_disk *cache, void *scratch);

/* Reads the block at @addr. Returns a bit for each bad sector, which is zeroed, or -EIO. */
int dcd_reread_block(struct dcd_disk *cache, u32 addr, void *data);
/*
 * Reads the blocks of the segment at @addr that have a bit in @blocks. Bad sectors are zeroed and
 * marked. Returns -EIO if the cache is away, so that nothing is known about them.
 */
int dcd_reread_segment(struct dcd_disk *cache, u32 addr, void *data, u32 blocks,
		       struct dcd_unreadable *unreadable);

/*
 * Reads @piece and as little else as the cache allows, into the blocks at @buffer, and sets @data.
 * Returns -EBADMSG if it fails its checksum.
 */
int dcd_reread_piece(struct dcd_disk *cache, const struct dcd_piece *piece, void *buffer,
		     const void **data);

#endif
