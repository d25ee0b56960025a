/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the disks and the active device that a line of dcdtab stands for. */
#ifndef DCDCTL_LINE_H
#define DCDCTL_LINE_H

#include "dcdtab.h"
#include "survey.h"
#include "target.h"

/*
 * For a line with a mirror, @cache is set only if the log can be had: both caches are there, or the
 * one that is there says that it is alone. Otherwise the one that is there, if any, is @mirror.
 */
struct line {
	const struct tab_entry *entry;
	const char *data, *cache, *mirror;	/* paths; NULL while the disk is missing */
	dev_t data_dev, cache_dev, mirror_dev;
	bool renamed;			/* the data disk was found by the id in its cache */
	bool swapped;			/* the line has them the wrong way round; these do not */
};

struct line line_locate(const struct tab_entry *entry);
/* The operator says that the cache which is missing is lost, so the one that is there will do. */
void line_give_up_partner(struct line *line);
/*
 * After a failed start, leaves out a cache that is write-protected or has shrunk, if the other has
 * gone on alone. With the operator's @consent, it also leaves out a partner that has shrunk, or a
 * new cache in a lost one's place. Returns whether it did.
 */
bool line_drop_useless_cache(struct line *line, bool consent);
/* The value of the option mirror for the disks that are there, or NULL if the line has none. */
const char *line_mirror_option(const struct line *line);
/* One of its disks that is not there, as the line names it; or NULL. */
const char *line_missing_disk(const struct line *line);
/* Reads its log, and with @compare its data disk too. */
struct survey line_survey(const struct line *line, bool compare);
/* A cache of the dcd device @device that the line does not name, or NULL. */
const char *line_other_cache(const struct line *line, const struct mapping *device);
/* Its dcd or uncached device, or NULL. */
struct mapping *line_device(const struct line *line);
/* Is a data disk mounted, or part of another device, without any device of ours? */
bool line_disk_is_used_bare(dev_t data);

/* These return NULL if there is no such line. */
struct tab_entry *line_with_data(const struct tab *tab, dev_t data);
struct tab_entry *line_with_cache(const struct tab *tab, dev_t cache);
struct tab_entry *line_of_device(const struct tab *tab, const struct mapping *mapping);
/* The data disk of the line that has this cache and no other, or 0. */
dev_t line_data_of_cache(const struct tab *tab, const char *cache_spec);
/* The line with this @name, or whose data disk @name leads to; or NULL. */
struct tab_entry *line_named(const struct tab *tab, const char *name);
/* The same, but it dies. */
struct tab_entry *line_get(const struct tab *tab, const char *name);

#endif
