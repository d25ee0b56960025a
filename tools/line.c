// SPDX-License-Identifier: GPL-2.0
#include "dm-dcd-options.h"
#include "identity.h"
#include "line.h"
#include "mirror.h"

/*
 * A volume can be renamed, and another can take its name. The id that the cache
 * has recorded stays right. It is not followed where the line has a lasting name
 * for a disk that is present: then the two disagree, and activation says so.
 */
static void follow_recorded_id(struct line *line, const char *id)
{
	dev_t dev;

	if (!*id || (line->data && (disk_spec_is_lasting(line->entry->data) ||
				    !identity_contradicts(line->data_dev, id))))
		return;
	dev = identity_find(id);
	if (!dev)
		return;
	line->data = identity_path(dev);
	line->data_dev = dev;
	line->renamed = true;
}

static void exchange_caches(struct line *line)
{
	struct line old = *line;

	line->cache = old.mirror;
	line->cache_dev = old.mirror_dev;
	line->mirror = old.cache;
	line->mirror_dev = old.cache_dev;
}

/* A cache without a usable superblock counts as missing. Returns whether only one is left. */
static bool judge_lone_cache(struct line *line)
{
	struct cache *first = survey_superblock(line->cache);
	struct cache *second = survey_superblock(line->mirror), *found = first ?: second;
	bool lone = !first != !second && !survey_superblock(line->data);

	if (lone) {
		if (second)
			exchange_caches(line);
		line->mirror = NULL;
		line->mirror_dev = 0;
		if (dcd_mirror_state(&found->super) != DCD_ALONE)
			exchange_caches(line);
		follow_recorded_id(line, found->super.data_id);
	} else if (!line->mirror) {
		exchange_caches(line);
	}
	free(first);
	free(second);
	return lone || !line->cache;
}

struct line line_locate(const struct tab_entry *entry)
{
	const char *data = disk_find(entry->data), *cache = disk_find(entry->cache);
	struct line line = {
		.entry = entry, .data = data, .cache = cache,
		.data_dev = disk_number(data), .cache_dev = disk_number(cache),
		.mirror = entry->options.mirror ? disk_find(entry->options.mirror) : NULL,
	};
	const struct mapping *device = target_over(line.data_dev);
	struct cache *found;

	line.mirror_dev = disk_number(line.mirror);
	/* The monitor asks often, and a read would wake the cache disk or move its head. */
	if (target_is_dcd(device) && (target_has_cache(device, line.cache_dev) ||
				      target_has_cache(device, line.mirror_dev)))
		return line;
	if (entry->options.mirror && judge_lone_cache(&line))
		return line;
	found = survey_superblock(cache);
	if (cache && !found) {
		found = survey_superblock(data);
		line.swapped = found;
	}
	line.data = line.swapped ? cache : data;
	line.cache = line.swapped ? data : cache;
	line.data_dev = disk_number(line.data);
	line.cache_dev = disk_number(line.cache);
	if (found && !line.swapped)
		follow_recorded_id(&line, found->super.data_id);
	free(found);
	return line;
}

void line_give_up_partner(struct line *line)
{
	if (!line->cache)
		exchange_caches(line);
}

static bool stopped_empty(const struct dcd_super *super)
{
	return dcd_mirror_state(super) == DCD_UNMIRRORED &&
	       le32_to_cpu(super->flags) & DCD_SUPER_CLEAN &&
	       super->tail_seq == super->durable_end_seq;
}

/*
 * Whether @other is no help to @cache. A write-protected partner that is in step is kept, because
 * it may have the only good copy of a piece. 'dcdctl recover' reads both.
 */
static bool does_without(const struct cache *cache, const struct cache *other, bool consent)
{
	if (!cache_is_usable(cache) || other->verdict != DCD_SUPER_VALID)
		return false;
	if (dcd_mirror_state(&cache->super) == DCD_PAIRED)
		return consent && (strcmp(mirror_partner_uuid(cache), cache_uuid(other)) ||
				   !cache_is_whole(other));
	return dcd_mirror_state(&cache->super) == DCD_ALONE && !cache_is_usable(other) &&
	       (stopped_empty(&other->super) || dcd_mirror_outdated(&other->super, &cache->super));
}

