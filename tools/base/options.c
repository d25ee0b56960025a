// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>

#include "base/options.h"
#include "base/units.h"
#include "dm-dcd-options.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"
#define MAX_NAME_LENGTH 100

#define KNOWN(name, initial, max, flags) { #name, initial, flags },

static const struct known {
	const char *key;
	u32 initial, flags;
} known[] = { DCD_OPTIONS(KNOWN) };

static const struct known *find_known(const char *key)
{
	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (!strcmp(known[i].key, key))
			return &known[i];
	return NULL;
}

static bool is_word(const char *word)
{
	return *word && !word[strspn(word, NAME_CHARACTERS)];
}

static bool means_no_options(const char *word)
{
	return !*word || !strcmp(word, "defaults") || !strcmp(word, "none") || !strcmp(word, "-");
}

const char *options_get(const struct options *options, const char *key)
{
	for (const struct setting *setting = options->settings; setting; setting = setting->next)
		if (!strcmp(setting->key, key))
			return setting->value;
	return NULL;
}

bool options_has(const struct options *options, const char *key, const char *value)
{
	return !strcmp(options_get(options, key) ?: "", value);
}

/* It builds a new list, so that copies of @options stay as they are. */
void options_set(struct options *options, const char *key, const char *value)
{
	const struct setting *old = options->settings;
	struct setting **link = &options->settings;

	for (; old; old = old->next) {
		if (!strcmp(old->key, key))
			continue;
		*link = must(malloc(sizeof(**link)));
		**link = *old;
		link = &(*link)->next;
	}
	*link = value ? must(malloc(sizeof(**link))) : NULL;
	if (value)
		**link = (struct setting) { NULL, key, value };
}

struct options options_merged(struct options options, const struct options *changes)
{
	for (const struct setting *change = changes->settings; change; change = change->next)
		options_set(&options, change->key, change->value);
	return options;
}

/* This option and the next are dcdctl's own, and never reach the module. */
static const char *take_attached(struct options *options, const char *value)
{
	options->attached = !strcmp(value, "on");
	if (!options->attached && strcmp(value, "off"))
		return text("Bad value '%s' for " ATTACHED_KEY ", which takes: on off", value);
	return NULL;
}

static const char *take_shutdown_drain(struct options *options, const char *value)
{
	if (!strcmp(value, "off"))
		options->shutdown_drain_s = 0;
	else if (kstrtou32(value, 10, &options->shutdown_drain_s))
		return text("Bad value '%s' for " SHUTDOWN_DRAIN_KEY ", which takes a time or off",
			    value);
	return NULL;
}

static void take_setting(struct options *options, const char *key, const char *value)
{
	const char *error = units_convert(key, &value);

	if (!strcmp(key, SHUTDOWN_DRAIN_KEY))
		error = error ?: take_shutdown_drain(options, value);
	else if (!strcmp(key, ATTACHED_KEY))
		error = take_attached(options, value);
	else
		options_set(options, key, value);
	options->bad_value = options->bad_value ?: error;
}

/* The module ignores case in keys and values. */
static char *lower(const char *word)
{
	char *result = text("%s", word);

	for (char *c = result; *c; c++)
		*c = tolower((u8)*c);
	return result;
}

const char *options_parse(struct options *options, const char *list)
{
	char *rest = list ? text("%s", list) : NULL, *value;

	*options = (struct options) { .shutdown_drain_s = DEFAULT_SHUTDOWN_DRAIN_S };
	while ((value = strsep(&rest, ","))) {
		const char *key = strsep(&value, "=");

		if (value && !strcasecmp(key, DCD_MIRROR_KEY)) {
			if (!*value || options->mirror)
				return DCD_MIRROR_KEY "= takes one disk, and can be given once";
			options->mirror = value;
		} else if (value) {
			if (!is_word(key) || !*value || value[strspn(value, NAME_CHARACTERS "%")])
				return text("'%s=%s' is not of the form KEY=VALUE%s", key, value,
					    strpbrk(value, "/=") ? "; only mirror= takes a disk" :
								   "");
			take_setting(options, lower(key),
				     isalpha((u8)*value) ? lower(value) : value);
		} else if (!strcmp(key, "readonly") || !strcmp(key, "ro")) {
			options->readonly = true;
		} else if (!strcmp(key, "initramfs")) {
			options->initramfs = true;
		} else if (!strcmp(key, "noauto")) {
			options->noauto = true;
		} else if (!strcmp(key, "nofail")) {
			options->nofail = true;
		} else if (!means_no_options(key)) {
			return text("unknown option '%s'; there are initramfs, noauto, nofail, readonly and KEY=VALUE",
				    key);
		}
	}
	return NULL;
}

