// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "freeze.h"
#include "identity.h"

static bool has(const struct frozen *list, dev_t dev)
{
	while (list && list->dev != dev)
		list = list->next;
	return list;
}

static struct frozen *add_stack(struct frozen *list, dev_t dev)
{
	const char *path = identity_mount_point(dev);
	struct frozen *item;
	struct stat st;
	int fd;

	for (dev_t *holder = identity_holders(dev); *holder; holder++)
		list = add_stack(list, *holder);
	if (!path)
		return list;
	if (identity_mounted_on(path) != dev)
		die(EXIT_REFUSED, "cannot freeze %s: another file system is mounted over it", path);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || fstat(fd, &st))
		die(EXIT_FAILURE, "cannot open %s: %m", path);
	/* A volume with parts on several devices is reached more than once. */
	if (has(list, st.st_dev)) {
		close(fd);
		return list;
	}
	item = must(malloc(sizeof(*item)));
	*item = (struct frozen) { list, path, st.st_dev, fd, false };
	return item;
}

struct frozen *freeze_find(dev_t dev)
{
	return add_stack(NULL, dev);
}

const char *freeze_obstacle(const struct frozen *list)
{
	/* LVM writes a backup to /etc, and many programs keep locks and logs in the others. */
	static const char * const written[] = { "/", "/etc", "/var", "/var/log", "/tmp" };
	struct stat st;

	for (size_t i = 0; i < ARRAY_SIZE(written); i++)
		if (!stat(written[i], &st) && has(list, st.st_dev))
			return text("%s is on it", written[i]);
	for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++)
		if (!fstat(fd, &st) && S_ISREG(st.st_mode) && has(list, st.st_dev))
			return "the command's output goes to a file on it";
	return NULL;
}

const char *freeze_begin(struct frozen *list)
{
	for (; list; list = list->next) {
		list->is_frozen = !ioctl(list->fd, FIFREEZE, 0);
		/* One that somebody else has frozen is theirs to thaw. */
		if (!list->is_frozen && errno != EBUSY)
			return text("cannot freeze %s: %m", list->path);
	}
	return NULL;
}

void freeze_end(struct frozen *list)
{
	for (; list; list = list->next) {
		if (list->is_frozen && ioctl(list->fd, FITHAW, 0))
			note("cannot thaw %s: %m; try 'fsfreeze --unfreeze'", list->path);
		close(list->fd);
	}
}
