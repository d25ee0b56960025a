// SPDX-License-Identifier: GPL-2.0
/* Delays the completion of a write until a flush of the data disk has followed it. */
#include "base/disk.h"
#include "request/through.h"

static void end_write(struct dcd_through *through, bool flushed)
{
	struct bio *bio = through->bio;

	through->flushed = flushed;
	bio->bi_private = through->private;
	bio->bi_end_io = through->end_io;
	bio->bi_end_io(bio);
}

/* The submitter has asked for no flush. So if it fails, the writes end as unflushed ones. */
static void flush_landed(struct work_struct *work)
{
	struct dcd_through_queue *queue = container_of(work, struct dcd_through_queue, work);
	struct dcd_through *through, *next;
	LIST_HEAD(landed);
	int err;

	spin_lock_irq(&queue->lock);
	list_splice_init(&queue->landed, &landed);
	spin_unlock_irq(&queue->lock);
	if (list_empty(&landed))
		return;
	/* Flush: later commits will count on these writes surviving a power cut. */
	err = dcd_disk_flush(queue->env->data);
	list_for_each_entry_safe(through, next, &landed, list)
		end_write(through, !err);
}

static void write_landed(struct bio *bio)
{
	struct dcd_through *through = bio->bi_private;
	struct dcd_through_queue *queue = through->queue;
	unsigned long flags;

	if (bio->bi_status) {
		end_write(through, false);
		return;
	}
	/* The lock keeps the write from ending, and the device from going away, until we are done. */
	spin_lock_irqsave(&queue->lock, flags);
	list_add_tail(&through->list, &queue->landed);
	queue_work(queue->wq, &queue->work);
	spin_unlock_irqrestore(&queue->lock, flags);
}

void dcd_through_prepare(struct dcd_through_queue *queue, struct dcd_through *through,
			 struct bio *bio)
{
	*through = (struct dcd_through) {
		.queue = queue,
		.bio = bio,
		.end_io = bio->bi_end_io,
		.private = bio->bi_private,
	};
	bio->bi_private = through;
	bio->bi_end_io = write_landed;
	dcd_count(queue->env, through_writes, 1);
}

void dcd_through_init(struct dcd_through_queue *queue, struct dcd_env *env,
		      struct workqueue_struct *wq)
{
	queue->env = env;
	queue->wq = wq;
	INIT_WORK(&queue->work, flush_landed);
	spin_lock_init(&queue->lock);
	INIT_LIST_HEAD(&queue->landed);
}
