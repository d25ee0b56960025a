/* SPDX-License-Identifier: GPL-2.0 */
/* The path of writes, flushes and discards. */
#ifndef DM_DCD_WRITE_H
#define DM_DCD_WRITE_H

#include "dm-dcd-segment.h"

#define DCD_NR_STREAMS	16

struct dcd_writer {
	struct dcd_env *env;
	struct dcd_log *log;
	struct bio_set clones;
	struct workqueue_struct *wait_wq, *guard_wq;
	struct work_struct wait_work;
	bool suspending;

	/* Set by the destager. */
	u32 backlog_ms;			/* until room comes back; 0 turns the throttle off */
	bool overloaded;
	bool stalled;

	/* Under the log's lock. */
	struct list_head waiting;
	u64 admit_ns;
	struct list_head guards;	/* bypass writes over logged data */
	u64 claim_start, claim_end;	/* holds every destage write in flight */
	unsigned int claims_ended;
	struct {
		u64 end;
		u32 sectors;		/* since the last flush */
	} streams[DCD_NR_STREAMS];
	unsigned int next_stream;
};

/* Lives as long as its bio. */
struct dcd_write {
	struct dcd_writer *writer;
	struct bio *bio;
	union {
		struct {
			struct list_head list;
			struct bvec_iter iter;
			u64 since_ns;
			bool admitted;
			bool overwrote;
		} logging;
		struct dcd_waiter waiter;
		struct work_struct guard_work;
	};
};

/* @writer starts zeroed. Exit also after a failure. */
int dcd_writer_init(struct dcd_writer *writer, struct dcd_log *log);
void dcd_writer_exit(struct dcd_writer *writer);

/* From the map function. After DCD_ROUTE_BYPASS the caller submits the bio, and reports its end. */
enum dcd_route dcd_write_map(struct dcd_writer *writer, struct dcd_write *write, struct bio *bio);
enum dcd_route dcd_flush_map(struct dcd_writer *writer, struct dcd_write *write, struct bio *bio);
void dcd_bypass_ended(struct dcd_writer *writer, struct bio *bio);

/* Under the log's lock. */
u32 dcd_writer_pace_ns(struct dcd_writer *writer);
bool dcd_writer_allows(struct dcd_writer *writer, const struct dcd_piece *piece, u8 *live);
void dcd_writer_claim(struct dcd_writer *writer, u64 sector, u32 sectors);
void dcd_writer_unclaim(struct dcd_writer *writer);

#endif
