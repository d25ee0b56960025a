// SPDX-License-Identifier: GPL-2.0
#include <blkid.h>
#include <ctype.h>
#include <glob.h>
#include <libmount.h>
#include <libudev.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/file.h"
#include "os/identity.h"
#include "os/process.h"

#define BY_NUMBER	KERNEL_FILES "/sys/dev/block/"
#define MOUNT_TABLE	KERNEL_FILES "/proc/self/mountinfo"

/*
 * Where ids come from, best first. These are the kernel's attributes and not
 * udev's properties, so that they are the same in a rescue system without udev.
 */
static const struct {
	const char *kind, *attribute;
} id_sources[] = {
	{ "DM_UUID", "dm/uuid" }, { "MD_UUID", "md/uuid" }, { "WWID", "wwid" },
	{ "WWID", "device/wwid" }, { "SERIAL", "serial" }, { "SERIAL", "device/serial" },
};

static struct udev *library(void)
{
	static struct udev *udev;

	if (!udev)
		udev = must(udev_new());
	return udev;
}

/* Each call looks again, since libudev remembers what it has read. NULL if @dev is gone. */
static struct udev_device *look_up(dev_t dev)
{
	return dev ? udev_device_new_from_devnum(library(), 'b', dev) : NULL;
}

static char *trimmed(const char *value)
{
	size_t length = value ? strcspn(value, "\n") : 0;

	while (length && isspace((u8)value[length - 1]))
		length--;
	return length ? must(strndup(value, length)) : NULL;
}

/* libudev takes dozens of system calls to find a device, so attributes are read directly. */
char *identity_attribute(dev_t dev, const char *name)
{
	char *path = text(BY_NUMBER "%u:%u/%s", major(dev), minor(dev), name);
	char *contents = dev ? file_read(path) : NULL, *value = trimmed(contents);

	free(path);
	free(contents);
	return value;
}

char *identity_property(dev_t dev, const char *name)
{
	struct udev_device *device = look_up(dev);
	char *value = device ? trimmed(udev_device_get_property_value(device, name)) : NULL;

	udev_device_unref(device);
	return value;
}

char *identity_node(dev_t dev)
{
	char *event = dev ? file_read(text(BY_NUMBER "%s/uevent", number_text(dev))) : NULL;
	char *name = strstr(event ?: "", "DEVNAME=");

	return name ? text("/dev/%s", trimmed(name + strlen("DEVNAME="))) : NULL;
}

u64 identity_sectors(dev_t dev)
{
	return strtoull(identity_attribute(dev, "size") ?: "", NULL, 10);
}

/* The devices whose sysfs directories match @pattern, and a 0. */
static dev_t *devices_at(const char *pattern)
{
	size_t count = 0;
	glob_t files;
	dev_t *list;

	glob(text("%s/dev", pattern), 0, NULL, &files);
	list = must(calloc(files.gl_pathc + 1, sizeof(*list)));
	for (size_t i = 0; i < files.gl_pathc; i++) {
		list[count] = number_parse(file_read(files.gl_pathv[i]));
		count += !!list[count];
	}
	globfree(&files);
	return list;
}

/* Appends a copy of @word to a list that ends with a NULL. */
static char **add_word(char **list, const char *word)
{
	size_t count = 0;

	while (list[count])
		count++;
	list = must(reallocarray(list, count + 2, sizeof(*list)));
	list[count] = text("%s", word);
	list[count + 1] = NULL;
	return list;
}

dev_t *identity_list(const char *pattern)
{
	return devices_at(text(KERNEL_FILES "/sys/class/block/%s", pattern));
}

char **identity_links(dev_t dev)
{
	char **links = must(calloc(1, sizeof(*links)));
	struct udev_device *device = look_up(dev);
	struct udev_list_entry *entry;

	if (!device)
		return links;
	udev_list_entry_foreach(entry, udev_device_get_devlinks_list_entry(device))
		links = add_word(links, udev_list_entry_get_name(entry));
	udev_device_unref(device);
	return links;
}

/* udev makes the link in /dev/mapper a moment after the kernel has made its own node. */
char *identity_path(dev_t dev)
{
	char *name = identity_attribute(dev, "dm/name"), *link = text("/dev/mapper/%s", name ?: "");
	struct stat st;

	if (name && !stat(link, &st) && st.st_rdev == dev)
		return link;
	return identity_node(dev) ?: number_text(dev);
}

dev_t identity_whole_disk(dev_t dev)
{
	return identity_attribute(dev, "partition") ? number_parse(identity_attribute(dev, "../dev")) : 0;
}

