/* SPDX-License-Identifier: GPL-2.0 */
/* Activation. A function that fails leaves the reason in @why, and both disks unchanged. */
#ifndef DM_DCD_RECOVERY_H
#define DM_DCD_RECOVERY_H

#include "dm-dcd-segment.h"

int dcd_recovery_check(struct dcd_superblock *sb, char *why);
int dcd_recover(struct dcd_log *log, struct dcd_superblock *sb, struct kmem_cache *line_cache,
		char *why);

#endif
