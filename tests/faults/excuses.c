// SPDX-License-Identifier: GPL-2.0
/* Which errors the faults so far can excuse: see excuses.h. */
#include <errno.h>
#include <string.h>
#include <sys/param.h>

#include "excuses.h"
#include "story.h"

#define CHUNKS (DATA_SECTORS / FAULTY_CHUNK_SECTORS)

struct counts {
	unsigned int resets, outage_errors, read_errors, write_errors;
};

static struct {
	struct counts seen[FAULTY_DISKS];
	bool failed[FAULTY_DISKS], flush_failed;
	/* Since the present batch or command began. */
	bool data_outage, data_unreadable, cache_outage;
	bool lacked_space[CHUNKS], bad_on_data_disk[DATA_SECTORS];
	bool covered, shared, drained, rotted, header_unreadable;
	/* The cache's copies of the writes up to this one are no longer needed. */
	int64_t drained_stamp;
	/* For each data sector, the newest version whose copy in the cache is affected. */
	int64_t rotten[DATA_SECTORS], unreadable[DATA_SECTORS];
	/* Sectors of the cache. */
	bool rotten_header[CACHE_END];
} state;

void excuses_reset(bool cache_is_covered)
{
	memset(&state, 0, sizeof(state));
	state.covered = cache_is_covered;
}

void excuses_set_shared_disk(void)
{
	state.shared = true;
}

void excuses_add_full_pool(void)
{
	for (unsigned int chunk = 0; data_disk->full && chunk < CHUNKS; chunk++)
		state.lacked_space[chunk] |= !data_disk->has_space[chunk];
}

/* Returns how each count has grown. */
static struct counts take_counts(unsigned int number)
{
	const struct faulty_disk *disk = &pair->disk[number];
	struct counts old = state.seen[number];

	state.seen[number] = (struct counts){ disk->resets, disk->outage_errors, disk->read_errors,
					      disk->write_errors };
	events.resets += disk->resets - old.resets;
	events.bad_spots_hit += disk->write_errors - old.write_errors;
	return (struct counts){ disk->resets - old.resets, disk->outage_errors - old.outage_errors,
				disk->read_errors - old.read_errors,
				disk->write_errors - old.write_errors };
}

bool excuses_update(void)
{
	struct counts data, cache, mirror;
	bool data_failed, cache_failed, unreadable;

	disks_hold();
	data = take_counts(FAULTY_DATA);
	cache = take_counts(FAULTY_CACHE);
	mirror = take_counts(FAULTY_MIRROR);
	if (data.resets)
		promises_note_drops();
	excuses_add_full_pool();
	disks_release();

	if (data.outage_errors || cache.outage_errors)
		tell("(outages have failed %u requests to the data disk%s and %u to the cache%s)",
		     data.outage_errors, data.resets ? ", with a reset," : "", cache.outage_errors,
		     cache.resets ? ", with a reset" : "");
	if (mirror.outage_errors)
		tell("(an outage has failed %u requests to the other cache)", mirror.outage_errors);
	state.data_outage |= data.outage_errors;
	state.data_unreadable |= data.read_errors;
	unreadable = (cache.outage_errors && cache_disk->outage.kinds & FAULTY_READS) ||
		     (mirror.outage_errors && pair->disk[FAULTY_MIRROR].outage.kinds & FAULTY_READS);
	state.cache_outage |= unreadable && !state.covered;

	/* An unreadable sector of the cache must cost its own data and nothing else. */
	data_failed = data.outage_errors || data.write_errors || data.read_errors;
	cache_failed = !state.covered && (cache.outage_errors || cache.write_errors ||
					  mirror.outage_errors || mirror.write_errors);
	state.failed[FAULTY_DATA] |= data_failed ||
				     (state.shared && (cache_failed || cache.read_errors ||
						       mirror.read_errors));
	state.failed[FAULTY_CACHE] |= cache_failed;
	/* A cache whose superblock cannot be read may have gone on alone, for all one can tell. */
	return data_failed || cache_failed || unreadable || pair->powered_off;
}

