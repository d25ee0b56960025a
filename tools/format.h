/* SPDX-License-Identifier: GPL-2.0 */
/* Makes a disk an empty cache. */
#ifndef DCDCTL_FORMAT_H
#define DCDCTL_FORMAT_H

#include "cache.h"

/*
 * For commands that format their cache themselves. Opens it, and dies unless
 * @force, or it is blank, or it is a clean cache that names no other data disk.
 */
struct cache *format_open_new(const char *spec, const struct disk *data, bool force);
/* Gives the cache a new superblock in memory, with the UUID that it will keep. */
void format_prepare(struct cache *cache, const struct disk *data);
/* Writes that, and closes the disk. */
void format_write(struct cache *cache);

#endif
