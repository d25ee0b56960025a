// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl start: brings the devices of dcdtab into the state that their lines ask for.
 *
 * A line ends in one of three ways. Its device runs with the cache. Or the data
 * disk is known to be complete, and a device of the same name maps it without
 * the cache. Or the data disk is held, so that nothing can use it.
 */
#include <unistd.h>

#include "cleanmark.h"
#include "drain.h"
#include "hold.h"
#include "identity.h"
#include "process.h"
#include "replay.h"
#include "runtime.h"
#include "save.h"
#include "set.h"
#include "survey.h"
#include "swap.h"
#include "system.h"
#include "unsaved.h"

#define POLL_US		250000
/* How long the boot waits for a cache that it can do without. A later one is attached then. */
#define CLEAN_WAIT_S	10

struct job {
	const struct args *args;
	const char *name;
	double deadline;
	struct line line;
};

/* Reads the line again, since it may be edited or forgotten while its disks are awaited. */
static bool look_again(struct job *job)
{
	const struct tab_entry *entry = tab_find(unsaved_read_both(job->args->tab), job->name);

	if (!entry)
		return false;
	job->line = line_locate(entry);
	if (job->args->degraded || system_cache_is_lost(job->name))
		line_give_up_partner(&job->line);
	return true;
}

/* Counts from the first try, which may have been an earlier run of dcdctl. */
static double seconds_waited(const char *name)
{
	const char *since = runtime_get(name, RUN_WAITING);

	if (since)
		return seconds_now() - atof(since);
	runtime_set(name, RUN_WAITING, text("%f", seconds_now()));
	return 0;
}

static _Noreturn void die_of_missing_cache(const struct job *job)
{
	const char *missing = line_missing_disk(&job->line);

	if (job->line.mirror)
		die(EXIT_MISSING, "%s: the cache %s of its mirror is missing, and may have gone on without %s. Connect it; if it is lost, and the other had not failed before it, use 'dcdctl start --degraded %s'",
		    job->name, missing, job->line.mirror, job->name);
	die(EXIT_MISSING, "%s: its cache %s is missing, and may hold data that the data disk lacks. Connect it; if it is lost for good, see 'dcdctl abandon %s'",
	    job->name, missing, job->name);
}

/* Returns when all disks are there, or the data disk is and the start can go on with what is. */
static void wait_for_disks(struct job *job)
{
	const struct line *line = &job->line;

	for (; line_missing_disk(line); usleep(POLL_US)) {
		bool late = seconds_now() >= job->deadline, last = late && !job->args->patient;
		double waited = seconds_waited(job->name);

		if (!look_again(job) || line_device(line) || !line_missing_disk(line))
			return;
		/* A cache that a mirror can do without gets as long as a clean one. */
		if (line->data && line->cache &&
		    (last || (waited >= CLEAN_WAIT_S && !system_cache_is_lost(job->name))))
			return;
		if (line->data && last && system_cache_is_lost(job->name))
			return;
		if (line->data && (last || waited >= CLEAN_WAIT_S) &&
		    cleanmark_is_complete(line->entry))
			return;
		if (late && !line->data)
			die(EXIT_MISSING, "%s: its data disk %s is missing", job->name,
			    line->entry->data);
		if (late)
			die_of_missing_cache(job);
		hold_place(line->data_dev);
	}
}

/* A line cannot give consent to salvage: it would give it again for each new damage. */
static struct options options_to_use(const struct job *job)
{
	struct options options = job->line.entry->options;

	if (options_has(&options, "salvage", "on") && !job->args->salvage)
		note("%s: salvage=on in its line is ignored; 'dcdctl start --salvage %s' gives up damage once",
		     job->name, job->name);
	options_set(&options, "salvage", job->args->salvage ? "on" : NULL);
	options.mirror = line_mirror_option(&job->line);
	return options;
}

