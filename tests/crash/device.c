// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libdevmapper.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "device.h"

#define NAME "powercut"
#define DRAIN_TIMEOUT_S 300

static char path[32];
static uint64_t size_sectors;

static struct dm_task *new_task(int type)
{
	struct dm_task *task = dm_task_create(type);

	if (!task || !dm_task_set_name(task, NAME))
		errx(1, "cannot reach device-mapper");
	return task;
}

static struct dm_task *table_task(int type, const char *table)
{
	struct dm_task *task = new_task(type);
	char target[32];
	int params;

	if (sscanf(table, "0 %" SCNu64 " %31s %n", &size_sectors, target, &params) != 2 ||
	    !dm_task_add_target(task, 0, size_sectors, target, table + params))
		errx(1, "bad table: %s", table);
	return task;
}

static void run_task(struct dm_task *task, const char *what)
{
	if (!dm_task_run(task))
		errx(1, "%s failed", what);
	dm_task_destroy(task);
}

bool device_create(const char *table)
{
	struct dm_task *task = table_task(DM_DEVICE_CREATE, table);
	struct dm_info info;
	bool created = dm_task_run(task) && dm_task_get_info(task, &info);

	if (created)
		snprintf(path, sizeof(path), "/dev/dm-%u", info.minor);
	dm_task_destroy(task);
	return created;
}

void device_reload(const char *table)
{
	run_task(table_task(DM_DEVICE_RELOAD, table), "reload");
	run_task(new_task(DM_DEVICE_RESUME), "resume");
}

void device_remove(void)
{
	run_task(new_task(DM_DEVICE_REMOVE), "remove");
}

void device_message(const char *message)
{
	struct dm_task *task = new_task(DM_DEVICE_TARGET_MSG);

	if (!dm_task_set_sector(task, 0) || !dm_task_set_message(task, message))
		errx(1, "bad message: %s", message);
	run_task(task, message);
}

void device_drain(void)
{
	time_t deadline = time(NULL) + DRAIN_TIMEOUT_S;

	device_message("drain");
	while (!strstr(device_status(), "state=drained")) {
		if (time(NULL) > deadline)
			errx(1, "the drain does not end: %s", device_status());
		usleep(5000);
	}
}

const char *device_status(void)
{
	struct dm_task *task = new_task(DM_DEVICE_STATUS);
	static char status[4096];
	char *target, *params = NULL;
	uint64_t start, length;

	if (!dm_task_no_flush(task) || !dm_task_run(task))
		errx(1, "status failed");
	dm_get_next_target(task, NULL, &start, &length, &target, &params);
	snprintf(status, sizeof(status), "%s", params ? params : "");
	dm_task_destroy(task);
	return status;
}

const char *device_path(void)
{
	return path;
}

size_t device_bytes(void)
{
	return size_sectors * SECTOR_BYTES;
}

int open_direct(const char *file)
{
	int fd = open(file, O_RDWR | O_DIRECT | O_CLOEXEC);

	if (fd < 0)
		err(1, "%s", file);
	return fd;
}

void *alloc_direct(size_t bytes)
{
	void *buf = aligned_alloc(4096, bytes);

	if (!buf)
		err(1, "buffer");
	return buf;
}

void write_at(int fd, const void *buf, size_t bytes, uint64_t offset)
{
	if (pwrite(fd, buf, bytes, offset) != (ssize_t)bytes)
		err(1, "write of %zu bytes at %" PRIu64, bytes, offset);
}
