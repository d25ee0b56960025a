// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libdevmapper.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "device.h"

#define TIMEOUT_S 300

static struct dm_task *new_task(struct device *device, int type)
{
	struct dm_task *task = dm_task_create(type);

	if (!task || !dm_task_set_name(task, device->name))
		errx(1, "cannot reach device-mapper");
	return task;
}

static struct dm_task *table_task(struct device *device, int type, const char *table)
{
	struct dm_task *task = new_task(device, type);
	uint64_t sectors;
	char target[32];
	int params;

	if (sscanf(table, "0 %" SCNu64 " %31s %n", &sectors, target, &params) != 2 ||
	    !dm_task_add_target(task, 0, sectors, target, table + params))
		errx(1, "bad table: %s", table);
	device->bytes = sectors * SECTOR_BYTES;
	return task;
}

/* Sets errno if it fails. */
static bool run_task(struct dm_task *task)
{
	bool done = dm_task_run(task);
	int error = dm_task_get_errno(task);

	dm_task_destroy(task);
	errno = error;
	return done;
}

bool device_create(struct device *device, const char *table)
{
	struct dm_task *task = table_task(device, DM_DEVICE_CREATE, table);
	struct dm_info info;
	bool created = dm_task_run(task) && dm_task_get_info(task, &info);

	if (created)
		snprintf(device->path, sizeof(device->path), "/dev/dm-%u", info.minor);
	dm_task_destroy(task);
	return created;
}

bool device_load(struct device *device, const char *table)
{
	return run_task(table_task(device, DM_DEVICE_RELOAD, table));
}

bool device_suspend(struct device *device, bool noflush)
{
	struct dm_task *task = new_task(device, DM_DEVICE_SUSPEND);

	if (noflush)
		dm_task_no_flush(task);
	return run_task(task);
}

bool device_resume(struct device *device)
{
	return run_task(new_task(device, DM_DEVICE_RESUME));
}

bool device_message(struct device *device, const char *message)
{
	struct dm_task *task = new_task(device, DM_DEVICE_TARGET_MSG);

	if (!dm_task_set_sector(task, 0) || !dm_task_set_message(task, message))
		errx(1, "bad message: %s", message);
	return run_task(task);
}

/* Asynchronous I/O keeps a file open for a moment after it has reported its end. */
void device_remove(struct device *device)
{
	time_t deadline = time(NULL) + TIMEOUT_S;

	while (!run_task(new_task(device, DM_DEVICE_REMOVE))) {
		if (errno != EBUSY || time(NULL) > deadline)
			err(1, "cannot remove %s", device->name);
		usleep(5000);
	}
}

void device_drain(struct device *device)
{
	time_t deadline = time(NULL) + TIMEOUT_S;

	if (!device_message(device, "drain"))
		errx(1, "the drain is refused");
	while (!strstr(device_status(device), "state=drained")) {
		if (time(NULL) > deadline)
			errx(1, "the drain does not end: %s", device_status(device));
		usleep(5000);
	}
}

const char *device_status(struct device *device)
{
	struct dm_task *task = new_task(device, DM_DEVICE_STATUS);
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

#pragma GCC diagnostic ignored "-Wunused-parameter"
static void ignore_message(int level, const char *file, int line, int error, const char *format,
			   ...)
{
}

void device_be_quiet(void)
{
	dm_log_with_errno_init(ignore_message);
}

int open_direct(const char *file)
{
	int fd = open(file, O_RDWR | O_DIRECT | O_CLOEXEC);

	if (fd < 0)
		err(1, "%s", file);
	return fd;
}

void write_at(int fd, const void *buf, size_t bytes, uint64_t offset)
{
	if (pwrite(fd, buf, bytes, offset) != (ssize_t)bytes)
		err(1, "write of %zu bytes at %" PRIu64, bytes, offset);
}
