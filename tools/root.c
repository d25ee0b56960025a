// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl setup-root: gives the root file system a cache from the next boot on.
 *
 * Every check comes before the first change. The changes to fstab and to the
 * boot loader are right with the cache and without it, so they need no undoing
 * if a later step fails.
 */
#include "format.h"
#include "fstab.h"
#include "identity.h"
#include "line.h"
#include "loader.h"
#include "pair.h"
#include "save.h"
#include "system.h"

#define DEFAULT_NAME	"root"

/* The device between @upper and the disks that encrypts it, or 0. */
static dev_t encryption_in(dev_t upper)
{
	dev_t found = starts_with(identity_attribute(upper, "dm/uuid") ?: "", "CRYPT-") ? upper : 0;

	for (dev_t *lower = identity_beneath(upper); !found && *lower; lower++)
		found = encryption_in(*lower);
	return found;
}

static struct disk open_data_disk(const struct args *args)
{
	dev_t root = identity_mounted_on("/"), crypt;
	struct disk data;

	if (!root)
		die(EXIT_REFUSED, "the root file system is not on a block device");
	data = disk_open(args->data ?: identity_path(root), O_RDONLY);
	if (!identity_is_on(root, data.dev) &&
	    !identity_is_on(identity_mounted_on("/usr"), data.dev))
		die(EXIT_REFUSED, "neither / nor /usr is on %s; use 'dcdctl create --save' for it",
		    data.path);
	if (target_find(data.path))
		die(EXIT_REFUSED, "%s is a device of dm-dcd already; 'dcdctl replace' changes its cache. After 'dcdctl detach --forget', reboot first",
		    data.path);
	crypt = encryption_in(data.dev);
	if (crypt && !args->force)
		die(EXIT_REFUSED, "%s is encrypted, and its cache would hold plain text. Put the cache beneath the encryption with --data %s",
		    data.path, identity_path(*identity_beneath(crypt)));
	return data;
}

static void require_boot_apart(const struct disk *data)
{
	dev_t boot = identity_mounted_on("/boot") ?: identity_mounted_on("/");

	if (identity_is_on(boot, data->dev))
		die(EXIT_REFUSED, "/boot is on %s, and the boot loader cannot read what is in a cache. Mount /boot from a file system of its own. If this machine gets its kernel from elsewhere, use --force",
		    data->path);
}

static void require_bootable(const struct args *args, const struct disk *data, const char *uuid)
{
	const char *bad_root = loader_bad_root(data->dev);

	if (!args->force)
		require_boot_apart(data);
	if (!system_has_initramfs_tool())
		die(EXIT_REFUSED, "the cache must start in the initramfs; install initramfs-tools or dracut");
	if (!mapper_has_target("dcd"))
		die(EXIT_REFUSED, MODULE_MISSING);
	if (!uuid)
		die(EXIT_REFUSED, "what is on %s has no UUID for the boot to find it by", data->path);
	if (bad_root && !loader_is_grub() && !args->force)
		die(EXIT_REFUSED, "the boot loader passes root=%s, which would miss the cache. Change that to root=UUID=%s; then reboot and try again, or use --force",
		    bad_root, disk_contents_uuid(identity_path(identity_mounted_on("/"))) ?: uuid);
}

/* The initramfs is built by hooks, which may be missing or switched off. */
static void require_in_initramfs(const struct tab *old)
{
	static const char * const files[] = { "etc/dcdtab", "sbin/dcdctl", "dm-dcd.ko" };

	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		if (system_initramfs_has(files[i]))
			continue;
		save_undo(old);
		die(EXIT_FAILURE, "the new initramfs of this kernel lacks %s, so the root gets no cache; see what '%s' says",
		    files[i], system_update_command());
	}
}

int cmd_setup_root(const struct args *args)
{
	const char *list = args->options ? text("initramfs,%s", args->options) : "initramfs";
	const char *name = args->name ?: DEFAULT_NAME, *uuid;
	struct options options = pair_options(list);
	struct tab *old, *tab;
	struct cache *cache;
	struct disk data;

	if (options.noauto || options.nofail || options.readonly)
		die(EXIT_USAGE, "the root file system cannot have noauto, nofail or readonly");
	data = open_data_disk(args);
	uuid = disk_contents_uuid(data.path);
	require_bootable(args, &data, uuid);
	if (mapper_find(name))
		die(EXIT_BUSY, "a device named %s exists already; choose another with --name", name);
	old = tab_read_locked(DEFAULT_TAB);
	/* --force is about the boot here, so it does not also destroy what is on the cache. */
	cache = format_open_new(args->words[0], &data, false);
	format_prepare(cache, &data);
	if (options.mirror) {
		disk_require_distinct(args->words[0], options.mirror);
		cache->mirror = format_open_new(options.mirror, &data, false);
		format_prepare(cache->mirror, &data);
	}
	tab = save_prepare_line(old, name, &data, data.path, cache, list);

	format_write(cache);
	if (cache->mirror)
		format_write(cache->mirror);
	fstab_use_uuid(data.dev, uuid);
	if (loader_is_grub() && loader_bad_root(data.dev))
		loader_use_uuid(data.dev, uuid);
	save_tab(tab, old);
	require_in_initramfs(old);
	printf("%s gets the cache %s at the next boot, as /dev/mapper/%s\n", data.path,
	       args->words[0], name);
	return EXIT_SUCCESS;
}
