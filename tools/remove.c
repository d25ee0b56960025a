// SPDX-License-Identifier: GPL-2.0
/* dcdctl remove and detach: take a cache off, with the device or from under it. */
#include "cleanmark.h"
#include "drain.h"
#include "fstab.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "process.h"
#include "replay.h"
#include "runtime.h"
#include "save.h"
#include "survey.h"
#include "swap.h"
#include "system.h"
#include "unsaved.h"
#include "wipe.h"

/* What a NAME stands for. */
struct subject {
	struct mapping *device;		/* dcd or uncached; NULL if it is not active */
	const struct tab_entry *entry;	/* NULL if it has no line */
	const char *cache, *mirror;	/* NULL if that is missing */
};

static struct subject find_subject(const struct args *args)
{
	struct tab *tab = unsaved_read_both(args->tab);
	struct subject s = { .device = target_find(args->words[0]) };
	struct line line = {};

	if (args->wipe && !args->forget)
		die(EXIT_USAGE, "--wipe goes with --forget");
	s.entry = s.device ? line_of_device(tab, s.device) : line_named(tab, args->words[0]);
	if (s.entry) {
		runtime_lock_or_die(s.entry->name);
		line = line_locate(s.entry);
		s.device = s.device ?: line_device(&line);
	}
	if (s.device)
		runtime_lock_or_die(s.device->name);
	s.cache = target_is_dcd(s.device) ? target_caches(s.device).kept : line.cache;
	s.mirror = target_is_dcd(s.device) ? target_caches(s.device).other : line.mirror;
	if (args->forget && s.device && (!s.entry || s.entry->tab->unsaved))
		note("%s has no line in %s", s.device->name, tab->path);
	return s;
}

/* After --forget, the next boot has no /dev/mapper/NAME. */
static void warn_of_users(const struct subject *s, const struct args *args)
{
	const char *advice, *root = system_last_value(system_command_line(), "root");

	if (!args->forget || !s->entry || !s->device || strcmp(s->device->name, s->entry->name))
		return;
	advice = fstab_advice(s->device->dev);
	if (advice)
		note("warning: before the next boot, edit a file: %s", advice);
	if (root && fstab_spec_names(root, s->device->dev))
		note("warning: before the next boot, change root=%s in the boot loader to root=UUID=%s",
		     root, disk_contents_uuid(identity_path(s->device->dev)) ?: "...");
}

/* The data disk no longer needs the cache. */
static void finish(const struct subject *s, const struct args *args)
{
	const struct tab_entry *entry = s->entry;

	if (entry && (args->forget || entry->tab->unsaved)) {
		save_forget(entry);
	} else if (entry) {
		runtime_clear(entry->name, RUN_UNCACHED);
		runtime_clear(entry->name, RUN_FAILURE);
		runtime_set(entry->name, RUN_COMPLETE, "");
	}
	/* The mirror may be known as outdated only by the cache, so it goes first. */
	if (args->forget && s->mirror)
		wipe_or_offer(s->mirror, args->wipe);
	if (args->forget)
		wipe_or_offer(s->cache, args->wipe);
}

/* Without this, 'systemctl start' would take the device for running. */
static void stop_unit(const struct subject *s)
{
	if (s->entry && tab_is_system(s->entry->tab))
		system_tell_unit("stop", s->entry->name);
}

/* For a line whose device is not active, the drain is done from user space. */
static void complete_data_disk(const struct subject *s)
{
	struct line line = line_locate(s->entry);
	struct survey log = line_survey(&line, false);
	struct cache *cache = survey_superblock(line.cache ?: line.mirror);
	const char *name = s->entry->name;

	if (cache && line.cache)
		cache->mirror = survey_superblock(line.mirror);
	pair_require_no_other_log(line.data_dev, cache);
	if (log.condition == CACHE_CLEAN)
		return;
	if (survey_has_data(log)) {
		int code = replay_line(&line, false);

		if (code)
			die(code, "%s stays in %s, since its cache holds dirty data", name,
			    s->entry->tab->path);
	} else if (!cleanmark_is_complete(s->entry)) {
		die(EXIT_REFUSED, "the cache of %s is %s, and may have held data that the data disk lacks. Connect it; if it is lost for good, see 'dcdctl abandon %s'",
		    name, survey_word(log.condition), name);
	}
}

/* Until the device was gone, another program could end the drain and write. */
static void require_clean(const struct subject *s, const char *data)
{
	struct survey log = survey_log(s->cache);

	/* A cache that died after the drain reads as damaged, but holds nothing. */
	if (log.dirty_sectors)
		die(EXIT_DIRTY, "%s is removed, but was written to after its drain. Do not use %s before 'dcdctl recover %s %s'",
		    s->device->name, data, data, s->cache);
}

