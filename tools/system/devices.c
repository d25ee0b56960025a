// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "os/disk.h"
#include "os/identity.h"
#include "system/devices.h"
#include "system/runtime.h"

#define OPEN_LOOKS	20
#define OPEN_LOOK_US	100000

static bool is_device(const struct mapping *mapping)
{
	return mapping_is_dcd(mapping) || mapping_is_uncached(mapping);
}

struct mapping *devices_over(dev_t data)
{
	struct mapping *mapping = mapper_find_number(data);

	if (device_moved_table(mapping))
		return mapping;
	for (dev_t *holder = identity_holders(data); *holder; holder++) {
		mapping = mapper_find_number(*holder);
		if (is_device(mapping) && mapping_data(mapping) == data)
			return mapping;
	}
	return NULL;
}

struct mapping *devices_find(const char *name)
{
	struct mapping *mapping = mapper_find(name);

	if (is_device(mapping))
		return mapping;
	if (mapping)
		return devices_over(mapping->dev);
	if (*name != '/')
		return NULL;
	/* A mount point names what is mounted there. */
	mapping = mapper_find_number(identity_mounted_on(name));
	return is_device(mapping) ? mapping : devices_over(disk_number(name));
}

struct mapping *devices_beneath(const char *name)
{
	struct mapping *volume = mapper_find(name), *found = NULL;
	dev_t dev = volume ? volume->dev :
		    *name == '/' ? identity_mounted_on(name) ?: disk_number(name) : 0;

	/* Such a volume has a cache of its own, although that is not running. */
	volume = mapper_find_number(dev);
	if (!dev || (volume && (device_fenced_table(volume) || device_dropped_cache(volume))))
		return NULL;
	for (struct mapping **each = mapper_all(); *each; each++) {
		if (!is_device(*each) || !identity_is_on(dev, (*each)->dev))
			continue;
		if (found)
			return NULL;
		found = *each;
	}
	return found;
}

struct mapping **devices_all(void)
{
	struct mapping **list = mapper_all();
	size_t count = 0;

	for (size_t i = 0; list[i]; i++)
		if (mapping_is_dcd(list[i]))
			list[count++] = list[i];
	list[count] = NULL;
	return list;
}

struct mapping *device_moved_table(const struct mapping *mapping)
{
	struct mapping *below =
		mapping_is_dcd(mapping) ? mapper_find_number(mapping_data(mapping)) : NULL;

	return below && starts_with(below->uuid, ATTACHED_UUID_PREFIX) ? below : NULL;
}

dev_t device_whole_disk(const struct mapping *mapping)
{
	dev_t dev = mapping_is(mapping, "linear") ? mapping_data(mapping) : 0;

	/* The disk of an uncached device may have grown since. */
	if (!dev || mapping_is_ours(mapping))
		return dev;
	return ends_with(mapping->table->params, " 0") &&
	       identity_sectors(dev) == mapping->table->sectors ? dev : 0;
}

dev_t device_origin(const struct mapping *mapping)
{
	if (mapping_is_dcd(mapping))
		return device_moved_table(mapping) ? mapping->dev : mapping_data(mapping);
	return device_whole_disk(mapping) ?: mapping->dev;
}

void device_caches(const struct mapping *mapping, const struct status *status, dev_t *devs)
{
	bool swap = mapping_mirror(mapping) && !strcmp(status_word(status, "left_out"), "cache");

	devs[swap] = mapping_cache(mapping);
	devs[!swap] = mapping_mirror(mapping);
}

const char *device_activation(dev_t dev)
{
	return text("%s\n", identity_attribute(dev, "diskseq") ?: "");
}

const struct table *device_fenced_table(const struct mapping *mapping)
{
	const char *record = mapping_is(mapping, "error") ?
			     runtime_get(number_text(mapping->dev), RUN_FENCED) : NULL;

	if (!record || !starts_with(record, device_activation(mapping->dev)))
		return NULL;
	return table_parse(strchr(record, '\n') + 1);
}

/* Why a device with this @table cannot take a cache, or NULL. */
static const char *device_obstacle(const struct mapping *mapping, const struct table *table)
{
	if (!table || mapping->suspended || mapping->read_only)
		return "it is suspended, is read-only or has no table; see 'dmsetup info'";
	if (mapping_is_dcd(mapping))
		return "it has a cache already; 'dcdctl replace' changes it";
	if (mapping->has_inactive_table)
		return "another program has loaded a new table for it, and is about to use that";
	/* For a moment the table exists twice, which is safe only for targets without state. */
	for (; table; table = table->next) {
		if (strcmp(table->type, "linear") && strcmp(table->type, "striped"))
			return text("it is a %s device, and only linear and striped ones can take a cache while in use; unmount it and use 'dcdctl create'",
				    table->type);
		if (strstr(identity_attribute(number_parse(table->params), "dm/name") ?: "",
			   "-pvmove"))
			return "pvmove is moving it; wait until that has ended";
	}
	return NULL;
}

