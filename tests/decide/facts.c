// SPDX-License-Identifier: GPL-2.0
/* What system/gather.c would find in a world. */
#include "world.h"

#define DISK_SECTORS 20480

const char * const cache_paths[CACHES] = { "/dev/a", "/dev/b", "/dev/c" };
bool old_rules;

/* By the line's cache, and then its mirror, each counted from NO_CACHE. */
static const struct tab *tabs[CACHES + 1][CACHES + 1], *unsaved_tab;

void facts_init(void)
{
	struct tab *unsaved = tab_parse("/tab.unsaved", "");

	unsaved->unsaved = true;
	unsaved_tab = unsaved;
	for (int i = NO_CACHE; i < CACHES; i++)
		for (int j = NO_CACHE; j < CACHES; j++)
			tabs[i + 1][j + 1] = tab_parse(
				"/tab", i == NO_CACHE ?
						"" :
						text("fast " DATA_PATH " %s %s%s", cache_paths[i],
						     j == NO_CACHE ? "" : "mirror=",
						     j == NO_CACHE ? "" : cache_paths[j]));
}

int cache_number(const char *path)
{
	for (int i = 0; path && i < CACHES; i++)
		if (!strcmp(path, cache_paths[i]))
			return i;
	return NO_CACHE;
}

static bool is_in_table(const struct world *w, int i)
{
	return w->table[0] == i || w->table[1] == i;
}

static struct log_facts log_of(const struct facts *facts, const struct world *w, u8 version,
			       bool stopped, bool whole)
{
	struct log_facts log = { .dirty = !stopped, .has_records = !stopped, .fits = true };

	if (!whole)
		log.error = fail(EXIT_REFUSED, "the cache has shrunk");
	else if (facts->deep)
		log = (struct log_facts) {
			.read = true, .dirty = version, .has_records = version, .fits = true,
			.dirty_sectors = version ? 8 : 0, .copied = version == w->on_disk,
		};
	return log;
}

static bool is_outdated(const struct model_cache *cache)
{
	return !old_rules && is_noted(cache);
}

static void see(struct cache_facts *seen, const struct facts *facts, const struct world *w, int i)
{
	static const struct model_cache stranger = { .uuid = 200, .nonce = 200, .stopped = true };
	const struct model_cache *cache = &w->caches[i];
	const char *path = cache_paths[i];

	seen->disk = (struct disk_facts) { .spec = path, .id = "" };
	seen->listed = is_listed(w, i);
	seen->new_uuid[0] = world_unused(w, offsetof(struct model_cache, uuid));
	seen->gone = is_in_table(w, i) && cache->health == ABSENT;
	if (cache->health == ABSENT) {
		seen->disk.unusable = fail(EXIT_MISSING, "%s: no such disk", path);
		seen->disk.dev = seen->gone ? i + 2 : 0;
		return;
	}
	seen->disk = (struct disk_facts) {
		.spec = path, .path = path, .key = path, .dev = i + 2, .sectors = DISK_SECTORS,
		.id = "", .read_only = cache->health == READ_ONLY,
		.busy = is_in_table(w, i) ? "it is part of fast" : NULL,
		.cache_of = seen->listed ? facts->line.entry : NULL,
	};
	seen->held = cache->held;
	seen->share_sectors = DISK_SECTORS;
	if (cache->health == UNREADABLE) {
		seen->kind = CACHE_UNREADABLE;
		seen->disk.signature = "sectors that cannot be read";
		return;
	}
	seen->foreign = cache->health == FOREIGN;
	seen->kind = cache->health == SMALLER ? CACHE_SHRUNK : CACHE_WHOLE;
	cache = seen->foreign ? &stranger : cache;
	world_fill_super(&seen->super, cache);
	seen->super.uuid[1] = seen->foreign ? i : 0;
	seen->log = log_of(facts, w, cache->version, cache->stopped, seen->kind == CACHE_WHOLE);
	seen->outdated = is_outdated(cache);
}

static void see_pair(struct caches *caches, const struct facts *facts, const struct world *w,
		     int first, int second)
{
	const struct cache_facts *side = caches->side;

	if (first != NO_CACHE)
		see(&caches->side[0], facts, w, first);
	if (second != NO_CACHE)
		see(&caches->side[1], facts, w, second);
	caches->mirrored = side[1].disk.spec;
	if (caches_are_in_step(caches))
		caches->pair_log =
			log_of(facts, w, w->caches[first].version,
			       w->caches[first].stopped && w->caches[second].stopped,
			       side[0].kind == CACHE_WHOLE || side[1].kind == CACHE_WHOLE);
}

static bool has_own_super(const struct model_cache *cache)
{
	return can_read(cache) || cache->health == SMALLER;
}

static bool is_half(const struct model_cache *cache)
{
	return cache->state == DCD_PAIRED || cache->state == DCD_STALE;
}

static int find_partner(const struct world *w, int i, bool former)
{
	const struct model_cache *own = &w->caches[i];
	int listed = former && is_listed(w, i) ? w->line[w->line[0] == i] : NO_CACHE;

	if (listed != NO_CACHE && w->caches[listed].health != ABSENT)
		return listed;
	for (int j = 0; j < CACHES && has_own_super(own); j++) {
		const struct model_cache *other = &w->caches[j];

		if (j == i || !has_own_super(other) || (!is_half(own) && is_outdated(other)))
			continue;
		if (is_half(own) ? own->partner == other->uuid :
				   former && !is_in_table(w, j) &&
					   (own->nonce == other->nonce ||
					    (other->state && (other->partner == own->uuid ||
							      own->partner == other->uuid))))
			return j;
	}
	return listed;
}

