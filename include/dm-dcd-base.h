/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the portable files (format, replay, lookup, placement, policy, ahead,
 * split, options) may use. They are compiled unchanged into the module, dcdctl
 * and the unit tests.
 */
#ifndef DM_DCD_BASE_H
#define DM_DCD_BASE_H

#ifdef __KERNEL__
#include <linux/bitops.h>
#include <linux/build_bug.h>
#include <linux/errno.h>
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/mempool.h>
#include <linux/minmax.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/string.h>
#include <linux/time64.h>
#include <linux/types.h>
#include <linux/xxhash.h>
#include <asm/byteorder.h>
#else
#include "dm-dcd-user.h"
#endif

#endif
