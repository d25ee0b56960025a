// SPDX-License-Identifier: GPL-2.0
/*
 * Decides whether records are placed by rotation at all.
 *
 * Placement starts by learning: commits alternately append and skip a few blocks. That measures the
 * latency of plain appending, and gives completion times from which rotation.c finds the disk's
 * rotation. If a rotation fits and appending is slow, tracks.c places the records from then on.
 *
 * The decision is reviewed every DCD_ROTATION_SAMPLES commits. Placing stops when it is not faster
 * than appending was, or when its predictions keep failing. Each failure doubles the time until the
 * next try, so a drive that defeats the predictions loses next to nothing.
 *
 * Placement affects only speed. The log is correct whichever free blocks of the window are chosen.
 */
#include "dm-dcd-placement.h"

#define LEARNING_SKIP_BLOCKS	40U
/* Appending that is this fast waits for no turn, so placement could not improve on it. */
#define FAST_APPEND_NS		(DCD_MIN_TURN_NS / 2)
#define LOSING_REVIEWS		3U
/* Placing counts as a success once it has lasted for so many reviews. */
#define PROVING_REVIEWS		16U
/* After so many crowded writes in a row, one counts anyway, so that reviews go on. */
#define MAX_CROWDED		32U
#define REST_DOUBLINGS		7U

void dcd_placement_init(struct dcd_placement *p)
{
	memset(p, 0, sizeof(*p));
}

void dcd_placement_disturb(struct dcd_placement *p)
{
	p->in_flight = false;
	p->tracks.arm = NULL;
	p->chosen_end = 0;
}

/*
 * A write ends when its last block has passed under the arm only if it waits for nothing else. A
 * flush waits for the other writes in the drive's cache, and on SATA for the reads in flight too.
 */
void dcd_placement_notice(struct dcd_placement *p, bool wrote)
{
	p->tracks.arm_is_away = true;
	p->crowded |= wrote || p->in_flight;
}

/* Closes the oldest segments if too many are open, or if they are half full and have no room. */
static void close_segments(struct dcd_window *w, u32 blocks)
{
	u32 widest = dcd_window_max_open(w);

	if (w->head - w->open > widest)
		w->open = w->head - widest;
	while (w->open < w->head && !dcd_window_starts(w, w->open, blocks) &&
	       hweight64((u64)w->used[w->open % DCD_WINDOW_SLOTS]) >= DCD_SEGMENT_BLOCKS / 2)
		w->open++;
}

/* Returns the first free blocks from @first on, or else from the window's start on. */
static u64 first_fit(const struct dcd_window *w, u64 first, u32 blocks)
{
	u64 start = w->open * DCD_SEGMENT_BLOCKS, end = w->limit * DCD_SEGMENT_BLOCKS;
	u64 block = dcd_window_find(w, max(first, start), end, blocks);

	if (block == U64_MAX)
		block = dcd_window_find(w, start, end, blocks);
	return block == U64_MAX ? w->head * DCD_SEGMENT_BLOCKS : block;
}

/*
 * While learning, every other record skips a random distance forward or back. The distance is a
 * multiple of the record's size, so that later records can fill the gap. A skip never ends up as an
 * append: from appends alone, too short a turn with too long a block fits as well as the truth.
 */
static u64 choose_to_learn(struct dcd_placement *p, const struct dcd_window *w, u32 blocks)
{
	u32 step = blocks > DCD_SEGMENT_BLOCKS / 2 ? DCD_SEGMENT_BLOCKS : blocks;
	u32 steps = max(LEARNING_SKIP_BLOCKS / step, 2U);
	u64 next = first_fit(w, p->chosen_end, blocks), first;

	if (p->nr_samples % 2)
		return next;
	p->random = p->random * 1664525 + 1013904223;
	first = p->chosen_end + (p->random >> 16) % (2 * steps + 1) * step;
	first = first_fit(w, first - min_t(u64, first, steps * step + blocks), blocks);
	return first == next ? first_fit(w, next + step, blocks) : first;
}

/*
 * Returns the first block for a record of @blocks, and may close old segments by moving
 * @window->open. Report the write's completion to dcd_placement_observe().
 */
u64 dcd_placement_choose(struct dcd_placement *p, u64 now_ns, struct dcd_window *window, u32 blocks)
{
	u64 limit = window->limit, block = U64_MAX;

	/* In a pause, the drive has had time to empty its cache. */
	p->crowded &= now_ns - p->chosen_ns < DCD_PAUSE_NS;
	p->in_flight = true;
	if (p->mode == DCD_PLACING)
		block = dcd_tracks_choose(&p->tracks, &p->rotation, now_ns, window, blocks);
	if (block == U64_MAX) {
		window->limit = min(limit, window->head + 3);
		close_segments(window, blocks);
		block = p->mode == DCD_LEARNING ? choose_to_learn(p, window, blocks) :
						  first_fit(window, 0, blocks);
	}
	p->appends = block == p->chosen_end || block == round_up(p->chosen_end, DCD_SEGMENT_BLOCKS);
	p->chosen_ns = now_ns;
	p->chosen_end = block + blocks;
	return block;
}

static u32 mean_latency_ns(const struct dcd_placement *p)
{
	u64 sum = 0;
	u32 i;

	for (i = 0; i < DCD_ROTATION_SAMPLES; i++)
		sum += p->latency_ns[i];
	return div_u64(sum, DCD_ROTATION_SAMPLES);
}

/*
 * On a rotating disk, a write either waits for most of a turn or for varying times. If the
 * latencies are short and alike, there is no rotation to find and the search is skipped.
 */
