// SPDX-License-Identifier: GPL-2.0
/*
 * cut-at N COMMAND...: kills the command just before its Nth step, and then exits with 77. A step
 * is a flush, a change of a device or a partition, or the start of a program. Programs that start
 * before any other step only look, and do not count.
 */
#include <linux/blkpg.h>
#include <linux/dm-ioctl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_CUT	77
#define SYSCALL_STOP	(SIGTRAP | 0x80)

static bool is_step(pid_t child, int steps)
{
	struct __ptrace_syscall_info call;
	unsigned int request;

	if (ptrace(PTRACE_GET_SYSCALL_INFO, child, sizeof(call), &call) <= 0 ||
	    call.op != PTRACE_SYSCALL_INFO_ENTRY)
		return false;
	request = call.entry.args[1];
	if (call.entry.nr == SYS_ioctl)
		return request == DM_DEV_SUSPEND || request == DM_DEV_REMOVE || request == BLKPG;
	return call.entry.nr == SYS_fsync ||
	       (steps && (call.entry.nr == SYS_clone || call.entry.nr == SYS_clone3));
}

int main(int argc, char **argv)
{
	int status, steps = 0;
	long pending = 0;
	pid_t child;

	if (argc < 3)
		return 2;
	child = fork();
	if (!child) {
		ptrace(PTRACE_TRACEME, 0, NULL, NULL);
		execvp(argv[2], argv + 2);
		_exit(127);
	}
	waitpid(child, &status, 0);
	ptrace(PTRACE_SETOPTIONS, child, NULL, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL);
	while (WIFSTOPPED(status)) {
		ptrace(PTRACE_SYSCALL, child, NULL, pending);
		waitpid(child, &status, 0);
		pending = WIFSTOPPED(status) ? WSTOPSIG(status) : 0;
		if (pending != SYSCALL_STOP)
			continue;
		pending = 0;
		if (is_step(child, steps) && ++steps == atoi(argv[1])) {
			kill(child, SIGKILL);
			waitpid(child, &status, 0);
			return EXIT_CUT;
		}
	}
	fprintf(stderr, "cut-at: %d steps\n", steps);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
