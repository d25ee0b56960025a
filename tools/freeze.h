/* SPDX-License-Identifier: GPL-2.0 */
/* Freezes the file systems that are mounted on a device, directly or through other devices. */
#ifndef DCDCTL_FREEZE_H
#define DCDCTL_FREEZE_H

#include "disk.h"

struct frozen {
	struct frozen *next;
	const char *path;
	dev_t dev;		/* as stat() gives it for its files */
	int fd;
	bool is_frozen;
};

/* Lists them, and freezes none yet. */
struct frozen *freeze_find(dev_t dev);
/* Why freezing them would block a command that this process runs, or NULL. */
const char *freeze_obstacle(const struct frozen *list);
/* Returns NULL, or what went wrong. Either way, freeze_end() must follow. */
const char *freeze_begin(struct frozen *list);
void freeze_end(struct frozen *list);

#endif
