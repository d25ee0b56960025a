/* SPDX-License-Identifier: GPL-2.0 */
/* RAM copies of the newest blocks of the log. Under the log's lock, and never waiting. */
#ifndef DM_DCD_KEEP_H
#define DM_DCD_KEEP_H

#include <linux/list.h>
#include <linux/xarray.h>

#include "dm-dcd-format.h"

/* Always allocated. The limit may be raised above it. */
#define DCD_KEEP_BASE_BLOCKS	1024U

struct dcd_keep {
	struct xarray blocks;		/* by log address / DCD_BLOCK_SECTORS */
	struct list_head used;		/* oldest first */
	struct list_head spare;
	u32 nr_blocks;			/* on both lists */
	u32 limit_blocks;
};

/* Exit also after a failure. */
int dcd_keep_init(struct dcd_keep *keep);
void dcd_keep_exit(struct dcd_keep *keep);

void dcd_keep_store(struct dcd_keep *keep, u32 addr, const void *data, u32 blocks);
bool dcd_keep_has(struct dcd_keep *keep, u32 addr, u32 sectors);
const void *dcd_keep_sector(struct dcd_keep *keep, u32 addr);
void dcd_keep_drop_segment(struct dcd_keep *keep, u32 addr);
void dcd_keep_set_extra(struct dcd_keep *keep, u32 extra_blocks);

#endif
