// SPDX-License-Identifier: GPL-2.0
/*
 * Checks dcdctl's decisions exhaustively. From a single cache and from a mirror, it visits every
 * state that can come of writes, destaging, disks that fail and return, commands, and power cuts at
 * any step of one. In each state it tries every command, and follows the advice of a refusal.
 * With --long it also goes on from the states in which the line has been given other caches.
 */
#include <sys/mman.h>

#include "world.h"

#define MAX_STATES	(1 << 24)
#define MAX_WISHES	64
#define MAX_ADVICE	4
#define MAX_FAULTS	128

struct node {
	struct world world;
	int parent;
	const char *event;
};

static struct node *nodes;
static int *slots, nr_nodes, current;
static const char *current_event;
static const struct wish *wishes[MAX_WISHES], *stop_all, *monitor, *udev;
static const char *wish_texts[MAX_WISHES], *cut_texts[MAX_WISHES];
static int nr_wishes, nr_faults;
static char faults[MAX_FAULTS][128];
static bool after_changes;
static unsigned long refusals_followed;

/* Renumbers the bytes from 1 on and keeps their order, so that equal states compare equal. */
static void rank(u8 **bytes, int count)
{
	u64 used = 0;

	for (int i = 0; i < count; i++) {
		assert(*bytes[i] < 63);
		used |= 1ULL << *bytes[i];
	}
	for (int i = 0; i < count; i++)
		*bytes[i] = __builtin_popcountll(used & ((2ULL << *bytes[i]) - 2));
}

static void make_canonical(struct world *w)
{
	struct model_cache *c = w->caches, old[CACHES];

	memcpy(old, c, sizeof(old));
	/*
	 * Of two logs that are both older than the data disk, it does not matter which is the
	 * older.
	 */
	for (int i = 0; i < CACHES; i++)
		c[i].version = c[i].version && c[i].version < w->on_disk ? 1 : c[i].version;
	rank((u8 *[]) { &w->newest, &w->on_disk, &c[0].version, &c[1].version, &c[2].version }, 5);
	rank((u8 *[]) { &c[0].updates, &c[1].updates, &c[2].updates }, CACHES);
	for (int i = 0; i < CACHES; i++) {
		c[i].held = false;
		c[i].generation = 0;
		c[i].uuid = i + 1;
		c[i].partner = old[i].partner ? CACHES + 1 : 0;
		for (int j = CACHES - 1; j >= 0; j--) {
			c[i].nonce = old[i].nonce == old[j].nonce ? j + 1 : c[i].nonce;
			c[i].partner = old[i].partner == old[j].uuid ? j + 1 : c[i].partner;
		}
	}
}

static void visit(const struct world *from)
{
	struct world w = *from;
	size_t slot;

	make_canonical(&w);
	for (slot = XXH64(&w, sizeof(w), 0) % (2 * MAX_STATES); slots[slot];
	     slot = (slot + 1) % (2 * MAX_STATES))
		if (!memcmp(&nodes[slots[slot]].world, &w, sizeof(w)))
			return;
	assert(nr_nodes + 1 < MAX_STATES);
	slots[slot] = ++nr_nodes;
	nodes[nr_nodes] = (struct node) { w, current, current_event };
}

static void print_story(int node)
{
	if (nodes[node].parent)
		print_story(nodes[node].parent);
	printf("#   %s\n", nodes[node].event);
}

/* The first story of each kind of fault is one of the shortest. */
static void report(const struct wish *wish, const char *fault, const char *detail)
{
	const char *kind = text("%s %s", wish_syntax[wish->command].name, fault);

	for (int i = 0; i < nr_faults; i++)
		if (!strcmp(faults[i], kind))
			return;
	if (nr_faults == MAX_FAULTS)
		return;
	snprintf(faults[nr_faults++], sizeof(*faults), "%s", kind);
	if (old_rules)
		return;
	printf("# '%s' %s, after:\n", wish_text(wish), fault);
	print_story(current);
	printf("# %s\n", detail);
}

static bool has_line(const struct world *w)
{
	return w->line[0] != NO_CACHE;
}

