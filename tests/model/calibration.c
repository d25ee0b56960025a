// SPDX-License-Identifier: GPL-2.0
/*
 * Holds the rotating disk to the rates that it was designed to have, and to the
 * manuals of two real 4 TB drives of 7200 rpm. It runs in simulated time, so
 * the machine's speed plays no part.
 */
#include <math.h>
#include <stdio.h>
#include <sys/param.h>

#include "platter.h"
#include "profiles.h"
#include "random.h"

#define RUN_NS		30000000000ULL
#define MAX_DEPTH	16
/* From a completion to the next request: what an emulated guest needs. */
#define TURNAROUND_NS	400000

static const struct geometry reference = PLATTER_REFERENCE(16ULL << 30);

static const struct load {
	const char *name;
	double per_second;
	enum request_type type;
	uint64_t bytes, depth;
	bool sequential, sync;
} loads[] = {
	{ "random_read", 67, REQUEST_READ, 4096, 1, false, false },
	{ "random_read_depth_16", 151, REQUEST_READ, 4096, 16, false, false },
	{ "random_write", 229, REQUEST_WRITE, 4096, 1, false, false },
	{ "random_write_sync", 68, REQUEST_WRITE, 4096, 1, false, true },
	{ "sequential_write_sync", 118, REQUEST_WRITE, 4096, 1, true, true },
	{ "stream_write", 165, REQUEST_WRITE, 1 << 20, 1, true, false },
	{ "stream_read", 165, REQUEST_READ, 1 << 20, 1, true, false },
};

/* With @polled, the platter is also asked at times when nothing is due. */
static double rate(const struct geometry *g, const struct load *load, bool polled)
{
	struct platter platter = { .geometry = g };
	struct platter_request requests[MAX_DEPTH];
	uint64_t now = 0, seed = 1, count = 0;

	for (uint64_t i = 0; i < load->depth; i++)
		requests[i] = (struct platter_request){ .type = REQUEST_FLUSH, .done_ns = 1 };
	while (now < RUN_NS) {
		uint64_t next = platter_advance(&platter, now);

		for (struct platter_request *r = requests; r < requests + load->depth; r++) {
			if (!r->done_ns)
				continue;
			next = MIN(next, MAX(now, r->done_ns + TURNAROUND_NS));
			if (r->done_ns + TURNAROUND_NS > now)
				continue;
			if (load->sync && r->type == REQUEST_WRITE) {
				r->type = REQUEST_FLUSH;
			} else {
				r->type = load->type;
				r->bytes = load->bytes;
				r->offset = load->bytes * (load->sequential ? count :
					random_below(&seed, g->size_bytes / load->bytes));
				count++;
			}
			r->ready_ns = now + (g->command_ns ?: PLATTER_COMMAND_NS);
			platter_submit(&platter, r, now);
		}
		now = polled ? MIN(next, now + 333333) : next;
	}
	return count * 1e9 / RUN_NS;
}

/* Serves one read on an idle disk, and returns the time at which it ends. */
static uint64_t read_at(struct platter *platter, uint64_t offset, uint64_t bytes, uint64_t now)
{
	struct platter_request read = {
		.type = REQUEST_READ, .offset = offset, .bytes = bytes, .ready_ns = now,
	};

	platter_submit(platter, &read, now);
	platter_advance(platter, now);
	return read.done_ns;
}

/* The mean time of one-sector reads at random places within @span_bytes. */
static double access_ms(const struct geometry *g, uint64_t span_bytes)
{
	struct platter platter = { .geometry = g };
	uint64_t now = 0, busy_ns = 0, seed = 1, count = 20000;

	for (uint64_t i = 0; i < count; i++) {
		uint64_t start = now + random_below(&seed, g->turn_ns);

		now = read_at(&platter, random_below(&seed, span_bytes / 512) * 512, 512, start);
		busy_ns += now - start;
	}
	return busy_ns / 1e6 / count;
}

static double stream_mb_per_s(const struct geometry *g, uint64_t offset)
{
	struct platter platter = { .geometry = g };
	uint64_t bytes = 1 << 30;

	return bytes * 1e3 / read_at(&platter, offset, bytes, 0);
}

