// SPDX-License-Identifier: GPL-2.0
/*
 * Placement against the test rig's disk model, in simulated time. DCD_VERBOSE=1 prints the rates.
 */
#include <math.h>

#include "../model/platter.h"
#include "../model/profiles.h"
#include "check.h"
#include "dm-dcd-extras.h"

#define US		1000.0
#define MS		1000000.0
#define SECOND		(1000 * MS)
#define GIB		(1ULL << 30)
#define DISK_BYTES	4000000000000ULL

struct setup {
	struct geometry disk;		/* A turn of 0 makes it an SSD. */
	bool mirrored;			/* A second spindle gets every write too. */
	u32 nr_segments;
	u64 offset_blocks;
	double jitter_ns;
	double pause_ns, pause_spread_ns;
	u32 blocks, blocks_spread;
	double block_cpu_ns;		/* for a writer to hand over a block, if not 55 us */
	u32 stall_percent;		/* of completions that are reported very late */
	double turn_ns;			/* Two readers get the arm after commits for so long. */
	bool read_between;		/* One read comes before each commit. */
};

static const struct setup reference = {
	.disk = PLATTER_REFERENCE(DISK_BYTES), .nr_segments = 8192,
	.jitter_ns = 20 * US, .blocks = 2,
};

struct run {
	struct setup setup;
	bool appends;
	struct dcd_placement placement;
	struct dcd_window window;
	struct geometry second;
	struct platter platters[2];
	struct platter_request reads[2];
	u32 nr_reads;			/* in flight */
	double now_ns, busy_ns, turn_end_ns;
	u64 commits, blocks_written, misses;
};

static double up_to(double limit)
{
	return limit * check_random(1000) / 1000;
}

/* Returns when the reads in flight have ended, or @now_ns if that is later. */
static u64 wait_for_reads(struct run *r, u64 now_ns)
{
	u64 done_ns = now_ns;

	for (u32 i = 0; i < r->nr_reads; i++) {
		while (!r->reads[i].done_ns)
			now_ns = platter_advance(r->platters, now_ns);
		done_ns = max(done_ns, r->reads[i].done_ns);
	}
	return done_ns;
}

/* Starts @nr reads of the data, which lies behind the log. */
static void start_reads(struct run *r, u32 nr)
{
	for (r->nr_reads = 0; r->nr_reads < nr; r->nr_reads++) {
		r->reads[r->nr_reads] = (struct platter_request) {
			.type = REQUEST_READ, .bytes = DCD_BLOCK_BYTES, .ready_ns = r->now_ns,
			.offset = GIB + check_random(15 * GIB),
		};
		platter_submit(r->platters, &r->reads[r->nr_reads], r->now_ns);
	}
}

/* The readers' turn ends while two of their reads are still in flight. */
static void let_others_read(struct run *r)
{
	if (r->setup.read_between) {
		start_reads(r, 1);
		r->now_ns = wait_for_reads(r, r->now_ns);
		r->nr_reads = 0;
	} else if (r->setup.turn_ns && r->now_ns >= r->turn_end_ns) {
		r->now_ns += 2 * r->setup.turn_ns + up_to(10 * MS);
		start_reads(r, 2);
	} else {
		return;
	}
	dcd_placement_notice(&r->placement, false);
}

/* Returns when the request has ended and its interrupt has been handled. */
static double command(struct run *r, struct platter *platter, struct platter_request request,
		      u64 now_ns)
{
	request.ready_ns = now_ns + (r->setup.disk.command_ns ?: PLATTER_COMMAND_NS) +
			   up_to(r->setup.jitter_ns - 20 * US);
	platter_submit(platter, &request, now_ns);
	while (!request.done_ns)
		now_ns = platter_advance(platter, now_ns);
	return platter_report_ns(platter, &request) + 10 * US + up_to(r->setup.jitter_ns);
}

