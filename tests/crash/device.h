/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Device-mapper devices, as the checkers in the guest drive them. They start
 * no process per operation, which is slow in an emulated guest.
 * A function that returns nothing ends the program when it fails.
 */
#ifndef CRASH_DEVICE_H
#define CRASH_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "../stamps/stamp.h"

/* The caller sets the name, and device_create() the rest. */
struct device {
	char name[32];
	char path[32];
	size_t bytes;
};

/* @table is one whole table line. These return false if the kernel refuses. */
bool device_create(struct device *device, const char *table);
bool device_load(struct device *device, const char *table);
bool device_suspend(struct device *device, bool noflush);
bool device_resume(struct device *device);
bool device_message(struct device *device, const char *message);

void device_remove(struct device *device);
/* Returns once the target says that it is drained. */
void device_drain(struct device *device);
/* The result lasts until the next call. */
const char *device_status(struct device *device);
/* Keeps libdevmapper from printing refusals, for a caller that expects them. */
void device_be_quiet(void);

int open_direct(const char *path);
void write_at(int fd, const void *buf, size_t bytes, uint64_t offset);

#endif
