// SPDX-License-Identifier: GPL-2.0
/* dcdctl create */
#include "pair.h"
#include "runtime.h"

#define LVM_FILTER "global_filter = [ \"r|^/dev/disk/dcd-data/|\" ]"

int cmd_create(const struct args *args)
{
	const char *name = args->words[0], *error = options_check_name(name), *signature;
	struct pair pair = {};

	if (error)
		die(EXIT_USAGE, "%s", error);
	pair.options = pair_options(args->options);
	runtime_lock(name);
	pair_open(&pair, args->words[1], O_EXCL, args->words[2], args->force);
	if (mapper_find(name))
		die(EXIT_BUSY, "a device named %s exists already; choose another name", name);
	pair_configure(&pair, args, name, args->words[1]);
	signature = disk_signature(&pair.data);

	pair_create(&pair, name, "");
	printf("/dev/mapper/%s is ready\n", name);
	if (signature && starts_with(signature, "LVM2_member"))
		note("LVM now sees this volume twice, unless the devices section of lvm.conf has: %s",
		     LVM_FILTER);
	pair_finish(&pair);
	return EXIT_SUCCESS;
}
