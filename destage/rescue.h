/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Writes dirty data to the data disk while the log cannot be committed. For the destager's thread,
 * or while that is stopped. The sweep is empty before and after.
 */
#ifndef DM_DCD_RESCUE_H
#define DM_DCD_RESCUE_H

#include "destage/sweep.h"

/* The cache may never come back: writes what RAM holds, as far as that is safe. */
void dcd_rescue_ram(struct dcd_sweep *sweep, struct dcd_log *log);
/* The superblock still works: writes what is not durable yet. Returns whether all of it landed. */
bool dcd_rescue_buffers(struct dcd_sweep *sweep, struct dcd_log *log);
/* The data disk will be used bare: writes all that can be read. Returns whether that was all. */
bool dcd_rescue_everything(struct dcd_sweep *sweep, struct dcd_log *log);

#endif
