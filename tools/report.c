// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "drain.h"
#include "hold.h"
#include "identity.h"
#include "line.h"
#include "report.h"
#include "runtime.h"
#include "survey.h"
#include "swap.h"
#include "unsaved.h"

/* The status shows "retry" only between two attempts, so one look can miss it. */
#define RETRY_LOOKS	10
#define RETRY_LOOK_US	50000

static const struct {
	const char *key, *event, *what;
	bool of_cache;
} error_counters[] = {
	{ "cache_errors", "CacheErrors", "failed requests to its cache", true },
	{ "data_errors", "DataErrors", "failed requests to its data disk", false },
	{ "destage_errors", "DestageErrors", "failed writes from its log to its data disk", false },
	{ "checksum_errors", "ChecksumErrors", "checksum errors in its log", true },
	{ "lost_write_errors", "LostWrites",
	  "flushes that failed because its data disk may have lost writes", false },
};

static const char *cache_advice(const struct report *report)
{
	return report->mirror ? "; the kernel log says which of its two caches is failing" :
				"; 'dcdctl replace' moves it to another cache";
}

const char *report_level_word(enum level level)
{
	static const char * const words[] = { "OK", "WARNING", "CRITICAL", "UNKNOWN" };

	return words[level];
}

static void add(struct report *report, enum level level, const char *event, const char *clause)
{
	struct finding **link = &report->findings, *finding = must(malloc(sizeof(*finding)));
	char *one_line = text("%s", clause);

	for (char *c = one_line; (c = strchr(c, '\n'));)
		*c = ' ';
	while (*link && (*link)->level >= level)
		link = &(*link)->next;
	*finding = (struct finding) { *link, level, event, one_line };
	*link = finding;
	report->level = report->findings->level;
}

static bool cannot_destage(const struct report *report)
{
	const struct status *first = &report->status;
	struct status status = {};

	if (!status_number(first, "destage_errors") ||
	    status_number(first, "dirty_sectors") == status_number(first, "lost_sectors"))
		return false;
	for (int i = 0; i < RETRY_LOOKS && status_try_read(&status, report->device); i++) {
		if (!strcmp(status_word(&status, "destage"), "retry"))
			return true;
		usleep(RETRY_LOOK_US);
	}
	return false;
}

static void judge_status(struct report *report)
{
	const struct status *status = &report->status;
	u64 lost = status_number(status, "lost_sectors");

	if (report->failed)
		add(report, LEVEL_CRITICAL, "Failed",
		    "has failed: its cache takes no writes, so writes and flushes get errors");
	if (status_is_degraded(status))
		add(report, LEVEL_CRITICAL, "Degraded",
		    text("has only one cache of its mirror, %s, and %s; 'dcdctl mirror %s DEVICE' gives it a second, or the old one back",
			 target_caches(report->device).kept,
			 status_is_passing_through(status) ? "logs nothing" : "goes on logging",
			 report->name));
	if (lost)
		add(report, LEVEL_CRITICAL, "LostSectors",
		    text("has lost %llu sectors, whose only copy in the cache is damaged; %s", lost,
			 drain_lost_advice(report->name)));
	if (cannot_destage(report))
		add(report, LEVEL_CRITICAL, "DestageFailing",
		    text("cannot write to its data disk, so %s exists only in the cache",
			 size_text(status_number(status, "dirty_sectors"))));
	for (size_t i = 0; i < ARRAY_SIZE(error_counters); i++) {
		u64 count = status_number(status, error_counters[i].key);

		if (count)
			add(report, LEVEL_WARNING, error_counters[i].event,
			    text("has had %llu %s%s", count, error_counters[i].what,
				 error_counters[i].of_cache ? cache_advice(report) : ""));
	}
	/* LVM suspends a device for a moment, which is no event. */
	if (report->device->info.suspended)
		add(report, LEVEL_WARNING, NULL, "is suspended, so its I/O waits");
	if (status_is_passing_through(status) && runtime_get(report->name, RUN_PAUSED))
		add(report, LEVEL_WARNING, NULL,
		    "is not caching: it was stopped, or it waits for /boot to be mounted; see 'dcdctl writeback'");
	if (status_is(status, "drained"))
		add(report, LEVEL_OK, "Drained", "is drained: its data disk is complete");
}

/* Returns NULL if the device has just gone. */
static struct report *of_active(struct mapping *device, const struct tab_entry *entry)
{
	struct report *report = must(calloc(1, sizeof(*report)));
	struct line line = entry ? line_locate(entry) : (struct line) {};

	if (!status_try_read(&report->status, device))
		return NULL;
	report->name = device->name;
	report->device = device;
	report->state = status_word(&report->status, "state");
	report->failed = status_is(&report->status, "failed");
	report->data = identity_path(target_data(device));
	report->cache = identity_path(target_cache(device));
	report->mirror = options_from_table(device->table->params).mirror;
	judge_status(report);
	if (entry && entry->error)
		add(report, LEVEL_WARNING, "BadLine",
		    text("will not start at the next boot: %s", entry->error));
	else if (entry && line_other_cache(&line, device))
		add(report, LEVEL_WARNING, "BadLine",
		    text("has another cache than line %u of %s names", entry->line, entry->tab->path));
	else if (entry && entry->options.mirror && !report->mirror)
		add(report, LEVEL_WARNING, "BadLine",
		    text("lacks the mirror that line %u of %s names; see 'dcdctl mirror'",
			 entry->line, entry->tab->path));
	add(report, LEVEL_OK, "Started", text("is running with the cache %s", report->cache));
	return report;
}

