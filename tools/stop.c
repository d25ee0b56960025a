// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl stop: drains for a bounded time before a shutdown. A drained data disk
 * is safe whatever the next boot does with it. What is left over stays in the
 * log, which is as safe as long as the cache is used again.
 */
#include <unistd.h>

#include "cleanmark.h"
#include "command.h"
#include "drain.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "runtime.h"
#include "save.h"
#include "survey.h"
#include "swap.h"
#include "system.h"
#include "unsaved.h"

#define POLL_US		100000

/* A shutdown stops a device twice, with --all and by its name, and allows it the time only once. */
static void begin_drain(const struct mapping *mapping, const struct tab_entry *entry)
{
	unsigned int seconds = entry ? entry->options.shutdown_drain_s : DEFAULT_SHUTDOWN_DRAIN_S;

	if (!runtime_get(mapping->name, RUN_DEADLINE))
		runtime_set(mapping->name, RUN_DEADLINE, text("%f", seconds_now() + seconds));
	if (seconds && !mapping->info.suspended)
		drain_pause(mapping);
}

/* Returns whether the data disk is complete. */
static bool wait_for_drain(const struct mapping *mapping)
{
	const char *record = runtime_get(mapping->name, RUN_DEADLINE);
	double deadline = record ? atof(record) : seconds_now() + DEFAULT_SHUTDOWN_DRAIN_S;
	struct progress progress = { .label = text("draining %s", mapping->name) };
	struct status status = {};
	u64 dirty;

	system_need_time(deadline - seconds_now());
	for (; status_try_read(&status, mapping); usleep(POLL_US)) {
		dirty = status_number(&status, "dirty_sectors");
		if (status_is(&status, "drained") || (mapping->info.read_only && !dirty)) {
			progress_end();
			return true;
		}
		if (!status_is(&status, "draining") || mapping->info.suspended ||
		    seconds_now() >= deadline ||
		    (dirty && dirty == status_number(&status, "lost_sectors"))) {
			note("%s is not drained: %s stays in its cache, which the next boot needs",
			     mapping->name, size_text(dirty));
			break;
		}
		progress_show(&progress, drain_pending_sectors(&status));
	}
	return false;
}

static void flush(const struct mapping *mapping)
{
	struct disk disk = disk_try_open(identity_path(mapping->dev));

	if (disk.fd < 0)
		return;
	if (fsync(disk.fd))
		note("cannot flush %s: %m; see the kernel log", mapping->name);
	disk_close(&disk);
}

/* Does the cache of a line without a dcd device hold nothing? */
static bool is_complete_while_inactive(const struct line *line)
{
	struct survey log = line_survey(line, false);

	if (log.condition == CACHE_CLEAN)
		return !line->swapped && !pair_other_log(line->data_dev, NULL);
	return !log.dirty_sectors && runtime_get(line->entry->name, RUN_COMPLETE);
}

static void settle_inactive_line(const struct tab_entry *entry)
{
	struct line line = line_locate(entry);

	if (entry->error || target_is_dcd(line_device(&line)))
		return;
	/* The device was taken away with other tools, and its cache may have a new use. */
	if (unsaved_is_dormant(entry) && !line_survey(&line, false).dirty_sectors)
		save_forget(entry);
	else if (is_complete_while_inactive(&line))
		cleanmark_write(entry);
}

/* File systems are still mounted. Their last writes will pass through the drained devices. */
static void stop_all(const struct tab *tab)
{
	struct mapping **list = target_select(NULL);

	for (size_t i = 0; list[i]; i++)
		begin_drain(list[i], line_of_device(tab, list[i]));
	for (size_t i = 0; list[i]; i++) {
		const struct tab_entry *entry = line_of_device(tab, list[i]);
		bool drained = wait_for_drain(list[i]);

		flush(list[i]);
		if (entry && drained)
			cleanmark_write(entry);
		/* The next boot finds the log by this line, so the final removal need not wait. */
		else if (entry && system_is_shutting_down())
			mapper_message(list[i]->name, "set drain_on_suspend off");
	}
	for (const struct tab_entry *entry = tab->entries; entry; entry = entry->next)
		settle_inactive_line(entry);
}

static bool remove_if_unused(const struct mapping *mapping, bool drained)
{
	struct options live = options_from_table(mapping->table->params);

	/* Such a removal would wait for the rest of the drain, however long that takes. */
	if (!drained && options_has(&live, "drain_on_suspend", "on"))
		return false;
	return !identity_mount_point(mapping->dev) && !*identity_holders(mapping->dev) &&
	       mapper_do(DM_DEVICE_REMOVE, mapping->name);
}

static void stop_one(const struct tab *tab, const char *name)
{
	const struct tab_entry *entry = line_named(tab, name);
	struct line line = entry ? line_locate(entry) : (struct line) {};
	struct mapping *mapping = entry ? line_device(&line) : mapper_find(name);
	bool drained = true, moved;

	if ((!target_is_dcd(mapping) && !target_is_uncached(mapping)) || mapping->info.suspended)
		return;
	moved = target_moved_table(mapping);
	if (target_is_dcd(mapping)) {
		begin_drain(mapping, entry);
		drained = wait_for_drain(mapping);
	} else if (entry && !runtime_get(entry->name, RUN_UNCACHED)) {
		/* This makes a restart of the unit attach the cache again. */
		runtime_set(entry->name, RUN_UNCACHED, "it was detached");
	}
	flush(mapping);
	/* A volume that had its cache attached is its owner's to remove. */
	if (moved || !remove_if_unused(mapping, drained)) {
		printf("%s is flushed, and stays because it is in use\n", mapping->name);
		return;
	}
	swap_forget_attached(mapping);
	runtime_clear(mapping->name, RUN_PAUSED);
	runtime_clear(mapping->name, RUN_DEADLINE);
	if (!drained)
		hold_place(target_data(mapping));
	else if (entry && target_is_dcd(mapping))
		runtime_set(entry->name, RUN_COMPLETE, "");
}

int cmd_stop(const struct args *args)
{
	if (!args->all == !args->words[0])
		die(EXIT_USAGE, "usage: dcdctl stop [OPTION]... NAME, or dcdctl stop --all");
	if (args->all)
		stop_all(unsaved_read_both(args->tab));
	else
		stop_one(unsaved_read_both(args->tab), args->words[0]);
	return EXIT_SUCCESS;
}
