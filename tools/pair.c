// SPDX-License-Identifier: GPL-2.0
#include "cleanmark.h"
#include "drain.h"
#include "fstab.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "pair.h"
#include "runtime.h"
#include "save.h"
#include "survey.h"
#include "system.h"
#include "unsaved.h"

void pair_require_apart(dev_t data, dev_t cache)
{
	if (identity_is_on(cache, data) || identity_is_on(data, cache))
		die(EXIT_REFUSED, "%s and %s lie one on the other; the cache needs a disk or partition of its own",
		    identity_path(data), identity_path(cache));
}

const char *pair_other_log(dev_t data, const struct cache *cache)
{
	for (dev_t *dev = survey_caches(true); *dev; dev++) {
		const char *path = identity_path(*dev);
		struct cache *other = survey_superblock(path);
		struct survey log;

		/* One with the same UUID is the cache itself, seen through another device. */
		if (!other || (cache && !strcmp(cache_uuid(other), cache_uuid(cache))) ||
		    !identity_has_id(data, other->super.data_id) || *identity_holders(*dev))
			continue;
		log = survey_pair(path, identity_path(data));
		if (log.fits && !log.copied)
			return path;
	}
	return NULL;
}

void pair_require_no_other_log(dev_t data, const struct cache *cache)
{
	const char *other = pair_other_log(data, cache), *path = identity_path(data);

	if (other)
		die(EXIT_REFUSED, "another cache, %s, holds dirty data for %s. Save that with 'dcdctl recover %s %s', or discard it with 'dcdctl wipe --force %s'",
		    other, path, path, other, other);
}

void pair_open(struct pair *pair, const char *data, int data_flags, const char *cache, bool force)
{
	disk_require_distinct(data, cache);
	if (!survey_superblock(disk_find(cache)) && survey_superblock(disk_find(data))) {
		struct disk disk = disk_open(cache, O_RDONLY);

		die(EXIT_REFUSED, "the disks are swapped: %s is a cache, and %s holds %s. Give the data disk first",
		    data, cache, disk_signature(&disk) ?: "none");
	}
	pair->cache = cache_open(cache, O_RDONLY | O_EXCL);
	hold_borrow(disk_number(disk_find(data)));
	pair->data = disk_open(data, O_RDONLY | data_flags);
	disk_require_device(&pair->data);
	disk_require_device(&pair->cache->disk);
	pair_require_apart(pair->data.dev, pair->cache->disk.dev);
	if (force)
		return;
	cache_require_owner(pair->cache, &pair->data);
	pair_require_no_other_log(pair->data.dev, pair->cache);
}

struct options pair_options(const char *list)
{
	struct options options;
	const char *error = options_parse(&options, list);

	if (error)
		die(EXIT_USAGE, "%s", error);
	error = options_check(&options);
	if (error)
		die(EXIT_REFUSED, "dm-dcd: %s", error);
	return options;
}

/* The next boot would start the line as it stands, and miss what this cache has logged. */
static void require_line_agrees(const struct pair *pair, const struct tab *tab)
{
	const struct tab_entry *other = line_with_cache(tab, pair->cache->disk.dev);
	const struct tab_entry *own = pair->entry;

	if (own && own != other &&
	    strcmp(disk_link(own->cache), disk_link(text("UUID=%s", cache_uuid(pair->cache)))))
		die(EXIT_REFUSED, "line %u of %s gives %s another cache, which the next boot would use. See 'dcdctl replace', or take the line out with 'dcdctl remove --forget %s'",
		    own->line, tab->path, pair->data.path, own->name);
	if (other && other != own && line_locate(other).data)
		die(EXIT_REFUSED, "line %u of %s has %s as the cache of another disk; take it out first with 'dcdctl remove --forget %s'",
		    other->line, tab->path, pair->cache->disk.path, other->name);
}

/* The new pair would take the place of a line that guards an incomplete data disk. */
static void require_no_unsaved_log(const struct pair *pair, const char *tab_path)
{
	const struct tab_entry *old = line_with_data(unsaved_read_both(tab_path), pair->data.dev);

	if (old && old->tab->unsaved &&
	    strcmp(old->cache, text("UUID=%s", cache_uuid(pair->cache))) &&
	    survey_log(line_locate(old).cache).condition != CACHE_CLEAN &&
	    !cleanmark_is_complete(old))
		die(EXIT_REFUSED, "%s last had another cache, %s, which may hold data that it lacks. Connect that and run 'dcdctl recover'; if it is lost for good, see 'dcdctl abandon %s'",
		    pair->data.path, old->cache, old->name);
}

