// SPDX-License-Identifier: GPL-2.0
/* dcdctl inspect and check. Neither writes. */
#include "command.h"
#include "mirror.h"

static const char *state(const struct cache *cache)
{
	if (dcd_mirror_state(&cache->super) == DCD_STALE)
		return "stale";
	return cache->log.damages ? "damaged" : cache_is_dirty(cache) ? "dirty" : "clean";
}

static unsigned int good_copies(const struct cache *cache)
{
	unsigned int good = 0;

	for (unsigned int i = 0; i < DCD_SUPER_COPIES; i++)
		good += cache->verdicts[i] == DCD_SUPER_VALID;
	return good;
}

static void describe(const struct cache *cache, bool json)
{
	const struct dcd_super *super = &cache->super;
	u64 used = cache->log.head_segment - le64_to_cpu(super->tail_segment);
	const struct {
		const char *key, *label, *string;
		u64 number;
	} rows[] = {
		{ "state", "State", state(cache), 0 },
		{ "uuid", "UUID", cache_uuid(cache), 0 },
		{ "version", "Format version", NULL, le32_to_cpu(super->version) },
		{ "good_superblocks", "Good superblocks", NULL, good_copies(cache) },
		{ "data_id", "Data disk", super->data_id, 0 },
		{ "data_sectors", "Data disk size", NULL, le64_to_cpu(super->data_sectors) },
		{ "log_sectors", "Log size", NULL,
		  (u64)le32_to_cpu(super->nr_segments) * DCD_SEGMENT_SECTORS },
		{ "log_used_sectors", "Log in use", NULL, used * DCD_SEGMENT_SECTORS },
		{ "dirty_sectors", "Dirty data", NULL, cache_dirty_sectors(cache) },
		{ "lost_sectors", "Lost data", NULL, dcd_lookup_sectors(cache->lost) },
		{ "records", "Records", NULL, cache->log.records },
		{ "damages", "Damaged places", NULL, cache->log.damages },
		{ "mirror", "Mirror", mirror_state_word(cache), 0 },
		{ "partner_uuid", "Partner", mirror_partner_uuid(cache), 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		const char *string = rows[i].string;

		if (json && string)
			json_string(rows[i].key, string);
		else if (json)
			json_number(rows[i].key, rows[i].number);
		else if (string && !*string && strstr(rows[i].key, "partner"))
			continue;
		else if (string)
			printf("%-17s %s\n", rows[i].label, *string ? string : "not recorded");
		else if (strstr(rows[i].key, "_sectors"))
			printf("%-17s %s\n", rows[i].label, size_text(rows[i].number));
		else
			printf("%-17s %llu\n", rows[i].label, rows[i].number);
	}
	if (json) {
		json_end();
		putchar('\n');
	}
}

int cmd_inspect(const struct args *args)
{
	struct cache *cache;

	if (args->json && args->records)
		die(EXIT_USAGE, "--records has no JSON form; give one of the two");
	cache = args->mirror ? mirror_open(args->words[0], args->mirror, O_RDONLY | O_EXCL) :
			       cache_open(args->words[0], O_RDONLY | O_EXCL);
	cache_replay(cache, REPLAY_TELL_DAMAGE | (args->records ? REPLAY_LIST_RECORDS : 0));
	describe(cache, args->json);
	return EXIT_SUCCESS;
}

int cmd_check(const struct args *args)
{
	struct cache *cache = mirror_open(args->words[0], args->mirror, O_RDONLY | O_EXCL);

	cache_replay(cache, REPLAY_TELL_DAMAGE);
	if (good_copies(cache) < DCD_SUPER_COPIES)
		note("one superblock is bad; the next activation writes it anew");
	if (cache->unmirrored_records)
		note("%llu records are whole on only one of the two caches; the next activation mends them",
		     cache->unmirrored_records);
	if (args->data) {
		struct disk data = disk_open(args->data, O_RDONLY);

		cache_require_owner(cache, &data);
		if (cache_is_dirty(cache))
			cache_require_fit(cache, &data, true);
	}

	printf("%s is %s: ", cache->disk.path, state(cache));
	if (!cache_is_dirty(cache)) {
		puts("it holds nothing that its data disk needs");
		return EXIT_SUCCESS;
	}
	printf("%s is still to be written; %s\n", size_text(cache_dirty_sectors(cache)),
	       cache->log.damages ? "'dcdctl recover --salvage' saves that and gives up the rest" :
				    "use 'dcdctl create' or 'dcdctl recover'");
	return cache->log.damages ? EXIT_DAMAGED : EXIT_DIRTY;
}
