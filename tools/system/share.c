// SPDX-License-Identifier: GPL-2.0
#include <libfdisk.h>
#include <sys/file.h>
#include <xxhash.h>

#include "system/disk.h"
#include "system/gpt.h"
#include "system/identity.h"
#include "system/share.h"

#define SHARE_TYPE	"dcdcac4e-7b1d-4c52-9a36-5e0f83d1b7a4"

struct drive {
	struct disk disk;
	struct fdisk_context *context;
	struct fdisk_table *before;	/* its partitions when it was opened */
	unsigned int unit;		/* our sectors in one of its own */
};

/* The partition's name says whose share it is before it has been formatted, and after a wipe. */
static const char *label_for(const struct disk_facts *data)
{
	const char *id = *identity_id(data->dev) ? identity_id(data->dev) : data->path;

	return text("dcd-%016llx", (u64)XXH64(id, strlen(id), 0));
}

bool share_is_one(dev_t dev)
{
	return !strcmp(identity_partition_entry(dev, "TYPE") ?: "", SHARE_TYPE);
}

dev_t *shares_of(const struct disk_facts *data)
{
	const char *label = data->dev ? label_for(data) : NULL;
	dev_t *list = identity_list("*");
	size_t count = 0;

	for (size_t i = 0; label && list[i]; i++)
		if (share_is_one(list[i]) &&
		    !strcmp(identity_partition_entry(list[i], "NAME") ?: "", label))
			list[count++] = list[i];
	list[count] = 0;
	return list;
}

static void close_drive(struct drive *drive)
{
	fdisk_unref_context(drive->context);
	disk_close(&drive->disk);
}

/* The lock keeps out udev, and other programs that change partitions. */
static const struct error *open_drive(struct drive *drive, dev_t dev, int flags)
{
	const struct error *error = disk_open(&drive->disk, identity_path(dev), flags);
	bool reads = flags == O_RDONLY;

	drive->context = must(fdisk_new_context());
	drive->before = must(fdisk_new_table());
	fdisk_disable_dialogs(drive->context, true);
	if (error)
		return error;
	if (flock(drive->disk.fd, reads ? LOCK_SH : LOCK_EX) ||
	    fdisk_assign_device_by_fd(drive->context, drive->disk.fd, drive->disk.path, reads))
		return fail(EXIT_FAILURE, "cannot read the partitions of %s: %m", drive->disk.path);
	drive->unit = fdisk_get_sector_size(drive->context) / DCD_SECTOR_BYTES;
	fdisk_get_partitions(drive->context, &drive->before);
	return NULL;
}

static bool has_only_shares(const struct drive *drive)
{
	struct fdisk_partition *each;

	for (size_t i = 0; (each = fdisk_table_get_partition(drive->before, i)); i++)
		if (strcasecmp(fdisk_parttype_get_string(fdisk_partition_get_type(each)) ?: "",
			       SHARE_TYPE))
			return false;
	return fdisk_is_label(drive->context, GPT);
}

/* Returns the size of the largest gap. The first MiB is left to the table. */
static u64 find_room(const struct drive *drive, u64 *start)
{
	struct fdisk_table *gaps = NULL;
	struct fdisk_partition *gap;
	u64 room = 0;

	fdisk_get_freespaces(drive->context, &gaps);
	for (size_t i = 0; (gap = fdisk_table_get_partition(gaps, i)); i++) {
		u64 first = fdisk_partition_get_start(gap) * drive->unit;
		u64 end = first + fdisk_partition_get_size(gap) * drive->unit;

		first = round_up(first, SHARE_UNIT_SECTORS);
		end -= end % SHARE_UNIT_SECTORS;
		if (end > first + room) {
			room = end - first;
			*start = first;
		}
	}
	return room;
}

struct drive_facts share_survey(dev_t dev, const char *signature)
{
	struct drive_facts facts = { DRIVE_WHOLE, 0 };
	struct drive drive;
	u64 start;

