// SPDX-License-Identifier: GPL-2.0
#include <sys/mman.h>

#include "identity.h"
#include "mirror.h"
#include "process.h"
#include "survey.h"

/* NULL if the disk cannot be opened. */
static struct cache *probe(const char *path)
{
	struct disk disk = disk_try_open(path);

	return disk.fd < 0 ? NULL : cache_probe(disk);
}

struct cache *survey_superblock(const char *path)
{
	struct cache *cache = probe(path);

	if (cache)
		disk_close(&cache->disk);
	if (cache && cache->verdict >= DCD_SUPER_VALID)
		return cache;
	free(cache);
	return NULL;
}

struct job {
	const char *path, *mirror, *data;
	struct survey *result;
};

static void compare(const struct cache *cache, const char *path, struct survey *result)
{
	struct disk data;

	/* If the data disk cannot be read and this dies, it may well be the right one. */
	result->fits = true;
	data = disk_open(path, O_RDONLY);
	result->copied = cache_is_copied(cache, &data);
	result->fits = cache_fits(cache, &data);
}

/* Whether @partner has gone on without @old, alone or with another cache. */
static bool has_gone_on(const struct dcd_super *partner, const struct dcd_super *old)
{
	return dcd_mirror_outdated(old, partner) ||
	       (dcd_mirror_state(partner) == DCD_PAIRED &&
		le64_to_cpu(partner->updates) > le64_to_cpu(old->updates));
}

/* Returns the cache to read, or NULL if the one that was asked about is stale. */
static struct cache *with_partner(struct cache *cache, const char *mirror)
{
	const char *path = mirror ?: mirror_find_partner(cache);
	struct cache *partner = path ? cache_open(path, O_RDONLY) : NULL;

	if (partner && (mirror || dcd_mirror_in_step(&cache->super, &partner->super)))
		cache = mirror_choose(cache, partner);
	else if (partner && has_gone_on(&partner->super, &cache->super))
		return NULL;
	return dcd_mirror_state(&cache->super) == DCD_STALE ? NULL : cache;
}

static int read_log(const void *argument)
{
	const struct job *job = argument;
	struct cache *cache = probe(job->path);
	struct survey *result = job->result;

	if (!cache)
		result->condition = CACHE_MISSING;
	else if (cache->verdict == DCD_SUPER_ABSENT)
		result->condition = CACHE_NONE;
	else if (cache->verdict == DCD_SUPER_NEWER)
		result->condition = CACHE_NEWER;
	if (!cache || !cache_is_whole(cache))
		return EXIT_SUCCESS;
	cache = with_partner(cache, job->mirror);
	if (!cache) {
		result->condition = CACHE_STALE;
		return EXIT_SUCCESS;
	}
	cache_replay(cache, 0);
	result->dirty_sectors = cache_dirty_sectors(cache);
	result->empty = !cache_is_dirty(cache);
	if (dcd_mirror_needs_partner(&cache->super) && !cache->in_step)
		result->condition = CACHE_UNPAIRED;
	else if (cache->log.damages)
		result->condition = CACHE_DAMAGED;
	else
		result->condition = cache_is_dirty(cache) ? CACHE_DIRTY : CACHE_CLEAN;
	if (job->data && result->dirty_sectors)
		compare(cache, job->data, result);
	return EXIT_SUCCESS;
}

/* A child process does the work, because a replay may die, and its index is large. */
struct survey survey_mirrored(const char *path, const char *mirror, const char *data)
{
	struct survey *shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
				     MAP_SHARED | MAP_ANONYMOUS, -1, 0), result;
	struct job job = { path, mirror, data, must(shared == MAP_FAILED ? NULL : shared) };
	const char *message;

	shared->condition = CACHE_BROKEN;
	/* A log that could not be judged, as for lack of memory, must not pass for a lost one. */
	if (process_try_quietly(read_log, &job, &message))
		shared->condition = CACHE_DAMAGED;
	result = *shared;
	munmap(shared, sizeof(*shared));
	return result;
}

struct survey survey_pair(const char *path, const char *data)
{
	return survey_mirrored(path, NULL, data);
}

struct survey survey_log(const char *path)
{
	return survey_pair(path, NULL);
}

const char *survey_word(enum condition condition)
{
	static const char * const words[] = {
		[CACHE_MISSING] = "missing", [CACHE_NONE] = "unformatted", [CACHE_NEWER] = "newer",
		[CACHE_BROKEN] = "unreadable", [CACHE_DAMAGED] = "damaged", [CACHE_DIRTY] = "dirty",
		[CACHE_CLEAN] = "clean", [CACHE_STALE] = "stale", [CACHE_UNPAIRED] = "unpaired",
	};

	return words[condition];
}

bool survey_has_data(struct survey survey)
{
	return survey.condition == CACHE_DIRTY || survey.condition == CACHE_DAMAGED ||
	       survey.condition == CACHE_UNPAIRED;
}

static bool is_worth_reading(dev_t dev, bool trust_udev)
{
	if (trust_udev && identity_udev_is_running())
		return !strcmp(identity_property(dev, "DCD_ROLE") ?: "", "cache");
	/* Private devices and the paths of a multipath disk show what belongs to another. */
	return identity_sectors(dev) >= DCD_LOG_START_SECTOR &&
	       strcmp(identity_property(dev, "DM_UDEV_DISABLE_DISK_RULES_FLAG") ?: "", "1") &&
	       strcmp(identity_property(dev, "DM_MULTIPATH_DEVICE_PATH") ?: "", "1");
}

dev_t *survey_caches(bool trust_udev)
{
	dev_t *list = identity_list("*");
	size_t count = 0;

	for (size_t i = 0; list[i]; i++) {
		struct cache *cache = is_worth_reading(list[i], trust_udev) ?
				      probe(identity_path(list[i])) : NULL;

		if (!cache)
			continue;
		if (cache->verdict != DCD_SUPER_ABSENT)
			list[count++] = list[i];
		disk_close(&cache->disk);
		free(cache);
	}
	list[count] = 0;
	return list;
}
