// SPDX-License-Identifier: GPL-2.0
#include "advise/estimate.h"

#define KIB	1024.0
#define MIB	(1024 * KIB)
#define GIB	(1024 * MIB)
#define BLOCK_BYTES	(4 * KIB)

/* A disk that answers faster than this needs no cache, whether or not it says that it rotates. */
#define SLOW_S			0.002
/* A disk that moves this much spends its time on transfers, and not on seeks. */
#define STREAM_BYTES_PER_S	(40 * MIB)
/* With less than this between flushes, the writes are commits, however large they are. */
#define STREAM_BYTES_PER_FLUSH	(4 * MIB)
/* Flushes that are further apart than this do not explain why writes take time. */
#define RARE_FLUSH_S		0.25
/* Writeback keeps many requests under way. With fewer than this, a program waits for each. */
#define LONE_DEPTH		1.5
/* Waiting for less than this share of the time is not worth a cache. */
#define NOTICEABLE_SHARE	0.05
#define NOTICEABLE_GAIN		1.3
#define NO_GAIN			((struct range) { 0.9, 1.1 })
/* Beyond this the CPU sets the pace. */
#define MAX_GAIN		200.0
/* How far a real disk may be from the typical one that stands in for it. */
#define ASSUMED_ERROR		1.5

/* Destaging in address order gains at least this much over small commits in random order. */
#define SORTING_GAIN		3
#define SMALL_WRITE_BYTES	(32 * KIB)
/* The log should take a burst of this length. */
#define BURST_S			120
#define MAX_LOG_GIB		64
#define MAX_CACHE_GIB		4096

/* Of the reads that repeat, a cache serves at least this share. */
#define KEPT_SHARE		0.7
/* A short trace shows too few repeats, so once it shows any, up to this share may hit. */
#define BEST_HIT_SHARE		0.95
#define SOME_REPEATS		0.02

/*
 * The slow end and the fast end of each kind of drive, as a cache. The benchmark's modelled drives
 * lie between them, which tests/advise-check verifies. A rotating cache serves no reads.
 */
static const struct speed {
	double commit_s, bytes_per_s, read_s;
} slowest[DRIVES] = {
	[DRIVE_DISK] = { 0.0016, 60 * MIB, 0 },
	[DRIVE_SSD] = { 0.0022, 250 * MIB, 0.0004 },
	[DRIVE_NVME] = { 0.0002, 800 * MIB, 0.0002 },
}, fastest[DRIVES] = {
	[DRIVE_DISK] = { 0.00035, 170 * MIB, 0 },
	[DRIVE_SSD] = { 0.0006, 520 * MIB, 0.0001 },
	[DRIVE_NVME] = { 0.00005, 3000 * MIB, 0.00005 },
};

static void add_traffic(struct traffic *sum, const struct traffic *more)
{
	sum->requests += more->requests;
	sum->bytes += more->bytes;
	sum->latency_s += more->latency_s;
	sum->wait_s += more->wait_s;
}

static bool is_streaming(const struct traffic *traffic)
{
	return traffic->bytes >= STREAM_BYTES_PER_S * traffic->wait_s;
}

static bool is_slow(const struct traffic *traffic)
{
	return traffic->requests && traffic->latency_s >= SLOW_S * traffic->requests;
}

static void add_backlog(struct load *load, struct backlog *backlog, const struct sample *sample,
			double commits, double bytes)
{
	backlog->wait_s += sample->writes.wait_s;
	backlog->commits += commits;
	backlog->bytes += bytes;
	/* Each commit also takes a block for its header. */
	load->peak_log_bytes_per_s = max(load->peak_log_bytes_per_s,
					 (bytes + commits * BLOCK_BYTES) / max(sample->seconds, 1.0));
}

static bool writes_streams(const struct load *load, const struct sample *sample)
{
	const struct traffic *writes = &sample->writes;

	/* The flush that ends a stream waits for data that the last sample has counted. */
	if (load->after_stream && writes->wait_s < RARE_FLUSH_S)
		return true;
	return is_streaming(writes) && writes->bytes >= STREAM_BYTES_PER_FLUSH * sample->flushes;
}

/* Streams pass the log by. Flushes that never stop may be theirs, or those of small commits. */
static void add_streams(struct load *load, const struct sample *sample)
{
	if (!sample->commits || 2 * sample->flush_wait_s < max(sample->seconds, 1.0))
		return;
	add_backlog(load, &load->unsure, sample, sample->commits, sample->commits * BLOCK_BYTES);
	load->behind_streams_s += sample->writes.wait_s;
}

static void add_scattered_writes(struct load *load, const struct sample *sample)
{
	const struct traffic *writes = &sample->writes;

	if (writes->wait_s < RARE_FLUSH_S * sample->flushes)
		add_backlog(load, &load->awaited, sample, sample->commits, writes->bytes);
	else if (!is_slow(writes))
		return;
	/* A drive that has no write cache is sent no flushes, and FUA needs none. */
	else if (writes->latency_s < LONE_DEPTH * writes->wait_s && !load->assumed)
		add_backlog(load, &load->awaited, sample, writes->requests, writes->bytes);
	else
		add_backlog(load, &load->unsure, sample, sample->commits, writes->bytes);
}

void load_add(struct load *load, const struct sample *sample)
{
	load->total.seconds += sample->seconds;
	load->total.flushes += sample->flushes;
	load->total.commits += sample->commits;
	add_traffic(&load->total.reads, &sample->reads);
	add_traffic(&load->total.writes, &sample->writes);
	if (is_slow(&sample->reads) && !is_streaming(&sample->reads))
		add_traffic(&load->seeks, &sample->reads);
	if (sample->writes.wait_s > 0)
		(writes_streams(load, sample) ? add_streams : add_scattered_writes)(load, sample);
	load->after_stream = sample->writes.wait_s >= RARE_FLUSH_S && writes_streams(load, sample);
}

