/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Puts a cache into a device that is in use, and takes it out, by swapping the
 * device's table.
 *
 * A device that maps one whole disk gets that disk as its data disk. Any other
 * table moves to a private device, which becomes the data disk.
 */
#ifndef DCDCTL_SWAP_H
#define DCDCTL_SWAP_H

#include "pair.h"

/* Why @mapping cannot take a cache, or NULL. */
const char *swap_obstacle(const struct mapping *mapping);
/* The data disk, as dcdtab and the cache will know it once @mapping has a cache. */
dev_t swap_origin(const struct mapping *mapping);

/* Releases @pair and gives its cache to @mapping. If it dies, the device has its old table. */
void swap_cache_in(const struct mapping *mapping, struct pair *pair);
/* The same for a cache that @mapping has had before, with no questions about dcdtab. */
void swap_cache_back(const struct mapping *mapping, const char *cache, struct options options,
		     const struct tab_entry *entry);
/* Drains the device, and gives it the table that it would have without a cache. */
void swap_cache_out(const struct mapping *mapping);
/* Waits until the private device that held a moved table is gone. */
void swap_remove_moved(const struct mapping *moved);

/* If 'attach' gave @mapping a cache and another program has replaced the table: that cache. */
const char *swap_dropped_cache(const struct mapping *mapping);
void swap_forget_attached(const struct mapping *mapping);

#endif
