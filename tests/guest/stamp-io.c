// SPDX-License-Identifier: GPL-2.0
/*
 * stamp-io DEVICE: does the direct I/O that standard input lists, for stamps.py.
 *
 * A stamped sector repeats its own number and the stamp; stamp 0 is all zeros.
 * A request is a line "LETTER SECTOR SECTORS VALUE". Its answer is a line with
 * "error", or with "ok" and, for r and c, the stamp of each sector (-1: garbage).
 *
 *   w, u   write stamp VALUE; u with FUA     d, z   discard, write zeroes
 *   r      read                              f      flush
 *   s      sleep for VALUE milliseconds
 *   c      churn: write, flush and verify at random until the file "stop" exists
 */
#include <err.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#define MAX_SECTORS	4096

struct pair {
	long long sector, stamp;
};

static struct pair buffer[MAX_SECTORS][512 / sizeof(struct pair)] __attribute__((aligned(4096)));
static long long stamps[MAX_SECTORS];
static int fd;

static bool write_stamp(long long sector, long sectors, long long stamp, int flags)
{
	struct iovec vector = { buffer, sectors * 512 };

	for (long i = 0; i < sectors; i++)
		for (size_t j = 0; j < 512 / sizeof(struct pair); j++)
			buffer[i][j] = (struct pair) { stamp ? sector + i : 0, stamp };
	return pwritev2(fd, &vector, 1, sector * 512, flags) == sectors * 512;
}

static bool read_stamps(long long sector, long sectors, long long *found)
{
	if (pread(fd, buffer, sectors * 512, sector * 512) != sectors * 512)
		return false;
	for (long i = 0; i < sectors; i++) {
		const struct pair *first = buffer[i];

		found[i] = first->stamp;
		if (first->sector != (first->stamp ? sector + i : 0) ||
		    memcmp(first, first + 1, 512 - sizeof(*first)))
			found[i] = -1;
	}
	return true;
}

static void verify(long long sector, long sectors, const long long *wanted)
{
	static long long found[MAX_SECTORS];

	if (!read_stamps(sector, sectors, found))
		err(1, "read at sector %lld", sector);
	for (long i = 0; i < sectors; i++)
		if (found[i] != wanted[i])
			errx(1, "sector %lld has stamp %lld, not %lld", sector + i, found[i],
			     wanted[i]);
}

/* Mostly small requests, with enough large ones to cross the log's path. */
static bool churn(long long first, long size, long long stamp)
{
	int sector_bytes;

	if (ioctl(fd, BLKSSZGET, &sector_bytes) || !read_stamps(first, size, stamps))
		return false;
	srandom(stamp);
	while (access("stop", F_OK)) {
		long unit = sector_bytes / 512;
		long sectors = (random() % (random() % 12 ? 24 : 300) / unit + 1) * unit;
		long offset = random() % (size - sectors + 1) / unit * unit;

		if (random() % 3 == 0) {
			verify(first + offset, sectors, stamps + offset);
			continue;
		}
		if (!write_stamp(first + offset, sectors, ++stamp, random() % 16 ? 0 : RWF_DSYNC))
			err(1, "write at sector %lld", first + offset);
		while (sectors--)
			stamps[offset + sectors] = stamp;
	}
	return !fsync(fd);
}

static bool serve(char letter, long long sector, long sectors, long long value)
{
	long long range[] = { sector * 512, sectors * 512 };

	if (letter == 'd' || letter == 'z')
		return !ioctl(fd, letter == 'd' ? BLKDISCARD : BLKZEROOUT, range);
	if (sectors > MAX_SECTORS)
		errx(2, "%ld sectors are too many", sectors);

	switch (letter) {
	case 'w':
	case 'u':
		return write_stamp(sector, sectors, value, letter == 'u' ? RWF_DSYNC : 0);
	case 'r':
		return read_stamps(sector, sectors, stamps);
	case 'f':
		return !fsync(fd);
	case 's':
		return !usleep(value * 1000);
	case 'c':
		return churn(sector, sectors, value);
	}
	errx(2, "unknown request '%c'", letter);
}

int main(int argc, char **argv)
{
	long long sector, value;
	long sectors;
	char letter;

	if (argc != 2)
		errx(2, "usage: stamp-io DEVICE <REQUESTS");
	fd = open(argv[1], O_RDWR | O_DIRECT);
	if (fd < 0)
		fd = open(argv[1], O_RDONLY | O_DIRECT);
	if (fd < 0)
		err(2, "%s", argv[1]);

	while (scanf(" %c %lld %ld %lld", &letter, &sector, &sectors, &value) == 4) {
		bool ok = serve(letter, sector, sectors, value);

		fputs(ok ? "ok" : "error", stdout);
		for (long i = 0; ok && strchr("rc", letter) && i < sectors; i++)
			printf(" %lld", stamps[i]);
		putchar('\n');
	}
	return 0;
}
