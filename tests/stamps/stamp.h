/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Stamped I/O, and the one check of it that all test programs share.
 *
 * A stamped sector repeats its own number and a stamp, which names the write
 * that made it. Stamp 0 is a sector of zeros. tests/guest/stamps.py and the
 * images in tests/released rely on this layout.
 */
#ifndef STAMPS_STAMP_H
#define STAMPS_STAMP_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SECTOR_BYTES	512
/* What a sector holds that is torn, damaged or meant for another place. */
#define STAMP_GARBAGE	(-1)

struct stamp_pair {
	int64_t sector, stamp;
};

struct stamped_sector {
	struct stamp_pair pairs[SECTOR_BYTES / sizeof(struct stamp_pair)];
};

/* A buffer that is fit for direct I/O. */
struct stamped_sector *stamp_alloc(size_t sectors);
void stamp_fill(struct stamped_sector *buffer, int64_t first, size_t sectors, int64_t stamp);
/* The stamp in what was read from @sector, or STAMP_GARBAGE. */
int64_t stamp_of(const struct stamped_sector *contents, int64_t sector);
/* The same, judged by the first pair alone. */
int64_t stamp_of_first_pair(const struct stamped_sector *contents, int64_t sector);

/*
 * What one sector may hold. Its writes must have ascending stamps, and a write
 * of zeros takes a stamp too. An entry of zeros describes a sector of zeros.
 * One thread at a time may write a sector, while any number read it.
 */
struct ledger_entry {
	_Atomic int64_t oldest;		/* anything older is stale */
	_Atomic int64_t begun;		/* the newest write that was begun */
	_Atomic int64_t zeroed;		/* the newest write of zeros that was begun */
};

/* Starts an entry from what its sector was found to hold. */
void ledger_adopt(struct ledger_entry *entry, int64_t found);
/* Call these before a write is sent, and after it has succeeded. */
void ledger_begin(struct ledger_entry *entries, size_t sectors, int64_t stamp, bool zeros);
void ledger_complete(struct ledger_entry *entries, size_t sectors, int64_t stamp);

/*
 * Judges the stamp that a read @found. @oldest is the entry's from before the
 * read began. Returns NULL, or what is wrong: "stale" or "garbage".
 */
const char *ledger_fault(const struct ledger_entry *entry, int64_t oldest, int64_t found);
/* The same, but a fault ends the program. */
void ledger_check(const struct ledger_entry *entry, int64_t sector, int64_t oldest, int64_t found);

#endif