/* Whether the disks that can be read, and the mark, prove where the newest data is. */
static bool is_provable(const struct world *w)
{
	bool all_readable = true;

	/*
	 * A half of an earlier pair has turned up, and nothing could record that it was left out.
	 */
	for (int i = 0; i < CACHES; i++) {
		const struct model_cache *cache = &w->caches[i];

		if (w->line[0] != i && w->line[1] != i && cache->version &&
		    cache->state == DCD_PAIRED && !cache->noted && !cache->noted_as_partner &&
		    !w->marked)
			return false;
	}
	for (unsigned int i = 0; i < DCD_SIDES && w->line[i] != NO_CACHE; i++) {
		const struct model_cache *cache = &w->caches[w->line[i]];

		if (can_read(cache) && cache->state == DCD_ALONE)
			return true;
		all_readable &= can_read(cache);
	}
	return all_readable || w->marked || w->complete_in_this_boot;
}

/* A cache that dropped out may have the newest data by luck, but nothing can show that. */
static bool was_left_out(const struct world *w, const struct model_cache *cache)
{
	for (const struct model_cache *other = w->caches; other < w->caches + CACHES; other++)
		if (cache->state != DCD_ALONE && other->state == DCD_ALONE &&
		    other->partner == cache->uuid)
			return true;
	return false;
}

static bool can_be_had(const struct world *w)
{
	for (int i = 0; i < CACHES; i++)
		if (can_read(&w->caches[i]) && w->caches[i].version == w->newest &&
		    !was_left_out(w, &w->caches[i]))
			return true;
	return w->on_disk == w->newest;
}

/* The operator knows whether a cache had failed before its partner, and does not lie about it. */
static bool would_lose_by_vouching(const struct world *w, const struct wish *wish)
{
	struct world trial = *w;

	if (!wish->degraded && !spec_is_missing(wish->mirror))
		return false;
	command_run(&trial, wish, NULL);
	return world_visible(&trial) != w->newest;
}

static bool vouches_truly(const struct world *w)
{
	for (int i = 0; i < CACHES; i++)
		if (w->caches[i].state == DCD_ALONE && !can_read(&w->caches[i]))
			return false;
	return true;
}

static bool has_arrived(const struct world *w)
{
	for (int i = 0; i < CACHES; i++)
		if (w->caches[i].held)
			return false;
	return w->shape != DEVICE_NONE ? !module_has_failed(w) :
					 !w->held && w->on_disk == w->newest;
}

/* Returns what is wrong with the advice that follows from @error, or NULL. */
static const char *follow(struct world *w, const struct error *error, const char **story)
{
	bool could_be_had = can_be_had(w);

	for (int steps = 0; error; steps++) {
		const struct advice *advice = error->advice;

		*story = text("%s\n# refused: %s", *story, error_text(error));
		if (!advice || !advice->count)
			return "leads to a refusal without advice";
		if (steps == MAX_ADVICE)
			return "gives advice that leads in a circle";
		error = NULL;
		for (unsigned int i = 0; !error && i < advice->count; i++) {
			const struct wish *wish = advice->commands[i].wish;
			struct world trial = *w;
			struct result result;

			if (wish_has_consent(wish) && is_provable(w))
				return command_run(&trial, wish, NULL).fault ?:
				       "asks for consent, although nothing is in doubt";
			if (would_lose_by_vouching(w, wish))
				return NULL;
			result = command_run(w, wish, NULL);
			if (result.fault)
				return result.fault;
			error = result.error;
		}
	}
	refusals_followed++;
	if (could_be_had && world_visible(w) != w->newest)
		return "gives advice that loses data which could be had";
	return has_arrived(w) || !could_be_had ? NULL : "gives advice that ends with nothing usable";
}

static void visit_after_cut(const struct world *from)
{
	struct world w = *from;

	world_reboot(&w);
	visit(&w);
}

/* These are the commands by which an operator gets the data back. */
static bool seeks_the_data(const struct world *w, const struct wish *wish)
{
	enum command command = wish->command;

	if (!has_line(w))
		return false;
	if (command == CMD_RECOVER)
		return w->shape == DEVICE_NONE && cache_number(wish->words[1]) == w->line[0];
	return command == CMD_START || command == CMD_ABANDON ||
	       wish->forget;
}

static bool changes_caches(const struct wish *wish)
{
	return wish->command == CMD_REPLACE || wish->command == CMD_MIRROR ||
	       wish->command == CMD_FORMAT || wish->command == CMD_CREATE;
}