static const char *context(const struct tab_entry *entry)
{
	return text("%s, line %u: ", entry->tab->path, entry->line);
}

static int create_with_cache(const void *argument)
{
	const struct job *job = argument;
	const struct line *line = &job->line;
	struct pair pair = { .options = options_to_use(job), .entry = line->entry };

	pair_open(&pair, line->data, O_EXCL, line->cache, false);
	pair_create(&pair, job->name, context(line->entry));
	/* /boot may have been mounted meanwhile, after dcd-shutdown.service has looked. */
	if (pair.must_not_log)
		drain_end(target_get(job->name), line->entry);
	return EXIT_SUCCESS;
}

/* The device keeps its name, so that fstab finds it and the cache can be attached later. */
static void create_uncached(const struct line *line, const char *reason, bool complete)
{
	const char *name = line->entry->name;
	struct disk data;

	hold_borrow(line->data_dev);
	data = disk_open(line->data, O_RDONLY | O_EXCL);
	disk_require_device(&data);
	disk_close(&data);
	runtime_set(name, RUN_UNCACHED, reason);
	if (!mapper_create(name, text(DEVICE_UUID_PREFIX "uncached-%s", name),
			   mapper_linear_table(data.dev, data.sectors),
			   line->entry->options.readonly ? MAPPER_READ_ONLY : 0))
		die(EXIT_REFUSED, "%scannot create %s: %s", context(line->entry), name,
		    mapper_reason());
	hold_release(data.dev);
	if (complete)
		runtime_set(name, RUN_COMPLETE, "");
	note("%s runs without its cache: %s", name, reason);
}

/* The kernel's command line gives up the cache. What can still be read from it is saved first. */
static void start_with_lost_cache(const struct line *line)
{
	const char *name = line->entry->name;

	if (line_survey(line, true).fits && replay_line(line, true))
		die(EXIT_FAILURE, "%s: dcd.lost= is not obeyed, because the cache holds dirty data that can be read but could not be written back",
		    name);
	if (!options_check_name(name) && line->data)
		create_uncached(line, text("dcd.lost= gave it up. Check the file system, and make that last with 'dcdctl abandon %s'",
					   name), false);
}

static void start_without_module(const struct job *job)
{
	const struct line *line = &job->line;
	const char *obstacle = replay_obstacle(line);
	int code;

	if (obstacle)
		die(EXIT_REFUSED, "%s%s", context(line->entry), obstacle);
	if (line_survey(line, false).condition != CACHE_CLEAN) {
		if (line->entry->options.readonly)
			die(EXIT_REFUSED, "%s is read-only and its cache is dirty, and " MODULE_MISSING,
			    job->name);
		code = replay_line(line, job->args->salvage);
		if (code)
			die(code, "%s: its dirty data could not be written back from user space, and " MODULE_MISSING,
			    job->name);
		/* A later boot would replay that log again, over newer data. */
		if (line_survey(line, false).condition != CACHE_CLEAN)
			die(EXIT_FAILURE, "%s: its data disk is complete, but its cache cannot be written; see 'dcdctl abandon %s'",
			    job->name, job->name);
	}
	create_uncached(line, "its data disk is complete, and " MODULE_MISSING, true);
}

static int start_with_both_disks(const void *argument)
{
	const struct job *job = argument;

	if (job->line.swapped)
		die(EXIT_REFUSED, "%s%s", context(job->line.entry), replay_obstacle(&job->line));
	if (job->line.renamed)
		note("%s: its data disk is now %s; 'dcdctl tab' suggests a lasting name", job->name,
		     job->line.data);
	if (mapper_has_target("dcd"))
		return create_with_cache(job);
	start_without_module(job);
	return EXIT_SUCCESS;
}

