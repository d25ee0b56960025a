/* SPDX-License-Identifier: GPL-2.0 */
/* What the system knows of a block device: its names, and who uses it. */
#ifndef DCDCTL_IDENTITY_H
#define DCDCTL_IDENTITY_H

#include "base/spec.h"

/* The host tests give dcdctl a /sys, a table of mounts and a kernel log of their own making. */
#ifndef KERNEL_FILES
#define KERNEL_FILES ""
#endif

/* The block devices whose kernel names match @pattern, and a 0. */
dev_t *identity_list(const char *pattern);

/* A sysfs attribute, and a udev property. NULL if absent or empty. */
char *identity_attribute(dev_t dev, const char *name);
char *identity_property(dev_t dev, const char *name);
/* The links that udev has made, and a NULL. */
char **identity_links(dev_t dev);
u64 identity_sectors(dev_t dev);
/* Whether @dev, or the disk that it is a partition of, says that it has a platter. */
bool identity_rotates(dev_t dev);

/* Whether it, or a device beneath it, keeps its contents in RAM. */
bool identity_is_in_ram(dev_t dev);
/* The disk that @dev is a partition of, or 0. */
dev_t identity_whole_disk(dev_t dev);

/* The UUID, TYPE or NAME in the partition table; NULL if @dev is no partition or lacks it. */
char *identity_partition_entry(dev_t dev, const char *key);

/* The node that the kernel has made, or NULL; and the path that people know it by. */
char *identity_node(dev_t dev);
char *identity_path(dev_t dev);

/* An id is KIND=VALUE, and stays with the disk whatever is written to it. "" if it has none. */
char *identity_id(dev_t dev);
bool identity_has_id(dev_t dev, const char *id);
/* Is @dev certainly not the disk with this @id? An image file, with a @dev of 0, may be any. */
bool identity_contradicts(dev_t dev, const char *id);
/* The device with this @id; 0 unless there is exactly one. */
dev_t identity_find(const char *id);

/* The devices directly on top of @dev, and those directly beneath it. Each list ends with a 0. */
dev_t *identity_holders(dev_t dev);
dev_t *identity_beneath(dev_t dev);
/* Is @upper the device @lower, or stacked on it at any depth? */
bool identity_is_on(dev_t upper, dev_t lower);
/* Is there a disk that both lie on? */
bool identity_share_a_disk(dev_t a, dev_t b);
/* The device between @upper and the disks whose device-mapper UUID starts with @kind, or 0. */
#define ENCRYPTED_KIND	"CRYPT-"
#define LVM_KIND	"LVM-"
dev_t identity_mapping_in(dev_t upper, const char *kind);
/* Does all of @dev lie on a single disk? */
bool identity_is_on_one_disk(dev_t dev);
/* Whether @dev lies on an md array that outlasts the loss of a disk. */
bool identity_is_redundant(dev_t dev);
/* The kernel modules that drive @dev and the buses that lead to it, and a NULL. */
char **identity_drivers(dev_t dev);

char *identity_mount_point(dev_t dev);
/* The device whose file system is mounted exactly on @path, or 0. */
dev_t identity_mounted_on(const char *path);
/* Whether @uuid is that of a mounted Btrfs with several devices. */
bool identity_btrfs_has_peers(const char *uuid);
/* Why @dev is busy, and what to do about it. */
char *identity_user(dev_t dev);

bool identity_udev_is_running(void);
/* Has udev look at @dev again. */
void identity_announce(dev_t dev);
/* Waits until udev has seen to all that has happened. */
void identity_settle(void);

#endif
