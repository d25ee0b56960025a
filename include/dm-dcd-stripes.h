/* SPDX-License-Identifier: GPL-2.0 */
/* The stripes of a data disk that is an array, as its queue limits give them. Portable. */
#ifndef DM_DCD_STRIPES_H
#define DM_DCD_STRIPES_H

#include "dm-dcd-base.h"

struct dcd_stripes {
	u32 disks;			/* that hold data in one stripe; 1 if there are no stripes */
	u32 sectors;			/* of data in one stripe; 0 if there are no stripes */
	u64 offset;			/* the array's sector at which the data disk begins */
};

struct dcd_stripes dcd_stripes_from_limits(u32 io_min_bytes, u32 io_opt_bytes, u64 offset);
/* Returns false if there are no stripes. */
bool dcd_same_stripe(const struct dcd_stripes *stripes, u64 sector, u64 other);
/* Sorting by this goes through each stripe row by row, across its chunks. */
u64 dcd_stripe_rank(const struct dcd_stripes *stripes, u64 sector);

#endif
