/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The benchmark's load generator. It is much smaller than fio and starts at
 * once, which matters in an emulator, and it times a write together with its
 * flush. main.c describes the command line.
 */
#ifndef LOAD_H
#define LOAD_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define NS_PER_US	1000L
#define NS_PER_MS	1000000L
#define NS_PER_S	1000000000L
#define BLOCK_BYTES	4096

/* One thread of the load. */
struct user {
	pthread_t thread;
	int id;
	uint64_t random;
	long done;		/* operations so far */
	long due_ns;		/* the latency of this operation counts from here */
	void *private;		/* the kind's own */
};

enum outcome { DID_READ, DID_WRITE, NO_MORE_WORK };

/* A kind of load. Only @operate is required, and only it and @finish are timed. */
struct kind {
	const char *name;
	void (*prepare)(void);
	void (*prepare_user)(struct user *user);
	enum outcome (*operate)(struct user *user);
	void (*finish)(void);
};

extern const struct kind blocks_kind, replay_kind, untar_kind, copy_kind, remove_kind,
	files_kind, mail_kind, sqlite_kind;

/* main.c */
extern const char *path;
extern long start_ns;

/* The value of KEY=VALUE on the command line. Ask only while preparing. */
const char *option_text(const char *key, const char *fallback);
long option(const char *key, long fallback);

/* system.c */
long now_ns(void);
void sleep_until(long ns);
long must(long result, const char *what);
void write_all(int fd, const void *data, ssize_t bytes, off_t offset);
void read_all(int fd, void *data, ssize_t bytes, off_t offset);
/* A buffer for direct I/O. It holds zeros, or random bytes with junk=1. */
void *new_buffer(size_t bytes);

/* latency.c: times are counted from start_ns. */
void latency_prepare(long ramp_ns, long interval_ns);
void latency_record(enum outcome outcome, long due_ns, long done_ns);
void latency_report(long end_ns);

#endif
