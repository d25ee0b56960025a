/* SPDX-License-Identifier: GPL-2.0 */
/* Switches a device between logging and passing writes through. */
#ifndef DCDCTL_DRAIN_H
#define DCDCTL_DRAIN_H

#include "dcdtab.h"
#include "target.h"

/* Returns once the device is drained, or dies. */
void drain_and_wait(const struct mapping *mapping);

/* Starts a drain that 'dcdctl start' will end. One that the administrator began is left alone. */
void drain_pause(const struct mapping *mapping);
/* Keeps 'dcdctl writeback' out until this process ends. Dies if another has done so. */
void drain_lock(const struct mapping *mapping);
/* Logs again, unless the clean mark of its line cannot be removed. @entry may be NULL. */
bool drain_end(const struct mapping *mapping, const struct tab_entry *entry);

/* What a drain still has to write. It falls more evenly than the dirty data does. */
u64 drain_pending_sectors(const struct status *status);

/* What the administrator can do about lost sectors. */
const char *drain_lost_advice(const char *name);

#endif
