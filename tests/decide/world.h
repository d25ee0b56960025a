/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A machine that is small enough to visit in every state: one data disk, three caches and a line.
 * It knows the truth, which dcdctl does not. All data is one block, and a version is its age.
 */
#ifndef DCDCTL_WORLD_H
#define DCDCTL_WORLD_H

#include "decide/planner.h"

#define CACHES		3
#define NO_CACHE	(-1)

/* What has happened to a cache's disk. Its contents stay, and return when it is healed. */
enum health {
	SOUND,
	WORN,		/* writes fail */
	READ_ONLY,	/* and it says so */
	ABSENT,
	UNREADABLE,
	FOREIGN,	/* the cache of another data disk has taken its name */
	SMALLER,
	HEALTHS
};

struct model_cache {
	u8 health;
	u8 uuid, partner, nonce, updates, generation, state, side;
	u8 version;		/* that its log holds, or 0 */
	bool stopped;		/* its superblock says that the log is empty */
	bool noted, noted_as_partner;
	bool held;
};

/* Padding would upset the comparison of states, so every member is one byte. */
struct world {
	struct model_cache caches[CACHES];
	u8 newest, on_disk;
	signed char line[DCD_SIDES];		/* the first is NO_CACHE if there is no line */
	bool marked, complete_in_this_boot, held, uncached_by_start;

	u8 shape;
	signed char table[DCD_SIDES];		/* one that is in service comes first */
	bool wants_mirror, degraded, drained, paused;
	bool changed_caches;			/* the operator does that once */
};

static inline bool can_read(const struct model_cache *cache)
{
	return cache->health <= READ_ONLY;
}

static inline bool is_noted(const struct model_cache *cache)
{
	return cache->noted || (cache->noted_as_partner && cache->state == DCD_PAIRED);
}

static inline bool is_listed(const struct world *w, int i)
{
	return i != NO_CACHE && (w->line[0] == i || w->line[1] == i);
}

/* module.c: what the kernel does. The first two return false if it refuses. */
bool module_activate(struct world *w, int first, int second, bool wants_mirror);
bool module_drain(struct world *w);
void module_log_again(struct world *w);
void module_write(struct world *w);
/* Notices a cache that has failed, or that works again. */
void module_notice(struct world *w);
bool module_has_failed(const struct world *w);
void module_remove(struct world *w);
void world_reboot(struct world *w);
/* What a read of the device or of the bare disk gives. */
u8 world_visible(const struct world *w);
/* @super is all zeros. Returns it. */
struct dcd_super *world_fill_super(struct dcd_super *super, const struct model_cache *cache);
void world_update(struct model_cache *cache, enum dcd_mirror_state state);
u8 world_unused(const struct world *w, size_t field);

/* facts.c: what system/gather.c would see. */
extern const char * const cache_paths[CACHES];
#define DATA_PATH "/dev/disk/by-id/data"
/* Release 0.2.0 read no mark in 'abandon' and 'recover', kept no list, and sought no partner. */
extern bool old_rules;
void facts_init(void);
void facts_fill(struct facts *facts, const struct world *w, const struct wish *wish);
int cache_number(const char *path);

/* command.c: what system/run.c would do. */
struct result {
	const struct error *error;
	const char *fault;	/* the promise that a step has broken */
};

/* @after_step is given each state at which the power could fail; it may be NULL. */
struct result command_run(struct world *w, const struct wish *wish,
			  void (*after_step)(const struct world *w));
bool wish_has_consent(const struct wish *wish);

/* arena.c: dcdctl frees nothing, so the checker takes all memory back after each command. */
void arena_keep(void);
void arena_reset(void);

#endif
