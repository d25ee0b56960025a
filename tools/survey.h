/* SPDX-License-Identifier: GPL-2.0 */
/* Looks at a disk that may be a cache, without claiming it and without dying. */
#ifndef DCDCTL_SURVEY_H
#define DCDCTL_SURVEY_H

#include "cache.h"

/* Reads only the superblocks. NULL unless @path holds a cache with a usable one. */
struct cache *survey_superblock(const char *path);

enum condition {
	CACHE_MISSING,		/* no such disk, or it cannot be opened */
	CACHE_NONE,		/* the disk shows no superblock */
	CACHE_NEWER,
	CACHE_BROKEN,		/* its log cannot be read at all */
	CACHE_STALE,		/* its log has gone on without it, on its partner */
	CACHE_UNPAIRED,		/* it needs a partner that is not there, and may be stale */
	CACHE_DAMAGED,
	CACHE_DIRTY,
	CACHE_CLEAN,
};

struct survey {
	enum condition condition;
	u64 dirty_sectors;	/* those that are intact */
	bool empty;		/* its log was read, and has neither data nor damage */

	/* Set only by survey_pair(), for a log with such sectors. */
	bool fits;		/* the data disk has not been changed without the cache */
	bool copied;		/* it has all of them, as after a recovery from a read-only cache */
};

/* Reads the whole log of a cache that is not active. @path may be NULL. */
struct survey survey_log(const char *path);
/* The same, and compares the log with the data disk, which may be NULL. */
struct survey survey_pair(const char *path, const char *data);
/* The same for the log that two caches hold together. @mirror may be NULL. */
struct survey survey_mirrored(const char *path, const char *mirror, const char *data);
const char *survey_word(enum condition condition);
/* Could 'dcdctl recover' save anything from it? */
bool survey_has_data(struct survey survey);

/* The block devices that hold a cache, and a 0. With @trust_udev, only udev's choice is read. */
dev_t *survey_caches(bool trust_udev);

#endif
