// SPDX-License-Identifier: GPL-2.0
/*
 * Aims a record at the free blocks that will come under the disk's arm first.
 *
 * A seek to another track takes several times as long as a commit on the same track. So two tracks
 * are open, and the arm leaves a track only when that is so full that the other is quicker. The
 * older track is closed when it has next to no room left.
 *
 * The drive does not say where a track ends. A track holds one turn's worth of blocks, and the next
 * track is skewed: its blocks pass later than they would if the first track went on. So each track
 * has a confirmed range, in which writes have completed when predicted. A write that completes at
 * another angle is a stray, and strays just outside the confirmed range reveal the track's border.
 */
#include "dm-dcd-placement.h"

/* A track is closed when records of the present size could fill at most 1/25 of it. */
#define CLOSING_SHARE		25U
/*
 * The last free blocks of a track often lie close together, and take a long wait. With small
 * records, the older track is closed with up to 1/6 left once the newer one is half full.
 */
#define EARLY_CLOSING_SHARE	6U
#define SMALL_RECORD_BLOCKS	4U
/* A record across a border can cost a turn, so small ones keep this far from each border. */
#define GUARD_BLOCKS		2U
/* The older track is used unless the newer one is quicker by more than 1/64 of a turn. */
#define OLDER_BONUS_SHARE	64U
/*
 * A record that starts a new run of used blocks is aimed further ahead than necessary, by twice the
 * noise and this much. Later records extend the runs, and the margin absorbs their jitter.
 */
#define NEW_RUN_MARGIN_NS	10000U
#define MAX_RUN_MARGIN_NS	80000U
/* One stray may be a retry inside the drive. This many on one side always move the border. */
#define MAX_STRAYS		3U
/* A track's start is put so far past the last stray: too early a start costs turns to find out. */
#define OVERSHOOT_BLOCKS	8U
/* A stray inside the confirmed range adds this to the track's score, and a hit takes off one. */
#define STRAY_WEIGHT		3U

static u32 track_blocks(const struct dcd_rotation *r)
{
	return r->turn_ns / r->block_ns;
}

static bool is_confirmed(const struct dcd_track *track)
{
	return track->sure_first < track->sure_end;
}

/* Forgets all about @track but its extent, and confirms only the write that ended at @mark. */
static void confirm(struct dcd_track *track, const struct dcd_mark *mark)
{
	*track = (struct dcd_track) {
		.first = track->first,
		.end = track->end,
		.sure_first = mark->block - 1,
		.sure_end = mark->block,
		.mark = *mark,
	};
}

/* Guesses the track that starts at block @first, from the track @before it and the last skew. */
static struct dcd_track guess_track(const struct dcd_tracks *t, const struct dcd_rotation *r,
				    const struct dcd_track *before, u64 first)
{
	struct dcd_track track = { .first = first, .end = first + track_blocks(r) };

	track.mark.block = first;
	track.mark.ns = before->mark.ns + t->skew_ns +
			dcd_rotation_wait_ns(r, &before->mark, first, before->mark.ns);
	return track;
}

void dcd_tracks_begin(struct dcd_tracks *t, const struct dcd_rotation *r,
		      const struct dcd_mark *mark, bool raid1)
{
	u64 first = mark->block - min_t(u64, mark->block, track_blocks(r) / 2);
	u32 i, margin_ns = 3 * r->noise_ns;
	u32 stay_ns = r->turn_ns / (raid1 ? 2 : 6) + margin_ns;
	u32 seek_ns = r->turn_ns / 4 + raid1 * r->turn_ns / 2 + margin_ns;

	memset(t, 0, sizeof(*t));
	t->arm = t->open;
	t->skew_ns = r->turn_ns / 8;
	t->raid1 = raid1;
	t->written_ns = mark->ns;
	t->corrected_ns = mark->ns;
	t->open[0].first = first;
	t->open[0].end = first + track_blocks(r);
	confirm(t->open, mark);
	t->open[1] = guess_track(t, r, t->open, t->open[0].end);
	for (i = 0; i < ARRAY_SIZE(t->leads); i++) {
		dcd_lead_init(&t->leads[i][DCD_STAY], stay_ns);
		dcd_lead_init(&t->leads[i][DCD_SEEK], seek_ns);
		dcd_lead_init(&t->leads[i][DCD_RETURN], seek_ns);
	}
}

static bool is_free(const struct dcd_window *w, u64 block)
{
	return dcd_window_starts(w, block / DCD_SEGMENT_BLOCKS, 1) &
	       BIT(block % DCD_SEGMENT_BLOCKS);
}

