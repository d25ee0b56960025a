/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The model of the machine: one data disk, with all that bears on a decision about it.
 * system/gather.c fills it in. It is plain data, so a test can make up any machine.
 */
#ifndef DCDCTL_FACTS_H
#define DCDCTL_FACTS_H

#include "base/dcdtab.h"
#include "base/mapping.h"
#include "dm-dcd-mirror.h"

#define DEFAULT_ROOT_NAME "root"

struct disk_facts {
	const char *spec;		/* as it was named; NULL if it was not */
	const char *path;		/* NULL if it is not there */
	const struct error *unusable;	/* why it cannot be opened */
	const char *key;		/* the same for two names of one disk or file */
	dev_t dev;			/* 0 for an image file */
	u64 sectors;
	const char *busy;		/* why it cannot be claimed; our own hold does not count */
	const char *signature;		/* what libblkid sees on it, or NULL */
	const char *id, *lasting_spec;
	bool read_only, in_ram;
	u32 default_area_mb;		/* the read area that it gets as a new cache */
	bool is_mapped;			/* it is a device-mapper device */
	const struct tab_entry *data_of, *cache_of;	/* the lines that name it */
};

enum cache_kind {
	CACHE_ABSENT,
	CACHE_UNREADABLE,
	CACHE_NONE,			/* the disk has no superblock */
	CACHE_BROKEN,			/* none of its superblocks is intact */
	CACHE_NEWER,
	CACHE_SHRUNK,			/* this and the next have a valid superblock */
	CACHE_WHOLE,
};

/* Until a log has been read, it is taken to be dirty and to fit, unless its superblock says no. */
struct log_facts {
	bool read;
	const struct error *error;	/* why it cannot be replayed at all */
	bool dirty;			/* it has data or damage */
	bool has_records;
	bool damaged;
	u64 dirty_sectors;		/* those that are intact */
	bool fits;			/* the data disk has not been changed without this log */
	bool copied;			/* the data disk has all of the intact data */
	struct cache *replayed;		/* the index, so that a step need not build it again */
};

struct cache_facts {
	struct disk_facts disk;
	enum cache_kind kind;
	struct dcd_super super;
	struct log_facts log;		/* of this cache by itself */
	bool foreign;			/* it names another data disk */
	bool outdated;			/* it is on the list of logs that must not be replayed */
	bool listed;			/* the data disk's line names it */
	bool gone;			/* a running device has it, but it has been unplugged */
	bool has_remains;		/* it is no cache, but still shows a superblock */
	bool starts_blank;
	bool only_a_cache;		/* it shows no trace of another use */
	bool is_ssd;			/* it does not rotate, and takes discards */
	bool held;
	u64 share_sectors;		/* in the partition table, if it is a share; for 'shrink' */
	const char *overlaps;		/* a disk of this device that it lies on or under */
	u8 new_uuid[16];		/* random, in case it is formatted */
};

/* One cache, or the two of a mirror. */
struct caches {
	struct cache_facts side[DCD_SIDES];
	struct log_facts pair_log;	/* if the two are in step */
	bool mirrored;
	struct caches *next;
};

enum shape {
	DEVICE_NONE,
	DEVICE_CACHED,
	DEVICE_UNCACHED,		/* ours, and it maps the data disk directly */
	DEVICE_VOLUME,			/* another program's, with its own table */
	DEVICE_FENCED,			/* such a volume, which we have made to fail all I/O */
};

struct device_facts {
	enum shape shape;
	const struct mapping *mapping;
	const struct table *own_table;	/* of a volume, whether fenced or not */
	struct status status;
	bool attached;			/* the cache is, or would be, inside the data disk itself */
	bool fenced_early;		/* RUN_EARLY */
	bool was_attached;		/* RUN_ATTACHED */
	const char *obstacle;		/* why a cache cannot go into it */
	const char *dropped_cache;	/* the cache that it had until its table was replaced */
	const char *user;		/* what is mounted or stacked on it */
	const char *release;		/* a shell command that ends that use, if one can */
	bool open;			/* a program has it open by its path */
	const char *activate;		/* the command that brings a removed volume back */
	const char *freeze_obstacle;

	bool paused, stopping;		/* RUN_PAUSED and RUN_DEADLINE */
	const char *applied_options;	/* RUN_OPTIONS */
};

struct line_facts {
	const struct tab_entry *entry;	/* NULL if the data disk has no line */
	bool swapped;			/* it has its disks the wrong way round */
	bool renamed;			/* the data disk was found by the id in its cache */
	bool settling;			/* udev may still make the link that the line names */
	bool marked;			/* see system/marks.h */
	bool marks_are_late;		/* /boot is still to be mounted */
	bool dormant;			/* it is unsaved, and was written in this boot */
	bool lost;			/* the kernel's command line has dcd.lost= for it */
	bool served;			/* RUN_SERVED */
	bool waiting;			/* RUN_WAITING, and for how long */
	double waited_s;
	const char *uncached;		/* RUN_UNCACHED */
	const char *missing_cache;	/* one that it names, is not in @caches, and is not there */
	const char *other_cache;	/* one that the running device has, and the line lacks */
	const char *returned_cache;	/* one that was unplugged, and is back under this name */
};

