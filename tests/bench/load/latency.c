// SPDX-License-Identifier: GPL-2.0
/*
 * Rates and latencies, of the whole run and of each interval. Latencies go into
 * histograms, since sorting a million of them is slow in an emulator. A
 * percentile is correct to within 1%, and a mean is exact.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "load.h"

/* Each doubling of the latency is divided into 1 << STEP_BITS buckets. */
#define STEP_BITS	6
#define STEPS		(1 << STEP_BITS)
#define BUCKETS		(48 * STEPS)

struct histogram {
	long count, sum_ns;
	uint32_t buckets[BUCKETS];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct histogram totals[2];	/* by DID_READ and DID_WRITE */
static struct histogram *intervals;	/* of the writes, by the time they were due */
static long nr_intervals, ramp_ns, interval_ns, last_done_ns, stall_ns;

static int bucket_of(long ns)
{
	int shift = MAX(63 - __builtin_clzl(ns | 1) - STEP_BITS, 0);

	return MIN(shift * STEPS + (ns >> shift), BUCKETS - 1);
}

static double middle_of(int bucket)
{
	int shift = MAX(bucket / STEPS - 1, 0);

	return (bucket - shift * STEPS + 0.5) * (1L << shift);
}

static void add(struct histogram *h, long ns)
{
	h->count++;
	h->sum_ns += ns;
	h->buckets[bucket_of(ns)]++;
}

static double percentile_ms(const struct histogram *h, int percent)
{
	long rank = h->count * percent / 100;

	for (int bucket = 0; bucket < BUCKETS; bucket++) {
		rank -= h->buckets[bucket];
		if (rank < 0)
			return middle_of(bucket) / NS_PER_MS;
	}
	return 0;
}

static double mean_ms(const struct histogram *h)
{
	return h->count ? (double)h->sum_ns / h->count / NS_PER_MS : 0;
}

static double p99_ms(const struct histogram *h)
{
	return percentile_ms(h, 99);
}

static double interval_rate(const struct histogram *h)
{
	return (double)h->count * NS_PER_S / interval_ns;
}

static struct histogram *interval_at(long ns)
{
	while (nr_intervals <= ns / interval_ns) {
		intervals = reallocarray(intervals, nr_intervals + 1, sizeof(*intervals));
		if (!intervals)
			err(1, "cannot keep another interval");
		intervals[nr_intervals++] = (struct histogram){};
	}
	return &intervals[ns / interval_ns];
}

void latency_prepare(long ramp, long interval)
{
	last_done_ns = ramp_ns = ramp;
	interval_ns = interval;
}

void latency_record(enum outcome outcome, long due_ns, long done_ns)
{
	pthread_mutex_lock(&lock);
	if (interval_ns && outcome == DID_WRITE)
		add(interval_at(due_ns), done_ns - due_ns);
	if (done_ns >= ramp_ns) {
		add(&totals[outcome], done_ns - due_ns);
		stall_ns = MAX(stall_ns, done_ns - last_done_ns);
		last_done_ns = MAX(last_done_ns, done_ns);
	}
	pthread_mutex_unlock(&lock);
}

static void report_totals(const char *prefix, const struct histogram *h)
{
	if (h->count)
		printf(" %smean_ms=%g %sp50_ms=%g %sp99_ms=%g", prefix, mean_ms(h),
		       prefix, percentile_ms(h, 50), prefix, p99_ms(h));
}

static void report_intervals(const char *key, double (*value)(const struct histogram *))
{
	if (nr_intervals)
		printf(" %s=", key);
	for (long i = 0; i < nr_intervals; i++)
		printf("%.4g,", value(&intervals[i]));
}

void latency_report(long end_ns)
{
	long operations = totals[DID_READ].count + totals[DID_WRITE].count;

	if (!operations)
		errx(1, "no operation was measured");
	printf(" operations=%ld rate=%g stall_ms=%g", operations,
	       (double)operations * NS_PER_S / (end_ns - ramp_ns), (double)stall_ns / NS_PER_MS);
	report_totals("", &totals[DID_WRITE]);
	report_totals("read_", &totals[DID_READ]);
	report_intervals("rate_series", interval_rate);
	report_intervals("mean_ms_series", mean_ms);
	report_intervals("p99_ms_series", p99_ms);
}
