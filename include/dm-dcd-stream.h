/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A detector finds streams among requests, however they are interleaved with each other and with
 * random requests. Writes, reads of the log and the read cache each have one. It is portable and
 * takes no lock, so the caller must serialise calls.
 */
#ifndef DM_DCD_STREAM_H
#define DM_DCD_STREAM_H

#include "dm-dcd-base.h"

#define DCD_STREAMS		16
#define DCD_STREAM_HISTORY	24

struct dcd_range {
	s64 sector;
	u32 sectors;
};

/* A series of requests that are adjacent or a constant stride apart, in either direction. */
struct dcd_stream {
	struct dcd_range last;		/* Its length is 0 if the stream is unused. */
	s64 stride;			/* the distance between the starts of two requests */
	bool adjacent;			/* The requests have no gaps, and may differ in size. */
	u32 run;			/* the number of its requests */
	u64 sectors;			/* Their size in all. The caller may reset this. */
	u64 seen;			/* the detector's clock at the last one */
	u32 flushes;			/* This is for request/steer.c, and is 0 in a new stream. */

	/* These two are for policy/ahead.c, and are 0 in a new stream. */
	u64 lead_sectors;		/* The guesses reach this far past the last read. */
	u32 window;			/* So many reads are read ahead. */
};

/* A zeroed detector finds streams of every kind. */
struct dcd_detector {
	/* With @forward_only, a request that starts this near the end of a stream joins it. */
	bool forward_only;
	u32 slack_sectors;

	struct dcd_stream streams[DCD_STREAMS];
	struct dcd_range history[DCD_STREAM_HISTORY];	/* the latest requests without a stream */
	u32 next_history;
	u64 clock;			/* the number of all requests */
};

/*
 * Adds a request to the stream that it continues, and returns that stream or NULL. Only a request
 * that @may_start is remembered, or begins a stream together with those that were.
 */
struct dcd_stream *dcd_stream_follow(struct dcd_detector *detector, u64 sector, u32 sectors,
				     bool may_start);
/*
 * The same for more streams than one detector holds. The @nr @detectors are @forward_only and have
 * no slack. Each keeps the streams and requests whose end hashes to it, so only one is searched.
 */
struct dcd_stream *dcd_stream_follow_many(struct dcd_detector *detectors, u32 nr, u64 sector,
					  u32 sectors);

#endif
