// SPDX-License-Identifier: GPL-2.0
/*
 * This file chooses the open segment whose first free block will come under the disk's arm
 * soonest.
 *
 * It assumes nothing about the disk's geometry. A commit completes when its last block has passed
 * under the arm, so each commit gives a mark: a block and a time at which it passed. That block
 * passes again once every turn (revolution). For a segment without a mark, the time is
 * extrapolated from a neighbour's. Track skew and zones need no model, because the marks already
 * include their effect. These values are learned:
 *
 * - The times of a turn and of a block are fitted to pairs of marks that lie close together.
 * - The lead is the least time from choosing a block until the disk can start to write it. There
 *   is one for the current track and one for other tracks. It falls slowly while records are on
 *   time, and rises whenever a record misses its position and waits an extra turn.
 *
 * The fit is reviewed every DCD_PLACEMENT_SAMPLES commits. If it no longer matches the marks,
 * learning starts again. If plain appending is nearly as fast, records are appended instead.
 *
 * Placement affects only speed. The log is correct whichever segment of the window is chosen.
 */
#include "dm-dcd-placement.h"

/* The search covers disks of 4,000 to 17,000 rpm and of 60 to 680 MB/s. */
#define MIN_TURN_NS		3500000U
#define MAX_TURN_NS		15000000U
#define BLOCK_STEP_NS		6000U
#define MAX_BLOCK_NS		(11 * BLOCK_STEP_NS)

/*
 * Two marks that are further apart than this are not used as a pair, because they are likely to be
 * on different tracks, and because timing errors grow with the distance.
 */
#define PAIR_BLOCKS		40
#define PAIR_NS			(200 * NSEC_PER_MSEC)
#define MIN_PAIRS		16

#define LEARNING_SEGMENTS	6U
#define STALE_TURNS		32
#define HITS_PER_MISS		40
#define LOSING_REVIEWS		3

void dcd_placement_init(struct dcd_placement *p)
{
	memset(p, 0, sizeof(*p));
}

static u32 turn_segments(const struct dcd_placement *p)
{
	return DIV_ROUND_UP(p->turn_ns, p->block_ns * DCD_SEGMENT_BLOCKS);
}

static u64 segment_of(u64 end)
{
	return (end - 1) / DCD_SEGMENT_BLOCKS;
}

static const struct dcd_mark *mark_of(const struct dcd_placement *p, u64 segment)
{
	const struct dcd_mark *mark = &p->marks[segment % DCD_PLACEMENT_MARKS];

	return mark->end && segment_of(mark->end) == segment ? mark : NULL;
}

/*
 * Prefers the mark of an earlier segment. When extrapolating forwards, track skew makes a block
 * arrive later than predicted, which costs a short wait. Backwards, the block would arrive earlier
 * than predicted, and missing it costs a whole turn.
 */
static const struct dcd_mark *nearest_mark(const struct dcd_placement *p, u64 segment)
{
	const struct dcd_mark *mark = NULL;
	u32 i;

	for (i = 0; !mark && i < DCD_WINDOW_SEGMENTS && i <= segment; i++)
		mark = mark_of(p, segment - i);
	for (i = 1; !mark && i < DCD_WINDOW_SEGMENTS; i++)
		mark = mark_of(p, segment + i);
	return mark;
}

/* Returns one of the times at which the start of block @end passes under the disk's arm. */
static u64 passes_ns(const struct dcd_placement *p, const struct dcd_mark *mark, u64 end)
{
	return mark->ns + (s64)(end - mark->end) * p->block_ns;
}

static u32 modulo(s64 ns, u32 turn_ns)
{
	s32 rest;

	div_s64_rem(ns, turn_ns, &rest);
	return rest < 0 ? rest + turn_ns : (u32)rest;
}

/* Returns the signed distance of @ns from the nearest whole number of turns. */
static s32 off_turn(s64 ns, u32 turn_ns)
{
	return (s32)modulo(ns + turn_ns / 2, turn_ns) - (s32)(turn_ns / 2);
}

static s32 tolerance_ns(u32 turn_ns)
{
	return turn_ns / 10;
}

