// SPDX-License-Identifier: GPL-2.0
/*
 * The workloads that fio cannot express, with each operation timed.
 *
 *   load KIND PATH USERS COUNT SECONDS [RAMP_SECONDS MIN_PAUSE_US MAX_PAUSE_US]
 *
 * Each user is a thread that does COUNT operations, or as many as fit in
 * SECONDS after the ramp. The result is one line of JSON.
 */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MAX_USERS		16
#define BLOCK_BYTES		4096
#define TREE_FILE_BYTES		10240
#define TREE_DIRECTORIES	31

struct user {
	pthread_t thread;
	int id, fd;
	sqlite3 *db;
	unsigned short random[3];
};

static char block[TREE_FILE_BYTES] __attribute__((aligned(BLOCK_BYTES)));
static const char *path;
static long count, min_pause_us, max_pause_us;
static double start_s, stop_s;
static double *latencies;
static _Atomic long measured, total;

static double now_s(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static long must(long result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static void put(int fd, const void *data, ssize_t bytes, off_t offset)
{
	if (pwrite(fd, data, bytes, offset) != bytes)
		err(1, "write");
}

static int create(const char *name)
{
	return must(open(name, O_WRONLY | O_CREAT | O_EXCL, 0644), name);
}

static long directory_of(long file)
{
	return file * TREE_DIRECTORIES / count;
}

static bool starts_directory(long file)
{
	return !file || directory_of(file) != directory_of(file - 1);
}

/* Names file @n of a tree, and returns the slash before its last part. */
static char *tree_name(char *name, const char *tree, const struct user *user, long n)
{
	snprintf(name, PATH_MAX, "%s/%s%d-%ld/%ld", path, tree, user->id, directory_of(n), n);
	return strrchr(name, '/');
}

/* The calls that tar makes for one file. */
static void add_to_tree(const char *tree, const struct user *user, long n, const void *data)
{
	char name[PATH_MAX], *slash = tree_name(name, tree, user, n);
	int fd;

	if (starts_directory(n)) {
		*slash = '\0';
		must(mkdir(name, 0755), name);
		*slash = '/';
	}
	fd = create(name);
	put(fd, data, TREE_FILE_BYTES, 0);
	must(futimens(fd, NULL), name);
	must(close(fd), name);
}

static void untar_file(struct user *user, long n)
{
	add_to_tree("tree", user, n, block);
}

static void copy_file(struct user *user, long n)
{
	char name[PATH_MAX], data[TREE_FILE_BYTES];
	int fd;

	tree_name(name, "tree", user, n);
	fd = must(open(name, O_RDONLY), name);
	must(read(fd, data, sizeof(data)), name);
	close(fd);
	add_to_tree("copy", user, n, data);
}

static void remove_file(struct user *user, long n)
{
	char name[PATH_MAX], *slash = tree_name(name, "tree", user, n);

	must(unlink(name), name);
	*slash = '\0';
	if (starts_directory(n + 1))
		must(rmdir(name), name);
}

static void fsync_file(struct user *user, long n)
{
	char name[PATH_MAX];
	int fd;

	snprintf(name, sizeof(name), "%s/%d-%ld", path, user->id, n);
	fd = create(name);
	put(fd, block, BLOCK_BYTES, 0);
	must(fsync(fd), name);
	must(close(fd), name);
}

static void sql(struct user *user, const char *statement)
{
	if (sqlite3_exec(user->db, statement, NULL, NULL, NULL))
		errx(1, "%s: %s", statement, sqlite3_errmsg(user->db));
}

static void open_database(struct user *user)
{
	char name[PATH_MAX];

	snprintf(name, sizeof(name), "%s/%d.db", path, user->id);
	if (sqlite3_open(name, &user->db))
		errx(1, "cannot open %s", name);
	sql(user, "CREATE TABLE t (id INTEGER PRIMARY KEY, value BLOB)");
}

static void insert_row(struct user *user, long n __attribute__((unused)))
{
	sql(user, "INSERT INTO t (value) VALUES (randomblob(100))");
}

static void open_device(struct user *user)
{
	user->fd = must(open(path, O_WRONLY | O_DIRECT), path);
}

static void commit_block(struct user *user, long n __attribute__((unused)))
{
	off_t blocks = lseek(user->fd, 0, SEEK_END) / BLOCK_BYTES;

	put(user->fd, block, BLOCK_BYTES, nrand48(user->random) % blocks * BLOCK_BYTES);
	must(fdatasync(user->fd), path);
}

static const struct kind {
	const char *name;
	void (*operate)(struct user *user, long n);
	void (*prepare)(struct user *user);
} kinds[] = {
	{ "untar", untar_file, NULL },
	{ "copy", copy_file, NULL },
	{ "remove", remove_file, NULL },
	{ "files", fsync_file, NULL },
	{ "sqlite", insert_row, open_database },
	{ "commits", commit_block, open_device },
	{}
}, *kind = kinds;

static void *work(void *arg)
{
	struct user *user = arg;
	double begin;

	for (long n = 0; n < count && (begin = now_s()) < stop_s; n++) {
		kind->operate(user, n);
		total++;
		if (begin >= start_s)
			latencies[measured++] = now_s() - begin;
		if (max_pause_us)
			usleep(min_pause_us +
			       nrand48(user->random) % (max_pause_us - min_pause_us + 1));
	}
	return NULL;
}

static int compare(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

int main(int argc, char **argv)
{
	static struct user users[MAX_USERS];
	int nr_users = argc == 6 || argc == 9 ? atoi(argv[3]) : 0;
	double elapsed_s, ramp_s = 0;

	if (nr_users < 1 || nr_users > MAX_USERS)
		errx(2, "usage: KIND PATH USERS COUNT SECONDS [RAMP MIN_PAUSE MAX_PAUSE]");
	while (strcmp(kind->name, argv[1]))
		if (!(++kind)->name)
			errx(2, "unknown kind %s", argv[1]);
	path = argv[2];
	count = atol(argv[4]);
	if (argc == 9) {
		ramp_s = atof(argv[6]);
		min_pause_us = atol(argv[7]);
		max_pause_us = atol(argv[8]);
	}
	latencies = calloc(count * nr_users, sizeof(*latencies));
	if (!latencies)
		err(1, "calloc");
	memset(block, 'x', sizeof(block));

	for (int i = 0; i < nr_users; i++) {
		users[i].id = users[i].random[1] = i;
		users[i].random[2] = getpid();
		if (kind->prepare)
			kind->prepare(&users[i]);
	}
	start_s = now_s() + ramp_s;
	stop_s = start_s + atof(argv[5]);
	for (int i = 0; i < nr_users; i++)
		if (pthread_create(&users[i].thread, NULL, work, &users[i]))
			errx(1, "cannot start a thread");
	for (int i = 0; i < nr_users; i++)
		pthread_join(users[i].thread, NULL);
	elapsed_s = now_s() - start_s;

	qsort(latencies, measured, sizeof(*latencies), compare);
	printf("{\"rate\": %f, \"commits\": %ld, \"p50_ms\": %f, \"p99_ms\": %f}\n",
	       measured / elapsed_s, total, latencies[measured / 2] * 1e3,
	       latencies[measured * 99 / 100] * 1e3);
	return 0;
}
