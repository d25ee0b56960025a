// SPDX-License-Identifier: GPL-2.0
/* The block device of a modelled disk, and the time at which each request ends. */
#include <linux/blkdev.h>
#include <linux/module.h>
#include <linux/version.h>

#include "modeldisk.h"
#include "random.h"

#define QUEUE_DEPTH		32
#define MAX_SECTORS		2560
#define MAX_SEGMENTS		512
/* Without this, completions would reveal the platter's angle too exactly. */
#define MAX_INTERRUPT_DELAY_NS	20000

struct command {
	struct platter_request timing;
	struct list_head link;		/* in the disk's held or undecided list */
	struct hrtimer timer;
};

static void set_up_timer(struct hrtimer *timer, enum hrtimer_restart (*function)(struct hrtimer *))
{
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 13, 0)
	hrtimer_setup(timer, function, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
#else
	hrtimer_init(timer, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	timer->function = function;
#endif
}

static u64 jitter_ns(struct disk_settings *settings)
{
	return settings->jitter_us ? random_below(&settings->seed, settings->jitter_us * 1000) : 0;
}

static void complete_at(struct model_disk *disk, struct command *command, u64 done_ns)
{
	done_ns += jitter_ns(&disk->settings) +
		   random_below(&disk->settings.seed, MAX_INTERRUPT_DELAY_NS);
	hrtimer_start(&command->timer, done_ns, HRTIMER_MODE_ABS);
}

/* Sets the timers of the commands whose end the platter has now decided. */
static void advance_platter(struct model_disk *disk, u64 now_ns)
{
	u64 next_ns = platter_advance(&disk->platter, now_ns);
	struct command *command, *next;

	list_for_each_entry_safe(command, next, &disk->undecided, link) {
		if (command->timing.done_ns) {
			list_del(&command->link);
			complete_at(disk, command,
				    platter_report_ns(&disk->platter, &command->timing));
		}
	}
	if (!list_empty(&disk->undecided))
		hrtimer_start(&disk->decision_timer, next_ns, HRTIMER_MODE_ABS);
}

static enum hrtimer_restart decide(struct hrtimer *timer)
{
	struct model_disk *disk = container_of(timer, struct model_disk, decision_timer);
	unsigned long flags;

	spin_lock_irqsave(&disk->lock, flags);
	advance_platter(disk, ktime_get_ns());
	spin_unlock_irqrestore(&disk->lock, flags);
	return HRTIMER_NORESTART;
}

static u64 flash_done_ns(struct model_disk *disk, const struct platter_request *timing)
{
	const struct disk_settings *s = &disk->settings;

	if (timing->type == REQUEST_FLUSH)
		return timing->ready_ns + s->geometry.flush_ns;
	disk->link_free_ns = max(disk->link_free_ns, timing->ready_ns) +
			     timing->bytes * 1000 / s->mb_per_s;
	return disk->link_free_ns + (timing->type == REQUEST_READ ? s->read_ns : s->write_ns);
}

static void schedule_command(struct model_disk *disk, struct command *command, u64 now_ns)
{
	command->timing.ready_ns = now_ns + jitter_ns(&disk->settings);
	if (!disk->settings.geometry.turn_ns) {
		complete_at(disk, command, flash_done_ns(disk, &command->timing));
		return;
	}
	command->timing.ready_ns += disk->settings.geometry.command_ns ?: PLATTER_COMMAND_NS;
	if (command->timing.type == REQUEST_FLUSH && disk->settings.ignore_flush) {
		complete_at(disk, command, command->timing.ready_ns + PLATTER_COMPLETION_NS);
		return;
	}
	platter_submit(&disk->platter, &command->timing, now_ns);
	list_add_tail(&command->link, &disk->undecided);
	advance_platter(disk, now_ns);
}

static void start_held_commands(struct model_disk *disk)
{
	while (!list_empty(&disk->held) && !disk->flush_runs_alone) {
		struct command *command = list_first_entry(&disk->held, struct command, link);

		if (command->timing.type == REQUEST_FLUSH &&
		    disk->settings.geometry.unqueued_flush) {
			if (disk->running)
				return;
			disk->flush_runs_alone = true;
		}
		list_del(&command->link);
		disk->running++;
		schedule_command(disk, command, ktime_get_ns());
	}
}

static enum hrtimer_restart interrupt(struct hrtimer *timer)
{
	struct request *rq = blk_mq_rq_from_pdu(container_of(timer, struct command, timer));
	struct model_disk *disk = rq->q->queuedata;
	unsigned long flags;

	spin_lock_irqsave(&disk->lock, flags);
	disk->running--;
	disk->flush_runs_alone = false;
	start_held_commands(disk);
	spin_unlock_irqrestore(&disk->lock, flags);
	blk_mq_complete_request(rq);
	return HRTIMER_NORESTART;
}

static blk_status_t queue_request(struct blk_mq_hw_ctx *hctx, const struct blk_mq_queue_data *data)
{
	struct model_disk *disk = hctx->queue->queuedata;
	struct request *rq = data->rq;
	struct command *command = blk_mq_rq_to_pdu(rq);
	struct platter_request *timing = &command->timing;
	unsigned long flags;

	switch (req_op(rq)) {
	case REQ_OP_READ:
		timing->type = REQUEST_READ;
		break;
	case REQ_OP_WRITE:
		timing->type = REQUEST_WRITE;
		break;
	case REQ_OP_FLUSH:
		timing->type = REQUEST_FLUSH;
		break;
	default:
		return BLK_STS_NOTSUPP;
	}
	timing->fua = rq->cmd_flags & REQ_FUA;
	timing->offset = (u64)blk_rq_pos(rq) << SECTOR_SHIFT;
	timing->bytes = blk_rq_bytes(rq);
	if (timing->type == REQUEST_READ ||
	    (timing->type == REQUEST_WRITE && !READ_ONCE(disk->settings.ignore_writes))) {
		if (WARN_ONCE(!model_store_transfer(&disk->pages, rq),
			      "the guest has too little RAM for its disks' contents"))
			return BLK_STS_IOERR;
	}

	blk_mq_start_request(rq);
	set_up_timer(&command->timer, interrupt);
	spin_lock_irqsave(&disk->lock, flags);
	list_add_tail(&command->link, &disk->held);
	start_held_commands(disk);
	spin_unlock_irqrestore(&disk->lock, flags);
	return BLK_STS_OK;
}

static void end_request(struct request *rq)
{
	blk_mq_end_request(rq, BLK_STS_OK);
}

static const struct blk_mq_ops queue_ops = {
	.queue_rq = queue_request,
	.complete = end_request,
};

static const struct block_device_operations disk_ops = { .owner = THIS_MODULE };

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 11, 0)
static struct gendisk *allocate_gendisk(struct model_disk *disk)
{
	struct queue_limits limits = {
		.max_hw_sectors = MAX_SECTORS,
		.max_segments = MAX_SEGMENTS,
		.features = (disk->settings.write_cache ? BLK_FEAT_WRITE_CACHE : 0) |
			    (disk->settings.geometry.fua ? BLK_FEAT_FUA : 0) |
			    (disk->settings.geometry.turn_ns ? BLK_FEAT_ROTATIONAL : 0),
	};