/* A line is needed for this, since its name is how 'dcdctl abandon' ends a hold. */
static void guard_incomplete(const struct subject *s, bool volume_is_gone)
{
	/* From now on udev acts on an unsaved line too, when the volume is activated again. */
	if (s->entry && volume_is_gone)
		runtime_clear(s->entry->name, RUN_UNSAVED);
	else if (s->entry)
		hold_place(target_data(s->device));
}

static void remove_dcd(const struct subject *s, const struct args *args)
{
	const struct mapping *mapping = s->device, *moved = target_moved_table(mapping);
	const char *data = moved ? mapping->name : identity_path(target_data(mapping));
	/* A read-only device cannot drain. That matters only if its line is to be forgotten. */
	bool drain = !args->keep_log && (!mapping->info.read_only || args->forget);
	struct options live = options_from_table(mapping->table->params);
	bool auto_drain = !drain && options_has(&live, "drain_on_suspend", "on");
	struct status status = {};

	if (drain)
		drain_and_wait(mapping);
	/* A signal must not leave the device in use with its protection switched off. */
	if (auto_drain) {
		process_protect();
		target_message(mapping, "set drain_on_suspend off");
	}
	status_read(&status, mapping);
	if (!mapper_do(DM_DEVICE_REMOVE, mapping->name)) {
		const char *reason = mapper_reason();

		if (auto_drain)
			target_message(mapping, "set drain_on_suspend on");
		die(EXIT_BUSY, "cannot remove %s: %s. %s", mapping->name, reason,
		    drain ? "It is drained; 'dcdctl writeback' undoes that" : "See fuser");
	}
	process_unprotect();
	swap_forget_attached(mapping);
	if (moved)
		swap_remove_moved(moved);
	if (!drain && !status_is(&status, "drained")) {
		printf("Removed %s and kept its log; do not use %s without its cache\n",
		       mapping->name, data);
		guard_incomplete(s, moved);
		return;
	}
	require_clean(s, data);
	printf("Removed %s; %s is complete without its cache\n", mapping->name, data);
	finish(s, args);
}

/* The device has no cache now. Its line goes only if the cache is known to hold nothing. */
static void let_go_of_line(const struct subject *s, const struct args *args)
{
	if (!args->forget || !s->entry)
		return;
	complete_data_disk(s);
	printf("%s is no longer in %s\n", s->entry->name, s->entry->tab->path);
	finish(s, args);
}

int cmd_remove(const struct args *args)
{
	struct subject s;

	if (args->forget && args->keep_log)
		die(EXIT_USAGE, "--forget would let the next boot use a data disk that --keep-log leaves incomplete");
	s = find_subject(args);
	if (!s.device && !(s.entry && args->forget))
		target_get(args->words[0]);
	if (s.device && target_moved_table(s.device) && !args->keep_log)
		die(EXIT_REFUSED, "the cache of %s was attached; use 'dcdctl detach', or --keep-log if it cannot be drained",
		    s.device->name);
	if (s.device && (identity_mount_point(s.device->dev) || *identity_holders(s.device->dev)))
		die(EXIT_BUSY, "%s is in use: %s. 'dcdctl detach' works while it is in use",
		    s.device->name, identity_user(s.device->dev));
	warn_of_users(&s, args);

	if (target_is_dcd(s.device)) {
		remove_dcd(&s, args);
	} else {
		if (s.device && !mapper_do(DM_DEVICE_REMOVE, s.device->name))
			die(EXIT_BUSY, "cannot remove %s: %s", s.device->name, mapper_reason());
		if (s.device)
			printf("Removed %s, which ran without its cache\n", s.device->name);
		let_go_of_line(&s, args);
	}
	stop_unit(&s);
	return EXIT_SUCCESS;
}

int cmd_detach(const struct args *args)
{
	struct subject s = find_subject(args);
	struct mapping *plain = s.device ?: mapper_find(args->words[0]);
	const char *dropped = plain ? swap_dropped_cache(plain) : NULL;

	warn_of_users(&s, args);
	if (target_is_dcd(s.device)) {
		swap_cache_out(s.device);
		printf("%s no longer uses %s\n", s.device->name, s.cache);
		finish(&s, args);
	} else if (dropped) {
		/* LVM has done the detaching already. */
		if (survey_log(dropped).dirty_sectors)
			die(EXIT_DIRTY, "%s has lost its cache %s while that was dirty. Stop using it, and run 'dcdctl recover'",
			    plain->name, dropped);
		swap_forget_attached(plain);
		s.cache = dropped;
		printf("%s no longer uses %s\n", plain->name, dropped);
		finish(&s, args);
	} else if (s.entry && args->forget) {
		let_go_of_line(&s, args);
	} else {
		target_get(args->words[0]);
	}
	return EXIT_SUCCESS;
}
