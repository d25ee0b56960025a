// SPDX-License-Identifier: GPL-2.0
#include <search.h>

#include "advise/recording.h"
#include "dm-dcd-format.h"

#define SAMPLE_S	1.0
#define ENDED_SHARE	0.9
#define BLOCK_SECTORS	8
/* Larger reads are taken for parts of a stream. */
#define SCATTERED_SECTORS 512

/* The typical disk: a lone request, a further write that it can sort in, and its write cache. */
#define ACCESS_S	0.008
#define SORTED_ACCESS_S	0.003
#define COMMAND_S	0.0001
#define SECTORS_PER_S	300000.0
#define WRITE_CACHE_S	0.2

#define for_each_request(request, recording)						\
	for (struct request *request = (recording)->requests;				\
	     request < (recording)->requests + (recording)->count; request++)

#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

struct recording *recording_named(struct recording **list, const char *name)
{
	while (*list && strcmp((*list)->name, name))
		list = &(*list)->next;
	if (!*list)
		*list = kept((struct recording) { .name = text("%s", name) });
	return *list;
}

void recording_add(struct recording *recording, struct request request)
{
	if (recording->count == recording->room) {
		recording->room = 2 * recording->room + 1024;
		recording->requests = must(reallocarray(recording->requests, recording->room,
							sizeof(request)));
	}
	/* Until the requests are sorted, this field keeps their order for those of equal times. */
	request.took_s = recording->count;
	recording->requests[recording->count++] = request;
}

static int by_time(const void *first, const void *second)
{
	const struct request *a = first, *b = second;

	return ORDER(a->at_s, b->at_s) ?: ORDER(a->took_s, b->took_s);
}

static int by_address(const void *first, const void *second)
{
	const struct request *a = first, *b = second;

	return ORDER(a->write, b->write) ?: ORDER(a->sector, b->sector);
}

static void end(struct request *request, const struct request *ending)
{
	request->took_s = ending->at_s - request->at_s;
}

/*
 * Ends the newest request at the address of @ending, and those that were merged behind it. A write
 * with a flush behind it is completed twice, first with its data and then without.
 */
static void end_at_address(void **newest, const struct request *ending)
{
	struct request key = *ending, **found;

	while ((found = tfind(&key, newest, by_address))) {
		end(*found, ending);
		key.sector += (*found)->sectors;
		if (key.sector >= ending->sector + ending->sectors)
			break;
	}
}

static void keep(void *request)
{
	(void)request;
}

/* Mere flushes have no address, and end in order. */
static void match_endings(struct recording *recording)
{
	struct request *flush = recording->requests;
	void *newest = NULL;

	for_each_request(request, recording) {
		request->took_s = 0;
		if (!request->ending) {
			if (request->sectors)
				*(void **)must(tsearch(request, &newest, by_address)) = request;
		} else if (request->sectors || request->sector) {
			end_at_address(&newest, request);
		} else {
			while (flush < request && (flush->ending || flush->sectors))
				flush++;
			if (flush < request)
				end(flush++, request);
		}
	}
	tdestroy(newest, keep);
}

/* With many completions missing, as when a CPU's file is left out, the others may be mismatched. */
static bool has_latencies(const struct recording *recording)
{
	size_t requests = 0, ended = 0;

	for_each_request(request, recording) {
		requests += !request->ending;
		ended += request->took_s > 0;
	}
	return ended >= ENDED_SHARE * requests;
}

/* Serves the requests one by one. Writes wait in the drive's cache, and a flush pays for them. */
static void assume_typical_disk(struct recording *recording)
{
	double free_at_s = 0, cached_s = 0;
	u64 next_sector[2] = {};

	for_each_request(request, recording) {
		bool follows = request->sector == next_sector[request->write];
		double cost_s = request->sectors / SECTORS_PER_S;

		if (request->ending)
			continue;
		if (request->sectors) {
			if (request->write && !cached_s)
				cost_s += ACCESS_S;
			else if (!follows)
				cost_s += request->write ? SORTED_ACCESS_S : ACCESS_S;
			next_sector[request->write] = request->sector + request->sectors;
		}
		if (request->write) {
			cached_s += cost_s;
			cost_s = request->flushes ? cached_s : max(cached_s - WRITE_CACHE_S, 0.0);
			cached_s -= cost_s;
		}
		request->at_s = max(request->at_s, free_at_s);
		request->took_s = COMMAND_S + cost_s;
		free_at_s = request->at_s + request->took_s;
	}
}

