/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a cache would gain, from what a disk did. This is plain arithmetic. Whoever watches a disk
 * or reads a trace adds a sample for about each second to a load, and then asks for the estimate.
 *
 * A gain is the time that programs wait now, divided by the time that they would wait. It is a
 * range, because the cache's drive is not known, and a sample does not always show who waits.
 */
#ifndef DCDCTL_ESTIMATE_H
#define DCDCTL_ESTIMATE_H

#include "base/text.h"

/* Reads, or writes together with flushes. */
struct traffic {
	double requests, bytes;
	double latency_s;	/* the sum over all requests */
	double wait_s;		/* the time during which at least one was under way */
};

struct sample {
	double seconds;
	struct traffic reads, writes;
	double flushes, flush_wait_s;
	/* Flushes that wait at the same time count as one, since a cache would commit them together. */
	double commits;
};

/* Time that was spent waiting, and the work that a cache would have in its place. */
struct backlog {
	double wait_s, commits, bytes;
};

struct load {
	struct sample total;
	bool assumed;		/* the latencies are a typical disk's, and were not measured */
	struct backlog awaited;	/* writes that programs evidently wait for */
	struct backlog unsure;	/* writes that may as well be nobody's concern */
	double behind_streams_s;	/* the part of @unsure in which flushes waited for streams */
	bool after_stream;	/* the last sample's writes were streams */
	double peak_log_bytes_per_s;
	struct traffic seeks;	/* the reads that are slow and scattered */

	/* Only a trace has addresses. These count the 4 KiB blocks of scattered reads. */
	struct reuse {
		double reads, blocks, read_once, read_twice;
	} reuse;
};

void load_add(struct load *load, const struct sample *sample);

enum drive { DRIVE_DISK, DRIVE_SSD, DRIVE_NVME, DRIVES };

struct range {
	double low, high;
};

/* From the least promising to the most. */
enum outlook { OUTLOOK_IDLE, OUTLOOK_NO_GAIN, OUTLOOK_MAYBE, OUTLOOK_GAIN };

struct estimate {
	enum outlook outlook;		/* the better of the next two */
	enum outlook write_outlook, read_outlook;
	struct prospect {
		struct range writes, reads;
		unsigned int gib;	/* the size of the cache */
	} with[DRIVES];
	/* What is at least left of the writes' gain once the log is full. */
	double sustained_gain;
};

struct estimate estimate_load(const struct load *load);

/* "No gain" is a narrow range around 1, and not exactly that. */
bool range_is_gain(struct range range);

#endif
