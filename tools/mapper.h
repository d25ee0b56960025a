/* SPDX-License-Identifier: GPL-2.0 */
/* Device-mapper devices, through libdevmapper. */
#ifndef DCDCTL_MAPPER_H
#define DCDCTL_MAPPER_H

#include <libdevmapper.h>

#include "disk.h"

/* A line of a table, or of a status. */
struct table {
	struct table *next;
	u64 start, sectors;
	const char *type, *params;
};

struct mapping {
	char *name, *uuid;
	dev_t dev;
	struct dm_info info;
	struct table *table;	/* NULL if it has none */
};

/* NULL if there is no such device. @name may be a path to it, or LVM's VG/LV. */
struct mapping *mapper_find(const char *name);
struct mapping *mapper_find_number(dev_t dev);
/* The status of its first target, to be freed; NULL if that is gone or not of @type. */
char *mapper_status(const struct mapping *mapping, const char *type);
/* All devices, sorted by name, and a NULL. */
struct mapping **mapper_all(void);
/* Does the kernel have this kind of target? It loads the module if it can. */
bool mapper_has_target(const char *type);
/* After an upgrade the old module runs on. Dies if it is too old to go under a device in use. */
void mapper_require_current_module(void);
/* A table that maps the first @sectors of @dev. */
struct table *mapper_linear_table(dev_t dev, u64 sectors);

enum { MAPPER_READ_ONLY = 1, MAPPER_PRIVATE = 2 };

/* After a false from any of these, mapper_reason() says why. */
bool mapper_create(const char *name, const char *uuid, const struct table *table,
		   unsigned int flags);
bool mapper_load(const char *name, const struct table *table, unsigned int flags);
/* Returns the answer, which is often "", or NULL for false. */
const char *mapper_message(const char *name, const char *message);
/* Has the kernel remove the device as soon as nothing uses it. */
bool mapper_remove_when_unused(const char *name);
/* @type is DM_DEVICE_SUSPEND, _RESUME, _CLEAR or _REMOVE. */
bool mapper_do(int type, const char *name);
const char *mapper_reason(void);

#define MODULE_MISSING "the dm-dcd module is not loaded, and 'modprobe dm-dcd' will say why. Install dm-dcd-dkms and this kernel's headers; with Secure Boot, see dcdctl(8)"

#endif
