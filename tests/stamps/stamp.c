// SPDX-License-Identifier: GPL-2.0
/* Stamped sectors and the ledger of what each may hold: see stamp.h. */
#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "stamp.h"

#define PAIRS (SECTOR_BYTES / sizeof(struct stamp_pair))

struct stamped_sector *stamp_alloc(size_t sectors)
{
	void *buffer;

	if (posix_memalign(&buffer, 4096, sectors * SECTOR_BYTES))
		errx(1, "no memory for %zu sectors", sectors);
	return buffer;
}

void stamp_fill(struct stamped_sector *buffer, int64_t first, size_t sectors, int64_t stamp)
{
	for (size_t i = 0; i < sectors; i++) {
		struct stamp_pair pair = { stamp ? first + (int64_t)i : 0, stamp };

#pragma GCC unroll 32
		for (size_t j = 0; j < PAIRS; j++)
			buffer[i].pairs[j] = pair;
	}
}

int64_t stamp_of_first_pair(const struct stamped_sector *contents, int64_t sector)
{
	struct stamp_pair pair = contents->pairs[0];

	return pair.sector == (pair.stamp ? sector : 0) ? pair.stamp : STAMP_GARBAGE;
}

/* An emulated CPU runs this several times faster than the vector code of memcmp(). */
static bool pairs_differ(const struct stamp_pair *pairs)
{
	int64_t difference = 0;

#pragma GCC unroll 32
	for (size_t i = 1; i < PAIRS; i++)
		difference |= (pairs[i].sector ^ pairs->sector) | (pairs[i].stamp ^ pairs->stamp);
	return difference;
}

int64_t stamp_of(const struct stamped_sector *contents, int64_t sector)
{
	if (pairs_differ(contents->pairs))
		return STAMP_GARBAGE;
	return stamp_of_first_pair(contents, sector);
}

void ledger_adopt(struct ledger_entry *entry, int64_t found)
{
	*entry = (struct ledger_entry){ .oldest = found, .begun = found };
}

void ledger_begin(struct ledger_entry *entries, size_t sectors, int64_t stamp, bool zeros)
{
	for (struct ledger_entry *entry = entries; entry < entries + sectors; entry++) {
		atomic_store_explicit(&entry->begun, stamp, memory_order_release);
		if (zeros)
			atomic_store_explicit(&entry->zeroed, stamp, memory_order_release);
	}
}

void ledger_complete(struct ledger_entry *entries, size_t sectors, int64_t stamp)
{
	for (struct ledger_entry *entry = entries; entry < entries + sectors; entry++)
		atomic_store_explicit(&entry->oldest, stamp, memory_order_release);
}

const char *ledger_fault(const struct ledger_entry *entry, int64_t oldest, int64_t found)
{
	if (found < 0 || found > entry->begun)
		return "garbage";
	return (found ?: entry->zeroed) < oldest ? "stale" : NULL;
}

void ledger_check(const struct ledger_entry *entry, int64_t sector, int64_t oldest, int64_t found)
{
	const char *fault = ledger_fault(entry, oldest, found);

	if (fault)
		errx(1, "%s: sector %" PRId64 " has stamp %" PRId64 " after %" PRId64, fault,
		     sector, found, oldest);
}
