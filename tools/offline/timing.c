// SPDX-License-Identifier: GPL-2.0
/* Each commit is what a lone 4 KiB write becomes in the log: two blocks, written with FUA. */
#include <linux/aio_abi.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "dm-dcd-extras.h"
#include "offline/timing.h"

#define RECORD_BLOCKS	2U
/*
 * A fast disk should not wrap round within these, since placement then has to find its way again.
 */
#define MAX_SEGMENTS	1024U
/* So few commits fit in any write cache, which therefore never has to wait for the platter. */
#define SAMPLES		16U

#define APPEND_NS	(2 * NSEC_PER_SEC)
#define LEARN_NS	(2 * NSEC_PER_SEC)
#define PLACE_NS	(4ULL * NSEC_PER_SEC)

struct probe {
	const struct disk *disk;
	u32 nr_segments;
	u8 *contents;		/* of those segments */
	u64 next_block;
	aio_context_t aio;
	const struct error *error;	/* after which nothing more is written */
	struct dcd_placement placement;
	struct dcd_window window;
};

static u64 now_ns(void)
{
	return seconds_now() * NSEC_PER_SEC;
}

/*
 * Only an asynchronous write becomes a plain FUA write, as the module's are. After a synchronous
 * one the kernel flushes the disk as well, which would hide the gain of a drive with native FUA.
 */
static void commit_at(struct probe *probe, u64 block)
{
	u64 at = block % (probe->nr_segments * DCD_SEGMENT_BLOCKS) * DCD_BLOCK_BYTES;
	struct iocb write = {
		.aio_lio_opcode = IOCB_CMD_PWRITE,
		.aio_rw_flags = RWF_DSYNC,
		.aio_fildes = probe->disk->fd,
		.aio_buf = (uintptr_t)(probe->contents + at),
		.aio_nbytes = RECORD_BLOCKS * DCD_BLOCK_BYTES,
		.aio_offset = DCD_LOG_START_SECTOR * DCD_SECTOR_BYTES + at,
	}, *writes = &write;
	struct io_event event;

	if (probe->error)
		return;
	if (syscall(SYS_io_submit, probe->aio, 1L, &writes) == 1 &&
	    TEMP_FAILURE_RETRY(syscall(SYS_io_getevents, probe->aio, 1L, 1L, &event, NULL)) == 1) {
		if (event.res == (s64)write.aio_nbytes)
			return;
		errno = event.res < 0 ? -event.res : EIO;
	}
	probe->error = fail(EXIT_FAILURE, "cannot write to %s: %m", probe->disk->path);
}

static void flush_nothing(struct probe *probe)
{
	probe->error = probe->error ?: disk_flush(probe->disk);
}

static void rewrite(struct probe *probe)
{
	commit_at(probe, 0);
}

static void append(struct probe *probe)
{
	commit_at(probe, probe->next_block);
	probe->next_block += RECORD_BLOCKS;
}

static void place(struct probe *probe)
{
	struct dcd_window *window = &probe->window;
	u64 block;

	window->limit = window->open + probe->nr_segments;
	block = dcd_placement_choose(&probe->placement, now_ns(), window, RECORD_BLOCKS);
	commit_at(probe, block);
	dcd_placement_observe(&probe->placement, now_ns());
	dcd_window_take(window, block, RECORD_BLOCKS);
}

/* Returns the commits a second. */
static u32 repeat(struct probe *probe, void (*commit)(struct probe *probe), u64 ns)
{
	u64 start_ns = now_ns(), commits = 0;

	for (; now_ns() - start_ns < ns && !probe->error; commits++)
		commit(probe);
	return max(commits * NSEC_PER_SEC / (now_ns() - start_ns + 1), 1ULL);
}

/* Returns the mean time of a step. The first is not timed, since it may have to seek. */
static u32 mean_us(struct probe *probe, void (*step)(struct probe *probe))
{
	u64 start_ns;

	step(probe);
	start_ns = now_ns();
	for (u32 i = 0; i < SAMPLES; i++)
		step(probe);
	return (now_ns() - start_ns) / SAMPLES / NSEC_PER_USEC;
}

const struct error *timing_measure(const struct disk *disk, struct timings *timings)
{
	struct probe probe = {
		.disk = disk,
		.window.nr_segments = dcd_format_segments(disk->sectors),
	};
	const struct dcd_rotation *rotation = &probe.placement.rotation;
	u32 sectors;

	if (syscall(SYS_io_setup, 1, &probe.aio))
		return fail(EXIT_FAILURE, "cannot set up asynchronous I/O: %m");
	probe.nr_segments = min(probe.window.nr_segments, MAX_SEGMENTS);
	sectors = probe.nr_segments * DCD_SEGMENT_SECTORS;
	probe.contents = must(aligned_alloc(DCD_SEGMENT_BYTES, sectors * DCD_SECTOR_BYTES));
	probe.error = disk_read(disk, probe.contents, DCD_LOG_START_SECTOR, sectors);

	timings->flush_us = mean_us(&probe, flush_nothing);
	timings->rewrite_us = mean_us(&probe, rewrite);
	timings->appended_per_s = repeat(&probe, append, APPEND_NS);
	dcd_placement_init(&probe.placement);
	repeat(&probe, place, LEARN_NS);
	timings->placed_per_s = repeat(&probe, place, PLACE_NS);
	if (probe.placement.mode == DCD_PLACING) {
		timings->turn_us = rotation->turn_ns / NSEC_PER_USEC;
		timings->track_kb = rotation->turn_ns / rotation->block_ns * DCD_BLOCK_BYTES / 1024;
	}
	syscall(SYS_io_destroy, probe.aio);
	free(probe.contents);
	return probe.error;
}
