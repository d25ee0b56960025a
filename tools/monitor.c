// SPDX-License-Identifier: GPL-2.0
/*
 * dcdctl monitor: says in plain words what has changed after each device-mapper
 * event, and runs a hook for it.
 *
 * An event does not tell what happened. So each look compares a device's findings
 * with those that were last reported, which are kept in a runtime record as a list
 * of words. A restart of the monitor therefore repeats nothing.
 */
#include <linux/dm-ioctl.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <syslog.h>
#include <unistd.h>

#include "command.h"
#include "process.h"
#include "report.h"
#include "runtime.h"

#define DEFAULT_HOOK	"/etc/dcd/hook"
#define HOOK_TIMEOUT_S	60
/* Some changes raise no event: a line that fails to start, or a fault that ends. */
#define LOOK_EVERY_MS	15000
/* LVM and dcdctl change a device in several steps, of which only the result is of interest. */
#define SETTLE_US	500000
/* No device can have this name. */
#define MONITOR_LOCK	".monitor"
#define UNWELL		" unwell "

static void announce(const struct args *args, enum level level, const char *event,
		     const char *name, const char *clause)
{
	static const int priorities[] = { LOG_INFO, LOG_WARNING, LOG_CRIT };
	const char *hook = args->hook ?: DEFAULT_HOOK, *message = text("%s %s", name, clause);
	int code;

	/* The journal takes a line's priority from such a prefix. */
	if (getenv("JOURNAL_STREAM"))
		printf("<%d>", priorities[level]);
	printf("%s: %s\n", event, message);
	fflush(stdout);
	if (!args->hook && access(hook, F_OK))
		return;
	setenv("DCD_LEVEL", report_level_word(level), true);
	code = process_wait(process_start((const char *[]) { hook, event, name, message, NULL },
					  HOOK_TIMEOUT_S));
	if (code)
		note("the hook %s ended with exit code %d", hook, code);
}

/* Each new loss of sectors is an event of its own. Other findings are reported once. */
static const char *word_for(const struct report *report, const struct finding *finding)
{
	if (strcmp(finding->event, "LostSectors"))
		return text(" %s ", finding->event);
	return text(" %s=%llu ", finding->event, status_number(&report->status, "lost_sectors"));
}

static void report_changes(const struct args *args, const struct report *report)
{
	const char *before = runtime_get(report->name, RUN_REPORTED) ?: "", *now = "";

	for (const struct finding *finding = report->findings; finding; finding = finding->next) {
		if (!finding->event)
			continue;
		if (!strstr(before, word_for(report, finding)))
			announce(args, finding->level, finding->event, report->name, finding->text);
		now = text("%s%s%s", now, word_for(report, finding),
			   finding->level == LEVEL_CRITICAL ? UNWELL : "");
	}
	if (report->device && strstr(before, " Started ") && strstr(before, UNWELL) &&
	    !strstr(now, UNWELL))
		announce(args, LEVEL_OK, "Recovered", report->name, "works again");
	if (!*now && *before)
		announce(args, LEVEL_OK, "Stopped", report->name, "is no longer running");
	if (!*now)
		runtime_clear(report->name, RUN_REPORTED);
	else if (strcmp(now, before))
		runtime_set(report->name, RUN_REPORTED, now);
}

static int look(const void *argument)
{
	const struct args *args = argument;
	const struct report *reports = report_collect(args->tab, NULL), *report;

	for (report = reports; report; report = report->next)
		report_changes(args, report);
	for (char **name = runtime_names(RUN_REPORTED); *name; name++) {
		for (report = reports; report && strcmp(report->name, *name);)
			report = report->next;
		if (!report)
			report_changes(args, &(struct report) { .name = *name });
	}
	return EXIT_SUCCESS;
}

/*
 * After this, poll() on @control reports the next event of any device.
 * libdevmapper has the same call, but keeps its file descriptor to itself.
 */
static void arm(int control)
{
	struct dm_ioctl request = { .version = { DM_VERSION_MAJOR }, .data_size = sizeof(request) };

	if (ioctl(control, DM_DEV_ARM_POLL, &request))
		die(EXIT_FAILURE, "cannot wait for device-mapper events: %m");
}

int cmd_monitor(const struct args *args)
{
	struct pollfd control = { .events = POLLIN };

	if (args->hook && access(args->hook, X_OK))
		die(EXIT_USAGE, "cannot run the hook %s: %m", args->hook);
	if (args->test) {
		announce(args, LEVEL_WARNING, "Test", "dcdctl", "is testing its hook");
		return EXIT_SUCCESS;
	}
	control.fd = open("/dev/mapper/control", O_RDWR | O_CLOEXEC);
	if (control.fd < 0)
		die(EXIT_FAILURE, "cannot use device-mapper: %m");
	runtime_lock_or_die(MONITOR_LOCK);
	for (;;) {
		arm(control.fd);
		/* A child process looks, so that neither its errors nor its memory stay. */
		process_try(look, args);
		if (poll(&control, 1, LOOK_EVERY_MS) > 0)
			usleep(SETTLE_US);
	}
}