/*
 * Returns true if @segment may be on another track than the last write, and so needs the longer
 * lead. Two marks are on one track if they are less than a turn's blocks apart and their times
 * show no skew. A segment without a mark is assumed to be on another track.
 */
static bool leaves_track(const struct dcd_placement *p, u64 segment)
{
	const struct dcd_mark *from = mark_of(p, segment_of(p->last.end));
	const struct dcd_mark *to = mark_of(p, segment);

	if (!from || !to)
		return true;
	return abs((s32)(to->end - from->end)) * (u64)p->block_ns >= p->turn_ns ||
	       abs(off_turn(to->ns - passes_ns(p, from, to->end), p->turn_ns)) >
	       tolerance_ns(p->turn_ns) / 2;
}

static u32 used_blocks(const struct dcd_window *w, u64 segment)
{
	return segment < w->head ? w->used_blocks[segment % DCD_PLACEMENT_MARKS] : 0;
}

static bool fits(const struct dcd_window *w, u64 segment, u32 blocks)
{
	return used_blocks(w, segment) + blocks <= DCD_SEGMENT_BLOCKS;
}

/*
 * Closes the oldest segments if the window is too wide, or if they are at least half full and have
 * no room for @blocks. Then lowers the limit, so that the window covers about two turns when
 * placing, and LEARNING_SEGMENTS otherwise.
 */
static void slide(const struct dcd_placement *p, struct dcd_window *w, u32 blocks)
{
	u32 span = p->mode == DCD_PLACING ? 2 * turn_segments(p) : LEARNING_SEGMENTS;
	/* Open segments are only partly filled, so at most an eighth of the log may be open. */
	u32 widest = min(w->nr_segments / 8, DCD_WINDOW_SEGMENTS);

	/*
	 * Only @widest closes segments here, not @span. If the span has shrunk, the partly filled
	 * segments therefore stay open and are filled first.
	 */
	if (w->head - w->open > widest)
		w->open = w->head - widest;
	while (!fits(w, w->open, blocks) && used_blocks(w, w->open) >= DCD_SEGMENT_BLOCKS / 2)
		w->open++;
	w->limit = min(w->limit, w->open + min(span, widest));
}

/*
 * Returns the first segment with room for @blocks, searching the window cyclically from offset
 * @skip. If none has room, returns the head of the log.
 */
static u64 first_fit(const struct dcd_window *w, u32 blocks, u32 skip)
{
	u32 i, nr = w->limit - w->open;

	for (i = skip; i < skip + nr; i++)
		if (fits(w, w->open + i % nr, blocks))
			return w->open + i % nr;
	return w->head;
}

static u64 choose_by_rotation(struct dcd_placement *p, const struct dcd_window *w, u32 blocks)
{
	/* Older segments win a near tie, so that they fill up and the window moves on. */
	u32 bias_ns = 2 * p->block_ns * DCD_SEGMENT_BLOCKS / turn_segments(p), best_cost = U32_MAX;
	const struct dcd_mark *mark = nearest_mark(p, w->open);
	u64 segment, best = first_fit(w, blocks, 0);

	for (segment = w->open; mark && segment < w->limit; segment++) {
		u64 start = segment * DCD_SEGMENT_BLOCKS + used_blocks(w, segment);
		bool leaves = leaves_track(p, segment);
		u32 lead_ns = p->lead_ns[leaves], wait_ns, cost;

		mark = mark_of(p, segment) ?: mark;
		if (!fits(w, segment, blocks))
			continue;
		wait_ns = lead_ns + modulo(passes_ns(p, mark, start) - p->chosen_ns - lead_ns,
					   p->turn_ns);
		cost = wait_ns + (segment - w->open) * bias_ns;
		if (cost < best_cost) {
			best = segment;
			best_cost = cost;
			p->leaves = leaves;
			p->expected_ns = p->chosen_ns + wait_ns + blocks * p->block_ns;
		}
	}
	return best;
}

/*
 * While learning, every other commit appends, to measure the latency of appending. The rest go to
 * a random segment, to sample different rotational positions.
 */