/* All device-mapper devices share one claim, so the kernel does not keep the others off. */
const struct error *device_require_alone(const struct mapping *mapping)
{
	dev_t data = mapping_is_uncached(mapping) ? mapping_data(mapping) : 0;

	for (dev_t *holder = identity_holders(data); *holder; holder++)
		if (*holder != mapping->dev)
			return fail(EXIT_BUSY, "%s uses %s directly, and would miss what is in a cache",
				    identity_path(*holder), identity_path(data));
	return NULL;
}

/* The name of the record for @mapping. LVM may have renamed the device, but its UUID stays. */
static const char *attached_record(const struct mapping *mapping)
{
	for (char **name = runtime_names(RUN_ATTACHED); *name; name++)
		if (starts_with(runtime_get(*name, RUN_ATTACHED) ?: "",
				text("%s\n", mapping->uuid)) &&
		    (*mapping->uuid || !strcmp(*name, mapping->name)))
			return *name;
	return NULL;
}

const char *device_dropped_cache(const struct mapping *mapping)
{
	const char *name = mapping_is_dcd(mapping) || !mapping->table ||
			   device_fenced_table(mapping) ? NULL : attached_record(mapping);
	const char *record = name ? runtime_get(name, RUN_ATTACHED) : NULL;

	return record ? strchr(record, '\n') + 1 : NULL;
}

void device_remember_attached(const struct mapping *mapping, const char *cache)
{
	const char *old = attached_record(mapping);

	if (old)
		runtime_set(old, RUN_ATTACHED, NULL);
	if (cache)
		runtime_set(mapping->name, RUN_ATTACHED, text("%s\n%s", mapping->uuid, cache));
}

/* udev opens a device for a moment after each change, which does not count. */
bool device_is_open(const struct mapping *mapping)
{
	if (identity_mount_point(mapping->dev) || *identity_holders(mapping->dev))
		return false;
	for (int i = 0; i < OPEN_LOOKS; i++, usleep(OPEN_LOOK_US)) {
		const struct mapping *now = mapper_find(mapping->name);

		if (!now || !now->open_count)
			return false;
	}
	return true;
}

static const char *and_then(const char *commands, const char *command)
{
	if (!commands || !command)
		return NULL;
	return strstr(commands, command) ? commands :
	       text("%s%s%s", commands, *commands ? " && " : "", command);
}

static const char *removal(dev_t dev)
{
	const struct mapping *mapping = mapper_find_number(dev);

	if (mapper_volume_name(mapping))
		return text("lvchange -an %s", shell_word(mapper_volume_name(mapping)));
	if (!mapping)
		return text("mdadm --stop %s", shell_word(identity_path(dev)));
	/* LVM removes its hidden devices together with the volumes on them. */
	return mapping_is_lvm(mapping) ? "" : text("dmsetup remove %s", shell_word(mapping->name));
}

/* Adds the commands that take down all that is on @dev. Returns NULL if only a reboot can. */
static const char *release(const char *commands, dev_t dev)
{
	const char *path = identity_mount_point(dev);

	if (path && (!strcmp(path, "/") || !strcmp(path, "/usr")))
		return NULL;
	if (path)
		commands = and_then(commands, text("umount %s", shell_word(path)));
	for (dev_t *holder = identity_holders(dev); *holder; holder++)
		commands = and_then(release(commands, *holder), removal(*holder));
	return commands;
}

struct device_facts device_survey(const struct mapping *mapping)
{
	struct device_facts device = { .mapping = mapping };

	if (!mapping)
		return device;
	device.own_table = device_fenced_table(mapping) ?: mapping->table;
	if (mapping_is_dcd(mapping) && !mapper_status(&device.status, mapping))
		return (struct device_facts) {};
	if (mapping_is_dcd(mapping))
		device.shape = DEVICE_CACHED;
	else if (mapping_is_uncached(mapping))
		device.shape = DEVICE_UNCACHED;
	else
		device.shape = device.own_table == mapping->table ? DEVICE_VOLUME : DEVICE_FENCED;
	device.attached = device_origin(mapping) == mapping->dev;
	device.fenced_early = device.shape == DEVICE_FENCED &&
			      runtime_get(number_text(mapping->dev), RUN_EARLY);
	device.was_attached = runtime_get(mapping->name, RUN_ATTACHED);
	device.obstacle = device_obstacle(mapping, device.own_table);
	device.dropped_cache = device_dropped_cache(mapping);
	if (identity_mount_point(mapping->dev) || *identity_holders(mapping->dev)) {
		device.user = identity_user(mapping->dev);
		device.release = release("", mapping->dev);
	}
	if (device.attached && mapper_volume_name(mapping))
		device.activate = text("lvchange -ay %s", shell_word(mapper_volume_name(mapping)));
	device.paused = runtime_get(mapping->name, RUN_PAUSED);
	device.stopping = runtime_get(mapping->name, RUN_DEADLINE);
	device.applied_options = runtime_get(mapping->name, RUN_OPTIONS);
	return device;
}
