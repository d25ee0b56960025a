/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disk's contents. The image always holds the newest data; beside it
 * stands what each unflushed write replaced, so that a power cut can take any
 * of it back. The caller serialises all calls. A failure of the host's own
 * I/O ends the process, so it is never mistaken for a modelled fault.
 */
#ifndef MODEL_STORE_H
#define MODEL_STORE_H

#include <stdint.h>

/* Use the image at @path, or RAM if it is NULL. Returns the size. */
uint64_t store_open(const char *path, uint64_t min_bytes);
void store_read(void *buf, uint64_t bytes, uint64_t offset);
void store_write(const void *buf, uint64_t bytes, uint64_t offset);
void store_zero(uint64_t bytes, uint64_t offset);

/* store_flush() makes durable what was written before store_mark(). */
uint64_t store_mark(void);
void store_flush(uint64_t mark);

/* Each unflushed write is kept, lost or torn between sectors. */
void store_power_cut(uint64_t seed, uint64_t sector_bytes);
/* Every unflushed write is lost. */
void store_drop_unflushed(void);
void store_erase(void);

#endif