bool line_drop_useless_cache(struct line *line, bool consent)
{
	struct cache *first = survey_superblock(line->cache);
	struct cache *second = survey_superblock(line->mirror);
	bool keeps_first = first && second && does_without(first, second, consent);
	bool keeps_second = first && second && does_without(second, first, consent);

	free(first);
	free(second);
	if (keeps_first == keeps_second)
		return false;
	if (keeps_second)
		exchange_caches(line);
	note("%s: leaving out its cache %s, which cannot serve as a mirror", line->entry->name,
	     line->mirror);
	line->mirror = NULL;
	line->mirror_dev = 0;
	return true;
}

const char *line_mirror_option(const struct line *line)
{
	return line->entry->options.mirror ? line->mirror ?: DCD_MIRROR_MISSING : NULL;
}

const char *line_missing_disk(const struct line *line)
{
	const struct tab_entry *entry = line->entry;
	const char *found;

	if (!line->data)
		return entry->data;
	if (line->cache && (line->mirror || !entry->options.mirror))
		return NULL;
	found = line->cache ?: line->mirror;
	return found && !strcmp(found, disk_find(entry->cache) ?: "") ? entry->options.mirror :
									 entry->cache;
}

struct survey line_survey(const struct line *line, bool compare)
{
	struct survey log = survey_mirrored(line->cache ?: line->mirror,
					    line->cache ? line->mirror : NULL,
					    compare ? line->data : NULL);

	/* That one cache is clean says nothing about the other. */
	if (!line->cache && log.condition == CACHE_CLEAN)
		log.condition = CACHE_MISSING;
	return log;
}

/* A disk that has failed may no longer be found by its name, so a missing one matches any. */
const char *line_other_cache(const struct line *line, const struct mapping *device)
{
	dev_t devs[] = { target_cache(device), target_mirror(device) };

	if (!line->cache_dev || (line->entry->options.mirror && !line->mirror_dev))
		return NULL;
	for (size_t i = 0; i < ARRAY_SIZE(devs); i++)
		if (devs[i] && devs[i] != line->cache_dev && devs[i] != line->mirror_dev)
			return identity_path(devs[i]);
	return NULL;
}

struct mapping *line_device(const struct line *line)
{
	struct mapping *mapping;

	if (line->data)
		return target_over(line->data_dev);
	/* The data disk has vanished from under it. */
	mapping = options_check_name(line->entry->name) ? NULL : mapper_find(line->entry->name);
	return target_is_dcd(mapping) ? mapping : NULL;
}

bool line_disk_is_used_bare(dev_t data)
{
	return data && !target_over(data) && (identity_mount_point(data) || *identity_holders(data));
}

struct tab_entry *line_with_data(const struct tab *tab, dev_t data)
{
	struct tab_entry *entry = data ? tab->entries : NULL;

	while (entry && line_locate(entry).data_dev != data)
		entry = entry->next;
	return entry;
}

struct tab_entry *line_with_cache(const struct tab *tab, dev_t cache)
{
	for (struct tab_entry *entry = cache ? tab->entries : NULL; entry; entry = entry->next) {
		struct line line = line_locate(entry);

		if (line.cache_dev == cache || line.mirror_dev == cache)
			return entry;
	}
	return NULL;
}

dev_t line_data_of_cache(const struct tab *tab, const char *cache_spec)
{
	const struct tab_entry *entry = line_with_cache(tab, disk_number(disk_find(cache_spec)));

	return entry && !entry->options.mirror ? line_locate(entry).data_dev : 0;
}

struct tab_entry *line_of_device(const struct tab *tab, const struct mapping *mapping)
{
	struct tab_entry *entry = line_with_data(tab, target_origin(mapping));

	if (entry)
		return entry;
	entry = tab_find(tab, mapping->name);
	return entry && !line_locate(entry).data ? entry : NULL;
}

/* systemd writes a dash in the name of a unit's instance like this. */
static const char *unescaped(const char *name)
{
	const char *dash = strstr(name, "\\x2d");

	return dash ? text("%.*s-%s", (int)(dash - name), name, unescaped(dash + 4)) : name;
}

struct tab_entry *line_named(const struct tab *tab, const char *name)
{
	struct tab_entry *entry = tab_find(tab, unescaped(name));
	struct mapping *mapping;

	if (entry || !tab->entries)
		return entry;
	mapping = target_find(name);
	if (mapping)
		return line_of_device(tab, mapping);
	mapping = mapper_find(name);
	return line_with_data(tab, mapping ? mapping->dev : disk_number(name));
}

struct tab_entry *line_get(const struct tab *tab, const char *name)
{
	struct tab_entry *entry = line_named(tab, name);

	if (!entry)
		die(EXIT_MISSING, "%s has no line for %s; 'dcdctl tab' lists it", tab->path, name);
	return entry;
}
