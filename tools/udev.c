// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl udev: prints the properties that 63-storage-dcd.rules acts on.
 *
 * While udev runs its rules, the device's new links and properties are not yet
 * in its database. So they are taken from the environment, where udev puts them.
 */
#include "command.h"
#include "identity.h"
#include "line.h"
#include "runtime.h"
#include "survey.h"
#include "swap.h"
#include "system.h"
#include "unsaved.h"

/* The device that the event is about. */
struct arrival {
	dev_t dev;
	const char *links;	/* each between spaces */
	struct cache *cache;	/* NULL unless it is one */
};

enum part { NO_PART, DATA_DISK, CACHE_DISK };

static bool has_value(const char *variable, const char *value)
{
	return !strcmp(getenv(variable) ?: "", value);
}

static bool is_named_by(const char *spec, const struct arrival *arrival)
{
	return *spec && (strstr(arrival->links, text(" %s ", disk_link(spec))) ||
			 disk_number(disk_find(spec)) == arrival->dev);
}

static enum part part_in(const struct tab_entry *entry, const struct arrival *arrival)
{
	bool as_data = is_named_by(entry->data, arrival);
	bool as_cache = is_named_by(entry->cache, arrival) ||
			is_named_by(entry->options.mirror ?: "", arrival);
	struct line line;

	if (arrival->cache)
		return as_data || as_cache ? CACHE_DISK : NO_PART;
	/* Locating a line reads its cache, which is not worth it for every disk that appears. */
	if (!as_data && !as_cache && disk_spec_is_lasting(entry->data) && disk_find(entry->data))
		return NO_PART;
	line = line_locate(entry);
	if (line.data_dev == arrival->dev || (as_data && !line.renamed))
		return DATA_DISK;
	return as_cache ? CACHE_DISK : NO_PART;
}

static bool is_in_force(const struct tab_entry *entry)
{
	/* No device can be made from a bad line, so dcd.lost= must uncover the disk itself. */
	return !unsaved_is_dormant(entry) &&
	       !(options_check_name(entry->name) && system_cache_is_lost(entry->name));
}

/* LVM has deactivated a volume with an attached cache, and now activates it again. */
static bool is_reactivated(dev_t dev)
{
	const struct mapping *volume = has_value("DM_ACTIVATION", "1") ? mapper_find_number(dev) :
				       NULL;

	return volume && swap_dropped_cache(volume) && !line_disk_is_used_bare(dev);
}

static bool has_a_cache(const struct tab_entry *entry)
{
	return disk_find(entry->cache) || (entry->options.mirror && disk_find(entry->options.mirror));
}

static void print_start(const struct tab_entry *entry, enum part part, dev_t dev)
{
	if (entry->options.noauto || options_check_name(entry->name))
		return;
	printf("DCD_START=%s\n", entry->name);
	/* The unit has run before, and must run again now that both disks are there. */
	if ((runtime_get(entry->name, RUN_WAITING) || is_reactivated(dev)) &&
	    (part == DATA_DISK ? has_a_cache(entry) : !!disk_find(entry->data)))
		puts("DCD_AWAITED=1");
}

/* Its links, without those that come from its contents. */
static void print_own_links(const char *links)
{
	char *rest = text("%s", links), *link;
	const char *kept = "";

	while ((link = strsep(&rest, " ")))
		if (starts_with(link, "/dev/") && !disk_spec_is_of_contents(link))
			kept = text("%s %s", kept, link + strlen("/dev/"));
	printf("DCD_LINKS=%s\n", kept + !!*kept);
}

int cmd_udev(const struct args *args)
{
	struct arrival arrival = {
		.dev = disk_number(args->words[0]),
		.links = text(" %s ", getenv("DEVLINKS") ?: ""),
	};
	bool is_data = has_value("DCD_PARENT_ROLE", "data");
	struct mapping *mapping;

	if (!arrival.dev)
		die(EXIT_MISSING, "%s is no block device", args->words[0]);
	mapping = mapper_find_number(arrival.dev);
	if (target_is_dcd(mapping) || target_is_uncached(mapping)) {
		printf("DCD_ROLE=device\nDCD_DATA=%s\n", identity_number(target_data(mapping)));
		return EXIT_SUCCESS;
	}

	/* One path of a multipath disk shows the cache that belongs to the device above it. */
	if (!has_value("DM_MULTIPATH_DEVICE_PATH", "1"))
		arrival.cache = survey_superblock(args->words[0]);
	if (arrival.cache)
		arrival.links = text("%s/dev/disk/by-uuid/%s ", arrival.links,
				     cache_uuid(arrival.cache));
	for (struct tab_entry *entry = unsaved_read_both(args->tab)->entries; entry;
	     entry = entry->next) {
		enum part part = is_in_force(entry) ? part_in(entry, &arrival) : NO_PART;

		if (part == NO_PART)
			continue;
		is_data |= part == DATA_DISK;
		print_start(entry, part, arrival.dev);
		break;
	}

	/* A line written for the next boot must not make systemd unmount the disk now. */
	if (is_data && line_disk_is_used_bare(arrival.dev))
		is_data = false;

	if (arrival.cache)
		printf("DCD_ROLE=cache\nDCD_UUID=%s\n", cache_uuid(arrival.cache));
	else if (is_data || target_over(arrival.dev))
		puts("DCD_ROLE=data");
	else
		return EXIT_SUCCESS;
	print_own_links(arrival.links);
	return EXIT_SUCCESS;
}
