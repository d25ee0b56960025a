// SPDX-License-Identifier: GPL-2.0
/*
 * Finds the time of a turn and of a block from marks, the times at which writes complete.
 *
 * Two marks on one track are a whole number of turns apart, plus the time of the blocks between
 * them. A search over all likely values gives a first fit. Each later pair then corrects the two
 * values in proportion to how much of the pair's error each value can explain, as a Kalman filter
 * does. A pair that is many turns apart therefore makes the turn time very precise, and only a
 * precise turn time can predict the disk's angle after a pause.
 */
#include "dm-dcd-rotation.h"

/* The search covers disks of 60 to 680 MB/s. */
#define BLOCK_STEP_NS		6000U
#define BLOCK_STEPS		11U

/* Marks that are further apart are likely to be on different tracks. */
#define PAIR_BLOCKS		64
/* Pairs that are close in time are preferred, because longer ones need a finer search. */
#define NEAR_PAIR_NS		(200 * NSEC_PER_MSEC)
#define FAR_PAIR_NS		(2500ULL * NSEC_PER_MSEC)
#define MIN_PAIRS		16
#define MIN_FIT_PERCENT		40

/* The least jitter that is assumed between two completion times. */
#define NOISE_NS		60000U
/* Floors for the error bounds, so that the fit can follow a new zone or a warmer motor. */
#define MIN_TURN_DOUBT_NS	200U
#define MIN_BLOCK_DOUBT_NS	20U
#define FIRST_BLOCK_DOUBT_NS	2000U
/* After a pause of this many turns, an error is mostly due to the turn time. */
#define LONG_PAUSE_TURNS	32U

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

static u64 passes_ns(const struct dcd_rotation *r, const struct dcd_mark *mark, u64 block)
{
	return mark->ns + (s64)(block - mark->block) * r->block_ns;
}

u32 dcd_rotation_wait_ns(const struct dcd_rotation *r, const struct dcd_mark *mark, u64 block,
			 u64 now_ns)
{
	return modulo(passes_ns(r, mark, block) - now_ns, r->turn_ns);
}

s32 dcd_rotation_late_ns(const struct dcd_rotation *r, const struct dcd_mark *mark,
			 const struct dcd_mark *seen)
{
	return off_turn(seen->ns - passes_ns(r, mark, seen->block), r->turn_ns);
}

u32 dcd_rotation_doubt_ns(const struct dcd_rotation *r, u64 elapsed_ns, u32 blocks)
{
	return min_t(u64, div_u64(elapsed_ns, r->turn_ns) * max(r->turn_doubt_ns, r->wander_ns) +
			  (u64)blocks * r->block_doubt_ns, r->turn_ns);
}

static u32 pair_noise_ns(const struct dcd_rotation *r)
{
	return max(NOISE_NS, 2 * r->noise_ns);
}

/* Collects pairs of samples, starting with those that are closest in time. */
static u64 collect_pairs(struct dcd_rotation *r, const struct dcd_mark *samples, u64 max_ns)
{
	u64 longest_ns = 0;
	u32 gap, i;

	r->nr_pairs = 0;
	for (gap = 1; gap < DCD_ROTATION_SAMPLES; gap++) {
		for (i = gap; i < DCD_ROTATION_SAMPLES && r->nr_pairs < DCD_ROTATION_PAIRS; i++) {
			u64 ns = samples[i].ns - samples[i - gap].ns;
			s64 blocks = samples[i].block - samples[i - gap].block;

			if (ns > max_ns || blocks > PAIR_BLOCKS || blocks < -PAIR_BLOCKS)
				continue;
			r->pairs[r->nr_pairs].ns = ns;
			r->pairs[r->nr_pairs++].blocks = blocks;
			longest_ns = max(longest_ns, ns);
		}
	}
	return longest_ns;
}

static s32 tolerance_ns(u32 turn_ns)
{
	return turn_ns / 10;
}

/*
 * Scores a fit. @closeness_ns is the sum of how far within the tolerance each pair lies. Returns
 * 100 if every pair fits exactly, and about 10 if the times are random.
 */
static u32 percent_fit(u64 closeness_ns, u32 nr_pairs, u32 turn_ns)
{
	return div64_u64(closeness_ns * 100, (u64)nr_pairs * tolerance_ns(turn_ns));
}

/*
 * Improves the turn and block times by weighted least squares. A pair with a larger error has less
 * weight, because it may include track skew or a late completion. Returns the percent_fit() of the
 * times before this improvement.
 */