/* After a failed start: does the cache hold nothing, and is it the cache that is at fault? */
static bool can_do_without(const struct line *line, bool was_complete)
{
	struct survey log = line_survey(line, false);

	if (line->swapped || log.condition == CACHE_NEWER || log.dirty_sectors ||
	    pair_other_log(line->data_dev, NULL))
		return false;
	return log.condition == CACHE_CLEAN ? !replay_obstacle(line) : was_complete;
}

static void start_inactive(const struct job *job)
{
	const struct line *line = &job->line;
	bool lost = system_cache_is_lost(job->name), complete;
	struct job retry = *job;
	const char *message;
	int code;

	if (!line->cache && lost) {
		start_with_lost_cache(line);
		return;
	}
	if (!line->cache) {
		create_uncached(line, text("%s is missing, and held no data when it was last used",
					   line_missing_disk(line)), true);
		return;
	}
	/* The attempt may remove the clean mark. In the initramfs it does not, so ask later. */
	complete = !system_is_initramfs() && cleanmark_is_complete(line->entry);
	code = process_try_quietly(start_with_both_disks, job, &message);
	if (code && code != EXIT_BUSY &&
	    line_drop_useless_cache(&retry.line, job->args->degraded || lost))
		code = process_try_quietly(start_with_both_disks, &retry, &message);
	if (!code && lost && !line_missing_disk(&retry.line))
		note("%s: dcd.lost= is ignored, because the cache is present and works", job->name);
	if (!code)
		return;
	complete = complete || cleanmark_is_complete(line->entry);
	if (code != EXIT_BUSY && lost)
		start_with_lost_cache(line);
	else if (code != EXIT_BUSY && can_do_without(line, complete))
		create_uncached(line, text("the cache held no data, and does not work now (%s)",
					   message), true);
	else
		die(code, "%s", message);
}

/* A device that was not saved does not come back. Its data disk is completed and handed over. */
static void finish_unsaved(const struct line *line)
{
	const char *name = line->entry->name;
	struct survey log = line_survey(line, true);

	if (log.fits) {
		if (replay_line(line, false))
			die(EXIT_FAILURE, "%s was set up without --save, and its dirty data cannot be written back; see 'dcdctl recover'",
			    name);
	} else if (log.condition == CACHE_DIRTY) {
		note("%s was set up without --save, and its log no longer fits %s, which is left as it is",
		     name, line->data);
	} else if (log.condition != CACHE_CLEAN && !cleanmark_is_complete(line->entry) &&
		   !system_cache_is_lost(name)) {
		die(EXIT_DAMAGED, "%s was set up without --save, and its cache is %s; see 'dcdctl abandon %s'",
		    name, survey_word(log.condition), name);
	}
	save_forget(line->entry);
}

static int take_cache_back(const void *argument)
{
	const struct job *job = argument;

	swap_cache_back(line_device(&job->line), job->line.cache, options_to_use(job),
			job->line.entry);
	printf("%s has its cache back\n", job->name);
	return EXIT_SUCCESS;
}

/* A cache that was detached by hand stays off, unless the unit has been restarted. */
static void update_uncached(const struct job *job)
{
	const char *message;

	if (!job->line.cache || system_is_initramfs() || !mapper_has_target("dcd"))
		return;
	if (!runtime_get(job->name, RUN_UNCACHED))
		note("%s was detached; 'dcdctl attach %s%s %s' brings its cache back", job->name,
		     job->line.mirror ? text("-o mirror=%s ", job->line.mirror) : "", job->name,
		     job->line.cache);
	else if (process_try_quietly(take_cache_back, job, &message))
		note("%s goes on without its cache: %s", job->name, message);
}

