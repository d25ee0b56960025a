// SPDX-License-Identifier: GPL-2.0
#include <limits.h>

#include "base/wish.h"

#define FIELD(name) offsetof(struct wish, name)
#define PLAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.,:=/@%+-"

const struct flag wish_flags[] = {
	{ "activate", 0, FLAG_SWITCH, FIELD(activate), "", "first put an attached cache into it" },
	{ "active", 0, FLAG_SWITCH, FIELD(active), "", "only the devices that are active already" },
	{ "all", 0, FLAG_SWITCH, FIELD(all), "", "drain every device, and remove none" },
	{ "cache", 0, FLAG_STRING, FIELD(cache), "DEVICE",
	  "the drive or partition to overwrite, or a divided drive" },
	{ "count", 'c', FLAG_NUMBER, FIELD(count), "N", "stop after N reports or events" },
	{ "data", 'd', FLAG_STRING, FIELD(data), "DATA", "the data disk that the cache is for" },
	{ "degraded", 0, FLAG_SWITCH, FIELD(degraded), "",
	  "one cache of the mirror is lost; use the other" },
	{ "discard", 0, FLAG_SWITCH, FIELD(discard), "", "also discard the blocks of the cache" },
	{ "dry-run", 'n', FLAG_SWITCH, FIELD(dry_run), "", "print the plan, and change nothing" },
	{ "early", 0, FLAG_SWITCH, FIELD(early), "",
	  "only drain, because services may still be running" },
	{ "fio-log", 0, FLAG_STRING, FIELD(fio_log), "FILE",
	  "save the requests for fio to replay" },
	{ "force", 'f', FLAG_SWITCH, FIELD(force), "",
	  "override the refusals that name this option" },
	{ "forget", 0, FLAG_SWITCH, FIELD(forget), "", "also take the device out of /etc/dcdtab" },
	{ "hold", 0, FLAG_SWITCH, FIELD(hold), "", "hold the dirty caches of the line DEVICE" },
	{ "hook", 0, FLAG_STRING, FIELD(hook), "FILE", "run FILE for each event (/etc/dcd/hook)" },
	{ "initramfs", 0, FLAG_SWITCH, FIELD(initramfs), "", "only the lines with that option" },
	{ "interval", 'i', FLAG_TIME, FIELD(interval), "SECONDS", "time between reports (1)" },
	{ "json", 'j', FLAG_SWITCH, FIELD(json), "", "print JSON" },
	{ "keep-log", 'k', FLAG_SWITCH, FIELD(keep_log), "",
	  "do not drain: the cache stays dirty" },
	{ "mirror", 0, FLAG_STRING, FIELD(mirror), "MIRROR",
	  "the second cache; setup overwrites it, and the others take 'missing'" },
	{ "name", 0, FLAG_STRING, FIELD(name), "NEW", "the name of the new device (root)" },
	{ "names", 0, FLAG_SWITCH, FIELD(names), "", "print only the names, and check no disk" },
	{ "no-data-check", 0, FLAG_SWITCH, FIELD(no_data_check), "",
	  "go on although the data disk has changed" },
	{ "no-freeze", 0, FLAG_SWITCH, FIELD(no_freeze), "", "let writes go on, to the data disk" },
	{ "options", 'o', FLAG_LIST, FIELD(options), "KEY=VALUE,...", "options as in dcdtab(5)" },
	{ "patient", 0, FLAG_SWITCH, FIELD(patient), "",
	  "another try will follow if a disk is missing" },
	{ "prometheus", 0, FLAG_SWITCH, FIELD(prometheus), "", "print metrics for Prometheus" },
	{ "records", 'r', FLAG_SWITCH, FIELD(records), "", "list the log's records" },
	{ "salvage", 0, FLAG_SWITCH, FIELD(salvage), "",
	  "give up what is damaged and keep the rest" },
	{ "save", 's', FLAG_SWITCH, FIELD(save), "", "also write it to /etc/dcdtab" },
	{ "serials", 0, FLAG_SWITCH, FIELD(serials), "", "include the drives' serial numbers" },
	{ "size", 0, FLAG_STRING, FIELD(size), "SIZE", "each disk's share of the drive, such as 20G" },
	{ "tab", 0, FLAG_STRING, FIELD(tab), "FILE", "use FILE in place of /etc/dcdtab" },
	{ "test", 0, FLAG_SWITCH, FIELD(test), "", "run the hook once for a test event, and exit" },
	{ "time", 't', FLAG_TIME, FIELD(time), "SECONDS", "watch for this long (60)" },
	{ "trace", 0, FLAG_SWITCH, FIELD(trace), "",
	  "the operands are files of blktrace, blkparse or fio" },
	{ "wait", 'w', FLAG_TIME, FIELD(wait), "SECONDS", "wait this long for missing disks" },
	{ "wipe", 0, FLAG_SWITCH, FIELD(wipe), "", "also wipe the cache that is no longer used" },
	{ "writes", 0, FLAG_SWITCH, FIELD(writes), "", "leave reads out" },
	{ "yes", 0, FLAG_SWITCH, FIELD(yes), "", "accept the plan, or the loss, without a question" },
	{ "help", 'h', FLAG_SWITCH, FIELD(help), "", "show this text" },
	{}
};