void pair_configure(struct pair *pair, const struct args *args, const char *name,
		    const char *data_spec)
{
	struct tab *tab = tab_read_locked(args->tab);
	const char *advice;

	pair->options = pair_options(args->options);
	pair->tab_path = args->tab;
	if (identity_is_on(identity_mounted_on("/boot"), pair->data.dev))
		die(EXIT_REFUSED, "/boot is on %s, and the boot loader cannot read what is in a cache",
		    pair->data.path);
	if (!args->force && !pair->options.readonly)
		require_no_unsaved_log(pair, args->tab);
	if (!args->save) {
		pair->entry = line_with_data(tab, pair->data.dev);
		if (pair->options.readonly)
			return;
		require_line_agrees(pair, tab);
		pair->unsaved_name = pair->entry ? NULL : name;
		return;
	}
	advice = fstab_advice(pair->data.dev);
	if (advice)
		die(EXIT_REFUSED, "cannot save, because the next boot would fail: %s", advice);
	pair->old_tab = tab;
	pair->new_tab = save_prepare_line(tab, name, &pair->data, data_spec, pair->cache,
					  args->options);
	pair->entry = tab_last(pair->new_tab);
}

/* A cache that a line names records its data disk, so that the disk is found under any name. */
static bool needs_new_owner(const struct pair *pair)
{
	if (pair->options.readonly)
		return false;
	return cache_is_foreign(pair->cache, &pair->data) ||
	       (pair->entry && !*pair->cache->super.data_id && *identity_id(pair->data.dev));
}

void pair_release(struct pair *pair)
{
	struct cache *cache = pair->cache;

	disk_close(&cache->disk);
	if (needs_new_owner(pair)) {
		cache = cache_open(cache->disk.path, O_RDWR | O_EXCL);
		cache_replay(cache, 0);
		if (cache_is_dirty(cache))
			cache_require_fit(cache, &pair->data,
					  !options_has(&pair->options, "data_check", "off"));
		pair->renamed = cache;
	}
	if (pair->new_tab) {
		save_tab(pair->new_tab, pair->old_tab);
		unsaved_drop(pair->tab_path, pair->data.dev);
	}
	if (pair->unsaved_name)
		pair->recorded = unsaved_add(pair->tab_path, pair->unsaved_name, &pair->data,
					     cache);
	if (pair->recorded)
		pair->entry = line_with_data(unsaved_read_both(pair->tab_path), pair->data.dev);
	if (pair->entry && !pair->options.readonly)
		pair->must_not_log = !cleanmark_remove(pair->entry);
	if (pair->renamed) {
		cache_set_owner(cache, &pair->data);
		cache_write_super(cache);
		disk_close(&cache->disk);
	}
	disk_close(&pair->data);
}

void pair_undo(const struct pair *pair)
{
	/* Somebody else may have started the device first. */
	for (struct mapping **list = target_select(NULL); *list; list++)
		if (target_cache(*list) == pair->cache->disk.dev)
			return;
	if (pair->renamed)
		cache_restore_super(pair->renamed);
	if (pair->recorded && !survey_has_data(survey_log(pair->cache->disk.path)))
		unsaved_drop(pair->tab_path, pair->data.dev);
	if (pair->new_tab)
		save_undo(pair->old_tab);
}

void pair_started(const struct pair *pair, const char *name)
{
	const struct tab_entry *entry = pair->entry;

	runtime_clear(name, RUN_PAUSED);
	runtime_clear(name, RUN_DEADLINE);
	if (pair->must_not_log)
		drain_pause(target_get(name));
	hold_release(pair->data.dev);
	runtime_set(name, RUN_OPTIONS, entry ? entry->option_list : "");
	if (!entry)
		return;
	runtime_clear(entry->name, RUN_FAILURE);
	runtime_clear(entry->name, RUN_WAITING);
	runtime_clear(entry->name, RUN_UNCACHED);
}

void pair_create(struct pair *pair, const char *name, const char *context)
{
	struct table *table = target_table(pair->data.dev, pair->cache->disk.dev,
					   pair->data.sectors, &pair->options);

	pair_release(pair);
	if (!mapper_create(name, text(DEVICE_UUID_PREFIX "%s-%.80s", cache_uuid(pair->cache), name),
			   table, pair->options.readonly ? MAPPER_READ_ONLY : 0)) {
		const char *reason = mapper_reason();

		pair_undo(pair);
		die(EXIT_REFUSED, "%scannot create %s: %s", context, name, reason);
	}
	runtime_clear(name, RUN_ATTACHED);
	pair_started(pair, name);
}

void pair_finish(const struct pair *pair)
{
	if (pair->recorded)
		note("%s is not in %s (see --save), so after a reboot it goes on without the cache. The boot first writes back what is still dirty",
		     pair->data.path, pair->tab_path);
	else if (pair->unsaved_name)
		note("warning: %s is not in %s (see --save). After a reboot it must not be used without its cache, unless it was drained",
		     pair->data.path, pair->tab_path);
	else if (pair->entry && tab_is_system(pair->entry->tab))
		system_tell_unit("start", pair->entry->name);
}
