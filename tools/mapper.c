// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>
#include <unistd.h>

#include "identity.h"
#include "mapper.h"

#define DM_NAME_BYTES 128

static char library_reason[256];
static const char *reason;

static PRINTF(5, 6) void keep_error(int level, const char *file, int line, int error,
				    const char *format, ...)
{
	va_list args;

	(void)file, (void)line, (void)error;
	if ((level & 7) > 3 || *library_reason)
		return;
	va_start(args, format);
	vsnprintf(library_reason, sizeof(library_reason), format, args);
	va_end(args);
}

static struct dm_task *new_task(int type, const char *name)
{
	struct dm_task *task;

	dm_log_with_errno_init(keep_error);
	*library_reason = 0;
	task = dm_task_create(type);
	if (!task)
		die(EXIT_FAILURE, "cannot use device-mapper: %s %s", library_reason,
		    geteuid() ? "Run dcdctl as root." : "Is dm-mod loaded?");
	if (name && !dm_task_set_name(task, name))
		die(EXIT_MISSING, "%s is no device-mapper device; 'dcdctl status' lists ours", name);
	return task;
}

/* The kernel gives its reasons only to its log. Returns those since @log was opened. */
static const char *kernel_reason(int log)
{
	const char *found = NULL;
	char record[8192], *line;
	ssize_t length;

	while ((length = read(log, record, sizeof(record) - 1)) > 0 ||
	       (length < 0 && errno == EPIPE)) {
		record[max_t(ssize_t, length, 0)] = 0;
		record[strcspn(record, "\n")] = 0;
		line = strstr(record, ";device-mapper: ");
		/* Notices and the like explain no failure. */
		if (!line || atoi(record) > 4 || strstr(line, "error adding target") ||
		    strstr(line, "dcd: Table refused"))
			continue;
		line = strstr(line, "dcd: ") ?: line + strlen(";device-mapper: ");
		found = found ? text("%s\n  %s", found, line) : text("%s", line);
	}
	if (found && strstr(found, "dcd: unknown target type"))
		return MODULE_MISSING;
	return found;
}

/* Runs @task, and waits for udev if the task makes work for it. */
static bool run_and_keep(struct dm_task *task, bool uevent, u16 udev_flags)
{
	int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	u32 cookie = 0;
	bool ok;

	lseek(log, 0, SEEK_END);
	ok = (!uevent || dm_task_set_cookie(task, &cookie, udev_flags)) && dm_task_run(task);
	if (!ok)
		reason = kernel_reason(log) ?: text("%s", library_reason);
	if (uevent)
		dm_udev_wait(cookie);
	close(log);
	return ok;
}

static bool run(struct dm_task *task, bool uevent, u16 udev_flags)
{
	bool ok = run_and_keep(task, uevent, udev_flags);

	dm_task_destroy(task);
	return ok;
}

const char *mapper_reason(void)
{
	return reason;
}

static struct table *read_table(struct dm_task *task)
{
	struct table *table = NULL, **link = &table;
	uint64_t start, sectors;
	char *type, *params;
	void *next = NULL;

	do {
		next = dm_get_next_target(task, next, &start, &sectors, &type, &params);
		if (!type)
			break;
		*link = must(malloc(sizeof(**link)));
		**link = (struct table) { NULL, start, sectors, text("%s", type), text("%s", params) };
		link = &(*link)->next;
	} while (next);
	return table;
}

static struct mapping *describe(struct dm_task *task)
{
	struct mapping *mapping = NULL;
	struct dm_info info;

	if (dm_task_run(task) && dm_task_get_info(task, &info) && info.exists) {
		mapping = must(malloc(sizeof(*mapping)));
		*mapping = (struct mapping) {
			.name = text("%s", dm_task_get_name(task)),
			.uuid = text("%s", dm_task_get_uuid(task)),
			.dev = makedev(info.major, info.minor),
			.info = info,
			.table = read_table(task),
		};
	}
	dm_task_destroy(task);
	return mapping;
}

struct mapping *mapper_find_number(dev_t dev)
{
	struct dm_task *task;

	if (!identity_attribute(dev, "dm/name"))
		return NULL;
	task = new_task(DM_DEVICE_TABLE, NULL);
	dm_task_set_major_minor(task, major(dev), minor(dev), false);
	return describe(task);
}

/* LVM makes one name of VG/LV: it doubles each dash, and joins the two with a single one. */
static const char *lvm_name(const char *volume)
{
	struct dm_pool *pool = must(dm_pool_create("names", DM_NAME_BYTES));
	char *name = text("%s", volume), *group = strsep(&name, "/");

	return must(dm_build_dm_name(pool, group, name, NULL));
}

