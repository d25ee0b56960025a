// SPDX-License-Identifier: GPL-2.0
#include <blkid.h>
#include <ctype.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "disk.h"
#include "dm-dcd-format.h"
#include "identity.h"

#define DM_UUID_LINK	"/dev/disk/by-id/dm-uuid-"

static bool split_tag(const char *spec, char **tag, char **value)
{
	if (strcspn(spec, "/") < strcspn(spec, "=") || blkid_parse_tag_string(spec, tag, value))
		return false;
	if (strstr(*tag, "UUID"))
		for (char *c = *value; *c; c++)
			*c = tolower((u8)*c);
	return !strcmp(*tag, "UUID") || !strcmp(*tag, "LABEL") ||
	       !strcmp(*tag, "PARTUUID") || !strcmp(*tag, "PARTLABEL");
}

char *disk_link(const char *spec)
{
	char *tag, *value, encoded[PATH_MAX];

	if (!split_tag(spec, &tag, &value) || blkid_encode_string(value, encoded, sizeof(encoded)))
		return text("%s", spec);
	for (char *c = tag; *c; c++)
		*c = tolower((u8)*c);
	return text("/dev/disk/by-%s/%s", tag, encoded);
}

char *disk_find(const char *spec)
{
	char *link = disk_link(spec), *tag, *value;

	if (!access(link, F_OK) || errno == EACCES)
		return link;
	/* udev may not have made the link yet, or may not be running. */
	if (starts_with(link, DM_UUID_LINK)) {
		dev_t dev = identity_find(text("DM_UUID=%s", link + strlen(DM_UUID_LINK)));

		return dev ? identity_path(dev) : NULL;
	}
	/* libblkid's search reads every disk, and would find a file system that udev hides. */
	if (identity_udev_is_running() || !split_tag(spec, &tag, &value))
		return NULL;
	return blkid_evaluate_tag(tag, value, NULL);
}

dev_t disk_number(const char *path)
{
	struct stat st;

	return path && !stat(path, &st) && S_ISBLK(st.st_mode) ? st.st_rdev : 0;
}

bool disk_spec_is_of_contents(const char *spec)
{
	const char *link = disk_link(spec);

	return strstr(link, "/disk/by-uuid/") || strstr(link, "/disk/by-label/");
}

bool disk_spec_is_lasting(const char *spec)
{
	const char *link = disk_link(spec);

	if (starts_with(link, "/dev/disk/by-id/"))
		return !strstr(link, "/dm-name-") && !strstr(link, "/md-name-") &&
		       !strstr(link, "/lvm-pv-uuid-");
	return starts_with(link, "/dev/disk/by-part");
}

const char *disk_lasting_spec(const struct disk *disk, const char *spec)
{
	const char *id = identity_id(disk->dev), *path = identity_path(disk->dev);

	if (disk_spec_is_lasting(spec))
		return spec;
	if (starts_with(id, "PARTUUID="))
		return id;
	if (starts_with(id, "DM_UUID="))
		return text(DM_UUID_LINK "%s", id + strlen("DM_UUID="));
	for (char **link = identity_links(disk->dev); *link; link++)
		if (starts_with(*link, "/dev/disk/by-id/") && disk_spec_is_lasting(*link))
			return *link;
	/* A link of the administrator's own is better than the kernel's name. */
	if (*spec == '/' && !disk_spec_is_of_contents(spec))
		return spec;
	return path;
}

static char *find_or_die(const char *spec, struct stat *st)
{
	char *path = disk_find(spec);

	if (!path)
		die(EXIT_MISSING, "%s: no such disk or file; lsblk lists the disks", spec);
	if (stat(path, st))
		die(EXIT_FAILURE, "%s: %m", path);
	if (!S_ISBLK(st->st_mode) && !S_ISREG(st->st_mode))
		die(EXIT_REFUSED, "%s is neither a block device nor an image file", path);
	return path;
}

void disk_lock_image(const struct disk *disk, int lock)
{
	if (!disk->dev && flock(disk->fd, lock | LOCK_NB) && errno == EWOULDBLOCK)
		die(EXIT_BUSY, "%s is in use: another program has locked it", disk->path);
}

struct disk disk_open(const char *spec, int flags)
{
	struct stat st;
	struct disk disk = { .path = find_or_die(spec, &st) };
	int lock = (flags & O_ACCMODE) == O_RDONLY ? LOCK_SH : LOCK_EX;

	disk.dev = disk_number(disk.path);
	disk.fd = open(disk.path, O_CLOEXEC | (disk.dev ? flags : flags & ~O_EXCL));
	if (disk.fd < 0 && errno == EBUSY)
		die(EXIT_BUSY, "%s is in use: %s", disk.path, identity_user(disk.dev));
	if (disk.fd < 0)
		die(EXIT_FAILURE, "cannot open %s: %m%s", disk.path,
		    errno == EACCES ? "; run dcdctl as root" : "");
	if (flags & O_EXCL)
		disk_lock_image(&disk, lock);

	disk.sectors = blkid_get_dev_size(disk.fd) / DCD_SECTOR_BYTES;
	/* The module's I/O goes past the page cache. */
	if (disk.dev)
		posix_fadvise(disk.fd, 0, 0, POSIX_FADV_DONTNEED);
	return disk;
}

