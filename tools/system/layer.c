// SPDX-License-Identifier: GPL-2.0
#include "os/identity.h"
#include "system/boot.h"
#include "system/layer.h"
#include "system/line.h"
#include "system/lvm.h"
#include "system/share.h"
#include "system/survey.h"

bool layer_is_for_firmware(dev_t dev)
{
	/* EFI's system partition in a GPT and in an MBR, GRUB's own, and systemd-boot's second. */
	static const char * const types[] = {
		"c12a7328-f81f-11d2-ba4b-00a0c93ec93b", "0xef",
		"21686148-6449-6e6f-744e-656564454649", "bc13c2ff-59e6-4262-a352-b275fd6f7172",
	};
	const char *type = identity_partition_entry(dev, "TYPE") ?: "";

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (!strcmp(type, types[i]))
			return true;
	return identity_is_on(identity_mounted_on("/boot/efi"), dev) ||
	       identity_is_on(identity_mounted_on("/efi"), dev);
}

static void add(struct layer **list, dev_t dev)
{
	while (*list && (*list)->dev != dev)
		list = &(*list)->next;
	*list = *list ?: kept((struct layer) { .dev = dev });
}

static const struct error *refuse_attached(const char *name)
{
	return fail(EXIT_REFUSED, "%s has a cache attached; 'dcdctl detach --forget --wipe %s' takes that off",
		    name, name);
}

static const struct error *descend(struct layer **list, dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);
	const struct error *error = NULL;

	if (mapping_is_dcd(mapping) && !mapping_is_ours(mapping))
		return refuse_attached(mapping->name);
	if (mapping_is_dcd(mapping) || mapping_is_uncached(mapping))
		add(list, mapping_data(mapping));
	else if (devices_over(dev) ||
		 !(mapping_is_lvm(mapping) || identity_mapping_in(dev, ENCRYPTED_KIND)))
		add(list, dev);
	else
		for (dev_t *lower = identity_beneath(dev); !error && *lower; lower++)
			error = descend(list, *lower);
	return error;
}

/* The array or the multipath disk that @dev is a member of, or else @dev. */
static dev_t ascend(dev_t dev)
{
	dev_t holder = *identity_holders(dev);

	return identity_attribute(holder, "md/level") ||
	       starts_with(identity_attribute(holder, "dm/uuid") ?: "", "mpath-") ?
	       ascend(holder) : dev;
}

static bool is_worth_caching(dev_t partition)
{
	dev_t dev = ascend(partition);
	const char *contents = survey_disk(identity_path(dev), NULL, SURVEY_CONTENTS).signature;

	return contents && !starts_with(contents, "swap") && dev != boot_file_system() &&
	       (dev != partition || !ends_with(contents, "partition table")) &&
	       !layer_is_for_firmware(partition);
}

static const struct error *add_disk(struct layer **list, dev_t dev)
{
	const struct error *error = NULL;
	bool partitioned = false;

	dev = ascend(dev);
	for (dev_t *part = identity_list("*"); !error && *part; part++) {
		if (identity_whole_disk(*part) != dev)
			continue;
		partitioned = true;
		if (is_worth_caching(*part))
			error = add_disk(list, *part);
		else
			note("leaving out %s, which is empty, swap or for the boot", identity_path(*part));
	}
	return partitioned ? error : descend(list, dev);
}

/* Sets @named to the device that @word names, or to the physical volumes of that group. */
static const struct error *resolve(struct layer **named, const char *word)
{
	const struct mapping *mapping = mapper_find(word);
	const char *group = starts_with(word, "/dev/") ? word + strlen("/dev/") : word;
	dev_t dev = *word == '/' ? identity_mounted_on(word) : 0;

	*named = NULL;
	dev = dev ?: mapping ? mapping->dev : disk_number(disk_find(word));
	if (dev)
		add(named, dev);
	for (struct physical_volume *each = dev ? NULL : lvm_physical_volumes(); each;
	     each = each->next)
		if (!strcmp(each->group, group))
			add(named, each->dev);
	return *named ? NULL : fail(EXIT_MISSING, "%s is no mount point, volume group, array or disk; lsblk lists those",
				    word);
}

static const struct error *add_disks(struct layer **list, const struct layer *named)
{
	const struct error *error = NULL;

	for (; !error && named; named = named->next)
		error = add_disk(list, named->dev);
	return error;
}

const struct error *layer_find(struct layer **list, const char *word)
{
	struct layer *named;

	return resolve(&named, word) ?: add_disks(list, named);
}

static bool concerns(const struct layer *named, dev_t data, const dev_t *caches)
{
	for (; named; named = named->next)
		if (identity_is_on(named->dev, data) || identity_is_on(data, named->dev) ||
		    identity_is_on(caches[0], named->dev) || identity_is_on(caches[1], named->dev))
			return true;
	return false;
}

static const struct error *add_lines(struct layer **list, const struct layer *named,
				     const struct tab *tab)
{
	for (const struct tab_entry *entry = tab->entries; entry; entry = entry->next) {
		struct line line = line_locate(entry);

		if (!concerns(named, line.data_dev, line.cache_devs))
			continue;
		if (entry->options.attached)
			return refuse_attached(entry->name);
		if (!line.data_dev)
			return fail(EXIT_MISSING, "the data disk of %s is missing; see 'dcdctl status %s'",
				    entry->name, entry->name);
		add(list, line.data_dev);
	}
	return NULL;
}

static const struct error *add_devices(struct layer **list, const struct layer *named)
{
	for (struct mapping **device = devices_all(); *device; device++) {
		struct status status = device_survey(*device).status;
		dev_t caches[DCD_SIDES];

		device_caches(*device, &status, caches);
		if (!concerns(named, mapping_data(*device), caches))
			continue;
		if (!mapping_is_ours(*device))
			return refuse_attached((*device)->name);
		add(list, mapping_data(*device));
	}
	return NULL;
}

/* Where no cache is left, an interrupted teardown may have left a share, or a linear device. */
const struct error *layer_find_cached(struct layer **list, const char *word, const struct tab *tab)
{
	struct layer *named, *cached = NULL, *plain = NULL;
	const struct error *error = resolve(&named, word) ?: add_lines(&cached, named, tab) ?:
				    add_devices(&cached, named) ?: add_disks(&plain, named);

	for (struct layer *disk = cached; disk; disk = disk->next)
		add(list, disk->dev);
	for (; plain; plain = plain->next)
		if (!cached || devices_over(plain->dev) ||
		    *shares_of(kept(survey_busy_disk(plain->dev))))
			add(list, plain->dev);
	return error;
}