void excuses_begin(void)
{
	excuses_update();
	state.data_outage = false;
	state.data_unreadable = false;
	state.cache_outage = false;
}

void excuses_expire(void)
{
	memset(state.failed, 0, sizeof(state.failed));
	state.flush_failed = false;
	memset(state.lacked_space, 0, sizeof(state.lacked_space));
}

void excuses_heal(void)
{
	excuses_begin();
	memset(state.bad_on_data_disk, 0, sizeof(state.bad_on_data_disk));
	memset(state.unreadable, 0, sizeof(state.unreadable));
	state.header_unreadable = false;
}

void excuses_set_drained(bool drained)
{
	state.drained = drained;
	if (!drained)
		return;
	state.drained_stamp = last_stamp;
	state.rotted = false;
	memset(state.rotten_header, 0, sizeof(state.rotten_header));
}

/* A flushed write that is in the log proves all that was flushed before it was sent. */
unsigned int find_proof(void)
{
	unsigned int proof = 0, sector;

	for (unsigned int at = LOG_START; at < CACHE_END; at += BLOCK_SECTORS) {
		int64_t stamp = stamp_in_cache(at, &sector);

		if (stamp && writes[stamp].flushed && !pair->sector[at].listed)
			proof = MAX(proof, writes[stamp].cache_writes_flushed);
	}
	return proof;
}

bool is_proven(unsigned int cache_sector, unsigned int proof)
{
	const struct faulty_sector *sector = &pair->sector[cache_sector];

	return sector->newest == sector->durable && sector->written <= proof;
}

static bool is_header(unsigned int cache_sector)
{
	unsigned int sector;

	return !stamp_in_cache(cache_sector / BLOCK_SECTORS * BLOCK_SECTORS, &sector);
}

/* One checksum covers what one write put into a 4 KiB line, so all of that is affected. */
static bool mark_data(int64_t *marks, unsigned int cache_sector)
{
	unsigned int sector, line, end;
	int64_t stamp = stamp_in_cache(cache_sector, &sector);

	if (!stamp)
		return false;
	line = sector / BLOCK_SECTORS * BLOCK_SECTORS;
	end = MIN(line + BLOCK_SECTORS, writes[stamp].first + writes[stamp].sectors);
	for (sector = MAX(line, writes[stamp].first); sector < end; sector++)
		marks[sector] = MAX(marks[sector], stamp);
	return true;
}

/* A header describes the data that follows it. */
static void mark(int64_t *marks, unsigned int cache_sector)
{
	unsigned int next = (cache_sector / BLOCK_SECTORS + 1) * BLOCK_SECTORS;

	if (!is_header(cache_sector))
		mark_data(marks, cache_sector);
	else
		while (next < CACHE_END && mark_data(marks, next))
			next++;
}

void excuses_add_rot(unsigned int cache_sector)
{
	if (cache_sector < LOG_START || state.covered)
		return;
	state.rotted = true;
	state.rotten_header[cache_sector] = is_header(cache_sector);
	mark(state.rotten, cache_sector);
}

void excuses_add_unreadable(unsigned int start, bool proven)
{
	if (start < DATA_SECTORS)
		memset(state.bad_on_data_disk + start, true, BLOCK_SECTORS);
	if (start < LOG_START || state.covered)
		return;
	/* Replay cannot tell how much of the log's end such a block hides. */
	for (unsigned int sector = 0; !proven && sector < DATA_SECTORS; sector++)
		state.unreadable[sector] = ledger[sector].begun;
	state.header_unreadable |= is_header(start);
	for (unsigned int at = start; at < start + BLOCK_SECTORS; at++)
		mark(state.unreadable, at);
}