bool range_is_gain(struct range range)
{
	return range.high >= NOTICEABLE_GAIN;
}

static struct range tidy(const struct load *load, struct range range)
{
	double error = load->assumed ? ASSUMED_ERROR : 1;

	if (!range_is_gain(range))
		return NO_GAIN;
	return (struct range) { clamp_t(double, range.low / error, NO_GAIN.low, MAX_GAIN / 2),
				min(range.high * error, MAX_GAIN) };
}

static bool is_noticeable(const struct load *load, double wait_s)
{
	return wait_s > 0 && wait_s >= NOTICEABLE_SHARE * load->total.seconds;
}

/* The writes that decide: the awaited ones, unless those are next to nothing beside the others. */
static const struct backlog *main_backlog(const struct load *load)
{
	return is_noticeable(load, load->awaited.wait_s) ||
	       load->awaited.wait_s >= load->unsure.wait_s ? &load->awaited : &load->unsure;
}

static double commit_gain(const struct backlog *backlog, const struct speed *speed)
{
	return backlog->wait_s /
	       (backlog->commits * speed->commit_s + backlog->bytes / speed->bytes_per_s);
}

static struct range write_gain(const struct load *load, enum drive drive)
{
	const struct backlog *backlog = main_backlog(load);

	if (backlog->wait_s <= SLOW_S * backlog->commits)
		return NO_GAIN;
	return tidy(load, (struct range) {
		backlog == &load->awaited ? commit_gain(backlog, slowest + drive) : 0,
		commit_gain(backlog, fastest + drive) });
}

static struct range hit_share(const struct reuse *reuse)
{
	double repeats;

	if (!reuse->reads)
		return (struct range) { 0, BEST_HIT_SHARE };
	repeats = 1 - reuse->blocks / reuse->reads;
	return (struct range) {
		repeats * KEPT_SHARE,
		repeats < SOME_REPEATS ? repeats : max(repeats, BEST_HIT_SHARE) };
}

static double hit_gain(const struct traffic *seeks, double hits, const struct speed *speed)
{
	double hit_s = seeks->requests * speed->read_s + seeks->bytes / speed->bytes_per_s;

	return 1 / (1 - hits + hits * hit_s / seeks->latency_s);
}

static struct range read_gain(const struct load *load, enum drive drive)
{
	struct range hits = fastest[drive].read_s ? hit_share(&load->reuse) : (struct range) {};
	const struct traffic *seeks = &load->seeks;
	double relief;

	if (!seeks->requests)
		return NO_GAIN;
	/* Reads that take turns with commits may get the commits' share of the arm too. */
	relief = 1 + min(load->awaited.wait_s / load->total.seconds, 1.0);
	return tidy(load, (struct range) { hit_gain(seeks, hits.low, slowest + drive) * NO_GAIN.low,
					   hit_gain(seeks, hits.high, fastest + drive) * relief });
}

/*
 * The blocks that are read again and again. A trace has met only some of them. Chao's estimator
 * of unseen species infers the rest from how many were read just once, and just twice.
 */
static double hot_bytes(const struct reuse *reuse)
{
	return BLOCK_BYTES * (reuse->blocks + reuse->read_once * (reuse->read_once - 1) /
					      (2 * (reuse->read_twice + 1)));
}

static unsigned int cache_gib(const struct load *load, enum drive drive, struct range writes)
{
	/* Programs that wait less write faster. */
	double log = load->peak_log_bytes_per_s * max(writes.low, 1.0) * BURST_S;
	double bytes = clamp_t(double, log, GIB, MAX_LOG_GIB * GIB);
	unsigned int gib = 1;

	if (fastest[drive].read_s && is_noticeable(load, load->seeks.wait_s) &&
	    hit_share(&load->reuse).high >= SOME_REPEATS)
		bytes += max(hot_bytes(&load->reuse), GIB);
	while (gib * GIB < bytes && gib < MAX_CACHE_GIB)
		gib *= 2;
	return gib;
}

/* @all_s is the whole wait of this kind, and @helped_s the part that @gain is about. */
static enum outlook outlook(const struct load *load, double all_s, double helped_s,
			    struct range gain)
{
	if (!is_noticeable(load, all_s))
		return OUTLOOK_IDLE;
	if (!is_noticeable(load, helped_s) || !range_is_gain(gain))
		return OUTLOOK_NO_GAIN;
	return gain.low >= NOTICEABLE_GAIN ? OUTLOOK_GAIN : OUTLOOK_MAYBE;
}

struct estimate estimate_load(const struct load *load)
{
	const struct traffic *writes = &load->total.writes;
	struct estimate estimate = {};
	/* The outlook is that with an ordinary SSD, which is what most people would add. */
	const struct prospect *ssd = estimate.with + DRIVE_SSD;
	bool small = writes->bytes <= SMALL_WRITE_BYTES * writes->requests;

	for (enum drive drive = 0; drive < DRIVES; drive++) {
		estimate.with[drive].writes = write_gain(load, drive);
		estimate.with[drive].reads = read_gain(load, drive);
		estimate.with[drive].gib = cache_gib(load, drive, estimate.with[drive].writes);
	}
	estimate.write_outlook = outlook(load, writes->wait_s, main_backlog(load)->wait_s,
					 ssd->writes);
	estimate.read_outlook = outlook(load, load->total.reads.wait_s, load->seeks.wait_s,
					ssd->reads);
	estimate.outlook = max(estimate.write_outlook, estimate.read_outlook);
	estimate.sustained_gain = min(ssd->writes.low, small ? SORTING_GAIN : NO_GAIN.low);
	return estimate;
}