static void see_rivals(struct facts *facts, const struct world *w, const struct wish *wish,
		       int first, int second)
{
	static struct facts deep = { .deep = true };

	deep.line.entry = facts->line.entry;
	for (int i = 0; i < CACHES; i++) {
		const struct model_cache *cache = &w->caches[i];
		struct caches *rival;

		if (i == first || i == second || !has_own_super(cache) || cache->stopped)
			continue;
		rival = calloc(1, sizeof(*rival));
		rival->next = facts->rivals;
		see_pair(rival, &deep, w, i, find_partner(w, i, false));
		if (wish->command != CMD_RECOVER || !has_super(facts->caches.side) ||
		    !dcd_mirror_in_step(&rival->side[0].super, &facts->caches.side[0].super))
			facts->rivals = rival;
	}
}

static void see_device(struct facts *facts, const struct world *w)
{
	struct device_facts *device = &facts->device;
	const char *params = !w->wants_mirror ? "1:1 1:2" : "1:1 1:2 2 mirror 1:3";

	device->shape = w->shape;
	device->mapping = kept(((struct mapping){
		.name = "fast",
		.uuid = DEVICE_UUID_PREFIX,
		.table = table_of_one_line(DISK_SECTORS,
					   w->shape == DEVICE_CACHED ? "dcd" : "linear", params),
	}));
	device->paused = w->paused;
	if (w->shape == DEVICE_CACHED)
		status_parse(&device->status,
			     text("state=%s mirror=%s", module_has_failed(w) ? "failed" :
				  w->drained ? "drained" : "writeback",
				  w->degraded ? "degraded" : w->wants_mirror ? "paired" : "none"));
}

/* The caches that a command names by their paths. */
static void choose_named(struct facts *facts, const struct world *w, const struct wish *wish,
			 int *first, int *second)
{
	const char * const *word = wish->words;
	const char *mirror = wish->mirror ?: wish->options ? strchr(wish->options, '=') + 1 : NULL;
	bool former = wish->command != CMD_CREATE && !(old_rules && wish->command == CMD_RECOVER);

	while (word[1])
		word++;
	*first = cache_number(*word);
	*second = mirror ? cache_number(mirror) : find_partner(w, *first, former);
	if (spec_is_missing(mirror))
		facts->caches.side[1].disk.spec = mirror;
	if (wish->command == CMD_FORMAT || wish->command == CMD_WIPE) {
		facts->line.entry = is_listed(w, *first) ? facts->line.entry : NULL;
		return;
	}
	if (spec_is_missing(mirror) || old_rules ||
	    (*second != NO_CACHE && has_own_super(&w->caches[*first]) &&
	     has_own_super(&w->caches[*second]) && (is_listed(w, *first) || is_listed(w, *second))))
		return;
	for (int i = 0; i < CACHES; i++)
		if (is_listed(w, i) && i != *first && i != *second &&
		    !can_read(&w->caches[i]))
			facts->line.missing_cache = cache_paths[i];
}

void facts_fill(struct facts *facts, const struct world *w, const struct wish *wish)
{
	enum command command = wish->command;
	bool by_cache = command == CMD_FORMAT || command == CMD_WIPE;
	bool by_path = by_cache || command == CMD_RECOVER || command == CMD_CREATE;
	bool running = w->shape == DEVICE_CACHED && !by_path;
	int first = running ? w->table[0] : w->line[0], second = running ? w->table[1] : w->line[1];

	facts->tab = tabs[w->line[0] + 1][w->line[1] + 1];
	facts->unsaved_tab = unsaved_tab;
	facts->line.entry = facts->tab->entries;
	facts->late = true;
	facts->host = (struct host_facts) {
		.has_module = true, .tab_is_writable = true, .can_disown = !old_rules,
	};
	if (by_path)
		choose_named(facts, w, wish, &first, &second);
	else if (w->shape != DEVICE_NONE)
		see_device(facts, w);
	facts->name_is_taken = w->shape != DEVICE_NONE;
	facts->line.marked = facts->line.entry && (w->marked || w->complete_in_this_boot) &&
			     !(old_rules && (command == CMD_ABANDON || command == CMD_RECOVER));
	facts->line.uncached = w->uncached_by_start ? "its cache was missing" : NULL;
	facts->data.id = facts->owner.id = "";
	if (!by_cache || facts->line.entry) {
		facts->data = (struct disk_facts){
			.spec = DATA_PATH,
			.path = DATA_PATH,
			.key = DATA_PATH,
			.lasting_spec = DATA_PATH,
			.dev = 1,
			.sectors = DISK_SECTORS,
			.id = "data",
			.data_of = facts->line.entry,
			.busy = w->shape != DEVICE_NONE && by_path ? "it is part of fast" : NULL,
		};
		facts->held = w->held;
	}
	see_pair(&facts->caches, facts, w, first, second);
	if (command == CMD_SETUP) {
		facts->setup.name = "fast";
		facts->name_is_taken = false;
		see_pair(&facts->fresh, facts, w, cache_number(wish->cache), NO_CACHE);
	}
	if (command == CMD_REPLACE || command == CMD_MIRROR)
		see_pair(&facts->fresh, facts, w, cache_number(wish->words[1]), NO_CACHE);
	else if (!running && facts->data.dev && !(old_rules && command == CMD_RECOVER))
		see_rivals(facts, w, wish, first, second);
}
