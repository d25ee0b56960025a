// SPDX-License-Identifier: GPL-2.0
/* Which versions of each sector may be read: see promises.h. */
#include <err.h>
#include <inttypes.h>
#include <string.h>
#include <sys/param.h>

#include "promises.h"
#include "story.h"

#define MAX_STAMPS	65536
#define TOLD_WRITES	6

struct ledger_entry ledger[DATA_SECTORS];
struct promise promises[DATA_SECTORS];
struct write writes[MAX_STAMPS];
int64_t last_stamp;

/* Writes up to this one have been flushed or withdrawn. */
static int64_t settled_stamp;
static unsigned int cache_writes_flushed;
static bool writes_in_flight;

void promises_reset(void)
{
	memset(ledger, 0, sizeof(ledger));
	memset(promises, 0, sizeof(promises));
	last_stamp = 0;
	settled_stamp = 0;
	cache_writes_flushed = 0;
}

int64_t promises_begin_write(unsigned int first, unsigned int sectors, bool zeros)
{
	if (++last_stamp == MAX_STAMPS)
		errx(1, "the history has too many writes");
	writes[last_stamp] = (struct write){ first, sectors, zeros,
					     .cache_writes_flushed = cache_writes_flushed };
	writes_in_flight = true;
	ledger_begin(ledger + first, sectors, last_stamp, zeros);
	return last_stamp;
}

void promises_end_batch(void)
{
	writes_in_flight = false;
}

void promises_forgive_drops(void)
{
	bool forgiven[DATA_SECTORS], any = false;
	unsigned int sector;

	for (sector = 0; sector < DATA_SECTORS; sector++) {
		forgiven[sector] = pair->sector[sector].dropped & FAULTY_DROPPED_AT_READ;
		any |= forgiven[sector];
	}
	for (unsigned int at = LOG_START; any && at < (mirrored ? FAULTY_SECTORS : CACHE_END); at++) {
		int64_t stamp = stamp_in_cache(at, &sector);

		if (stamp && stamp == promises[sector].after_flush)
			forgiven[sector] = false;
	}
	for (sector = 0; any && sector < DATA_SECTORS; sector++)
		if (forgiven[sector])
			promises[sector].after_flush = promises[sector].durable;
}

bool promises_note_drops(void)
{
	promises_forgive_drops();
	for (unsigned int sector = 0; sector < DATA_SECTORS; sector++) {
		if (pair->sector[sector].dropped)
			ledger_complete(&ledger[sector], 1, promises[sector].durable);
		if (!writes_in_flight)
			pair->sector[sector].dropped = 0;
	}
	return !writes_in_flight;
}

void promises_write_succeeded(int64_t stamp, bool fua)
{
	struct write *write = &writes[stamp];

	write->succeeded = true;
	for (unsigned int sector = write->first; sector < write->first + write->sectors; sector++) {
		/* A salvage beside the batch may have dropped the write before we look at it. */
		if (stamp <= promises[sector].given_up)
			continue;
		ledger_complete(&ledger[sector], 1, stamp);
		promises[sector].after_flush = stamp;
		if (fua)
			promises[sector].durable = stamp;
	}
}

void promises_flushed(int64_t stamp, unsigned int cache_writes)
{
	while (settled_stamp < stamp) {
		struct write *write = &writes[++settled_stamp];

		write->flushed = write->succeeded;
		for (unsigned int i = write->first; i < write->first + write->sectors; i++) {
			if (promises[i].after_flush != settled_stamp)
				continue;
			promises[i].durable = settled_stamp;
			ledger_complete(&ledger[i], 1, settled_stamp);
		}
	}
	cache_writes_flushed = cache_writes;
}

void promises_withdraw_unflushed(void)
{
	for (unsigned int sector = 0; sector < DATA_SECTORS; sector++) {
		promises[sector].after_flush = promises[sector].durable;
		ledger_complete(&ledger[sector], 1, promises[sector].durable);
	}
	settled_stamp = last_stamp;
}

void promises_give_up(unsigned int sector, int64_t stamp)
{
	promises[sector].given_up = MAX(promises[sector].given_up, stamp);
	if (ledger[sector].oldest <= stamp)
		ledger[sector].oldest = 0;
	if (promises[sector].after_flush <= stamp)
		promises[sector].after_flush = 0;
	if (promises[sector].durable <= stamp)
		promises[sector].durable = 0;
}

