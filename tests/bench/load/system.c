// SPDX-License-Identifier: GPL-2.0
/* System calls that end the program if they fail. */
#include <err.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "../../model/random.h"
#include "load.h"

long now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

void sleep_until(long ns)
{
	struct timespec until = { ns / NS_PER_S, ns % NS_PER_S };

	if (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL))
		errx(1, "cannot sleep");
}

long must(long result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

void write_all(int fd, const void *data, ssize_t bytes, off_t offset)
{
	if (must(pwrite(fd, data, bytes, offset), "write") != bytes)
		errx(1, "short write at byte %ld", offset);
}

void read_all(int fd, void *data, ssize_t bytes, off_t offset)
{
	if (must(pread(fd, data, bytes, offset), "read") != bytes)
		errx(1, "short read at byte %ld", offset);
}

void *new_buffer(size_t bytes)
{
	bool junk = option("junk", 0);
	uint64_t *words, seed = 1;

	bytes = (bytes / BLOCK_BYTES + 1) * BLOCK_BYTES;
	words = aligned_alloc(BLOCK_BYTES, bytes);
	if (!words)
		err(1, "cannot allocate a buffer");
	for (size_t i = 0; i < bytes / sizeof(*words); i++)
		words[i] = junk ? random_below(&seed, UINT64_MAX) : 0;
	return words;
}
