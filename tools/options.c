// SPDX-License-Identifier: GPL-2.0
#include "options.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-"
#define MAX_NAME_LENGTH 100

static bool is_word(const char *word)
{
	return *word && !word[strspn(word, NAME_CHARACTERS)];
}

const char *options_parse(struct options *options, const char *list)
{
	char *rest = list ? text("%s", list) : NULL, *value;

	*options = (struct options) { .words = "" };
	while ((value = strsep(&rest, ","))) {
		const char *key = strsep(&value, "=");

		if (value) {
			if (!is_word(key) || !is_word(value))
				return text("'%s=%s' is not of the form KEY=VALUE", key, value);
			options->words = text("%s %s %s", options->words, key, value);
			options->nr_words += 2;
		} else if (!strcmp(key, "readonly") || !strcmp(key, "ro")) {
			options->readonly = true;
		} else if (!strcmp(key, "initramfs")) {
			options->initramfs = true;
		} else if (!strcmp(key, "noauto")) {
			options->noauto = true;
		} else if (!strcmp(key, "nofail")) {
			options->nofail = true;
		} else if (*key && strcmp(key, "defaults") && strcmp(key, "none") && strcmp(key, "-")) {
			return text("unknown option '%s'; there are initramfs, noauto, nofail, readonly and KEY=VALUE",
				    key);
		}
	}
	return NULL;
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