static bool may_rotate(const struct dcd_placement *p)
{
	u32 i, far = 0, mean_ns = mean_latency_ns(p);

	for (i = 0; i < DCD_ROTATION_SAMPLES; i++)
		far += abs((s32)(p->latency_ns[i] - mean_ns)) > (s32)DCD_MIN_TURN_NS / 10;
	return p->append_ns >= FAST_APPEND_NS &&
	       (mean_ns >= DCD_MIN_TURN_NS / 2 || far > DCD_ROTATION_SAMPLES / 3);
}

/*
 * The samples may fit several turn times. Too long a time is soon disproved by surprises, but half
 * the true time never is. So the maximum is returned, which selects the longest turn that fits.
 * After every other failure a lower bound is estimated instead: no write waits much over a turn.
 */
static u32 least_turn_ns(const struct dcd_placement *p)
{
	u32 i, longest_ns = 0, second_ns = 0;

	for (i = 0; i < DCD_ROTATION_SAMPLES; i++) {
		second_ns = max(second_ns, min(longest_ns, p->latency_ns[i]));
		longest_ns = max(longest_ns, p->latency_ns[i]);
	}
	return p->failures % 2 ? second_ns - second_ns / 5 : DCD_MAX_TURN_NS;
}

/* After the first failure learning restarts at once. Later failures pause it ever longer. */
static void give_up(struct dcd_placement *p)
{
	p->mode = p->failures ? DCD_APPENDING : DCD_LEARNING;
	p->rest_reviews = 1 << min(p->failures, REST_DOUBLINGS);
	p->failures++;
}

/*
 * If placing has failed and the new fit finds the same turn time, the cache may be a RAID1 array. A
 * different turn time explains the failure by itself: the first fit was a half or a double of the
 * true time, or the disk has changed its speed. Nor is it suspected at once if placing had worked
 * for a while, because the long leads of RAID1 would slow a single disk down for good.
 */
static bool may_be_raid1(const struct dcd_placement *p, u32 failed_turn_ns)
{
	u32 turn_ns = p->rotation.turn_ns;

	if (p->failures == 1 && p->placed_reviews > 2 * LOSING_REVIEWS)
		return false;
	return p->failures && (p->failures > 1 || !failed_turn_ns ||
			       abs((s32)(turn_ns - failed_turn_ns)) < (s32)turn_ns / 64);
}

static void review_learning(struct dcd_placement *p)
{
	u32 failed_turn_ns = p->placed_reviews ? p->rotation.turn_ns : 0;

	if (!may_rotate(p)) {
		p->failures = max(p->failures, 1U);
		give_up(p);
	} else if (!dcd_rotation_search(&p->rotation, p->samples, least_turn_ns(p))) {
		give_up(p);
	} else {
		p->mode = DCD_PLACING;
		dcd_tracks_begin(&p->tracks, &p->rotation, &p->samples[DCD_ROTATION_SAMPLES - 1],
				 may_be_raid1(p, failed_turn_ns));
		p->placed_reviews = 0;
		p->losing_reviews = 0;
	}
}

/*
 * A wrong fit can look good, by placing each record a whole turn after the last. So surprises count
 * against it too, though less on RAID1, where the second spindle causes some.
 */
static void review_placing(struct dcd_placement *p)
{
	if (mean_latency_ns(p) < p->append_ns - p->append_ns / 8 &&
	    p->nr_surprises < DCD_ROTATION_SAMPLES / (p->tracks.raid1 ? 2 : 3))
		p->losing_reviews = 0;
	else if (++p->losing_reviews == LOSING_REVIEWS)
		give_up(p);
	if (++p->placed_reviews == PROVING_REVIEWS && !p->losing_reviews)
		p->failures = 0;
}

static void review(struct dcd_placement *p)
{
	if (p->mode != DCD_PLACING)
		p->append_ns = p->nr_appended ? div_u64(p->appended_ns, p->nr_appended) :
						mean_latency_ns(p);
	if (p->mode == DCD_LEARNING)
		review_learning(p);
	else if (p->mode == DCD_PLACING)
		review_placing(p);
	else if (p->rest_reviews > 1)
		p->rest_reviews--;
	else if (p->append_ns >= FAST_APPEND_NS)
		p->mode = DCD_LEARNING;
	p->nr_samples = 0;
	p->nr_surprises = 0;
	p->nr_appended = 0;
	p->appended_ns = 0;
}

/*
 * Records that the write chosen last completed at @done_ns. Returns true if it missed its
 * predicted position and took an extra turn.
 */
bool dcd_placement_observe(struct dcd_placement *p, u64 done_ns)
{
	struct dcd_mark mark = { .ns = done_ns, .block = p->chosen_end };
	u32 latency_ns = min_t(u64, done_ns - p->chosen_ns, 2 * DCD_MAX_TURN_NS);
	enum dcd_outcome outcome = DCD_HIT;
	bool crowded = p->crowded;

	p->in_flight = false;
	p->crowded = false;
	if (p->mode == DCD_PLACING)
		outcome = dcd_tracks_observe(&p->tracks, &p->rotation, &mark, crowded);
	if (crowded && p->mode != DCD_APPENDING && ++p->nr_crowded < MAX_CROWDED)
		return false;
	p->nr_crowded = 0;
	p->nr_surprises += outcome == DCD_SURPRISE;
	p->nr_appended += p->appends;
	p->appended_ns += p->appends ? latency_ns : 0;
	p->samples[p->nr_samples] = mark;
	p->latency_ns[p->nr_samples] = latency_ns;
	if (++p->nr_samples == DCD_ROTATION_SAMPLES)
		review(p);
	return outcome == DCD_MISS;
}
