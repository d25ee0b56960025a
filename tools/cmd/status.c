// SPDX-License-Identifier: GPL-2.0
/* dcdctl status */
#include "cmd/command.h"
#include "dm-dcd-format.h"
#include "health/metrics.h"
#include "system/mapper.h"

#define WORD(key)	status_word(status, key)
#define NUMBER(key)	status_number(status, key)
#define SIZE(key)	size_text(NUMBER(key))
#define BYTES(key)	size_text(NUMBER(key) / DCD_SECTOR_BYTES)

#define LOST_RANGES_SHOWN 50

/* Below this hit rate, the RAM would do more as page cache. */
#define PAYING_PERCENT	15
#define READS_TO_JUDGE	100

static PRINTF(2, 3) void row(const char *label, const char *format, ...)
{
	va_list args;

	printf("  %-10s ", label);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
}

static void print_activity(const struct status *status)
{
	u64 commits = NUMBER("commits");

	row("Writes", "%llu logged (%s), %llu bypassed (%s)", NUMBER("logged_writes"),
	    SIZE("logged_sectors"), NUMBER("bypassed_writes"), SIZE("bypassed_sectors"));
	row("Commits", "%llu for %llu flushes, %.2f ms each", commits, NUMBER("flushes"),
	    commits ? NUMBER("commit_us") / 1000.0 / commits : 0);
	row("Destaged", "%s in %llu writes; %s was overwritten first; now: %s",
	    SIZE("destaged_sectors"), NUMBER("destaged_writes"), SIZE("overwritten_sectors"),
	    WORD("destage"));
	row("Reads", "%llu from RAM, %llu from the log, %llu from the data disk",
	    NUMBER("reads_ram"), NUMBER("reads_log"), NUMBER("reads_data"));
	if (NUMBER("turn_us"))
		row("Placement", "%s (%.0f rpm, %llu KiB a turn)", WORD("placement"),
		    60e6 / NUMBER("turn_us"), NUMBER("track_kb"));
	else
		row("Placement", "%s", WORD("placement"));
}

static const char *verdict(u64 reads, u64 percent)
{
	if (reads < READS_TO_JUDGE)
		return "too few reads to judge";
	return percent >= PAYING_PERCENT ? "it is paying" : "it is not paying";
}

static void print_read_cache(const struct status *status)
{
	u64 hits = NUMBER("read_cache_hits"), reads = hits + NUMBER("read_cache_misses");
	u64 percent = hits * 100 / (reads ?: 1);

	if (!NUMBER("read_cache_limit_bytes")) {
		row("Read cache", "off");
		return;
	}
	row("Read cache", "%s of %s in use, and %s lent to the log", BYTES("read_cache_bytes"),
	    BYTES("read_cache_limit_bytes"), BYTES("read_cache_lent_bytes"));
	row("", "hit by %llu%% of %llu reads: %s", percent, reads, verdict(reads, percent));
	row("", "blocks loaded (never used): %llu (%llu) by reads, %llu (%llu) by writes, %llu (%llu) ahead",
	    NUMBER("read_loads"), NUMBER("read_loads_unused"), NUMBER("write_loads"),
	    NUMBER("write_loads_unused"), NUMBER("ahead_loads"), NUMBER("ahead_loads_unused"));
}

static void print_read_area(const struct status *status)
{
	u64 hits = NUMBER("read_area_hits"), reads = hits + NUMBER("read_area_misses");

	if (!NUMBER("read_area_reserved_bytes")) {
		row("Read area", "none");
		return;
	}
	if (NUMBER("read_area_limit_bytes"))
		row("Read area", "%s; %s of %s in use, with %s of RAM", WORD("read_area"),
		    BYTES("read_area_bytes"), BYTES("read_area_limit_bytes"),
		    BYTES("read_area_ram_bytes"));
	else
		row("Read area", "%s; %s is set aside", WORD("read_area"),
		    BYTES("read_area_reserved_bytes"));
	row("", "hit by %llu%% of %llu reads; %s written to it", hits * 100 / (reads ?: 1), reads,
	    BYTES("read_area_written_bytes"));
	row("", "blocks loaded (never used): %llu (%llu)", NUMBER("read_area_loads"),
	    NUMBER("read_area_loads_unused"));
}

static void print_errors(const struct status *status)
{
	const char *found = "";

	for (size_t i = 0; i < status->count; i++)
		if (strstr(status->words[i].key, "_errors") && strcmp(status->words[i].value, "0"))
			found = text("%s%s=%s ", found, status->words[i].key,
				     status->words[i].value);
	row("Errors", "%s%s", found, *found ? "(see the kernel log)" : "none");
}