bool identity_rotates(dev_t dev)
{
	dev_t disk = identity_whole_disk(dev) ?: dev;

	return !strcmp(identity_attribute(disk, "queue/rotational") ?: "", "1");
}

static bool is_file_in_ram(const char *path)
{
	struct statfs fs;

	return path && !statfs(path, &fs) && (fs.f_type == TMPFS_MAGIC || fs.f_type == RAMFS_MAGIC);
}

bool identity_is_in_ram(dev_t dev)
{
	const char *name = identity_node(dev) ?: "";

	for (dev_t *lower = identity_beneath(dev); *lower; lower++)
		if (identity_is_in_ram(*lower))
			return true;
	return starts_with(name, "/dev/zram") || starts_with(name, "/dev/ram") ||
	       is_file_in_ram(identity_attribute(dev, "loop/backing_file"));
}

/* Read from the partition table, since udev has no entry yet for a disk that is just arriving. */
char *identity_partition_entry(dev_t dev, const char *key)
{
	blkid_probe probe = identity_whole_disk(dev) ?
			    blkid_new_probe_from_filename(identity_path(dev)) : NULL;
	const char *value;
	char *found = NULL;

	if (probe) {
		blkid_probe_enable_superblocks(probe, false);
		blkid_probe_enable_partitions(probe, true);
		blkid_probe_set_partitions_flags(probe, BLKID_PARTS_ENTRY_DETAILS);
		if (!blkid_do_safeprobe(probe) &&
		    !blkid_probe_lookup_value(probe, text("PART_ENTRY_%s", key), &value, NULL))
			found = text("%s", value);
		blkid_free_probe(probe);
	}
	return found ?: identity_property(dev, text("ID_PART_ENTRY_%s", key));
}

/* A partition with no UUID is known by its number and its disk. */
static char *partition_id(dev_t dev)
{
	const char *uuid = identity_partition_entry(dev, "UUID"), *disk;

	if (uuid)
		return text("PARTUUID=%s", uuid);
	disk = identity_id(identity_whole_disk(dev));
	return *disk ? text("PARTITION=%s@%.230s", identity_attribute(dev, "partition"), disk) : "";
}

static char *id_from(dev_t dev, size_t source)
{
	char *value = identity_attribute(dev, id_sources[source].attribute);

	return value ? text("%s=%.240s", id_sources[source].kind, value) : NULL;
}

char *identity_id(dev_t dev)
{
	char *id = NULL;

	if (identity_whole_disk(dev))
		return partition_id(dev);
	for (size_t i = 0; !id && i < ARRAY_SIZE(id_sources); i++)
		id = id_from(dev, i);
	return id ?: "";
}

bool identity_has_id(dev_t dev, const char *id)
{
	if (starts_with(id, "PART"))
		return identity_whole_disk(dev) && !strcmp(partition_id(dev), id);
	for (size_t i = 0; i < ARRAY_SIZE(id_sources); i++)
		if (starts_with(id, id_sources[i].kind) && !strcmp(id_from(dev, i) ?: "", id))
			return true;
	return false;
}

static bool is_hardware_id(const char *id)
{
	return starts_with(id, "WWID=") || starts_with(id, "SERIAL=");
}

bool identity_contradicts(dev_t dev, const char *id)
{
	const char *own = identity_id(dev);

	if (!dev || !*id || identity_has_id(dev, id))
		return false;
	/* A partition, a volume or an array has its id wherever it is connected. */
	if (!is_hardware_id(id) || identity_whole_disk(dev) || (*own && !is_hardware_id(own)))
		return true;
	/* Another controller or kernel may show a drive's serial number and hide its WWID. */
	for (size_t i = 0; i < ARRAY_SIZE(id_sources); i++)
		if (starts_with(id, id_sources[i].kind) && id_from(dev, i))
			return true;
	return false;
}

dev_t identity_find(const char *id)
{
	dev_t found = 0;

	for (dev_t *dev = identity_list(starts_with(id, "DM_") ? "dm-*" : "*"); *dev; dev++) {
		/* A volume or an array has its id before it has a table or has been started. */
		if (!identity_has_id(*dev, id) || !identity_sectors(*dev))
			continue;
		if (found)
			return 0;
		found = *dev;
	}
	return found;
}

static dev_t *linked_devices(dev_t dev, const char *directory)
{
	return devices_at(text(BY_NUMBER "%s/%s/*", number_text(dev), directory));
}

