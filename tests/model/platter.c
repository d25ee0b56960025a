// SPDX-License-Identifier: GPL-2.0
/* The mechanics of the rotating disk: see platter.h. */
#ifdef __KERNEL__
#include <linux/bug.h>
#define assert(condition)	BUG_ON(!(condition))
#else
#include <assert.h>
#include <stddef.h>
#endif

#include "platter.h"
#include "random.h"

#define SETTLE_US	800
#define STROKE_US	14700ULL
#define CACHE_BYTES	(16 << 20)
/* Merging stops here, so that the cache frees its room in small steps. */
#define EXTENT_BYTES	(2 << 20)
/* Waiting this many milliseconds makes up for one of positioning. */
#define AGEING		100
/* Rounding must not cost a whole turn to a job that starts under the head. */
#define ROUNDING_NS	100

#define SURFACES	4
/* A band on another surface starts this much later than the next track would. */
#define BAND_SKEW_NS	2300000
/* A drive that waits for a flush writes anyway after so long. */
#define HOLD_NS		50000000
#define WANDER_US	60000000
/* A shingled drive writes this much or more in place, and anything less to its journal. */
#define IN_PLACE_BYTES	(1 << 20)
#define JOURNAL_BYTES	(1 << 30)
#define BLOCK_BYTES	4096

struct place {
	uint64_t track;
	uint64_t into_track_ns;	/* from the track's first sector */
};

