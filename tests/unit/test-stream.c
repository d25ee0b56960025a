// SPDX-License-Identifier: GPL-2.0
/* The detector, as writes and reads of the log use it. test-ahead.c covers strides. */
#include "check.h"
#include "dm-dcd-stream.h"

#define FAR_APART	(1ULL << 24)

static struct dcd_detector detector;

static void reset(u32 slack_sectors)
{
	detector = (struct dcd_detector) { .forward_only = true, .slack_sectors = slack_sectors };
}

/* Returns the size of the stream with this request in it, or 0 if there is none. */
static u64 follow(u64 sector, u32 sectors)
{
	struct dcd_stream *stream = dcd_stream_follow(&detector, sector, sectors, true);

	return stream ? stream->sectors : 0;
}

static void random_requests_push_no_stream_out(void)
{
	reset(0);
	for (u32 round = 0; round < 50; round++) {
		for (u32 i = 0; i < DCD_STREAMS; i++)
			CHECK_EQ(follow(i * FAR_APART + round * 64, 64), round ? (round + 1) * 64 : 0);
		for (u32 i = 0; round && i < 100; i++)
			CHECK_EQ(follow(DCD_STREAMS * FAR_APART + 16 * check_random(1 << 20), 8), 0);
	}
}

static void only_forward_requests_make_a_stream(void)
{
	reset(0);
	for (u32 i = 0; i < 20; i++) {
		CHECK_EQ(follow(FAR_APART - 8 * i, 8), 0);
		CHECK_EQ(follow(2 * FAR_APART + 16 * i, 8), 0);
	}
}

static void slack_allows_gaps_and_late_requests(void)
{
	reset(100);
	CHECK_EQ(follow(1000, 8), 0);
	CHECK_EQ(follow(1108, 8), 16);
	CHECK_EQ(follow(1050, 8), 16);
	CHECK_EQ(follow(1216, 8), 24);
	CHECK_EQ(follow(1325, 8), 0);
}

#define DETECTORS	32U
#define MANY_STREAMS	128U

/* The streams advance in random order, and one random request comes with each of theirs. */
static void many_streams_are_followed_among_random_requests(void)
{
	static struct dcd_detector many[DETECTORS];
	u32 sent[MANY_STREAMS] = {}, counted = 0, followed = 0;

	for (u32 i = 0; i < DETECTORS; i++)
		many[i] = (struct dcd_detector) { .forward_only = true };
	for (u32 n = 0; n < 100 * MANY_STREAMS; n++) {
		u32 i = check_random(MANY_STREAMS);
		struct dcd_stream *stream = dcd_stream_follow_many(many, DETECTORS,
								   i * FAR_APART + 64 * sent[i]++, 64);

		CHECK(!stream || stream->sectors <= 64 * sent[i]);
		counted += sent[i] > 30;
		followed += sent[i] > 30 && stream && stream->sectors >= 16 * 64;
		CHECK(!dcd_stream_follow_many(many, DETECTORS, MANY_STREAMS * FAR_APART +
					      16 * check_random(1 << 30), 8));
	}
	CHECK_OP(100 * followed, >=, 95 * counted);
}

int main(void)
{
	RUN_SEEDS(random_requests_push_no_stream_out, 3);
	RUN(only_forward_requests_make_a_stream);
	RUN(slack_allows_gaps_and_late_requests);
	RUN_SEEDS(many_streams_are_followed_among_random_requests, 5);
	return check_status();
}