/*
 * Returns the first block in [@block, @end) at which a record may start, or U64_MAX. A start in the
 * middle of free blocks must leave room for whole records before it. With @extends, the record must
 * directly follow used blocks, unless it is large and begins a segment.
 */
static u64 next_start(const struct dcd_window *w, u64 block, u64 end, u32 blocks, bool extends)
{
	for (; (block = dcd_window_find(w, block, end, blocks)) != U64_MAX; block++) {
		u32 offset = block % DCD_SEGMENT_BLOCKS;

		if (!is_free(w, block - 1) || (!offset && blocks > DCD_SEGMENT_BLOCKS / 4) ||
		    (!extends && offset % blocks == 0))
			return block;
	}
	return U64_MAX;
}

/* Records of @blocks may start on @track from this block on, and before end_of_starts(). */
static u64 first_start(const struct dcd_track *track, u32 blocks)
{
	return track->first + (blocks <= SMALL_RECORD_BLOCKS ? GUARD_BLOCKS : 0);
}

static u64 end_of_starts(const struct dcd_track *track, u32 blocks)
{
	return track->end - (blocks <= SMALL_RECORD_BLOCKS ?
			     min_t(u64, track->end, blocks - 1 + GUARD_BLOCKS) : 0);
}

/* Whether @track is within the window, and records could fill at most 1/@share of it. */
static bool is_nearly_full(const struct dcd_track *track, const struct dcd_window *w, u32 blocks,
			   u32 share)
{
	u64 block = first_start(track, blocks), end = end_of_starts(track, blocks);
	u32 room = 0;

	if (track->end > w->limit * DCD_SEGMENT_BLOCKS)
		return false;
	while ((block = next_start(w, block, end, blocks, false)) != U64_MAX) {
		room += blocks;
		block += blocks;
		if (room * share > track->end - track->first)
			return false;
	}
	return true;
}

static bool is_finished(const struct dcd_tracks *t, const struct dcd_window *w, u32 blocks)
{
	return is_nearly_full(&t->open[0], w, blocks, CLOSING_SHARE) ||
	       (blocks <= SMALL_RECORD_BLOCKS &&
		is_nearly_full(&t->open[0], w, blocks, EARLY_CLOSING_SHARE) &&
		is_nearly_full(&t->open[1], w, blocks, 2));
}

/* Closes the older track while it is finished, and moves the window on. */
static void close_full_tracks(struct dcd_tracks *t, const struct dcd_rotation *r,
			      struct dcd_window *w, u32 blocks)
{
	u32 widest = dcd_window_max_open(w);
	struct dcd_track *older = &t->open[0], *newer = &t->open[1];
	u64 limit = w->limit, first;

	for (;;) {
		/* In a narrow window, the open part of a track moves on as its start fills up. */
		first = max(first_start(older, blocks), w->open * DCD_SEGMENT_BLOCKS);
		first = dcd_window_find(w, first, older->end, blocks);
		if (widest * DCD_SEGMENT_BLOCKS >= 2 * track_blocks(r) || first == U64_MAX)
			first = older->first;
		w->open = clamp_t(u64, first / DCD_SEGMENT_BLOCKS, w->open, w->head);
		w->limit = min(limit, w->open + widest);
		if (!is_finished(t, w, blocks))
			return;

		t->arm = t->arm == newer ? older : NULL;
		*older = *newer;
		/* Records that were appended meanwhile may have filled many tracks. */
		first = max(older->end, w->open * DCD_SEGMENT_BLOCKS);
		*newer = guess_track(t, r, older, first);
	}
}

struct aim {
	u64 block;
	u32 wait_ns;
};

/*
 * Finds the first free blocks of @track that pass under the arm at least @lead_ns from now. With
 * @extends, only blocks that directly follow used ones count.
 */
static struct aim aim_at(const struct dcd_track *track, const struct dcd_rotation *r,
			 const struct dcd_window *w, u64 now_ns, u32 lead_ns, u32 blocks,
			 bool extends)
{
	u64 first = first_start(track, blocks), end = end_of_starts(track, blocks);
	u32 since_first_ns = r->turn_ns - dcd_rotation_wait_ns(r, &track->mark, first,
							       now_ns + lead_ns);
	u64 block = next_start(w, first + DIV_ROUND_UP(since_first_ns, r->block_ns), end, blocks,
			       extends);

	if (block == U64_MAX)
		block = next_start(w, first, end, blocks, extends);
	if (block == U64_MAX)
		return (struct aim) { U64_MAX, U32_MAX };
	return (struct aim) {
		block, lead_ns + dcd_rotation_wait_ns(r, &track->mark, block, now_ns + lead_ns)
	};
}

