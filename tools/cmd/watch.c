// SPDX-License-Identifier: GPL-2.0
/* dcdctl watch */
#include <time.h>

#include "cmd/command.h"
#include "system/carry.h"
#include "system/devices.h"

#define LINES_PER_HEADING	20
#define SECTORS_PER_MIB		2048.0
#define BYTES_PER_MIB		1048576.0

struct watched {
	struct status before, now;
	double before_s, now_s;
};

static const struct error *sample(struct watched *w, const struct mapping *mapping)
{
	struct status oldest = w->before;

	w->before = w->now;
	w->before_s = w->now_s;
	w->now = oldest;
	if (!mapper_status(&w->now, mapping))
		return fail(EXIT_MISSING, "%s has been removed, or no longer has its cache",
			    mapping->name);
	w->now_s = seconds_now();
	return NULL;
}

/* A counter that has fallen was cleared. */
static double rate(const struct watched *w, const char *key)
{
	u64 before = status_number(&w->before, key), now = status_number(&w->now, key);

	return (now < before ? now : now - before) / (w->now_s - w->before_s);
}

/* The read area's columns are shown only if some device has one. */
struct columns {
	int name_width;
	bool area;
};

static void print_heading(const struct columns *columns)
{
	printf("%-*s %7s %7s %8s %8s %7s %8s %9s %8s %4s", columns->name_width, "device", "log/s",
	       "logMB/s", "passMB/s", "destMB/s", "reads/s", "commit/s", "commit_ms", "dirtyMB",
	       "log%");
	if (columns->area)
		printf(" %4s %8s %8s", "hit%", "areaMB/s", "unused/s");
	puts(" state");
}

static void print_line(const struct watched *w, const char *name, const struct columns *columns)
{
	const struct status *now = &w->now;
	const char *destage = status_word(now, "destage");
	double commits = rate(w, "commits"), hits = rate(w, "read_area_hits");

	printf("%-*s %7.0f %7.2f %8.2f %8.2f %7.0f %8.0f %9.2f %8.1f %4llu",
	       columns->name_width, name,
	       rate(w, "logged_writes"), rate(w, "logged_sectors") / SECTORS_PER_MIB,
	       rate(w, "bypassed_sectors") / SECTORS_PER_MIB,
	       rate(w, "destaged_sectors") / SECTORS_PER_MIB,
	       rate(w, "reads_ram") + rate(w, "reads_log") + rate(w, "reads_data") + hits,
	       commits, commits ? rate(w, "commit_us") / 1000 / commits : 0,
	       status_number(now, "dirty_sectors") / SECTORS_PER_MIB,
	       status_number(now, "log_used_sectors") * 100 /
	       (status_number(now, "log_sectors") ?: 1));
	if (columns->area)
		printf(" %4.0f %8.2f %8.0f",
		       hits ? 100 * hits / (hits + rate(w, "read_area_misses")) : 0,
		       rate(w, "read_area_written_bytes") / BYTES_PER_MIB,
		       rate(w, "read_area_loads_unused"));
	printf(" %s", status_word(now, "state"));
	if (strcmp(destage, "none"))
		printf("/%s", destage);
	putchar('\n');
}

const struct error *cmd_watch(const struct wish *wish)
{
	const struct mapping *one[2] = {};
	const struct error *error = wish->words[0] ? find_dcd(wish, one) : mapper_require_access();
	const struct mapping **list = wish->words[0] ? one : (const struct mapping **)devices_all();
	struct timespec pause = { .tv_sec = wish->interval };
	struct columns columns = { .name_width = strlen("device") };
	struct watched *watched;
	size_t count = 0;
	u64 lines = 0;

	if (error)
		return error;
	pause.tv_nsec = (wish->interval - pause.tv_sec) * NSEC_PER_SEC;
	for (; list[count]; count++)
		columns.name_width = max_t(int, columns.name_width, strlen(list[count]->name));
	if (!count)
		return fail(EXIT_MISSING, "no dcd device is active");
	watched = must(calloc(count, sizeof(*watched)));
	for (size_t i = 0; i < count; i++) {
		error = error ?: sample(&watched[i], list[i]);
		columns.area |= !error &&
				status_number(&watched[i].now, "read_area_reserved_bytes");
	}

	print_heading(&columns);
	for (u64 report = 0; !error && (!wish->count || report < wish->count); report++) {
		if (fflush(stdout))
			return NULL;
		nanosleep(&pause, NULL);
		if (lines >= LINES_PER_HEADING) {
			print_heading(&columns);
			lines = 0;
		}
		for (size_t i = 0; i < count; i++, lines++) {
			error = sample(&watched[i], list[i]);
			if (error)
				break;
			print_line(&watched[i], list[i]->name, &columns);
		}
	}
	return error;
}
