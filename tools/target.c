// SPDX-License-Identifier: GPL-2.0
#include "dm-dcd-options.h"
#include "identity.h"
#include "target.h"

bool target_is_dcd(const struct mapping *mapping)
{
	return mapping && mapping->table && !mapping->table->next &&
	       !strcmp(mapping->table->type, "dcd");
}

bool target_is_uncached(const struct mapping *mapping)
{
	return mapping && starts_with(mapping->uuid, DEVICE_UUID_PREFIX) && mapping->table &&
	       !mapping->table->next && !strcmp(mapping->table->type, "linear");
}

static bool is_ours(const struct mapping *mapping)
{
	return target_is_dcd(mapping) || target_is_uncached(mapping);
}

struct mapping *target_over(dev_t data)
{
	struct mapping *mapping = mapper_find_number(data);

	if (target_is_dcd(mapping) && target_moved_table(mapping))
		return mapping;
	for (dev_t *holder = identity_holders(data); *holder; holder++) {
		mapping = mapper_find_number(*holder);
		if (is_ours(mapping) && target_data(mapping) == data)
			return mapping;
	}
	return NULL;
}

struct mapping *target_find(const char *name)
{
	struct mapping *mapping = mapper_find(name);

	if (is_ours(mapping))
		return mapping;
	if (mapping)
		return target_over(mapping->dev);
	if (*name != '/')
		return NULL;
	/* A mount point names what is mounted there. */
	mapping = mapper_find_number(identity_mounted_on(name));
	return is_ours(mapping) ? mapping : target_over(disk_number(name));
}

struct mapping *target_get(const char *name)
{
	struct mapping *mapping = target_find(name);

	if (target_is_uncached(mapping))
		die(EXIT_REFUSED, "%s runs without its cache, so it is not a dcd device now; see 'dcdctl status'",
		    name);
	if (!mapping && mapper_find(name))
		die(EXIT_REFUSED, "%s is not a dcd device; 'dcdctl status' lists those", name);
	if (!mapping)
		die(EXIT_MISSING, "there is no active device %s; 'dcdctl status' lists them", name);
	return mapping;
}

struct mapping **target_select(const char *name)
{
	struct mapping **list = name ? must(calloc(2, sizeof(*list))) : mapper_all();
	size_t count = 0;

	if (name)
		*list = target_get(name);
	for (size_t i = 0; list[i]; i++)
		if (target_is_dcd(list[i]))
			list[count++] = list[i];
	list[count] = NULL;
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

dev_t target_mirror(const struct mapping *mapping)
{
	const char *option = strstr(mapping->table->params, " " DCD_MIRROR_KEY " ");

	return option ? identity_parse(strchr(option + 1, ' ')) : 0;
}

bool target_has_cache(const struct mapping *mapping, dev_t dev)
{
	return dev && (target_cache(mapping) == dev || target_mirror(mapping) == dev);
}

struct cache_paths target_caches(const struct mapping *mapping)
{
	const char *cache = identity_path(target_cache(mapping));
	const char *mirror = target_mirror(mapping) ? identity_path(target_mirror(mapping)) : NULL;
	struct status status = {};

	if (mirror && status_try_read(&status, mapping) &&
	    !strcmp(status_word(&status, "left_out"), "cache"))
		return (struct cache_paths) { mirror, cache };
	return (struct cache_paths) { cache, mirror };
}

struct mapping *target_moved_table(const struct mapping *mapping)
{
	struct mapping *below = mapper_find_number(target_data(mapping));

	return below && starts_with(below->uuid, ATTACHED_UUID_PREFIX) ? below : NULL;
}

dev_t target_origin(const struct mapping *mapping)
{
	return target_moved_table(mapping) ? mapping->dev : target_data(mapping);
}

struct table *target_table(dev_t data, dev_t cache, u64 sectors, const struct options *options)
{
	struct table *table = must(calloc(1, sizeof(*table)));

	table->sectors = sectors;
	table->type = "dcd";
	table->params = text("%s %s%s", identity_number(data), identity_number(cache),
			     options_table_words(options));
	return table;
}

const char *target_message(const struct mapping *mapping, const char *message)
{
	const char *answer = mapper_message(mapping->name, message);

	if (!answer)
		die(EXIT_REFUSED, "%s refuses '%s': %s", mapping->name, message, mapper_reason());
	return answer;
}

bool status_try_read(struct status *status, const struct mapping *mapping)
{
	char *rest = mapper_status(mapping, "dcd"), *word;

	if (!rest)
		return false;
	free(status->line);
	free(status->words);
	*status = (struct status) { .line = rest };
	status->words = must(calloc(strlen(rest) + 1, sizeof(*status->words)));
	while ((word = strsep(&rest, " "))) {
		status->words[status->count].key = strsep(&word, "=");
		if (word)
			status->words[status->count++].value = word;
	}
	return true;
}

void status_read(struct status *status, const struct mapping *mapping)
{
	if (!status_try_read(status, mapping))
		die(EXIT_MISSING, "%s has been removed, or no longer has its cache", mapping->name);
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
	return status_is(status, "draining") || status_is(status, "drained");
}
