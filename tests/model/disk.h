/* SPDX-License-Identifier: GPL-2.0 */
/* The one disk of this process, shared by its NBD side and its control socket. */
#ifndef MODEL_DISK_H
#define MODEL_DISK_H

#include <pthread.h>

#include "platter.h"

#define MAX_BAD_RANGES 64

enum disk_kind { DISK_NODELAY, DISK_ROTATING, DISK_SSD };

/* What may change while the disk runs. */
struct options {
	enum disk_kind kind;
	struct geometry geometry;
	uint64_t jitter_us, fail_delay_us;
	uint64_t ignore_flush, fail_flush, gone;
};

struct bad_range {
	uint64_t offset, bytes;
	bool read, write;
};

struct counters {
	uint64_t reads, writes, zeroes, flushes, errors;
	uint64_t read_sectors, write_sectors;
};

struct disk {
	pthread_mutex_t lock;	/* all that follows, and the store */
	uint64_t sector_bytes;
	struct options options;
	struct platter platter;
	struct bad_range bad[MAX_BAD_RANGES];
	unsigned int bad_ranges;
	struct counters counters;
	unsigned int connections;
	uint64_t power_cuts;	/* a request that spans one fails */
	int record_fd;
};

extern struct disk disk;

uint64_t clock_ns(void);

/* Returns NULL, or what is wrong. */
const char *control_set(const char *key, const char *value);

/* Serve commands on a Unix socket, from a thread of its own. */
void control_start(const char *path);

#endif
