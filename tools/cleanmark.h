/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A clean mark records, apart from both disks, that a line's cache held no data
 * when the system shut down. If that cache is missing at the next boot, the
 * mark shows that the data disk is complete and may be used alone.
 *
 * The rule: a device logs nothing while its line has a mark. Marks are files in
 * /boot/dcd, since /boot has no cache and the initramfs can read it. Until
 * /boot is mounted, a mark cannot be removed, so the device starts drained.
 */
#ifndef DCDCTL_CLEANMARK_H
#define DCDCTL_CLEANMARK_H

#include "dcdtab.h"

/* Has the line a mark, or was its cache clean when it was last used in this boot? */
bool cleanmark_is_complete(const struct tab_entry *entry);
/* Does nothing if the next boot could not remove the mark. */
void cleanmark_write(const struct tab_entry *entry);
/* Returns true once the mark is gone for certain, so that the device may log. */
bool cleanmark_remove(const struct tab_entry *entry);

/* "SOURCE TYPE" of the file system that the initramfs must mount to read marks, or NULL. */
const char *cleanmark_file_system(void);

#endif
