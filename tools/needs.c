// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl boot-needs: prints what the initramfs must have to start its lines.
 * Tools that build a small initramfs find the drivers of the root file system's
 * disk by themselves, but know nothing of its cache. Each line is one of:
 *
 *   module NAME	a kernel module
 *   md UUID		an array to assemble
 *   lv VG/LV		a volume to activate
 *   boot PATH TYPE	the file system that has the clean marks
 */
#include "cleanmark.h"
#include "command.h"
#include "identity.h"
#include "line.h"

static void print_once(const char *kind, const char *value)
{
	static const char *printed = "\n";
	const char *line = text("\n%s %s\n", kind, value);

	if (strstr(printed, line))
		return;
	fputs(line + 1, stdout);
	printed = text("%s%s", printed, line + 1);
}

static void print_mapping(const struct mapping *mapping)
{
	char *group, *volume, *layer;

	for (const struct table *line = mapping->table; line; line = line->next) {
		if (starts_with(line->type, "thin"))
			print_once("module", "dm-thin-pool");
		else if (strcmp(line->type, "linear") && strcmp(line->type, "striped"))
			print_once("module", text("dm-%s", line->type));
	}
	if (starts_with(mapping->uuid, "LVM-") &&
	    dm_split_lvm_name(must(dm_pool_create("names", strlen(mapping->name) + 1)),
			      mapping->name, &group, &volume, &layer) && !*layer)
		print_once("lv", text("%s/%s", group, volume));
}

/* From the bottom up, which is the order to assemble them in. */
static void print_stack(dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);
	const char *level = identity_attribute(dev, "md/level");
	const char *uuid = identity_attribute(dev, "md/uuid");

	for (dev_t *lower = identity_beneath(dev); *lower; lower++)
		print_stack(*lower);
	for (char **module = identity_drivers(dev); *module; module++)
		print_once("module", *module);
	if (level && uuid) {
		print_once("module", level);
		print_once("md", uuid);
	}
	if (mapping)
		print_mapping(mapping);
}

int cmd_boot_needs(const struct args *args)
{
	const char *boot = NULL;

	for (struct tab_entry *entry = tab_read(args->tab)->entries; entry; entry = entry->next) {
		struct line line;

		if (!entry->options.initramfs)
			continue;
		line = line_locate(entry);
		print_stack(line.data_dev);
		print_stack(line.cache_dev);
		print_stack(line.mirror_dev);
		/* For the hold on a data disk whose device does not start. */
		print_once("module", "loop");
		boot = cleanmark_file_system();
	}
	if (boot) {
		print_stack(identity_mounted_on("/boot"));
		print_once("module", text("fs-%s", strchr(boot, ' ') + 1));
		print_once("boot", boot);
	}
	return EXIT_SUCCESS;
}