	return blk_mq_alloc_disk(&disk->tags, &limits, disk);
}
#else
static struct gendisk *allocate_gendisk(struct model_disk *disk)
{
	struct gendisk *gendisk = blk_mq_alloc_disk(&disk->tags, disk);

	if (IS_ERR(gendisk))
		return gendisk;
	blk_queue_max_hw_sectors(gendisk->queue, MAX_SECTORS);
	blk_queue_max_segments(gendisk->queue, MAX_SEGMENTS);
	blk_queue_write_cache(gendisk->queue, disk->settings.write_cache,
			      disk->settings.geometry.fua);
	if (!disk->settings.geometry.turn_ns)
		blk_queue_flag_set(QUEUE_FLAG_NONROT, gendisk->queue);
	return gendisk;
}
#endif

int model_disk_add(struct model_disk *disk, const char *name)
{
	int error;

	xa_init(&disk->pages);
	spin_lock_init(&disk->lock);
	INIT_LIST_HEAD(&disk->held);
	INIT_LIST_HEAD(&disk->undecided);
	set_up_timer(&disk->decision_timer, decide);
	disk->platter.dice = disk->settings.seed;
	disk->platter.geometry = &disk->settings.geometry;
	disk->tags = (struct blk_mq_tag_set) {
		.ops = &queue_ops,
		.nr_hw_queues = 1,
		.queue_depth = QUEUE_DEPTH,
		.numa_node = NUMA_NO_NODE,
		.cmd_size = sizeof(struct command),
		.flags = BLK_MQ_F_NO_SCHED_BY_DEFAULT,
	};
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 14, 0)
	disk->tags.flags |= BLK_MQ_F_SHOULD_MERGE;
#endif
	error = blk_mq_alloc_tag_set(&disk->tags);
	if (error)
		return error;

	disk->gendisk = allocate_gendisk(disk);
	error = PTR_ERR_OR_ZERO(disk->gendisk);
	if (error)
		goto free_tags;
	disk->gendisk->fops = &disk_ops;
	strscpy(disk->gendisk->disk_name, name, DISK_NAME_LEN);
	set_capacity(disk->gendisk, disk->settings.geometry.size_bytes >> SECTOR_SHIFT);
	error = add_disk(disk->gendisk);
	if (!error)
		return 0;
	put_disk(disk->gendisk);
free_tags:
	blk_mq_free_tag_set(&disk->tags);
	return error;
}

void model_disk_remove(struct model_disk *disk)
{
	del_gendisk(disk->gendisk);
	hrtimer_cancel(&disk->decision_timer);
	put_disk(disk->gendisk);
	blk_mq_free_tag_set(&disk->tags);
	model_store_free(&disk->pages);
}