static void try_command(const struct world *from, int number)
{
	const struct wish *wish = wishes[number];
	/* The world goes on from a command unless the operator has knowingly given up data. */
	bool goes_on = !wish_has_consent(wish) &&
		       !(changes_caches(wish) && (from->changed_caches || !after_changes)) &&
		       wish->command != CMD_WIPE && wish->command != CMD_FORMAT &&
		       (wish->command != CMD_SETUP || has_line(from));
	const char *story = "", *fault;
	struct world w = *from;
	struct result result;

	w.changed_caches |= changes_caches(wish);
	/* What follows a change of caches is explored from machines that have no rare failure. */
	for (int i = 0; i < CACHES; i++)
		goes_on &= !changes_caches(wish) || w.caches[i].health == SOUND ||
			   w.caches[i].health == WORN || w.caches[i].health == ABSENT;
	current_event = cut_texts[number];
	result = command_run(&w, wish, goes_on ? visit_after_cut : NULL);
	fault = result.fault;
	if (!result.error && wish->command == CMD_RECOVER && !wish_has_consent(wish) &&
	    w.on_disk != w.newest)
		fault = "exits with 0, although data is missing";
	if (fault) {
		report(wish, fault, result.error ? error_text(result.error) : "it succeeds");
		return;
	}
	current_event = wish_texts[number];
	if ((goes_on && !(result.error && changes_caches(wish))) ||
	    (wish->degraded && !result.error && vouches_truly(from) &&
	     world_visible(&w) == w.newest))
		visit(&w);
	if (result.error && !wish_has_consent(wish) && seeks_the_data(from, wish)) {
		fault = follow(&w, result.error, &story);
		if (fault)
			report(wish, fault, story);
	}
}

static void happen(const struct world *from, const char *event, void (*change)(struct world *w))
{
	struct world w = *from;

	change(&w);
	current_event = event;
	visit(&w);
}

static void destage(struct world *w)
{
	w->on_disk = module_has_failed(w) ? w->on_disk : world_visible(w);
}

/* With drain_if_degraded, the module does this by itself. */
static void drain(struct world *w)
{
	if (w->degraded)
		module_drain(w);
}

static void shut_down(struct world *w)
{
	command_run(w, stop_all, NULL);
	world_reboot(w);
}

static void run_monitor(struct world *w)
{
	command_run(w, monitor, NULL);
}

#define HEALTH_EVENTS(cache) {								\
	cache " is sound", cache " fails writes", cache " is read-only", cache " is unplugged",	\
	cache " is unreadable", cache " is replaced by a foreign cache", cache " shrinks",	\
}

static void change_health(const struct world *from)
{
	static const char * const events[CACHES][HEALTHS] = {
		HEALTH_EVENTS("a"), HEALTH_EVENTS("b"), HEALTH_EVENTS("c"),
	};

	for (int i = 0; i < CACHES; i++) {
		bool in_use = from->table[0] == i || from->table[1] == i;

		/* The third cache is the spare, which is new. */
		for (int health = SOUND; health < (i == CACHES - 1 ? WORN : HEALTHS); health++) {
			struct world w = *from;

			/*
			 * The rarer kinds of failure are tried only for the first line, when it is
			 * not running.
			 */
			if ((in_use || from->changed_caches || !has_line(from)) &&
			    health != SOUND && health != WORN && health != ABSENT)
				continue;
			w.caches[i].health = health;
			module_notice(&w);
			current_event = events[i][health];
			visit(&w);
		}
	}
}

/* To keep the states few, they leave out the holds on caches. Those go with that on the disk. */
static void explore(struct world state)
{
	struct world *w = &state;

	if (w->held) {
		const char *fault = command_run(w, udev, NULL).fault;

		if (fault)
			report(udev, fault, "it succeeds");
	}
	if (w->shape != DEVICE_NONE || !has_line(w))
		happen(w, "a write", module_write);
	if (w->shape == DEVICE_CACHED) {
		happen(w, "the log is destaged", destage);
		happen(w, "the degraded device drains", drain);
		happen(w, "the monitor looks", run_monitor);
	}
	happen(w, "a power cut", world_reboot);
	if (has_line(w))
		happen(w, "a clean shutdown", shut_down);
	change_health(w);
	for (int i = 0; i < nr_wishes; i++) {
		try_command(w, i);
		arena_reset();
	}
}

static struct wish *add_wish(struct wish *wish)
{
	assert(nr_wishes < MAX_WISHES);
	wishes[nr_wishes++] = wish;
	return wish;
}

#define WISH(...) add_wish(wish_for(&origin, __VA_ARGS__))

