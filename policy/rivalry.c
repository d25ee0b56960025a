// SPDX-License-Identifier: GPL-2.0
/*
 * Sparing the commits slows a copy down, so it must not be done for the copy's own commits. A
 * program that syncs its own data stops writing until that is done. So only a commit that overlaps
 * a bulk write in time counts, and several of them must follow each other. The commit that a file
 * system's journal makes every few seconds is then not enough.
 *
 * The page cache keeps many writes in flight, so the disk goes on streaming while they wait for
 * their flushes. Other writers often have just one in flight, and lose a rotation of the platter
 * each time. They and the commits get alternate slices of time: the copy puts a few MiB into the
 * write cache, and then the commits are spared for as long as the disk took to write those.
 */
#include "dm-dcd-rivalry.h"

#define CLASHES		3U
/* This is longer than a slow disk needs to empty its write cache. */
#define MAX_GAP_NS	NSEC_PER_SEC

/* A smaller slice would make the copy slower, and a larger one would make a commit wait longer. */
#define SLICE_BYTES	(6U << 20)
/* A copy that has this much in flight needs no slices. */
#define DEEP_BYTES	(2U << 20)

static void note_clash(struct dcd_rivalry *rivalry, u64 now_ns)
{
	if (now_ns - rivalry->clash_ns > MAX_GAP_NS)
		rivalry->clashes = 0;
	rivalry->clashes = min(rivalry->clashes + 1, CLASHES);
	rivalry->clash_ns = now_ns;
}

void dcd_rivalry_flushed(struct dcd_rivalry *rivalry, u64 now_ns)
{
	if (!rivalry->logged)
		return;
	rivalry->logged = false;
	rivalry->new_commit = !rivalry->bulk_bytes;
	if (rivalry->bulk_bytes)
		note_clash(rivalry, now_ns);
}

static bool is_commits_slice(struct dcd_rivalry *rivalry, u32 bytes, u64 now_ns)
{
	if (now_ns < rivalry->commits_until_ns)
		return true;
	if (!rivalry->cached_bytes)
		rivalry->copy_since_ns = now_ns;
	rivalry->cached_bytes += min(bytes, SLICE_BYTES);
	if (rivalry->cached_bytes < SLICE_BYTES)
		return false;
	/* This write ends when the disk has caught up, which tells how long the copy's slice was. */
	rivalry->cached_bytes = 0;
	rivalry->commits_until_ns = U64_MAX;
	return true;
}

bool dcd_rivalry_begin(struct dcd_rivalry *rivalry, u32 bytes, bool meets_commit, u64 now_ns)
{
	if (rivalry->new_commit && meets_commit)
		note_clash(rivalry, now_ns);
	rivalry->new_commit = false;
	rivalry->bulk_bytes += bytes;

	if (rivalry->clashes < CLASHES || now_ns - rivalry->clash_ns > MAX_GAP_NS) {
		rivalry->cached_bytes = 0;
		return false;
	}
	return rivalry->bulk_bytes - bytes >= DEEP_BYTES || is_commits_slice(rivalry, bytes, now_ns);
}

void dcd_rivalry_end(struct dcd_rivalry *rivalry, u32 bytes, bool through, u64 now_ns)
{
	rivalry->bulk_bytes -= bytes;
	if (through && rivalry->commits_until_ns == U64_MAX)
		rivalry->commits_until_ns = now_ns + min_t(u64, now_ns - rivalry->copy_since_ns,
							   MAX_GAP_NS);
}
