// SPDX-License-Identifier: GPL-2.0
#include "system/devices.h"
#include "system/identity.h"
#include "system/layer.h"
#include "system/lvm.h"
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

static const struct error *descend(struct layer **list, dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);
	const struct error *error = NULL;

	if (mapping_is_dcd(mapping) && !mapping_is_ours(mapping))
		return fail(EXIT_REFUSED, "%s has a cache attached; 'dcdctl detach --forget --wipe %s' takes that off",
			    mapping->name, mapping->name);
	if (mapping_is_dcd(mapping) || mapping_is_uncached(mapping))
		add(list, mapping_data(mapping));
	else if (devices_over(dev) || !(mapping_is_lvm(mapping) || identity_encryption_in(dev)))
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

	return contents && !starts_with(contents, "swap") && dev != identity_mounted_on("/boot") &&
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

const struct error *layer_find(struct layer **list, const char *word)
{
	const struct mapping *mapping = mapper_find(word);
	const char *group = starts_with(word, "/dev/") ? word + strlen("/dev/") : word;
	dev_t dev = *word == '/' ? identity_mounted_on(word) : 0;
	const struct error *error = NULL;
	bool found = false;

	dev = dev ?: mapping ? mapping->dev : disk_number(disk_find(word));
	if (dev)
		return add_disk(list, dev);
	for (struct physical_volume *each = lvm_physical_volumes(); !error && each;
	     each = each->next) {
		if (strcmp(each->group, group))
			continue;
		found = true;
		error = descend(list, each->dev);
	}
	return found ? error : fail(EXIT_MISSING, "%s is no mount point, volume group, array or disk; lsblk lists those",
				    word);
}
