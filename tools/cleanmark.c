// SPDX-License-Identifier: GPL-2.0
#include <libgen.h>
#include <libmount.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cleanmark.h"
#include "disk.h"
#include "file.h"
#include "identity.h"
#include "process.h"
#include "runtime.h"
#include "system.h"

#define BOOT		"/boot"
/* The initramfs has this file, with the output of 'dcdctl boot-needs'. */
#define NEEDS_FILE	"/etc/dcdtab.needs"
#define BOOT_NEED	"boot "
#define EARLY_MOUNT	RUNTIME_DIR "/boot"

static struct libmnt_fs *boot_in_fstab(void)
{
	struct libmnt_table *fstab = must(mnt_new_table());

	mnt_table_parse_fstab(fstab, NULL);
	return mnt_table_find_target(fstab, BOOT, MNT_ITER_BACKWARD);
}

/* Is /boot writable at each boot, whether it is a file system of its own or not? */
static bool boot_takes_marks(void)
{
	struct libmnt_fs *fs = boot_in_fstab();

	return !fs || (mnt_fs_get_option(fs, "noauto", NULL, NULL) &&
		       mnt_fs_get_option(fs, "ro", NULL, NULL) &&
		       mnt_fs_get_option(fs, "x-systemd.automount", NULL, NULL));
}

const char *cleanmark_file_system(void)
{
	struct libmnt_fs *fs = boot_in_fstab();
	const char *type;

	/* Only systemd's units write marks, and end the drain that a boot begins with. */
	if (!fs || !boot_takes_marks() || !system_runs_systemd())
		return NULL;
	type = identity_property(identity_mounted_on(BOOT), "ID_FS_TYPE") ?: mnt_fs_get_fstype(fs);
	return text("%s %s", disk_link(mnt_fs_get_source(fs)), type);
}

/* The marks of a table that was given with --tab lie beside it. */
static bool is_on_boot(const struct tab_entry *entry)
{
	return starts_with(entry->tab->path, DEFAULT_TAB);
}

static char *mark_path(const struct tab_entry *entry)
{
	if (is_on_boot(entry))
		return text("%s/dcd/%s.clean", system_is_initramfs() ? EARLY_MOUNT : BOOT,
			    entry->name);
	return text("%s.%s.clean", entry->tab->path, entry->name);
}

/* A mark holds only for the disks that the line named when it was written. */
static const char *mark_text(const struct tab_entry *entry)
{
	return text("%s\t%s\n", entry->data, entry->cache);
}

static bool is_reachable(const struct tab_entry *entry)
{
	return !is_on_boot(entry) ||
	       (!system_is_initramfs() && (!boot_in_fstab() || identity_mounted_on(BOOT)));
}

/* In the initramfs: "SOURCE TYPE" of /boot, or NULL if this system keeps no marks there. */
static char *early_boot_file_system(void)
{
	char *rest = file_read(NEEDS_FILE), *need;

	while ((need = strsep(&rest, "\n")))
		if (starts_with(need, BOOT_NEED))
			return need + strlen(BOOT_NEED);
	return NULL;
}

/* Nothing is written to /boot here, not even its journal's replay. */
static char *read_early(const char *path)
{
	char *type = early_boot_file_system(), *source = strsep(&type, " "), *mark;

	if (!type)
		return NULL;
	mkdir(RUNTIME_DIR, 0755);
	mkdir(EARLY_MOUNT, 0700);
	if (mount(source, EARLY_MOUNT, type, MS_RDONLY, "norecovery") &&
	    mount(source, EARLY_MOUNT, type, MS_RDONLY, NULL))
		return NULL;
	mark = file_read(path);
	umount(EARLY_MOUNT);
	return mark;
}

bool cleanmark_is_complete(const struct tab_entry *entry)
{
	const char *mark = NULL;

	if (runtime_get(entry->name, RUN_COMPLETE))
		return true;
	if (is_on_boot(entry) && system_is_initramfs())
		mark = read_early(mark_path(entry));
	else if (is_reachable(entry))
		mark = file_read(mark_path(entry));
	/* If /boot is on a root that has lost its cache, a mark's removal may be lost too. */
	if (system_last_value(system_command_line(), "dcd.lost") && !boot_in_fstab())
		return false;
	return mark && !strcmp(mark, mark_text(entry));
}

void cleanmark_write(const struct tab_entry *entry)
{
	if (!is_reachable(entry) || (is_on_boot(entry) && !boot_takes_marks()))
		return;
	runtime_clear(entry->name, RUN_UNMARKED);
	mkdir(dirname(mark_path(entry)), 0755);
	if (!file_replace(mark_path(entry), mark_text(entry)) && errno != EROFS)
		note("cannot write %s: %m; the next boot will need the cache of %s",
		     mark_path(entry), entry->name);
}

/* The initramfs reads /boot without its journal. A freeze puts the journal's changes in place. */
static void empty_boot_journal(void)
{
	int fd = identity_mounted_on(BOOT) ? open(BOOT, O_RDONLY | O_CLOEXEC) : -1;

	if (fd < 0)
		return;
	process_protect();
	if (!ioctl(fd, FIFREEZE, 0))
		ioctl(fd, FITHAW, 0);
	process_unprotect();
	close(fd);
}

bool cleanmark_remove(const struct tab_entry *entry)
{
	runtime_clear(entry->name, RUN_COMPLETE);
	if (is_on_boot(entry) && system_is_initramfs())
		return !early_boot_file_system();
	if (!is_reachable(entry))
		return !boot_takes_marks() || runtime_get(entry->name, RUN_UNMARKED);
	if (!access(mark_path(entry), F_OK)) {
		if (!file_remove(mark_path(entry)))
			return false;
		if (is_on_boot(entry))
			empty_boot_journal();
	}
	runtime_set(entry->name, RUN_UNMARKED, "");
	return true;
}
