// SPDX-License-Identifier: GPL-2.0
/* dcdctl quiesce: runs a command while the data disk is complete and nothing changes it. */
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "drain.h"
#include "freeze.h"
#include "identity.h"
#include "line.h"
#include "process.h"
#include "runtime.h"
#include "swap.h"
#include "unsaved.h"

static const int stopping_signals[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT };

struct job {
	struct mapping *device;		/* as it was at first */
	const struct tab_entry *entry;
	char **command;
	struct frozen *file_systems;
	bool was_logging;
	pid_t parent;
};

static volatile sig_atomic_t child, interrupted;

static void pass_signal_on(int number)
{
	interrupted = number;
	if (child > 0)
		kill(child, number);
}

static void handle_signals(void (*handler)(int number))
{
	for (size_t i = 0; i < ARRAY_SIZE(stopping_signals); i++)
		signal(stopping_signals[i], handler);
}

/* Waits for a child process, which gets the signals that this process gets or has got. */
static int supervise(pid_t pid)
{
	int code;

	child = pid;
	if (interrupted)
		kill(pid, interrupted);
	code = process_wait(pid);
	child = 0;
	return code;
}

/* The usual message says that the drain goes on, which it will not. */
static void leave_if_interrupted(int code, const char *message)
{
	(void)message;
	if (code == EXIT_INTERRUPTED)
		exit(code);
}

static int drain(const void *device)
{
	handle_signals(SIG_DFL);
	on_die(leave_if_interrupted);
	drain_and_wait(device);
	return EXIT_SUCCESS;
}

/* LVM freezes the volume that it changes, and some kernels refuse to freeze twice. */
static bool freezes_by_itself(const struct job *job)
{
	const char *program = basename(*job->command);

	return starts_with(job->device->uuid, "LVM-") &&
	       (starts_with(program, "lv") || starts_with(program, "vg") ||
		starts_with(program, "pv"));
}

/* Has everything since the drain gone to the data disk? */
static bool is_still_drained(const struct job *job, u64 logged_writes)
{
	struct status status = {};

	/* A table that replaced ours could do so only after a drain. */
	return !status_try_read(&status, job->device) ||
	       (status_is(&status, "drained") &&
		status_number(&status, "logged_writes") <= logged_writes) ||
	       job->device->info.read_only;
}

static int run_frozen(const struct job *job)
{
	const char *error = freeze_begin(job->file_systems);
	struct status status = {};
	int code = EXIT_FAILURE;

	status_try_read(&status, job->device);
	if (!error && !is_still_drained(job, U64_MAX))
		error = "another program has ended the drain";
	if (!error && interrupted) {
		code = EXIT_INTERRUPTED;
	} else if (!error) {
		code = supervise(process_start((const char * const *)job->command, 0));
		if (!is_still_drained(job, status_number(&status, "logged_writes")))
			error = "another program ended the drain while the command ran, so a copy that it made is incomplete";
	}
	freeze_end(job->file_systems);
	if (error)
		note("%s", error);
	return error ? EXIT_FAILURE : code;
}

static int go_back(const void *argument)
{
	const struct job *job = argument;
	struct mapping *now = mapper_find_number(job->device->dev);
	const char *cache = now ? swap_dropped_cache(now) : NULL;

	if (cache) {
		swap_cache_back(now, cache, options_from_table(job->device->table->params),
				job->entry);
		now = mapper_find_number(job->device->dev);
		if (!job->was_logging)
			drain_and_wait(now);
	} else if (target_is_dcd(now) && job->was_logging && !drain_end(now, job->entry)) {
		die(EXIT_FAILURE, "%s stays drained until /boot is mounted", now->name);
	}
	return EXIT_SUCCESS;
}

/*
 * This runs in a process of its own, which is told when dcdctl dies. So the file
 * systems are thawed even if dcdctl is killed with SIGKILL.
 */
static int run_and_go_back(const void *argument)
{
	const struct job *job = argument;
	int code;

	prctl(PR_SET_PDEATHSIG, SIGTERM);
	signal(SIGPIPE, pass_signal_on);
	if (getppid() != job->parent)
		interrupted = SIGTERM;
	code = supervise(process_fork(drain, job->device)) ?: run_frozen(job);
	/* The command's work is done and safe, so its exit code stands whatever happens here. */
	if (process_try(go_back, job))
		note("%s goes on without caching; see 'dcdctl status'", job->device->name);
	return code;
}

int cmd_quiesce(const struct args *args)
{
	struct job job = { .command = args->words + 1, .parent = getpid() };
	struct status status = {};
	const char *obstacle;

	job.device = target_get(args->words[0]);
	job.entry = line_of_device(unsaved_read_both(args->tab), job.device);
	runtime_lock_or_die(job.device->name);
	drain_lock(job.device);
	if (!args->no_freeze && !freezes_by_itself(&job))
		job.file_systems = freeze_find(job.device->dev);
	obstacle = freeze_obstacle(job.file_systems);
	if (obstacle && !args->force)
		die(EXIT_REFUSED, "%s is not frozen, because %s and a command that writes there would hang. For a snapshot, which is taken at one instant, use --no-freeze. If the command writes nothing there, use --force",
		    job.device->name, obstacle);

	status_read(&status, job.device);
	job.was_logging = !job.device->info.read_only &&
			  (!status_is_passing_through(&status) ||
			   runtime_get(job.device->name, RUN_PAUSED));
	setenv("DCD_DATA", identity_path(target_origin(job.device)), true);

	handle_signals(pass_signal_on);
	return supervise(process_fork(run_and_go_back, &job));
}
