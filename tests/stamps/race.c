// SPDX-License-Identifier: GPL-2.0
/*
 * Reads, writes and zeroes a small area of a device of zeros from several
 * threads, and fails if a read returns a version older than one whose write had
 * completed before the read began. Each writer owns stripes that share 4 KiB
 * blocks with the other's, and its versions of a sector ascend. Readers go
 * forward, backward, by strides and at random, so that read-ahead joins in.
 *
 * With scribbling, another thread keeps changing the end of every sector of
 * every buffer, also under a request. Only the first pairs are checked then.
 */
#include <err.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "race.h"
#include "stamp.h"

#define STRIPE_SECTORS	203
#define STRIPES		16
#define SECTORS		(STRIPES * STRIPE_SECTORS)
#define WRITERS		2
#define THREADS		(WRITERS + 3)

/* One version in eight is all zeros. */
#define IS_ZEROS(version)	((version) % 8 == 0)

static struct stamped_sector buffers[THREADS][STRIPE_SECTORS] __attribute__((aligned(4096)));
/* Sectors count from the start of the area, in the ledger and in the stamps. */
static struct ledger_entry ledger[SECTORS];
static atomic_uint reads, writes;
static atomic_bool stop;
static bool scribbling;
static int64_t start_sector;
static int fd;

static uint64_t offset_of(unsigned int sector)
{
	return (start_sector + sector) * SECTOR_BYTES;
}

static unsigned int random_count(unsigned int *seed)
{
	return 1 + rand_r(seed) % (rand_r(seed) % 8 ? 16 : STRIPE_SECTORS);
}

static void write_version(struct stamped_sector *buffer, unsigned int first, unsigned int count,
			  unsigned int version)
{
	uint64_t range[2] = { offset_of(first), count * SECTOR_BYTES };

	stamp_fill(buffer, first, count, version);
	ledger_begin(ledger + first, count, version, IS_ZEROS(version));
	if (IS_ZEROS(version) ? ioctl(fd, BLKZEROOUT, range) :
				pwrite(fd, buffer, range[1], range[0]) != (ssize_t)range[1])
		err(1, "write at sector %u", first);
	ledger_complete(ledger + first, count, version);
	writes++;
}

static void *writer(void *arg)
{
	unsigned int id = (uintptr_t)arg, seed = id, version = 0;

	while (!stop) {
		unsigned int stripe = rand_r(&seed) % (STRIPES / WRITERS) * WRITERS + id;
		unsigned int count = random_count(&seed), room = STRIPE_SECTORS - count;
		unsigned int at = rand_r(&seed) % 4 ? rand_r(&seed) % (room + 1) :
						      rand_r(&seed) % 2 * room;

		write_version(buffers[id], stripe * STRIPE_SECTORS + at, count, ++version);
	}
	return NULL;
}

static void check_read(struct stamped_sector *buffer, unsigned int first, unsigned int count)
{
	int64_t oldest[STRIPE_SECTORS];

	for (unsigned int i = 0; i < count; i++)
		oldest[i] = ledger[first + i].oldest;
	if (pread(fd, buffer, count * SECTOR_BYTES, offset_of(first)) != count * SECTOR_BYTES)
		err(1, "read at sector %u", first);

	for (unsigned int i = 0; i < count; i++)
		ledger_check(&ledger[first + i], first + i, oldest[i],
			     (scribbling ? stamp_of_first_pair : stamp_of)(&buffer[i], first + i));
	reads++;
}

static void *reader(void *arg)
{
	unsigned int id = (uintptr_t)arg, seed = id;

	while (!stop) {
		int count = random_count(&seed), at = rand_r(&seed) % SECTORS;
		int stride = count * (rand_r(&seed) % 5 - 2);

		for (int left = rand_r(&seed) % 12; left-- && at >= 0 && at + count <= SECTORS;
		     at += stride)
			check_read(buffers[id], at, count);
	}
	return NULL;
}

static void *scribbler(void *arg)
{
	for (uint8_t value = 0; !stop; value++)
		for (int i = 0; i < THREADS * STRIPE_SECTORS; i++)
			((volatile uint8_t *)&buffers[i % THREADS][i / THREADS])[SECTOR_BYTES - 1] =
				value;
	return arg;
}

void race(int device_fd, int64_t first, unsigned int seconds, bool scribble)
{
	pthread_t threads[THREADS + 1];
	uintptr_t count = THREADS + scribble;

	fd = device_fd;
	start_sector = first;
	scribbling = scribble;
	for (uintptr_t i = 0; i < count; i++)
		if (pthread_create(&threads[i], NULL,
				   i < WRITERS ? writer : i < THREADS ? reader : scribbler, (void *)i))
			errx(1, "cannot start a thread");
	/* A slow machine takes longer instead of testing less. */
	sleep(seconds);
	while (reads < 500 || writes < 100)
		usleep(100000);
	stop = true;
	for (uintptr_t i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	printf("%u reads, %u writes\n", reads, writes);
}
