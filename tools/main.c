// SPDX-License-Identifier: GPL-2.0
/* dcdctl's command line. Parsing, --help and bash completion follow two tables. */
#include <getopt.h>
#include <limits.h>

#include "command.h"
#include "dcdtab.h"
#include "units.h"

enum flag_kind { SWITCH, STRING, LIST, NUMBER, TIME };

#define FIELD(name) offsetof(struct args, name)

static const struct flag {
	const char *name;
	char letter;
	enum flag_kind kind;
	size_t field;
	const char *value, *help;
} flags[] = {
	{ "active", 0, SWITCH, FIELD(active), "", "only the devices that are active already" },
	{ "all", 0, SWITCH, FIELD(all), "", "drain every device, and remove none" },
	{ "count", 'c', NUMBER, FIELD(count), "N", "stop after N reports or events" },
	{ "data", 'd', STRING, FIELD(data), "DATA", "the data disk that the cache is for" },
	{ "degraded", 0, SWITCH, FIELD(degraded), "",
	  "one cache of the mirror is lost; use the other" },
	{ "fio-log", 0, STRING, FIELD(fio_log), "FILE", "save the requests for fio to replay" },
	{ "force", 'f', SWITCH, FIELD(force), "", "override the refusals that name this option" },
	{ "forget", 0, SWITCH, FIELD(forget), "", "also take the device out of /etc/dcdtab" },
	{ "hook", 0, STRING, FIELD(hook), "FILE", "run FILE for each event (/etc/dcd/hook)" },
	{ "initramfs", 0, SWITCH, FIELD(initramfs), "", "only the lines with that option" },
	{ "interval", 'i', TIME, FIELD(interval), "SECONDS", "time between reports (1)" },
	{ "json", 'j', SWITCH, FIELD(json), "", "print JSON" },
	{ "keep-log", 'k', SWITCH, FIELD(keep_log), "", "do not drain: the cache stays dirty" },
	{ "mirror", 0, STRING, FIELD(mirror), "MIRROR", "the second cache, or 'missing'" },
	{ "name", 0, STRING, FIELD(name), "NEW", "the name of the new device (root)" },
	{ "names", 0, SWITCH, FIELD(names), "", "print only the names, and check no disk" },
	{ "no-data-check", 0, SWITCH, FIELD(no_data_check), "",
	  "go on although the data disk has changed" },
	{ "no-freeze", 0, SWITCH, FIELD(no_freeze), "", "let writes go on, to the data disk" },
	{ "options", 'o', LIST, FIELD(options), "KEY=VALUE,...", "options as in dcdtab(5)" },
	{ "patient", 0, SWITCH, FIELD(patient), "",
	  "another try will follow if a disk is missing" },
	{ "prometheus", 0, SWITCH, FIELD(prometheus), "", "print metrics for Prometheus" },
	{ "records", 'r', SWITCH, FIELD(records), "", "list the log's records" },
	{ "salvage", 0, SWITCH, FIELD(salvage), "", "give up what is damaged and keep the rest" },
	{ "save", 's', SWITCH, FIELD(save), "", "also write it to /etc/dcdtab" },
	{ "tab", 0, STRING, FIELD(tab), "FILE", "use FILE in place of /etc/dcdtab" },
	{ "test", 0, SWITCH, FIELD(test), "", "run the hook once for a test event, and exit" },
	{ "wait", 'w', TIME, FIELD(wait), "SECONDS", "wait this long for missing disks" },
	{ "wipe", 0, SWITCH, FIELD(wipe), "", "also wipe the cache that is no longer used" },
	{ "writes", 0, SWITCH, FIELD(writes), "", "leave reads out" },
	{ "yes", 0, SWITCH, FIELD(yes), "", "accept the loss of what was only in the cache" },
};

