/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The balance implements "bypass_kb auto": it sends a large write that somebody waits for to the
 * disk that will make it durable sooner. It is portable, takes no lock and reads no clock.
 */
#ifndef DM_DCD_BALANCE_H
#define DM_DCD_BALANCE_H

#include "dm-dcd-base.h"

/* A smaller write always belongs in the log, and a larger one never does. */
#define DCD_LARGE_WRITE_BYTES	(64U << 10)
#define DCD_HUGE_WRITE_BYTES	(1U << 20)

enum dcd_way { DCD_VIA_DATA_DISK, DCD_VIA_LOG, DCD_NR_WAYS };

struct dcd_way_cost {
	u32 in_flight;
	u32 service_ns;			/* Each write in line adds about this to the wait. */
	u32 samples;
	u32 passed_over;		/* The other way was chosen so many times in a row. */
};

/* It starts zeroed. */
struct dcd_balance {
	struct dcd_way_cost ways[DCD_NR_WAYS];

	/* These tell whether large writes without FUA are promptly flushed. */
	u64 written_ns;			/* The last one arrived at this time. */
	u32 unflushed_bytes;
	u32 prompt_flushes;		/* So many flushes in a row have followed such writes. */
};

/* This stays with a FUA write from dcd_balance_begin() to dcd_balance_end(). */
struct dcd_balance_ticket {
	u64 start_ns;
	u32 depth;			/* Its place in the line, from 1 on. It is 0 if unused. */
	enum dcd_way way;
};

/* For large FUA writes. With @shared_disk, both ways wait for the same arm. */
enum dcd_way dcd_balance_choose(struct dcd_balance *balance, bool shared_disk);
struct dcd_balance_ticket dcd_balance_begin(struct dcd_balance *balance, enum dcd_way way,
					    bool shared_disk, u64 now_ns);
void dcd_balance_end(struct dcd_balance *balance, const struct dcd_balance_ticket *ticket,
		     u64 now_ns);

/* For other large writes. Notes one, and returns whether a flush is likely to follow at once. */
bool dcd_balance_expects_flush(struct dcd_balance *balance, u32 bytes, u64 now_ns);
void dcd_balance_flushed(struct dcd_balance *balance, u64 now_ns);

#endif
