// SPDX-License-Identifier: GPL-2.0
/* Loads on a file system, in which an operation is one file. */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../../model/random.h"
#include "load.h"

#define TREE_FILE_BYTES		10240
#define TREE_DIRECTORIES	31
#define MIN_MAIL_BYTES		1024
#define MAX_MAIL_BYTES		16384
/* A message is read and deleted when so many more have arrived for its user. */
#define MAIL_KEPT		20

static char contents[MAX_MAIL_BYTES];
static long files_in_tree;

static void prepare_contents(void)
{
	memset(contents, 'x', sizeof(contents));
	files_in_tree = option("count", 1);
}

static int create(const char *name, const void *data, ssize_t bytes)
{
	int fd = must(open(name, O_WRONLY | O_CREAT | O_EXCL, 0644), name);

	write_all(fd, data, bytes, 0);
	return fd;
}

static void read_file(const char *name, void *data, ssize_t room)
{
	int fd = must(open(name, O_RDONLY), name);

	must(read(fd, data, room), name);
	close(fd);
}

static void sync_and_close(int fd, const char *name)
{
	must(fsync(fd), name);
	must(close(fd), name);
}

static long directory_of(long file)
{
	return file * TREE_DIRECTORIES / files_in_tree;
}

static bool starts_directory(long file)
{
	return !file || directory_of(file) != directory_of(file - 1);
}

/* Names the user's present file in a tree, and returns the slash before its last part. */
static char *tree_name(char *name, const char *tree, const struct user *user)
{
	snprintf(name, PATH_MAX, "%s/%s%d-%ld/%ld", path, tree, user->id,
		 directory_of(user->done), user->done);
	return strrchr(name, '/');
}

/* The calls that tar makes for one file. */
static enum outcome add_to_tree(const char *tree, const struct user *user, const void *data)
{
	char name[PATH_MAX], *slash = tree_name(name, tree, user);
	int fd;

	if (starts_directory(user->done)) {
		*slash = '\0';
		must(mkdir(name, 0755), name);
		*slash = '/';
	}
	fd = create(name, data, TREE_FILE_BYTES);
	must(futimens(fd, NULL), name);
	must(close(fd), name);
	return DID_WRITE;
}

static enum outcome untar_file(struct user *user)
{
	return add_to_tree("tree", user, contents);
}

static enum outcome copy_file(struct user *user)
{
	char name[PATH_MAX], data[TREE_FILE_BYTES];

	tree_name(name, "tree", user);
	read_file(name, data, sizeof(data));
	return add_to_tree("copy", user, data);
}

static enum outcome remove_file(struct user *user)
{
	char name[PATH_MAX], *slash = tree_name(name, "tree", user);

	must(unlink(name), name);
	*slash = '\0';
	if (starts_directory(user->done + 1))
		must(rmdir(name), name);
	return DID_WRITE;
}

static enum outcome fsync_file(struct user *user)
{
	char name[PATH_MAX];

	snprintf(name, sizeof(name), "%s/%d-%ld", path, user->id, user->done);
	sync_and_close(create(name, contents, BLOCK_BYTES), name);
	return DID_WRITE;
}

/* The name of one of the user's mail folders, or with @message >= 0 of a file in it. */
static char *mail_name(char *name, const struct user *user, const char *folder, long message)
{
	int length = snprintf(name, PATH_MAX, "%s/%s%d", path, folder, user->id);

	if (message >= 0)
		snprintf(name + length, PATH_MAX - length, "/%ld", message);
	return name;
}

static void make_mail_folders(struct user *user)
{
	char name[PATH_MAX];

	must(mkdir(mail_name(name, user, "tmp", -1), 0755), name);
	must(mkdir(mail_name(name, user, "new", -1), 0755), name);
}

/* A maildir delivery: the message and its new name are both durable at the end. */
static enum outcome deliver_mail(struct user *user)
{
	long bytes = MIN_MAIL_BYTES + random_below(&user->random, MAX_MAIL_BYTES - MIN_MAIL_BYTES);
	char draft[PATH_MAX], name[PATH_MAX], data[MAX_MAIL_BYTES];

	sync_and_close(create(mail_name(draft, user, "tmp", user->done), contents, bytes), draft);
	must(rename(draft, mail_name(name, user, "new", user->done)), name);
	sync_and_close(must(open(mail_name(name, user, "new", -1), O_RDONLY), name), name);
	if (user->done >= MAIL_KEPT) {
		read_file(mail_name(name, user, "new", user->done - MAIL_KEPT), data, sizeof(data));
		must(unlink(name), name);
	}
	return DID_WRITE;
}

const struct kind untar_kind = { "untar", prepare_contents, NULL, untar_file, NULL };
const struct kind copy_kind = { "copy", prepare_contents, NULL, copy_file, NULL };
const struct kind remove_kind = { "remove", prepare_contents, NULL, remove_file, NULL };
const struct kind files_kind = { "files", prepare_contents, NULL, fsync_file, NULL };
const struct kind mail_kind = { "mail", prepare_contents, make_mail_folders, deliver_mail, NULL };
