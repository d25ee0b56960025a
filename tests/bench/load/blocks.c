// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes of one size. The keys of the kind "blocks":
 *
 *   bytes           the size of a request
 *   offset, span    the part of the device to use; by default all of it
 *   order           random; once, which is random with no block twice; stride;
 *                   streams, in which each user goes through a part of its own;
 *                   zipf, in which a few blocks get most of the requests;
 *                   or hot, in which the first 1% of the blocks gets 90% of them
 *   stride          the distance between requests in blocks, which may be negative
 *   reads           the percentage of reads
 *   flush_every     each user calls fdatasync after so many writes
 *   buffered        1 to go through the page cache, and not to use O_DIRECT
 *   dsync           1 to open the device with O_DSYNC
 *   end_flush       1 for one fdatasync at the end
 */
#include <err.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "../../model/random.h"
#include "load.h"

#define ZIPF_EXPONENT	1.2
/* A prime, by which the ranks of popularity are scattered over the device. */
#define SCATTER		2654435761UL

struct writer {
	void *buffer;
	long writes;
};

static int fd;
static long bytes, offset, nr_blocks, stride, read_percent, flush_every, end_flush, nr_streams;
static long (*next_block)(struct user *user);

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static long taken;
static uint32_t *shuffled;	/* 0, or one more than the block that was swapped here */

static long random_block(struct user *user)
{
	return random_below(&user->random, nr_blocks);
}

static long shuffled_at(long index)
{
	return shuffled[index] ? shuffled[index] - 1 : index;
}

/* One step of a Fisher-Yates shuffle. */
static long unused_block(struct user *user)
{
	long index, block;

	pthread_mutex_lock(&lock);
	if (taken == nr_blocks)
		errx(1, "every block has been used once");
	index = taken + random_below(&user->random, nr_blocks - taken);
	block = shuffled_at(index);
	shuffled[index] = shuffled_at(taken++) + 1;
	pthread_mutex_unlock(&lock);
	return block;
}

static long strided_block(struct user *user __attribute__((unused)))
{
	long position = __atomic_fetch_add(&taken, 1, __ATOMIC_RELAXED) * stride % nr_blocks;

	return position < 0 ? position + nr_blocks : position;
}

static long streamed_block(struct user *user)
{
	long length = nr_blocks / nr_streams;

	return user->id * length + user->done % length;
}

/* Inverts the continuous form of Zipf's distribution. */
static long zipf_block(struct user *user)
{
	double share = random_below(&user->random, 1L << 52) / (double)(1L << 52);
	double tail = pow(nr_blocks + 1, 1 - ZIPF_EXPONENT);
	unsigned long rank = pow(1 - share * (1 - tail), 1 / (1 - ZIPF_EXPONENT));

	return rank * SCATTER % nr_blocks;
}

static long hot_block(struct user *user)
{
	bool hot = random_below(&user->random, 100) < 90;

	return random_below(&user->random, hot ? (nr_blocks + 99) / 100 : nr_blocks);
}

static void choose_order(const char *order)
{
	if (!strcmp(order, "random")) {
		next_block = random_block;
	} else if (!strcmp(order, "zipf")) {
		next_block = zipf_block;
	} else if (!strcmp(order, "hot")) {
		next_block = hot_block;
	} else if (!strcmp(order, "stride")) {
		next_block = strided_block;
		stride = option("stride", 1);
	} else if (!strcmp(order, "streams")) {
		next_block = streamed_block;
		nr_streams = option("threads", 1);
		if (nr_blocks < nr_streams)
			errx(2, "there is no room for so many streams");
	} else if (!strcmp(order, "once")) {
		next_block = unused_block;
		shuffled = nr_blocks < UINT32_MAX ? calloc(nr_blocks, sizeof(*shuffled)) : NULL;
		if (!shuffled)
			errx(1, "too many blocks to shuffle");
	} else {
		errx(2, "no order is called %s", order);
	}
}

static void open_device(void)
{
	int flags = (option("buffered", 0) ? 0 : O_DIRECT) | (option("dsync", 0) ? O_DSYNC : 0);

	fd = must(open(path, O_RDWR | flags), path);
	bytes = option("bytes", BLOCK_BYTES);
	offset = option("offset", 0);
	nr_blocks = bytes > 0 ? option("span", lseek(fd, 0, SEEK_END) - offset) / bytes : 0;
	if (nr_blocks < 1)
		errx(2, "there is no room for one request");
	read_percent = option("reads", 0);
	flush_every = option("flush_every", 0);
	end_flush = option("end_flush", 0);
	choose_order(option_text("order", "random"));
}

static void prepare_writer(struct user *user)
{
	struct writer *writer = calloc(1, sizeof(*writer));

	if (!writer)
		err(1, "calloc");
	writer->buffer = new_buffer(bytes);
	user->private = writer;
}

static enum outcome transfer_block(struct user *user)
{
	struct writer *writer = user->private;
	off_t at = offset + next_block(user) * bytes;

	if ((long)random_below(&user->random, 100) < read_percent) {
		read_all(fd, writer->buffer, bytes, at);
		return DID_READ;
	}
	write_all(fd, writer->buffer, bytes, at);
	if (flush_every && ++writer->writes % flush_every == 0)
		must(fdatasync(fd), path);
	return DID_WRITE;
}

static void flush_at_end(void)
{
	if (end_flush)
		must(fdatasync(fd), path);
}

const struct kind blocks_kind = {
	.name = "blocks",
	.prepare = open_device,
	.prepare_user = prepare_writer,
	.operate = transfer_block,
	.finish = flush_at_end,
};
