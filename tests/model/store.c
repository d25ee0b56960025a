// SPDX-License-Identifier: GPL-2.0
/* The disk's contents and their unflushed versions: see store.h. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/queue.h>
#include <unistd.h>

#include "random.h"
#include "store.h"

/* Beyond this the oldest writes become durable without a flush. */
#define UNFLUSHED_MAX_BYTES	(256 << 20)
#define ZERO_STEP_BYTES		(1 << 20)

struct version {
	TAILQ_ENTRY(version) link;
	uint64_t seq, offset, bytes;
	char data[];
};

static TAILQ_HEAD(version_list, version) versions = TAILQ_HEAD_INITIALIZER(versions);
static uint64_t unflushed_bytes, next_seq, size_bytes;
static int fd;

uint64_t store_open(const char *path, uint64_t min_bytes)
{
	fd = path ? open(path, O_RDWR | O_CREAT, 0666) : memfd_create("disk", 0);
	if (fd < 0)
		err(1, "cannot open %s", path ?: "a RAM image");
	size_bytes = MAX((uint64_t)lseek(fd, 0, SEEK_END), min_bytes);
	if (ftruncate(fd, size_bytes))
		err(1, "cannot size the image");
	return size_bytes;
}

void store_read(void *buf, uint64_t bytes, uint64_t offset)
{
	if (pread(fd, buf, bytes, offset) != (ssize_t)bytes)
		err(1, "cannot read the image");
}

static void put(const void *buf, uint64_t bytes, uint64_t offset)
{
	if (pwrite(fd, buf, bytes, offset) != (ssize_t)bytes)
		err(1, "cannot write the image");
}

static void punch(uint64_t bytes, uint64_t offset)
{
	if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, bytes))
		err(1, "cannot punch a hole in the image");
}

static void *allocate(size_t bytes)
{
	void *p = malloc(bytes);

	if (!p)
		err(1, "cannot keep unflushed data");
	return p;
}

static void forget_oldest(void)
{
	struct version *v = TAILQ_FIRST(&versions);

	TAILQ_REMOVE(&versions, v, link);
	unflushed_bytes -= v->bytes;
	free(v);
}

static void remember(uint64_t bytes, uint64_t offset)
{
	struct version *v = allocate(sizeof(*v) + bytes);

	v->seq = next_seq++;
	v->offset = offset;
	v->bytes = bytes;
	store_read(v->data, bytes, offset);
	TAILQ_INSERT_TAIL(&versions, v, link);
	unflushed_bytes += bytes;
	while (unflushed_bytes > UNFLUSHED_MAX_BYTES)
		forget_oldest();
}

void store_write(const void *buf, uint64_t bytes, uint64_t offset)
{
	remember(bytes, offset);
	put(buf, bytes, offset);
}

void store_zero(uint64_t bytes, uint64_t offset)
{
	off_t at = offset, end = offset + bytes;

	/* Holes have no older version to keep. */
	while ((at = lseek(fd, at, SEEK_DATA)) >= 0 && at < end) {
		off_t hole = lseek(fd, at, SEEK_HOLE);
		off_t step = MIN(MIN(hole, end) - at, ZERO_STEP_BYTES);

		remember(step, at);
		at += step;
	}
	punch(bytes, offset);
}

uint64_t store_mark(void)
{
	return next_seq;
}

void store_flush(uint64_t mark)
{
	while (!TAILQ_EMPTY(&versions) && TAILQ_FIRST(&versions)->seq < mark)
		forget_oldest();
}

/* Exchange @v's data with the image's. */
static void exchange(struct version *v)
{
	char *newer = allocate(v->bytes);

	store_read(newer, v->bytes, v->offset);
	put(v->data, v->bytes, v->offset);
	memcpy(v->data, newer, v->bytes);
	free(newer);
}

void store_power_cut(uint64_t seed, uint64_t sector_bytes)
{
	enum { LOST, KEPT, TORN, FATES };
	struct version *v;

	/* Go back to the durable state, then redo some of the writes. */
	TAILQ_FOREACH_REVERSE(v, &versions, version_list, link)
		exchange(v);
	TAILQ_FOREACH(v, &versions, link) {
		uint64_t fate = random_below(&seed, FATES);

		if (fate == KEPT)
			put(v->data, v->bytes, v->offset);
		for (uint64_t at = 0; fate == TORN && at < v->bytes; at += sector_bytes)
			if (random_below(&seed, 2))
				put(v->data + at, MIN(sector_bytes, v->bytes - at),
				    v->offset + at);
	}
	store_flush(next_seq);
}

void store_drop_unflushed(void)
{
	struct version *v;

	TAILQ_FOREACH_REVERSE(v, &versions, version_list, link)
		put(v->data, v->bytes, v->offset);
	store_flush(next_seq);
}

void store_erase(void)
{
	store_flush(next_seq);
	punch(size_bytes, 0);
}