	/* Only a drive that can have partitions has more than one number. */
	if (atoi(identity_attribute(dev, "ext_range") ?: "") <= 1)
		return facts;
	if (!open_drive(&drive, dev, O_RDONLY) &&
	    (signature ? ends_with(signature, "partition table") && has_only_shares(&drive) :
			 !fdisk_create_disklabel(drive.context, "gpt")))
		facts = (struct drive_facts) {
			signature ? DRIVE_DIVIDED : DRIVE_BLANK, find_room(&drive, &start)
		};
	close_drive(&drive);
	return facts;
}

/* The kernel is told of the one partition that has changed, so the others may be in use. */
static const struct error *write_table(struct drive *drive)
{
	const struct error *error = fdisk_table_is_empty(drive->before) ? NULL :
				    gpt_move_entries_aside(&drive->disk, drive->unit);

	if (!error && fdisk_write_disklabel(drive->context))
		return fail(EXIT_FAILURE, "cannot write the partitions of %s: %m", drive->disk.path);
	error = error ?: disk_flush(&drive->disk);
	if (!error && fdisk_reread_changes(drive->context, drive->before))
		return fail(EXIT_FAILURE, "the kernel has not taken the new partitions of %s: %m. Run 'partx --update %s'",
			    drive->disk.path, drive->disk.path);
	return error;
}

static const struct error *add(struct drive *drive, const char *label, u64 sectors)
{
	struct fdisk_context *context = drive->context;
	struct fdisk_partition *share = must(fdisk_new_partition());
	struct fdisk_partition *each;
	size_t number;
	u64 start = 0;

	for (size_t i = 0; (each = fdisk_table_get_partition(drive->before, i)); i++)
		if (!strcmp(fdisk_partition_get_name(each) ?: "", label))
			return fail(EXIT_FAILURE, "%s has this share, but the kernel does not show it. Run 'partx --update %s'",
				    drive->disk.path, drive->disk.path);
	if ((fdisk_table_is_empty(drive->before) && fdisk_create_disklabel(context, "gpt")) ||
	    !has_only_shares(drive) || find_room(drive, &start) < sectors)
		return fail(EXIT_BUSY, "%s has just changed; try again", drive->disk.path);
	fdisk_partition_partno_follow_default(share, true);
	fdisk_partition_set_start(share, start / drive->unit);
	fdisk_partition_set_size(share, sectors / drive->unit);
	fdisk_partition_size_explicit(share, true);
	fdisk_partition_set_name(share, label);
	fdisk_partition_set_type(share, fdisk_label_parse_parttype(fdisk_get_label(context, NULL),
								   SHARE_TYPE));
	if (fdisk_add_partition(context, share, &number) ||
	    fdisk_wipe_partition(context, number, true))
		return fail(EXIT_FAILURE, "%s has no place for another partition", drive->disk.path);
	return write_table(drive);
}

const struct error *share_add(const struct disk_facts *disk, const struct disk_facts *data,
			      u64 sectors)
{
	struct drive drive;
	const struct error *error = open_drive(&drive, disk->dev,
					       disk->signature ? O_RDWR : O_RDWR | O_EXCL);

	error = error ?: add(&drive, label_for(data), sectors);
	close_drive(&drive);
	/* udev reads the table again, and may remove and add partitions that are not in use. */
	identity_settle();
	return error;
}

const struct error *share_drop(const struct disk_facts *share)
{
	int number = atoi(identity_attribute(share->dev, "partition") ?: "");
	const struct error *error;
	struct drive drive;
	struct disk claim;

	/* The kernel keeps a partition that is open, and udev opens one that was just wiped. */
	identity_settle();
	error = disk_open(&claim, share->path, O_RDONLY | O_EXCL);
	disk_close(&claim);
	if (error)
		return error;
	error = open_drive(&drive, identity_whole_disk(share->dev), O_RDWR);
	if (!error && (!share_is_one(share->dev) ||
		       fdisk_delete_partition(drive.context, number - 1)))
		error = fail(EXIT_BUSY, "%s has just changed; try again", share->path);
	error = error ?: write_table(&drive);
	close_drive(&drive);
	identity_settle();
	return error;
}