static void update_active(const struct job *job, const struct mapping *device)
{
	const struct tab_entry *entry = job->line.entry;
	const char *applied = runtime_get(device->name, RUN_OPTIONS);
	struct status status = {};

	runtime_lock(device->name);
	if (line_other_cache(&job->line, device))
		die(EXIT_BUSY, "%s%s is running with another cache, %s; 'dcdctl replace' changes a cache",
		    context(entry), device->name, line_other_cache(&job->line, device));
	if (runtime_get(device->name, RUN_DEADLINE) ||
	    (applied && strcmp(applied, entry->option_list))) {
		set_all_options(device, &entry->options);
		runtime_set(device->name, RUN_OPTIONS, entry->option_list);
		runtime_clear(device->name, RUN_DEADLINE);
	}
	if (job->args->salvage)
		target_message(device, "set salvage on");

	status_read(&status, device);
	if (runtime_get(device->name, RUN_PAUSED))
		drain_end(device, entry);
	else if (status_is(&status, "writeback"))
		cleanmark_remove(entry);
}

static int start_line(const void *argument)
{
	struct job job = *(const struct job *)argument;
	const struct line *line = &job.line;
	struct mapping *device = line_device(line);

	if (line->entry->error && !device && system_cache_is_lost(job.name)) {
		if (job.args->patient && (!line->data || !line->cache))
			die(EXIT_MISSING, "%s: one of its disks is missing", job.name);
		start_with_lost_cache(line);
		return EXIT_SUCCESS;
	}
	if (line->entry->error)
		die(EXIT_USAGE, "%s", line->entry->error);
	if (!device)
		wait_for_disks(&job);
	runtime_lock(job.name);
	if (!look_again(&job))
		return EXIT_SUCCESS;
	/* While this record exists, udev starts the line again when the missing disk arrives. */
	if (line->data && line->cache)
		runtime_clear(job.name, RUN_WAITING);

	device = line_device(line);
	if (target_is_dcd(device))
		update_active(&job, device);
	else if (device)
		update_uncached(&job);
	else if (job.args->active)
		return EXIT_SUCCESS;
	else if (!line->data || (!line->cache && !cleanmark_is_complete(line->entry) &&
				 !system_cache_is_lost(job.name)))
		die(EXIT_MISSING, "%s: one of its disks has gone again", job.name);
	else if (line->entry->tab->unsaved)
		finish_unsaved(line);
	else
		start_inactive(&job);
	return EXIT_SUCCESS;
}

/* Each line runs in a process of its own, so that its failure stops no other. */
static int try_line(const struct args *args, const struct tab_entry *entry, double deadline)
{
	struct job job = { args, entry->name, deadline, line_locate(entry) };
	const char *message;
	int code;

	if (args->active ? !line_device(&job.line) : unsaved_is_dormant(entry))
		return EXIT_SUCCESS;
	code = process_try_quietly(start_line, &job, &message);
	if (!code) {
		runtime_clear(entry->name, RUN_FAILURE);
		return EXIT_SUCCESS;
	}
	note("%s", message);
	if (!options_check_name(entry->name))
		runtime_set(entry->name, RUN_FAILURE, message);
	if (look_again(&job) && hold_place(job.line.data_dev))
		note("%s is held until %s starts, so that it cannot be used without its cache",
		     job.line.data, entry->name);
	return code;
}

int cmd_start(const struct args *args)
{
	double deadline = seconds_now() + args->wait;
	struct tab *tab = unsaved_read_both(args->tab);
	int worst = EXIT_SUCCESS;

	if (args->words[0])
		return try_line(args, line_get(tab, args->words[0]), deadline);
	if (args->salvage)
		die(EXIT_USAGE, "--salvage gives up data, so it needs the name of one device");
	if (args->degraded)
		die(EXIT_USAGE, "--degraded gives up a cache, so it needs the name of one device");
	for (struct tab_entry *entry = tab->entries; entry; entry = entry->next) {
		int code;

		if ((entry->options.noauto && !args->active) ||
		    (args->initramfs && !entry->options.initramfs))
			continue;
		code = try_line(args, entry, deadline);
		/* A missing disk is worth waiting for, whatever else went wrong. */
		if (code && !entry->options.nofail && worst != EXIT_MISSING)
			worst = code;
	}
	return worst;
}