struct mapping *mapper_find(const char *name)
{
	if (*name == '/' || (strchr(name, '/') && disk_number(name)))
		return mapper_find_number(disk_number(name));
	if (strchr(name, '/'))
		name = lvm_name(name);
	/* With no device to find, there is no need for privileges or for dm-mod. */
	if (!*identity_list("dm-*"))
		return NULL;
	return describe(new_task(DM_DEVICE_TABLE, name));
}

char *mapper_status(const struct mapping *mapping, const char *type)
{
	struct dm_task *task = new_task(DM_DEVICE_STATUS, mapping->name);
	char *found = NULL, *params, *status = NULL;
	uint64_t start, sectors;

	dm_task_no_flush(task);
	if (dm_task_run(task))
		dm_get_next_target(task, NULL, &start, &sectors, &found, &params);
	if (found && !strcmp(found, type))
		status = text("%s", params);
	dm_task_destroy(task);
	return status;
}

static int by_name(const void *a, const void *b)
{
	return strcmp((*(struct mapping * const *)a)->name, (*(struct mapping * const *)b)->name);
}

struct mapping **mapper_all(void)
{
	struct mapping **list = must(calloc(1, sizeof(*list)));
	size_t count = 0;

	for (dev_t *dev = identity_list("dm-*"); *dev; dev++) {
		list = must(reallocarray(list, count + 2, sizeof(*list)));
		list[count] = mapper_find_number(*dev);
		count += !!list[count];
		list[count] = NULL;
	}
	qsort(list, count, sizeof(*list), by_name);
	return list;
}

/* Returns 100 times the major version of a target plus its minor one, or -1 if it is missing. */
static int target_version(const char *type)
{
	struct dm_task *task = new_task(DM_DEVICE_GET_TARGET_VERSION, type);
	int number = -1;

	if (dm_task_run(task)) {
		const struct dm_versions *found = dm_task_get_versions(task);

		number = 100 * found->version[0] + found->version[1];
	}
	dm_task_destroy(task);
	return number;
}

bool mapper_has_target(const char *type)
{
	return target_version(type) >= 0;
}

void mapper_require_current_module(void)
{
	if (target_version("dcd") == 100)
		die(EXIT_REFUSED, "the module of dm-dcd 0.1.0 is still loaded, and cannot do this safely. Reboot, so that the new one is loaded");
}

struct table *mapper_linear_table(dev_t dev, u64 sectors)
{
	struct table *table = must(malloc(sizeof(*table)));

	*table = (struct table) { NULL, 0, sectors, "linear", text("%s 0", identity_number(dev)) };
	return table;
}

static struct dm_task *table_task(int type, const char *name, const struct table *table,
				  unsigned int flags)
{
	struct dm_task *task = new_task(type, name);

	for (; table; table = table->next)
		if (!dm_task_add_target(task, table->start, table->sectors, table->type,
					table->params))
			die(EXIT_FAILURE, "%s", library_reason);
	if (flags & MAPPER_READ_ONLY)
		dm_task_set_ro(task);
	return task;
}

bool mapper_create(const char *name, const char *uuid, const struct table *table,
		   unsigned int flags)
{
	struct dm_task *task = table_task(DM_DEVICE_CREATE, name, table, flags);

	dm_task_set_uuid(task, uuid);
	return run(task, true, flags & MAPPER_PRIVATE ?
		   DM_UDEV_DISABLE_SUBSYSTEM_RULES_FLAG | DM_UDEV_DISABLE_DISK_RULES_FLAG |
		   DM_UDEV_DISABLE_OTHER_RULES_FLAG : 0);
}

bool mapper_load(const char *name, const struct table *table, unsigned int flags)
{
	return run(table_task(DM_DEVICE_RELOAD, name, table, flags), false, 0);
}

const char *mapper_message(const char *name, const char *message)
{
	struct dm_task *task = new_task(DM_DEVICE_TARGET_MSG, name);
	const char *answer = NULL;

	dm_task_set_sector(task, 0);
	dm_task_set_message(task, message);
	if (run_and_keep(task, false, 0))
		answer = text("%s", dm_task_get_message_response(task) ?: "");
	dm_task_destroy(task);
	return answer;
}

bool mapper_remove_when_unused(const char *name)
{
	struct dm_task *task = new_task(DM_DEVICE_REMOVE, name);

	dm_task_deferred_remove(task);
	return run(task, true, 0);
}

bool mapper_do(int type, const char *name)
{
	struct dm_task *task = new_task(type, name);

	/* udev may have the device open for a moment. */
	dm_task_retry_remove(task);
	return run(task, type == DM_DEVICE_RESUME || type == DM_DEVICE_REMOVE, 0);
}
