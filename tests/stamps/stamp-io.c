// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: stamp-io DEVICE <REQUESTS
 *        stamp-io DEVICE race|scribble SECTOR SECONDS
 *
 * The second form runs the load of race.c. The first does the direct I/O that
 * standard input lists, for stamps.py.
 *
 * A request is a line "LETTER SECTOR SECTORS VALUE". Its answer is a line with
 * "error", or with "ok" and, for r and c, the stamp of each sector (-1: garbage).
 *
 *   w, u   write stamp VALUE; u with FUA     d, z   discard, write zeroes
 *   r      read                              f      flush
 *   s      sleep for VALUE milliseconds      t      answer with the time, in microseconds
 *   c      churn: write, flush and verify at random until the file "stop" exists
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "race.h"
#include "stamp.h"

#define MAX_SECTORS	4096

static struct stamped_sector buffer[MAX_SECTORS] __attribute__((aligned(4096)));
/* For the sectors of the last r or c request. */
static struct ledger_entry ledger[MAX_SECTORS];
static int fd;

static bool write_stamp(long long sector, long sectors, long long stamp, int flags)
{
	struct iovec vector = { buffer, sectors * SECTOR_BYTES };

	stamp_fill(buffer, sector, sectors, stamp);
	return pwritev2(fd, &vector, 1, sector * SECTOR_BYTES, flags) == sectors * SECTOR_BYTES;
}

static bool read_sectors(long long sector, long sectors)
{
	return pread(fd, buffer, sectors * SECTOR_BYTES, sector * SECTOR_BYTES) ==
	       sectors * SECTOR_BYTES;
}

static bool read_stamps(long long sector, long sectors)
{
	if (!read_sectors(sector, sectors))
		return false;
	for (long i = 0; i < sectors; i++)
		ledger_adopt(&ledger[i], stamp_of(&buffer[i], sector + i));
	return true;
}

static void verify(long long sector, long sectors, const struct ledger_entry *entries)
{
	if (!read_sectors(sector, sectors))
		err(1, "read at sector %lld", sector);
	for (long i = 0; i < sectors; i++)
		ledger_check(&entries[i], sector + i, entries[i].oldest,
			     stamp_of(&buffer[i], sector + i));
}

/* Mostly small requests, with enough large ones to cross the log's path. */
static bool churn(long long first, long size, long long stamp)
{
	int sector_bytes;

	if (ioctl(fd, BLKSSZGET, &sector_bytes) || !read_stamps(first, size))
		return false;
	srandom(stamp);
	while (access("stop", F_OK)) {
		long unit = sector_bytes / SECTOR_BYTES;
		long sectors = (random() % (random() % 12 ? 24 : 300) / unit + 1) * unit;
		long offset = random() % (size - sectors + 1) / unit * unit;

		if (random() % 3 == 0) {
			verify(first + offset, sectors, ledger + offset);
			continue;
		}
		ledger_begin(ledger + offset, sectors, ++stamp, false);
		if (!write_stamp(first + offset, sectors, stamp, random() % 16 ? 0 : RWF_DSYNC))
			err(1, "write at sector %lld", first + offset);
		ledger_complete(ledger + offset, sectors, stamp);
	}
	return !fsync(fd);
}

static bool serve(char letter, long long sector, long sectors, long long value)
{
	long long range[] = { sector * SECTOR_BYTES, sectors * SECTOR_BYTES };

	if (letter == 'd' || letter == 'z')
		return !ioctl(fd, letter == 'd' ? BLKDISCARD : BLKZEROOUT, range);
	if (sectors > MAX_SECTORS)
		errx(2, "%ld sectors are too many", sectors);

	switch (letter) {
	case 'w':
	case 'u':
		return write_stamp(sector, sectors, value, letter == 'u' ? RWF_DSYNC : 0);
	case 'r':
		return read_stamps(sector, sectors);
	case 'f':
		return !fsync(fd);
	case 's':
		return !usleep(value * 1000);
	case 't':
		return true;
	case 'c':
		return churn(sector, sectors, value);
	}
	errx(2, "unknown request '%c'", letter);
}

static long long clock_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

static void serve_input(void)
{
	long long sector, value;
	long sectors;
	char letter;

	while (scanf(" %c %lld %ld %lld", &letter, &sector, &sectors, &value) == 4) {
		bool ok = serve(letter, sector, sectors, value);

		fputs(ok ? "ok" : "error", stdout);
		for (long i = 0; ok && strchr("rc", letter) && i < sectors; i++)
			printf(" %" PRId64, ledger[i].oldest);
		if (letter == 't')
			printf(" %lld", clock_us());
		putchar('\n');
	}
}

int main(int argc, char **argv)
{
	bool scribble = argc == 5 && !strcmp(argv[2], "scribble");
	bool racing = scribble || (argc == 5 && !strcmp(argv[2], "race"));

	if (argc != 2 && !racing)
		errx(2, "usage: stamp-io DEVICE [race|scribble SECTOR SECONDS]");
	fd = open(argv[1], O_RDWR | O_DIRECT);
	if (fd < 0)
		fd = open(argv[1], O_RDONLY | O_DIRECT);
	if (fd < 0)
		err(2, "%s", argv[1]);

	if (racing)
		race(fd, atoll(argv[3]), atoi(argv[4]), scribble);
	else
		serve_input();
	return 0;
}
