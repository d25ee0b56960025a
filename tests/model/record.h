/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The file that the disk model's record= option appends to: a sequence of
 * entries in host byte order, each write followed by its data.
 *
 * Entries stand in the order in which they took effect, and each is in the
 * file before its reply is sent. Failed requests and ignored flushes change
 * nothing and are left out. A flush covers the entries whose done_ns is below
 * its arrival_ns. Times are CLOCK_MONOTONIC, so they compare across disks.
 */
#ifndef MODEL_RECORD_H
#define MODEL_RECORD_H

#include <stdint.h>

#define RECORD_MAGIC 0x43455244		/* "DREC" */

enum record_type {
	RECORD_WRITE = 1,		/* @bytes of data follow */
	RECORD_ZERO = 2,		/* trim or zero: the range reads as zeros */
	RECORD_FLUSH = 3,		/* @offset and @bytes are 0 */
};

/* For Python's struct module: "=IIQQQQ". */
struct record_entry {
	uint32_t magic;
	uint32_t type;
	uint64_t offset;
	uint64_t bytes;
	uint64_t arrival_ns;
	uint64_t done_ns;
};

_Static_assert(sizeof(struct record_entry) == 40, "no padding");

#endif