/* A key that is misspelt, or that lacks its unit. */
static const char *likely_key(const char *key)
{
	static const char * const others[] = { SHUTDOWN_DRAIN_KEY, ATTACHED_KEY, DCD_MIRROR_KEY };

	for (size_t i = 0; i < ARRAY_SIZE(known) + ARRAY_SIZE(others); i++) {
		const char *candidate = i < ARRAY_SIZE(known) ? known[i].key :
								others[i - ARRAY_SIZE(known)];
		size_t allowed = starts_with(candidate, key) ? strlen("_kb") : 2;

		if (strlen(key) > 3 && text_distance(key, candidate) <= allowed)
			return candidate;
	}
	return NULL;
}

const char *options_check(const struct options *options)
{
	struct options settings = { .settings = options->settings };
	char *rest = text("%s", options_table_words(&settings)), why[DCD_WHY_BYTES];
	char **argv = must(calloc(strlen(rest) + 1, sizeof(*argv)));
	struct dcd_options values;
	unsigned int argc = 0;
	const char *mirror;

	for (const struct setting *setting = options->settings; setting; setting = setting->next)
		if (!find_known(setting->key) && likely_key(setting->key))
			return text("Unknown option '%s'; did you mean %s?", setting->key,
				    likely_key(setting->key));
	if (options->bad_value)
		return options->bad_value;
	for (strsep(&rest, " "); rest; argc++)
		argv[argc] = strsep(&rest, " ");
	return dcd_options_parse(&values, &mirror, argc, argv, why) ? text("%s", why) : NULL;
}

const struct error *options_take(struct options *options, const char *list)
{
	const char *wrong = options_parse(options, list);

	if (wrong)
		return fail(EXIT_USAGE, "%s", wrong);
	wrong = options_check(options);
	return wrong ? fail(EXIT_REFUSED, "dm-dcd: %s", wrong) : NULL;
}

/* It must also serve as the instance of a systemd unit. */
const char *options_check_name(const char *name)
{
	if (is_word(name) && !strchr("-.", *name) && strlen(name) <= MAX_NAME_LENGTH &&
	    strcmp(name, "control"))
		return NULL;
	return text("'%s' cannot name a device; use up to %d letters, digits, '_', '.' and '-'",
		    name, MAX_NAME_LENGTH);
}

const char *options_table_words(const struct options *options)
{
	const char *words = options->mirror ? text(" " DCD_MIRROR_KEY " %s", options->mirror) : "";
	unsigned int count = options->mirror ? 2 : 0;

	for (const struct setting *setting = options->settings; setting; setting = setting->next) {
		words = text("%s %s %s", words, setting->key, setting->value);
		count += 2;
	}
	return count ? text(" %u%s", count, words) : "";
}

struct options options_from_table(const char *params)
{
	struct options options = {};
	char *rest = text("%s", params), *key;

	/* The data disk, the cache and the count of words. */
	for (int i = 0; i < 3; i++)
		strsep(&rest, " ");
	while ((key = strsep(&rest, " "))) {
		const char *value = strsep(&rest, " ");

		if (strcmp(key, DCD_MIRROR_KEY))
			options_set(&options, key, value);
		else
			options.mirror = value;
	}
	return options;
}

const char *options_default(const char *key)
{
	const struct known *option = find_known(key);

	if (!option)
		return NULL;
	if (option->flags & DCD_TAKES_POLICY)
		return "update";
	if (option->initial == DCD_AUTO)
		return "auto";
	if (option->initial == DCD_OFF)
		return "off";
	return option->flags & DCD_TAKES_ON ? "on" : text("%u", option->initial);
}

bool options_is_settable(const char *key)
{
	return !find_known(key) || !(find_known(key)->flags & DCD_TABLE_ONLY);
}

/* Returns the words of @list that do not set the key of @word, each followed by a comma. */
static char *other_words(const char *list, const char *word)
{
	size_t key_length = strcspn(word, "=") + 1;
	char *rest = text("%s", list), *kept = text("%s", ""), *old;

	while ((old = strsep(&rest, ",")))
		if (!means_no_options(old) && strncasecmp(old, word, key_length))
			kept = text("%s%s,", kept, old);
	return kept;
}

const char *options_list_with(const char *list, const char *word)
{
	return text("%s%s", other_words(list, word), word);
}

const char *options_list_with_mirror(const char *list, const char *uuid)
{
	char *kept = other_words(list ?: "", DCD_MIRROR_KEY "=");

	if (uuid)
		return text("%s" DCD_MIRROR_KEY "=UUID=%s", kept, uuid);
	return *kept ? text("%.*s", (int)strlen(kept) - 1, kept) : "defaults";
}
