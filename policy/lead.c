// SPDX-License-Identifier: GPL-2.0
/*
 * Chooses the lead: how far ahead of the arm a write is aimed. A short lead saves time, but a write
 * that misses its block waits a whole turn. Misses are counted for each of a fixed list of leads,
 * the steps. The best step has the least expected wait: its lead, plus a turn times its miss rate.
 *
 * Writes also lose turns for other reasons, such as a retry inside the drive or another program's
 * read. A rule that raised the lead after each miss would raise it without end. So a step is blamed
 * only for clearly more misses than writes with longer leads have had.
 */
#include "dm-dcd-rotation.h"

#define SHORTEST_NS	100000U
#define ONE_WRITE	4U
/*
 * The counts are halved now and then, so that a failed step is eventually retried. At first that is
 * done often, because a fit that is still rough causes misses of its own.
 */
#define MIN_MEMORY_WRITES	64U
#define MAX_MEMORY_WRITES	4096U
/* Each step is credited with this many hits. With fewer real tries it borrows evidence. */
#define ASSUMED_TRIES	(16 * ONE_WRITE)
#define HITS_PER_STEP	2U
#define OCTAVE_STEPS	8U
/* At most one miss in so many writes is put down to other causes. */
#define BLAMELESS_SHARE	10U

/* The steps rise from 0.1 ms to 7 ms. */
static u32 step_ns(u32 step)
{
	return (SHORTEST_NS + step % OCTAVE_STEPS * (SHORTEST_NS / OCTAVE_STEPS)) <<
	       (step / OCTAVE_STEPS);
}

static u32 step_of(u32 ns)
{
	u32 step = 0;

	while (step + 1 < DCD_LEAD_STEPS && step_ns(step + 1) <= ns)
		step++;
	return step;
}

void dcd_lead_init(struct dcd_lead *lead, u32 ns)
{
	*lead = (struct dcd_lead) { .step = step_of(ns), .memory_writes = MIN_MEMORY_WRITES };
}

u32 dcd_lead_ns(const struct dcd_lead *lead)
{
	return step_ns(lead->step);
}

/*
 * Returns the misses in @count that chance does not explain. Chance explains a single miss, or
 * those that the rate of the @longer leads predicts and two standard deviations more.
 */
static u32 own_misses(struct dcd_lead_count count, struct dcd_lead_count longer)
{
	u32 expected, excused;

	if (count.misses <= ONE_WRITE)
		return 0;
	expected = div_u64((u64)count.tries * longer.misses, longer.tries + ASSUMED_TRIES);
	expected = min_t(u32, expected, count.tries / BLAMELESS_SHARE);
	excused = expected + 2 * int_sqrt(expected * ONE_WRITE);
	return count.misses - min_t(u32, count.misses, excused);
}

/*
 * A write is counted for the lead that it really had, which is often longer than the least one. So
 * a step with few writes of its own is judged by those of the next steps too.
 */
static struct dcd_lead_count evidence(const struct dcd_lead *lead, u32 step)
{
	u32 end = min_t(u32, step + OCTAVE_STEPS, DCD_LEAD_STEPS);
	struct dcd_lead_count sum = {};

	for (; step < end && sum.tries < ASSUMED_TRIES; step++) {
		sum.tries += lead->counts[step].tries;
		sum.misses += lead->counts[step].misses;
	}
	return sum;
}

/* Takes the best of the steps from @first on. */
static void choose_step(struct dcd_lead *lead, u32 first, u32 turn_ns)
{
	struct dcd_lead_count longer = {};
	u32 step = DCD_LEAD_STEPS, best_ns = U32_MAX, penalty_ns = 0;

	while (step-- > first) {
		struct dcd_lead_count count = evidence(lead, step);
		u32 misses = own_misses(count, longer);

		/* A shorter lead cannot really miss less often, so it inherits half the penalty. */
		penalty_ns /= 2;
		if (misses)
			penalty_ns = max_t(u32, penalty_ns, div_u64((u64)turn_ns * misses,
								    count.tries + ASSUMED_TRIES));
		if (step_ns(step) + penalty_ns < best_ns) {
			best_ns = step_ns(step) + penalty_ns;
			lead->step = step;
		}
		longer.tries += lead->counts[step].tries;
		longer.misses += lead->counts[step].misses;
	}
}

void dcd_lead_observe(struct dcd_lead *lead, u32 ns, bool missed, u32 turn_ns)
{
	struct dcd_lead_count *count = &lead->counts[step_of(ns)];

	count->tries += ONE_WRITE;
	count->misses += missed ? ONE_WRITE : 0;
	if (++lead->writes == lead->memory_writes) {
		lead->writes = 0;
		lead->memory_writes = min(2 * lead->memory_writes, MAX_MEMORY_WRITES);
		for (count = lead->counts; count < lead->counts + DCD_LEAD_STEPS; count++) {
			count->tries /= 2;
			count->misses /= 2;
		}
	}

	/*
	 * Each miss costs a turn. So the lead is shortened only one step at a time, but lengthened
	 * ever faster while all writes miss.
	 */
	lead->missing = missed ? lead->missing + 1 : 0;
	lead->hits = missed ? 0 : lead->hits + 1;
	if (missed)
		choose_step(lead, min(lead->step + lead->missing, (u32)DCD_LEAD_STEPS) - 1,
			    turn_ns);
	else if (lead->hits % HITS_PER_STEP == 0)
		choose_step(lead, lead->step - !!lead->step, turn_ns);
}
