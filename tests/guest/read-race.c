// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: read-race DEVICE OFFSET_KIB SECONDS [scribble]
 *
 * Reads, writes and zeroes a small area of a device of zeros from several
 * threads, and fails if a read returns a version older than one whose write had
 * completed before the read began. Each writer owns stripes that share 4 KiB
 * blocks with the other's, and its versions of a sector ascend. Readers go
 * forward, backward, by strides and at random, so that read-ahead joins in.
 *
 * With "scribble", another thread keeps changing the tail of every sector of
 * every buffer, also under a request. Only the heads are checked then.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define SECTOR_BYTES	512
#define STRIPE_SECTORS	203
#define STRIPES		16
#define SECTORS		(STRIPES * STRIPE_SECTORS)
#define WRITERS		2
#define THREADS		(WRITERS + 3)

/* One version in eight is all zeros. */
#define IS_ZEROS(version)	((version) % 8 == 0)

struct sector {
	uint32_t version, number;
	uint8_t tail[SECTOR_BYTES - 8];
};

static struct sector buffers[THREADS][STRIPE_SECTORS] __attribute__((aligned(4096)));
/* For each sector: the last version begun, the last completed, and the last of zeros begun. */
static atomic_uint begun[SECTORS], completed[SECTORS], zeroed[SECTORS];
static atomic_uint reads, writes;
static atomic_bool stop;
static uint64_t start_bytes;
static int fd;

static uint64_t offset_of(unsigned int sector)
{
	return start_bytes + (uint64_t)sector * SECTOR_BYTES;
}

static unsigned int random_count(unsigned int *seed)
{
	return 1 + rand_r(seed) % (rand_r(seed) % 8 ? 16 : STRIPE_SECTORS);
}

static void write_version(struct sector *buffer, unsigned int first, unsigned int count,
			  unsigned int version)
{
	uint64_t range[2] = { offset_of(first), count * SECTOR_BYTES };

	for (unsigned int i = 0; i < count; i++) {
		buffer[i].version = version;
		buffer[i].number = first + i;
		begun[first + i] = version;
		if (IS_ZEROS(version))
			zeroed[first + i] = version;
	}
	if (IS_ZEROS(version) ? ioctl(fd, BLKZEROOUT, range) :
				pwrite(fd, buffer, range[1], range[0]) != (ssize_t)range[1])
		err(1, "write at sector %u", first);
	for (unsigned int i = 0; i < count; i++)
		completed[first + i] = version;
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

static void check_read(struct sector *buffer, unsigned int first, unsigned int count)
{
	unsigned int oldest[STRIPE_SECTORS];

	for (unsigned int i = 0; i < count; i++)
		oldest[i] = completed[first + i];
	if (pread(fd, buffer, count * SECTOR_BYTES, offset_of(first)) != count * SECTOR_BYTES)
		err(1, "read at sector %u", first);

	for (unsigned int i = 0; i < count; i++) {
		unsigned int number = first + i, version = buffer[i].version;

		if (version && buffer[i].number != number)
			errx(1, "sector %u holds sector %u", number, buffer[i].number);
		if ((version ?: zeroed[number]) < oldest[i] || version > begun[number])
			errx(1, "stale: sector %u has version %u after %u", number, version,
			     oldest[i]);
	}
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
			*(volatile uint8_t *)buffers[i % THREADS][i / THREADS].tail = value;
	return arg;
}

int main(int argc, char **argv)
{
	pthread_t threads[THREADS + 1];
	uintptr_t count = THREADS + (argc > 4);

	if (argc < 4)
		errx(2, "usage: read-race DEVICE OFFSET_KIB SECONDS [scribble]");
	fd = open(argv[1], O_RDWR | O_DIRECT);
	if (fd < 0)
		err(1, "%s", argv[1]);
	start_bytes = strtoull(argv[2], NULL, 10) * 1024;

	for (uintptr_t i = 0; i < count; i++)
		if (pthread_create(&threads[i], NULL,
				   i < WRITERS ? writer : i < THREADS ? reader : scribbler, (void *)i))
			errx(1, "cannot start a thread");
	/* A slow machine takes longer instead of testing less. */
	sleep(atoi(argv[3]));
	while (reads < 500 || writes < 100)
		usleep(100000);
	stop = true;
	for (uintptr_t i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	printf("%u reads, %u writes\n", reads, writes);
	return 0;
}