static bool a_header_is_rotten(void)
{
	for (unsigned int at = LOG_START; at < CACHE_END; at++)
		if (state.rotten_header[at] && disks_is_rotten(at))
			return true;
	return false;
}

/*
 * A header may also say that the data disk is newer than the log. Without it, a
 * copy in the log takes the place of a later version that was never logged.
 */
static void give_up_unlogged_versions(void)
{
	static struct logged {
		bool any, oldest, durable;
	} logged[DATA_SECTORS];
	unsigned int sector;

	memset(logged, 0, sizeof(logged));
	for (unsigned int at = LOG_START; at < CACHE_END; at++) {
		int64_t stamp = stamp_in_cache(at, &sector);

		if (stamp <= state.drained_stamp)
			continue;
		logged[sector].any = true;
		logged[sector].oldest |= stamp == ledger[sector].oldest;
		logged[sector].durable |= stamp == promises[sector].durable;
	}
	for (sector = 0; sector < DATA_SECTORS; sector++) {
		if (logged[sector].any && !logged[sector].oldest)
			promises_give_up(sector, ledger[sector].begun);
		else if (logged[sector].any && !logged[sector].durable)
			promises_give_up(sector, promises[sector].durable);
	}
}

/* The newest version of a sector whose copy in the cache cannot be read just now. */
static int64_t newest_unreadable(unsigned int sector)
{
	return state.cache_outage ? ledger[sector].begun : state.unreadable[sector];
}

void excuses_salvage(void)
{
	if (state.header_unreadable || a_header_is_rotten())
		give_up_unlogged_versions();
	for (unsigned int sector = 0; sector < DATA_SECTORS; sector++) {
		int64_t damaged = MAX(state.rotten[sector], newest_unreadable(sector));

		if (damaged > state.drained_stamp)
			promises_give_up(sector, damaged);
	}
}

bool disks_have_failed(void)
{
	return state.failed[FAULTY_DATA] || state.failed[FAULTY_CACHE] || pair->powered_off;
}

bool cache_has_failed(void)
{
	return state.failed[FAULTY_CACHE];
}

bool anything_has_rotted(void)
{
	return state.rotted;
}

static bool may_be_current(unsigned int sector, int64_t stamp)
{
	return stamp > state.drained_stamp && stamp >= ledger[sector].oldest;
}

bool read_may_fail(unsigned int first, unsigned int sectors)
{
	for (unsigned int sector = first; sector < first + sectors; sector++)
		if (may_be_current(sector, MAX(state.rotten[sector], newest_unreadable(sector))) ||
		    (state.data_unreadable && state.bad_on_data_disk[sector]))
			return true;
	return pair->powered_off || state.data_outage;
}

bool write_may_fail(unsigned int first, unsigned int sectors, int error)
{
	if (pair->powered_off || state.failed[FAULTY_DATA] ||
	    (state.failed[FAULTY_CACHE] && !state.drained))
		return true;
	for (unsigned int sector = first; error == ENOSPC && sector < first + sectors; sector++)
		if (state.lacked_space[sector / FAULTY_CHUNK_SECTORS])
			return true;
	return false;
}

void excuses_add_failed_flush(void)
{
	state.flush_failed = true;
}

bool fua_may_be_refused(void)
{
	return state.flush_failed;
}

static bool a_superblock_is_damaged(void)
{
	for (unsigned int at = CACHE_START; at < LOG_START; at++)
		if (pair->sector[at].unreadable || disks_is_rotten(at))
			return true;
	return false;
}

/*
 * After a crash, any block that cannot be read might hold the newest header. It
 * takes both superblocks to show that there was no crash.
 */
bool log_may_be_refused(bool after_clean_removal)
{
	if (state.covered)
		return false;
	after_clean_removal &= !a_superblock_is_damaged();
	for (unsigned int at = LOG_START; at < CACHE_END; at++)
		if (pair->sector[at].unreadable && (!after_clean_removal || is_header(at)))
			return true;
	return a_header_is_rotten();
}
