/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finds the lines of fstab and crypttab that name a device itself, and not the
 * UUID or label of what is on it. A cache that comes or goes breaks those.
 */
#ifndef DCDCTL_FSTAB_H
#define DCDCTL_FSTAB_H

#include "os/disk.h"

/* Does @spec, as fstab or root= would have it, name the device @dev itself? */
bool fstab_spec_names(const char *spec, dev_t dev);

/* The device that fstab mounts on @target, or 0. */
dev_t fstab_source(const char *target);
/* Whether fstab has a file system for @target that is neither mounted nor mounted on demand. */
bool fstab_awaits_mount(const char *target);

/*
 * These two look for the device at @device_path, which need not exist now. The first says where the
 * first such line is, and to write the UUID of what is on @contents there; or returns NULL.
 */
const char *fstab_advice(const char *device_path, dev_t contents);
/* Makes them all name UUID=@uuid, and keeps each old file with the ending .dcd-old. */
const struct error *fstab_use_uuid(const char *device_path, const char *uuid);

#endif