const struct syntax wish_syntax[COMMANDS] = {
	[CMD_ADVISE] = {
		"advise", "[DEVICE]...", 0, INT_MAX, " time trace json dry-run ",
		"Watch the disks, or read a trace, and say whether a cache would help" },
	[CMD_SETUP] = {
		"setup", "DATA...", 1, INT_MAX, " cache mirror size options force yes json tab dry-run ",
		"Give mount points, volume groups, arrays or disks a cache, for good" },
	[CMD_TEARDOWN] = {
		"teardown", "DATA...", 1, INT_MAX, " yes json tab dry-run ",
		"Undo setup, while the data is in use" },
	[CMD_FORMAT] = {
		"format", "CACHE", 1, 1, " data force tab dry-run ",
		"Make a device or an image file an empty cache" },
	[CMD_CREATE] = {
		"create", "NAME DATA CACHE", 3, 3, " options save force tab dry-run ",
		"Put a cache in front of a data disk, as /dev/mapper/NAME" },
	[CMD_REMOVE] = {
		"remove", "NAME", 1, 1, " keep-log forget wipe tab dry-run ",
		"Drain a dcd device and remove it" },
	[CMD_ATTACH] = {
		"attach", "NAME CACHE", 2, 2, " options save force tab dry-run ",
		"Add a cache to a device-mapper device that is in use" },
	[CMD_DETACH] = {
		"detach", "NAME", 1, 1, " forget wipe tab dry-run ",
		"Drain a device that is in use and take its cache away" },
	[CMD_SETUP_ROOT] = {
		"setup-root", "CACHE", 1, 1, " data name options force dry-run ",
		"Give the root file system a cache, from the next boot on" },
	[CMD_REPLACE] = {
		"replace", "NAME CACHE", 2, 2, " wipe force tab dry-run ",
		"Move a device that is in use to another or a resized cache" },
	[CMD_MIRROR] = {
		"mirror", "NAME MIRROR", 2, 2, " wipe force tab dry-run ",
		"Give a device that is in use a second cache, or with 'none' take it away" },
	[CMD_GROW] = {
		"grow", "NAME", 1, 1, " tab dry-run ",
		"Make a device as large as its data disk has become" },
	[CMD_SHRINK] = {
		"shrink", "NAME SIZE", 2, 2, " tab dry-run ",
		"Make a device's share of a divided drive smaller, while it is in use" },
	[CMD_WIPE] = {
		"wipe", "CACHE", 1, 1, " discard force tab dry-run ",
		"Make a clean cache an ordinary disk again" },
	[CMD_PROBE] = {
		"probe", "DEVICE", 1, 1, " json tab dry-run ",
		"Measure what a blank disk or a clean cache will give as a cache" },
	[CMD_STATUS] = {
		"status", "[NAME]", 0, 1, " json prometheus tab ",
		"Show the state of one dcd device, or of all" },
	[CMD_HEALTH] = {
		"health", "[NAME]", 0, 1, " tab ",
		"Say in one line whether all is well; exit with 0, 1, 2 or 3" },
	[CMD_SCAN] = {
		"scan", "", 0, 0, " json tab ",
		"List every cache on this machine" },
	[CMD_MONITOR] = {
		"monitor", "", 0, 0, " hook test tab ",
		"Report each event as it happens, and run a hook for it" },
	[CMD_SCRUB] = {
		"scrub", "[NAME]...", 0, INT_MAX, " json tab dry-run ",
		"Verify and mend every copy of a running log; exit with 0 if it is whole" },
	[CMD_WATCH] = {
		"watch", "[NAME]", 0, 1, " interval count ",
		"Show rates, log use and commit latency as they change" },
	[CMD_TRACE] = {
		"trace", "NAME", 1, 1, " writes fio-log count ",
		"Show each request, with its process and how it is served" },
	[CMD_DRAIN] = {
		"drain", "NAME", 1, 1, " tab dry-run ",
		"Stop logging, and wait until the data disk is complete" },
	[CMD_WRITEBACK] = {
		"writeback", "NAME", 1, 1, " tab dry-run ",
		"Log writes again after a drain" },
	[CMD_QUIESCE] = {
		"quiesce", "NAME -- COMMAND...", 2, INT_MAX, " no-freeze force tab dry-run ",
		"Run a snapshot or backup command while the data disk is complete" },
	[CMD_SET] = {
		"set", "NAME KEY=VALUE...", 2, INT_MAX, " save tab dry-run ",
		"Change options of a dcd device" },
	[CMD_INSPECT] = {
		"inspect", "CACHE", 1, 1, " json records mirror ",
		"Describe an inactive cache or an image of one" },
	[CMD_CHECK] = {
		"check", "CACHE", 1, 1, " data mirror tab ",
		"Verify an inactive cache; exit with 0 only if it is clean" },
	[CMD_RECOVER] = {
		"recover", "DATA CACHE", 2, 2, " mirror salvage no-data-check force tab dry-run ",
		"Write a cache's dirty data to its data disk, without the module" },
	[CMD_ABANDON] = {
		"abandon", "NAME", 1, 1, " yes tab dry-run ",
		"Go on with the data disk alone when its cache is lost for good" },
	[CMD_REPORT] = {
		"report", "[FILE]", 0, 1, " serials json tab dry-run ",
		"Write one file for a bug report, with no user data" },
	[CMD_TAB] = {
		"tab", "", 0, 0, " initramfs names tab ",
		"Check /etc/dcdtab and list its devices" },
	[CMD_START] = {
		"start", "[NAME]", 0, 1, " active degraded initramfs patient salvage wait tab dry-run ",
		"Start the devices of /etc/dcdtab, or bring them up to date" },
	[CMD_STOP] = {
		"stop", "[NAME]", 0, 1, " all early tab dry-run ",
		"For shutdown: drain for a bounded time, and remove if unused" },
	[CMD_UDEV] = {
		"udev", "DEVICE", 1, 1, " activate hold tab dry-run ",
		"For the udev rules: print the part that a device plays" },
	[CMD_BOOT_NEEDS] = {
		"boot-needs", "", 0, 0, " tab ",
		"For the initramfs hooks: print the drivers and arrays to include" },
};

