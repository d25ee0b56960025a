// SPDX-License-Identifier: GPL-2.0
/*
 * An array reports its chunk as the minimum size of an I/O, and the data of one stripe as the
 * optimal size. Plain disks and USB bridges report such sizes too, but with a sector as the
 * minimum. A wrong guess costs only speed.
 */
#include "dm-dcd-stripes.h"

#define MIN_CHUNK_BYTES		16384U
#define MAX_DISKS		32U

struct dcd_stripes dcd_stripes_from_limits(u32 io_min_bytes, u32 io_opt_bytes, u64 offset)
{
	u32 disks = io_min_bytes < MIN_CHUNK_BYTES || io_opt_bytes % io_min_bytes ? 0 :
		    io_opt_bytes / io_min_bytes;

	if (disks < 2 || disks > MAX_DISKS)
		return (struct dcd_stripes) { .disks = 1 };
	return (struct dcd_stripes) { disks, io_opt_bytes / 512, offset };
}

bool dcd_same_stripe(const struct dcd_stripes *stripes, u64 sector, u64 other)
{
	return stripes->sectors && div_u64(stripes->offset + sector, stripes->sectors) ==
				   div_u64(stripes->offset + other, stripes->sectors);
}

u64 dcd_stripe_rank(const struct dcd_stripes *stripes, u64 sector)
{
	u32 chunk = stripes->sectors / stripes->disks, within;
	u64 first;

	if (!stripes->sectors)
		return sector;
	first = div_u64(stripes->offset + sector, stripes->sectors) * stripes->sectors;
	within = stripes->offset + sector - first;
	return first + within % chunk * stripes->disks + within / chunk;
}
