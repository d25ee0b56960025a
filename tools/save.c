// SPDX-License-Identifier: GPL-2.0
#include <libgen.h>
#include <unistd.h>

#include "cleanmark.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "process.h"
#include "runtime.h"
#include "save.h"
#include "system.h"
#include "unsaved.h"

void save_require_lasting(const struct options *options)
{
	if (options_has(options, "data_check", "off") || options_has(options, "salvage", "on"))
		die(EXIT_REFUSED, "salvage=on and data_check=off are for one activation; use them without --save");
}

struct tab *save_prepare_line(const struct tab *tab, const char *name, const struct disk *data,
			      const char *data_spec, const struct cache *cache,
			      const char *option_list)
{
	const char *spec = disk_lasting_spec(data, data_spec);
	const struct tab_entry *other = line_with_data(tab, data->dev) ?:
					line_with_cache(tab, cache->disk.dev);
	const struct tab_entry *last;
	struct tab *longer;

	if (cache->mirror) {
		other = other ?: line_with_cache(tab, cache->mirror->disk.dev);
		option_list = options_list_with_mirror(option_list, cache_uuid(cache->mirror));
	}
	longer = tab_with_line(tab, name, spec, text("UUID=%s", cache_uuid(cache)), option_list);
	last = tab_last(longer);
	if (last->error)
		die(EXIT_REFUSED, "cannot save: %s", last->error);
	if (other)
		die(EXIT_REFUSED, "cannot save: line %u of %s uses one of these disks already",
		    other->line, tab->path);
	save_require_lasting(&last->options);
	if (access(dirname(text("%s", tab->path)), W_OK))
		die(EXIT_FAILURE, "cannot write %s: %m", tab->path);
	if (!disk_spec_is_lasting(spec) && !*identity_id(data->dev))
		note("warning: %s has no lasting name, and may be another disk after a reboot", spec);
	return longer;
}

/* The initramfs has a copy of the system's table. Returns false if that is still the old one. */
static bool update_initramfs(const struct tab *tab)
{
	return !tab_is_system(tab) || system_update_initramfs();
}

/* In an initramfs that lacks a line, LVM and md would activate the data disk without its cache. */
void save_tab(const struct tab *tab, const struct tab *old)
{
	/* Ctrl-C then stops only the rebuild, and leads to the undoing below. */
	if (tab_is_system(tab))
		process_protect();
	tab_write(tab);
	if (update_initramfs(tab)) {
		process_unprotect();
		return;
	}
	/* The images of some kernels may have been rebuilt before the failure. */
	save_undo(old);
	die(EXIT_FAILURE, "cannot save: fix what stops '%s', and try again", system_update_command());
}

void save_undo(const struct tab *old)
{
	tab_write(old);
	if (!update_initramfs(old))
		note("an initramfs may differ from %s until '%s' succeeds", old->path,
		     system_update_command());
}

void save_forget(const struct tab_entry *entry)
{
	static const char * const records[] = {
		RUN_FAILURE, RUN_WAITING, RUN_UNCACHED, RUN_UNMARKED, RUN_UNSAVED,
	};
	struct tab *tab = tab_read_locked(entry->tab->path);
	struct tab_entry *now = tab_find(tab, entry->name);
	dev_t data = line_locate(entry).data_dev;
	/* An initramfs that kept the line would hide the disk from LVM and md in a later use. */
	bool in_initramfs = tab_is_system(tab) ||
			    (unsaved_is_dormant(entry) && unsaved_needs_initramfs(tab->path, data));

	if (now)
		tab_write(tab_without(now));
	cleanmark_remove(entry);
	for (size_t i = 0; i < ARRAY_SIZE(records); i++)
		runtime_clear(entry->name, records[i]);
	hold_release(data);
	identity_announce(data);
	if (!in_initramfs || system_update_initramfs())
		return;
	if (entry->options.initramfs)
		die(EXIT_FAILURE, "%s no longer has a cache, but the next boot will look for one until '%s' succeeds",
		    entry->name, system_update_command());
	note("warning: the initramfs keeps the line of %s until '%s' succeeds", entry->name,
	     system_update_command());
}
