// SPDX-License-Identifier: GPL-2.0
#include "cache.h"
#include "command.h"
#include "mirror.h"
#include "pair.h"
#include "process.h"
#include "replay.h"

static bool checks_data(const struct line *line)
{
	return !options_has(&line->entry->options, "data_check", "off");
}

static int recover(const void *args)
{
	return cmd_recover(args);
}

int replay_line(const struct line *line, bool salvage)
{
	char *disks[] = {
		text("%s", line->data ?: line->entry->data),
		text("%s", line->cache ?: line->mirror), NULL,
	};
	struct args args = {
		.words = disks, .salvage = salvage, .no_data_check = !checks_data(line),
		.mirror = line->cache ? line_mirror_option(line) : NULL,
	};

	return process_try(recover, &args);
}

static int check(const void *argument)
{
	const struct line *line = argument;
	struct cache *cache;
	struct disk data;

	disk_require_distinct(line->data, line->cache);
	cache = mirror_open(line->cache, line_mirror_option(line), O_RDONLY);
	data = disk_open(line->data, O_RDONLY);
	pair_require_apart(data.dev, cache->disk.dev);
	cache_require_owner(cache, &data);
	if (data.dev)
		pair_require_no_other_log(data.dev, cache);
	cache_replay(cache, 0);
	if (cache_is_dirty(cache))
		cache_require_fit(cache, &data, checks_data(line));
	return EXIT_SUCCESS;
}

const char *replay_obstacle(const struct line *line)
{
	const char *message;

	if (line->swapped)
		return text("the disks are swapped: %s is the cache, and the data disk must come first",
			    line->cache);
	process_try_quietly(check, line, &message);
	return message;
}