static const struct command {
	const char *name;
	int (*run)(const struct args *args);
	const char *operands;
	int min_operands, max_operands;
	const char *flags;	/* each between spaces */
	const char *help;
} commands[] = {
	{ "format", cmd_format, "CACHE", 1, 1, " data force tab ",
	  "Make a device or an image file an empty cache" },
	{ "create", cmd_create, "NAME DATA CACHE", 3, 3, " options save force tab ",
	  "Put a cache in front of a data disk, as /dev/mapper/NAME" },
	{ "remove", cmd_remove, "NAME", 1, 1, " keep-log forget wipe tab ",
	  "Drain a dcd device and remove it" },
	{ "attach", cmd_attach, "NAME CACHE", 2, 2, " options save force tab ",
	  "Add a cache to a device-mapper device that is in use" },
	{ "detach", cmd_detach, "NAME", 1, 1, " forget wipe tab ",
	  "Drain a device that is in use and take its cache away" },
	{ "setup-root", cmd_setup_root, "CACHE", 1, 1, " data name options force ",
	  "Give the root file system a cache, from the next boot on" },
	{ "replace", cmd_replace, "NAME CACHE", 2, 2, " wipe force tab ",
	  "Move a device that is in use to another or a resized cache" },
	{ "mirror", cmd_mirror, "NAME MIRROR", 2, 2, " wipe force tab ",
	  "Give a device that is in use a second cache, or with 'none' take it away" },
	{ "grow", cmd_grow, "NAME", 1, 1, "",
	  "Make a device as large as its data disk has become" },
	{ "wipe", cmd_wipe, "CACHE", 1, 1, " force tab ",
	  "Make a clean cache an ordinary disk again" },
	{ "probe", cmd_probe, "DEVICE", 1, 1, " json ",
	  "Measure what a blank disk or a clean cache will give as a cache" },
	{ "status", cmd_status, "[NAME]", 0, 1, " json prometheus tab ",
	  "Show the state of one dcd device, or of all" },
	{ "health", cmd_health, "[NAME]", 0, 1, " tab ",
	  "Say in one line whether all is well; exit with 0, 1, 2 or 3" },
	{ "scan", cmd_scan, "", 0, 0, " json tab ", "List every cache on this machine" },
	{ "monitor", cmd_monitor, "", 0, 0, " hook test tab ",
	  "Report each event as it happens, and run a hook for it" },
	{ "watch", cmd_watch, "[NAME]", 0, 1, " interval count ",
	  "Show rates, log use and commit latency as they change" },
	{ "trace", cmd_trace, "NAME", 1, 1, " writes fio-log count ",
	  "Show each request, with its process and how it is served" },
	{ "drain", cmd_drain, "NAME", 1, 1, "",
	  "Stop logging, and wait until the data disk is complete" },
	{ "writeback", cmd_writeback, "NAME", 1, 1, " tab ", "Log writes again after a drain" },
	{ "quiesce", cmd_quiesce, "NAME -- COMMAND...", 2, INT_MAX, " no-freeze force tab ",
	  "Run a snapshot or backup command while the data disk is complete" },
	{ "set", cmd_set, "NAME KEY=VALUE...", 2, INT_MAX, " save tab ",
	  "Change options of a dcd device" },
	{ "inspect", cmd_inspect, "CACHE", 1, 1, " json records mirror ",
	  "Describe an inactive cache or an image of one" },
	{ "check", cmd_check, "CACHE", 1, 1, " data mirror ",
	  "Verify an inactive cache; exit with 0 only if it is clean" },
	{ "recover", cmd_recover, "DATA CACHE", 2, 2, " mirror salvage no-data-check force ",
	  "Write a cache's dirty data to its data disk, without the module" },
	{ "abandon", cmd_abandon, "NAME", 1, 1, " yes tab ",
	  "Go on with the data disk alone when its cache is lost for good" },
	{ "tab", cmd_tab, "", 0, 0, " initramfs names tab ",
	  "Check /etc/dcdtab and list its devices" },
	{ "start", cmd_start, "[NAME]", 0, 1,
	  " active degraded initramfs patient salvage wait tab ",
	  "Start the devices of /etc/dcdtab, or bring them up to date" },
	{ "stop", cmd_stop, "[NAME]", 0, 1, " all tab ",
	  "For shutdown: drain for a bounded time, and remove if unused" },
	{ "udev", cmd_udev, "DEVICE", 1, 1, " tab ",
	  "For the udev rules: print the part that a device plays" },
	{ "boot-needs", cmd_boot_needs, "", 0, 0, " tab ",
	  "For the initramfs hooks: print the drivers and arrays to include" },
};

#define for_each(item, table) \
	for (const typeof(*(table)) *item = (table); item < (table) + ARRAY_SIZE(table); item++)

/* What getopt_long() returns for it. */
static int flag_code(const struct flag *flag)
{
	return flag->letter ?: 256 + (int)(flag - flags);
}

static bool takes(const struct command *command, const struct flag *flag)
{
	return strstr(command->flags, text(" %s ", flag->name));
}

