/* SPDX-License-Identifier: GPL-2.0 */
/* What the system knows of a block device: its names, and who uses it. */
#ifndef DCDCTL_IDENTITY_H
#define DCDCTL_IDENTITY_H

#include "disk.h"

/* The first line of a file in its sysfs directory; NULL if absent or empty. */
char *identity_attribute(dev_t dev, const char *name);
/* "8:1" and back; 0 if @word is no such number. */
char *identity_number(dev_t dev);
dev_t identity_parse(const char *word);
char *identity_path(dev_t dev);

/* KIND=VALUE, which stays with the disk whatever is written to it; or "". */
char *identity_id(dev_t dev);
/* Ids of different kinds prove nothing. */
bool identity_ids_conflict(const char *a, const char *b);
/* A spec that will find @disk after a reboot; if it can, the given one. */
const char *identity_stable_spec(const struct disk *disk, const char *spec);

/* The devices on top of @dev, and a 0. */
dev_t *identity_holders(dev_t dev);
char *identity_mount_point(dev_t dev);
/* Why @dev is busy, and what to do about it. */
char *identity_user(dev_t dev);

/* Has udev look at @dev again. */
void identity_announce(dev_t dev);

#endif
