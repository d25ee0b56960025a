// SPDX-License-Identifier: GPL-2.0
/*
 * Replays the requests in the file that the key "trace" names. trace.py writes
 * it, with lines of "MICROSECOND LETTER OFFSET BYTES". The letters are R for a
 * read, W for a write, U for a write that is durable when it ends, and F for a
 * flush.
 *
 * The replay is an open loop: a free user takes the next request and issues it
 * when it is due. Latency counts from then, so it includes the wait for a user.
 * A request whose time is -1 is due as soon as a user takes it.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "load.h"

struct traced_request {
	long us, offset, bytes;
	char letter;
};

static struct traced_request *requests;
static long nr_requests;
static _Atomic long taken;
static int fd, durable_fd;
static void *read_buffer, *write_buffer;

static void read_trace(void)
{
	const char *name = option_text("trace", "");
	FILE *file = fopen(name, "r");
	struct traced_request r;
	long room = 0, longest = 0;

	if (!file)
		err(1, "cannot open the trace '%s'", name);
	while (fscanf(file, "%ld %c %ld %ld", &r.us, &r.letter, &r.offset, &r.bytes) == 4) {
		if (nr_requests == room) {
			room = 2 * room + 1024;
			requests = reallocarray(requests, room, sizeof(r));
			if (!requests)
				err(1, "the trace does not fit in memory");
		}
		requests[nr_requests++] = r;
		longest = MAX(longest, r.bytes);
	}
	if (!feof(file))
		errx(1, "line %ld of the trace is not a request", nr_requests + 1);
	fclose(file);

	/* Nobody looks at the data, so all users can share the buffers. */
	read_buffer = new_buffer(longest);
	write_buffer = new_buffer(longest);
	fd = must(open(path, O_RDWR | O_DIRECT), path);
	durable_fd = must(open(path, O_RDWR | O_DIRECT | O_DSYNC), path);
}

static enum outcome replay_request(struct user *user)
{
	long index = taken++;
	const struct traced_request *r;

	if (index >= nr_requests)
		return NO_MORE_WORK;
	r = &requests[index];
	if (r->us >= 0) {
		user->due_ns = start_ns + r->us * NS_PER_US;
		sleep_until(user->due_ns);
	}
	switch (r->letter) {
	case 'R':
		read_all(fd, read_buffer, r->bytes, r->offset);
		return DID_READ;
	case 'W':
	case 'U':
		write_all(r->letter == 'U' ? durable_fd : fd, write_buffer, r->bytes, r->offset);
		return DID_WRITE;
	case 'F':
		must(fdatasync(fd), path);
		return DID_WRITE;
	default:
		errx(1, "no request has the letter %c", r->letter);
	}
}

const struct kind replay_kind = {
	.name = "replay",
	.prepare = read_trace,
	.operate = replay_request,
};
