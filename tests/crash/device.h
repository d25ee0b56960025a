/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The device under test, as the power-cut programs in the guest drive it.
 * They start no process per operation, which is slow in an emulated guest.
 * A function that returns nothing ends the program when it fails.
 */
#ifndef CRASH_DEVICE_H
#define CRASH_DEVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SECTOR_BYTES 512

/* @table is one whole table line. Returns false if the target refuses it. */
bool device_create(const char *table);
void device_reload(const char *table);
void device_remove(void);
void device_message(const char *message);
/* Returns once the target says that it is drained. */
void device_drain(void);
/* The result lasts until the next call. */
const char *device_status(void);
const char *device_path(void);
size_t device_bytes(void);

int open_direct(const char *path);
void *alloc_direct(size_t bytes);
void write_at(int fd, const void *buf, size_t bytes, uint64_t offset);

#endif