static u64 choose_to_learn(struct dcd_placement *p, const struct dcd_window *w, u32 blocks)
{
	u64 last = segment_of(p->last.end) - w->open;

	if (p->nr_samples % 2)
		return first_fit(w, blocks, last < DCD_WINDOW_SEGMENTS ? last : 0);
	p->random = p->random * 1664525 + 1013904223;
	return first_fit(w, blocks, p->random >> 16);
}

/*
 * Returns the segment for a record of @blocks, and may close old ones by moving
 * @window->open. Report the write's completion to dcd_placement_observe().
 */
u64 dcd_placement_choose(struct dcd_placement *p, u64 now_ns, struct dcd_window *window, u32 blocks)
{
	u64 segment;

	p->chosen_ns = now_ns;
	p->expected_ns = 0;
	slide(p, window, blocks);
	if (p->mode == DCD_PLACING)
		segment = choose_by_rotation(p, window, blocks);
	else if (p->mode == DCD_LEARNING)
		segment = choose_to_learn(p, window, blocks);
	else
		segment = first_fit(window, blocks, 0);

	p->chosen_end = segment * DCD_SEGMENT_BLOCKS + used_blocks(window, segment) + blocks;
	return segment;
}

/* Collects pairs of samples for the fit, starting with those that are closest in time. */
static void collect_pairs(struct dcd_placement *p)
{
	u32 gap, i;

	p->nr_pairs = 0;
	for (gap = 1; gap < DCD_PLACEMENT_SAMPLES; gap++) {
		for (i = gap; i < DCD_PLACEMENT_SAMPLES && p->nr_pairs < DCD_PLACEMENT_PAIRS; i++) {
			u64 ns = p->samples[i].ns - p->samples[i - gap].ns;
			s64 blocks = p->samples[i].end - p->samples[i - gap].end;

			if (ns > PAIR_NS || blocks > PAIR_BLOCKS || blocks < -PAIR_BLOCKS)
				continue;
			p->pairs[p->nr_pairs].ns = ns;
			p->pairs[p->nr_pairs++].blocks = blocks;
		}
	}
}

static s32 pair_error_ns(const struct dcd_placement *p, u32 i)
{
	return off_turn(p->pairs[i].ns - (s64)p->pairs[i].blocks * p->block_ns, p->turn_ns);
}

/* Returns 100 if every pair fits exactly, and about 10 if the times are random. */
static u32 percent_fit(u64 closeness_ns, u32 nr_pairs, u32 turn_ns)
{
	return div64_u64(closeness_ns * 100, (u64)nr_pairs * tolerance_ns(turn_ns));
}

/*
 * Improves the turn and block times by weighted least squares. A pair with a larger error has less
 * weight, because it may include track skew or a late completion. Returns the percent_fit() of the
 * times before this improvement.
 */
static u32 refine(struct dcd_placement *p)
{
	s64 turn_sum = 0, turn_weight = 64 * 256, block_sum = 0, block_weight = 4096 * 256;
	s32 tolerance = tolerance_ns(p->turn_ns);
	u64 closeness_ns = 0;
	u32 i, fit;

	for (i = 0; i < p->nr_pairs; i++) {
		s64 turns = (p->pairs[i].ns + p->turn_ns / 2) / p->turn_ns;
		s64 blocks = p->pairs[i].blocks, weight;
		s32 error_ns = pair_error_ns(p, i);

		if (abs(error_ns) >= tolerance)
			continue;
		closeness_ns += tolerance - abs(error_ns);
		weight = (tolerance - abs(error_ns)) * 16 / tolerance;
		weight *= weight;
		turn_sum += weight * turns * error_ns;
		turn_weight += weight * turns * turns;
		block_sum += weight * blocks * error_ns;
		block_weight += weight * blocks * blocks;
	}
	fit = percent_fit(closeness_ns, p->nr_pairs, p->turn_ns);

	/* Only half of each correction is applied, because both correct for the same errors. */
	p->turn_ns = clamp_t(s64, p->turn_ns + div64_s64(turn_sum, 2 * turn_weight),
			     MIN_TURN_NS, MAX_TURN_NS);
	p->block_ns = clamp_t(s64, p->block_ns + div64_s64(block_sum, 2 * block_weight),
			      BLOCK_STEP_NS / 2, 2 * MAX_BLOCK_NS);
	return fit;
}