/* If the disk has a write cache and no FUA, the block layer sends a flush after the write. */
static double write_and_flush(struct run *r, struct platter *platter, u64 block, u32 blocks)
{
	struct platter_request write = {
		.type = REQUEST_WRITE,
		.offset = (block + r->setup.offset_blocks) * DCD_BLOCK_BYTES,
		.bytes = blocks * DCD_BLOCK_BYTES,
		.fua = r->setup.disk.fua,
	};
	double done_ns = command(r, platter, write, r->now_ns + (10 + 2 * blocks) * US);

	if (write.fua || r->setup.disk.media_cache_ns)
		return done_ns;
	if (r->setup.disk.unqueued_flush)
		done_ns = wait_for_reads(r, done_ns);
	return command(r, platter, (struct platter_request) { .type = REQUEST_FLUSH }, done_ns);
}

static void write_blocks(struct run *r, u64 block, u32 blocks)
{
	const struct setup *s = &r->setup;
	double done_ns = r->now_ns + 2 * MS + up_to(s->jitter_ns);

	if (s->disk.turn_ns)
		done_ns = write_and_flush(r, &r->platters[0], block, blocks);
	if (s->mirrored)
		done_ns = fmax(done_ns, write_and_flush(r, &r->platters[1], block, blocks));
	r->now_ns = done_ns;
	if (check_random(100) < s->stall_percent)
		r->now_ns += up_to(5 * MS);
}

static u64 append(const struct dcd_window *w, u32 blocks)
{
	u32 used = w->head ? fls(w->used[(w->head - 1) % DCD_WINDOW_SLOTS]) : 32;

	return w->head * DCD_SEGMENT_BLOCKS - (used + blocks <= 32 ? 32 - used : 0);
}

static void commit(struct run *r)
{
	u32 blocks = r->setup.blocks + check_random(r->setup.blocks_spread + 1);
	struct dcd_window *w = &r->window;
	u64 block, segment, open = w->open;
	double start_ns = r->now_ns;

	/* The time that the writers take to hand over their blocks. */
	r->now_ns += (r->setup.block_cpu_ns ?: 55 * US) * (blocks - 1);
	w->limit = w->head + r->setup.nr_segments;
	block = r->appends ? append(w, blocks) :
			     dcd_placement_choose(&r->placement, r->now_ns, w, blocks);
	segment = block / DCD_SEGMENT_BLOCKS;

	CHECK(open <= w->open && w->open <= segment && w->open <= w->head);
	CHECK(segment + DCD_WINDOW_SEGMENTS >= w->head && segment < w->head + DCD_WINDOW_SEGMENTS);
	CHECK_OP(block % DCD_SEGMENT_BLOCKS + blocks, <=, DCD_SEGMENT_BLOCKS);
	CHECK(segment >= w->head || !(w->used[segment % DCD_WINDOW_SLOTS] &
				      (BIT_ULL(blocks) - 1) << block % DCD_SEGMENT_BLOCKS));
	dcd_window_take(w, block, blocks);

	write_blocks(r, block, blocks);
	if (r->nr_reads) {
		dcd_placement_notice(&r->placement, false);
		r->nr_reads = 0;
		r->turn_end_ns = r->now_ns + r->setup.turn_ns;
	}
	if (!r->appends)
		r->misses += dcd_placement_observe(&r->placement, r->now_ns);
	r->now_ns += 15 * US;
	r->busy_ns += r->now_ns - start_ns;
	r->commits++;
	r->blocks_written += blocks;
	r->now_ns += r->setup.pause_ns + up_to(r->setup.pause_spread_ns);
	let_others_read(r);
}

static void start(struct run *r, const struct setup *setup, bool appends)
{
	*r = (struct run) {
		.setup = *setup,
		.appends = appends,
		.window.nr_segments = setup->nr_segments,
		.second = setup->disk,
		.platters = { { .geometry = &r->setup.disk, .dice = check_random(U64_MAX) },
			      { .geometry = &r->second } },
		.now_ns = 1000 * SECOND + up_to(SECOND),
	};
	r->second.phase_ns = up_to(setup->disk.turn_ns);
	r->second.turn_ns += up_to(6000) - 3000;
	dcd_placement_init(&r->placement);
}

