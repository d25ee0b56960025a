// SPDX-License-Identifier: GPL-2.0
/* Placement against the test rig's disk model, in simulated time. */
#include <math.h>

#include "../model/platter.h"
#include "check.h"
#include "dm-dcd-placement.h"

#define US		1000.0
#define MS		1000000.0
#define SECOND		(1000 * MS)
#define NR_SEGMENTS	8192
#define DISK_BYTES	(16ULL << 30)

struct setup {
	double rpm;			/* 0 for an SSD */
	double track_blocks;
	double skew_ns;
	double offset_blocks;
	double jitter_ns;
	double pause_ns, pause_spread_ns;
	u32 blocks, blocks_spread;
	u32 stall_percent;		/* of completions that are reported very late */
};

static const struct setup reference = {
	.rpm = 7200, .track_blocks = 384, .skew_ns = 1 * MS, .jitter_ns = 50 * US, .blocks = 2,
};

struct run {
	struct setup setup;
	bool appends;
	struct dcd_placement placement;
	struct dcd_window window;
	struct geometry geometry;
	struct platter platter;
	double now_ns;
	u64 blocks_written;
};

static double up_to(double limit)
{
	return limit * check_random(1000) / 1000;
}

/* Writes and flushes, and returns when the blocks are on the platter. */
static u64 write_to_platter(struct run *r, u64 block, u32 blocks)
{
	const struct setup *s = &r->setup;
	u64 now_ns = r->now_ns;
	struct platter_request write = {
		.type = REQUEST_WRITE,
		.offset = (block + s->offset_blocks) * DCD_BLOCK_BYTES,
		.bytes = blocks * DCD_BLOCK_BYTES,
		.ready_ns = now_ns,
	};
	struct platter_request flush = { .type = REQUEST_FLUSH, .ready_ns = now_ns };

	/* Some tests change the setup in the middle of a run. */
	r->geometry.turn_ns = PLATTER_MINUTE_NS / s->rpm;
	r->geometry.track_bytes = s->track_blocks * DCD_BLOCK_BYTES;
	r->geometry.skew_us = s->skew_ns / US;

	platter_submit(&r->platter, &write, now_ns);
	platter_submit(&r->platter, &flush, now_ns);
	while (!flush.done_ns)
		now_ns = platter_advance(&r->platter, now_ns);
	return flush.done_ns;
}

static void write_blocks(struct run *r, u64 block, u32 blocks)
{
	const struct setup *s = &r->setup;

	r->now_ns += 200 * US + up_to(s->jitter_ns);
	r->now_ns = s->rpm ? write_to_platter(r, block, blocks) : r->now_ns + 2 * MS;
	r->now_ns += 100 * US + up_to(s->jitter_ns);
	if (check_random(100) < s->stall_percent)
		r->now_ns += up_to(5 * MS);
}

static void commit(struct run *r)
{
	u32 blocks = r->setup.blocks + check_random(r->setup.blocks_spread + 1);
	struct dcd_window *w = &r->window;
	u64 segment = w->head, open = w->open;
	u8 *used;

	w->limit = w->head + NR_SEGMENTS;
	if (!r->appends)
		segment = dcd_placement_choose(&r->placement, r->now_ns, w, blocks);
	else if (w->head &&
		 w->used_blocks[(w->head - 1) % DCD_PLACEMENT_MARKS] + blocks <= DCD_SEGMENT_BLOCKS)
		segment--;

	CHECK(open <= w->open && w->open <= segment && w->open <= w->head);
	CHECK(segment + DCD_WINDOW_SEGMENTS >= w->head && segment < w->head + DCD_WINDOW_SEGMENTS);
	while (w->head <= segment)
		w->used_blocks[w->head++ % DCD_PLACEMENT_MARKS] = 0;
	if (w->head - w->open > DCD_WINDOW_SEGMENTS)
		w->open = w->head - DCD_WINDOW_SEGMENTS;
	used = &w->used_blocks[segment % DCD_PLACEMENT_MARKS];
	CHECK_OP(*used + blocks, <=, DCD_SEGMENT_BLOCKS);

	write_blocks(r, segment * DCD_SEGMENT_BLOCKS + *used, blocks);
	*used += blocks;
	r->blocks_written += blocks;
	if (!r->appends)
		dcd_placement_observe(&r->placement, r->now_ns);
	r->now_ns += 250 * US + r->setup.pause_ns + up_to(r->setup.pause_spread_ns);
}

static void start(struct run *r, const struct setup *setup, bool appends)
{
	*r = (struct run) {
		.setup = *setup,
		.appends = appends,
		.window.nr_segments = NR_SEGMENTS,
		.geometry = PLATTER_REFERENCE(DISK_BYTES),
		.platter.geometry = &r->geometry,
		.now_ns = 1000 * SECOND + up_to(SECOND),
	};
	dcd_placement_init(&r->placement);
}

/* Commits a second. */
static u32 rate(struct run *r, u32 seconds)
{
	double end_ns = r->now_ns + seconds * SECOND;
	u32 commits;

	for (commits = 0; r->now_ns < end_ns; commits++)
		commit(r);
	return commits / seconds;
}

