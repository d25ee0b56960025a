// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "base/options.h"
#include "dm-dcd-options.h"
#include "help.h"

/* A heading stands before the first command of its group, in the order of enum command. */
static const char * const headings[COMMANDS] = {
	[0] = "Start here",
	[CMD_FORMAT] = "Putting a cache on and taking it off, step by step",
	[CMD_WATCH] = "Watching",
	[CMD_SET] = "Changing a device that is in use, and backups",
	[CMD_INSPECT] = "After a failure",
	[CMD_TAB] = "Boot and shutdown",
};

/* What other storage tools call our commands. */
static const struct {
	const char *word;
	enum command command;
} synonyms[] = {
	{ "add", CMD_CREATE }, { "delete", CMD_REMOVE }, { "destroy", CMD_REMOVE },
	{ "flush", CMD_DRAIN }, { "info", CMD_STATUS }, { "init", CMD_FORMAT },
	{ "list", CMD_STATUS }, { "ls", CMD_STATUS }, { "resize", CMD_GROW },
	{ "rm", CMD_REMOVE }, { "show", CMD_STATUS }, { "undo", CMD_TEARDOWN },
};

void help_print(void)
{
	puts("Usage: dcdctl COMMAND [OPTION]... [OPERAND]...\n"
	     "Manage dm-dcd, which logs small writes on a cache disk.");
	for (enum command command = 0; command < COMMANDS; command++) {
		if (headings[command])
			printf("\n%s:\n", headings[command]);
		printf("  %-10s %s\n", wish_syntax[command].name, wish_syntax[command].help);
	}
	puts("\nA disk is a path, PARTUUID=..., PARTLABEL=... or, for a cache, UUID=...\n"
	     "A NAME is a device's name or path, its mount point, or LVM's VG/LV.\n"
	     "With --dry-run, a command that would change something only prints its plan.\n"
	     "See 'dcdctl COMMAND --help', 'dcdctl --version', dcdctl(8) and dcdtab(5).");
}

static void print_key(const char *key, u32 max, u32 flags)
{
	const char *values = text("%s%s%s%s%s", max ? "|N" : "", flags & DCD_TAKES_ON ? "|on" : "",
				  flags & DCD_TAKES_OFF ? "|off" : "",
				  flags & DCD_TAKES_AUTO ? "|auto" : "",
				  flags & DCD_TAKES_POLICY ? "|update|invalidate|load" : "");

	printf("  %-42s %s\n", text("%s=%s", key, values + 1), options_default(key));
}

static void print_keys(enum command command)
{
	bool while_active = command == CMD_SET;

	puts("\nKeys, and their defaults:");
#define PRINT_KEY(key, initial, max, flags)			\
	if (!while_active || options_is_settable(#key))		\
		print_key(#key, max, flags);
	DCD_OPTIONS(PRINT_KEY)
	printf("  %-42s %u\n", SHUTDOWN_DRAIN_KEY "=N|off", DEFAULT_SHUTDOWN_DRAIN_S);
	if (command == CMD_SETUP)
		puts("  initramfs\n  nofail");
	else if (command == CMD_SETUP_ROOT)
		puts("  " DCD_MIRROR_KEY "=DISK");
	else if (!while_active)
		puts("  " DCD_MIRROR_KEY "=DISK\n  initramfs\n  noauto\n  nofail\n  readonly");
}

void help_print_command(enum command command)
{
	const struct syntax *syntax = &wish_syntax[command];

	printf("Usage: dcdctl %s [OPTION]... %s\n%s.\n\n", syntax->name, syntax->operands,
	       syntax->help);
	for_each_flag(flag)
		if (wish_takes(command, flag))
			printf("  %-3s --%-22s %s\n",
			       flag->letter ? text("-%c,", flag->letter) : "",
			       text("%s %s", flag->name, flag->value), flag->help);
	if (command == CMD_SET || strstr(syntax->flags, " options "))
		print_keys(command);
}

/* The known words that are nearest to one that was typed. */
struct guess {
	const char *dashes;
	char *typed;		/* in lower case, without its dashes or a value */
	const char *nearest;	/* joined by "or"; NULL if none is near */
	size_t distance;
};

static struct guess guess_for(const char *word, const char *dashes)
{
	struct guess guess = { .dashes = dashes, .typed = text("%s", word + strspn(word, "-")) };

	*strchrnul(guess.typed, '=') = '\0';
	for (char *c = guess.typed; *c; c++)
		*c = tolower((u8)*c);
	/* Two letters that are swapped count as two changes, which is too many for a short word. */
	guess.distance = strlen(guess.typed) > 3 ? 2 : 1;
	return guess;
}

static void consider(struct guess *guess, const char *known)
{
	size_t distance = text_distance(guess->typed, known);
	const char *word = text("%s%s", guess->dashes, known);

	/* The beginning of a word counts as one change, however much is left out. */
	if (*guess->typed && starts_with(known, guess->typed))
		distance = min_t(size_t, distance, 1);
	if (distance > guess->distance)
		return;
	guess->nearest = guess->nearest && distance == guess->distance ?
			 text("%s or %s", guess->nearest, word) : word;
	guess->distance = distance;
}

const struct error *help_unknown_command(const char *word)
{
	struct guess guess = guess_for(word, ""), flag = guess_for(word, "--");

	for (enum command command = 0; command < COMMANDS; command++)
		consider(&guess, wish_syntax[command].name);
	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (!strcmp(guess.typed, synonyms[i].word))
			guess.nearest = wish_syntax[synonyms[i].command].name;
	consider(&flag, "help");
	consider(&flag, "version");
	if (*word == '-' && !flag.nearest && (!guess.nearest || guess.distance))
		return fail(EXIT_USAGE, "options come after the command, as in 'dcdctl status --json': see 'dcdctl --help'");
	if (guess.nearest || flag.nearest)
		return fail(EXIT_USAGE, "unknown command '%s'; did you mean %s?", word,
			    flag.nearest && (!guess.nearest || flag.distance < guess.distance) ?
			    flag.nearest : guess.nearest);
	return fail(EXIT_USAGE, "unknown command '%s': see 'dcdctl --help'", word);
}

const struct error *help_unknown_flag(enum command command, const char *word)
{
	const char *name = wish_syntax[command].name;
	struct guess guess = guess_for(word, "--");
	int length = strcspn(word, "=");

	for_each_flag(flag) {
		if (wish_takes(command, flag))
			consider(&guess, flag->name);
		else if (!strcmp(guess.typed, flag->name))
			return fail(EXIT_USAGE, "%s does not take --%s: see 'dcdctl %s --help'", name,
				    flag->name, name);
	}
	if (guess.nearest)
		return fail(EXIT_USAGE, "unknown option '%.*s'; did you mean %s?", length, word,
			    guess.nearest);
	return fail(EXIT_USAGE, "unknown option '%.*s': see 'dcdctl %s --help'", length, word, name);
}
