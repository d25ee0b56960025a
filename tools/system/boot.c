// SPDX-License-Identifier: GPL-2.0
#include "os/identity.h"
#include "system/boot.h"
#include "system/fstab.h"
#include "system/host.h"
#include "system/initramfs.h"
#include "system/loader.h"
#include "system/lvm.h"

static const char *root_uuid(void)
{
	return disk_contents_uuid(identity_path(identity_mounted_on("/")));
}

/* LVM and GRUB need all of a volume group, so each of its disks counts. */
static bool depends_on(dev_t file_system, dev_t disk)
{
	const struct physical_volume *all;

	if (identity_is_on(file_system, disk))
		return true;
	all = identity_mapping_in(file_system, LVM_KIND) ? lvm_physical_volumes() : NULL;
	for (const struct physical_volume *own = all; own; own = own->next)
		for (const struct physical_volume *each = all; each; each = each->next)
			if (!strcmp(each->group, own->group) && identity_is_on(own->dev, disk) &&
			    identity_is_on(file_system, each->dev))
				return true;
	return false;
}

dev_t boot_file_system(void)
{
	return identity_mounted_on("/boot") ?: fstab_source("/boot");
}

bool boot_loader_needs(dev_t disk)
{
	return depends_on(boot_file_system() ?: identity_mounted_on("/"), disk);
}

static void survey_root(struct boot_facts *boot, const struct disk_facts *data)
{
	dev_t crypt = identity_mapping_in(data->dev, ENCRYPTED_KIND);

	boot->has_root = depends_on(identity_mounted_on("/"), data->dev) ||
			 depends_on(identity_mounted_on("/usr"), data->dev);
	boot->loader_needs_it = boot_loader_needs(data->dev);
	boot->is_unmounted = fstab_awaits_mount("/boot");
	boot->contents_uuid = disk_contents_uuid(data->path);
	boot->root_uuid = root_uuid();
	boot->beneath_encryption = crypt ? identity_path(*identity_beneath(crypt)) : NULL;
	boot->bad_root = loader_bad_root(data->dev);
	boot->has_grub = loader_is_grub();
	boot->has_builder = initramfs_has_builder();
}

struct boot_facts boot_survey(const struct facts *facts, const struct wish *wish)
{
	const char *root = host_last_value(host_command_line(), "root");
	const struct mapping *device = facts->device.mapping;
	const char *name = device ? device->name :
			   facts->line.entry ? facts->line.entry->name : NULL;
	dev_t data = facts->data.dev;
	struct boot_facts boot = {};

	if (!data)
		return boot;
	boot.has_root = identity_is_on(identity_mounted_on("/"), data) ||
			identity_is_on(identity_mounted_on("/usr"), data);
	boot.has_boot = identity_is_on(boot_file_system(), data);
	if (wish->save || wish->command == CMD_TAB || wish->command == CMD_SETUP)
		boot.data_in_fstab = fstab_advice(identity_path(data), data);
	if (name && (wish->forget || wish->save))
		boot.device_in_fstab =
			fstab_advice(text("/dev/mapper/%s", name), device ? device->dev : data);
	if (device && wish->forget && root && fstab_spec_names(root, device->dev)) {
		boot.device_as_root = root;
		boot.root_uuid = root_uuid();
	}
	if (wish->command == CMD_SETUP_ROOT || wish->command == CMD_SETUP)
		survey_root(&boot, &facts->data);
	if (wish->command == CMD_TEARDOWN && boot.device_in_fstab)
		boot.contents_uuid = disk_contents_uuid(identity_path(device ? device->dev : data));
	return boot;
}
