// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>
#include <unistd.h>

#include "mapper.h"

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
		if (!line || atoi(record) > 4 || strstr(line, "error adding target"))
			continue;
		line = strstr(line, "dcd: ") ?: line + strlen(";device-mapper: ");
		found = found ? text("%s\n  %s", found, line) : text("%s", line);
	}
	if (found && strstr(found, "dcd: unknown target type"))
		return "the dm-dcd module is not loaded, and 'modprobe dm-dcd' will say why. Install dm-dcd-dkms and this kernel's headers; with Secure Boot, see dcdctl(8)";
	return found;
}

/* Runs and frees @task, and waits for udev if the task makes work for it. */
static bool run(struct dm_task *task, bool uevent, u16 udev_flags)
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
	dm_task_destroy(task);
	close(log);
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
	struct dm_task *task = new_task(DM_DEVICE_TABLE, NULL);

	if (!dm_is_dm_major(major(dev))) {
		dm_task_destroy(task);
		return NULL;
	}
	dm_task_set_major_minor(task, major(dev), minor(dev), false);
	return describe(task);
}

struct mapping *mapper_find(const char *name)
{
	if (strchr(name, '/'))
		return mapper_find_number(disk_number(name));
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
	return strcmp(*(char * const *)a, *(char * const *)b);
}

char **mapper_names(void)
{
	struct dm_task *task = new_task(DM_DEVICE_LIST, NULL);
	char **names = must(malloc(sizeof(*names)));
	struct dm_names *entry;
	size_t count = 0;

	if (!dm_task_run(task))
		die(EXIT_FAILURE, "cannot list device-mapper devices: %s", library_reason);
	for (entry = dm_task_get_names(task); entry->dev; entry = (void *)entry + entry->next) {
		names = must(reallocarray(names, count + 2, sizeof(*names)));
		names[count++] = text("%s", entry->name);
		if (!entry->next)
			break;
	}
	names[count] = NULL;
	qsort(names, count, sizeof(*names), by_name);
	dm_task_destroy(task);
	return names;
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

bool mapper_message(const char *name, const char *message)
{
	struct dm_task *task = new_task(DM_DEVICE_TARGET_MSG, name);

	dm_task_set_sector(task, 0);
	dm_task_set_message(task, message);
	return run(task, false, 0);
}

bool mapper_do(int type, const char *name)
{
	struct dm_task *task = new_task(type, name);

	/* udev may have the device open for a moment. */
	dm_task_retry_remove(task);
	return run(task, type == DM_DEVICE_RESUME || type == DM_DEVICE_REMOVE, 0);
}
