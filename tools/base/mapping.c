// SPDX-License-Identifier: GPL-2.0
#include "base/mapping.h"
#include "dm-dcd-options.h"

struct table *table_of_one_line(u64 sectors, const char *type, const char *params)
{
	return kept(((struct table) { NULL, 0, sectors, type, params }));
}

struct table *table_linear(dev_t dev, u64 sectors)
{
	return table_of_one_line(sectors, "linear", text("%s 0", number_text(dev)));
}

u64 table_sectors(const struct table *table)
{
	u64 sectors = 0;

	for (; table; table = table->next)
		sectors += table->sectors;
	return sectors;
}

const char *table_text(const struct table *table)
{
	const char *lines = "";

	for (; table; table = table->next)
		lines = text("%s%llu %llu %s %s\n", lines, table->start, table->sectors,
			     table->type, table->params);
	return lines;
}

struct table *table_parse(const char *lines)
{
	struct table *table = NULL, **link = &table, line = {};
	char *rest = text("%s", lines), *words, *type;
	int length;

	while ((words = strsep(&rest, "\n")) &&
	       sscanf(words, "%llu %llu %ms %n", &line.start, &line.sectors, &type, &length) == 3) {
		line.type = type;
		line.params = words + length;
		*link = kept(line);
		link = &(*link)->next;
	}
	return table;
}

bool mapping_is(const struct mapping *mapping, const char *type)
{
	return mapping && mapping->table && !mapping->table->next &&
	       !strcmp(mapping->table->type, type);
}

bool mapping_is_dcd(const struct mapping *mapping)
{
	return mapping_is(mapping, "dcd");
}

bool mapping_is_ours(const struct mapping *mapping)
{
	return mapping && starts_with(mapping->uuid, DEVICE_UUID_PREFIX);
}

bool mapping_is_uncached(const struct mapping *mapping)
{
	return mapping_is_ours(mapping) && mapping_is(mapping, "linear");
}

bool mapping_is_lvm(const struct mapping *mapping)
{
	return mapping && starts_with(mapping->uuid, "LVM-");
}

dev_t mapping_data(const struct mapping *mapping)
{
	return number_parse(mapping->table->params);
}

dev_t mapping_cache(const struct mapping *mapping)
{
	return number_parse(strchr(mapping->table->params, ' '));
}

dev_t mapping_mirror(const struct mapping *mapping)
{
	const char *option = strstr(mapping->table->params, " " DCD_MIRROR_KEY " ");

	return option ? number_parse(strchr(option + 1, ' ')) : 0;
}

bool mapping_has_cache(const struct mapping *mapping, dev_t dev)
{
	return dev && (mapping_cache(mapping) == dev || mapping_mirror(mapping) == dev);
}

void status_parse(struct status *status, char *line)
{
	char *word;

	free(status->line);
	free(status->words);
	*status = (struct status) { .line = line };
	status->words = must(calloc(strlen(line) + 1, sizeof(*status->words)));
	while ((word = strsep(&line, " "))) {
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

bool status_is_degraded(const struct status *status)
{
	return !strcmp(status_word(status, "mirror"), "degraded");
}

bool status_is_passing_through(const struct status *status)
{
	/* After a drain that only makes room for the read area, the device logs again by itself. */
	return (status_is(status, "draining") && !status_number(status, "resizing")) ||
	       status_is(status, "drained");
}