/*
 * Tries each block time with @turn_ns, and stores the two times if they fit better than @best_fit.
 * Returns the best fit so far.
 */
static u32 try_turn(struct dcd_placement *p, u32 turn_ns, u32 best_fit)
{
	u32 closeness_ns[MAX_BLOCK_NS / BLOCK_STEP_NS] = {};
	s32 turn = turn_ns, tolerance = tolerance_ns(turn_ns);
	u32 i, b;

	for (i = 0; i < p->nr_pairs; i++) {
		s32 error = p->pairs[i].ns % turn_ns;
		s32 step = p->pairs[i].blocks * (s32)BLOCK_STEP_NS;

		for (b = 0; b < ARRAY_SIZE(closeness_ns); b++) {
			error -= step;
			if (error > turn / 2)
				error -= turn;
			else if (error < -turn / 2)
				error += turn;
			if (abs(error) < tolerance)
				closeness_ns[b] += tolerance - abs(error);
		}
	}
	for (b = 0; b < ARRAY_SIZE(closeness_ns); b++) {
		u32 fit = percent_fit(closeness_ns[b], p->nr_pairs, turn_ns);

		if (fit > best_fit) {
			best_fit = fit;
			p->turn_ns = turn_ns;
			p->block_ns = (b + 1) * BLOCK_STEP_NS;
		}
	}
	return best_fit;
}

/*
 * Searches for the turn and block times, and returns whether they fit well enough. A half or a
 * third of the true turn can fit equally well, so longer turns are tried first and win a tie.
 */
static bool search(struct dcd_placement *p)
{
	u32 turn_ns, i, fit = 0;

	if (p->nr_pairs < MIN_PAIRS)
		return false;
	for (turn_ns = MAX_TURN_NS; turn_ns >= MIN_TURN_NS; turn_ns -= turn_ns / 768)
		fit = try_turn(p, turn_ns, fit);
	for (i = 0; fit && i < 4; i++)
		fit = refine(p);
	return fit >= 40;
}

static u32 mean_latency_ns(const struct dcd_placement *p, u32 first, u32 stride)
{
	u64 sum = 0;
	u32 i;

	for (i = first; i < DCD_PLACEMENT_SAMPLES; i += stride)
		sum += p->latency_ns[i];
	return div_u64(sum, DCD_PLACEMENT_SAMPLES / stride);
}

/*
 * On a rotating disk, a write to a random position waits for up to a turn, so latencies vary. If
 * they do not, there is no rotation to find and the search is skipped.
 */
static bool latency_varies(const struct dcd_placement *p)
{
	u32 i, far = 0, mean_ns = mean_latency_ns(p, 0, 1);

	for (i = 0; i < DCD_PLACEMENT_SAMPLES; i++)
		far += abs((s32)(p->latency_ns[i] - mean_ns)) > tolerance_ns(MIN_TURN_NS);
	return far > DCD_PLACEMENT_SAMPLES / 3;
}

static void start_appending(struct dcd_placement *p)
{
	p->mode = DCD_APPENDING;
	p->rest_reviews = 4 << min(p->failures, 3U);
}

static void review_learning(struct dcd_placement *p)
{
	p->append_ns = mean_latency_ns(p, 1, 2);
	collect_pairs(p);
	if (!latency_varies(p) || !search(p)) {
		p->turn_ns = 0;
		start_appending(p);
		p->failures++;
		return;
	}
	p->mode = DCD_PLACING;
	p->failures = 0;
	p->losing_reviews = 0;
	memset(p->has_missed, 0, sizeof(p->has_missed));
	p->lead_ns[0] = p->turn_ns / 8;
	p->lead_ns[1] = p->turn_ns / 3;
}

