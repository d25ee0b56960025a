// SPDX-License-Identifier: GPL-2.0
/* dcdctl trace. It has a tracefs instance of its own, and so disturbs no other tracer. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "command.h"
#include "iolog.h"
#include "target.h"

#define TRACEFS		"/sys/kernel/tracing"
#define POLL_US		50000
#define KERNEL_MINOR_BITS 20
/* A line of the kernel's starts with the process's name, right-aligned in this width. */
#define PROCESS_COLUMNS	16

struct event {
	const char *process, *kind, *fields;
	int pid;
	double seconds;
};

static const char *instance;
static volatile sig_atomic_t stopping;

static void stop(int number)
{
	stopping = number;
}

static void remove_instance(void)
{
	rmdir(instance);
}

static void set(const char *file, const char *value)
{
	int fd = open(text("%s/%s", instance, file), O_WRONLY);

	if (fd < 0 || write(fd, value, strlen(value)) < 0)
		die(EXIT_FAILURE, "cannot set %s/%s: %m", instance, file);
	close(fd);
}

/* The instance goes at exit, once the stream is closed. */
static FILE *start_tracing(dev_t dev, bool writes_only)
{
	const char *filter = text("dev == %u", major(dev) << KERNEL_MINOR_BITS | minor(dev));
	int fd;

	if (access(TRACEFS "/instances", F_OK) && mount("tracefs", TRACEFS, "tracefs", 0, NULL))
		die(EXIT_FAILURE, "cannot mount tracefs on " TRACEFS ": %m");
	instance = text(TRACEFS "/instances/dcdctl-%d", getpid());
	if (mkdir(instance, 0700))
		die(EXIT_FAILURE, "cannot create %s: %m", instance);
	atexit(remove_instance);

	set("trace_clock", "mono");
	set("events/dm_dcd/filter", filter);
	if (writes_only)
		set("events/dm_dcd/dcd_request/filter", text("%s && op != %d", filter, 'R'));
	set("events/dm_dcd/enable", "1");
	fd = open(text("%s/trace_pipe", instance), O_RDONLY | O_NONBLOCK);
	if (fd < 0)
		die(EXIT_FAILURE, "cannot read %s/trace_pipe: %m", instance);
	return must(fdopen(fd, "r"));
}

/* "PROCESS-PID [CPU] FLAGS SECONDS: dcd_KIND: dev=DEV FIELDS". Cuts @line up. */
static bool parse(char *line, struct event *event)
{
	char *rest = line + strnlen(line, PROCESS_COLUMNS), *kind = strstr(rest, ": dcd_");
	char *seconds = kind ? memrchr(rest, ' ', kind - rest) : NULL;
	char *dev = kind ? strstr(kind, ": dev=") : NULL;

	if (*rest != '-' || !seconds || !dev)
		return false;
	event->pid = atoi(rest + 1);
	event->seconds = atof(seconds);
	event->fields = strchrnul(dev + strlen(": "), ' ');
	event->kind = kind + strlen(": dcd_");
	event->process = line + strspn(line, " ");
	*rest = *dev = '\0';
	return true;
}

static void save(struct iolog *log, const struct event *event)
{
	u64 sector, sectors;
	char op;

	if (sscanf(event->fields, " op=%c sector=%llu sectors=%llu", &op, &sector, &sectors) == 3)
		iolog_add(log, event->seconds, op, sector, sectors);
}

int cmd_trace(const struct args *args)
{
	static const int signals[] = { SIGINT, SIGTERM, SIGHUP, SIGPIPE };
	const struct mapping *mapping = target_get(args->words[0]);
	struct iolog *log = NULL;
	double start = seconds_now();
	bool stopped = false;
	char *line = NULL;
	u64 events = 0;
	size_t room;
	FILE *pipe;

	if (args->fio_log)
		log = iolog_create(args->fio_log, text("/dev/mapper/%s", mapping->name));
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		signal(signals[i], stop);
	pipe = start_tracing(mapping->dev, args->writes);

	printf("%11s %-15s %7s %-8s %s\n", "seconds", "process", "pid", "event", "details");
	while ((!args->count || events < args->count) && !ferror(stdout)) {
		struct event event;

		/* What has been recorded by then is still shown. */
		if (stopping && !stopped) {
			set("tracing_on", "0");
			stopped = true;
		}
		if (getline(&line, &room, pipe) < 0) {
			if (stopped)
				break;
			clearerr(pipe);
			fflush(stdout);
			usleep(POLL_US);
		} else if (parse(line, &event)) {
			printf("%11.6f %-15s %7d %-8s%s", event.seconds - start, event.process,
			       event.pid, event.kind, event.fields);
			if (log)
				save(log, &event);
			events++;
		} else if (strstr(line, "[LOST")) {
			note("events came faster than they could be shown: %s", strtok(line, "\n"));
		}
	}
	fclose(pipe);
	free(line);
	if (log)
		iolog_close(log);
	return EXIT_SUCCESS;
}