struct disk disk_try_open(const char *path)
{
	struct disk disk = { .path = path, .fd = -1, .dev = disk_number(path) };

	/* A read from a suspended device would wait until that is resumed. */
	if (!path || !strcmp(identity_attribute(disk.dev, "dm/suspended") ?: "", "1"))
		return disk;
	disk.fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (disk.fd >= 0)
		disk.sectors = blkid_get_dev_size(disk.fd) / DCD_SECTOR_BYTES;
	if (disk.fd >= 0 && disk.dev)
		posix_fadvise(disk.fd, 0, 0, POSIX_FADV_DONTNEED);
	return disk;
}

void disk_close(struct disk *disk)
{
	close(disk->fd);
	disk->fd = -1;
}

void disk_require_distinct(const char *data_spec, const char *cache_spec)
{
	struct stat a, b;

	find_or_die(data_spec, &a);
	find_or_die(cache_spec, &b);
	if (S_ISBLK(a.st_mode) ? a.st_rdev == b.st_rdev :
	    a.st_dev == b.st_dev && a.st_ino == b.st_ino)
		die(EXIT_REFUSED, "%s is given as both the data disk and the cache; the cache needs a disk or partition of its own",
		    cache_spec);
}

void disk_require_device(const struct disk *disk)
{
	if (!disk->dev)
		die(EXIT_REFUSED, "%s is a file; the kernel needs a block device (see losetup)",
		    disk->path);
}

static bool transfer(const struct disk *disk, u8 *buffer, u64 sector, u32 sectors, bool writing)
{
	size_t bytes = (size_t)sectors * DCD_SECTOR_BYTES;
	off_t offset = sector * DCD_SECTOR_BYTES;

	for (ssize_t done; bytes; bytes -= done, buffer += done, offset += done) {
		done = writing ? pwrite(disk->fd, buffer, bytes, offset) :
				 pread(disk->fd, buffer, bytes, offset);
		if (!done)
			errno = ENODATA;
		if (done <= 0)
			return false;
	}
	return true;
}

bool disk_try_read(const struct disk *disk, void *buffer, u64 sector, u32 sectors)
{
	return transfer(disk, buffer, sector, sectors, false);
}

void disk_read(const struct disk *disk, void *buffer, u64 sector, u32 sectors)
{
	if (!disk_try_read(disk, buffer, sector, sectors))
		die(EXIT_FAILURE, "cannot read sector %llu of %s: %m", sector, disk->path);
}

void disk_write(const struct disk *disk, const void *buffer, u64 sector, u32 sectors)
{
	if (!transfer(disk, (u8 *)buffer, sector, sectors, true))
		die(EXIT_FAILURE, "cannot write sector %llu of %s: %m", sector, disk->path);
}

void disk_flush(const struct disk *disk)
{
	if (fsync(disk->fd))
		die(EXIT_FAILURE, "cannot write to %s: %m; see the kernel log", disk->path);
}

static blkid_probe start_probe(const struct disk *disk)
{
	blkid_probe probe = must(blkid_new_probe());

	if (blkid_probe_set_device(probe, disk->fd, 0, 0))
		die(EXIT_FAILURE, "cannot probe %s: %m", disk->path);
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_LABEL |
					  BLKID_SUBLKS_USAGE | BLKID_SUBLKS_MAGIC |
					  BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

char *disk_signature(const struct disk *disk)
{
	blkid_probe probe = start_probe(disk);
	const char *type, *label;
	char *found = NULL;
	int result = 0;

	while (!found && !(result = blkid_do_probe(probe))) {
		if (!blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
			found = blkid_probe_lookup_value(probe, "LABEL", &label, NULL) ?
				text("%s", type) : text("%s (label \"%s\")", type, label);
		else if (!blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
			found = text("a %s partition table", type);
	}
	blkid_free_probe(probe);
	return result < 0 ? text(DISK_UNREADABLE) : found;
}

char *disk_contents_uuid(const char *path)
{
	blkid_probe probe = blkid_new_probe_from_filename(path);
	const char *uuid;
	char *found = NULL;

	if (probe && !blkid_do_safeprobe(probe) &&
	    !blkid_probe_lookup_value(probe, "UUID", &uuid, NULL))
		found = text("%s", uuid);
	blkid_free_probe(probe);
	return found;
}

bool disk_has_other_owner(const struct disk *disk, u64 sector)
{
	blkid_probe probe = start_probe(disk);
	const char *value;
	bool found = false;

	blkid_probe_enable_partitions(probe, false);
	while (!found && !blkid_do_probe(probe))
		found = (!blkid_probe_lookup_value(probe, "USAGE", &value, NULL) &&
			 !strcmp(value, "raid")) ||
			(!blkid_probe_lookup_value(probe, "SBMAGIC_OFFSET", &value, NULL) &&
			 strtoull(value, NULL, 10) < sector * DCD_SECTOR_BYTES);
	blkid_free_probe(probe);
	return found;
}

void disk_wipe_signatures(const struct disk *disk)
{
	blkid_probe probe = start_probe(disk);

	while (!blkid_do_probe(probe))
		if (blkid_do_wipe(probe, false))
			die(EXIT_FAILURE, "cannot wipe a signature from %s: %m", disk->path);
	blkid_free_probe(probe);
}
