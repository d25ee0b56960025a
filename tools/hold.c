// SPDX-License-Identifier: GPL-2.0
/*
 * A hold is a loop device of size zero that keeps the data disk open with
 * O_EXCL. It needs no process, so it outlives the initramfs. A device-mapper
 * device would not do: all of those share one claim, so LVM and cryptsetup
 * could still open the disk.
 */
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "dm-dcd-format.h"
#include "hold.h"
#include "identity.h"
#include "process.h"

#define LOOP_CONTROL	"/dev/loop-control"
/* In place of a file name, which losetup shows. */
#define HOLD_LABEL	"dcdctl-hold"
#define TRIES		100
#define POLL_US		100000

static dev_t borrowed;
static pid_t borrower;

/* Returns the loop device that holds @data, opened, or -1. */
static int open_hold(dev_t data)
{
	for (dev_t *loop = identity_list("loop*"); data && *loop; loop++) {
		struct loop_info64 info;
		int fd;

		if (identity_sectors(*loop) || !identity_attribute(*loop, "loop/backing_file"))
			continue;
		fd = open(identity_path(*loop), O_RDONLY | O_CLOEXEC);
		if (fd < 0)
			continue;
		if (!ioctl(fd, LOOP_GET_STATUS64, &info) && info.lo_rdevice == data &&
		    !strcmp((char *)info.lo_file_name, HOLD_LABEL))
			return fd;
		close(fd);
	}
	return -1;
}

bool hold_exists(dev_t data)
{
	int fd = open_hold(data);

	return fd >= 0 && !close(fd);
}

static bool configure_free_loop(int control, const struct loop_config *config)
{
	int number = ioctl(control, LOOP_CTL_GET_FREE);
	int fd = number < 0 ? -1 : open(text("/dev/loop%d", number), O_RDONLY | O_CLOEXEC);
	bool ok = fd >= 0 && !ioctl(fd, LOOP_CONFIGURE, config);

	if (fd >= 0)
		close(fd);
	return ok;
}

static int open_exclusively(dev_t data)
{
	return open(identity_path(data), O_RDONLY | O_EXCL | O_CLOEXEC);
}

bool hold_place(dev_t data)
{
	int fd = data ? open_exclusively(data) : -1, control;
	struct loop_config config = {
		.fd = fd,
		.info = {
			/* It starts at the end of the disk, and so shows none of it. */
			.lo_offset = identity_sectors(data) * DCD_SECTOR_BYTES,
			.lo_sizelimit = 1,
			.lo_flags = LO_FLAGS_READ_ONLY,
			.lo_file_name = HOLD_LABEL,
		},
	};
	bool ok = false;

	if (fd < 0)
		return hold_exists(data);
	if (access("/sys/module/loop", F_OK))
		process_run("modprobe", "-q", "loop");
	control = open(LOOP_CONTROL, O_RDWR | O_CLOEXEC);
	/* Another program may take the free loop device first. */
	for (int i = 0; control >= 0 && !ok && i < TRIES; i++)
		ok = configure_free_loop(control, &config);
	if (!ok)
		note("warning: cannot hold %s with a loop device (%m), so nothing stops it from being mounted without its cache",
		     identity_path(data));
	if (control >= 0)
		close(control);
	close(fd);
	return ok;
}

static bool release(dev_t data)
{
	int fd = open_hold(data);

	if (fd < 0)
		return false;
	if (ioctl(fd, LOOP_CLR_FD))
		die(EXIT_FAILURE, "cannot release the hold on %s: %m", identity_path(data));
	close(fd);
	/* The kernel lets go when the last user closes the loop device, and udev may be one. */
	for (int i = 0; (fd = open_exclusively(data)) < 0 && errno == EBUSY && i < TRIES; i++)
		usleep(POLL_US);
	if (fd >= 0)
		close(fd);
	return true;
}

void hold_release(dev_t data)
{
	if (data == borrowed)
		borrowed = 0;
	release(data);
}

static void hold_again(void)
{
	if (!borrowed || borrower != getpid())
		return;
	/* The command may have died with the disk still open. */
	closefrom(STDERR_FILENO + 1);
	hold_place(borrowed);
}

void hold_borrow(dev_t data)
{
	if (!release(data))
		return;
	borrowed = data;
	borrower = getpid();
	atexit(hold_again);
}
