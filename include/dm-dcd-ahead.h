/* SPDX-License-Identifier: GPL-2.0 */
/*
 * This module predicts which reads come next, for the read cache's read-ahead. It is portable and
 * takes no lock, so the caller must serialise calls.
 *
 * A stream is a series of reads that are adjacent or a constant stride apart, in either direction.
 * A guess is a set of ranges that a stream is expected to read next.
 */
#ifndef DM_DCD_AHEAD_H
#define DM_DCD_AHEAD_H

#include "dm-dcd-base.h"

#define DCD_AHEAD_STREAMS	16
#define DCD_AHEAD_HISTORY	24
/* A stream with gaps between its reads is read ahead by at most this many reads. */
#define DCD_AHEAD_MAX_READS	64U

struct dcd_ahead_read {
	s64 sector;
	u32 sectors;
};

struct dcd_ahead_stream {
	struct dcd_ahead_read last;	/* Its length is 0 if the stream is unused. */
	s64 stride;			/* This is the distance between the starts of two reads. */
	u64 lead_sectors;		/* The guesses reach this far past the last read. */
	u64 seen;			/* This was the clock's value at the last read. */
	u32 run;			/* This counts the stream's reads. */
	u32 window;			/* This many reads are read ahead; it starts at 0. */
	bool adjacent;			/* The reads have no gaps, and may differ in size. */
};

/* A zeroed structure is ready for use. */
struct dcd_ahead {
	struct dcd_ahead_stream streams[DCD_AHEAD_STREAMS];
	/* These are the latest cache misses that belonged to no stream. */
	struct dcd_ahead_read history[DCD_AHEAD_HISTORY];
	u32 next_history;
	u32 debt;			/* This grows while most guessed reads do not happen. */
	u64 clock;			/* This counts all reads. */
};

/*
 * A guess is @count ranges of @sectors each, whose starts are @stride apart. They may reach past
 * either end of the device, so the caller must clip them.
 */
struct dcd_guess {
	s64 sector;
	s64 stride;
	u32 sectors;
	u32 count;
};

/*
 * Records a read, which @missed the cache or not, and returns what to read ahead. The guess has a
 * count of 0 if there is nothing. A stream's window is limited to @max_sectors of data.
 */
struct dcd_guess dcd_ahead_next(struct dcd_ahead *ahead, u64 sector, u32 sectors, bool missed,
				u32 max_sectors);

#endif
