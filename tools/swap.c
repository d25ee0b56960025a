// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "drain.h"
#include "identity.h"
#include "process.h"
#include "runtime.h"
#include "swap.h"

#define POLL_US		50000
#define REMOVAL_POLLS	100

const char *swap_obstacle(const struct mapping *mapping)
{
	if (!mapping->table || mapping->info.suspended || mapping->info.read_only)
		return "it is suspended, is read-only or has no table; see 'dmsetup info'";
	if (target_is_dcd(mapping))
		return "it has a cache already; 'dcdctl replace' changes it";
	if (mapping->info.inactive_table)
		return "another program has loaded a new table for it, and is about to use that";
	/* For a moment the table exists twice, which is safe only for targets without state. */
	for (const struct table *line = mapping->table; line; line = line->next) {
		if (strcmp(line->type, "linear") && strcmp(line->type, "striped"))
			return text("it is a %s device, and only linear and striped ones can take a cache while in use; unmount it and use 'dcdctl create'",
				    line->type);
		if (strstr(identity_attribute(identity_parse(line->params), "dm/name") ?: "",
			   "-pvmove"))
			return "pvmove is moving it; wait until that has ended";
	}
	return NULL;
}

/* The disk that @mapping maps whole, or 0. */
static dev_t whole_disk(const struct mapping *mapping)
{
	const struct table *table = mapping->table;
	dev_t dev = identity_parse(table->params);

	/* Its disk may have grown since. */
	if (target_is_uncached(mapping))
		return dev;
	if (table->next || strcmp(table->type, "linear") ||
	    strcmp(strchr(table->params, ' '), " 0"))
		return 0;
	return identity_sectors(dev) == table->sectors ? dev : 0;
}

dev_t swap_origin(const struct mapping *mapping)
{
	return whole_disk(mapping) ?: mapping->dev;
}

static bool swap_table(const char *name, const struct table *table)
{
	return mapper_load(name, table, 0) && mapper_do(DM_DEVICE_RESUME, name);
}

/* Returns the private device, or NULL. */
static struct mapping *move_table(const struct mapping *mapping)
{
	const char *name = text("%.100s_dcddata", mapping->name);

	/* A volume that has been renamed leaves its old name on such a device. */
	for (unsigned int i = 2; mapper_find(name); i++)
		name = text("%.100s_dcddata%u", mapping->name, i);
	if (!mapper_create(name, text(ATTACHED_UUID_PREFIX "%s", name), mapping->table,
			   MAPPER_PRIVATE))
		return NULL;
	return mapper_find(name);
}

static void add_safety_options(const struct mapping *mapping, struct options *options)
{
	/* The device's owner, such as LVM, knows nothing of the cache and may replace the table. */
	if (!starts_with(mapping->uuid, DEVICE_UUID_PREFIX))
		options_set(options, "drain_on_suspend", "on");
	/*
	 * A device on top that was set up over disks with no write cache never sends
	 * flushes, so the module would make every write durable by itself. A file
	 * system that is mounted directly does send them.
	 */
	if (!options_get(options, "sync_writes") && mapping->info.open_count == 1 &&
	    identity_mount_point(mapping->dev) && !*identity_holders(mapping->dev))
		options_set(options, "sync_writes", "off");
}

/* Saving a line takes time, in which LVM may have changed the volume. */
static bool is_unchanged(const struct mapping *old)
{
	const struct mapping *now = mapper_find(old->name);
	const struct table *a = old->table, *b = now && !swap_obstacle(now) ? now->table : NULL;

	while (a && b && a->sectors == b->sectors && !strcmp(a->params, b->params)) {
		a = a->next;
		b = b->next;
	}
	return !a && !b;
}

static _Noreturn void give_up(const struct mapping *mapping, const struct pair *pair,
			      const char *reason)
{
	process_unprotect();
	pair_undo(pair);
	die(EXIT_REFUSED, "cannot attach to %s: %s", mapping->name, reason);
}

