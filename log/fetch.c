// SPDX-License-Identifier: GPL-2.0
/*
 * A fetch reads only the pieces that are wanted, sorted by their address in the log and many at a
 * time. Flash serves those at full speed. A rotating disk picks them up as they pass under its arm,
 * so it takes at most as long as to read that stretch of the log in sequence.
 *
 * A disk that sorts its queue would let such reads starve a commit. So they go out in steps of a
 * bounded time, and the queue runs empty after each. A step consists of waves, and the checksums of
 * one wave are verified while the next is being read.
 */
#include <linux/sort.h>
#include <linux/vmalloc.h>

#include "base/io.h"
#include "base/sides.h"
#include "log/fetch.h"

#define WAVE_IOS		64U
#define MAX_IOS			(2 * WAVE_IOS)
#define MIN_STEP_PIECES		8U
#define FIRST_STEP_PIECES	64U
#define MAX_STEP_PIECES		2048U

/* A fetch only saves time, so it takes no memory that would have to be fought for. */
#define EASY_GFP	(GFP_NOIO | __GFP_NORETRY | __GFP_NOWARN)

#define TRACKING_BYTES	(sizeof(struct dcd_wanted) + sizeof(u64))

struct wave {
	struct dcd_batch batch;
	struct dcd_io *ios;
	u32 nr_ios;
	u32 first, end;			/* These are its pieces, in the order of the log. */
};

/* The second wave is used only if the first is full, so there are never more bios than pieces. */
static size_t fetch_bytes(u32 max_pieces)
{
	return sizeof(struct dcd_fetch) + max_pieces * TRACKING_BYTES +
	       min(max_pieces, MAX_IOS) * sizeof(struct dcd_io);
}

/* Two fetches may share a budget, one being filled while the other is emptied. */
u32 dcd_fetch_pieces_for(u64 bytes)
{
	u64 for_ios = min_t(u64, bytes / 2, 2 * (fetch_bytes(MAX_IOS) + PAGE_SIZE));

	return div_u64(bytes - for_ios, DCD_BLOCK_BYTES + 2 * TRACKING_BYTES);
}

struct dcd_fetch *dcd_fetch_create(struct dcd_env *env, struct dcd_fetch_budget *budget,
				   u32 max_pieces)
{
	struct dcd_disk *disk = dcd_side(env, 0);
	struct dcd_fetch *fetch = disk ? __vmalloc(fetch_bytes(max_pieces), EASY_GFP) : NULL;

	if (!fetch)
		return NULL;
	*fetch = (struct dcd_fetch) {
		.disk = disk,
		.unit_sectors = to_sector(bdev_logical_block_size(disk->bdev)),
		.budget = budget,
		.max_pieces = max_pieces,
		.step_pieces = FIRST_STEP_PIECES,
	};
	fetch->pieces = (void *)(fetch + 1);
	fetch->order = (void *)(fetch->pieces + max_pieces);
	fetch->ios = (void *)(fetch->order + max_pieces);
	atomic_long_add(fetch_bytes(max_pieces), &budget->used_bytes);
	return fetch;
}

void dcd_fetch_destroy(struct dcd_fetch *fetch)
{
	u32 i;

	if (!fetch)
		return;
	for (i = 0; i < fetch->nr_pieces; i++)
		dcd_fetch_release(fetch, &fetch->pieces[i]);
	atomic_long_sub(fetch_bytes(fetch->max_pieces), &fetch->budget->used_bytes);
	vfree(fetch);
}

/* The whole sectors of the cache device that hold a piece. */
struct span {
	u32 addr, sectors;
};

static struct span span_of(const struct dcd_fetch *fetch, const struct dcd_piece *piece)
{
	u32 unit = fetch->unit_sectors, addr = round_down(piece->addr, unit);

	return (struct span) { addr, round_up(piece->addr + piece->sectors, unit) - addr };
}

/* kmalloc() aligns a power of two to its size, which suits any disk's DMA. */
static u32 buffer_bytes(struct span span)
{
	return roundup_pow_of_two(to_bytes(span.sectors));
}

void dcd_fetch_release(struct dcd_fetch *fetch, struct dcd_wanted *wanted)
{
	struct span span;

	if (!wanted->data)
		return;
	span = span_of(fetch, &wanted->piece);
	kfree(wanted->data - to_bytes(wanted->piece.addr - span.addr));
	wanted->data = NULL;
	atomic_long_sub(buffer_bytes(span), &fetch->budget->used_bytes);
}

