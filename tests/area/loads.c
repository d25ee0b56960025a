// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <math.h>
#include <stdint.h>

#include "../model/random.h"
#include "loads.h"

#define AREA		LOAD_AREA_BLOCKS
#define DISK		(1U << 24)
#define READ		false
#define WRITE		true

static uint64_t dice = 1;

void trace_add(struct trace *trace, u64 block, u32 blocks, bool write)
{
	if (!(trace->count & (trace->count - 1))) {
		trace->accesses = reallocarray(trace->accesses, 2 * trace->count + 1,
					       sizeof(struct access));
		if (!trace->accesses)
			err(1, "the trace does not fit in memory");
	}
	trace->accesses[trace->count++] = (struct access) { block, blocks, write };
}

static bool chance(u32 percent)
{
	return random_below(&dice, 100) < percent;
}

static void add_random(struct trace *trace, u64 start, u32 span, u32 blocks, bool write)
{
	trace_add(trace, start + random_below(&dice, span / blocks) * blocks, blocks, write);
}

static void add_in_order(struct trace *trace, u64 start, u32 span, u32 blocks, bool write)
{
	for (u32 at = 0; at < span; at += blocks)
		trace_add(trace, start + at, blocks, write);
}

/* The popularity of the nth of @count things is about n to the power of -@exponent. */
static u64 zipf_rank(u32 count, double exponent)
{
	double share = random_below(&dice, 1L << 52) / (double)(1L << 52);

	return pow(1 + share * (pow(count, 1 - exponent) - 1), 1 / (1 - exponent)) - 1;
}

static void zipf(struct trace *trace, u32 blocks, double exponent, u32 write_percent)
{
	for (u32 i = 0; i < 30 * AREA / blocks; i++)
		trace_add(trace, zipf_rank(20 * AREA / blocks, exponent) * 2654435761 %
				 (DISK / blocks) * blocks, blocks, chance(write_percent));
}

static void zipf_flat(struct trace *trace)
{
	zipf(trace, 1, 0.7, 0);
}

static void zipf_steep(struct trace *trace)
{
	zipf(trace, 4, 0.99, 0);
}

static void zipf_with_writes(struct trace *trace)
{
	zipf(trace, 2, 0.9, 30);
}

static void hot_set(struct trace *trace)
{
	for (u32 i = 0; i < 8 * AREA; i++)
		add_random(trace, 0, chance(90) ? AREA * 3 / 4 : DISK, 4, READ);
}

static void uniform(struct trace *trace)
{
	for (u32 i = 0; i < 5 * AREA; i++)
		add_random(trace, 0, 2 * AREA, 4, READ);
}

static void never_again(struct trace *trace)
{
	for (u32 i = 0; i < 5 * AREA; i++)
		trace_add(trace, i * 2654435761ULL % (DISK / 4) * 4, 4, READ);
}

static void loop(struct trace *trace, u32 span)
{
	for (u32 lap = 0; lap < 12; lap++)
		add_in_order(trace, 0, span, 16, READ);
}

static void loop_that_fits(struct trace *trace)
{
	add_in_order(trace, DISK / 2, 2 * AREA, 16, READ);
	loop(trace, AREA * 3 / 4);
}

static void loop_a_little_too_large(struct trace *trace)
{
	loop(trace, AREA * 5 / 4);
}

static void loop_far_too_large(struct trace *trace)
{
	loop(trace, 3 * AREA);
}

/* Between two scans, each hot block is read about twice. */
static void scans_between(struct trace *trace, u32 hot, bool write)
{
	for (u32 round = 1; round <= 6; round++) {
		for (u32 i = 0; i < (round == 1 ? 3 : 1) * hot; i++)
			add_random(trace, 0, hot, 2, READ);
		add_in_order(trace, round * 4 * AREA, 4 * AREA, 32, write);
	}
}

static void scans(struct trace *trace)
{
	scans_between(trace, AREA / 2, READ);
}

static void scans_of_a_full_area(struct trace *trace)
{
	scans_between(trace, AREA * 7 / 8, READ);
}

static void copies(struct trace *trace)
{
	scans_between(trace, AREA * 3 / 4, WRITE);
}

static void scan_beside(struct trace *trace)
{
	for (u32 i = 0; i < 4 * AREA; i++) {
		add_random(trace, 0, AREA * 3 / 4, 2, READ);
		trace_add(trace, AREA + 8 * i, 8, READ);
	}
}

static void jumping_set(struct trace *trace)
{
	for (u32 i = 0; i < 12 * AREA; i++)
		add_random(trace, i / (2 * AREA) * AREA, AREA * 3 / 4, 4, READ);
}

static void sliding_set(struct trace *trace)
{
	for (u32 i = 0; i < 16 * AREA; i++)
		add_random(trace, i / 16 * 2, AREA / 2, 2, READ);
}

/* Like a queue or a build: what is written is read once, a while later. */
static void read_back(struct trace *trace)
{
	for (u32 at = 0; at < 12 * AREA; at += 16) {
		trace_add(trace, at + AREA / 4, 16, WRITE);
		trace_add(trace, at, 16, READ);
	}
}

/* Each block is read a few times, ever more rarely. */
static void fading(struct trace *trace)
{
	for (u32 i = 0; i < 10 * AREA; i++)
		trace_add(trace, 4 * (AREA + i / 3 - zipf_rank(AREA, 0.8)), 4, READ);
}

const struct load loads[] = {
	{ "zipf-flat", zipf_flat, 55, 25 },
	{ "zipf-steep", zipf_steep, 80, 55 },
	{ "zipf-with-writes", zipf_with_writes, 65, 35 },
	{ "hot-set", hot_set, 95, 12 },
	{ "uniform", uniform, 60, 80 },
	{ "never-again", never_again, 0, 7 },
	{ "loop-that-fits", loop_that_fits, 85, 20 },
	{ "loop-a-little-too-large", loop_a_little_too_large, 65, 40 },
	{ "loop-far-too-large", loop_far_too_large, 50, 50 },
	{ "scans", scans, 95, 6 },
	{ "scans-of-a-full-area", scans_of_a_full_area, 95, 6 },
	{ "copies", copies, 95, 6 },
	{ "scan-beside", scan_beside, 70, 8 },
	{ "jumping-set", jumping_set, 88, 22 },
	{ "sliding-set", sliding_set, 95, 15 },
	{ "read-back", read_back, 95, 55 },
	{ "fading", fading, 60, 85 },
	{}
};