bool wish_takes(enum command command, const struct flag *flag)
{
	return flag->field == FIELD(help) ||
	       strstr(wish_syntax[command].flags, text(" %s ", flag->name));
}

struct wish *wish_new(const char *tab, enum command command, const char * const *words)
{
	size_t count = 1;

	while (words[count - 1])
		count++;
	words = memcpy(must(calloc(count, sizeof(*words))), words, count * sizeof(*words));
	return kept(((struct wish) { .command = command, .words = words, .tab = tab }));
}

const char *shell_word(const char *word)
{
	const char *quoted = "";

	if (*word && !word[strspn(word, PLAIN_CHARACTERS)])
		return word;
	for (; *word; word++)
		quoted = *word == '\'' ? text("%s'\\''", quoted) : text("%s%c", quoted, *word);
	return text("'%s'", quoted);
}

/* Advice has no times or counts, so those are left out. */
static const char *flag_text(const struct wish *wish, const struct flag *flag)
{
	const void *field = (const char *)wish + flag->field;
	const char * const *value = field;

	if (flag->kind == FLAG_SWITCH && *(const int *)field)
		return text(" --%s", flag->name);
	if ((flag->kind == FLAG_STRING || flag->kind == FLAG_LIST) && *value)
		return text(" --%s %s", flag->name, shell_word(*value));
	return "";
}

const char *wish_text(const struct wish *wish)
{
	const char *line = text("dcdctl %s", wish_syntax[wish->command].name), *tab = "";

	for_each_flag(flag) {
		if (!wish_takes(wish->command, flag))
			continue;
		if (flag->field != FIELD(tab))
			line = text("%s%s", line, flag_text(wish, flag));
		else if (strcmp(wish->tab, DEFAULT_TAB))
			tab = flag_text(wish, flag);
	}
	for (const char * const *word = wish->words; *word; word++) {
		/* What follows the name is another program's command line. */
		if (wish->command == CMD_QUIESCE && word == wish->words + 1) {
			line = text("%s%s --", line, tab);
			tab = "";
		}
		line = text("%s %s", line, shell_word(*word));
	}
	return text("%s%s", line, tab);
}