dev_t *identity_holders(dev_t dev)
{
	return linked_devices(dev, "holders");
}

dev_t *identity_beneath(dev_t dev)
{
	dev_t *list;

	if (!identity_whole_disk(dev))
		return linked_devices(dev, "slaves");
	list = must(calloc(2, sizeof(*list)));
	*list = identity_whole_disk(dev);
	return list;
}

bool identity_is_on(dev_t upper, dev_t lower)
{
	if (!upper || upper == lower)
		return upper;
	for (dev_t *dev = identity_beneath(upper); *dev; dev++)
		if (identity_is_on(*dev, lower))
			return true;
	return false;
}

bool identity_share_a_disk(dev_t a, dev_t b)
{
	dev_t *lower = identity_beneath(a);

	if (!*lower)
		return identity_is_on(b, a);
	while (*lower && !identity_share_a_disk(*lower, b))
		lower++;
	return *lower;
}

dev_t identity_mapping_in(dev_t upper, const char *kind)
{
	dev_t found = starts_with(identity_attribute(upper, "dm/uuid") ?: "", kind) ? upper : 0;

	for (dev_t *lower = identity_beneath(upper); !found && *lower; lower++)
		found = identity_mapping_in(*lower, kind);
	return found;
}

bool identity_is_on_one_disk(dev_t dev)
{
	dev_t *lower = identity_beneath(dev);

	return !lower[0] || (!lower[1] && identity_is_on_one_disk(lower[0]));
}

bool identity_is_redundant(dev_t dev)
{
	const char *level = identity_attribute(dev, "md/level") ?: "";
	bool found = starts_with(level, "raid") && strcmp(level, "raid0");

	for (dev_t *lower = identity_beneath(dev); !found && *lower; lower++)
		found = identity_is_redundant(*lower);
	return found;
}

char **identity_drivers(dev_t dev)
{
	char **modules = must(calloc(1, sizeof(*modules)));
	struct udev_device *device = look_up(dev);

	for (struct udev_device *step = device; step; step = udev_device_get_parent(step)) {
		char *module = realpath(text("%s/driver/module", udev_device_get_syspath(step)),
					NULL);

		if (module)
			modules = add_word(modules, strrchr(module, '/') + 1);
	}
	udev_device_unref(device);
	return modules;
}

char *identity_mount_point(dev_t dev)
{
	struct libmnt_table *table = mnt_new_table_from_file(MOUNT_TABLE);
	struct libmnt_fs *fs = mnt_table_find_devno(table, dev, MNT_ITER_FORWARD) ?:
			       mnt_table_find_srcpath(table, identity_path(dev), MNT_ITER_FORWARD);
	char *target = fs ? text("%s", mnt_fs_get_target(fs)) : NULL;

	mnt_unref_table(table);
	return target;
}

dev_t identity_mounted_on(const char *path)
{
	struct libmnt_table *table = mnt_new_table_from_file(MOUNT_TABLE);
	struct libmnt_fs *fs = mnt_table_find_target(table, path, MNT_ITER_BACKWARD);
	dev_t dev = fs ? mnt_fs_get_devno(fs) : 0;
	struct stat st;

	/* Btrfs gives its mounts numbers that belong to no block device. */
	if (fs && !major(dev))
		dev = !stat(mnt_fs_get_srcpath(fs) ?: "", &st) && S_ISBLK(st.st_mode) ?
		      st.st_rdev : 0;
	mnt_unref_table(table);
	return dev;
}

bool identity_btrfs_has_peers(const char *uuid)
{
	dev_t *members = devices_at(text(KERNEL_FILES "/sys/fs/btrfs/%s/devices/*", uuid));

	return members[0] && members[1];
}

char *identity_user(dev_t dev)
{
	char *target = identity_mount_point(dev);
	dev_t holder = *identity_holders(dev);

	if (target)
		return text("it is mounted on %s", target);
	if (holder)
		return text("it is part of %s", identity_path(holder));
	return "a program has it open, it is swap, a partition of it is in use, or dcdctl holds it for a device that did not start; see lsblk, fuser and 'dcdctl status'";
}

bool identity_udev_is_running(void)
{
	return !access("/run/udev/control", F_OK);
}

void identity_announce(dev_t dev)
{
	struct udev_device *device = look_up(dev);

	if (device)
		udev_device_set_sysattr_value(device, "uevent", "change");
	udev_device_unref(device);
}

void identity_settle(void)
{
	if (identity_udev_is_running())
		process_run("udevadm", "settle");
}
