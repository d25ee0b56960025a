// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl udev: prints the properties that 63-storage-dcd.rules acts on.
 *
 * The device's own links do not exist yet when it first appears, so they are
 * taken from DEVLINKS, which udev passes in the environment.
 */
#include "command.h"
#include "dcdtab.h"
#include "identity.h"
#include "target.h"

static bool is_named_by(const char *spec, dev_t dev, const char *links)
{
	char *link = disk_link(spec);

	return *spec && (strstr(links, text(" %s ", link)) || disk_number(link) == dev);
}

static struct mapping *dcd_device(dev_t dev)
{
	struct mapping *mapping = identity_attribute(dev, "dm/name") ? mapper_find_number(dev) : NULL;

	return target_is_dcd(mapping) ? mapping : NULL;
}

static bool is_under_dcd(dev_t dev)
{
	for (dev_t *holder = identity_holders(dev); *holder; holder++) {
		struct mapping *mapping = dcd_device(*holder);

		if (mapping && target_data(mapping) == dev)
			return true;
	}
	return false;
}

/* Its links, without those that come from its contents. */
static void print_own_links(const char *links)
{
	char *rest = text("%s", links), *link;
	const char *kept = "";

	while ((link = strsep(&rest, " ")))
		if (starts_with(link, "/dev/") && !starts_with(link, "/dev/disk/by-uuid/") &&
		    !starts_with(link, "/dev/disk/by-label/"))
			kept = text("%s %s", kept, link + strlen("/dev/"));
	printf("DCD_LINKS=%s\n", kept + !!*kept);
}

/* A disk that cannot be read must still be hidden. */
static const char *uuid_if_cache(const char *path)
{
	struct disk disk = { .path = path, .fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC) };
	struct cache *cache = cache_probe(disk);

	return cache->verdict >= DCD_SUPER_VALID ? cache_uuid(cache) : NULL;
}

int cmd_udev(const struct args *args)
{
	const char *links = text(" %s ", getenv("DEVLINKS") ?: ""), *uuid;
	dev_t dev = disk_number(args->words[0]);
	const struct tab_entry *entry;
	struct mapping *mapping;
	bool is_data = !strcmp(getenv("DCD_PARENT_ROLE") ?: "", "data");

	if (!dev)
		die(EXIT_MISSING, "%s is no block device", args->words[0]);
	mapping = dcd_device(dev);
	if (mapping) {
		printf("DCD_ROLE=device\nDCD_DATA=%s\n", identity_number(target_data(mapping)));
		return EXIT_SUCCESS;
	}

	uuid = uuid_if_cache(args->words[0]);
	if (uuid)
		links = text("%s/dev/disk/by-uuid/%s ", links, uuid);
	for (entry = tab_read(args->tab)->entries; entry; entry = entry->next) {
		bool data = is_named_by(entry->data, dev, links);

		if ((!data && !is_named_by(entry->cache, dev, links)) || tab_entry_is_lost(entry))
			continue;
		is_data |= data;
		if (!entry->options.noauto && !options_check_name(entry->name))
			printf("DCD_START=%s\n", entry->name);
		break;
	}

	/* A line written for the next boot must not make systemd unmount the disk now. */
	if (is_data && identity_mount_point(dev))
		is_data = false;

	if (uuid)
		printf("DCD_ROLE=cache\nDCD_UUID=%s\n", uuid);
	else if (is_data || is_under_dcd(dev))
		puts("DCD_ROLE=data");
	else
		return EXIT_SUCCESS;
	print_own_links(links);
	return EXIT_SUCCESS;
}
