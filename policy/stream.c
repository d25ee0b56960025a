// SPDX-License-Identifier: GPL-2.0
/*
 * A request that continues no stream goes into a short history, and a stream begins only when a
 * later request fits one there. Random requests therefore push no stream out.
 */
#include "dm-dcd-stream.h"

static s64 end_of(const struct dcd_range *range)
{
	return range->sector + range->sectors;
}

/* Returns whether @next is adjacent to @last, in the direction of @stride. */
static bool adjoins(const struct dcd_detector *detector, const struct dcd_range *last,
		    const struct dcd_range *next, s64 stride)
{
	if (detector->forward_only)
		return (u64)(next->sector - end_of(last) + detector->slack_sectors) <=
		       2ULL * detector->slack_sectors;
	return stride > 0 ? next->sector == end_of(last) : end_of(next) == last->sector;
}

static struct dcd_stream *find_stream(struct dcd_detector *detector, const struct dcd_range *next)
{
	struct dcd_stream *stream;

	for (stream = detector->streams; stream < detector->streams + DCD_STREAMS; stream++) {
		if (!stream->last.sectors)
			continue;
		if (stream->adjacent ? adjoins(detector, &stream->last, next, stream->stride) :
				       next->sector == stream->last.sector + stream->stride &&
				       next->sectors == stream->last.sectors)
			return stream;
	}
	return NULL;
}

/* Returns an entry of the history. The newest has @age 0. */
static const struct dcd_range *past(const struct dcd_detector *detector, u32 age)
{
	return &detector->history[(detector->next_history + DCD_STREAM_HISTORY - 1 - age) %
				  DCD_STREAM_HISTORY];
}

/* Returns whether @next is the third of three like requests, of which the second has @age. */
static bool keeps_stride(const struct dcd_detector *detector, u32 age, const struct dcd_range *next)
{
	const struct dcd_range *second = past(detector, age);
	s64 stride = next->sector - second->sector;

	if (detector->forward_only || second->sectors != next->sectors ||
	    (stride < 0 ? -stride : stride) < next->sectors)
		return false;
	while (++age < DCD_STREAM_HISTORY)
		if (past(detector, age)->sector == second->sector - stride &&
		    past(detector, age)->sectors == next->sectors)
			return true;
	return false;
}

/* A new stream takes the place of the one that has been unused for longest. */
static struct dcd_stream *stalest_stream(struct dcd_detector *detector)
{
	struct dcd_stream *stalest = detector->streams;
	u32 i;

	for (i = 1; i < DCD_STREAMS; i++)
		if (detector->streams[i].seen < stalest->seen)
			stalest = &detector->streams[i];
	return stalest;
}

static struct dcd_stream *start_stream(struct dcd_detector *detector, const struct dcd_range *next)
{
	struct dcd_stream *stream;
	u32 age;

	for (age = 0; age < DCD_STREAM_HISTORY; age++) {
		const struct dcd_range *last = past(detector, age);
		s64 stride = next->sector - last->sector;
		bool adjacent = adjoins(detector, last, next, stride);

		if (!last->sectors || !(adjacent || keeps_stride(detector, age, next)))
			continue;
		stream = stalest_stream(detector);
		*stream = (struct dcd_stream) {
			*last, stride, adjacent, .run = adjacent ? 1 : 2, .sectors = last->sectors,
		};
		return stream;
	}
	return NULL;
}

static void remember(struct dcd_detector *detector, const struct dcd_range *request)
{
	detector->history[detector->next_history] = *request;
	detector->next_history = (detector->next_history + 1) % DCD_STREAM_HISTORY;
}

static void extend(struct dcd_detector *detector, struct dcd_stream *stream,
		   const struct dcd_range *next)
{
	if (stream->adjacent)
		stream->stride = stream->stride > 0 ? next->sectors : -(s64)next->sectors;
	/* With slack, a request may lie behind the stream, and then is no progress. */
	if (!detector->forward_only || end_of(next) > end_of(&stream->last)) {
		stream->last = *next;
		stream->sectors += next->sectors;
	}
	stream->run += stream->run < U32_MAX;
	stream->seen = detector->clock;
}

struct dcd_stream *dcd_stream_follow(struct dcd_detector *detector, u64 sector, u32 sectors,
				     bool may_start)
{
	struct dcd_range next = { sector, sectors };
	struct dcd_stream *stream = find_stream(detector, &next);

	detector->clock++;
	if (!stream && may_start)
		stream = start_stream(detector, &next);
	if (stream)
		extend(detector, stream, &next);
	else if (may_start)
		remember(detector, &next);
	return stream;
}

static u32 hash(u64 sector, u32 nr)
{
	return (sector * 0x9e3779b97f4a7c15ULL >> 32) * nr >> 32;
}

struct dcd_stream *dcd_stream_follow_many(struct dcd_detector *detectors, u32 nr, u64 sector,
					  u32 sectors)
{
	struct dcd_detector *from = &detectors[hash(sector, nr)];
	struct dcd_detector *to = &detectors[hash(sector + sectors, nr)];
	struct dcd_range next = { sector, sectors };
	struct dcd_stream *stream = find_stream(from, &next) ?: start_stream(from, &next);
	struct dcd_stream moved;

	if (!stream) {
		remember(to, &next);
		return NULL;
	}
	moved = *stream;
	*stream = (struct dcd_stream) {};
	stream = stalest_stream(to);
	*stream = moved;
	to->clock++;
	extend(to, stream, &next);
	return stream;
}
