/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The first half of the oracle: which versions of each sector may be read.
 * It follows from the device's answers alone, and from what the disks dropped.
 */
#ifndef FAULTS_PROMISES_H
#define FAULTS_PROMISES_H

#include "disks.h"

/* Each write, discard or zeroing has the next stamp. */
struct write {
	unsigned int first, sectors;
	bool zeros, succeeded;
	bool flushed;			/* a flush has made it durable */
	/* The cache's count of writes at the start of the last good flush before this write. */
	unsigned int cache_writes_flushed;
};

/* A sector's oldest allowed versions, besides the ledger's, which is for reads now. */
struct promise {
	int64_t after_flush;		/* once a flush succeeds */
	int64_t durable;		/* after a power cut */
	int64_t given_up;		/* the newest version that a salvage may have dropped */
};

extern struct ledger_entry ledger[DATA_SECTORS];
extern struct promise promises[DATA_SECTORS];
extern struct write writes[];
extern int64_t last_stamp;

void promises_reset(void);
/* Returns the write's stamp. */
int64_t promises_begin_write(unsigned int first, unsigned int sectors, bool zeros);
void promises_write_succeeded(int64_t stamp, bool fua);
/* A flush has succeeded that began after @stamp had ended, at this count of the cache's writes. */
void promises_flushed(int64_t stamp, unsigned int cache_writes);
/* The answers to all writes so far have been recorded, or never will be. */
void promises_end_batch(void);
/*
 * A reset that a read has met is reported to the reader at most. So a flush no
 * longer owes the writes that it dropped, apart from those that a cache holds.
 */
void promises_forgive_drops(void);
/*
 * With the disks held, after a reset of the data disk. Reads may miss a write
 * that it dropped, as on the bare disk, but a successful flush still owes it.
 * Returns false if writes are in flight, and it must be called again after them.
 */
bool promises_note_drops(void);
/* The caller has been told that unflushed writes may be lost, or the power has failed. */
void promises_withdraw_unflushed(void);
/* Any older version will do for a sector whose version @stamp is given up. */
void promises_give_up(unsigned int sector, int64_t stamp);

/* These fail the history if a sector is older than it may be. */
void promises_check_read(const struct stamped_sector *found, unsigned int first,
			 unsigned int sectors);
void promises_check_bare_disk(void);
/* After the activation of a pair: the cache must hold intact whatever only the mirror could give. */
void promises_check_both_copies(void);
/* Adds to the story all that was written to a sector, and where its versions are. */
void promises_tell_about(unsigned int sector);

/* The stamp in a sector of the cache and the data sector that it is for, or 0 if it has none. */
int64_t stamp_in_cache(unsigned int cache_sector, unsigned int *sector);

#endif
