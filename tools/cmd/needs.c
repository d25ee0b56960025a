// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl boot-needs: prints what the initramfs must have to start its lines.
 * Tools that build a small initramfs find the drivers of the root file system's
 * disk by themselves, but know nothing of its cache. Each line is one of:
 *
 *   module NAME	a kernel module
 *   md UUID		an array to assemble
 *   lv VG/LV		a volume to activate
 *   pv NAME UUID	a device that shows the physical volume with this UUID
 *   boot PATH TYPE	the file system that has the clean marks
 */
#include "cmd/command.h"
#include "os/disk.h"
#include "os/identity.h"
#include "system/line.h"
#include "system/marks.h"
#include "system/survey.h"
#include "system/tabfile.h"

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
	for (const struct table *line = mapping->table; line; line = line->next) {
		if (starts_with(line->type, "thin"))
			print_once("module", "dm-thin-pool");
		else if (strcmp(line->type, "linear") && strcmp(line->type, "striped"))
			print_once("module", text("dm-%s", line->type));
	}
	if (mapper_volume_name(mapping))
		print_once("lv", mapper_volume_name(mapping));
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

static void print_physical_volume(const struct line *line)
{
	const char *signature = survey_disk(line->entry->data, line->data, SURVEY_CONTENTS).signature;
	const char *uuid =
		starts_with(signature ?: "", LVM_MEMBER) ? disk_contents_uuid(line->data) : NULL;

	if (uuid)
		print_once("pv", text("%s %s", line->entry->name, uuid));
}

const struct error *cmd_boot_needs(const struct wish *wish)
{
	const char *boot = NULL;
	struct tab *tab;
	const struct error *error = tabfile_read(&tab, wish->tab);

	for (struct tab_entry *entry = tab->entries; entry; entry = entry->next) {
		struct line line;

		if (!entry->options.initramfs)
			continue;
		line = line_locate(entry);
		print_stack(line.data_dev);
		print_stack(line.cache_devs[0]);
		print_stack(line.cache_devs[1]);
		if (line.data && !entry->options.attached)
			print_physical_volume(&line);
		/* For the hold on a data disk whose device does not start. */
		print_once("module", "loop");
		boot = marks_file_system();
	}
	if (boot) {
		print_stack(identity_mounted_on("/boot"));
		print_once("module", text("fs-%s", strchr(boot, ' ') + 1));
		print_once("boot", boot);
	}
	return error;
}
