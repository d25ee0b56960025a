// SPDX-License-Identifier: GPL-2.0
#include <sys/utsname.h>
#include <unistd.h>

#include "file.h"
#include "process.h"
#include "runtime.h"
#include "system.h"

/* For the flush and the removal that follow a wait. */
#define SPARE_SECONDS	60

/* The first whose program is installed is used. */
static const struct builder {
	const char *program, *update, *list;
} builders[] = {
	{ "/usr/sbin/update-initramfs", "update-initramfs -u -k all", "lsinitramfs" },
	{ "/usr/bin/dracut", "dracut --force --regenerate-all", "lsinitrd" },
};

const char *system_last_value(const char *words, const char *key)
{
	char *rest = text("%s", words), *word;
	const char *value = NULL;

	while ((word = strsep(&rest, " \t\n")))
		if (starts_with(word, key) && word[strlen(key)] == '=')
			value = word + strlen(key) + 1;
	return value;
}

const char *system_command_line(void)
{
	return file_read("/proc/cmdline") ?: "";
}

bool system_cache_is_lost(const char *name)
{
	char *rest = text("%s", system_command_line()), *word;

	while ((word = strsep(&rest, " \t\n")))
		if (starts_with(word, "dcd.lost=") && !strcmp(strchr(word, '=') + 1, name))
			return true;
	return false;
}

bool system_is_initramfs(void)
{
	return !access("/etc/initrd-release", F_OK) || !access("/conf/initramfs.conf", F_OK);
}

static const struct builder *builder(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(builders); i++)
		if (!access(builders[i].program, X_OK))
			return &builders[i];
	return NULL;
}

bool system_has_initramfs_tool(void)
{
	return builder();
}

const char *system_update_command(void)
{
	return (builder() ?: builders)->update;
}

static const char *with_path(const char *command)
{
	return text("PATH=$PATH:/usr/sbin:/sbin; %s", command);
}

bool system_update_initramfs(void)
{
	return !builder() ||
	       !process_run("sh", "-c", with_path(text("%s && sync -f /boot", builder()->update)));
}

bool system_initramfs_has(const char *ending)
{
	static char *listing;
	struct utsname kernel;
	size_t room;
	FILE *pipe;

	if (!listing && builder() && !uname(&kernel)) {
		pipe = popen(with_path(text("for file in /boot/initrd.img-%s /boot/initramfs-%s.img; do [ ! -e $file ] || %s $file; done",
					    kernel.release, kernel.release, builder()->list)), "re");
		if (getdelim(&listing, &room, '\0', must(pipe)) < 0)
			listing = NULL;
		pclose(pipe);
	}
	/* A module may be compressed. */
	return listing &&
	       strstr(listing, text("%s%s", ending, ends_with(ending, ".ko") ? "" : "\n"));
}

bool system_runs_systemd(void)
{
	return !access("/run/systemd/system", F_OK) && !system_is_initramfs();
}

bool system_is_shutting_down(void)
{
	return system_runs_systemd() &&
	       !process_run("sh", "-c", "[ \"$(systemctl is-system-running)\" = stopping ]");
}

void system_need_time(double seconds)
{
	if (getenv("NOTIFY_SOCKET") && seconds > 0)
		process_run("systemd-notify",
			    text("EXTEND_TIMEOUT_USEC=%.0f", (seconds + SPARE_SECONDS) * 1e6));
}

void system_tell_unit(const char *verb, const char *name)
{
	if (!system_runs_systemd())
		return;
	/* The unit runs dcdctl, which takes the same locks. */
	runtime_unlock();
	/* A name with a dash needs the ordering that dcd-generator writes. */
	if (strchr(name, '-') && !strcmp(verb, "start"))
		process_run("systemctl", "daemon-reload");
	process_run("systemctl", verb, text("dcd@%s.service", name));
}
