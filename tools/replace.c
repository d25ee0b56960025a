// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl replace: moves a device that is in use to another cache, or to its own
 * cache at a new size.
 *
 * From the end of the drain until the new cache is in, both caches are clean.
 * dcdtab changes in that time, so a power cut finds a line that is safe to start.
 */
#include "drain.h"
#include "format.h"
#include "identity.h"
#include "line.h"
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
	const char *old, *new;		/* the caches; @old is NULL if it ran without one */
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

/* Returns the line with the new cache. */
static const struct tab_entry *save_new_cache(const struct job *job, const struct cache *cache)
{
	const char *spec = text("UUID=%s", cache_uuid(cache));
	const struct tab_entry *entry;
	struct tab *tab;

	if (!job->entry)
		return NULL;
	entry = line_get(tab_read_locked(job->entry->tab->path), job->entry->name);
	if (!strcmp(entry->cache, spec))
		return entry;
	tab = tab_with_field(entry, TAB_CACHE, spec);
	/* The initramfs reads the cache of only those lines that it starts. */
	if (entry->options.initramfs)
		save_tab(tab, entry->tab);
	else
		tab_write(tab);
	return tab_find(tab, entry->name);
}

static int put_new_cache_in(const void *argument)
{
	const struct job *job = argument;
	struct cache *cache = cache_open(job->new, O_RDONLY);

	disk_close(&cache->disk);
	swap_cache_back(device_now(job), job->new, job->options, save_new_cache(job, cache));
	return EXIT_SUCCESS;
}

static _Noreturn void go_back(struct job *job, bool same)
{
	job->new = same ? NULL : job->old;
	if (job->new && !process_try(put_new_cache_in, job))
		die(EXIT_FAILURE, "%s goes on with its old cache", job->device->name);
	die(EXIT_FAILURE, "%s is complete, and goes on without a cache. When the fault is fixed, use 'dcdctl %s'",
	    job->device->name,
	    starts_with(job->device->uuid, DEVICE_UUID_PREFIX) ? "replace" : "attach");
}

static void require_unlisted(const struct job *job, const struct tab *tab, dev_t dev)
{
	const struct tab_entry *other = line_with_cache(tab, dev) ?: line_with_data(tab, dev);

	if (other && other != job->entry && !other->tab->unsaved)
		die(EXIT_REFUSED, "%s belongs to %s, in line %u of %s", job->new, other->name,
		    other->line, other->tab->path);
}

int cmd_replace(const struct args *args)
{
	struct tab *tab = unsaved_read_both(args->tab);
	struct job job = { .new = args->words[1] };
	dev_t new = disk_number(disk_find(job.new));
	bool same;

	job.device = target_find(args->words[0]) ?: target_get(args->words[0]);
	runtime_lock_or_die(job.device->name);
	if (job.device->info.read_only || job.device->info.suspended)
		die(EXIT_REFUSED, "%s is read-only or suspended", job.device->name);
	job.entry = line_of_device(tab, job.device);
	job.options = options_to_keep(&job);
	job.data = disk_open(identity_path(target_origin(job.device)), O_RDONLY);
	job.old = target_is_dcd(job.device) ? identity_path(target_cache(job.device)) : NULL;
	same = job.old && new == target_cache(job.device);
	require_unlisted(&job, tab, new);

	/* A cache that cannot be used is refused before anything changes. */
	if (!same)
		format_new_cache(&job, args->force);
	disk_close(&job.data);
	if (job.old)
		swap_cache_out(job.device);
	if ((same && process_try(format_again, &job)) || process_try(put_new_cache_in, &job))
		go_back(&job, same);

	printf("%s now has the cache %s, of %s\n", job.device->name, job.new,
	       size_text(identity_sectors(new)));
	if (job.old && !same)
		wipe_or_offer(job.old, args->wipe);
	return EXIT_SUCCESS;
}