/* Adds the part of @request's time that no earlier one covers. Those ended by @until_s. */
static double newly_covered(double *until_s, const struct request *request)
{
	double from_s = max(*until_s, request->at_s);

	*until_s = max(from_s, request->at_s + request->took_s);
	return *until_s - from_s;
}

struct sampler {
	struct sample sample;
	double start_s, flush_latency_s;
	double reads_until_s, writes_until_s, flushes_until_s;
};

static void finish_sample(struct sampler *sampler, struct load *load, double now_s)
{
	struct sample *sample = &sampler->sample;

	sample->seconds = now_s - sampler->start_s;
	sample->commits = sampler->flush_latency_s ?
			  sample->flushes * sample->flush_wait_s / sampler->flush_latency_s : 0;
	load_add(load, sample);
	*sample = (struct sample) {};
	sampler->start_s = now_s;
	sampler->flush_latency_s = 0;
}

static void add_samples(struct load *load, const struct recording *recording)
{
	struct sampler sampler = { .start_s = recording->requests->at_s };

	for_each_request(request, recording) {
		struct traffic *traffic = request->write ? &sampler.sample.writes :
							   &sampler.sample.reads;

		if (request->ending)
			continue;
		if (request->at_s >= sampler.start_s + SAMPLE_S) {
			finish_sample(&sampler, load, sampler.start_s + SAMPLE_S);
			/* The seconds in which nothing began are one empty sample. */
			if (request->at_s >= sampler.start_s + SAMPLE_S)
				finish_sample(&sampler, load, request->at_s);
		}
		traffic->requests++;
		traffic->bytes += (double)request->sectors * DCD_SECTOR_BYTES;
		traffic->latency_s += request->took_s;
		traffic->wait_s += newly_covered(request->write ? &sampler.writes_until_s :
								  &sampler.reads_until_s, request);
		if (request->flushes) {
			sampler.sample.flushes += request->flushes;
			sampler.flush_latency_s += request->took_s;
			sampler.sample.flush_wait_s +=
				newly_covered(&sampler.flushes_until_s, request);
		}
	}
	finish_sample(&sampler, load,
		      max(max(sampler.reads_until_s, sampler.writes_until_s), sampler.start_s));
}

static int by_number(const void *first, const void *second)
{
	return ORDER(*(const u64 *)first, *(const u64 *)second);
}

static struct reuse count_reuse(const struct recording *recording)
{
	u64 *blocks = NULL, next_sector = U64_MAX;
	size_t count = 0, room = 0;
	struct reuse reuse = {};

	for_each_request(request, recording) {
		bool follows = request->sector == next_sector;

		if (request->write || request->ending)
			continue;
		next_sector = request->sector + request->sectors;
		if (follows || request->sectors > SCATTERED_SECTORS)
			continue;
		if (count + SCATTERED_SECTORS > room) {
			room = 2 * room + SCATTERED_SECTORS;
			blocks = must(reallocarray(blocks, room, sizeof(*blocks)));
		}
		for (u32 done = 0; done < request->sectors; done += BLOCK_SECTORS)
			blocks[count++] = (request->sector + done) / BLOCK_SECTORS;
	}
	if (count)
		qsort(blocks, count, sizeof(*blocks), by_number);
	for (size_t first = 0, next = 0; first < count; first = next) {
		while (next < count && blocks[next] == blocks[first])
			next++;
		reuse.blocks++;
		reuse.read_once += next - first == 1;
		reuse.read_twice += next - first == 2;
	}
	reuse.reads = count;
	free(blocks);
	return reuse;
}

struct load recording_load(struct recording *recording)
{
	struct load load = {};

	if (!recording->count)
		return load;
	qsort(recording->requests, recording->count, sizeof(struct request), by_time);
	match_endings(recording);
	load.assumed = !has_latencies(recording);
	if (load.assumed)
		assume_typical_disk(recording);
	add_samples(&load, recording);
	load.reuse = count_reuse(recording);
	return load;
}
