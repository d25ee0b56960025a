/* SPDX-License-Identifier: GPL-2.0 */
/* Takes dm-dcd's superblocks off a disk, so that nothing takes it for a cache again. */
#ifndef DCDCTL_WIPE_H
#define DCDCTL_WIPE_H

#include "output.h"

/* Wipes a cache that has just been taken out of use if @wanted, and otherwise offers to. */
void wipe_or_offer(const char *cache, bool wanted);

#endif
