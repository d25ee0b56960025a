/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the disks and the active device that a line of dcdtab stands for. */
#ifndef DCDCTL_LINE_H
#define DCDCTL_LINE_H

#include "dcdtab.h"
#include "target.h"

struct line {
	const struct tab_entry *entry;
	const char *data, *cache;	/* paths; NULL while the disk is missing */
	dev_t data_dev, cache_dev;
	bool renamed;			/* the data disk was found by the id in its cache */
	bool swapped;			/* the line has them the wrong way round; these do not */
};

struct line line_locate(const struct tab_entry *entry);
/* Its dcd or uncached device, or NULL. */
struct mapping *line_device(const struct line *line);
/* Is a data disk mounted, or part of another device, without any device of ours? */
bool line_disk_is_used_bare(dev_t data);

/* These return NULL if there is no such line. */
struct tab_entry *line_with_data(const struct tab *tab, dev_t data);
struct tab_entry *line_with_cache(const struct tab *tab, dev_t cache);
struct tab_entry *line_of_device(const struct tab *tab, const struct mapping *mapping);
/* The data disk of the line that has this cache, or 0. */
dev_t line_data_of_cache(const struct tab *tab, const char *cache_spec);
/* The line with this @name, or whose data disk @name leads to; or NULL. */
struct tab_entry *line_named(const struct tab *tab, const char *name);
/* The same, but it dies. */
struct tab_entry *line_get(const struct tab *tab, const char *name);

#endif
