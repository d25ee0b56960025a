// SPDX-License-Identifier: GPL-2.0
/*
 * An image is built by initramfs-tools, dracut or mkinitcpio. The program
 * update-initramfs does not tell which: Debian's newer dracut packages have one that
 * calls dracut, and come without lsinitramfs. So the command that builds and the
 * command that lists are chosen separately.
 */
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/wish.h"
#include "os/file.h"
#include "os/process.h"
#include "system/fstab.h"
#include "system/initramfs.h"
#include "system/runtime.h"

#define UPDATE_INITRAMFS	"update-initramfs -u -k all"
#define DRACUT			"dracut --force --regenerate-all"
#define MKINITCPIO		"mkinitcpio --allpresets"
#define MKINITCPIO_PRESETS	"/etc/mkinitcpio.d/*.preset"
/* update-initramfs knows only the images whose names begin like this. */
#define DEBIAN_IMAGE		"/boot/initrd.img-"
#define NEXT_TAB		RUNTIME_DIR "/dcdtab"
#define SET_PATH		"PATH=$PATH:/usr/sbin:/sbin:/usr/bin:/bin; "

/* The files in the running kernel's image, one on each line, or NULL until they are needed. */
static char *listing;

static bool is_installed(const char *program)
{
	static const char * const directories[] = { "/usr/sbin", "/usr/bin", "/sbin", "/bin" };

	for (size_t i = 0; i < ARRAY_SIZE(directories); i++)
		if (!access(text("%s/%s", directories[i], program), X_OK))
			return true;
	return false;
}

static bool exists(const char *pattern)
{
	glob_t files;
	bool found = !glob(pattern, GLOB_NOSORT, NULL, &files);

	globfree(&files);
	return found;
}

/* Where both would do, update-initramfs is better, since it also runs the boot loader's hooks. */
static bool uses_dracut_directly(void)
{
	return is_installed("dracut") &&
	       !(is_installed("update-initramfs") && exists(DEBIAN_IMAGE "*"));
}

static bool uses_mkinitcpio(void)
{
	return is_installed("mkinitcpio") && exists(MKINITCPIO_PRESETS);
}

const char *initramfs_command(void)
{
	return uses_mkinitcpio() ? MKINITCPIO : uses_dracut_directly() ? DRACUT : UPDATE_INITRAMFS;
}

bool initramfs_has_builder(void)
{
	return is_installed("dracut") || is_installed("update-initramfs") || uses_mkinitcpio();
}

static const char *kernel_release(void)
{
	struct utsname kernel;

	return uname(&kernel) ? "" : text("%s", kernel.release);
}

static bool is_unchanged(const char *path, const struct stat *before)
{
	struct stat now;

	return !stat(path, &now) && now.st_ino == before->st_ino &&
	       now.st_mtim.tv_sec == before->st_mtim.tv_sec &&
	       now.st_mtim.tv_nsec == before->st_mtim.tv_nsec;
}

static bool rebuild(const char *command)
{
	const char *image = text(DEBIAN_IMAGE "%s", kernel_release());
	struct stat before;
	bool must_change;

	if (!initramfs_has_builder())
		return true;
	/* A builder would succeed, and leave its image where no boot loader looks. */
	if (fstab_awaits_mount("/boot")) {
		note("the initramfs cannot be rebuilt until /boot is mounted");
		return false;
	}
	free(listing);
	listing = NULL;
	/*
	 * update-initramfs does nothing, and still exits with 0, when /boot is
	 * read-only or its configuration says update_initramfs=no.
	 */
	must_change = !uses_dracut_directly() && !stat(image, &before);
	if (process_run("sh", "-c", text(SET_PATH "%s && sync -f /boot", command)))
		return false;
	/* mkinitcpio runs our hook only if its configuration names it. */
	if (uses_mkinitcpio() && !initramfs_contains("bin/dcdctl")) {
		note("the new initramfs lacks dcdctl: add dcd to mkinitcpio's HOOKS, before filesystems");
		return false;
	}
	return !must_change || !is_unchanged(image, &before);
}

bool initramfs_rebuild(void)
{
	return rebuild(initramfs_command());
}

/* The hooks copy /etc/dcdtab, so they run in a mount namespace where that shows the new lines. */
bool initramfs_rebuild_with(const char *lines)
{
	const char *script = text(": >>" DEFAULT_TAB " && mount --bind " NEXT_TAB " " DEFAULT_TAB " && %s",
				  initramfs_command());

	mkdir(RUNTIME_DIR, 0755);
	return file_replace(NEXT_TAB, lines) &&
	       rebuild(text("unshare --mount --propagation slave sh -c %s", shell_word(script)));
}

/* The presets name an image for the package that its kernel came in. It may be a unified one. */
static const char *mkinitcpio_list_command(void)
{
	char *package = file_read(text("/usr/lib/modules/%s/pkgbase", kernel_release()));

	return text("(. /etc/mkinitcpio.d/%s.preset && lsinitcpio \"${default_image:-$default_uki}\")",
		    package ? strsep(&package, "\n") : "linux");
}

/* lsinitramfs and lsinitrd read each other's images. Returns NULL if there is nothing to list. */
static const char *list_command(void)
{
	const char *image = text(DEBIAN_IMAGE "%s", kernel_release());

	if (uses_mkinitcpio())
		return mkinitcpio_list_command();
	if (!access(image, F_OK))
		return text("%s %s", is_installed("lsinitramfs") ? "lsinitramfs" : "lsinitrd",
			    image);
	/* Without an argument, lsinitrd looks wherever dracut may have put this kernel's image. */
	return is_installed("lsinitrd") ? "lsinitrd" : NULL;
}

static char *read_listing(void)
{
	const char *command = list_command();
	FILE *pipe = command ? popen(text(SET_PATH "%s 2>/dev/null", command), "re") : NULL;
	char *lines = NULL;
	size_t room = 0;

	if (!pipe)
		return NULL;
	if (getdelim(&lines, &room, '\0', pipe) < 0) {
		free(lines);
		lines = NULL;
	}
	pclose(pipe);
	return lines;
}

bool initramfs_contains(const char *ending)
{
	if (!listing)
		listing = read_listing();
	if (!listing)
		return false;
	/* A module may be compressed, and then has a second suffix. */
	return strstr(listing, text("%s\n", ending)) ||
	       (ends_with(ending, ".ko") && strstr(listing, text("%s.", ending)));
}
