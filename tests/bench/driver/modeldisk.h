/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Modelled disks inside the guest, so that they keep the guest's time. A request
 * moves its data to or from RAM when it is submitted, and a timer completes it
 * when the model says that it is done.
 */
#ifndef MODELDISK_H
#define MODELDISK_H

#include <linux/blk-mq.h>
#include <linux/hrtimer.h>
#include <linux/xarray.h>

#include "platter.h"

/* control.c sets these by name. A disk whose turn_ns is 0 is a flash drive. */
struct disk_settings {
	struct geometry geometry;
	u64 read_ns, write_ns, mb_per_s;	/* of a flash drive, with geometry.flush_ns */
	u64 write_cache;	/* read only when the disk is added */
	u64 jitter_us;		/* random delay before and after each command */
	u64 ignore_writes;	/* writes succeed and change nothing */
	u64 ignore_flush;	/* flushes succeed without waiting for the writes */
	u64 seed;
};

struct model_disk {
	struct gendisk *gendisk;
	struct blk_mq_tag_set tags;
	struct xarray pages;

	spinlock_t lock;	/* all that follows */
	struct disk_settings settings;
	struct platter platter;
	struct list_head held;		/* commands that wait for an unqueued flush, or are one */
	unsigned int running;		/* commands that have been started and have not ended */
	bool flush_runs_alone;
	struct list_head undecided;	/* commands whose end is not known yet */
	struct hrtimer decision_timer;	/* runs while there are such commands */
	u64 link_free_ns;		/* flash drives move one request's data at a time */
};

/* Creates /dev/@name from @disk->settings, and removes it again. Both sleep. */
int model_disk_add(struct model_disk *disk, const char *name);
void model_disk_remove(struct model_disk *disk);

/* Moves the data of a read or a write. Returns false if RAM has run out. */
bool model_store_transfer(struct xarray *pages, struct request *rq);
void model_store_free(struct xarray *pages);

#endif
