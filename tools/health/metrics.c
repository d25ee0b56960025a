// SPDX-License-Identifier: GPL-2.0
#include "dm-dcd-format.h"
#include "health/metrics.h"

/* The bound of the first bucket of commit_histogram. Each next one is twice that. */
#define FIRST_BUCKET_S	250e-6

#define for_each_report(report, reports) \
	for (const struct report *report = (reports); report; report = report->next)

/* Those that are one key of the status, times a factor. A name that ends in _total is a counter. */
static const struct metric {
	const char *name, *key;
	unsigned int factor;
	const char *help;
} metrics[] = {
	{ "dirty_bytes", "dirty_sectors", DCD_SECTOR_BYTES, "Data that is only in the cache." },
	{ "oldest_dirty_age_seconds", "oldest_dirty_s", 1, "Age of the oldest dirty data." },
	{ "lost_bytes", "lost_sectors", DCD_SECTOR_BYTES,
	  "Dirty data whose only copy is damaged." },
	{ "log_used_bytes", "log_used_sectors", DCD_SECTOR_BYTES,
	  "Part of the log that is in use." },
	{ "log_size_bytes", "log_sectors", DCD_SECTOR_BYTES, "Size of the log." },
	{ "ram_bytes", "ram_bytes", 1, "Memory in use." },
	{ "logged_bytes_total", "logged_sectors", DCD_SECTOR_BYTES, "Data written to the log." },
	{ "bypassed_bytes_total", "bypassed_sectors", DCD_SECTOR_BYTES,
	  "Data written straight to the data disk." },
	{ "destaged_bytes_total", "destaged_sectors", DCD_SECTOR_BYTES,
	  "Data moved from the log to the data disk." },
	{ "flushes_total", "flushes", 1, "Flushes received." },
	{ "throttled_writes_total", "throttled_writes", 1,
	  "Writes that waited for a filling log." },
	{ "read_area_size_bytes", "read_area_limit_bytes", 1,
	  "Size of the read area while it is on." },
	{ "read_area_used_bytes", "read_area_bytes", 1, "Data in the read area." },
	{ "read_area_hits_total", "read_area_hits", 1, "Reads that the read area has served." },
	{ "read_area_misses_total", "read_area_misses", 1,
	  "Reads that the read area has left to the data disk." },
	{ "read_area_written_bytes_total", "read_area_written_bytes", 1,
	  "Data written to the read area." },
	{ "read_area_loaded_bytes_total", "read_area_loads", DCD_BLOCK_BYTES,
	  "Data that has entered the read area." },
	{ "read_area_unused_bytes_total", "read_area_loads_unused", DCD_BLOCK_BYTES,
	  "Data that has left the read area without serving a read." },
};

static void begin(const char *name, const char *type, const char *help)
{
	printf("# HELP dcd_%s %s\n# TYPE dcd_%s %s\n", name, help, name, type);
}

/* @label is NULL, or a second label with its value. */
static void sample(const char *name, const struct report *report, const char *label,
		   const char *value)
{
	printf("dcd_%s{device=\"", name);
	/* The name of a bad line may have any bytes, and the format allows only UTF-8. */
	for (const u8 *c = (const u8 *)report->name; *c; c++)
		printf(strchr("\"\\", *c) ? "\\%c" : "%c", *c < ' ' || *c > '~' ? '?' : *c);
	printf("\"%s%s} %s\n", label ? "," : "", label ?: "", value);
}

static void print_states(const struct report *reports)
{
	static const char * const states[] = {
		"writeback", "draining", "drained", "readonly", "failed", "inactive", "uncached",
		"stopped",
	};

	begin("health", "gauge", "As dcdctl health exits: 0 is well, 1 a warning, 2 critical.");
	for_each_report(report, reports)
		sample("health", report, NULL, text("%d", report->level));
	begin("state", "gauge", "1 for the state that the device is in, and 0 for the others.");
	for_each_report(report, reports)
		for (size_t i = 0; i < ARRAY_SIZE(states); i++)
			sample("state", report, text("state=\"%s\"", states[i]),
			       strcmp(report->state, states[i]) ? "0" : "1");
	begin("mirror_degraded", "gauge", "1 if a mirror lacks one of its two caches.");
	for_each_report(report, reports)
		if (report->device && report->mirror)
			sample("mirror_degraded", report, NULL,
			       status_is_degraded(&report->status) ? "1" : "0");
}

static void print_metric(const struct metric *metric, const struct report *reports)
{
	begin(metric->name, ends_with(metric->name, "_total") ? "counter" : "gauge", metric->help);
	for_each_report(report, reports)
		if (*status_word(&report->status, metric->key))
			sample(metric->name, report, NULL,
			       text("%llu", status_number(&report->status, metric->key) *
				    metric->factor));
}

static void print_errors(const struct report *reports)
{
	begin("errors_total", "counter", "Errors, by kind.");
	for_each_report(report, reports) {
		for (size_t i = 0; i < report->status.count; i++) {
			const char *key = report->status.words[i].key;

			if (ends_with(key, "_errors"))
				sample("errors_total", report,
				       text("kind=\"%.*s\"", (int)(strlen(key) - strlen("_errors")),
					    key),
				       report->status.words[i].value);
		}
	}
}

/* The module counts each commit in one bucket. In Prometheus each includes the earlier ones. */
static void print_histogram(const struct report *report)
{
	char *rest = text("%s", status_word(&report->status, "commit_histogram"));
	double bound = FIRST_BUCKET_S;
	u64 count = 0;

	if (!*rest)
		return;
	for (; rest; bound *= 2) {
		count += strtoull(strsep(&rest, ","), NULL, 10);
		sample("commit_duration_seconds_bucket", report,
		       rest ? text("le=\"%g\"", bound) : "le=\"+Inf\"", text("%llu", count));
	}
	sample("commit_duration_seconds_sum", report, NULL,
	       text("%.6f", status_number(&report->status, "commit_us") / 1e6));
	sample("commit_duration_seconds_count", report, NULL, text("%llu", count));
}

void metrics_print(const struct report *reports)
{
	print_states(reports);
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		print_metric(&metrics[i], reports);
	print_errors(reports);
	begin("commit_duration_seconds", "histogram", "Time taken to make writes durable.");
	for_each_report(report, reports)
		print_histogram(report);
}
