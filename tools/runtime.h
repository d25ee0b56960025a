/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What dcdctl remembers until the next boot, as files /run/dcd/NAME.KIND, and
 * the locks that keep its commands out of each other's way.
 */
#ifndef DCDCTL_RUNTIME_H
#define DCDCTL_RUNTIME_H

#include "output.h"

#ifndef RUNTIME_DIR
#define RUNTIME_DIR	"/run/dcd"
#endif

/* Kept under the name of a line of dcdtab. */
#define RUN_FAILURE	"failure"	/* why it did not start */
#define RUN_WAITING	"waiting"	/* since when a disk has been missing */
#define RUN_UNCACHED	"uncached"	/* why it was started without its cache */
#define RUN_COMPLETE	"complete"	/* its cache was clean when it was last in use */
#define RUN_UNMARKED	"unmarked"	/* its clean mark is known to be gone */
#define RUN_UNSAVED	"unsaved"	/* it was set up in this boot, without --save */

/* Kept under the name of a device-mapper device. */
#define RUN_PAUSED	"paused"	/* drained by start or stop; 'start' makes it log again */
#define RUN_DEADLINE	"deadline"	/* when its drain for the shutdown must end */
#define RUN_OPTIONS	"options"	/* the options of its line, as they were last applied */
#define RUN_ATTACHED	"attached"	/* the cache that 'attach' gave it, and its dm UUID */
#define RUN_REPORTED	"reported"	/* what the monitor has said about it */

/* NULL if there is no such record. */
char *runtime_get(const char *name, const char *kind);
void runtime_set(const char *name, const char *kind, const char *value);
void runtime_clear(const char *name, const char *kind);
/* The names that have a record of this kind, and a NULL. */
char **runtime_names(const char *kind);

/* Locks last until the process ends or runtime_unlock(). Only the first of these waits. */
void runtime_lock(const char *name);
bool runtime_try_lock(const char *name);
void runtime_lock_or_die(const char *name);
void runtime_unlock(void);

#endif
