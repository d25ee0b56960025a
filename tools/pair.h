/* SPDX-License-Identifier: GPL-2.0 */
/* A data disk and a cache on their way to becoming a dcd device. */
#ifndef DCDCTL_PAIR_H
#define DCDCTL_PAIR_H

#include "cache.h"
#include "command.h"
#include "dcdtab.h"
#include "mapper.h"

struct pair {
	struct disk data;
	struct cache *cache;		/* the one that holds the log, if it has a mirror */
	struct options options;
	const struct tab_entry *entry;	/* the data disk's line, if it has one or gets one */

	/* What pair_release() is to write. */
	struct tab *old_tab, *new_tab;	/* with --save: without its line, and with it */
	const char *unsaved_name;	/* without: the name for a line beside @tab_path */
	const char *tab_path;

	/* What it has done. */
	struct cache *renamed;		/* the cache, if it was told of a new data disk */
	bool recorded;			/* the unsaved line is written */
	bool must_not_log;		/* the line's clean mark could not be removed */
};

/*
 * Opens both disks, and the mirror of @pair->options, and dies unless they belong together or
 * @force. It also dies if another cache has dirty data for the disk. Writes nothing.
 */
void pair_open(struct pair *pair, const char *data, int data_flags, const char *cache, bool force);
/* Dies if the cache would depend on the very disk that it is to serve. */
void pair_require_apart(dev_t data, dev_t cache);
/*
 * A cache other than @cache, which may be NULL, that holds dirty data for @data;
 * or NULL. The second dies if there is one: the data disk is incomplete then.
 */
const char *pair_other_log(dev_t data, const struct cache *cache);
void pair_require_no_other_log(dev_t data, const struct cache *cache);
/* Parses and checks --options, or dies. */
struct options pair_options(const char *list);
/* Takes in --save, for a line with this @name. Writes nothing. */
void pair_configure(struct pair *pair, const struct args *args, const char *name,
		    const char *data_spec);
/*
 * Closes the disks so that the kernel can open them. First it writes all that
 * the next boot must know: if the log became dirty before that, a power cut
 * would let the next boot mount the data disk without its cache.
 */
void pair_release(struct pair *pair);
/* The table for the pair, with @data in place of its data disk. */
struct table *pair_table(const struct pair *pair, dev_t data, u64 sectors);
/* The kernel has refused: takes back what pair_release() wrote. */
void pair_undo(const struct pair *pair);
/* The kernel has accepted the pair as the device @name. */
void pair_started(const struct pair *pair, const char *name);
/* Releases the pair and creates the device, or dies. @context starts the message. */
void pair_create(struct pair *pair, const char *name, const char *context);
/* Ends a command that pair_configure() began: says what a reboot will do, and tells systemd. */
void pair_finish(const struct pair *pair);

#endif
