// SPDX-License-Identifier: GPL-2.0
#include <blkid.h>
#include <ctype.h>
#include <glob.h>
#include <libmount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "identity.h"

static char *sysfs_path(dev_t dev, const char *name)
{
	return text("/sys/dev/block/%u:%u/%s", major(dev), minor(dev), name);
}

static char *first_line(const char *path)
{
	FILE *file = fopen(path, "re");
	char line[256];
	size_t length = 0;

	if (!file)
		return NULL;
	if (fgets(line, sizeof(line), file))
		length = strlen(line);
	fclose(file);
	while (length && isspace((u8)line[length - 1]))
		length--;
	return length ? must(strndup(line, length)) : NULL;
}

char *identity_attribute(dev_t dev, const char *name)
{
	return first_line(sysfs_path(dev, name));
}

char *identity_number(dev_t dev)
{
	return text("%u:%u", major(dev), minor(dev));
}

dev_t identity_parse(const char *word)
{
	unsigned int high, low;

	return word && sscanf(word, "%u:%u", &high, &low) == 2 ? makedev(high, low) : 0;
}

char *identity_path(dev_t dev)
{
	char *name = identity_attribute(dev, "dm/name");

	if (name)
		return text("/dev/mapper/%s", name);
	return blkid_devno_to_devname(dev) ?: identity_number(dev);
}

static char *partition_uuid(dev_t dev)
{
	blkid_probe probe;
	const char *uuid;
	char *id = NULL;

	if (!identity_attribute(dev, "partition"))
		return NULL;
	probe = blkid_new_probe_from_filename(identity_path(dev));
	if (!probe)
		return NULL;
	blkid_probe_enable_superblocks(probe, false);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_ENTRY_DETAILS);
	if (!blkid_do_safeprobe(probe) &&
	    !blkid_probe_lookup_value(probe, "PART_ENTRY_UUID", &uuid, NULL))
		id = text("PARTUUID=%s", uuid);
	blkid_free_probe(probe);
	return id;
}

char *identity_id(dev_t dev)
{
	static const char * const sources[][2] = {
		{ "DM_UUID", "dm/uuid" }, { "MD_UUID", "md/uuid" }, { "WWID", "wwid" },
		{ "WWID", "device/wwid" }, { "SERIAL", "serial" }, { "SERIAL", "device/serial" },
	};
	char *value = partition_uuid(dev);

	if (value)
		return value;
	for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
		value = identity_attribute(dev, sources[i][1]);
		if (value)
			return text("%s=%.240s", sources[i][0], value);
	}
	return "";
}

bool identity_ids_conflict(const char *a, const char *b)
{
	return *a && !strncmp(a, b, strcspn(a, "=") + 1) && strcmp(a, b);
}

const char *identity_stable_spec(const struct disk *disk, const char *spec)
{
	const char *found = partition_uuid(disk->dev);
	struct stat st;
	glob_t links;

	if (starts_with(spec, "PART") ||
	    (*spec == '/' && !strstr(spec, "/by-uuid/") && !strstr(spec, "/by-label/") &&
	     !lstat(spec, &st) && S_ISLNK(st.st_mode)))
		return spec;
	if (found)
		return found;
	if (identity_attribute(disk->dev, "dm/name"))
		return identity_path(disk->dev);

	glob("/dev/disk/by-id/*", 0, NULL, &links);
	for (size_t i = 0; i < links.gl_pathc; i++)
		if (disk_number(links.gl_pathv[i]) == disk->dev &&
		    !strstr(links.gl_pathv[i], "/lvm-pv-uuid-"))
			return links.gl_pathv[i];
	found = identity_path(disk->dev);
	note("warning: %s has no lasting name, and may be another disk after a reboot", found);
	return found;
}

dev_t *identity_holders(dev_t dev)
{
	dev_t *holders;
	glob_t files;

	glob(sysfs_path(dev, "holders/*/dev"), 0, NULL, &files);
	holders = must(calloc(files.gl_pathc + 1, sizeof(*holders)));
	for (size_t i = 0; i < files.gl_pathc; i++)
		holders[i] = identity_parse(first_line(files.gl_pathv[i]));
	globfree(&files);
	return holders;
}

char *identity_mount_point(dev_t dev)
{
	struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_fs *fs = mnt_table_find_devno(table, dev, MNT_ITER_FORWARD) ?:
			       mnt_table_find_srcpath(table, identity_path(dev), MNT_ITER_FORWARD);
	char *target = fs ? text("%s", mnt_fs_get_target(fs)) : NULL;

	mnt_unref_table(table);
	return target;
}

char *identity_user(dev_t dev)
{
	char *target = identity_mount_point(dev);
	dev_t holder = *identity_holders(dev);

	if (target)
		return text("it is mounted on %s; unmount it first", target);
	if (holder)
		return text("it is part of %s; remove that first", identity_path(holder));
	return "a program has it open, it is swap, or a partition of it is in use; see lsblk and fuser";
}

void identity_announce(dev_t dev)
{
	FILE *file = dev ? fopen(sysfs_path(dev, "uevent"), "we") : NULL;

	if (file) {
		fputs("change", file);
		fclose(file);
	}
}
