// SPDX-License-Identifier: GPL-2.0
#include <uuid.h>

#include "dm-dcd-options.h"
#include "identity.h"
#include "mirror.h"
#include "survey.h"

bool mirror_is_missing(const char *spec)
{
	return spec && !strcasecmp(spec, DCD_MIRROR_MISSING);
}

const char *mirror_state_word(const struct cache *cache)
{
	static const char * const words[] = {
		[DCD_UNMIRRORED] = "none", [DCD_PAIRED] = "paired", [DCD_ALONE] = "alone",
		[DCD_STALE] = "stale",
	};

	return words[dcd_mirror_state(&cache->super)];
}

const char *mirror_partner_uuid(const struct cache *cache)
{
	char uuid[UUID_STR_LEN] = "";

	if (dcd_mirror_state(&cache->super) != DCD_UNMIRRORED)
		uuid_unparse_lower(cache->super.partner_uuid, uuid);
	return text("%s", uuid);
}

/* The partner of an image file is not looked for: a disk of that name may have gone on since. */
const char *mirror_find_partner(const struct cache *cache)
{
	if (!dcd_mirror_needs_partner(&cache->super) || !cache->disk.dev)
		return NULL;
	for (dev_t *dev = survey_caches(true); *dev; dev++) {
		struct cache *other = survey_superblock(identity_path(*dev));

		if (other && !strcmp(cache_uuid(other), mirror_partner_uuid(cache)))
			return other->disk.path;
	}
	return NULL;
}

static _Noreturn void refuse_without_partner(const struct cache *cache)
{
	if (dcd_mirror_state(&cache->super) == DCD_STALE)
		die(EXIT_REFUSED, "%s is stale: its log has gone on without it, on the cache UUID=%s. Give that one; if it is lost, see 'A mirror' in dcdctl(8)",
		    cache->disk.path, mirror_partner_uuid(cache));
	die(EXIT_MISSING, "%s is one of a mirrored pair, and cannot tell whether its partner UUID=%s has gone on without it. Give that one too. If it is lost, and %s had not failed before it, give the mirror as 'missing'",
	    cache->disk.path, mirror_partner_uuid(cache), cache->disk.path);
}

static struct dcd_candidate candidate(const struct cache *cache, const struct cache *other)
{
	struct dcd_candidate result = { .super = &cache->super };
	struct cache alone = *cache;

	if (!dcd_mirror_in_step(&cache->super, &other->super) &&
	    dcd_mirror_state(&cache->super) != DCD_STALE) {
		cache_replay(&alone, 0);
		result.dirty = cache_is_dirty(&alone);
		result.has_records = alone.log.records;
	}
	return result;
}

/* Gives @cache the later superblock of the two, under its own name. */
static void merge(struct cache *cache, const struct cache *mirror)
{
	struct dcd_super own = cache->super;

	dcd_mirror_merge(&cache->super, &own, &mirror->super);
	memcpy(cache->super.uuid, own.uuid, sizeof(own.uuid));
	memcpy(cache->super.partner_uuid, own.partner_uuid, sizeof(own.uuid));
	cache->super.mirror_side = own.mirror_side;
	cache->in_step = true;
}

struct cache *mirror_choose(struct cache *first, struct cache *second)
{
	struct dcd_candidate a = candidate(first, second), b = candidate(second, first);
	enum dcd_choice choice = dcd_mirror_choose(&a, &b);

	if (!strcmp(cache_uuid(first), cache_uuid(second)))
		die(EXIT_REFUSED, "%s and %s are one cache, or copies of one; a mirror needs a cache that was formatted by itself",
		    first->disk.path, second->disk.path);
	if (choice == DCD_BOTH_USED)
		die(EXIT_REFUSED, "%s and %s have each been used without the other. 'dcdctl inspect' shows what they hold; give up one of them with 'dcdctl format --force'",
		    first->disk.path, second->disk.path);
	if (choice > DCD_USE_BOTH)
		refuse_without_partner(dcd_mirror_needs_partner(&first->super) ? first : second);

	if (choice == DCD_USE_SECOND) {
		second->mirror = first;
		return second;
	}
	if (choice == DCD_USE_BOTH)
		merge(first, second);
	first->mirror = second;
	return first;
}

struct cache *mirror_open(const char *spec, const char *mirror_spec, int flags)
{
	struct cache *cache = cache_open(spec, flags);
	bool missing = mirror_is_missing(mirror_spec);

	mirror_spec = missing ? NULL : mirror_spec ?: mirror_find_partner(cache);
	if (mirror_spec && cache->disk.dev && disk_number(disk_find(mirror_spec)) == cache->disk.dev)
		die(EXIT_REFUSED, "%s cannot be its own mirror", cache->disk.path);
	if (mirror_spec)
		return mirror_choose(cache, cache_open(mirror_spec, flags));
	if (missing ? dcd_mirror_state(&cache->super) == DCD_STALE :
		      dcd_mirror_needs_partner(&cache->super))
		refuse_without_partner(cache);
	return cache;
}
