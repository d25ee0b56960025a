// SPDX-License-Identifier: GPL-2.0
#include <getopt.h>
#include <limits.h>

#include "arguments.h"
#include "base/units.h"
#include "help.h"

/* What getopt_long() returns for @flag. */
static int flag_code(const struct flag *flag)
{
	return flag->letter ?: 256 + (int)(flag - wish_flags);
}

static const struct error *store(struct wish *wish, const struct flag *flag, const char *value)
{
	void *field = (char *)wish + flag->field;
	const char **string = field;
	double *number = field;
	char *end;

	switch (flag->kind) {
	case FLAG_SWITCH:
		++*(int *)field;
		break;
	case FLAG_STRING:
	case FLAG_LIST:
		if (flag->kind == FLAG_LIST && *string)
			value = text("%s,%s", *string, value);
		*string = value;
		break;
	case FLAG_TIME:
		if (!units_seconds(value, number) || !(*number > 0 && *number < INT_MAX))
			return fail(EXIT_USAGE, "--%s needs a positive time, such as 90, 90s or 2min, not '%s'",
				    flag->name, value);
		break;
	case FLAG_NUMBER:
		*number = strtod(value, &end);
		if (*end || !(*number > 0 && *number < INT_MAX))
			return fail(EXIT_USAGE, "--%s needs a positive number, not '%s'", flag->name,
				    value);
	}
	return NULL;
}

/* getopt_long() has returned '?', and @word is the last argument that it has finished. */
static const struct error *refuse_flag(enum command command, const char *word)
{
	for_each_flag(flag)
		if (optopt == flag_code(flag) && wish_takes(command, flag))
			return fail(EXIT_USAGE, "--%s %s: see 'dcdctl %s --help'", flag->name,
				    *flag->value ? text("needs %s after it", flag->value) :
						   "takes no value", wish_syntax[command].name);
	return help_unknown_flag(command, optopt ? text("-%c", optopt) : word);
}

static const struct error *parse_flags(struct wish *wish, int argc, char **argv)
{
	const struct error *error = NULL;
	struct option *options = NULL;
	const char *letters = "";
	size_t count = 0;
	int code;

	for_each_flag(flag) {
		bool valued = flag->kind != FLAG_SWITCH;

		if (!wish_takes(wish->command, flag))
			continue;
		options = must(reallocarray(options, count + 2, sizeof(*options)));
		options[count++] = (struct option) { flag->name, valued, NULL, flag_code(flag) };
		options[count] = (struct option) {};
		if (flag->letter)
			letters = text("%s%c%s", letters, flag->letter, valued ? ":" : "");
	}
	opterr = 0;
	while (!error && !wish->help &&
	       (code = getopt_long(argc, argv, letters, options, NULL)) != -1) {
		if (code == '?')
			return refuse_flag(wish->command, argv[optind - 1]);
		for_each_flag(flag)
			if (code == flag_code(flag))
				error = store(wish, flag, optarg);
	}
	return error;
}

const struct error *arguments_parse(struct wish *wish, int argc, char **argv)
{
	const struct syntax *syntax = wish_syntax;
	const struct error *error;
	int count;

	while (syntax < wish_syntax + COMMANDS && strcmp(*argv, syntax->name))
		syntax++;
	if (syntax == wish_syntax + COMMANDS)
		return help_unknown_command(*argv);
	*wish = (struct wish) {
		.command = syntax - wish_syntax, .tab = DEFAULT_TAB, .interval = 1,
	};
	argv[0] = text("dcdctl %s", syntax->name);
	error = parse_flags(wish, argc, argv);
	if (error || wish->help)
		return error;

	count = argc - optind;
	if (wish->command == CMD_FORMAT && count == 2)
		return fail(EXIT_USAGE, "usage: %s --data DATA CACHE; only CACHE is overwritten",
			    argv[0]);
	if (count < syntax->min_operands || count > syntax->max_operands)
		return fail(EXIT_USAGE, "usage: %s [OPTION]... %s", argv[0], syntax->operands);
	wish->words = (const char * const *)argv + optind;
	return NULL;
}
