/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A through write is a bypass write that completes only after the data disk has been flushed, so
 * that no later commit has to flush that disk for it. One flush serves all the writes that have
 * landed. FUA would do as well on a plain disk, but writes with FUA are not merged or scheduled,
 * and md RAID5 passes the flag on with every 4 KiB.
 */
#ifndef DM_DCD_THROUGH_H
#define DM_DCD_THROUGH_H

#include <linux/bio.h>
#include <linux/workqueue.h>

struct dcd_env;

struct dcd_through_queue {
	struct dcd_env *env;
	struct workqueue_struct *wq;
	struct work_struct work;

	spinlock_t lock;		/* protects @landed; end_io takes it too */
	struct list_head landed;
};

/* Per-bio state of a through write. */
struct dcd_through {
	struct dcd_through_queue *queue;
	struct list_head list;
	struct bio *bio;
	bio_end_io_t *end_io;		/* These two are the bio's own. */
	void *private;
	bool flushed;			/* A flush that began after the write has succeeded. */
};

/* @wq must be able to run under memory pressure. */
void dcd_through_init(struct dcd_through_queue *queue, struct dcd_env *env,
		      struct workqueue_struct *wq);
/* Call this before @bio is submitted to the data disk. */
void dcd_through_prepare(struct dcd_through_queue *queue, struct dcd_through *through,
			 struct bio *bio);

#endif
