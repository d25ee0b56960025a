/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The format of the read area's hints, which name the blocks that were hot. They only say what is
 * worth reading from the data disk, so a hint that is out of date does no harm.
 */
#ifndef DM_DCD_HINTS_H
#define DM_DCD_HINTS_H

#include "dm-dcd-format.h"

/* A page stands for the cells of 15 shelves. */
#define DCD_HINTS_PER_PAGE	480U

struct dcd_hint_page {
	__le64 checksum;		/* of everything after it */
	__le32 nr_pages;		/* in use; only that of page 0 counts */
	__le32 nr_blocks;
	__le64 blocks[DCD_HINTS_PER_PAGE];
	__u8 reserved[240];
};

static_assert(sizeof(struct dcd_hint_page) == DCD_BLOCK_BYTES, "hint page size");

/* Returns how many shelves an area of @mb has on one cache. The rest is for the hints. */
u32 dcd_area_shelves(u32 mb);
/* @uuid is that of the cache that holds the page. */
void dcd_hint_page_seal(struct dcd_hint_page *page, const u8 *uuid);
bool dcd_hint_page_valid(const struct dcd_hint_page *page, const u8 *uuid);

#endif
