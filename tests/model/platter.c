// SPDX-License-Identifier: GPL-2.0
/* The mechanics of the rotating disk: see platter.h. */
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <sys/param.h>

#include "platter.h"

#define SETTLE_NS	0.8e6
#define STROKE_NS	14.7e6
#define CACHE_BYTES	(16 << 20)
/* Merging stops here, so that the cache frees its room in small steps. */
#define EXTENT_BYTES	(2 << 20)
/* Waiting this many milliseconds makes up for one of positioning. */
#define AGEING		100
/* Rounding must not cost a whole turn to a job that starts under the head. */
#define ROUNDING_NS	100

struct place {
	uint64_t track;
	double fraction;	/* of the track, from its first sector */
};

static double turn_ns(const struct geometry *g)
{
	return 60e9 / g->rpm;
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
		.fraction = (double)(offset % track_bytes) / track_bytes,
	};
}

/* How long a head that streams from the first sector takes to reach @offset. */
static double spiral_ns(const struct geometry *g, uint64_t offset)
{
	struct place at = locate(g, offset);

	return (at.track + at.fraction) * turn_ns(g) + at.track * 1e3 * g->skew_us;
}

static uint64_t job_end(const struct job *job)
{
	return job->offset + job->bytes;
}

static uint64_t transfer_ns(const struct geometry *g, const struct job *job)
{
	return spiral_ns(g, job_end(job)) - spiral_ns(g, job->offset);
}

static bool continues_stream(const struct platter *p, const struct job *job)
{
	return !job->is_write && !p->current.is_write && p->current.bytes &&
	       job->offset == job_end(&p->current);
}

/* Seek and rotational wait for @job, if the head sets out at @start_ns. */
static uint64_t positioning_ns(const struct platter *p, const struct job *job,
			       uint64_t start_ns)
{
	const struct geometry *g = p->geometry;
	double from = locate(g, job_end(&p->current)).track;
	double tracks = fabs(locate(g, job->offset).track - from);
	double seek = 0, wait;

	if (continues_stream(p, job))
		return 0;
	if (tracks)
		seek = SETTLE_NS + STROKE_NS *
		       sqrt(tracks / (locate(g, g->size_bytes).track + 1));
	wait = fmod(spiral_ns(g, job->offset) - start_ns - seek, turn_ns(g));
	if (wait < -ROUNDING_NS)
		wait += turn_ns(g);
	if (wait > turn_ns(g) - ROUNDING_NS)
		wait = 0;
	return seek + fmax(wait, 0);
}

static struct job *choose(struct platter *p, uint64_t now_ns)
{
	struct job *best = NULL;
	int64_t best_cost = INT64_MAX;

	for (struct job *job = p->queue; job < p->queue + p->queued; job++) {
		int64_t cost;

		if (job->ready_ns > now_ns)
			continue;
		cost = positioning_ns(p, job, now_ns) -
		       (now_ns - job->ready_ns) / AGEING;
		if (cost < best_cost) {
			best_cost = cost;
			best = job;
		}
	}
	return best;
}

static void start(struct platter *p, struct job *job, uint64_t now_ns)
{
	const struct geometry *g = p->geometry;
	uint64_t begin_ns = now_ns + positioning_ns(p, job, now_ns);

	/* The disk has been reading ahead, by up to a track. */
	if (continues_stream(p, job))
		begin_ns = fmax(p->stream_ns, now_ns - turn_ns(g));
	p->stream_ns = begin_ns + transfer_ns(g, job);
	p->free_ns = MAX(p->stream_ns, now_ns);
	if (job->read)
		job->read->done_ns = p->free_ns;
	p->current = *job;
	p->busy = true;
	*job = p->queue[--p->queued];
}

static void enqueue(struct platter *p, struct request *request, uint64_t now_ns)
{
	bool is_write = request->type == REQUEST_WRITE;

	assert(p->queued < sizeof(p->queue) / sizeof(p->queue[0]));
	p->queue[p->queued++] = (struct job){
		.offset = request->offset,
		.bytes = request->bytes,
		.ready_ns = MAX(request->ready_ns, now_ns),
		.seq = p->seq++,
		.read = is_write ? NULL : request,
		.is_write = is_write,
	};
}

static bool merge(struct platter *p, const struct request *write)
{
	for (struct job *job = p->queue; job < p->queue + p->queued; job++) {
		uint64_t first = MIN(job->offset, write->offset);
		uint64_t end = MAX(job_end(job), write->offset + write->bytes);

		if (!job->is_write || end - first > job->bytes + write->bytes ||
		    end - first > EXTENT_BYTES)
			continue;
		p->cached_bytes += end - first - job->bytes;
		job->offset = first;
		job->bytes = end - first;
		return true;
	}
	return false;
}

static void admit_writes(struct platter *p, uint64_t now_ns)
{
	struct request *write;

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
		write->done_ns = MAX(write->ready_ns, now_ns);
	}
}

static bool holds(const struct job *job, const struct request *read)
{
	return job->is_write && job->offset <= read->offset &&
	       read->offset + read->bytes <= job_end(job);
}

static bool is_cached(const struct platter *p, const struct request *read)
{
	for (unsigned int i = 0; i < p->queued; i++)
		if (holds(&p->queue[i], read))
			return true;
	return p->busy && holds(&p->current, read);
}

/* A flush's time is known once the last extent that it covers has begun. */
static void resolve_flushes(struct platter *p)
{
	uint64_t oldest = UINT64_MAX;
	struct request **link = &p->flushes, *flush;

	for (unsigned int i = 0; i < p->queued; i++)
		if (p->queue[i].is_write)
			oldest = MIN(oldest, p->queue[i].seq);
	while ((flush = *link)) {
		if (oldest < flush->seq) {
			link = &flush->next;
			continue;
		}
		*link = flush->next;
		flush->done_ns = flush->ready_ns;
		if (p->current.is_write && p->current.seq < flush->seq)
			flush->done_ns = MAX(flush->ready_ns, p->free_ns);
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
			if (p->current.is_write) {
				p->cached_extents--;
				p->cached_bytes -= p->current.bytes;
				admit_writes(p, p->free_ns);
			}
		}
		for (unsigned int i = 0; i < p->queued; i++)
			due_ns = MIN(due_ns, p->queue[i].ready_ns);
		due_ns = MAX(due_ns, p->free_ns);
		if (due_ns > now_ns)
			return due_ns;
		start(p, choose(p, due_ns), due_ns);
		resolve_flushes(p);
	}
}

static void append(struct request **link, struct request *request)
{
	while (*link)
		link = &(*link)->next;
	request->next = NULL;
	*link = request;
}

void platter_submit(struct platter *p, struct request *request, uint64_t now_ns)
{
	platter_advance(p, now_ns);
	request->done_ns = 0;
	switch (request->type) {
	case REQUEST_READ:
		if (is_cached(p, request))
			request->done_ns = request->ready_ns;
		else
			enqueue(p, request, now_ns);
		break;
	case REQUEST_WRITE:
		append(&p->writes, request);
		admit_writes(p, now_ns);
		break;
	case REQUEST_ZERO:
		request->done_ns = request->ready_ns;
		break;
	case REQUEST_FLUSH:
		request->seq = p->seq;
		append(&p->flushes, request);
		resolve_flushes(p);
		break;
	}
}

void platter_settle(struct platter *p, uint64_t now_ns)
{
	platter_advance(p, PLATTER_NEVER - 1);
	p->current = (struct job){};
	p->free_ns = now_ns;
}
