// SPDX-License-Identifier: GPL-2.0
/* dcdctl tab: lists the lines of dcdtab, and checks each as its activation will. */
#include <unistd.h>

#include "command.h"
#include "fstab.h"
#include "identity.h"
#include "replay.h"
#include "survey.h"

#define warn(entry, format, ...) note("warning: line %u: " format, (entry)->line, ##__VA_ARGS__)

static void warn_of_options(const struct tab_entry *entry)
{
	if (options_has(&entry->options, "salvage", "on"))
		warn(entry, "salvage=on is ignored here, since it would give up new damage at every boot; use 'dcdctl start --salvage %s' once",
		     entry->name);
	if (options_has(&entry->options, "data_check", "off"))
		warn(entry, "with data_check=off, a stale log would be replayed over a data disk that was used without it");
}

static void warn_of_names(const struct line *line)
{
	const struct tab_entry *entry = line->entry;
	struct disk data = { .path = line->data, .dev = line->data_dev };
	const char *lasting = data.dev ? disk_lasting_spec(&data, line->data) : entry->data;

	if (line->renamed)
		warn(entry, "the data disk is now %s; write %s in place of %s", line->data, lasting,
		     entry->data);
	else if (!disk_spec_is_lasting(entry->data) && disk_spec_is_lasting(lasting))
		warn(entry, "the name %s can change; %s cannot", entry->data, lasting);
}

static bool has_disk(const struct line *line, dev_t dev)
{
	return dev && (line->data_dev == dev || line->cache_dev == dev || line->mirror_dev == dev);
}

/* Two lines may have different names for one disk. */
static const char *shared_disk(const struct line *line)
{
	for (const struct tab_entry *entry = line->entry->tab->entries; entry != line->entry;
	     entry = entry->next) {
		struct line other = line_locate(entry);

		if (has_disk(&other, line->data_dev) || has_disk(&other, line->cache_dev) ||
		    has_disk(&other, line->mirror_dev))
			return text("line %u uses one of these disks already", entry->line);
	}
	return NULL;
}

/* Both disks are present. Returns what would stop the next boot, or NULL. */
static const char *obstacle(const struct line *line)
{
	const struct mapping *device = line_device(line);
	const char *error;

	if (target_is_dcd(device) && !line->swapped && line_other_cache(line, device))
		return text("%s is running with another cache, %s; 'dcdctl replace' changes a cache",
			    device->name, line_other_cache(line, device));
	/* The log of an active cache changes while it is read, and the module has accepted it. */
	error = target_is_dcd(device) && !line->swapped ? NULL : replay_obstacle(line);
	if (error)
		return error;
	if (!line->data_dev || !line->cache_dev)
		return text("%s is a file; the kernel needs a block device (see losetup)",
			    line->data_dev ? line->cache : line->data);
	if (!line->entry->options.initramfs &&
	    (identity_is_on(identity_mounted_on("/"), line->data_dev) ||
	     identity_is_on(identity_mounted_on("/usr"), line->data_dev)))
		return "its data disk is needed to boot, so the line needs the option initramfs; see 'dcdctl setup-root'";
	if (identity_is_on(identity_mounted_on("/boot"), line->data_dev))
		return "/boot is on its data disk, and the boot loader cannot read a cache";
	return shared_disk(line) ?: fstab_advice(line->data_dev);
}

/* Returns false if the line would not start. */
static bool check_disks(const struct tab_entry *entry)
{
	struct line line = line_locate(entry);
	const char *error;

	/* It may only be unplugged, and activation would wait for it. */
	if (!line.data || !line.cache) {
		warn(entry, "there is no disk %s", line_missing_disk(&line));
		return true;
	}
	if (line_missing_disk(&line))
		warn(entry, "there is no disk %s, so its mirror is degraded", line_missing_disk(&line));
	if (access(line.data, R_OK) || access(line.cache, R_OK)) {
		warn(entry, "its disks cannot be checked: %m; run dcdctl as root");
		return true;
	}
	error = obstacle(&line);
	if (error)
		note("%s, line %u: %s", entry->tab->path, entry->line, error);
	else
		warn_of_names(&line);
	return !error;
}

int cmd_tab(const struct args *args)
{
	int code = EXIT_SUCCESS;

	for (struct tab_entry *entry = tab_read(args->tab)->entries; entry; entry = entry->next) {
		bool wanted = !args->initramfs || entry->options.initramfs;

		if (args->names) {
			if (wanted)
				puts(options_check_name(entry->name) ? "?" : entry->name);
		} else if (entry->error) {
			note("%s", entry->error);
			code = EXIT_USAGE;
		} else if (wanted) {
			printf("%s\t%s\t%s\t%s\n", entry->name, entry->data, entry->cache,
			       *entry->option_list ? entry->option_list : "defaults");
			warn_of_options(entry);
			if (!check_disks(entry))
				code = EXIT_USAGE;
		}
	}
	return code;
}
