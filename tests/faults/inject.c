// SPDX-License-Identifier: GPL-2.0
/* The faults of a history: see inject.h. */
#include <inttypes.h>
#include <sys/param.h>

#include "excuses.h"
#include "inject.h"
#include "story.h"

#define SUPERBLOCK_SPACING	1024

static const char *const names[] = {
	[FAULTY_DATA] = "data disk", [FAULTY_CACHE] = "cache", [FAULTY_MIRROR] = "other cache",
};

/* Only one copy of the superblock may fail: the loss of both is the loss of the cache. */
static unsigned int weak_superblock;

void inject_reset(void)
{
	weak_superblock = CACHE_START + below(2) * SUPERBLOCK_SPACING;
}

static void arm(unsigned int disk, struct faulty_outage outage)
{
	/* The oracle needs the present outage to make sense of its errors. */
	disks_hold();
	pair->disk[disk].outage.requests = 0;
	disks_release();
	excuses_update();

	disks_hold();
	pair->disk[disk].outage = outage;
	disks_release();
}

static unsigned int soon(void)
{
	return 1 + below(1 << below(7));
}

void inject_outage(unsigned int disk)
{
	static const struct {
		const char *name;
		unsigned int kinds, loss;
	} types[] = {
		{ "loses all unflushed writes and fails", FAULTY_ALL, FAULTY_LOSES_ALL },
		{ "loses all unflushed writes and fails", FAULTY_ALL, FAULTY_LOSES_ALL },
		{ "loses some unflushed writes and fails", FAULTY_ALL, FAULTY_LOSES_SOME },
		{ "loses its unflushed writes in a flush and fails", FAULTY_FLUSHES,
		  FAULTY_LOSES_ALL },
		{ "fails", FAULTY_ALL, FAULTY_KEEPS_ALL },
		{ "fails reads", FAULTY_READS, FAULTY_KEEPS_ALL },
		{ "fails writes", FAULTY_WRITES, FAULTY_KEEPS_ALL },
		{ "fails flushes", FAULTY_FLUSHES, FAULTY_KEEPS_ALL },
	};
	unsigned int type = below(ARRAY_SIZE(types));
	struct faulty_outage outage = {
		.countdown = types[type].kinds == FAULTY_FLUSHES ? 1 + below(3) : soon(),
		.requests = chance(40) ? FAULTY_UNTIL_HEALED : chance(50) ? 1 : soon(),
		.kinds = types[type].kinds,
		.loss = types[type].loss,
	};

	arm(disk, outage);
	tell("FAULT: at its request %u from now, the %s %s", outage.countdown, names[disk],
	     types[type].name);
	if (outage.requests == FAULTY_UNTIL_HEALED)
		tell_more(" until it is healed");
	else
		tell_more(" %u times", outage.requests);
}

void inject_death(unsigned int disk)
{
	arm(disk, (struct faulty_outage){ 1, FAULTY_UNTIL_HEALED, FAULTY_ALL, FAULTY_LOSES_ALL });
	tell("FAULT: the %s dies", names[disk]);
}

void inject_power_cut(void)
{
	unsigned int disk = below(nr_disks());
	struct faulty_outage outage = { soon(), 1, FAULTY_ALL, FAULTY_LOSES_POWER };

	arm(disk, outage);
	tell("FAULT: the power fails at the %s's request %u from now", names[disk],
	     outage.countdown);
}

static unsigned int block_of(unsigned int sector)
{
	return sector / BLOCK_SECTORS * BLOCK_SECTORS;
}

static unsigned int anywhere_in_log(void)
{
	return LOG_START + below(CACHE_END - LOG_START);
}

/* Shortly after the place that was written last. */
static unsigned int ahead_in_log(void)
{
	unsigned int last = LOG_START;

	for (unsigned int at = LOG_START; at < CACHE_END; at += BLOCK_SECTORS)
		if (pair->sector[at].written >= pair->sector[last].written &&
		    pair->sector[at].written)
			last = at;
	return LOG_START + (last - LOG_START + below(512)) % (CACHE_END - LOG_START);
}