/*
 * Prefers to extend a run of used blocks. Taking any free block would scatter such runs at random,
 * and as the track fills they would join into long stretches that a write has to wait out. Evenly
 * spaced runs keep the wait short until the track is full.
 */
static struct aim best_aim(const struct dcd_track *track, const struct dcd_rotation *r,
			   const struct dcd_window *w, u64 now_ns, u32 lead_ns, u32 blocks)
{
	u32 margin_ns = min(NEW_RUN_MARGIN_NS + 2 * r->noise_ns, MAX_RUN_MARGIN_NS);
	struct aim extending = aim_at(track, r, w, now_ns, lead_ns, blocks, true);
	struct aim any = aim_at(track, r, w, now_ns, lead_ns + margin_ns, blocks, false);

	return extending.wait_ns <= (u64)any.wait_ns + r->turn_ns / 24 ? extending : any;
}

u64 dcd_tracks_choose(struct dcd_tracks *t, const struct dcd_rotation *r, u64 now_ns,
		      struct dcd_window *w, u32 blocks)
{
	struct dcd_lead *leads = t->leads[now_ns - t->written_ns > DCD_PAUSE_NS];
	u32 best_ns = U32_MAX, margin_ns;
	struct dcd_track *track;

	close_full_tracks(t, r, w, blocks);
	t->doubt_ns = dcd_rotation_doubt_ns(r, now_ns - t->corrected_ns, track_blocks(r) / 4);
	margin_ns = min(2 * t->doubt_ns, r->turn_ns / 4);
	t->target = NULL;
	t->first_block = U64_MAX;
	for (track = t->open; track < t->open + DCD_OPEN_TRACKS; track++) {
		enum dcd_trip trip = t->arm_is_away ? DCD_RETURN :
				     track == t->arm ? DCD_STAY : DCD_SEEK;
		u32 lead_ns = dcd_lead_ns(&leads[trip]) + margin_ns;
		u32 bias_ns = track == t->open ? 0 : r->turn_ns / OLDER_BONUS_SHARE;
		struct aim aim;

		if (lead_ns + bias_ns >= best_ns)
			continue;
		aim = best_aim(track, r, w, now_ns, lead_ns, blocks);
		if (aim.block == U64_MAX || aim.wait_ns + bias_ns >= best_ns)
			continue;
		best_ns = aim.wait_ns + bias_ns;
		t->target = track;
		t->lead = &leads[trip];
		t->lead_ns = aim.wait_ns - margin_ns;
		t->first_block = aim.block;
		t->expected_ns = now_ns + aim.wait_ns + blocks * r->block_ns;
	}
	return t->first_block;
}

/*
 * Sets the predicted angle of both tracks from the completion @seen. @late_ns is the error of the
 * prediction, and @noise_ns of that is taken to be jitter and ignored.
 */
static void correct_marks(struct dcd_tracks *t, const struct dcd_rotation *r,
			  const struct dcd_mark *seen, s32 late_ns, s32 noise_ns)
{
	struct dcd_track *track;

	/* All tracks turn together, so each gets the same correction, and a recent time. */
	for (track = t->open; track < t->open + DCD_OPEN_TRACKS; track++)
		track->mark.ns = seen->ns + late_ns - noise_ns +
				 dcd_rotation_wait_ns(r, &track->mark, track->mark.block, seen->ns);
	t->target->mark = (struct dcd_mark) { seen->ns - noise_ns, seen->block };
	t->corrected_ns = seen->ns;
}

/*
 * Improves the rotation's fit from @seen and an earlier mark on the same track. The earlier mark is
 * picked at varying distances, so that both the turn time and the block time get corrected.
 */
static void refine(struct dcd_tracks *t, struct dcd_rotation *r, const struct dcd_mark *seen,
		   bool paused)
{
	const struct dcd_track *track = t->target;
	u32 nr = ARRAY_SIZE(t->recent), back = paused ? 1 : 1 + t->nr_recent * 5 % nr;

	for (; back; back--) {
		const struct dcd_mark *earlier = &t->recent[(t->nr_recent - back) % nr];

		if (earlier->block > track->sure_first && earlier->block <= track->sure_end &&
		    dcd_rotation_refine(r, earlier, seen))
			break;
	}
	t->recent[t->nr_recent++ % nr] = *seen;
}