/* The disk is in use, and not through its cache. */
static void judge_bare_use(struct report *report, struct survey log, const char *event,
			   const char *clause)
{
	report->state = "uncached";
	if (log.dirty_sectors)
		add(report, LEVEL_CRITICAL, "UsedWithoutCache",
		    text("is in use without its cache %s, which holds %s of dirty data; stop using it, and see 'dcdctl recover'",
			 report->cache, size_text(log.dirty_sectors)));
	else
		add(report, LEVEL_WARNING, event, clause);
}

static struct report *of_dropped(const struct mapping *volume, const char *cache)
{
	struct report *report = must(calloc(1, sizeof(*report)));

	report->name = volume->name;
	report->data = identity_path(volume->dev);
	report->cache = cache;
	judge_bare_use(report, survey_log(cache), "CacheDropped",
		       text("runs without its cache, which was drained when LVM or another program replaced the table; 'dcdctl attach %s %s' brings it back, and 'dcdctl detach %s' leaves it off",
			    volume->name, cache, volume->name));
	return report;
}

static struct report *of_line(const struct line *line)
{
	const struct tab_entry *entry = line->entry;
	const char *failure = entry->error ?: runtime_get(entry->name, RUN_FAILURE);
	struct report *report = must(calloc(1, sizeof(*report)));

	*report = (struct report) {
		.name = entry->name, .state = "stopped",
		.data = line->data ?: entry->data, .cache = disk_find(entry->cache) ?: entry->cache,
		.mirror = entry->options.mirror,
	};
	if (line_device(line)) {
		report->state = "uncached";
		add(report, LEVEL_WARNING, "Uncached",
		    text("runs without its cache: %s",
			 runtime_get(entry->name, RUN_UNCACHED) ?: "it was detached"));
	} else if (!entry->error && line_disk_is_used_bare(line->data_dev)) {
		judge_bare_use(report, line_survey(line, false), "Uncached",
			       "runs without its cache until the next boot, since its data disk is in use");
	} else if (failure) {
		report->failed = true;
		add(report, LEVEL_CRITICAL, "NotStarted",
		    text("did not start%s: %s", hold_exists(line->data_dev) ?
			 ", and its data disk is held" : "", failure));
	} else if (entry->options.noauto) {
		add(report, LEVEL_OK, NULL, "is not started, as its option noauto asks");
	} else {
		/* During the boot it may simply not have had its turn, so this is no event. */
		add(report, LEVEL_CRITICAL, NULL,
		    text("is not running; see 'dcdctl start %s'", entry->name));
	}
	return report;
}

static struct report *of_mapping(struct mapping *mapping, const struct tab *tab)
{
	const char *dropped = swap_dropped_cache(mapping);

	if (target_is_dcd(mapping))
		return of_active(mapping, line_of_device(tab, mapping));
	return dropped && !target_over(mapping->dev) ? of_dropped(mapping, dropped) : NULL;
}

/* Returns NULL if the report on a device-mapper device covers the line. */
static struct report *of_entry(const struct tab_entry *entry)
{
	struct line line = line_locate(entry);
	struct mapping *device = line_device(&line), *data = mapper_find_number(line.data_dev);

	if (unsaved_is_dormant(entry) || target_is_dcd(device) ||
	    (!device && data && swap_dropped_cache(data)))
		return NULL;
	return of_line(&line);
}

static struct report *of_name(const struct tab *tab, const char *name)
{
	struct mapping *mapping = target_find(name) ?: mapper_find(name);
	struct report *report = mapping ? of_mapping(mapping, tab) : NULL;
	const struct tab_entry *entry = report ? NULL : line_named(tab, name);
	struct line line;

	if (entry && !unsaved_is_dormant(entry)) {
		line = line_locate(entry);
		mapping = line_device(&line) ?: mapper_find_number(line.data_dev);
		report = (mapping ? of_mapping(mapping, tab) : NULL) ?: of_line(&line);
	}
	if (!report) {
		target_get(name);
		die(EXIT_MISSING, "%s has just been removed", name);
	}
	return report;
}

struct report *report_collect(const char *tab_path, const char *name)
{
	const struct tab *tab = unsaved_read_both(tab_path);
	struct report *first = NULL, **link = &first;

	if (name)
		return of_name(tab, name);
	for (struct mapping **mapping = mapper_all(); *mapping; mapping++) {
		*link = of_mapping(*mapping, tab);
		link = *link ? &(*link)->next : link;
	}
	for (const struct tab_entry *entry = tab->entries; entry; entry = entry->next) {
		*link = of_entry(entry);
		link = *link ? &(*link)->next : link;
	}
	return first;
}