/* Returns 1 / the mean latency, which without pauses is the commits in a second. */
static u32 rate(struct run *r, u32 seconds)
{
	double end_ns = r->now_ns + seconds * SECOND, busy_ns = r->busy_ns;
	u64 commits = r->commits;

	while (r->now_ns < end_ns)
		commit(r);
	return (r->commits - commits) * SECOND / (r->busy_ns - busy_ns);
}

static u32 packing_percent(const struct run *r)
{
	u64 blocks = r->blocks_written;

	for (u64 segment = r->window.open; segment < r->window.head; segment++)
		blocks -= hweight64(r->window.used[segment % DCD_WINDOW_SLOTS]);
	return 100 * blocks / max(r->window.open * DCD_SEGMENT_BLOCKS, 1ULL);
}

/* After some time to settle, placing reaches @percent of appending. Returns its rate. */
static u32 compare(struct run *placed, const struct setup *setup, u32 percent)
{
	double pause_ns = setup->pause_ns + setup->pause_spread_ns;
	u32 seconds = pause_ns > 100 * MS ? 400 : pause_ns > 10 * MS ? 16 : 8, ours, plain;
	struct run appended;

	start(placed, setup, false);
	start(&appended, setup, true);
	rate(placed, seconds / 4);
	ours = rate(placed, seconds);
	plain = rate(&appended, seconds);
	if (getenv("DCD_VERBOSE"))
		printf("# %u against %u, %u%% packed, %llu misses, mode %d, turn %llu track %llu\n",
		       ours, plain, packing_percent(placed), placed->misses, placed->placement.mode,
		       (u64)setup->disk.turn_ns / 1000, (u64)setup->disk.track_bytes / 4096);
	CHECK_OP(ours * 100, >=, plain * percent);
	return ours;
}

static struct setup any_geometry(void)
{
	struct setup s = reference;

	s.disk.turn_ns = PLATTER_MINUTE_NS / (5400 + up_to(9600));
	s.disk.track_bytes = (130 + check_random(520)) * DCD_BLOCK_BYTES + 512 * check_random(8);
	s.disk.skew_us = 900 + check_random(600);
	s.offset_blocks = check_random(1000);
	return s;
}

static void check_learned(const struct run *r)
{
	const struct dcd_rotation *fit = &r->placement.rotation;

	CHECK_EQ(r->placement.mode, DCD_PLACING);
	CHECK_OP(abs((int)(fit->turn_ns - r->setup.disk.turn_ns)), <, 20 * US);
}

static void reference_disk(void)
{
	struct setup s = reference;
	struct run r;

	s.offset_blocks = check_random(1000);
	compare(&r, &s, 1200);
	check_learned(&r);
	CHECK_OP(packing_percent(&r), >=, 90);
}

static void any_disk(void)
{
	struct setup s = any_geometry();
	struct run r;

	compare(&r, &s, s.disk.turn_ns / (0.8 * MS) * 100);
}

/* The log starts within a track, so the first guess at the track's borders is wrong. */
static void short_pauses(void)
{
	struct setup s = reference;
	struct run r;

	s.pause_spread_ns = 20 * MS;
	s.offset_blocks = check_random(1000);
	compare(&r, &s, 475);
}

static void long_pauses(void)
{
	struct setup s = reference;
	struct run r;

	s.pause_spread_ns = 2 * SECOND;
	compare(&r, &s, 220);
}

static void long_pauses_on_a_wandering_spindle(void)
{
	struct setup s = reference;
	struct run r;

	s.pause_spread_ns = 2 * SECOND;
	s.disk.wander_ppm = 500;
	compare(&r, &s, 95);
}

static void never_worse_with_pauses(void)
{
	struct setup s = any_geometry();
	struct run r;

	s.pause_ns = up_to(10 * MS);
	s.pause_spread_ns = check_random(2) ? 0 : 10 * MS - s.pause_ns;
	compare(&r, &s, 95);
}

/* Half the true turn then fits the first samples too. */
static void pauses_of_half_a_turn(void)
{
	struct setup s = reference;
	struct run r;

	s.pause_ns = 4.05 * MS;
	s.offset_blocks = 256;
	start(&r, &s, false);
	rate(&r, 4);
	CHECK_OP(rate(&r, 4), >, 1500);
}