/* The lost sectors as "SECTOR+COUNT ...", or "". */
static char *lost_ranges(const struct report *report)
{
	const char *answer = "";
	char *ranges;

	if (status_number(&report->status, "lost_sectors"))
		mapper_message(report->name, "list_lost", &answer);
	ranges = text("%s", answer);
	for (char *c = ranges; *c; c++) {
		if (*c == ' ')
			*c = '+';
		else if (*c == '\n')
			*c = c[1] ? ' ' : '\0';
	}
	return ranges;
}

static void print_lost(const struct report *report)
{
	char *rest = lost_ranges(report);

	if (!*rest)
		return;
	row("Lost", "%llu sectors, which read as errors (first sector + count):",
	    status_number(&report->status, "lost_sectors"));
	for (int i = 0; rest && i < LOST_RANGES_SHOWN; i++)
		row("", "%s", strsep(&rest, " "));
	if (rest)
		row("", "and more, which --json lists");
}

/* Its worst finding, or NULL if all is well. */
static const char *problem(const struct report *report)
{
	return report->level == LEVEL_OK ? NULL : report->findings->text;
}

static void print_for_people(const struct report *report)
{
	const struct mapping *mapping = report->device;
	const struct status *status = &report->status;

	printf("%s: %s%s\n", report->name, report->state,
	       mapping && mapping->suspended ? ", suspended" : "");
	if (!problem(report))
		row("Health", "OK");
	for (const struct finding *finding = report->findings; finding; finding = finding->next)
		if (finding->level != LEVEL_OK)
			row(finding == report->findings ? "Health" : "", "%s: it %s",
			    report_level_word(finding->level), finding->text);
	if (report->offer)
		row("Advice", "%s", report->offer);
	row("Data disk", "%s%s", report->data,
	    mapping ? text(" (%s)", size_text(mapping->table->sectors)) : "");
	row("Cache", "%s", report->cache);
	if (report->mirror)
		row("Mirror", "%s%s", report->mirror, !mapping ? "" :
		    text(" (%s; %llu copies mended)", WORD("mirror"), NUMBER("mended_copies")));
	if (!mapping)
		return;
	row("Dirty", "%s%s", SIZE("dirty_sectors"), NUMBER("dirty_sectors") ?
	    text(", the oldest for %llu s", NUMBER("oldest_dirty_s")) : "");
	print_lost(report);
	row("Log", "%s of %s in use (%llu%%)", SIZE("log_used_sectors"), SIZE("log_sectors"),
	    NUMBER("log_used_sectors") * 100 / (NUMBER("log_sectors") ?: 1));
	row("RAM", "%s", BYTES("ram_bytes"));
	print_activity(status);
	print_read_cache(status);
	print_read_area(status);
	print_errors(status);
}

/* Every key of the module's, known here or not. */
static void print_json(const struct report *report)
{
	const struct status *status = &report->status;

	json_string("name", report->name);
	json_string("data_device", report->data);
	json_string("cache_device", report->cache);
	json_string("mirror_device", report->mirror ?: "");
	json_string("health", report_level_word(report->level));
	json_string("problem", problem(report) ?: "");
	json_number("active", !!report->device);
	if (report->device) {
		json_number("sectors", report->device->table->sectors);
		json_number("suspended", report->device->suspended);
		json_string("lost_ranges", lost_ranges(report));
	} else {
		json_string("state", report->state);
	}
	for (size_t i = 0; i < status->count; i++) {
		const char *key = status->words[i].key, *value = status->words[i].value;

		if (*value && !value[strspn(value, "0123456789")])
			json_number(key, NUMBER(key));
		else
			json_string(key, value);
	}
	json_end();
}

const struct error *cmd_status(const struct wish *wish)
{
	bool array = wish->json && !wish->words[0];
	const struct report *reports;
	const struct error *error;
	int code = EXIT_SUCCESS;

	if (wish->json && wish->prometheus)
		return fail(EXIT_USAGE, "give only one of --json and --prometheus");
	error = report_collect(wish, &reports);
	if (error)
		return error;
	/* A collector drops the output of a command that fails, just when it matters most. */
	if (wish->prometheus) {
		metrics_print(reports);
		return NULL;
	}
	if (array)
		putchar('[');
	for (const struct report *report = reports; report; report = report->next) {
		if (report != reports)
			fputs(wish->json ? ",\n " : "\n", stdout);
		(wish->json ? print_json : print_for_people)(report);
		if (report->failed)
			code = EXIT_FAILURE;
	}
	if (wish->json)
		puts(array ? "]" : "");
	else if (!reports)
		puts("No dcd device is active.");
	return exit_code(code);
}
