/* SPDX-License-Identifier: GPL-2.0 */
/* Guesses which reads come next. Portable arithmetic; the caller serialises. */
#ifndef DM_DCD_AHEAD_H
#define DM_DCD_AHEAD_H

#include "dm-dcd-base.h"

#define DCD_AHEAD_STREAMS	16
#define DCD_AHEAD_HISTORY	24
/* The most separate reads that one stream is ahead by. */
#define DCD_AHEAD_MAX_READS	64U

struct dcd_ahead_read {
	s64 sector;
	u32 sectors;
};

struct dcd_ahead_stream {
	struct dcd_ahead_read last;	/* of no sectors if the stream is unused */
	s64 stride;			/* from the start of one read to that of the next */
	u64 lead_sectors;		/* how far past the last read the guesses reach */
	u64 seen;			/* the clock at the last read */
	u32 run;			/* reads so far */
	u32 window;			/* reads to be ahead by; 0 before the first guess */
	bool adjacent;			/* no gaps, so the reads may differ in size */
};

/* Starts zeroed. */
struct dcd_ahead {
	struct dcd_ahead_stream streams[DCD_AHEAD_STREAMS];
	struct dcd_ahead_read history[DCD_AHEAD_HISTORY];	/* misses of no stream */
	u32 next_history;
	u32 debt;			/* grows while most guesses go unused */
	u64 clock;			/* counts reads */
};

/* @count ranges of @sectors, @stride apart. They may reach past either end of the device. */
struct dcd_guess {
	s64 sector;
	s64 stride;
	u32 sectors;
	u32 count;
};

/* Takes note of a read. No stream gets more than @max_sectors of data ahead. */
struct dcd_guess dcd_ahead_next(struct dcd_ahead *ahead, u64 sector, u32 sectors, bool missed,
				u32 max_sectors);

#endif
