// SPDX-License-Identifier: GPL-2.0
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "process.h"

#define MESSAGE_BYTES	4096
#define EXIT_CANNOT_RUN	126
#define EXIT_NO_PROGRAM	127
#define EXIT_SIGNAL_BASE 128

static pid_t start_child(void)
{
	pid_t child;

	fflush(NULL);
	child = fork();
	if (child < 0)
		die(EXIT_FAILURE, "cannot start a process: %m");
	if (!child)
		on_die(NULL);
	return child;
}

int process_wait(pid_t child)
{
	int status;

	while (waitpid(child, &status, 0) < 0)
		if (errno != EINTR)
			return EXIT_FAILURE;
	return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNAL_BASE + WTERMSIG(status);
}

pid_t process_fork(int (*function)(const void *argument), const void *argument)
{
	pid_t child = start_child();

	if (!child)
		exit(function(argument));
	return child;
}

int process_try(int (*function)(const void *argument), const void *argument)
{
	return process_wait(process_fork(function, argument));
}

/* Memory that a child shares with its parent. */
static char *last_message;

static void pass_to_parent(int code, const char *message)
{
	snprintf(last_message, MESSAGE_BYTES, "%s", message);
	exit(code);
}

int process_try_quietly(int (*function)(const void *argument), const void *argument,
			const char **message)
{
	char *shared = mmap(NULL, MESSAGE_BYTES, PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pid_t child;
	int code;

	must(shared == MAP_FAILED ? NULL : shared);
	child = start_child();
	if (!child) {
		last_message = shared;
		on_die(pass_to_parent);
		exit(function(argument));
	}
	code = process_wait(child);
	*message = NULL;
	if (*shared)
		*message = text("%s", shared);
	else if (code)
		*message = text("dcdctl ended with exit code %d", code);
	munmap(shared, MESSAGE_BYTES);
	return code;
}

pid_t process_start(const char * const *argv, unsigned int timeout_s)
{
	pid_t child = start_child();

	if (child)
		return child;
	process_unprotect();
	alarm(timeout_s);
	execvp(*argv, (char * const *)argv);
	die(errno == ENOENT ? EXIT_NO_PROGRAM : EXIT_CANNOT_RUN, "cannot run %s: %m", *argv);
}

/* The device that is about to be suspended or frozen may hold this very program. */
void process_protect(void)
{
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	mlockall(MCL_CURRENT | MCL_FUTURE);
}

void process_unprotect(void)
{
	sigset_t none;

	munlockall();
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}