static int by_value(const void *a, const void *b)
{
	const u64 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

void dcd_fetch_begin(struct dcd_fetch *fetch)
{
	u32 i;

	for (i = 0; i < fetch->nr_pieces; i++)
		fetch->order[i] = (u64)fetch->pieces[i].piece.addr << 32 | i;
	sort(fetch->order, fetch->nr_pieces, sizeof(*fetch->order), by_value, NULL);
}

static struct dcd_wanted *nth_in_log(struct dcd_fetch *fetch, u32 n)
{
	return &fetch->pieces[(u32)fetch->order[n]];
}

/*
 * Adds the next piece to the last bio if it is adjacent, or starts a new one. Returns -EAGAIN if
 * the wave is full.
 */
static int add_next(struct dcd_fetch *fetch, struct wave *wave)
{
	struct dcd_wanted *wanted = nth_in_log(fetch, fetch->nr_read);
	struct dcd_io *io = wave->nr_ios ? &wave->ios[wave->nr_ios - 1] : NULL;
	struct span span = span_of(fetch, &wanted->piece);
	sector_t sector = DCD_LOG_START_SECTOR + (sector_t)span.addr;
	/* A buffer of two blocks can take two vectors. */
	bool continues = io && bio_end_sector(&io->bio) == sector &&
			 io->bio.bi_vcnt + 2 <= ARRAY_SIZE(io->vecs);
	long bytes = buffer_bytes(span);
	void *buffer;

	if (!continues && wave->nr_ios == WAVE_IOS)
		return -EAGAIN;
	if (atomic_long_read(&fetch->budget->used_bytes) + bytes > fetch->budget->limit_bytes)
		return -ENOSPC;
	buffer = kmalloc(bytes, EASY_GFP | __GFP_NOMEMALLOC);
	if (!buffer)
		return -ENOMEM;
	atomic_long_add(bytes, &fetch->budget->used_bytes);

	if (!continues) {
		io = &wave->ios[wave->nr_ios++];
		dcd_io_init(io, fetch->disk, REQ_OP_READ, sector);
		if (fetch->request)
			dcd_io_inherit(io, fetch->request);
	}
	dcd_io_add(io, buffer, to_bytes(span.sectors));
	wanted->data = buffer + to_bytes(wanted->piece.addr - span.addr);
	fetch->nr_read++;
	return 0;
}

/* Starts to read pieces before the @end-th. Returns -EAGAIN if more of those can follow. */
static int start_wave(struct dcd_fetch *fetch, struct wave *wave, u32 end)
{
	int err = 0;
	u32 i;

	wave->nr_ios = 0;
	wave->first = fetch->nr_read;
	while (!err && fetch->nr_read < end)
		err = add_next(fetch, wave);
	wave->end = fetch->nr_read;

	dcd_batch_init(&wave->batch);
	for (i = 0; i < wave->nr_ios; i++)
		dcd_batch_submit(&wave->batch, &wave->ios[i]);
	return err;
}

/* Waits for the wave, and keeps the data of those pieces that are intact. */
static int finish_wave(struct dcd_fetch *fetch, struct wave *wave)
{
	int err = 0;
	u32 i;

	dcd_batch_wait(&wave->batch);
	for (i = 0; i < wave->nr_ios; i++)
		if (dcd_io_finish(&wave->ios[i]))
			err = -EIO;
	for (i = wave->first; i < wave->end; i++) {
		struct dcd_wanted *wanted = nth_in_log(fetch, i);

		if (err || !dcd_piece_intact(&wanted->piece, wanted->data))
			dcd_fetch_release(fetch, wanted);
	}
	return err;
}

int dcd_fetch_step(struct dcd_fetch *fetch, u32 step_ms)
{
	struct wave waves[] = { { .ios = fetch->ios }, { .ios = fetch->ios + WAVE_IOS } };
	u32 first = fetch->nr_read, end = min(first + fetch->step_pieces, fetch->nr_pieces), last = 0;
	u64 start_ns = ktime_get_ns(), took_ns;
	int stopped, err = 0;

	dcd_disk_yield_to_retries(fetch->disk);
	stopped = start_wave(fetch, &waves[last], end);
	/* These pieces may lie much further apart than those from which the step was sized. */
	while (stopped == -EAGAIN && !err && ktime_get_ns() - start_ns < step_ms * NSEC_PER_MSEC) {
		stopped = start_wave(fetch, &waves[!last], end);
		err = finish_wave(fetch, &waves[last]);
		last = !last;
	}
	err = finish_wave(fetch, &waves[last]) ?: err;
	if (fetch->nr_read == first)
		return stopped;

	took_ns = ktime_get_ns() - start_ns;
	fetch->took_ns += took_ns;
	fetch->step_pieces = clamp_t(u64, div64_u64((u64)(fetch->nr_read - first) * step_ms *
						    NSEC_PER_MSEC, took_ns + 1),
				     MIN_STEP_PIECES, min(4 * fetch->step_pieces, MAX_STEP_PIECES));
	return err;
}
