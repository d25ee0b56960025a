/* SPDX-License-Identifier: GPL-2.0 */
/*
 * When a rotating disk finishes each request. This is integer arithmetic with
 * time passed in: it moves no data, never sleeps and takes no lock. The nbdkit
 * plugin, the unit tests and the benchmark's kernel driver all use it.
 *
 * The platter's angle is a function of the clock alone, and each decision is
 * taken as of the instant at which it was due, however late the caller asks.
 */
#ifndef MODEL_PLATTER_H
#define MODEL_PLATTER_H

#ifdef __KERNEL__
#include <linux/types.h>
#else
#include <stdbool.h>
#include <stdint.h>
#endif

#define PLATTER_COMMAND_NS	100000
/* From the end of the disk's work to its interrupt. */
#define PLATTER_COMPLETION_NS	30000
#define PLATTER_MAX_ZONES	64
#define PLATTER_MAX_REQUESTS	64	/* outstanding at one time */
#define PLATTER_CACHE_EXTENTS	64
#define PLATTER_NEVER		(~0ULL)
#define PLATTER_MINUTE_NS	60000000000ULL

struct geometry {
	uint64_t size_bytes;
	uint64_t track_bytes;	/* outermost; the innermost zone has half */
	uint64_t zones;
	uint64_t skew_us;
	uint64_t turn_ns;
	uint64_t phase_ns;	/* a time at which sector 0 passes the head */

	/* How real drives misbehave. Each is off when it is 0. */
	uint64_t retry_permille;	/* so many writes take an extra turn */
	uint64_t foreign_permille;	/* before so many, other I/O has moved the head */
	uint64_t streams_writes;	/* one that continues the last waits for no turn */
	uint64_t writes_at_flush;	/* cached writes wait for a flush, or for room */
	uint64_t band_tracks;		/* serpentine: it changes surface after so many */
	uint64_t wander_ppm;		/* the speed swings by so much, once a minute */

	/* What the profiles of profiles.h are made of. Each is off when it is 0. */
	uint64_t command_ns;		/* in place of PLATTER_COMMAND_NS */
	uint64_t flush_ns;		/* what a flush costs beyond the writes that it covers */
	uint64_t unqueued_flush;	/* the host must run a flush with no command beside it */
	uint64_t fua;			/* the host may send FUA writes */
	uint64_t media_cache_ns;	/* a cached write is durable after this long */
	uint64_t shingled;		/* small writes go to a journal, whatever their address */
	uint64_t late_us;		/* a completion is reported up to so much later */
	uint64_t doze_after_ms, doze_exit_us;		/* a light idle state */
	uint64_t unload_after_ms, unload_exit_us;	/* one with the heads unloaded */

	/*
	 * Each write starts at the next block that comes under the head. No placer can do better,
	 * even if it knows the platter's angle and need not look for free blocks.
	 */
	uint64_t ideal_placer;
};

/* A 7200 rpm disk of @bytes, with one zone, and with any further fields that are given. */
#define PLATTER_WITH(bytes, ...) {						\
	.size_bytes = (bytes), .track_bytes = 1536 << 10, .zones = 1,		\
	.skew_us = 1000, .turn_ns = PLATTER_MINUTE_NS / 7200, __VA_ARGS__	\
}
#define PLATTER_REFERENCE(bytes)	PLATTER_WITH(bytes)

enum request_type { REQUEST_READ, REQUEST_WRITE, REQUEST_ZERO, REQUEST_FLUSH };

struct platter_request {
	enum request_type type;
	bool fua;		/* a write that ends only when it is on the platter */
	uint64_t offset, bytes;
	uint64_t ready_ns;	/* arrival plus the command's overhead */
	uint64_t done_ns;	/* 0 until it is known */
	/* Private to the platter. */
	uint64_t seq;
	struct platter_request *next;
};

/* Work for the head: a read, a FUA write, or an extent of the write cache. */
struct job {
	uint64_t offset, bytes, ready_ns;
	uint64_t track, angle_ns;	/* where @offset lies */
	uint64_t seq;		/* of the oldest write in the extent */
	struct platter_request *request;	/* NULL for an extent */
	bool is_write;
};

struct platter {
	const struct geometry *geometry;
	struct job queue[PLATTER_CACHE_EXTENTS + PLATTER_MAX_REQUESTS];
	unsigned int queued;
	struct job active;	/* being served if @busy, else the last one */
	bool busy;
	uint64_t free_ns;	/* when the head is done with @active */
	uint64_t stream_ns;	/* when the end of @active passed the head */
	uint64_t cached_extents, cached_bytes, seq;
	uint64_t dice;
	uint64_t journal;	/* where a shingled drive writes next */
	uint64_t asked_ns;	/* when the last request arrived */
	uint64_t awake_ns;	/* when the last idle state ends */
	struct platter_request *writes;	/* waiting for room in the cache, oldest first */
	struct platter_request *flushes;
};

/* @request must stay valid until its done_ns is set. */
void platter_submit(struct platter *p, struct platter_request *request, uint64_t now_ns);

/*
 * Take the decisions that are due. Returns the time of the next one; no
 * request whose done_ns is still unknown can finish before that.
 */
uint64_t platter_advance(struct platter *p, uint64_t now_ns);

/* When the host learns that @request is done. Ask once, when its done_ns is set. */
uint64_t platter_report_ns(struct platter *p, const struct platter_request *request);

/* Finish all work, so that the disk is idle from @now_ns on. */
void platter_settle(struct platter *p, uint64_t now_ns);

#endif
