// SPDX-License-Identifier: GPL-2.0
/*
 * Sparing the commits slows a copy down, so it must not be done for the copy's own commits. A
 * program that syncs its own data stops writing until that is done. So only a commit that overlaps
 * a bulk write in time counts, and several of them must follow each other. The commit that a file
 * system's journal makes every few seconds is then not enough.
 *
 * The page cache keeps many large writes in flight, so the disk goes on streaming while each of
 * them waits for the platter. Other writers often have just one in flight, and lose a turn of the
 * platter each time. They take turns with the commits: the copy puts a few MiB into the write
 * cache, and then the commits are spared for as long as the disk took to write those.
 */
#include "dm-dcd-rivalry.h"

#define CLASHES		3U
/* This is longer than a slow disk needs to empty its write cache. */
#define MAX_GAP_NS	NSEC_PER_SEC

/* A smaller turn would make the copy slower, and a larger one would make a commit wait longer. */
#define TURN_BYTES	(6U << 20)
/* Writes with FUA are not merged, so a disk's queue of smaller ones holds too little. */
#define QUEUED_BYTES	(64U << 10)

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
	rivalry->new_commit = !rivalry->bulk_in_flight;
	if (rivalry->bulk_in_flight)
		note_clash(rivalry, now_ns);
}

static bool is_commits_turn(struct dcd_rivalry *rivalry, u32 bytes, u64 now_ns)
{
	if (now_ns < rivalry->commits_until_ns)
		return true;
	if (!rivalry->cached_bytes)
		rivalry->copy_turn_ns = now_ns;
	rivalry->cached_bytes += min(bytes, TURN_BYTES);
	if (rivalry->cached_bytes < TURN_BYTES)
		return false;
	/* This write ends when the disk has caught up, which tells how long the copy's turn was. */
	rivalry->cached_bytes = 0;
	rivalry->commits_until_ns = U64_MAX;
	return true;
}

bool dcd_rivalry_begin(struct dcd_rivalry *rivalry, const struct dcd_bulk_write *write, u64 now_ns)
{
	if (rivalry->new_commit && write->meets_commit)
		note_clash(rivalry, now_ns);
	rivalry->new_commit = false;
	rivalry->bulk_in_flight++;

	if (rivalry->clashes < CLASHES || now_ns - rivalry->clash_ns > MAX_GAP_NS) {
		rivalry->cached_bytes = 0;
		return false;
	}
	if (write->is_writeback && write->bytes >= QUEUED_BYTES)
		return true;
	return is_commits_turn(rivalry, write->bytes, now_ns);
}

void dcd_rivalry_end(struct dcd_rivalry *rivalry, bool to_platter, u64 now_ns)
{
	rivalry->bulk_in_flight--;
	if (to_platter && rivalry->commits_until_ns == U64_MAX)
		rivalry->commits_until_ns = now_ns + min_t(u64, now_ns - rivalry->copy_turn_ns,
							   MAX_GAP_NS);
}
