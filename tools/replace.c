// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl replace and mirror: move a device that is in use to other caches, or to
 * its own cache at a new size.
 *
 * From the end of the drain until the new cache is in, all caches are clean.
 * dcdtab changes in that time, so a power cut finds a line that is safe to start.
 */
#include "dm-dcd-options.h"
#include "drain.h"
#include "format.h"
#include "identity.h"
#include "line.h"
#include "mirror.h"
#include "process.h"
#include "runtime.h"
#include "save.h"
#include "swap.h"
#include "unsaved.h"
#include "wipe.h"

struct job {
	struct mapping *device;		/* as it was at first */
	const struct tab_entry *entry;
	struct options options;
	struct disk data;
	struct cache_paths old;		/* both are NULL if it ran without a cache */
	bool was_degraded;
	const char *cache, *mirror;	/* what it is to have; @mirror may be NULL */
	const char *new;		/* the one of those that the command names, or NULL */
};

/* The device's table is no longer the one that it was first seen with. */
static struct mapping *device_now(const struct job *job)
{
	struct mapping *mapping = mapper_find_number(job->device->dev);

	if (!mapping)
		die(EXIT_MISSING, "%s has been removed", job->device->name);
	return mapping;
}

static struct options options_to_keep(const struct job *job)
{
	struct status status = {};
	struct options options;

	if (!target_is_dcd(job->device))
		return job->entry ? job->entry->options : (struct options) {};
	options = options_from_table(job->device->table->params);
	/* The module could not work this out again from the table that is in place meanwhile. */
	status_read(&status, job->device);
	if (*status_word(&status, "sync_writes"))
		options_set(&options, "sync_writes", status_word(&status, "sync_writes"));
	return options;
}

static void format_new_cache(const struct job *job, bool force)
{
	struct cache *cache = format_open_new(job->new, &job->data, force);

	format_prepare(cache, &job->data);
	format_write(cache);
}

/* The drain has emptied the log, so nothing is lost even if the cache has shrunk. */
static int format_again(const void *argument)
{
	format_new_cache(argument, true);
	return EXIT_SUCCESS;
}

static const char *uuid_of(const char *path)
{
	struct cache *cache = cache_open(path, O_RDONLY);

	disk_close(&cache->disk);
	return cache_uuid(cache);
}

/* Returns the line with the new caches. */
static const struct tab_entry *save_new_caches(const struct job *job)
{
	const char *spec = text("UUID=%s", uuid_of(job->cache));
	const struct tab_entry *entry, *new;

	if (!job->entry)
		return NULL;
	entry = line_get(tab_read_locked(job->entry->tab->path), job->entry->name);
	new = tab_find(tab_with_field(entry, TAB_CACHE, spec), entry->name);
	if (job->mirror || entry->options.mirror) {
		const char *list = options_list_with_mirror(entry->option_list, job->mirror ?
							    uuid_of(job->mirror) : NULL);

		new = tab_find(tab_with_field(new, TAB_OPTIONS, list), entry->name);
	}
	if (!strcmp(new->tab->text, entry->tab->text))
		return entry;
	/* The initramfs reads the cache of only those lines that it starts. */
	if (entry->options.initramfs)
		save_tab(new->tab, entry->tab);
	else
		tab_write(new->tab);
	return new;
}

static int put_new_caches_in(const void *argument)
{
	const struct job *job = argument;
	struct options options = job->options;

	options.mirror = job->mirror;
	swap_cache_back(device_now(job), job->cache, options, save_new_caches(job));
	return EXIT_SUCCESS;
}

static bool is_same_disk(const char *a, const char *b)
{
	dev_t dev = a ? disk_number(disk_find(a)) : 0;

	return dev && b && dev == disk_number(disk_find(b));
}

static bool had(const struct job *job, const char *cache)
{
	return is_same_disk(cache, job->old.kept) || is_same_disk(cache, job->old.other);
}

/* The cache that a degraded mirror had kept says that it is alone, and so needs no other. */
static int put_kept_cache_back(const void *argument)
{
	const struct job *job = argument;
	const struct tab *old = job->entry ? job->entry->tab : NULL;
	struct options options = job->options;

	if (old && strcmp(tab_read_locked(old->path)->text, old->text))
		save_undo(old);
	options.mirror = DCD_MIRROR_MISSING;
	swap_cache_back(device_now(job), job->old.kept, options, job->entry);
	return EXIT_SUCCESS;
}

static _Noreturn void go_back(struct job *job)
{
	bool possible = job->was_degraded || (job->old.kept && !had(job, job->new));

	job->cache = job->old.kept;
	job->mirror = job->old.other;
	if (possible &&
	    !process_try(job->was_degraded ? put_kept_cache_back : put_new_caches_in, job))
		die(EXIT_FAILURE, "%s goes on with its old cache", job->device->name);
	die(EXIT_FAILURE, "%s is complete, and goes on without a cache. When the fault is fixed, use 'dcdctl %s'",
	    job->device->name,
	    starts_with(job->device->uuid, DEVICE_UUID_PREFIX) ? "replace" : "attach");
}

