// SPDX-License-Identifier: GPL-2.0
/*
 * Holds the rotating disk to the reference disk's figures, within 15%. It runs
 * in simulated time, so the machine's speed plays no part.
 */
#include <math.h>
#include <stdio.h>
#include <sys/param.h>

#include "platter.h"
#include "random.h"

#define RUN_NS		30000000000ULL
#define MAX_DEPTH	16
/* From a completion to the next request: what an emulated guest needs. */
#define TURNAROUND_NS	400000

static const struct geometry reference = { 16ULL << 30, 1536 << 10, 1, 1000, 7200 };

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
static double rate(const struct load *load, bool polled)
{
	struct platter platter = { .geometry = &reference };
	struct request requests[MAX_DEPTH];
	uint64_t now = 0, seed = 1, count = 0;

	for (uint64_t i = 0; i < load->depth; i++)
		requests[i] = (struct request){ .type = REQUEST_FLUSH, .done_ns = 1 };
	while (now < RUN_NS) {
		uint64_t next = platter_advance(&platter, now);

		for (struct request *r = requests; r < requests + load->depth; r++) {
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
					random_below(&seed, reference.size_bytes / load->bytes));
				count++;
			}
			r->ready_ns = now + PLATTER_COMMAND_NS;
			platter_submit(&platter, r, now);
		}
		now = polled ? MIN(next, now + 333333) : next;
	}
	return count * 1e9 / RUN_NS;
}

int main(void)
{
	int failed = 0;

	for (size_t i = 0; i < sizeof(loads) / sizeof(loads[0]); i++) {
		const struct load *load = &loads[i];
		double got = rate(load, false);
		bool ok = fabs(got / load->per_second - 1) <= 0.15 && got == rate(load, true);

		printf("# %.1f a second; the reference disk does %.0f\n", got, load->per_second);
		printf("%s %s\n", ok ? "ok" : "not ok", load->name);
		failed |= !ok;
	}
	return failed;
}
