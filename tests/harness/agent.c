// SPDX-License-Identifier: GPL-2.0
/*
 * Process 1 of a guest: runs shell commands for the host, any number at once.
 * channel.py is the other end of the virtio-serial port.
 *
 * A message either way is a header and two strings. From the host they are the
 * command and its input; a non-zero @value instead sends that signal to the
 * job @id, or to every process if @id is 0. To the host they are the output
 * and the error output, and @value is the exit status.
 */
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_JOBS 256

struct header {
	uint32_t id, value, bytes[2];
};

static struct job {
	uint32_t id;
	pid_t pid;		/* 0 if the slot is free */
	int output[2];
} jobs[MAX_JOBS];

static int port;

static void receive(int fd, void *buf, size_t bytes)
{
	for (ssize_t done; bytes; bytes -= done, buf += done) {
		done = read(fd, buf, bytes);
		if (done <= 0)
			err(1, "read");
	}
}

static void transmit(int fd, const void *buf, size_t bytes)
{
	for (ssize_t done; bytes; bytes -= done, buf += done) {
		done = write(fd, buf, bytes);
		if (done <= 0)
			err(1, "write");
	}
}

/* Copy @bytes between the port and the start of a file. */
static void copy(int from, int to, size_t bytes)
{
	static char buf[32768];

	for (size_t at = 0, step; at < bytes; at += step) {
		step = MIN(bytes - at, sizeof(buf));
		if (from == port)
			receive(from, buf, step);
		else if (pread(from, buf, step, at) < 0)
			err(1, "pread");
		transmit(to, buf, step);
	}
}

static int new_file(void)
{
	int fd = memfd_create("job", MFD_CLOEXEC);

	if (fd < 0)
		err(1, "memfd_create");
	return fd;
}

static struct job *find_job(pid_t pid)
{
	for (struct job *job = jobs; job < jobs + MAX_JOBS; job++)
		if (job->pid == pid)
			return job;
	return NULL;
}

static void start_job(const struct header *request)
{
	char *command = calloc(1, request->bytes[0] + 1);
	struct job *job = find_job(0);
	int input = new_file();
	sigset_t none;

	if (!job || !command)
		errx(1, "too many jobs");
	receive(port, command, request->bytes[0]);
	copy(port, input, request->bytes[1]);
	lseek(input, 0, SEEK_SET);
	*job = (struct job){ request->id, 0, { new_file(), new_file() } };
	job->pid = fork();
	if (job->pid < 0)
		err(1, "fork");
	if (!job->pid) {
		sigemptyset(&none);
		sigprocmask(SIG_SETMASK, &none, NULL);
		setsid();
		dup2(input, 0);
		dup2(job->output[0], 1);
		dup2(job->output[1], 2);
		execl("/bin/sh", "sh", "-ec", command, NULL);
		err(127, "/bin/sh");
	}
	close(input);
	free(command);
}

static void serve_request(void)
{
	struct header request;

	receive(port, &request, sizeof(request));
	if (!request.value) {
		start_job(&request);
	} else if (!request.id) {
		kill(-1, request.value);
	} else {
		/* A job so young that it leads no group has no children either. */
		for (struct job *job = jobs; job < jobs + MAX_JOBS; job++)
			if (job->pid && job->id == request.id && kill(-job->pid, request.value))
				kill(job->pid, request.value);
	}
}

static void finish_job(struct job *job, int status)
{
	struct header reply = {
		.id = job->id,
		.value = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
	};

	for (int i = 0; i < 2; i++)
		reply.bytes[i] = lseek(job->output[i], 0, SEEK_END);
	transmit(port, &reply, sizeof(reply));
	for (int i = 0; i < 2; i++) {
		copy(job->output[i], port, reply.bytes[i]);
		close(job->output[i]);
	}
	job->pid = 0;
}

static void reap(int signals)
{
	struct signalfd_siginfo info;
	int status;
	pid_t pid;

	receive(signals, &info, sizeof(info));
	while ((pid = waitpid(-1, &status, WNOHANG)) > 0)
		if (find_job(pid))
			finish_job(find_job(pid), status);
}

int main(int argc, char **argv)
{
	struct pollfd events[2] = { { .events = POLLIN }, { .events = POLLIN } };
	struct header hello = {};
	sigset_t child;

	if (argc != 2 || getpid() != 1)
		errx(1, "runs only as a guest's init, with the port as its argument");
	sigemptyset(&child);
	sigaddset(&child, SIGCHLD);
	sigprocmask(SIG_BLOCK, &child, NULL);
	port = open(argv[1], O_RDWR | O_CLOEXEC);
	if (port < 0)
		err(1, "%s", argv[1]);
	events[0].fd = port;
	events[1].fd = signalfd(-1, &child, SFD_CLOEXEC);
	transmit(port, &hello, sizeof(hello));
	for (;;) {
		if (poll(events, 2, -1) < 0)
			continue;
		if (events[0].revents & POLLIN)
			serve_request();
		if (events[1].revents & POLLIN)
			reap(events[1].fd);
	}
}