void inject_bad_spot(unsigned int disk)
{
	const struct faulty_disk *state = &pair->disk[disk];
	unsigned int first, sectors = BLOCK_SECTORS << (chance(60) ? 0 : below(7));

	if (disk == FAULTY_DATA)
		first = block_of(below(DATA_SECTORS));
	else if (chance(15))
		first = weak_superblock;
	else
		first = block_of(chance(70) ? ahead_in_log() : anywhere_in_log());
	/* The two caches of a mirror are written at about the same places. */
	if (disk == FAULTY_MIRROR)
		first += FAULTY_CACHE_SECTORS;
	if (first + sectors > state->first + state->sectors)
		sectors = state->first + state->sectors - first;

	disks_hold();
	for (unsigned int at = first; at < first + sectors; at++)
		pair->sector[at].unwritable = true;
	disks_release();
	tell("FAULT: %u+%u of the %s cannot be written", first - state->first, sectors,
	     names[disk]);
}

enum aim { DISPLACED_DATA, DIRTY_DATA, CURRENT_DATA, ANY_DATA, HEADER, ANYTHING };

static bool suits(enum aim aim, unsigned int at)
{
	unsigned int sector;
	int64_t stamp = stamp_in_cache(at, &sector);

	switch (aim) {
	case DISPLACED_DATA:
		return suits(DIRTY_DATA, at) &&
		       stamp != stamp_in_cache(at + FAULTY_CACHE_SECTORS, &sector);
	case DIRTY_DATA:
		return stamp && stamp >= ledger[sector].oldest && stamp !=
		       stamp_of(disks_contents(sector, pair->sector[sector].newest), sector);
	case CURRENT_DATA:
		return stamp && stamp >= ledger[sector].oldest;
	case ANY_DATA:
		return stamp;
	case HEADER:
		return pair->sector[at].written && !stamp && at % BLOCK_SECTORS == 0;
	default:
		return true;
	}
}

/* With the disks held. Returns a sector of the log, or 0 if none suits. */
static unsigned int find_victim(enum aim aim, unsigned int at, bool must_be_proven,
				unsigned int proof)
{
	unsigned int log_sectors = CACHE_END - LOG_START;

	/* The stride has no factor in common with the log's size, so it reaches every sector. */
	for (unsigned int tried = 0; tried < log_sectors; tried++) {
		at = LOG_START + (at - LOG_START + 1031) % log_sectors;
		if (suits(aim, at) && (!must_be_proven || is_proven(at, proof)))
			return at;
	}
	return 0;
}

/* With the disks held. Returns a sector of the cache, or 0 if there is none to damage. */
static unsigned int choose_victim(bool must_be_proven, unsigned int proof)
{
	static const enum aim aims[] = {
		DIRTY_DATA, DIRTY_DATA, DIRTY_DATA, CURRENT_DATA, ANY_DATA, HEADER, ANYTHING,
	};
	enum aim aim = aims[below(ARRAY_SIZE(aims))];
	unsigned int at = anywhere_in_log();

	if (chance(7))
		return weak_superblock + below(BLOCK_SECTORS);
	return find_victim(aim, at, must_be_proven, proof);
}

static void tell_contents(unsigned int at)
{
	unsigned int sector;
	int64_t stamp = at < LOG_START ? 0 : stamp_in_cache(at, &sector);

	if (stamp)
		tell_more(" (#%" PRId64 " of sector %u)", stamp, sector);
	else if (at >= CACHE_START)
		tell_more(" (no data)");
}

void inject_rot(void)
{
	unsigned int at;

	disks_hold();
	at = choose_victim(true, find_proof());
	if (at && pair->sector[at].newest != FAULTY_ZEROS) {
		tell("FAULT: sector %u of the cache rots", at - CACHE_START);
		tell_contents(at);
		excuses_add_rot(at);
		disks_rot(at);
		events.rotten++;
	}
	disks_release();
}