static void list_wishes(void)
{
	static const enum command plain[] = {
		CMD_START, CMD_STOP, CMD_DRAIN, CMD_WRITEBACK, CMD_REMOVE, CMD_DETACH, CMD_ABANDON,
	};
	const struct wish origin = { .tab = DEFAULT_TAB };
	struct wish *wish;

	for (size_t i = 0; i < ARRAY_SIZE(plain); i++)
		WISH(plain[i], "fast");
	WISH(CMD_START, "fast")->degraded = 1;
	WISH(CMD_ABANDON, "fast")->yes = 1;
	WISH(CMD_REMOVE, "fast")->keep_log = 1;
	WISH(CMD_REMOVE, "fast")->forget = 1;
	WISH(CMD_DETACH, "fast")->forget = 1;
	wish = WISH(CMD_TEARDOWN, "fast");
	wish->forget = wish->wipe = 1;
	WISH(CMD_MIRROR, "fast", "none");
	WISH(CMD_SHRINK, "fast", "8M");
	WISH(CMD_SETUP, DATA_PATH)->cache = cache_paths[0];
	for (int i = 0; i < CACHES; i++) {
		WISH(CMD_RECOVER, DATA_PATH, cache_paths[i]);
		WISH(CMD_RECOVER, DATA_PATH, cache_paths[i])->mirror = "missing";
		WISH(CMD_FORMAT, cache_paths[i]);
		WISH(CMD_WIPE, cache_paths[i]);
		WISH(CMD_REPLACE, "fast", cache_paths[i]);
		WISH(CMD_MIRROR, "fast", cache_paths[i]);
		WISH(CMD_CREATE, "fast", DATA_PATH, cache_paths[i]);
	}
	WISH(CMD_CREATE, "fast", DATA_PATH, cache_paths[0])->options = "mirror=/dev/b";
	for (int i = 0; i < nr_wishes; i++) {
		wish_texts[i] = wish_text(wishes[i]);
		cut_texts[i] = text("a power cut during '%s'", wish_texts[i]);
	}
	monitor = wish_for(&origin, CMD_MONITOR, "fast");
	udev = wish_for(&origin, CMD_UDEV, "fast");
	stop_all = wish = wish_for(&origin, CMD_STOP, "fast");
	wish->all = 1;
}

static bool has_fault(const char *kind)
{
	for (int i = 0; i < nr_faults; i++)
		if (!strcmp(faults[i], kind))
			return true;
	return false;
}

/* A mirror whose survivor dies after a clean shutdown, and one whose first cache was left out. */
static bool has_both_mirror_faults(void)
{
	return has_fault("abandon replays a log that a clean mark shows to be out of date") &&
	       has_fault("recover exits with 0, although data is missing");
}

static void *table_of(size_t bytes)
{
	return mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void search(void)
{
	struct world w = {
		.newest = 1, .on_disk = 1, .line = { 0, NO_CACHE }, .table = { NO_CACHE, NO_CACHE },
	};

	nodes = table_of(MAX_STATES * sizeof(*nodes));
	slots = table_of(2 * MAX_STATES * sizeof(*slots));
	nr_nodes = nr_faults = current = 0;
	for (int i = 0; i < CACHES; i++)
		w.caches[i] =
			(struct model_cache){ .uuid = i + 1, .nonce = i + 1, .stopped = true };
	current_event = "a line with the cache a";
	visit(&w);
	w.line[1] = 1;
	current_event = "a line with the caches a and b";
	visit(&w);
	for (current = 1;
	     current <= nr_nodes && !(old_rules ? has_both_mirror_faults() : nr_faults);
	     current++)
		explore(nodes[current].world);
}

int main(int argc, char **argv)
{
	bool sound, found;

	after_changes = argc > 1 && !strcmp(argv[1], "--long");
	/* This gives the output its buffer before the arena is first reset. */
	setlinebuf(stdout);
	printf("# dcdctl's decisions\n");
	facts_init();
	list_wishes();
	arena_keep();

	search();
	printf("# %d states, %d commands in each, %lu refusals followed to their end\n", nr_nodes,
	       nr_wishes, refusals_followed);
	sound = !nr_faults && refusals_followed;
	printf("%s no_command_loses_data_and_all_advice_leads_out\n", sound ? "ok" : "not ok");

	old_rules = true;
	search();
	found = has_both_mirror_faults();
	printf("%s finds_the_mirror_faults_of_the_old_rules\n", found ? "ok" : "not ok");
	return !sound || !found;
}
