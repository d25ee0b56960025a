// SPDX-License-Identifier: GPL-2.0
/* dcdctl create and remove */
#include "identity.h"
#include "pair.h"
#include "target.h"

#define LVM_FILTER "global_filter = [ \"r|^/dev/disk/dcd-data/|\" ]"

int cmd_create(const struct args *args)
{
	const char *name = args->words[0], *error = options_check_name(name), *signature;
	struct pair pair = {};

	if (error)
		die(EXIT_USAGE, "%s", error);
	pair_open(&pair, args->words[1], O_EXCL, args->words[2], args->force);
	if (mapper_find(name))
		die(EXIT_BUSY, "a device named %s exists already; choose another name", name);
	pair_configure(&pair, args, name, args->words[1]);
	signature = disk_signature(&pair.data);

	pair_create(&pair, name, "");
	printf("/dev/mapper/%s is ready\n", name);
	pair_warn_if_unlisted(&pair, args);
	if (signature && starts_with(signature, "LVM2_member"))
		note("LVM now sees this volume twice, unless the devices section of lvm.conf has: %s",
		     LVM_FILTER);
	return EXIT_SUCCESS;
}

/* Until the device was gone, another program could end the drain and write. */
static void require_clean(const struct mapping *removed, const char *data)
{
	struct cache *cache = cache_open(identity_path(target_cache(removed)), O_RDONLY);

	cache_replay(cache, 0);
	if (cache_dirty_sectors(cache) || cache->log.damages)
		die(EXIT_DIRTY, "%s is removed, but was written to after its drain. Do not use %s before 'dcdctl recover %s %s'",
		    removed->name, data, data, cache->disk.path);
	disk_close(&cache->disk);
}

int cmd_remove(const struct args *args)
{
	struct mapping *mapping, *below;
	struct status status = {};
	struct tab_entry *entry;
	const char *data;
	struct tab *tab;
	bool attached, drain, complete;

	if (args->forget && args->keep_log)
		die(EXIT_USAGE, "--forget would let the next boot use a data disk that --keep-log leaves incomplete");
	mapping = target_get(args->words[0]);
	below = mapper_find_number(target_data(mapping));
	attached = below && starts_with(below->uuid, ATTACHED_UUID_PREFIX);
	if (attached && !args->keep_log)
		die(EXIT_REFUSED, "the cache of %s was attached; use 'dcdctl detach', or --keep-log if it cannot be drained",
		    mapping->name);
	if (identity_mount_point(mapping->dev) || *identity_holders(mapping->dev))
		die(EXIT_BUSY, "%s is in use: %s. 'dcdctl detach' works while it is in use",
		    mapping->name, identity_user(mapping->dev));
	data = attached ? mapping->name : identity_path(target_data(mapping));
	tab = tab_read(args->tab);
	entry = pair_line_to_forget(tab, args, target_data(mapping));

	/* A read-only device cannot drain, which stands in the way only of forgetting it. */
	drain = !args->keep_log && (!mapping->info.read_only || args->forget);
	if (drain)
		target_drain(mapping);
	status_read(&status, mapping);
	if (!mapper_do(DM_DEVICE_REMOVE, mapping->name))
		die(EXIT_BUSY, "cannot remove %s: %s. %s", mapping->name, mapper_reason(),
		    drain ? "It is drained; 'dcdctl writeback' undoes that" : "See fuser");
	if (attached && !mapper_do(DM_DEVICE_REMOVE, below->name))
		note("%s is left over; remove it with dmsetup: %s", below->name, mapper_reason());
	complete = drain || status_is(&status, "drained");
	if (complete)
		require_clean(mapping, data);
	if (entry)
		tab_forget(tab, entry);

	if (complete)
		printf("Removed %s; %s is complete without its cache\n", mapping->name, data);
	else
		printf("Removed %s and kept its log; do not use %s without its cache\n",
		       mapping->name, data);
	return EXIT_SUCCESS;
}
