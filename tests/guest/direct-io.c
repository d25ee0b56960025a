// SPDX-License-Identifier: GPL-2.0
/*
 * direct-io DEVICE KIND SECTOR SECTORS: direct I/O of the kinds that dd and fio do not offer.
 *
 *   nowait      Writes with RWF_NOWAIT and reads the data back so. Repeats on EAGAIN.
 *   misaligned  Writes with RWF_DSYNC from a buffer at an odd address, which must give EINVAL.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#define MAX_BYTES	(1 << 20)

static char written[MAX_BYTES] __attribute__((aligned(4096)));
static char found[MAX_BYTES] __attribute__((aligned(4096)));

static void nowait(int fd, off_t offset, ssize_t bytes)
{
	ssize_t done;

	memset(written, 'n', bytes);
	do
		done = pwritev2(fd, &(struct iovec) { written, bytes }, 1, offset, RWF_NOWAIT);
	while (done < 0 && errno == EAGAIN);
	if (done != bytes || fsync(fd))
		err(1, "write");
	do
		done = preadv2(fd, &(struct iovec) { found, bytes }, 1, offset, RWF_NOWAIT);
	while (done < 0 && errno == EAGAIN);
	if (done != bytes)
		err(1, "read");
	if (memcmp(written, found, bytes))
		errx(1, "the data differs");
}

static void misaligned(int fd, off_t offset, size_t bytes)
{
	if (pwritev2(fd, &(struct iovec) { written + 1, bytes }, 1, offset, RWF_DSYNC) >= 0)
		errx(1, "the write was accepted");
	if (errno != EINVAL)
		err(1, "write");
}

int main(int argc, char **argv)
{
	int fd;

	if (argc != 5 || atol(argv[4]) * 512 >= MAX_BYTES)
		errx(2, "usage: direct-io DEVICE nowait|misaligned SECTOR SECTORS");
	fd = open(argv[1], O_RDWR | O_DIRECT);
	if (fd < 0)
		err(2, "%s", argv[1]);
	if (!strcmp(argv[2], "nowait"))
		nowait(fd, atoll(argv[3]) * 512, atol(argv[4]) * 512);
	else
		misaligned(fd, atoll(argv[3]) * 512, atol(argv[4]) * 512);
	return 0;
}