/* After two seconds to settle, placing reaches @percent of appending. */
static void compare(struct run *placed, const struct setup *setup, u32 percent)
{
	struct run appended;
	u32 ours, plain;

	start(placed, setup, false);
	start(&appended, setup, true);
	rate(placed, 2);
	ours = rate(placed, 10);
	plain = rate(&appended, 10);
	if (getenv("DCD_VERBOSE"))
		printf("# %.0f rpm, %.0f blocks a track, pause %.0f us: %u against %u, lead %u us\n",
		       setup->rpm, setup->track_blocks, setup->pause_ns / US, ours, plain,
		       placed->placement.lead_ns[1] / 1000);
	CHECK_OP(ours * 100, >=, plain * percent);
}

static void check_learned(const struct run *r)
{
	CHECK_EQ(r->placement.mode, DCD_PLACING);
	CHECK_OP(fabs(r->placement.turn_ns - 60 * SECOND / r->setup.rpm), <, 20 * US);
}

static void reference_disk(void)
{
	struct run r;

	compare(&r, &reference, 320);
	check_learned(&r);
	CHECK_OP(abs((int)(r.placement.turn_ns / r.placement.block_ns) - 384), <, 40);
}

static void any_disk(void)
{
	struct setup s = reference;
	struct run r;

	s.rpm = 5400 + up_to(9600);
	s.track_blocks = 130 + check_random(500);
	s.offset_blocks = up_to(s.track_blocks);
	s.skew_ns = 500 * US + up_to(800 * US);
	s.jitter_ns = up_to(200 * US);
	/* Whatever the disk, a commit comes down to a track switch and the turnaround. */
	compare(&r, &s, 60 * SECOND / s.rpm / (3.6 * MS) * 100);
}

static void never_worse_with_pauses(void)
{
	struct setup s = reference;
	struct run r;

	s.rpm = check_random(2) ? 7200 : 15000;
	s.pause_ns = up_to(10 * MS);
	s.pause_spread_ns = check_random(2) ? 0 : 10 * MS - s.pause_ns;
	compare(&r, &s, 95);
}

static void group_commits(void)
{
	struct setup s = reference;
	struct run r;

	s.blocks = 2 + check_random(16);
	s.blocks_spread = check_random(15);
	compare(&r, &s, 230);
	CHECK_OP(r.blocks_written * 100, >=, r.window.open * DCD_SEGMENT_BLOCKS * 50);
}

static void noisy_host(void)
{
	struct setup s = reference;
	struct run r;

	s.stall_percent = 5;
	s.jitter_ns = 300 * US;
	compare(&r, &s, 250);
}

static void ssd_appends(void)
{
	struct setup s = { .jitter_ns = up_to(MS), .blocks = 2 };
	struct run r;

	compare(&r, &s, 97);
	CHECK_OP(r.placement.mode, !=, DCD_PLACING);
}

static void log_stays_full(void)
{
	struct run r;

	start(&r, &reference, false);
	rate(&r, 20);
	CHECK_OP(r.blocks_written * 100, >=, r.window.head * DCD_SEGMENT_BLOCKS * 95);
}

/* Each spell of noise ends placing, and with it the wide window. */
static void log_stays_full_when_modes_change(void)
{
	struct run r;

	start(&r, &reference, false);
	for (int spell = 0; spell < 20; spell++) {
		r.setup.jitter_ns = spell % 2 ? 8 * MS : reference.jitter_ns;
		rate(&r, 3);
	}
	CHECK_OP(r.blocks_written * 100, >=, r.window.open * DCD_SEGMENT_BLOCKS * 99);
}

static void follows_a_change(void)
{
	struct run r;

	compare(&r, &reference, 320);
	r.setup.rpm = 5400 + up_to(1700);
	r.setup.track_blocks = 200 + check_random(300);
	rate(&r, 2);
	check_learned(&r);
	CHECK_OP(rate(&r, 2), >, 280);
}

/* Under this fit it appends every record, and appends agree with the fit. */
static void wrong_fit_is_given_up(void)
{
	struct setup s = reference;
	struct run r;

	s.rpm = 15000;
	s.track_blocks = 200;
	s.jitter_ns = 250 * US;
	s.pause_ns = 400 * US;
	compare(&r, &s, 120);
	r.placement.block_ns = 45.8 * US;
	r.placement.turn_ns = 3949 * US;
	r.placement.lead_ns[1] = 1600 * US;
	rate(&r, 2);
	CHECK_OP(rate(&r, 2), >, 275);
}

static void resumes_after_idleness(void)
{
	struct run r;
	double busy_ns = 0;
	u32 burst, i;

	compare(&r, &reference, 320);
	for (burst = 0; burst < 50; burst++) {
		r.now_ns += up_to(100 * SECOND);
		busy_ns -= r.now_ns;
		for (i = 0; i < 10; i++)
			commit(&r);
		busy_ns += r.now_ns;
	}
	CHECK_OP(busy_ns / 500, <, 3.3 * MS);
}

int main(void)
{
	RUN_SEEDS(reference_disk, 10);
	RUN_SEEDS(any_disk, 60);
	RUN_SEEDS(never_worse_with_pauses, 100);
	RUN_SEEDS(group_commits, 30);
	RUN_SEEDS(noisy_host, 10);
	RUN_SEEDS(ssd_appends, 10);
	RUN_SEEDS(log_stays_full, 3);
	RUN_SEEDS(log_stays_full_when_modes_change, 5);
	RUN_SEEDS(follows_a_change, 20);
	RUN_SEEDS(wrong_fit_is_given_up, 40);
	RUN_SEEDS(resumes_after_idleness, 10);
	return check_status();
}