static uint64_t lesser(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static uint64_t greater(uint64_t a, uint64_t b)
{
	return a > b ? a : b;
}

/* Newton's method, from a power of two that is above the root. Rounds down. */
static uint64_t square_root(uint64_t n)
{
	uint64_t root, next;

	if (!n)
		return 0;
	root = 1ULL << (65 - __builtin_clzll(n)) / 2;
	while ((next = (root + n / root) / 2) < root)
		root = next;
	return root;
}

/* Zones hold about the same number of bytes, in whole tracks. */
static struct place locate(const struct geometry *g, uint64_t offset)
{
	uint64_t first_track = 0, track_bytes = g->track_bytes;

	for (uint64_t zone = 1; zone < g->zones; zone++) {
		uint64_t tracks = g->size_bytes / g->zones / track_bytes;

		if (offset < tracks * track_bytes)
			break;
		offset -= tracks * track_bytes;
		first_track += tracks;
		track_bytes = g->track_bytes -
			      g->track_bytes * zone / (g->zones - 1) / 2;
		track_bytes &= ~511ULL;
	}
	return (struct place){
		.track = first_track + offset / track_bytes,
		.into_track_ns = offset % track_bytes * g->turn_ns / track_bytes,
	};
}

/* How long a head that streams from the first sector takes to reach @offset. */
static uint64_t spiral_ns(const struct geometry *g, uint64_t offset)
{
	struct place at = locate(g, offset);
	uint64_t bands = g->band_tracks ? at.track / g->band_tracks : 0;

	return at.track * (g->turn_ns + g->skew_us * 1000) + bands * BAND_SKEW_NS +
	       at.into_track_ns;
}

static void set_offset(const struct geometry *g, struct job *job, uint64_t offset)
{
	job->offset = offset;
	job->track = locate(g, offset).track;
	job->angle_ns = (spiral_ns(g, offset) + g->phase_ns) % g->turn_ns;
}

static uint64_t job_end(const struct job *job)
{
	return job->offset + job->bytes;
}

static uint64_t transfer_ns(const struct geometry *g, const struct job *job)
{
	return spiral_ns(g, job_end(job)) - spiral_ns(g, job->offset);
}

static bool is_extent(const struct job *job)
{
	return job->is_write && !job->request;
}

static bool continues_stream(const struct platter *p, const struct job *job)
{
	return job->is_write == p->active.is_write && p->active.bytes &&
	       job->offset == job_end(&p->active) &&
	       (!job->is_write || p->geometry->streams_writes);
}

/* In a serpentine layout, the tracks run inward on one surface and back on the next. */
static uint64_t cylinder(const struct geometry *g, uint64_t track)
{
	uint64_t band, into_band;

	if (!g->band_tracks)
		return track;
	band = track / g->band_tracks;
	into_band = track % g->band_tracks;
	return band / SURFACES * SURFACES * g->band_tracks +
	       SURFACES * (band % 2 ? g->band_tracks - 1 - into_band : into_band);
}

/* How far a wandering platter is ahead of a steady one. Its speed rises and falls evenly. */
static uint64_t wander_ns(const struct geometry *g, uint64_t now_ns)
{
	uint64_t half_us = WANDER_US / 2, us = now_ns / 1000 % WANDER_US, into_us = us % half_us;
	uint64_t swing_ns = g->wander_ppm * (into_us * (half_us - into_us) / half_us) / 1000;
	uint64_t most_ns = g->wander_ppm * half_us / 4 / 1000;

	return us < half_us ? most_ns + swing_ns : most_ns - swing_ns;
}

/* The time to move the head by @tracks and let it settle. */
static uint64_t seek_time_ns(const struct geometry *g, uint64_t tracks)
{
	uint64_t all_tracks = locate(g, g->size_bytes).track + 1;

	if (!tracks)
		return 0;
	return 1000 * (SETTLE_US + square_root(STROKE_US * STROKE_US * tracks / all_tracks));
}

/* The time from @now_ns until the first sector of @job comes round. */
static uint64_t rotation_ns(const struct geometry *g, const struct job *job, uint64_t now_ns)
{
	uint64_t angle_ns = (now_ns + (g->wander_ppm ? wander_ns(g, now_ns) : 0)) % g->turn_ns;
	uint64_t wait_ns = (job->angle_ns + g->turn_ns - angle_ns) % g->turn_ns;

	if (job->is_write && g->ideal_placer && !g->shingled)
		return wait_ns % (BLOCK_BYTES * g->turn_ns / g->track_bytes);
	return wait_ns > g->turn_ns - ROUNDING_NS ? 0 : wait_ns;
}

/* Seek and rotational wait for @job, if the head sets out at @start_ns. */
static uint64_t positioning_ns(const struct platter *p, const struct job *job,
			       uint64_t start_ns)
{
	const struct geometry *g = p->geometry;
	uint64_t from = locate(g, job_end(&p->active)).track;
	uint64_t a = cylinder(g, from), b = cylinder(g, job->track), seek_ns;

	if (continues_stream(p, job))
		return 0;
	seek_ns = seek_time_ns(g, greater(greater(a, b) - lesser(a, b), from != job->track));
	return seek_ns + rotation_ns(g, job, start_ns + seek_ns);
}

static struct job *choose(struct platter *p, uint64_t now_ns)
{
	struct job *best = NULL;
	int64_t best_cost = 0;

	for (struct job *job = p->queue; job < p->queue + p->queued; job++) {
		int64_t credit, cost;

		if (job->ready_ns > now_ns)
			continue;
		credit = (now_ns - job->ready_ns) / AGEING;
		/*
		 * A job cannot start before its sector comes round, which rules
		 * out most jobs without the cost of working out their seek.
		 */
		cost = rotation_ns(p->geometry, job, now_ns) - credit;
		if (best && cost >= best_cost && !continues_stream(p, job))
			continue;
		cost = positioning_ns(p, job, now_ns) - credit;
		if (!best || cost < best_cost) {
			best_cost = cost;
			best = job;
		}
	}
	return best;
}

static bool strikes(struct platter *p, const struct job *job, uint64_t permille)
{
	return job->is_write && permille && random_below(&p->dice, 1000) < permille;
}

static void start(struct platter *p, struct job *job, uint64_t now_ns)
{
	const struct geometry *g = p->geometry;
	uint64_t begin_ns;

	if (strikes(p, job, g->foreign_permille))
		p->active = (struct job){ .offset = random_below(&p->dice, g->size_bytes) };
	if (g->shingled && job->is_write && job->bytes < IN_PLACE_BYTES) {
		set_offset(g, job, p->journal);
		p->journal = job_end(job) % JOURNAL_BYTES;
	}
	begin_ns = now_ns + positioning_ns(p, job, now_ns);
	/* The disk has been reading ahead, by up to a track. */
	if (!job->is_write && continues_stream(p, job))
		begin_ns = greater(p->stream_ns + g->turn_ns, now_ns) - g->turn_ns;
	if (strikes(p, job, g->retry_permille))
		begin_ns += g->turn_ns;
	p->stream_ns = begin_ns + transfer_ns(g, job);
	p->free_ns = greater(p->stream_ns, now_ns);
	if (job->request)
		job->request->done_ns = p->free_ns;
	p->active = *job;
	p->busy = true;
	*job = p->queue[--p->queued];
}

static void enqueue(struct platter *p, struct platter_request *request, uint64_t now_ns)
{
	bool is_write = request->type == REQUEST_WRITE, cached = is_write && !request->fua;

	assert(p->queued < sizeof(p->queue) / sizeof(p->queue[0]));
	p->queue[p->queued] = (struct job){
		.bytes = request->bytes,
		.ready_ns = greater(request->ready_ns, now_ns) +
			    (cached && p->geometry->writes_at_flush ? HOLD_NS : 0),
		.seq = p->seq++,
		.request = cached ? NULL : request,
		.is_write = is_write,
	};
	set_offset(p->geometry, &p->queue[p->queued++], request->offset);
}

/* Lets the cached writes go to the platter from @ns on, if they were being held back. */
static void release_writes(struct platter *p, uint64_t ns)
{
	for (unsigned int i = 0; p->geometry->writes_at_flush && i < p->queued; i++)
		if (p->queue[i].is_write)
			p->queue[i].ready_ns = lesser(p->queue[i].ready_ns, ns);
}

static bool merge(struct platter *p, const struct platter_request *write)
{
	for (struct job *job = p->queue; job < p->queue + p->queued; job++) {
		uint64_t first = lesser(job->offset, write->offset);
		uint64_t end = greater(job_end(job), write->offset + write->bytes);

		if (!is_extent(job) || end - first > job->bytes + write->bytes ||
		    end - first > EXTENT_BYTES)
			continue;
		p->cached_bytes += end - first - job->bytes;
		set_offset(p->geometry, job, first);
		job->bytes = end - first;
		return true;
	}
	return false;
}

static void admit_writes(struct platter *p, uint64_t now_ns)
{
	struct platter_request *write;

	while ((write = p->writes)) {
		if (p->cached_bytes && p->cached_bytes + write->bytes > CACHE_BYTES)
			return;
		if (!merge(p, write)) {
			if (p->cached_extents == PLATTER_CACHE_EXTENTS)
				return;
			enqueue(p, write, now_ns);
			p->cached_extents++;
			p->cached_bytes += write->bytes;
		}
		p->writes = write->next;
		write->done_ns = greater(write->ready_ns, now_ns) + p->geometry->media_cache_ns;
	}
}

static bool holds(const struct job *job, const struct platter_request *read)
{
	return job->is_write && job->offset <= read->offset &&
	       read->offset + read->bytes <= job_end(job);
}

static bool is_cached(const struct platter *p, const struct platter_request *read)
{
	for (unsigned int i = 0; i < p->queued; i++)
		if (holds(&p->queue[i], read))
			return true;
	return p->busy && holds(&p->active, read);
}

/* A flush's time is known once the last extent that it covers has begun. */
static void resolve_flushes(struct platter *p)
{
	uint64_t oldest = ~0ULL;
	struct platter_request **link = &p->flushes, *flush;

	for (unsigned int i = 0; i < p->queued; i++)
		if (p->queue[i].is_write)
			oldest = lesser(oldest, p->queue[i].seq);
	while ((flush = *link)) {
		if (oldest < flush->seq) {
			link = &flush->next;
			continue;
		}
		*link = flush->next;
		flush->done_ns = flush->ready_ns;
		if (p->active.is_write && p->active.seq < flush->seq)
			flush->done_ns = greater(flush->ready_ns, p->free_ns);
	}
}

uint64_t platter_advance(struct platter *p, uint64_t now_ns)
{
	for (;;) {
		uint64_t due_ns = PLATTER_NEVER;

		if (p->busy) {
			if (p->free_ns > now_ns)
				return p->free_ns;
			p->busy = false;
			if (is_extent(&p->active)) {
				p->cached_extents--;
				p->cached_bytes -= p->active.bytes;
				admit_writes(p, p->free_ns);
			}
		}
		for (unsigned int i = 0; i < p->queued; i++)
			due_ns = lesser(due_ns, p->queue[i].ready_ns);
		due_ns = greater(due_ns, p->free_ns);
		if (due_ns > now_ns)
			return due_ns;
		start(p, choose(p, due_ns), due_ns);
		resolve_flushes(p);
	}
}

static void append(struct platter_request **link, struct platter_request *request)
{
	while (*link)
		link = &(*link)->next;
	request->next = NULL;
	*link = request;
}

/* Returns how long a request that arrives at @now_ns waits for the drive to leave an idle state. */
static uint64_t wake_up(struct platter *p, uint64_t now_ns)
{
	const struct geometry *g = p->geometry;
	uint64_t busy_ns = greater(greater(p->asked_ns, p->awake_ns), p->free_ns);
	uint64_t idle_ms = p->asked_ns && busy_ns < now_ns ? (now_ns - busy_ns) / 1000000 : 0;

	if (g->unload_after_ms && idle_ms >= g->unload_after_ms)
		p->awake_ns = now_ns + g->unload_exit_us * 1000;
	else if (g->doze_after_ms && idle_ms >= g->doze_after_ms)
		p->awake_ns = now_ns + g->doze_exit_us * 1000;
	p->asked_ns = now_ns;
	return greater(p->awake_ns, now_ns) - now_ns;
}

void platter_submit(struct platter *p, struct platter_request *request, uint64_t now_ns)
{
	platter_advance(p, now_ns);
	request->ready_ns += wake_up(p, now_ns);
	request->done_ns = 0;
	switch (request->type) {
	case REQUEST_READ:
		if (is_cached(p, request))
			request->done_ns = request->ready_ns;
		else
			enqueue(p, request, now_ns);
		break;
	case REQUEST_WRITE:
		if (request->fua) {
			enqueue(p, request, now_ns);
			break;
		}
		append(&p->writes, request);
		admit_writes(p, now_ns);
		if (p->writes)
			release_writes(p, request->ready_ns);
		break;
	case REQUEST_ZERO:
		request->done_ns = request->ready_ns;
		break;
	case REQUEST_FLUSH:
		release_writes(p, request->ready_ns);
		request->seq = p->seq;
		append(&p->flushes, request);
		resolve_flushes(p);
		break;
	}
}

uint64_t platter_report_ns(struct platter *p, const struct platter_request *request)
{
	const struct geometry *g = p->geometry;

	return request->done_ns + PLATTER_COMPLETION_NS +
	       (request->type == REQUEST_FLUSH ? g->flush_ns : 0) +
	       (g->late_us ? random_below(&p->dice, g->late_us * 1000) : 0);
}

void platter_settle(struct platter *p, uint64_t now_ns)
{
	platter_advance(p, PLATTER_NEVER - 1);
	p->active = (struct job){};
	p->free_ns = now_ns;
}
