// SPDX-License-Identifier: GPL-2.0
#include "system/boot.h"
#include "system/fstab.h"
#include "system/host.h"
#include "system/identity.h"
#include "system/initramfs.h"
#include "system/loader.h"

static const char *root_uuid(void)
{
	return disk_contents_uuid(identity_path(identity_mounted_on("/")));
}

static void survey_root(struct boot_facts *boot, const struct disk_facts *data)
{
	dev_t crypt = identity_encryption_in(data->dev);

	boot->has_boot = identity_is_on(identity_mounted_on("/boot") ?: identity_mounted_on("/"),
					data->dev);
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
	dev_t data = facts->data.dev;
	struct boot_facts boot = {};

	if (!data)
		return boot;
	boot.has_root = identity_is_on(identity_mounted_on("/"), data) ||
			identity_is_on(identity_mounted_on("/usr"), data);
	boot.has_boot = identity_is_on(identity_mounted_on("/boot"), data);
	if (wish->save || wish->command == CMD_TAB || wish->command == CMD_SETUP)
		boot.data_in_fstab = fstab_advice(data);
	if (device && (wish->forget || wish->save))
		boot.device_in_fstab = fstab_advice(device->dev);
	if (device && wish->forget && root && fstab_spec_names(root, device->dev)) {
		boot.device_as_root = root;
		boot.root_uuid = root_uuid();
	}
	if (wish->command == CMD_SETUP_ROOT || wish->command == CMD_SETUP)
		survey_root(&boot, &facts->data);
	if (wish->command == CMD_TEARDOWN && boot.device_in_fstab)
		boot.contents_uuid = disk_contents_uuid(identity_path(device->dev));
	return boot;
}
