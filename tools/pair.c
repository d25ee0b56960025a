// SPDX-License-Identifier: GPL-2.0
#include "cleanmark.h"
#include "drain.h"
#include "fstab.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "mirror.h"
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

/* One with the same UUID is the cache itself, seen through another device. */
static bool is_among(const struct cache *other, const struct cache *cache)
{
	return cache && (!strcmp(cache_uuid(other), cache_uuid(cache)) ||
			 is_among(other, cache->mirror));
}

const char *pair_other_log(dev_t data, const struct cache *cache)
{
	for (dev_t *dev = survey_caches(true); *dev; dev++) {
		const char *path = identity_path(*dev);
		struct cache *other = survey_superblock(path);
		struct survey log;

		if (!other || is_among(other, cache) ||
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

/* A partner that was found by itself must be named too, or the device would run unmirrored. */
static void open_caches(struct pair *pair, const char *data, const char *cache)
{
	const char *mirror = pair->options.mirror;

	if (mirror && !mirror_is_missing(mirror))
		disk_require_distinct(data, mirror);
	pair->cache = mirror_open(cache, mirror, O_RDONLY | O_EXCL);
	if (!mirror && pair->cache->mirror)
		die(EXIT_REFUSED, "%s and %s are a mirrored pair; give one as the cache, and the other with --options mirror=",
		    pair->cache->disk.path, pair->cache->mirror->disk.path);
}

void pair_open(struct pair *pair, const char *data, int data_flags, const char *cache, bool force)
{
	disk_require_distinct(data, cache);
	if (!survey_superblock(disk_find(cache)) && survey_superblock(disk_find(data))) {
		struct disk disk = disk_open(cache, O_RDONLY);

		die(EXIT_REFUSED, "the disks are swapped: %s is a cache, and %s holds %s. Give the data disk first",
		    data, cache, disk_signature(&disk) ?: "none");
	}
	open_caches(pair, data, cache);
	hold_borrow(disk_number(disk_find(data)));
	pair->data = disk_open(data, O_RDONLY | data_flags);
	disk_require_device(&pair->data);
	for (const struct cache *each = pair->cache; each; each = each->mirror) {
		disk_require_device(&each->disk);
		pair_require_apart(pair->data.dev, each->disk.dev);
		if (each->mirror)
			pair_require_apart(each->disk.dev, each->mirror->disk.dev);
		if (!force)
			cache_require_owner(each, &pair->data);
	}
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

static bool names_by_uuid(const struct tab_entry *entry, const struct cache *cache)
{
	const char *link = disk_link(text("UUID=%s", cache_uuid(cache)));

	return !strcmp(disk_link(entry->cache), link) ||
	       (entry->options.mirror && !strcmp(disk_link(entry->options.mirror), link));
}

/* The next boot would start the line as it stands, and miss what this cache has logged. */
static void require_line_agrees(const struct pair *pair, const struct cache *cache,
				const struct tab *tab)
{
	const struct tab_entry *other = line_with_cache(tab, cache->disk.dev);
	const struct tab_entry *own = pair->entry;

	if (own && own != other && !names_by_uuid(own, cache))
		die(EXIT_REFUSED, "line %u of %s gives %s another cache, which the next boot would use. See 'dcdctl replace', or take the line out with 'dcdctl remove --forget %s'",
		    own->line, tab->path, pair->data.path, own->name);
	/* A cache that was left out while it was clean looks like any other clean one. */
	if (own && own->options.mirror && !pair->options.mirror)
		die(EXIT_REFUSED, "line %u of %s gives %s a mirror, which may hold data that this cache lacks; use 'dcdctl start %s', or give the option mirror=",
		    own->line, tab->path, pair->data.path, own->name);
	if (other && other != own && line_locate(other).data)
		die(EXIT_REFUSED, "line %u of %s has %s as the cache of another disk; take it out first with 'dcdctl remove --forget %s'",
		    other->line, tab->path, cache->disk.path, other->name);
}

/* The new pair would take the place of a line that guards an incomplete data disk. */
static void require_no_unsaved_log(const struct pair *pair, const char *tab_path)
{
	const struct tab_entry *old = line_with_data(unsaved_read_both(tab_path), pair->data.dev);
	struct line line;

	if (!old || !old->tab->unsaved || names_by_uuid(old, pair->cache))
		return;
	line = line_locate(old);
	if (line_survey(&line, false).condition != CACHE_CLEAN && !cleanmark_is_complete(old))
		die(EXIT_REFUSED, "%s last had another cache, %s, which may hold data that it lacks. Connect that and run 'dcdctl recover'; if it is lost for good, see 'dcdctl abandon %s'",
		    pair->data.path, old->cache, old->name);
}

void pair_configure(struct pair *pair, const struct args *args, const char *name,
		    const char *data_spec)
{
	struct tab *tab = tab_read_locked(args->tab);
	const char *advice;

	pair->tab_path = args->tab;
	if (identity_is_on(identity_mounted_on("/boot"), pair->data.dev))
		die(EXIT_REFUSED, "/boot is on %s, and the boot loader cannot read what is in a cache",
		    pair->data.path);
	if (!pair->options.readonly)
		require_no_unsaved_log(pair, args->tab);
	if (!args->save) {
		pair->entry = line_with_data(tab, pair->data.dev);
		if (pair->options.readonly)
			return;
		for (const struct cache *each = pair->cache; each; each = each->mirror)
			require_line_agrees(pair, each, tab);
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

	cache_close(cache);
	if (needs_new_owner(pair)) {
		cache = mirror_open(cache->disk.path, cache->mirror ? cache->mirror->disk.path :
								      pair->options.mirror,
				    O_RDWR | O_EXCL);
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
		cache_close(cache);
	}
	disk_close(&pair->data);
}

struct table *pair_table(const struct pair *pair, dev_t data, u64 sectors)
{
	struct options options = pair->options;

	if (pair->cache->mirror)
		options.mirror = identity_number(pair->cache->mirror->disk.dev);
	return target_table(data, pair->cache->disk.dev, sectors, &options);
}

void pair_undo(const struct pair *pair)
{
	/* Somebody else may have started the device first. */
	for (struct mapping **list = target_select(NULL); *list; list++)
		if (target_has_cache(*list, pair->cache->disk.dev))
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
	struct table *table = pair_table(pair, pair->data.dev, pair->data.sectors);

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
