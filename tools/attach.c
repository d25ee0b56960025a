// SPDX-License-Identifier: GPL-2.0
/* dcdctl attach */
#include <unistd.h>

#include "identity.h"
#include "runtime.h"
#include "swap.h"
#include "target.h"

#define OPEN_LOOKS	20
#define OPEN_LOOK_US	100000

/* The device that a saved line makes has another name, which root= would not find. */
static void require_not_root(const struct mapping *mapping, const struct options *options)
{
	if (options->initramfs || identity_is_on(identity_mounted_on("/"), mapping->dev) ||
	    identity_is_on(identity_mounted_on("/usr"), mapping->dev))
		die(EXIT_REFUSED, "%s is needed to boot, and a reboot would use it without its cache; use 'dcdctl setup-root'",
		    mapping->name);
}

/* udev opens a device for a moment after each change, which does not count. */
static bool is_open_in_a_program(const struct mapping *mapping)
{
	if (identity_mount_point(mapping->dev) || *identity_holders(mapping->dev))
		return false;
	for (int i = 0; i < OPEN_LOOKS; i++, usleep(OPEN_LOOK_US)) {
		const struct mapping *now = mapper_find(mapping->name);

		if (!now || !now->info.open_count)
			return false;
	}
	return true;
}

/* Nothing stops a virtual machine from opening the volume itself while the log is still dirty. */
static void require_no_use_by_path(const struct mapping *mapping, const char *signature)
{
	bool partitioned = ends_with(signature ?: "", "partition table");

	if (partitioned || is_open_in_a_program(mapping))
		die(EXIT_REFUSED, "%s %s, like a virtual machine's disk. After a reboot, a program that opens it by its path would miss what is in the cache. Use --save and have the program open /dev/mapper/%s_dcd from the next boot on; then add --force",
		    mapping->name, partitioned ? "has partitions" : "is open in a program",
		    mapping->name);
}

int cmd_attach(const struct args *args)
{
	struct mapping *mapping = mapper_find(args->words[0]);
	struct pair pair = {};
	const char *obstacle, *path;
	dev_t origin;

	if (!mapping)
		die(EXIT_MISSING, "%s is no device-mapper device or active LVM volume; 'dmsetup ls' lists those. For any other disk, unmount it and use 'dcdctl create'",
		    args->words[0]);
	mapper_require_current_module();
	runtime_lock_or_die(mapping->name);
	obstacle = swap_obstacle(mapping);
	if (!obstacle && target_over(mapping->dev))
		obstacle = text("it is the data disk of %s", target_over(mapping->dev)->name);
	if (obstacle)
		die(EXIT_REFUSED, "cannot attach to %s: %s", mapping->name, obstacle);
	origin = swap_origin(mapping);
	path = identity_path(origin);
	pair.options = pair_options(args->options);
	pair_open(&pair, path, 0, args->words[1], args->force);
	pair_configure(&pair, args, origin == mapping->dev ? text("%s_dcd", mapping->name) :
		       mapping->name, path);
	if (pair.options.readonly)
		die(EXIT_USAGE, "a device that is in use cannot become read-only");
	if (options_has(&pair.options, "drain_on_suspend", "off"))
		die(EXIT_REFUSED, "an attached cache needs drain_on_suspend=on, or a new table would drop its dirty data");
	options_set(&pair.options, "drain_on_suspend", "on");
	if (!pair.entry || !pair.entry->options.initramfs || args->save)
		require_not_root(mapping, &pair.options);
	if (!args->force && origin == mapping->dev) {
		const char *signature = disk_signature(&pair.data);

		/* This process must not count as one that has it open. */
		disk_close(&pair.data);
		require_no_use_by_path(mapping, signature);
		pair.data = disk_open(path, O_RDONLY);
	}

	swap_cache_in(mapping, &pair);
	printf("%s now has the cache %s\n", mapping->name, pair.cache->disk.path);
	if (starts_with(mapping->uuid, "LVM-"))
		puts("When LVM changes this volume, the cache is drained and dropped. To keep it, run the LVM command under 'dcdctl quiesce'");
	if (args->save && origin == mapping->dev)
		printf("After a reboot, the cached device is /dev/mapper/%s_dcd, on top of the volume. Snapshots of the volume then need 'dcdctl quiesce'\n",
		       mapping->name);
	pair_finish(&pair);
	return EXIT_SUCCESS;
}
