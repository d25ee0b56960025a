// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: crash-recover OUT COMMAND {keep|drain TABLE}...
 *
 * Activates each table in turn and leaves what it holds in the next slot of
 * the disk OUT, for the host to judge: every sector if COMMAND is empty, or
 * else whatever the shell command puts there, given $DEVICE, $OUT and $SLOT.
 * Prints a line for each: "ok", "refused" or "unreadable", and the status.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device.h"

static struct device device = { .name = "powercut" };

static bool copy_sectors(int out, unsigned int slot)
{
	int fd = open_direct(device.path);
	size_t bytes = device.bytes;
	static void *buf;
	bool complete;

	if (!buf)
		buf = stamp_alloc(bytes / SECTOR_BYTES);
	complete = pread(fd, buf, bytes, 0) == (ssize_t)bytes;
	close(fd);
	write_at(out, buf, bytes, (uint64_t)slot * bytes);
	return complete;
}

static bool run_command(const char *command, unsigned int slot)
{
	char number[16];

	snprintf(number, sizeof(number), "%u", slot);
	setenv("SLOT", number, 1);
	setenv("DEVICE", device.path, 1);
	return system(command) == 0;
}

int main(int argc, char **argv)
{
	unsigned int slot = 0;
	int out;

	if (argc < 5 || argc % 2 == 0)
		errx(2, "usage: crash-recover OUT COMMAND {keep|drain TABLE}...");
	setlinebuf(stdout);
	out = open_direct(argv[1]);
	setenv("OUT", argv[1], 1);
	for (char **state = argv + 3; *state; state += 2, slot++) {
		bool readable;

		if (!device_create(&device, state[1])) {
			puts("refused");
			continue;
		}
		readable = *argv[2] ? run_command(argv[2], slot) : copy_sectors(out, slot);
		if (readable && !strcmp(state[0], "drain"))
			device_drain(&device);
		printf("%s %s\n", readable ? "ok" : "unreadable", device_status(&device));
		device_remove(&device);
	}
	return 0;
}
