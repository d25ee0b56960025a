// SPDX-License-Identifier: GPL-2.0
/* dcdctl grow: makes a device as large as its data disk has become. */
#include "command.h"
#include "identity.h"
#include "process.h"
#include "runtime.h"
#include "target.h"

int cmd_grow(const struct args *args)
{
	struct mapping *mapping = target_find(args->words[0]) ?: target_get(args->words[0]);
	const char *name = mapping->name, *data = identity_path(target_data(mapping));
	struct table table = *mapping->table;
	struct status status = {};
	bool drained = false;

	runtime_lock_or_die(name);
	if (target_moved_table(mapping))
		die(EXIT_REFUSED, "the cache of %s was attached, so the volume's owner sets its size. With LVM, use 'dcdctl quiesce %s -- lvextend ...'",
		    name, name);
	if (mapping->info.suspended)
		die(EXIT_REFUSED, "%s is suspended; 'dmsetup resume' it first", name);
	table.sectors = identity_sectors(target_data(mapping));
	if (table.sectors < mapping->table->sectors)
		die(EXIT_REFUSED, "%s has shrunk to %s, and %s needs %s; give it its size back", data,
		    size_text(table.sectors), name, size_text(mapping->table->sectors));
	if (table.sectors == mapping->table->sectors) {
		printf("%s has the size of %s already, %s\n", name, data, size_text(table.sectors));
		return EXIT_SUCCESS;
	}

	if (status_try_read(&status, mapping))
		drained = status_is_passing_through(&status);
	process_protect();
	if (!mapper_load(name, &table, mapping->info.read_only ? MAPPER_READ_ONLY : 0) ||
	    !mapper_do(DM_DEVICE_RESUME, name))
		die(EXIT_REFUSED, "cannot grow %s: %s", name, mapper_reason());
	/* A new table starts by logging. */
	if (drained)
		target_message(mapping, "drain");
	printf("%s has grown from %s to %s. Now grow what is on it (resize2fs, xfs_growfs, pvresize)\n",
	       name, size_text(mapping->table->sectors), size_text(table.sectors));
	return EXIT_SUCCESS;
}
