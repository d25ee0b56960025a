/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Placement chooses the blocks for a record so that a rotating cache disk can write the record with
 * the least rotational delay. policy/placement.c decides whether that pays, and policy/tracks.c
 * chooses the blocks. The code is portable, takes no lock and reads no clock: the caller serialises
 * the calls and passes the time in.
 *
 * Blocks are counted from the start of segment 0.
 */
#ifndef DM_DCD_PLACEMENT_H
#define DM_DCD_PLACEMENT_H

#include "dm-dcd-format.h"
#include "dm-dcd-rotation.h"

#define DCD_WINDOW_SLOTS	64
/* A disk that has had no write for this long has paused. */
#define DCD_PAUSE_NS		(64 * NSEC_PER_MSEC)

/*
 * The window is the range of segments, from @open to before @limit, that may take a record. On
 * entry, open <= head <= limit and head - open <= DCD_WINDOW_SEGMENTS. If no segment of the window
 * has room, the record goes to the start of @head.
 */
struct dcd_window {
	u64 open;
	u64 head;			/* the first of the empty segments */
	u64 limit;
	u32 nr_segments;		/* of the whole log */
	/* A bit for each block in use, indexed by segment number modulo DCD_WINDOW_SLOTS. */
	u32 used[DCD_WINDOW_SLOTS];
};

/*
 * A range of blocks that is believed to be one track of the disk. @first and @end are estimates.
 * Writes between @sure_first and @sure_end have completed when @mark predicted, so that range is
 * confirmed. A stray is a write that completed at another angle than predicted.
 */
struct dcd_track {
	u64 first, end;
	u64 sure_first, sure_end;
	struct dcd_mark mark;		/* only a guess while nothing is confirmed */
	u32 strays_before, strays_after;	/* on either side of the confirmed range */
	u64 stray_end, stray_first;	/* the nearest edges of the strays before and after it */
	u32 stray_score;		/* rises with strays inside that range, falls with hits */
};

#define DCD_OPEN_TRACKS		2

/* How far the arm has to go for a write. */
enum dcd_trip {
	DCD_STAY,			/* It is on the write's track. */
	DCD_SEEK,			/* It is on another track of the window. */
	DCD_RETURN,			/* Other I/O has taken it away. */
	DCD_TRIPS,
};

struct dcd_tracks {
	struct dcd_track open[DCD_OPEN_TRACKS];	/* the older track first */
	struct dcd_track *arm;		/* the track that the arm is on, or NULL if unknown */
	bool arm_is_away;		/* Other I/O has had the arm since the last write. */
	s32 skew_ns;			/* how far the last new track lagged the one before */
	/* The second set is for writes after a pause, in which a drive may enter an idle state. */
	struct dcd_lead leads[2][DCD_TRIPS];
	bool raid1;			/* see dcd_tracks_begin() */
	u64 written_ns;			/* when the last write ended */
	u64 corrected_ns;		/* when the marks were last corrected */

	/* The write in flight. */
	struct dcd_track *target;	/* NULL if the write was not aimed */
	struct dcd_lead *lead;		/* the one that it was aimed with */
	u32 lead_ns, doubt_ns;
	u64 first_block, expected_ns;

	struct dcd_mark recent[8];	/* a ring of completions that matched their tracks */
	u32 nr_recent;
};

enum dcd_placement_mode {
	DCD_LEARNING,			/* timing commits to measure the disk's rotation */
	DCD_PLACING,			/* placing records by the predicted rotation */
	DCD_APPENDING,			/* using the first blocks with room */
};

struct dcd_placement {
	enum dcd_placement_mode mode;
	struct dcd_rotation rotation;
	struct dcd_tracks tracks;

	/* The write in flight, or else the last write. */
	u64 chosen_ns;
	u64 chosen_end;
	bool appends;			/* it begins where the previous write ended */
	bool in_flight;
	bool crowded;			/* Its end may have waited for other I/O. */
	u32 nr_crowded;			/* such writes in a row */

	/* The commits since the last review, at which the mode is reconsidered. */
	u32 nr_samples;
	struct dcd_mark samples[DCD_ROTATION_SAMPLES];
	u32 latency_ns[DCD_ROTATION_SAMPLES];
	u32 nr_appended, nr_surprises;
	u64 appended_ns;

	u32 append_ns;			/* the mean latency of plain appending */
	u32 placed_reviews;		/* since placing began */
	u32 losing_reviews;		/* in a row at which placing did not pay */
	u32 rest_reviews;		/* reviews to go until learning is tried again */
	u32 failures;
	u32 random;
};

void dcd_placement_init(struct dcd_placement *p);
u64 dcd_placement_choose(struct dcd_placement *p, u64 now_ns, struct dcd_window *window,
			 u32 blocks);
bool dcd_placement_observe(struct dcd_placement *p, u64 done_ns);
/* A write that was not chosen here has moved the disk's arm. */
void dcd_placement_disturb(struct dcd_placement *p);
/*
 * Other I/O has ended on the same disk. Report it before dcd_placement_choose() if it ended since
 * the last write did, and before dcd_placement_observe() if it ended during this write.
 */
void dcd_placement_notice(struct dcd_placement *p, bool wrote);

/* The rest is for policy/placement.c and policy/tracks.c only. */

/* Returns the most segments that may be open at a time. */
u32 dcd_window_max_open(const struct dcd_window *window);
/* Returns a bit for each block of @segment at which a record of @blocks could start. */
u32 dcd_window_starts(const struct dcd_window *window, u64 segment, u32 blocks);
/* Returns the first such block from @first on, or U64_MAX if there is none before @end. */
u64 dcd_window_find(const struct dcd_window *window, u64 first, u64 end, u32 blocks);

enum dcd_outcome {
	DCD_HIT,
	DCD_MISS,			/* the write missed its block and waited a turn */
	DCD_SURPRISE,			/* the write ended at an unexplained angle */
};

/*
 * Starts with the track on which a write has just ended at @mark. With @raid1, the cache is assumed
 * to be a RAID1 array, whose writes end when the later of two spindles has finished.
 */
void dcd_tracks_begin(struct dcd_tracks *tracks, const struct dcd_rotation *rotation,
		      const struct dcd_mark *mark, bool raid1);
/* Returns U64_MAX if the open tracks have no room within the window. */
u64 dcd_tracks_choose(struct dcd_tracks *tracks, const struct dcd_rotation *rotation, u64 now_ns,
		      struct dcd_window *window, u32 blocks);
enum dcd_outcome dcd_tracks_observe(struct dcd_tracks *tracks, struct dcd_rotation *rotation,
				    const struct dcd_mark *seen, bool crowded);

#endif
