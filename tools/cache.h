/* SPDX-License-Identifier: GPL-2.0 */
/* An inactive cache: its superblock, and the log as the module would replay it. */
#ifndef DCDCTL_CACHE_H
#define DCDCTL_CACHE_H

#include "disk.h"
#include "dm-dcd-lookup.h"
#include "dm-dcd-mirror.h"
#include "dm-dcd-replay.h"

struct cache {
	struct disk disk;
	struct dcd_super super;		/* the chosen copy */
	struct dcd_super found[DCD_SUPER_COPIES];	/* as read; zeros if unreadable */
	unsigned int chosen;
	enum dcd_super_verdict verdict, verdicts[DCD_SUPER_COPIES];
	bool unwritten;			/* the last update of the superblock failed */

	/* Set by mirror_open(). If @in_step, the two are read and written together. */
	struct cache *mirror;
	bool in_step;

	/* Set by cache_replay(). Here @log.damages also counts the pieces in @lost. */
	struct dcd_replay_result log;
	struct dcd_lookup *index;	/* the dirty data that is intact */
	struct dcd_lookup *lost;	/* and that whose only copy is damaged */
	s16 *twin_offsets;		/* for each block of side 0 */
	u64 unmirrored_records;		/* that one of two sides lacks, in part or whole */
};

/* Takes whatever @disk holds: see the verdict. */
struct cache *cache_probe(struct disk disk);
/* Dies unless it is a cache that can be replayed. */
struct cache *cache_open(const char *spec, int flags);
/* Closes its mirror too. */
void cache_close(struct cache *cache);
bool cache_is_whole(const struct cache *cache);
/* Whether it is whole, and its disk is not write-protected. */
bool cache_is_usable(const struct cache *cache);
const char *cache_uuid(const struct cache *cache);
/* The second dies where the first returns false. One side of a mirror is enough. */
bool cache_try_write_super(struct cache *cache);
void cache_write_super(struct cache *cache);
/* Takes that back, unless somebody has written the superblock since. */
void cache_restore_super(const struct cache *cache);

enum { REPLAY_TELL_DAMAGE = 1, REPLAY_LIST_RECORDS = 2 };

void cache_replay(struct cache *cache, unsigned int flags);

/* These need cache_replay(). The first returns whether the piece is intact. */
bool cache_read_piece(const struct cache *cache, const struct dcd_piece *piece, void *buffer);
/* Is @contents the log's newest version of @sector? */
bool cache_holds(const struct cache *cache, u64 sector, const void *contents);
/* Does @data hold all the dirty data that is intact? */
bool cache_is_copied(const struct cache *cache, const struct disk *data);

static inline u64 cache_dirty_sectors(const struct cache *cache)
{
	return dcd_lookup_sectors(cache->index);
}

static inline bool cache_is_dirty(const struct cache *cache)
{
	return cache->log.pieces || cache->log.damages;
}

/* Does it name a data disk that @data is not? The second dies if so. */
bool cache_is_foreign(const struct cache *cache, const struct disk *data);
void cache_require_owner(const struct cache *cache, const struct disk *data);
/* Records @data as its data disk, in memory. Returns whether that is a change. */
bool cache_set_owner(struct cache *cache, const struct disk *data);

/* May a dirty log be replayed onto @data? The second dies if not. */
bool cache_fits(const struct cache *cache, const struct disk *data);
void cache_require_fit(const struct cache *cache, const struct disk *data, bool fingerprint);

#endif