/* With the disks held. */
static void make_unreadable(unsigned int disk, unsigned int at, unsigned int proof)
{
	tell("FAULT: the block with sector %u of the %s cannot be read",
	     at - pair->disk[disk].first, names[disk]);
	tell_contents(at);
	excuses_add_unreadable(block_of(at), is_proven(at, proof));
	for (unsigned int i = 0; i < BLOCK_SECTORS; i++)
		pair->sector[block_of(at) + i].unreadable = true;
	events.unreadable++;
}

unsigned int inject_unreadable(unsigned int disk, bool active)
{
	unsigned int at, proof;

	disks_hold();
	proof = find_proof();
	at = disk == FAULTY_DATA ? 1 + below(DATA_SECTORS - 1) :
				   choose_victim(active || chance(70), proof);
	if (at)
		make_unreadable(disk, at, proof);
	disks_release();
	return block_of(at);
}

void inject_unreadable_twin(void)
{
	unsigned int at, proof;

	disks_hold();
	proof = find_proof();
	at = find_victim(DISPLACED_DATA, anywhere_in_log(), true, proof);
	if (at)
		make_unreadable(FAULTY_CACHE, at, proof);
	disks_release();
}

void inject_misreads(void)
{
	static const char *const answers[] = {
		[FAULTY_ANSWERS_ERRORS] = "errors", [FAULTY_ANSWERS_ZEROS] = "zeros",
		[FAULTY_ANSWERS_OLD_DATA] = "old data",
	};
	struct faulty_misreads misreads = {
		LOG_START, CACHE_END - LOG_START, below(ARRAY_SIZE(answers))
	};

	/* The oracle needs the present misreads to make sense of what has been read. */
	disks_hold();
	excuses_add_misreads();
	if (chance(60)) {
		unsigned int at = choose_victim(false, 0);

		misreads.first = block_of(at < LOG_START ? ahead_in_log() : at);
		misreads.sectors = MIN(BLOCK_SECTORS << below(7), CACHE_END - misreads.first);
	}
	cache_disk->misreads = misreads;
	excuses_begin_misreads();
	disks_release();
	tell("FAULT: %u+%u of the cache read as %s, whatever is written there",
	     misreads.first - CACHE_START, misreads.sectors, answers[misreads.answer]);
}

void inject_area_damage(void)
{
	unsigned int disk = mirrored && chance(50) ? FAULTY_MIRROR : FAULTY_CACHE;
	unsigned int start = pair->disk[disk].first + CACHE_END - CACHE_START, kind = below(3);
	static const char *const kinds[] = { "rot", "become unreadable", "go back to old data" };

	tell("FAULT: blocks of the read area of the %s %s", names[disk], kinds[kind]);
	disks_hold();
	for (unsigned int count = 1 + below(16); count; count--) {
		unsigned int first = start + block_of(below(MIRROR_START - CACHE_END));

		for (unsigned int at = first; at < first + BLOCK_SECTORS; at++) {
			struct faulty_sector *sector = &pair->sector[at];

			if (kind == 0 && sector->newest != FAULTY_ZEROS)
				disks_rot(at);
			else if (kind == 1)
				sector->unreadable = true;
			else if (kind == 2)
				sector->newest = sector->durable = sector->older;
		}
	}
	disks_release();
}

void inject_full_pool(void)
{
	disks_hold();
	data_disk->full = true;
	excuses_add_full_pool();
	tell("FAULT: the pool is full; its chunks of %u sectors that have space: ",
	     FAULTY_CHUNK_SECTORS);
	for (unsigned int chunk = 0; chunk < DATA_SECTORS / FAULTY_CHUNK_SECTORS; chunk++)
		tell_more("%c", data_disk->has_space[chunk] ? '#' : '.');
	disks_release();
}
