/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A drive that serves several data disks has a GPT with one partition for each, its share. The
 * kernel finds those by itself, so a boot needs nothing more than for any other cache.
 */
#ifndef DCDCTL_SHARE_H
#define DCDCTL_SHARE_H

#include "decide/facts.h"

bool share_is_one(dev_t dev);
/* The shares that were made for @data, on any drive, and a 0. */
dev_t *shares_of(const struct disk_facts *data);
/* How the drive @dev, on which libblkid sees @signature, could be divided. */
struct drive_facts share_survey(dev_t dev, const char *signature);

const struct error *share_add(const struct disk_facts *drive, const struct disk_facts *data,
			      u64 sectors);
const struct error *share_drop(const struct disk_facts *share);

#endif
