/* SPDX-License-Identifier: GPL-2.0 */
/* An active dcd device: its table line and its status. */
#ifndef DCDCTL_TARGET_H
#define DCDCTL_TARGET_H

#include "mapper.h"
#include "options.h"

/* The dm UUID of each device that dcdctl creates starts with the first. */
#define DEVICE_UUID_PREFIX "DCD-"
/* This one marks the private device to which 'attach' has moved a table. */
#define ATTACHED_UUID_PREFIX "DCDDATA-"

bool target_is_dcd(const struct mapping *mapping);
/* A device of ours that maps its data disk directly: detached, or started without its cache. */
bool target_is_uncached(const struct mapping *mapping);

/* The dcd or uncached device that @name is, or that is over the data disk @name; or NULL. */
struct mapping *target_find(const char *name);
/* The same, but dies unless it is a dcd device. */
struct mapping *target_get(const char *name);
/* That device or, if @name is NULL, all dcd devices; and a NULL. */
struct mapping **target_select(const char *name);
/* The dcd or uncached device whose data disk is @data, or NULL. */
struct mapping *target_over(dev_t data);

/* The devices in its table. The first works for an uncached device too. */
dev_t target_data(const struct mapping *mapping);
dev_t target_cache(const struct mapping *mapping);
/* 0 if it has no mirror, or runs with that missing. */
dev_t target_mirror(const struct mapping *mapping);
/* Is @dev its cache or its mirror? */
bool target_has_cache(const struct mapping *mapping, dev_t dev);

/* Its cache and its mirror, as paths. If only one is in service, that comes first. */
struct cache_paths {
	const char *kept, *other;	/* @other may be NULL */
};

struct cache_paths target_caches(const struct mapping *mapping);
/* The private device that has the table from before 'attach', or NULL. */
struct mapping *target_moved_table(const struct mapping *mapping);
/* The data disk as dcdtab and the cache know it. After a move, that is the device itself. */
dev_t target_origin(const struct mapping *mapping);
struct table *target_table(dev_t data, dev_t cache, u64 sectors, const struct options *options);

/* Returns the answer, or dies. */
const char *target_message(const struct mapping *mapping, const char *message);

struct status {
	char *line;
	size_t count;
	struct {
		const char *key, *value;
	} *words;
};

/* @status is zeroed, or holds an older one. If the device is gone, the second dies. */
bool status_try_read(struct status *status, const struct mapping *mapping);
void status_read(struct status *status, const struct mapping *mapping);
/* "" and 0 for a key that this module does not have. */
const char *status_word(const struct status *status, const char *key);
u64 status_number(const struct status *status, const char *key);
bool status_is(const struct status *status, const char *state);
/* Does its mirror lack one of the two caches? */
bool status_is_degraded(const struct status *status);
/* Has a drain been asked for, whether or not it has ended? */
bool status_is_passing_through(const struct status *status);

#endif
