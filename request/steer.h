/* SPDX-License-Identifier: GPL-2.0 */
/* Decides whether a write goes to the log or to the data disk. Any way is safe for any write. */
#ifndef DM_DCD_STEER_H
#define DM_DCD_STEER_H

#include "dm-dcd-balance.h"
#include "dm-dcd-detour.h"
#include "dm-dcd-rivalry.h"
#include "dm-dcd-segment.h"
#include "dm-dcd-stream.h"

struct dcd_env;
struct dcd_feedback;

/* So many detectors together follow a few hundred streams. */
#define DCD_WRITE_DETECTORS	32U

struct dcd_steering {
	struct dcd_env *env;
	struct dcd_log *log;
	struct dcd_feedback *feedback;

	spinlock_t lock;		/* protects the fields below; end_io takes it too */
	u32 flushes;
	struct dcd_balance balance;
	struct dcd_detour detour;
	struct dcd_rivalry rivalry;
	struct dcd_detector detectors[DCD_WRITE_DETECTORS];
};

enum dcd_course {
	DCD_TO_DATA_DISK,
	DCD_THROUGH,			/* to the data disk, and through its write cache */
	DCD_TO_LOG,
};

/* Per-bio state of the steering. It starts zeroed. */
struct dcd_steered {
	enum dcd_course course;
	u32 bulk_bytes;			/* 0 unless the rivalry has been told of the write */
	bool seen_by_detour;
	bool commits;			/* It is a flush, or a write that has to be made durable. */
	struct dcd_balance_ticket timing;
};

/* @steering starts zeroed. */
void dcd_steering_init(struct dcd_steering *steering, struct dcd_env *env, struct dcd_log *log,
		       struct dcd_feedback *feedback);

/* For the map function. Sets @steered->course. With @sync, the write has to be made durable. */
void dcd_steer_write(struct dcd_steering *steering, struct dcd_steered *steered, struct bio *bio,
		     bool sync);
void dcd_steer_flush(struct dcd_steering *steering, struct dcd_steered *steered);
/* Call when the write or the flush has ended. Any context. */
void dcd_steer_ended(struct dcd_steering *steering, const struct dcd_steered *steered);

#endif
