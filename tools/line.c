// SPDX-License-Identifier: GPL-2.0
#include "identity.h"
#include "line.h"
#include "survey.h"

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

struct line line_locate(const struct tab_entry *entry)
{
	const char *data = disk_find(entry->data), *cache = disk_find(entry->cache);
	struct line line = {
		.entry = entry, .data = data, .cache = cache,
		.data_dev = disk_number(data), .cache_dev = disk_number(cache),
	};
	const struct mapping *device = target_over(line.data_dev);
	struct cache *found;

	/* The monitor asks often, and a read would wake the cache disk or move its head. */
	if (target_is_dcd(device) && target_cache(device) == line.cache_dev)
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
	struct tab_entry *entry = cache ? tab->entries : NULL;

	while (entry && line_locate(entry).cache_dev != cache)
		entry = entry->next;
	return entry;
}

dev_t line_data_of_cache(const struct tab *tab, const char *cache_spec)
{
	const struct tab_entry *entry = line_with_cache(tab, disk_number(disk_find(cache_spec)));

	return entry ? line_locate(entry).data_dev : 0;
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