/* The write completed when predicted, so its blocks belong to the target track. */
static void observe_match(struct dcd_tracks *t, struct dcd_rotation *r, const struct dcd_mark *seen,
			  s32 late_ns)
{
	bool paused = seen->ns - t->corrected_ns > DCD_PAUSE_NS;
	struct dcd_track *track = t->target;
	s32 doubt_ns = t->doubt_ns, noise_ns;

	/*
	 * Beyond the prediction's own doubt, an error is mostly noise. It may also be a flush that
	 * arrived after the write had reached the platter, which says nothing about the angle.
	 */
	noise_ns = (late_ns - clamp_t(s32, late_ns, -doubt_ns, doubt_ns)) * 7 / 8;
	if (!paused)
		dcd_rotation_note_error(r, late_ns);
	correct_marks(t, r, seen, late_ns, noise_ns);
	track->sure_first = min(track->sure_first, seen->block - 1);
	track->sure_end = max(track->sure_end, seen->block);
	if (track->stray_score)
		track->stray_score--;
	if (track->sure_first < track->stray_end)
		track->strays_before = 0;
	if (track->sure_end > track->stray_first)
		track->strays_after = 0;
	if (seen->block > track->end && track == t->open) {
		track->end = seen->block;
		if (!is_confirmed(&t->open[1]))
			t->open[1] = guess_track(t, r, track, track->end);
	}
	refine(t, r, seen, paused);
}

/* The write was the first on a track that had only been guessed. */
static void observe_first(struct dcd_tracks *t, const struct dcd_rotation *r,
			  const struct dcd_mark *seen, s32 late_ns, s32 tolerance_ns)
{
	struct dcd_track *track = t->target, *older = t->open;

	if (track != older && is_confirmed(older)) {
		s32 skew_ns = dcd_rotation_late_ns(r, &older->mark, seen);

		if (abs(skew_ns) <= tolerance_ns &&
		    seen->block - older->first < track_blocks(r) + track_blocks(r) / 8) {
			/* There was no skew, so the older track is longer than estimated. */
			older->end = seen->block;
			older->sure_end = seen->block;
			*track = guess_track(t, r, older, older->end);
			t->arm = older;
			return;
		}
		t->skew_ns = skew_ns;
	} else if (track == older) {
		/* The track before is closed already, but the error of the guess is the skew's. */
		t->skew_ns = (t->skew_ns + late_ns) % (s32)r->turn_ns;
	}
	confirm(track, seen);
	if (!is_confirmed(&t->open[1]))
		t->open[1] = guess_track(t, r, older, older->end);
	t->recent[t->nr_recent++ % ARRAY_SIZE(t->recent)] = *seen;
}

/* The strays after the confirmed range lie on the next track, so the target ends before them. */
static void found_end(struct dcd_tracks *t, const struct dcd_rotation *r,
		      const struct dcd_mark *seen, s32 late_ns)
{
	struct dcd_track *track = t->target, *newer = &t->open[1];

	track->end = max(track->stray_first, track->sure_end);
	if (track == newer) {
		/* If that leaves the newer track too short, it began earlier than was thought. */
		if (track->end - track->first < track_blocks(r)) {
			track->first = max(track->end - min_t(u64, track->end, track_blocks(r)),
					   t->open[0].first);
			t->open[0].end = track->first;
		}
		return;
	}
	t->skew_ns = late_ns;
	if (!is_confirmed(newer) || newer->sure_end > track->end + track_blocks(r))
		confirm(newer, seen);
	newer->first = track->end;
	newer->end = max(newer->first + track_blocks(r), newer->sure_end);
	t->arm = newer;
}

/* The target starts at block @first, which also moves its end. */
static void found_start(struct dcd_tracks *t, const struct dcd_rotation *r, u64 first)
{
	struct dcd_track *track = t->target, *newer = &t->open[1];

	track->first = min(first, track->sure_first);
	track->end = max(track->first + track_blocks(r), track->sure_end);
	if (track == newer) {
		t->open[0].end = track->first;
		return;
	}
	if (!is_confirmed(newer)) {
		*newer = guess_track(t, r, track, track->end);
		return;
	}
	track->end = max(min(track->end, newer->sure_first), track->sure_end);
	newer->first = track->end;
	newer->end = max(newer->first + track_blocks(r), newer->sure_end);
}

/*
 * A stray may only have been reported late. So it moves a border only if further strays on the same
 * side confirm it, or if the border was expected near there anyway.
 */
