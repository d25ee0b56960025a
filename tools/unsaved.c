// SPDX-License-Identifier: GPL-2.0
#include "file.h"
#include "identity.h"
#include "line.h"
#include "runtime.h"
#include "system.h"
#include "unsaved.h"

#define HEADING	"# Devices that were set up without --save. dcdctl keeps this file; see dcdctl(8).\n"

static const char *file_beside(const char *path)
{
	return text("%s.unsaved", path);
}

struct tab *unsaved_read_both(const char *path)
{
	struct tab *tab = tab_read(path), *second = tab_read(file_beside(path));
	struct tab_entry **link = &tab->entries;

	second->unsaved = true;
	while (*link)
		link = &(*link)->next;
	for (struct tab_entry *entry = second->entries, *next; entry; entry = next) {
		next = entry->next;
		entry->next = NULL;
		/* The device has been given a line by hand since. */
		if (line_with_data(tab, line_locate(entry).data_dev))
			continue;
		*link = entry;
		link = &entry->next;
	}
	return tab;
}

bool unsaved_is_dormant(const struct tab_entry *entry)
{
	return entry->tab->unsaved && runtime_get(entry->name, RUN_UNSAVED);
}

bool unsaved_needs_initramfs(const char *path, dev_t data)
{
	struct disk disk;
	bool member;

	if (!data || !starts_with(path, DEFAULT_TAB))
		return false;
	disk = disk_try_open(identity_path(data));
	member = disk.fd >= 0 && strstr(disk_signature(&disk) ?: "", "_member");
	disk_close(&disk);
	return member;
}

/* A name that no other line has. The device's own is used if it can be. */
static const char *free_name(const struct tab *saved, const struct tab *unsaved, const char *name)
{
	const char *base = options_check_name(text("%s_99", name)) ? "unsaved" : name;

	name = base;
	for (unsigned int i = 2; tab_find(saved, name) || tab_find(unsaved, name); i++)
		name = text("%s_%u", base, i);
	return name;
}

bool unsaved_add(const char *path, const char *name, const struct disk *data,
		 const struct cache *cache)
{
	const char *spec = disk_lasting_spec(data, data->path);
	struct tab *saved = tab_read(path), *tab;
	struct tab_entry *old;

	/* Only systemd acts on the line, and a name that can change could hide another disk. */
	if (tab_is_system(saved) && !(system_runs_systemd() && disk_spec_is_lasting(spec)))
		return false;
	tab = tab_read_locked(file_beside(path));
	while ((old = line_with_data(tab, data->dev) ?: line_with_cache(tab, cache->disk.dev)))
		tab = tab_without(old);
	if (!*tab->text)
		tab->text = HEADING;
	name = free_name(saved, tab, name);
	tab = tab_with_line(tab, name, spec, text("UUID=%s", cache_uuid(cache)), cache->mirror ?
			    options_list_with_mirror(NULL, cache_uuid(cache->mirror)) : NULL);
	runtime_set(name, RUN_UNSAVED, "");
	if (tab_last(tab)->error || !file_replace(tab->path, tab->text))
		return false;
	return !unsaved_needs_initramfs(path, data->dev) || system_update_initramfs();
}

void unsaved_drop(const char *path, dev_t data)
{
	struct tab_entry *entry = line_with_data(tab_read_locked(file_beside(path)), data);

	if (entry)
		tab_write(tab_without(entry));
}