int64_t stamp_in_cache(unsigned int cache_sector, unsigned int *sector)
{
	const struct stamp_pair *found =
		disks_contents(cache_sector, pair->sector[cache_sector].newest)->pairs;
	const struct write *write;

	if (found->stamp <= 0 || found->stamp > last_stamp)
		return 0;
	write = &writes[found->stamp];
	*sector = found->sector;
	if (found->sector < write->first || found->sector >= write->first + write->sectors)
		return 0;
	return found->stamp;
}

void promises_tell_about(unsigned int sector)
{
	const struct faulty_sector *state = &pair->sector[sector];
	unsigned int told = 0, other;

	tell("the last writes to sector %u:", sector);
	for (int64_t stamp = last_stamp; stamp && told < TOLD_WRITES; stamp--) {
		const struct write *write = &writes[stamp];

		if (sector < write->first || sector >= write->first + write->sectors)
			continue;
		tell_more(" #%" PRId64 " %u+%u%s%s", stamp, write->first, write->sectors,
			  write->zeros ? " (zeros)" : "", write->succeeded ? "" : " (failed)");
		told++;
	}
	tell("#%" PRId64 " is durable; the data disk holds #%" PRId64 ", and #%" PRId64 " durably",
	     promises[sector].durable, stamp_of(disks_contents(sector, state->newest), sector),
	     stamp_of(disks_contents(sector, state->durable), sector));
	tell("the cache holds:");
	for (unsigned int at = LOG_START; at < CACHE_END; at++) {
		int64_t stamp = stamp_in_cache(at, &other);

		if (stamp && other == sector && stamp >= promises[sector].durable)
			tell_more(" #%" PRId64 " at %u", stamp, at - CACHE_START);
	}
}

/* A reset may have come since the last call of promises_note_drops(). */
static int64_t oldest_now(unsigned int sector)
{
	return pair->sector[sector].dropped ? promises[sector].durable : ledger[sector].oldest;
}

static void check(const char *where, unsigned int sector, int64_t found, int64_t oldest)
{
	const char *fault = ledger_fault(&ledger[sector], oldest, found);

	if (!fault)
		return;
	promises_tell_about(sector);
	fail(fault, "%s, sector %u has #%" PRId64 " and should have #%" PRId64 " or later", where,
	     sector, found, oldest);
}

void promises_check_read(const struct stamped_sector *found, unsigned int first,
			 unsigned int sectors)
{
	for (unsigned int sector = first; sector < first + sectors; sector++)
		check("in a read", sector, stamp_of(found++, sector), oldest_now(sector));
}

/* Marks the data sectors of whose only allowed version this cache has an intact copy. */
static void find_copies(unsigned int disk, bool *found)
{
	unsigned int first = pair->disk[disk].first, sector;

	memset(found, false, DATA_SECTORS);
	for (unsigned int at = first + LOG_START - CACHE_START;
	     at < first + CACHE_END - CACHE_START; at++) {
		int64_t stamp = stamp_in_cache(at, &sector);

		if (stamp && stamp == ledger[sector].begun && stamp == oldest_now(sector) &&
		    !pair->sector[at].unreadable && !disks_is_rotten(at))
			found[sector] = true;
	}
}

void promises_check_both_copies(void)
{
	bool in_cache[DATA_SECTORS], in_mirror[DATA_SECTORS];
	unsigned int sector;

	disks_hold();
	find_copies(FAULTY_CACHE, in_cache);
	find_copies(FAULTY_MIRROR, in_mirror);
	for (sector = 0; sector < DATA_SECTORS; sector++)
		if (in_mirror[sector] && !in_cache[sector] && ledger[sector].begun !=
		    stamp_of(disks_contents(sector, pair->sector[sector].newest), sector))
			break;
	disks_release();
	if (sector == DATA_SECTORS)
		return;
	promises_tell_about(sector);
	fail("unmended", "the caches are paired, and only one has sector %u intact", sector);
}

void promises_check_bare_disk(void)
{
	for (unsigned int sector = 0; sector < DATA_SECTORS; sector++) {
		struct faulty_sector state = pair->sector[sector];
		int64_t found = stamp_of(disks_contents(sector, state.newest), sector);

		check("on the drained data disk", sector, found, oldest_now(sector));
		if (state.durable != state.newest)
			found = stamp_of(disks_contents(sector, state.durable), sector);
		check("on the drained data disk without its write cache", sector, found,
		      promises[sector].durable);
	}
}