static void observe_stray(struct dcd_tracks *t, const struct dcd_rotation *r,
			  const struct dcd_mark *seen, s32 late_ns, bool missed)
{
	struct dcd_track *track = t->target;
	u32 near = track_blocks(r) / 8;
	/* Skew delays a write only a little. Nearly a turn suggests a miss on RAID1 instead. */
	u32 needed = missed ? MAX_STRAYS : 2;

	if (seen->block > track->sure_end) {
		t->arm = NULL;
		if (!track->strays_after++ || t->first_block < track->stray_first)
			track->stray_first = t->first_block;
		if (track->strays_after >= needed ||
		    seen->block + near > track->first + track_blocks(r))
			found_end(t, r, seen, late_ns);
	} else if (seen->block <= track->sure_first) {
		t->arm = NULL;
		if (!track->strays_before++ || seen->block > track->stray_end)
			track->stray_end = seen->block;
		if (track->strays_before >= needed ||
		    (late_ns < 0 && seen->block < track->first + near))
			found_start(t, r, track->stray_end + OVERSHOOT_BLOCKS);
	} else {
		/* Frequent strays inside the confirmed range disprove it, so start afresh. */
		track->stray_score += STRAY_WEIGHT;
		if (track->stray_score >= STRAY_WEIGHT * MAX_STRAYS - 1)
			confirm(track, seen);
	}
}

/*
 * On RAID1 a write ends when the later spindle has it, and the marks describe only one spindle. If
 * the write ended up to half a turn after the prediction, the other spindle is the later one, and
 * the marks follow it from now on. Otherwise the other spindle is the earlier one and has missed
 * its block, which a longer lead cures. Returns whether either case explains the stray.
 */
static bool ended_on_other_disk(struct dcd_tracks *t, const struct dcd_rotation *r,
				const struct dcd_mark *seen, s32 late_ns, bool missed)
{
	if (!t->raid1 || (abs(late_ns) < (s32)r->turn_ns / 5 && (late_ns > 0 || !missed)))
		return false;
	if (late_ns > 0 || !missed)
		correct_marks(t, r, seen, late_ns, 0);
	else
		dcd_lead_observe(t->lead, t->lead_ns, true, r->turn_ns);
	return true;
}

/* A write that ends so near its predicted angle matches. The limit keeps a skew from matching. */
static s32 match_tolerance_ns(const struct dcd_tracks *t, const struct dcd_rotation *r)
{
	return clamp_t(u32, 3 * r->noise_ns, r->turn_ns / 24, r->turn_ns / 10) +
	       3 * t->doubt_ns / 2;
}

/* With @crowded, the write's end may have waited for other I/O. */
enum dcd_outcome dcd_tracks_observe(struct dcd_tracks *t, struct dcd_rotation *r,
				    const struct dcd_mark *seen, bool crowded)
{
	s32 late_ns, tolerance_ns = match_tolerance_ns(t, r);
	struct dcd_track *track = t->target;
	bool missed, matches;

	t->arm = track;
	t->arm_is_away = false;
	t->written_ns = seen->ns;
	if (!track)
		return DCD_HIT;
	late_ns = dcd_rotation_late_ns(r, &track->mark, seen);
	matches = abs(late_ns) <= tolerance_ns;
	missed = (s64)(seen->ns - t->expected_ns) > r->turn_ns * 2 / 5 + t->doubt_ns;

	/* Other I/O seems to have ended after the write, so this time says nothing of the disk. */
	if (crowded && !matches) {
		t->arm_is_away = true;
		return DCD_HIT;
	}
	/* After a long pause the prediction was worthless, so only take the new angle. */
	if (t->doubt_ns > r->turn_ns / 8) {
		correct_marks(t, r, seen, late_ns, 0);
		return DCD_HIT;
	}

	/* A write across the track's start ends at the right angle, but a turn late. */
	if (matches && missed && !crowded && seen->block <= track->sure_first &&
	    t->first_block < track->first + 4 * GUARD_BLOCKS) {
		found_start(t, r, seen->block);
		return DCD_MISS;
	}
	if (is_confirmed(track) && !matches && ended_on_other_disk(t, r, seen, late_ns, missed))
		return DCD_SURPRISE;
	/* On a single disk a stray has crossed a border, so its miss is not the lead's fault. */
	if (!crowded && (matches || (t->raid1 && is_confirmed(track) && missed)))
		dcd_lead_observe(t->lead, t->lead_ns, missed, r->turn_ns);
	if (!is_confirmed(track)) {
		observe_first(t, r, seen, late_ns, tolerance_ns);
	} else if (matches) {
		observe_match(t, r, seen, late_ns);
	} else {
		observe_stray(t, r, seen, late_ns, missed);
		return DCD_SURPRISE;
	}
	return missed ? DCD_MISS : DCD_HIT;
}
