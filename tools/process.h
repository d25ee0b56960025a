/* SPDX-License-Identifier: GPL-2.0 */
/* Runs other programs, and parts of dcdctl that may die without ending the command. */
#ifndef DCDCTL_PROCESS_H
#define DCDCTL_PROCESS_H

#include <sys/types.h>

#include "output.h"

/* Exit codes are a shell's: 127 for a missing program, and 128 + N after signal N. */

/* Runs @function in a child process. The second waits for it, and returns its exit code. */
pid_t process_fork(int (*function)(const void *argument), const void *argument);
int process_try(int (*function)(const void *argument), const void *argument);
/* The same, but a message that it dies with is not printed: @message is set to it, or to NULL. */
int process_try_quietly(int (*function)(const void *argument), const void *argument,
			const char **message);

/* Starts a program, which is killed after @timeout_s unless that is 0. @argv ends with a NULL. */
pid_t process_start(const char * const *argv, unsigned int timeout_s);
int process_wait(pid_t child);

#define process_run(...) process_wait(process_start((const char *[]) { __VA_ARGS__, NULL }, 0))

/* From here on, this process is not stopped by signals and does not wait for paging. */
void process_protect(void);
void process_unprotect(void);

#endif