static void print_help(void)
{
	puts("Usage: dcdctl COMMAND [OPTION]... [OPERAND]...\n"
	     "Manage dm-dcd, which logs small writes on a cache disk.\n\nCommands:");
	for_each(command, commands)
		printf("  %-10s %s\n", command->name, command->help);
	puts("\nA disk is a path, PARTUUID=..., PARTLABEL=... or, for a cache, UUID=...\n"
	     "A NAME is a device's name or path, its mount point, or LVM's VG/LV.\n"
	     "See 'dcdctl COMMAND --help', 'dcdctl --version', dcdctl(8) and dcdtab(5).");
}

static void print_command_help(const struct command *command)
{
	printf("Usage: dcdctl %s [OPTION]... %s\n%s.\n\n", command->name, command->operands,
	       command->help);
	for_each(flag, flags)
		if (takes(command, flag))
			printf("  %-3s --%-22s %s\n", flag->letter ? text("-%c,", flag->letter) : "",
			       text("%s %s", flag->name, flag->value), flag->help);
	printf("  -h, --%-22s show this text\n", "help");
}

static void store(struct args *args, const struct flag *flag, const char *value)
{
	void *field = (char *)args + flag->field;
	const char **string = field;
	double *number = field;
	char *end;

	switch (flag->kind) {
	case SWITCH:
		++*(int *)field;
		break;
	case STRING:
	case LIST:
		*string = flag->kind == LIST && *string ? text("%s,%s", *string, value) : value;
		break;
	case TIME:
		if (!units_seconds(value, number) || !(*number > 0 && *number < INT_MAX))
			die(EXIT_USAGE, "--%s needs a positive time, such as 90, 90s or 2min, not '%s'",
			    flag->name, value);
		break;
	case NUMBER:
		*number = strtod(value, &end);
		if (*end || !(*number > 0 && *number < INT_MAX))
			die(EXIT_USAGE, "--%s needs a positive number, not '%s'", flag->name, value);
	}
}

/* @argv starts with the command's name. */
static struct args parse(const struct command *command, int argc, char **argv)
{
	struct option options[ARRAY_SIZE(flags) + 2] = { { "help", no_argument, NULL, 'h' } };
	struct args args = { .tab = DEFAULT_TAB, .interval = 1 };
	struct option *option = options + 1;
	const char *letters = "h";
	int code;

	for_each(flag, flags) {
		bool valued = flag->kind != SWITCH;

		if (!takes(command, flag))
			continue;
		*option++ = (struct option) { flag->name, valued, NULL, flag_code(flag) };
		if (flag->letter)
			letters = text("%s%c%s", letters, flag->letter, valued ? ":" : "");
	}

	argv[0] = text("dcdctl %s", command->name);
	while ((code = getopt_long(argc, argv, letters, options, NULL)) != -1) {
		if (code == '?')
			die(EXIT_USAGE, "see '%s --help'", argv[0]);
		if (code == 'h') {
			print_command_help(command);
			exit(EXIT_SUCCESS);
		}
		for_each(flag, flags)
			if (code == flag_code(flag))
				store(&args, flag, optarg);
	}
	if (command->run == cmd_format && argc - optind == 2)
		die(EXIT_USAGE, "usage: %s --data DATA CACHE; only CACHE is overwritten", argv[0]);
	if (argc - optind < command->min_operands || argc - optind > command->max_operands)
		die(EXIT_USAGE, "usage: %s [OPTION]... %s", argv[0], command->operands);
	args.words = argv + optind;
	return args;
}

static int run(int argc, char **argv)
{
	if (!argc)
		die(EXIT_USAGE, "no command given: see 'dcdctl --help'");
	if (!strcmp(*argv, "--help") || !strcmp(*argv, "-h") || !strcmp(*argv, "help")) {
		print_help();
		return EXIT_SUCCESS;
	}
	if (!strcmp(*argv, "--version") || !strcmp(*argv, "-V")) {
		puts("dcdctl " DCD_VERSION);
		return EXIT_SUCCESS;
	}
	for_each(command, commands) {
		if (!strcmp(*argv, command->name)) {
			struct args args;

			if (command->run == cmd_health)
				on_die(health_say_unknown);
			args = parse(command, argc, argv);
			return command->run(&args);
		}
	}
	die(EXIT_USAGE, "unknown command '%s': see 'dcdctl --help'", *argv);
}

int main(int argc, char **argv)
{
	int code = run(argc - 1, argv + 1);

	if (fflush(stdout) || ferror(stdout))
		die(EXIT_FAILURE, "cannot write the output");
	return code;
}