/* The mean of some runs reaches @percent of the ideal placer, and none is slower than appending. */
static void compare_with_ideal(struct setup s, u32 percent)
{
	u32 runs = 8, sum = 0;
	struct run r;

	for (u32 i = 0; i < runs; i++) {
		s.offset_blocks = check_random(1000);
		sum += compare(&r, &s, 95);
	}
	s.disk.ideal_placer = 1;
	start(&r, &s, true);
	CHECK_OP(sum / runs * 100, >=, rate(&r, 8) * percent);
}

#define ON_DRIVE(...) ({						\
	struct setup _s = reference;					\
									\
	_s.disk = (struct geometry)PLATTER_WITH(DISK_BYTES, __VA_ARGS__);	\
	_s;								\
})

static void drives_as_sold(void)
{
	compare_with_ideal(ON_DRIVE(PROFILE_DESKTOP), 85);
	compare_with_ideal(ON_DRIVE(PROFILE_ENTERPRISE), 85);
	compare_with_ideal(ON_DRIVE(PROFILE_MEDIA_CACHE), 95);
	compare_with_ideal(ON_DRIVE(PROFILE_SHINGLED), 95);
	compare_with_ideal(ON_DRIVE(PROFILE_USB), 72);
}

/* The first commit of each burst has to wake the drive. That must not slow the others down. */
static void bursts_on_a_dozing_drive(void)
{
	struct setup s = ON_DRIVE(PROFILE_ENTERPRISE);
	double first_ns = 0, others_ns = 0;
	struct run r;

	start(&r, &s, false);
	for (int burst = -100; burst < 100; burst++) {
		r.now_ns += 150 * MS + up_to(100 * MS);
		for (int i = 0; i < 5; i++) {
			double busy_ns = r.busy_ns;

			commit(&r);
			if (burst >= 0)
				*(i ? &others_ns : &first_ns) += r.busy_ns - busy_ns;
		}
	}
	CHECK_OP(first_ns / 100, <, 4 * MS);
	CHECK_OP(others_ns / 400, <, 1 * MS);
}

/* Commits have a third of the time. The disk is learned within 16 of their turns. */
static void readers_take_turns_with_the_arm(void)
{
	struct setup s = ON_DRIVE(PROFILE_DESKTOP);
	struct run r;

	s.turn_ns = 24 * MS;
	s.offset_blocks = check_random(1000);
	start(&r, &s, false);
	while (r.commits < 48)
		commit(&r);
	check_learned(&r);
	rate(&r, 4);
	CHECK_OP(rate(&r, 8), >, 450);
}

static void a_read_before_each_commit(void)
{
	struct setup s = ON_DRIVE(PROFILE_DESKTOP);
	struct run r;

	s.read_between = true;
	compare(&r, &s, 200);
}

static void sixteen_writers(void)
{
	struct setup s = reference;
	struct run r;

	s.blocks = 17;
	compare(&r, &s, 300);
}

/* Every other segment can then be reached, but only by a lead that most waits lie far above. */
static void sixteen_quick_writers(void)
{
	struct setup s = reference;
	struct run r;

	s.blocks = 17;
	s.block_cpu_ns = 20 * US;
	s.offset_blocks = 256;
	compare(&r, &s, 520);
	CHECK_OP(packing_percent(&r), >=, 51);
}

static void group_commits(void)
{
	struct setup s = reference;
	struct run r;

	s.blocks = 2 + check_random(16);
	s.blocks_spread = check_random(15);
	compare(&r, &s, 230);
	CHECK_OP(packing_percent(&r), >=, 45);
}

static void small_cache(void)
{
	struct setup s = reference;
	struct run r;

	s.nr_segments = check_random(2) ? 56 : 120;
	compare(&r, &s, 400);
	CHECK_OP(packing_percent(&r), >=, 80);
}

static void noisy_host(void)
{
	struct setup s = reference;
	struct run r;

	s.stall_percent = 5;
	s.jitter_ns = 300 * US;
	compare(&r, &s, 250);
}

static void retried_writes(void)
{
	struct setup s = reference;
	struct run r;

	s.disk.retry_permille = 30;
	compare(&r, &s, 600);
}