static u32 fit_pairs(struct dcd_rotation *r)
{
	s64 turn_sum = 0, turn_weight = 64 * 256, block_sum = 0, block_weight = 1024 * 256;
	s32 tolerance = tolerance_ns(r->turn_ns);
	u64 closeness_ns = 0;
	u32 i, fit;

	for (i = 0; i < r->nr_pairs; i++) {
		s64 turns = (r->pairs[i].ns + r->turn_ns / 2) / r->turn_ns;
		s64 blocks = r->pairs[i].blocks, weight;
		s32 error_ns = off_turn(r->pairs[i].ns - blocks * r->block_ns, r->turn_ns);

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
	fit = percent_fit(closeness_ns, r->nr_pairs, r->turn_ns);

	/* Only half of each correction is applied, because both correct for the same errors. */
	r->turn_ns = clamp_t(s64, r->turn_ns + div64_s64(turn_sum, 2 * turn_weight),
			     DCD_MIN_TURN_NS, DCD_MAX_TURN_NS);
	r->block_ns = clamp_t(s64, r->block_ns + div64_s64(block_sum, 2 * block_weight),
			      BLOCK_STEP_NS / 2, 2 * BLOCK_STEPS * BLOCK_STEP_NS);
	return fit;
}

/*
 * Tries each block time with @turn_ns, and stores the two times if they fit better than @best_fit.
 * Returns the best fit so far.
 */
static u32 try_turn(struct dcd_rotation *r, u32 turn_ns, u32 best_fit)
{
	u32 closeness_ns[BLOCK_STEPS] = {};
	s32 turn = turn_ns, tolerance = tolerance_ns(turn_ns);
	u32 i, b;

	for (i = 0; i < r->nr_pairs; i++) {
		s32 error = r->pairs[i].ns % turn_ns;
		s32 step = r->pairs[i].blocks * (s32)BLOCK_STEP_NS;

		for (b = 0; b < BLOCK_STEPS; b++) {
			error -= step;
			if (error > turn / 2)
				error -= turn;
			else if (error < -turn / 2)
				error += turn;
			if (abs(error) < tolerance)
				closeness_ns[b] += tolerance - abs(error);
		}
	}
	for (b = 0; b < BLOCK_STEPS; b++) {
		u32 fit = percent_fit(closeness_ns[b], r->nr_pairs, turn_ns);

		if (fit > best_fit) {
			best_fit = fit;
			r->turn_ns = turn_ns;
			r->block_ns = (b + 1) * BLOCK_STEP_NS;
		}
	}
	return best_fit;
}

/* Fits both times, starting from @turn_ns. Returns the percent_fit(). */
static u32 fit_from(struct dcd_rotation *r, u32 turn_ns)
{
	u32 i, fit = try_turn(r, turn_ns, 0);

	for (i = 0; fit && i < 8; i++)
		fit = fit_pairs(r);
	return fit;
}

/*
 * Resolves an ambiguity of the search. Marks that are whole turns apart also fit a half or a third
 * of the true turn time, and evenly spaced commits also fit a multiple of it. So this tries simple
 * fractions and multiples of the time that was found, and accepts those that score three quarters
 * of @best_fit. It returns the shortest accepted time that is at least @least_ns, the bound that
 * the latencies suggest, or else the longest accepted time.
 *
 * On md RAID1 each write ends on one of two spindles, so only half of the samples fit the true turn
 * time. A multiple just above @least_ns therefore needs only half of @best_fit.
 */
static u32 choose_multiple(struct dcd_rotation *r, u32 best_fit, u32 least_ns)
{
	static const u8 twelfths[] = { 3, 4, 6, 8, 12, 18, 24, 36, 48 };
	u32 i, found_ns = r->turn_ns, chosen_ns = found_ns;

	for (i = 0; i < ARRAY_SIZE(twelfths); i++) {
		u32 turn_ns = div_u64((u64)found_ns * twelfths[i], 12), needed = best_fit * 3 / 4;

		if (turn_ns < DCD_MIN_TURN_NS || turn_ns > DCD_MAX_TURN_NS)
			continue;
		if (turn_ns >= least_ns && turn_ns <= least_ns * 3 / 2 && turn_ns > found_ns)
			needed = best_fit / 2;
		if (fit_from(r, turn_ns) < needed)
			continue;
		chosen_ns = turn_ns;
		if (turn_ns >= least_ns)
			break;
	}
	return chosen_ns;
}

/*
 * Returns the typical error of a mark. Every other sample appends to the one before, and only those
 * pairs are used: in the others, a wrong block time or a border would pass for noise. Each round
 * leaves out the outliers of the one before. One mark has about 3/4 of a pair's error.
 */
static u32 measure_noise_ns(const struct dcd_rotation *r, const struct dcd_mark *samples)
{
	u32 round, i, mean_ns = r->turn_ns / 16;

	for (round = 0; round < 3; round++) {
		u32 sum_ns = 0, nr = 0;

		for (i = 1; i < DCD_ROTATION_SAMPLES; i += 2) {
			u32 ns = abs(dcd_rotation_late_ns(r, &samples[i - 1], &samples[i]));

			if (ns <= mean_ns * 5 / 2) {
				sum_ns += ns;
				nr++;
			}
		}
		mean_ns = sum_ns / max(nr, 1U);
	}
	return mean_ns * 3 / 4;
}

bool dcd_rotation_search(struct dcd_rotation *r, const struct dcd_mark *samples, u32 least_ns)
{
	u64 longest_ns = collect_pairs(r, samples, NEAR_PAIR_NS);
	u32 turn_ns, fit = 0;

	if (r->nr_pairs < MIN_PAIRS)
		longest_ns = collect_pairs(r, samples, FAR_PAIR_NS);
	if (r->nr_pairs < MIN_PAIRS)
		return false;

	/* Each step moves the longest pair by a sixteenth of a turn at most. */
	longest_ns = max_t(u64, longest_ns, 2 * NEAR_PAIR_NS);
	for (turn_ns = DCD_MAX_TURN_NS; turn_ns >= DCD_MIN_TURN_NS;
	     turn_ns -= div64_u64((u64)turn_ns * turn_ns, 16 * longest_ns))
		fit = try_turn(r, turn_ns, fit);
	fit = fit ? fit_from(r, r->turn_ns) : 0;
	if (fit < MIN_FIT_PERCENT)
		return false;
	fit_from(r, choose_multiple(r, fit, least_ns));

	r->noise_ns = measure_noise_ns(r, samples);
	r->max_noise_ns = 2 * r->noise_ns + NOISE_NS / 3;
	r->turn_doubt_ns = div64_u64((u64)r->turn_ns * 4 * pair_noise_ns(r), longest_ns);
	r->block_doubt_ns = FIRST_BLOCK_DOUBT_NS;
	r->wander_ns = 0;
	return true;
}

/* The limit keeps the errors of a wrong fit from passing for noise, which would excuse them. */
void dcd_rotation_note_error(struct dcd_rotation *r, s32 error_ns)
{
	r->noise_ns = min_t(u32, ((u64)r->noise_ns * 31 + abs(error_ns)) / 32, r->max_noise_ns);
}

/*
 * Returns the correction for the turn time or the block time. The prediction contained that value
 * @times over, and the value is blamed for @share / 1024 of @error_ns.
 */
static s64 correction_ns(s64 error_ns, s64 share, s64 times)
{
	return times ? div64_s64(error_ns * share, times * 1024) : 0;
}

/* Narrows the error bound of a value that has just been corrected by @share / 1024 of an error. */
static void narrow_doubt(u32 *doubt_ns, u32 share, u32 least_ns)
{
	*doubt_ns = max(*doubt_ns - (u32)DIV_ROUND_UP((u64)*doubt_ns * share, 2048), least_ns);
}

/* The last prediction missed by more than our error bounds allow, so widen this bound. */
static void widen_doubt(u32 *doubt_ns, u32 most_ns)
{
	if (*doubt_ns < most_ns)
		*doubt_ns += *doubt_ns / 4;
}

bool dcd_rotation_refine(struct dcd_rotation *r, const struct dcd_mark *earlier,
			 const struct dcd_mark *later)
{
	s64 error_ns = dcd_rotation_late_ns(r, earlier, later);
	s64 blocks = later->block - earlier->block;
	s64 turns = div64_s64(later->ns - passes_ns(r, earlier, later->block) - error_ns,
			      r->turn_ns);
	s64 by_turn = turns * max(r->turn_doubt_ns, r->wander_ns);
	s64 by_block = blocks * r->block_doubt_ns;
	u32 doubt_ns = dcd_rotation_doubt_ns(r, later->ns - earlier->ns, abs((s32)blocks));
	s64 variance, turn_share, block_share;

	/* Reject a pair whose number of turns is uncertain, or that spans tracks or spindles. */
	if (doubt_ns > r->turn_ns / 8 || abs((s32)error_ns) > (s32)(r->turn_ns / 12 + doubt_ns))
		return false;

	variance = by_turn * by_turn + by_block * by_block +
		   (s64)pair_noise_ns(r) * pair_noise_ns(r);
	turn_share = div64_s64(by_turn * by_turn * 1024, variance);
	block_share = div64_s64(by_block * by_block * 1024, variance);
	r->turn_ns = clamp_t(s64, r->turn_ns + correction_ns(error_ns, turn_share, turns),
			     DCD_MIN_TURN_NS, DCD_MAX_TURN_NS);
	r->block_ns = clamp_t(s64, r->block_ns + correction_ns(error_ns, block_share, blocks),
			      BLOCK_STEP_NS / 2, DCD_MIN_TURN_NS / 2);
	narrow_doubt(&r->turn_doubt_ns, turn_share, MIN_TURN_DOUBT_NS);
	/* Noise can hide a track's border, which falsifies the block time. So keep that flexible. */
	narrow_doubt(&r->block_doubt_ns, block_share, max(MIN_BLOCK_DOUBT_NS, r->noise_ns / 400));
	if (error_ns * error_ns > 6 * variance) {
		widen_doubt(&r->turn_doubt_ns, 16 * MIN_TURN_DOUBT_NS);
		widen_doubt(&r->block_doubt_ns, 16 * MIN_BLOCK_DOUBT_NS);
	}
	if (turns >= LONG_PAUSE_TURNS)
		r->wander_ns = (7 * r->wander_ns + abs((s32)error_ns) / (u32)turns) / 8;
	return true;
}