static void review_placing(struct dcd_placement *p)
{
	collect_pairs(p);
	if (p->nr_pairs >= MIN_PAIRS && refine(p) < 25) {
		p->mode = DCD_LEARNING;
		return;
	}
	/*
	 * A wrong fit can look good, by placing each record a whole turn after the last. So
	 * placing must also be measurably faster than appending, or it is stopped.
	 */
	if (mean_latency_ns(p, 0, 1) < p->append_ns - p->append_ns / 16)
		p->losing_reviews = 0;
	else if (++p->losing_reviews == LOSING_REVIEWS)
		start_appending(p);
}

static void review_appending(struct dcd_placement *p)
{
	u32 mean_ns = mean_latency_ns(p, 0, 1);

	if (p->rest_reviews)
		p->rest_reviews--;
	/* Appending is already so fast that placement could not improve on it. */
	if (mean_ns < MIN_TURN_NS / 2)
		return;
	if (!p->rest_reviews || mean_ns / 2 > p->append_ns)
		p->mode = DCD_LEARNING;
}

static bool adapt_lead(struct dcd_placement *p, u64 done_ns)
{
	bool missed = (s64)(done_ns - p->expected_ns) > (s64)p->turn_ns * 3 / 4;
	u32 *lead_ns = &p->lead_ns[p->leaves], step_ns = p->turn_ns / 32;

	if (missed)
		*lead_ns = min(*lead_ns + step_ns, p->turn_ns / 4 * 3);
	else
		*lead_ns -= min(*lead_ns, step_ns / (p->has_missed[p->leaves] ? HITS_PER_MISS : 8));
	p->has_missed[p->leaves] |= missed;
	p->lead_ns[0] = min(p->lead_ns[0], p->lead_ns[1]);
	return missed;
}

/* Returns the time to store in the mark of the write that has just completed. */
static u64 settle_mark(struct dcd_placement *p, u64 done_ns)
{
	const struct dcd_mark *own = mark_of(p, segment_of(p->chosen_end));
	const struct dcd_mark *near = nearest_mark(p, segment_of(p->chosen_end));
	u64 stale_ns = (u64)STALE_TURNS * p->turn_ns, shift_ns;
	s32 late_ns;
	u32 i;

	if (!near)
		return done_ns;
	shift_ns = done_ns - passes_ns(p, near, p->chosen_end);

	/*
	 * During a long pause, the error in the turn time adds up. It is the same for every mark,
	 * so all are shifted by the error seen now.
	 */
	if (done_ns - p->last.ns > stale_ns) {
		for (i = 0; i < DCD_PLACEMENT_MARKS; i++)
			p->marks[i].ns += shift_ns;
		return done_ns;
	}
	if (!own || shift_ns > stale_ns)
		return done_ns;

	/*
	 * A completion can be reported late but never early. So a time that is much earlier than
	 * predicted is accepted as it is, while a late one moves the mark only a little.
	 */
	late_ns = off_turn(shift_ns, p->turn_ns);
	if (late_ns < -tolerance_ns(p->turn_ns) * 2)
		return done_ns;
	return done_ns - late_ns + min(late_ns, tolerance_ns(p->turn_ns)) / 2;
}

/*
 * Records that the write chosen last completed at @done_ns. Returns true if it missed its
 * predicted position and took an extra turn.
 */
bool dcd_placement_observe(struct dcd_placement *p, u64 done_ns)
{
	struct dcd_mark mark = { .ns = done_ns, .end = p->chosen_end };
	bool missed = false;

	if (p->expected_ns && done_ns - p->last.ns <= (u64)STALE_TURNS * p->turn_ns)
		missed = adapt_lead(p, done_ns);

	p->samples[p->nr_samples] = mark;
	p->latency_ns[p->nr_samples] = min_t(u64, done_ns - p->chosen_ns, 2 * MAX_TURN_NS);
	if (p->mode == DCD_PLACING)
		mark.ns = settle_mark(p, done_ns);
	p->marks[segment_of(mark.end) % DCD_PLACEMENT_MARKS] = mark;
	p->last = p->samples[p->nr_samples];

	if (++p->nr_samples < DCD_PLACEMENT_SAMPLES)
		return missed;
	p->nr_samples = 0;
	if (p->mode == DCD_LEARNING)
		review_learning(p);
	else if (p->mode == DCD_PLACING)
		review_placing(p);
	else
		review_appending(p);
	return missed;
}
