/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What LVM sees. A data disk shows the same physical volume as its dcd device, but not its newest
 * state, so LVM must see only the device. And a guest's volume group, which LVM does not look for
 * inside a logical volume, must stay out of sight when a dcd device is put on top of that volume.
 */
#ifndef DCDCTL_LVM_H
#define DCDCTL_LVM_H

#include "decide/facts.h"

struct physical_volume {
	struct physical_volume *next;
	dev_t dev;
	const char *group;	/* "" if it is in none */
	bool in_cluster;	/* Other hosts use that group too. */
};

/* Those that LVM sees. */
struct physical_volume *lvm_physical_volumes(void);
/* If @dev is a volume that LVM activates only as part of another: a physical volume beneath it. */
const char *lvm_internal(dev_t dev);
bool lvm_ignores_udev(void);
bool lvm_has_devices_file(void);
/* Whether a dcd device shows a physical volume. It reads no disk. */
bool lvm_uses_device(dev_t dev);
bool lvm_has_open_volume(dev_t dev);

/*
 * What the configuration lacks for the device @name over @data, which holds a physical volume
 * whose label can be read at @label. With a @label of NULL, it may come to hold one. With
 * @distrust, the answer is never "nothing" for a physical volume, so that the view is verified.
 */
enum lvm_need lvm_need(dev_t data, const char *label, const char *name, bool distrust);
/* The same for a volume that has its cache inside. */
enum lvm_need lvm_need_of_attached(dev_t volume);
/* The same for a physical volume that the initramfs starts. */
enum lvm_need lvm_need_in_initramfs(void);

const struct error *lvm_add_filter(enum lvm_need need);
const struct error *lvm_check_filter(const struct mapping *device);
/* The device @name exists. Afterwards LVM sees what it should, or this fails. */
const struct error *lvm_show_device(enum lvm_need need, dev_t data, const char *name);
/* Lists the data disk in the devices file, if the device @name is there. */
const struct error *lvm_show_data(dev_t data, const char *name);
/* Has LVM load the tables of @group's active volumes again; with @from, on @to in its place. */
const struct error *lvm_refresh(const char *group, dev_t from, dev_t to);
/* Removes the link by which the filter hides @dev, unless udev sees to such links. */
void lvm_unhide(dev_t dev);

#endif
