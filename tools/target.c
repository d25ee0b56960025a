// SPDX-License-Identifier: GPL-2.0
#include "identity.h"
#include "target.h"

bool target_is_dcd(const struct mapping *mapping)
{
	return mapping && mapping->table && !mapping->table->next &&
	       !strcmp(mapping->table->type, "dcd");
}

struct mapping *target_get(const char *name)
{
	struct mapping *mapping = mapper_find(name);

	if (!mapping)
		die(EXIT_MISSING, "there is no active device %s; 'dcdctl status' lists them", name);
	if (!target_is_dcd(mapping))
		die(EXIT_REFUSED, "%s is not a dcd device; 'dcdctl status' lists those", name);
	return mapping;
}

struct mapping **target_select(const char *name)
{
	char **names = name ? NULL : mapper_names();
	struct mapping **list = must(calloc(2, sizeof(*list)));
	size_t count = 0;

	if (name)
		*list = target_get(name);
	for (; names && *names; names++) {
		struct mapping *mapping = mapper_find(*names);

		if (!target_is_dcd(mapping))
			continue;
		list = must(reallocarray(list, count + 2, sizeof(*list)));
		list[count++] = mapping;
		list[count] = NULL;
	}
	return list;
}

dev_t target_data(const struct mapping *mapping)
{
	return identity_parse(mapping->table->params);
}

dev_t target_cache(const struct mapping *mapping)
{
	return identity_parse(strchr(mapping->table->params, ' '));
}

struct table *target_table(dev_t data, dev_t cache, u64 sectors, const struct options *options)
{
	struct table *table = must(calloc(1, sizeof(*table)));

	table->sectors = sectors;
	table->type = "dcd";
	table->params = text("%s %s", identity_number(data), identity_number(cache));
	if (options->nr_words)
		table->params = text("%s %u%s", table->params, options->nr_words, options->words);
	return table;
}

void status_read(struct status *status, const struct mapping *mapping)
{
	char *rest, *word;

	free(status->line);
	free(status->words);
	rest = mapper_status(mapping, "dcd");
	if (!rest)
		die(EXIT_MISSING, "%s has been removed, or has lost its cache", mapping->name);
	*status = (struct status) { .line = rest };
	status->words = must(calloc(strlen(rest) + 1, sizeof(*status->words)));
	while ((word = strsep(&rest, " "))) {
		status->words[status->count].key = strsep(&word, "=");
		if (word)
			status->words[status->count++].value = word;
	}
}

const char *status_word(const struct status *status, const char *key)
{
	for (size_t i = 0; i < status->count; i++)
		if (!strcmp(status->words[i].key, key))
			return status->words[i].value;
	return "";
}

u64 status_number(const struct status *status, const char *key)
{
	return strtoull(status_word(status, key), NULL, 10);
}

bool status_is(const struct status *status, const char *state)
{
	return !strcmp(status_word(status, "state"), state);
}