#define LVM_MEMBER "LVM2_member"

enum lvm_need {
	LVM_NEEDS_NOTHING,
	LVM_HIDE_DATA_DISK,
	LVM_HIDE_GUEST,			/* the device on top of a logical volume */
	LVM_HIDE_MOVED_TABLE,		/* the private device beneath an attached one */
	LVM_NEEDS
};

struct lvm_facts {
	enum lvm_need need;		/* what is not yet in LVM's configuration */
	bool has_devices_file;
	bool ignores_udev;
	const char *internal;		/* the physical volume, if it is part of a pool */
	bool in_use;			/* and that pool is active */
};

struct boot_facts {
	bool has_root, has_boot;	/* / or /usr, and /boot, lie on the data disk */
	const char *data_in_fstab;	/* how to correct a line that names the data disk itself */
	const char *device_in_fstab;	/* and one that names the device */
	const char *device_as_root;	/* a root= that names the device */
	const char *contents_uuid, *root_uuid;

	/* Only for setup and setup-root. */
	const char *beneath_encryption, *bad_root;
	bool loader_needs_it;		/* The boot loader reads the kernels through the disk. */
	bool is_unmounted;		/* /boot is in fstab, and is not mounted. */
	bool has_grub, has_builder;
};

/* A share begins and ends at a multiple of this, which is a MiB. */
#define SHARE_UNIT_SECTORS 2048ULL

/* A share, and the free room behind it. The first on a drive stands for the partition table. */
struct share_facts {
	struct share_facts *next;
	dev_t dev;
	const char *name;		/* of the line that has it; without one it cannot shrink */
	u64 start, sectors, room;
};

/* What 'setup' has been given as a cache. */
struct drive_facts {
	enum {
		DRIVE_WHOLE,		/* it cannot be divided */
		DRIVE_BLANK,
		DRIVE_DIVIDED,		/* it has shares, and no other partitions */
		DRIVE_HAS_SHARE,	/* one for this data disk, which is the fresh cache then */
	} role;
	struct share_facts *shares;	/* NULL unless it is blank or divided */
};

/* Only for setup and teardown. */
struct setup_facts {
	const char *name;		/* that the device has, or will get */
	const char *group;		/* if the data disk is a physical volume */
	bool has_volumes;		/* LVM has some on the disk, or on the device to remove */
	bool can_switch;		/* Only volumes use it, and they can move while mounted. */
	bool for_firmware;
	bool in_cluster;		/* Other hosts use its volume group. */
	bool has_btrfs_peers;
	bool lacks_redundancy;		/* The data disk is a RAID, and the cache is one drive. */
	const char *cache_in_group;	/* a fresh cache that lies in that group */
	struct drive_facts drives[DCD_SIDES];
};

struct host_facts {
	bool has_module, module_is_old, module_lacks_area;
	bool in_initramfs, has_systemd, has_udev, shutting_down;
	bool tab_is_writable;
	bool can_disown;		/* the list of outdated logs can be written */
};

struct facts {
	/* The history of this command, which may look at the machine more than once. */
	const struct facts *earlier;
	const struct error *failure;	/* of a step that had "rethink" */
	bool wrote_back;		/* the last plan wrote the log to the data disk */
	bool deep;			/* logs have been read */
	bool late;			/* --wait has run out */

	const struct tab *tab, *unsaved_tab;
	struct disk_facts data;
	bool held;
	/* For a running device, a cache that is in service comes first. */
	struct caches caches;
	struct caches *rivals;		/* other caches that claim the data disk */
	struct caches fresh;		/* the disks that are to become its caches */
	struct caches shares;		/* that teardown finds for the data disk */
	struct disk_facts owner;	/* --data of format */
	struct device_facts device;
	bool name_is_taken;
	struct line_facts line;
	struct lvm_facts lvm;
	struct boot_facts boot;
	struct setup_facts setup;
	struct host_facts host;
};

static inline bool has_super(const struct cache_facts *cache)
{
	return cache->kind >= CACHE_SHRUNK;
}

static inline bool is_same_disk(const struct disk_facts *a, const struct disk_facts *b)
{
	return a->key && b->key && !strcmp(a->key, b->key);
}

static inline struct share_facts *share_with_most_room(struct share_facts *best)
{
	for (struct share_facts *share = best; share; share = share->next)
		if (share->room > best->room)
			best = share;
	return best;
}

#define for_each_side(cache, caches) \
	for (typeof(&(caches)->side[0]) cache = (caches)->side; \
	     cache < (caches)->side + DCD_SIDES; cache++)

#endif