static bool check(const char *name, double got, double wanted, double tolerance)
{
	bool ok = fabs(got / wanted - 1) <= tolerance;

	printf("# the model gives %.2f, against %.2f\n", got, wanted);
	printf("%s %s\n", ok ? "ok" : "not ok", name);
	return ok;
}

/*
 * The average seek is from the HGST Ultrastar 7K4000 (SAS) specification, section
 * 4.4.1.1. The rest is from the Seagate Constellation ES.3 SAS product manual,
 * revision C, section 4.1. Reads within one track have no seek, so their time is
 * the rotational latency, and what reads of the whole disk add to it is the seek.
 */
static bool agrees_with_manuals(void)
{
	struct geometry g = PLATTER_REFERENCE(4000000000000ULL);
	double latency_ms = access_ms(&g, g.track_bytes - 512);
	bool ok = check("manual_latency_ms", latency_ms, 4.16, 0.1);

	ok &= check("manual_seek_ms", access_ms(&g, g.size_bytes) - latency_ms, 8.2, 0.1);
	ok &= check("manual_track_bytes", g.track_bytes, 1668096, 0.1);
	ok &= check("manual_outer_mb_per_s", stream_mb_per_s(&g, 0), 175, 0.1);
	g.zones = 16;
	ok &= check("manual_inner_mb_per_s", stream_mb_per_s(&g, g.size_bytes - (2ULL << 30)),
		    83, 0.1);
	return ok;
}

/*
 * Question 857271 on Server Fault reports random synchronous writes to a 4 TB Ultrastar 7K6000
 * with its write cache off: 264 a second, of which the quickest took 473 us.
 */
static bool media_cache_agrees_with_report(void)
{
	const struct geometry g = PLATTER_WITH(4000000000000ULL, PROFILE_MEDIA_CACHE);
	const struct load load = { .type = REQUEST_WRITE, .bytes = 4096, .depth = 1 };
	struct platter_request write = {
		.type = REQUEST_WRITE, .bytes = 4096, .ready_ns = g.command_ns,
	};
	struct platter platter = { .geometry = &g };

	platter_submit(&platter, &write, 0);
	return check("media_cache_quickest_us", platter_report_ns(&platter, &write) / 1e3, 473,
		     0.1) & check("media_cache_random_write", rate(&g, &load, false), 264, 0.25);
}

/* The time of a flush with nothing to write, which arrives @idle_ms after another. */
static double flush_after_ms(const struct geometry *g, uint64_t idle_ms)
{
	struct platter_request flush = { .type = REQUEST_FLUSH, .ready_ns = 1 };
	struct platter platter = { .geometry = g };
	uint64_t now = 1 + idle_ms * 1000000;

	platter_submit(&platter, &flush, 1);
	flush.ready_ns = now + g->command_ns;
	platter_submit(&platter, &flush, now);
	return (platter_report_ns(&platter, &flush) - now) / 1e6;
}

static bool profiles_work_as_described(void)
{
	const struct geometry desktop = PLATTER_WITH(16ULL << 30, PROFILE_DESKTOP);
	const struct geometry shingled = PLATTER_WITH(16ULL << 30, PROFILE_SHINGLED);
	const struct load load = { .type = REQUEST_WRITE, .bytes = 4096, .depth = 1, .sync = true };
	bool ok = check("awake_flush_ms", flush_after_ms(&desktop, 99), 0.63, 0.01);

	ok &= check("dozing_flush_ms", flush_after_ms(&desktop, 100), 2.63, 0.01);
	ok &= check("unloaded_flush_ms", flush_after_ms(&desktop, 120000), 500.63, 0.01);
	return ok & check("shingled_random_write_sync", rate(&shingled, &load, false), 120, 0.02);
}

int main(void)
{
	int failed = !agrees_with_manuals();

	failed |= !media_cache_agrees_with_report();
	failed |= !profiles_work_as_described();
	for (size_t i = 0; i < sizeof(loads) / sizeof(loads[0]); i++) {
		const struct load *load = &loads[i];
		double got = rate(&reference, load, false);

		failed |= !check(load->name, got, load->per_second, 0.15);
		if (got != rate(&reference, load, true)) {
			printf("not ok %s_when_polled\n", load->name);
			failed = 1;
		}
	}
	return failed;
}
