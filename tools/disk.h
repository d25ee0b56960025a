/* SPDX-License-Identifier: GPL-2.0 */
/* A block device or an image file: finding it, opening it, and I/O that dies on errors. */
#ifndef DCDCTL_DISK_H
#define DCDCTL_DISK_H

#include <fcntl.h>
#include <sys/sysmacros.h>
#include <sys/types.h>

#include "output.h"

struct disk {
	const char *path;
	int fd;
	dev_t dev;		/* 0 for an image file */
	u64 sectors;
};

/* The path that udev gives to a spec such as PARTUUID=..., or the spec itself. */
char *disk_link(const char *spec);
/* NULL if there is no such disk now. */
char *disk_find(const char *spec);
/* 0 unless @path is a block device. @path may be NULL. */
dev_t disk_number(const char *path);
/* Does @spec name what is on a disk, by its UUID or label, and not the disk itself? */
bool disk_spec_is_of_contents(const char *spec);
/* Does @spec stay with its disk when disks are renamed, or found in another order? */
bool disk_spec_is_lasting(const char *spec);
/* A spec that will find @disk after a reboot; if it can, the given one. */
const char *disk_lasting_spec(const struct disk *disk, const char *spec);

/* With O_EXCL in @flags, a disk that is in use is refused. */
struct disk disk_open(const char *spec, int flags);
/* An image file has no O_EXCL, so it is claimed with LOCK_SH or LOCK_EX. Dies if it is in use. */
void disk_lock_image(const struct disk *disk, int lock);
/* Opens @path for reading if it can, whoever uses it. If not, the result has an fd of -1. */
struct disk disk_try_open(const char *path);
void disk_close(struct disk *disk);
void disk_require_distinct(const char *data_spec, const char *cache_spec);
void disk_require_device(const struct disk *disk);

bool disk_try_read(const struct disk *disk, void *buffer, u64 sector, u32 sectors);
void disk_read(const struct disk *disk, void *buffer, u64 sector, u32 sectors);
void disk_write(const struct disk *disk, const void *buffer, u64 sector, u32 sectors);
void disk_flush(const struct disk *disk);

#define DISK_UNREADABLE "sectors that cannot be read"

/* What libblkid sees on it, such as "ext4"; DISK_UNREADABLE; or NULL. */
char *disk_signature(const struct disk *disk);
/* The UUID of the file system or other contents of @path, or NULL. */
char *disk_contents_uuid(const char *path);
/* Has it a signature that begins before @sector, or that marks it as a member of an array? */
bool disk_has_other_owner(const struct disk *disk, u64 sector);
void disk_wipe_signatures(const struct disk *disk);

#endif