void swap_cache_in(const struct mapping *mapping, struct pair *pair)
{
	const char *cache = pair->cache->disk.path, *reason;
	dev_t data = whole_disk(mapping);
	struct mapping *moved = NULL;
	u64 sectors = 0;

	for (const struct table *line = mapping->table; line; line = line->next)
		sectors += line->sectors;
	cache_replay(pair->cache, 0);
	if (cache_is_dirty(pair->cache))
		die(EXIT_REFUSED, "%s is dirty, and its log must not be replayed under a device in use. Stop using %s and run 'dcdctl recover', or discard the log with 'dcdctl format --force %s'",
		    cache, mapping->name, cache);
	pair_release(pair);
	add_safety_options(mapping, &pair->options);

	process_protect();
	/* Writes would be logged at once, before a drain could be asked for. */
	if (pair->must_not_log)
		give_up(mapping, pair,
			"/boot/dcd may say that its cache is clean; mount /boot read-write first");
	if (!is_unchanged(mapping))
		give_up(mapping, pair, "another program has just changed it; try again");
	if (!data) {
		moved = move_table(mapping);
		if (!moved)
			give_up(mapping, pair, mapper_reason());
		data = moved->dev;
	}
	if (!swap_table(mapping->name, pair_table(pair, data, sectors))) {
		reason = mapper_reason();
		/* A resume that fails has dropped the old table already. */
		if (!swap_table(mapping->name, mapping->table))
			die(EXIT_FAILURE, "cannot attach to %s: %s\nNor give it its table back: %s",
			    mapping->name, reason, mapper_reason());
		if (moved)
			mapper_do(DM_DEVICE_REMOVE, moved->name);
		give_up(mapping, pair, reason);
	}
	/* Whoever takes the cache out later, nothing is left behind to keep the disks busy. */
	if (moved)
		mapper_remove_when_unused(moved->name);
	process_unprotect();

	swap_forget_attached(mapping);
	if (!starts_with(mapping->uuid, DEVICE_UUID_PREFIX))
		runtime_set(mapping->name, RUN_ATTACHED, text("%s\n%s", mapping->uuid, cache));
	pair_started(pair, mapping->name);
}

void swap_cache_back(const struct mapping *mapping, const char *cache, struct options options,
		     const struct tab_entry *entry)
{
	struct pair pair = { .options = options, .entry = entry };
	const char *obstacle = swap_obstacle(mapping);

	if (obstacle)
		die(EXIT_REFUSED, "%s cannot get its cache back: %s", mapping->name, obstacle);
	options_set(&pair.options, "salvage", NULL);
	pair_open(&pair, identity_path(swap_origin(mapping)), 0, cache, false);
	swap_cache_in(mapping, &pair);
}

void swap_remove_moved(const struct mapping *moved)
{
	struct mapping *now = mapper_find(moved->name);

	/* The kernel removes it by itself, unless an older dcdctl made it. */
	if (now && !now->info.deferred_remove)
		mapper_do(DM_DEVICE_REMOVE, moved->name);
	for (int i = 0; mapper_find(moved->name); i++, usleep(POLL_US)) {
		if (i == REMOVAL_POLLS) {
			note("%s is left over; remove it with dmsetup", moved->name);
			return;
		}
	}
}

void swap_cache_out(const struct mapping *mapping)
{
	const struct mapping *moved = target_moved_table(mapping);
	const char *name = mapping->name, *error = NULL;
	struct status status = {};

	drain_and_wait(mapping);
	process_protect();
	if (!mapper_load(name, moved ? moved->table :
			 mapper_linear_table(target_data(mapping), mapping->table->sectors),
			 mapping->info.read_only ? MAPPER_READ_ONLY : 0) ||
	    !mapper_do(DM_DEVICE_SUSPEND, name)) {
		error = mapper_reason();
	} else if (!status_try_read(&status, mapping) ||
		   (!status_is(&status, "drained") && !mapping->info.read_only)) {
		/* This is checked while it is suspended, when nothing more can be logged. */
		error = "it is no longer drained; try again";
	}
	if (error)
		mapper_do(DM_DEVICE_CLEAR, name);
	else
		swap_forget_attached(mapping);
	if (!mapper_do(DM_DEVICE_RESUME, name) || error)
		die(EXIT_FAILURE, "cannot detach from %s: %s", name, error ?: mapper_reason());
	if (moved)
		swap_remove_moved(moved);
	process_unprotect();
}

/* The name of the record for @mapping. LVM may have renamed the device, but its UUID stays. */
static const char *attached_record(const struct mapping *mapping)
{
	for (char **name = runtime_names(RUN_ATTACHED); *name; name++)
		if (starts_with(runtime_get(*name, RUN_ATTACHED) ?: "", text("%s\n", mapping->uuid)) &&
		    (*mapping->uuid || !strcmp(*name, mapping->name)))
			return *name;
	return NULL;
}

const char *swap_dropped_cache(const struct mapping *mapping)
{
	const char *name = target_is_dcd(mapping) || !mapping->table ? NULL :
			   attached_record(mapping);
	const char *record = name ? runtime_get(name, RUN_ATTACHED) : NULL;

	return record ? strchr(record, '\n') + 1 : NULL;
}

void swap_forget_attached(const struct mapping *mapping)
{
	const char *name = attached_record(mapping);

	if (name)
		runtime_clear(name, RUN_ATTACHED);
}