static void require_unlisted(const struct job *job, const struct tab *tab)
{
	dev_t dev = disk_number(disk_find(job->new));
	const struct tab_entry *other = line_with_cache(tab, dev) ?: line_with_data(tab, dev);

	if (other && other != job->entry && !other->tab->unsaved)
		die(EXIT_REFUSED, "%s belongs to %s, in line %u of %s", job->new, other->name,
		    other->line, other->tab->path);
}

static bool is_degraded(const struct job *job)
{
	struct status status = {};

	return status_try_read(&status, device_now(job)) && status_is_degraded(&status);
}

static struct job begin(const struct args *args, const char *new)
{
	struct tab *tab = unsaved_read_both(args->tab);
	struct job job = { .new = new };

	job.device = target_find(args->words[0]) ?: target_get(args->words[0]);
	mapper_require_current_module();
	runtime_lock_or_die(job.device->name);
	if (job.device->info.read_only || job.device->info.suspended)
		die(EXIT_REFUSED, "%s is read-only or suspended", job.device->name);
	job.entry = line_of_device(tab, job.device);
	job.options = options_to_keep(&job);
	job.data = disk_open(identity_path(target_origin(job.device)), O_RDONLY);
	if (target_is_dcd(job.device))
		job.old = target_caches(job.device);
	job.was_degraded = is_degraded(&job);
	if (new)
		require_unlisted(&job, tab);
	return job;
}

/* A cache that a mirror has left behind needs no formatting, and no --force for its old log. */
static bool was_left_behind(const struct job *job)
{
	const struct cache *new = survey_superblock(disk_find(job->new));
	const struct cache *kept = survey_superblock(job->cache == job->new ? job->mirror : job->cache);

	return new && kept && dcd_mirror_outdated(&new->super, &kept->super);
}

/* With @reformat, the new cache is one that the device has, and is formatted once that is free. */
static void change_caches(struct job *job, const struct args *args, bool reformat)
{
	const char *old[] = { job->old.other, job->old.kept };

	/* A cache that cannot be used is refused before anything changes. */
	if (job->new && !had(job, job->new) && !(job->mirror && was_left_behind(job)))
		format_new_cache(job, args->force);
	disk_close(&job->data);
	if (job->old.kept)
		swap_cache_out(job->device);
	if ((reformat && process_try(format_again, job)) || process_try(put_new_caches_in, job))
		go_back(job);

	printf("%s now has the cache %s, of %s%s\n", job->device->name, job->cache,
	       size_text(identity_sectors(disk_number(disk_find(job->cache)))),
	       job->mirror ? text(", and the mirror %s", job->mirror) : "");
	for (size_t i = 0; i < ARRAY_SIZE(old); i++)
		if (old[i] && !is_same_disk(old[i], job->cache) && !is_same_disk(old[i], job->mirror))
			wipe_or_offer(old[i], args->wipe);
}

/* For a device that runs without its mirrored cache: the one of the two that can stay, or NULL. */
static const char *remaining_cache(const struct job *job)
{
	struct line line;

	if (!job->entry || !job->entry->options.mirror)
		return NULL;
	line = line_locate(job->entry);
	for (int i = 0; i < 2; i++) {
		const char *path = i ? line.mirror : line.cache;
		const struct cache *cache = survey_superblock(path);

		if (cache && !dcd_mirror_needs_partner(&cache->super) && !is_same_disk(path, job->new))
			return path;
	}
	return NULL;
}

/* The device holds it open, so it cannot be tried by formatting it. */
static void require_readable(const char *spec)
{
	struct disk disk = disk_open(spec, O_RDONLY);
	u8 block[DCD_BLOCK_BYTES];

	disk_read(&disk, block, 0, DCD_BLOCK_SECTORS);
	disk_close(&disk);
}

int cmd_replace(const struct args *args)
{
	struct job job = begin(args, args->words[1]);

	if (job.was_degraded)
		die(EXIT_REFUSED, "%s has only one cache of its mirror; 'dcdctl mirror %s %s' replaces the other",
		    job.device->name, job.device->name, job.new);
	job.cache = job.new;
	job.mirror = is_same_disk(job.new, job.old.other) ? job.old.kept : job.old.other;
	if (!job.old.kept)
		job.mirror = remaining_cache(&job);
	if (job.options.mirror && !job.mirror)
		note("warning: %s is no longer mirrored; 'dcdctl mirror' gives it a second cache",
		     job.device->name);
	change_caches(&job, args, had(&job, job.new));
	return EXIT_SUCCESS;
}

int cmd_mirror(const struct args *args)
{
	struct job job = begin(args, strcmp(args->words[1], "none") ? args->words[1] : NULL);

	job.cache = job.old.kept ?: remaining_cache(&job);
	if (!job.cache)
		die(EXIT_REFUSED, "%s runs without a cache; give it one with 'dcdctl replace' first",
		    job.device->name);
	if (is_same_disk(job.new, job.old.kept))
		die(EXIT_REFUSED, "%s is the cache that %s keeps; its mirror must be another disk",
		    job.new, job.device->name);
	job.mirror = job.new;
	if (had(&job, job.new))
		require_readable(job.new);
	change_caches(&job, args, had(&job, job.new) && !survey_superblock(disk_find(job.new)));
	if (is_degraded(&job))
		die(EXIT_FAILURE, "%s cannot be written, so %s is still not mirrored; see the kernel log",
		    job.new, job.device->name);
	return EXIT_SUCCESS;
}