static void foreign_io(void)
{
	struct setup s = reference;
	struct run r;

	s.disk.foreign_permille = 50;
	compare(&r, &s, 550);
}

static void streaming_drive(void)
{
	struct setup s = reference;
	struct run r;

	s.disk.streams_writes = 1;
	compare(&r, &s, 97);
}

static void all_quirks(void)
{
	struct setup s = reference;
	struct run r;

	s.disk.retry_permille = 10;
	s.disk.writes_at_flush = 1;
	s.disk.band_tracks = 20;
	s.disk.wander_ppm = 500;
	s.disk.zones = 16;
	s.offset_blocks = DISK_BYTES / 16 / DCD_BLOCK_BYTES - 8000;
	compare(&r, &s, 700);
}

static void two_spindles(void)
{
	struct setup s = reference;
	struct run r;

	s.mirrored = true;
	compare(&r, &s, 110);
}

static void ssd_appends(void)
{
	struct setup s = { .nr_segments = 8192, .jitter_ns = up_to(MS), .blocks = 2 };
	struct run r;

	compare(&r, &s, 97);
	CHECK_OP(r.placement.mode, !=, DCD_PLACING);
	CHECK_OP(packing_percent(&r), >=, 99);
}

/* Each spell of noise ends placing. */
static void log_stays_full_when_modes_change(void)
{
	struct run r;

	start(&r, &reference, false);
	for (int spell = 0; spell < 20; spell++) {
		r.setup.jitter_ns = spell % 2 ? 8 * MS : reference.jitter_ns;
		rate(&r, 3);
	}
	CHECK_OP(packing_percent(&r), >=, 88);
}

/* A speed close to the old one can be taken for a RAID1 array, which gets longer leads. */
static void follows_a_change(void)
{
	struct run r;
	double rpm;

	compare(&r, &reference, 1000);
	rpm = 5400 + up_to(1700);
	r.setup.disk.turn_ns = PLATTER_MINUTE_NS / rpm;
	r.setup.disk.track_bytes = (200 + check_random(300)) * DCD_BLOCK_BYTES;
	rate(&r, 3);
	CHECK_OP(rate(&r, 2), >, rpm < 6900 ? 1200 : 500);
}

static void resumes_after_idleness(void)
{
	struct run r;
	double busy_ns;

	compare(&r, &reference, 1000);
	busy_ns = r.busy_ns;
	for (int burst = 0; burst < 50; burst++) {
		r.now_ns += up_to(100 * SECOND);
		for (int i = 0; i < 10; i++)
			commit(&r);
	}
	CHECK_OP((r.busy_ns - busy_ns) / 500, <, 2.2 * MS);
}

int main(void)
{
	RUN_SEEDS(reference_disk, 10);
	RUN_SEEDS(any_disk, 30);
	RUN_SEEDS(short_pauses, 50);
	RUN_SEEDS(long_pauses, 10);
	RUN_SEEDS(long_pauses_on_a_wandering_spindle, 10);
	RUN_SEEDS(never_worse_with_pauses, 50);
	RUN_SEEDS(pauses_of_half_a_turn, 30);
	RUN(drives_as_sold);
	RUN_SEEDS(bursts_on_a_dozing_drive, 10);
	RUN_SEEDS(readers_take_turns_with_the_arm, 20);
	RUN_SEEDS(a_read_before_each_commit, 10);
	RUN_SEEDS(sixteen_writers, 10);
	RUN_SEEDS(sixteen_quick_writers, 10);
	RUN_SEEDS(group_commits, 20);
	RUN_SEEDS(small_cache, 10);
	RUN_SEEDS(noisy_host, 10);
	RUN_SEEDS(retried_writes, 10);
	RUN_SEEDS(foreign_io, 10);
	RUN_SEEDS(streaming_drive, 5);
	RUN_SEEDS(all_quirks, 10);
	RUN_SEEDS(two_spindles, 24);
	RUN_SEEDS(ssd_appends, 10);
	RUN_SEEDS(log_stays_full_when_modes_change, 5);
	RUN_SEEDS(follows_a_change, 10);
	RUN_SEEDS(resumes_after_idleness, 10);
	return check_status();
}
