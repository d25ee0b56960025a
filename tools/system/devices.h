/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finds our devices among device-mapper's, and says what state each is in. Nothing here changes
 * one.
 */
#ifndef DCDCTL_DEVICES_H
#define DCDCTL_DEVICES_H

#include "decide/facts.h"
#include "system/mapper.h"

/* The dcd or uncached device that @name is, or that is over the data disk @name; or NULL. */
struct mapping *devices_find(const char *name);
/* The device that a volume, a disk or a mount point lies on, or NULL unless there is just one. */
struct mapping *devices_beneath(const char *name);
/* The dcd or uncached device whose data disk is @data, or NULL. */
struct mapping *devices_over(dev_t data);
/* All dcd devices, and a NULL. */
struct mapping **devices_all(void);

/* The private device that has the table of an attached volume, or NULL. */
struct mapping *device_moved_table(const struct mapping *mapping);
/* The disk that a device without a cache maps whole, or 0. */
dev_t device_whole_disk(const struct mapping *mapping);
/* The data disk as dcdtab and the cache know it. For an attached volume, that is the volume. */
dev_t device_origin(const struct mapping *mapping);
/* Its cache and its mirror. If only one is in service, that comes first. The second may be 0. */
void device_caches(const struct mapping *mapping, const struct status *status, dev_t *devs);

/* The table that a fenced volume had; NULL if it is not fenced. */
const struct table *device_fenced_table(const struct mapping *mapping);
/* Fails if something reaches the data disk of our uncached device without that device. */
const struct error *device_require_alone(const struct mapping *mapping);
/* Tells one activation of a volume from the next. */
const char *device_activation(dev_t dev);

/* If 'attach' gave @mapping a cache and another program has replaced the table: that cache. */
const char *device_dropped_cache(const struct mapping *mapping);
/* With a @cache of NULL, it forgets. */
void device_remember_attached(const struct mapping *mapping, const char *cache);

/* @mapping may be NULL. */
struct device_facts device_survey(const struct mapping *mapping);
/* Whether a program keeps it open by its path. This may take two seconds. */
bool device_is_open(const struct mapping *mapping);

#endif
