/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A device that was set up without --save does not come back after a reboot,
 * but a crash may leave its cache dirty. So it gets a line in a second file,
 * /etc/dcdtab.unsaved. The next boot hides the data disk of such a line, writes
 * the log to it, and then drops the line.
 */
#ifndef DCDCTL_UNSAVED_H
#define DCDCTL_UNSAVED_H

#include "cache.h"
#include "dcdtab.h"

/* The entries of the dcdtab at @path, followed by the unsaved ones. */
struct tab *unsaved_read_both(const char *path);
/* Is it an unsaved line that this boot wrote? Those are of no effect until the next. */
bool unsaved_is_dormant(const struct tab_entry *entry);
/* LVM and md activate their members in the initramfs, so that must know of such a line too. */
bool unsaved_needs_initramfs(const char *path, dev_t data);

/* Returns false if the next boot will not know of the pair. */
bool unsaved_add(const char *path, const char *name, const struct disk *data,
		 const struct cache *cache);
/* Drops the line for this data disk, if there is one. */
void unsaved_drop(const char *path, dev_t data);

#endif
