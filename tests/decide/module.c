// SPDX-License-Identifier: GPL-2.0
/* The module, as far as superblocks show it. docs/format.md has the rules, under "Mirror". */
#include "world.h"

struct dcd_super *world_fill_super(struct dcd_super *super, const struct model_cache *cache)
{
	super->uuid[0] = cache->uuid;
	super->partner_uuid[0] = cache->partner;
	strcpy(super->data_id, "data");
	super->nonce = cache->nonce;
	super->updates = cpu_to_le64(cache->updates);
	super->generation = cpu_to_le64(cache->generation);
	super->mirror_side = cache->side;
	super->flags = cpu_to_le32(cache->stopped ? DCD_SUPER_CLEAN : 0);
	dcd_mirror_set_state(super, cache->state);
	return super;
}

/* A value that no cache has in the byte at @field, nor names as its partner. */
u8 world_unused(const struct world *w, size_t field)
{
	u8 highest = 0;

	for (const struct model_cache *cache = w->caches; cache < w->caches + CACHES; cache++)
		highest = max(highest, max(((const u8 *)cache)[field], cache->partner));
	return highest + 1;
}

void world_update(struct model_cache *cache, enum dcd_mirror_state state)
{
	cache->state = state;
	cache->partner = state == DCD_UNMIRRORED ? 0 : cache->partner;
	cache->side = state == DCD_UNMIRRORED ? 0 : cache->side;
	cache->updates++;
	cache->generation++;
	cache->noted = false;
}

static struct model_cache *in_table(struct world *w, int i)
{
	return w->table[i] == NO_CACHE ? NULL : &w->caches[w->table[i]];
}

static bool is_sound(const struct model_cache *cache)
{
	return cache && cache->health == SOUND;
}

static void exchange(struct world *w)
{
	signed char first = w->table[0];

	w->table[0] = w->table[1];
	w->table[1] = first;
}

static void update_in_service(struct world *w, enum dcd_mirror_state state, bool stopped)
{
	struct model_cache *first = in_table(w, 0), *second = w->degraded ? NULL : in_table(w, 1);

	if (in_table(w, 1))
		first->updates = max(first->updates, in_table(w, 1)->updates);
	world_update(first, state);
	first->stopped = stopped;
	if (second) {
		second->updates = first->updates;
		world_update(second, state);
		second->stopped = stopped;
	}
}

static void begin_logging(struct world *w)
{
	struct model_cache *first = in_table(w, 0), *second = in_table(w, 1);

	if (w->degraded && is_sound(second) && !first->version) {
		first->nonce = second->nonce = world_unused(w, offsetof(struct model_cache, nonce));
		first->noted_as_partner = second->noted_as_partner = false;
		second->version = 0;
		w->degraded = false;
	}
	if (second && !w->degraded) {
		first->partner = second->uuid;
		second->partner = first->uuid;
		second->side = !first->side;
	}
	w->drained = false;
	if (w->degraded || (!second && first->version && first->state))
		update_in_service(w, DCD_ALONE, false);
	else
		update_in_service(w, second ? DCD_PAIRED : DCD_UNMIRRORED, false);
	module_notice(w);
}

static struct dcd_candidate candidate(const struct model_cache *cache)
{
	if (cache->health > READ_ONLY)
		return (struct dcd_candidate) { .unreadable = true };
	return (struct dcd_candidate){
		.super = world_fill_super(calloc(1, sizeof(struct dcd_super)), cache),
		.dirty = cache->version,
		.has_records = cache->version,
	};
}

static bool load(struct world *w)
{
	struct model_cache *first = in_table(w, 0), *second = in_table(w, 1);
	enum dcd_choice choice;

	w->degraded = w->wants_mirror;
	if (!second)
		return is_sound(first) && first->state != DCD_STALE &&
		       (first->state != DCD_PAIRED || w->wants_mirror);
	choice = dcd_mirror_choose(kept(candidate(first)), kept(candidate(second)));
	if (choice > DCD_USE_BOTH || first->health == READ_ONLY || second->health == READ_ONLY)
		return false;
	w->degraded = choice != DCD_USE_BOTH;
	if (choice == DCD_USE_SECOND)
		exchange(w);
	first = in_table(w, 0);
	second = in_table(w, 1);
	if (is_sound(first))
		return true;
	/* The other cache takes over a log that it has too, or an empty one. */
	if (!is_sound(second) || (w->degraded && (first->version || first->state == DCD_ALONE)))
		return false;
	if (w->degraded) {
		second->nonce = world_unused(w, offsetof(struct model_cache, nonce));
		second->noted_as_partner = false;
		second->version = 0;
	}
	second->partner = first->uuid;
	w->degraded = true;
	exchange(w);
	return true;
}

bool module_activate(struct world *w, int first, int second, bool wants_mirror)
{
	struct world next = *w;

	next.table[0] = first;
	next.table[1] = second;
	next.wants_mirror = wants_mirror || second != NO_CACHE;
	if (!load(&next))
		return false;
	*w = next;
	w->shape = DEVICE_CACHED;
	w->paused = false;
	w->degraded |= second != NO_CACHE && !is_sound(in_table(w, 1));
	begin_logging(w);
	return true;
}

bool module_has_failed(const struct world *w)
{
	return w->shape == DEVICE_CACHED && !w->drained && w->caches[w->table[0]].health != SOUND;
}

void module_notice(struct world *w)
{
	struct model_cache *second = in_table(w, 1);

	if (w->shape != DEVICE_CACHED || !second)
		return;
	if (!w->degraded && !w->drained && is_sound(in_table(w, 0)) != is_sound(second)) {
		if (is_sound(second))
			exchange(w);
		w->degraded = true;
		update_in_service(w, DCD_ALONE, false);
	}
	second = in_table(w, 1);
	if (w->degraded && is_sound(second) &&
	    (second->state == DCD_PAIRED || second->state == DCD_ALONE)) {
		second->partner = in_table(w, 0)->uuid;
		world_update(second, DCD_STALE);
	}
}

bool module_drain(struct world *w)
{
	if (module_has_failed(w))
		return false;
	if (w->drained)
		return true;
	w->on_disk = world_visible(w);
	in_table(w, 0)->version = 0;
	if (!w->degraded && in_table(w, 1))
		in_table(w, 1)->version = 0;
	update_in_service(w, w->degraded ? DCD_ALONE : DCD_UNMIRRORED, true);
	w->drained = true;
	return true;
}

void module_log_again(struct world *w)
{
	if (!w->drained || !is_sound(in_table(w, 0)))
		return;
	w->degraded |= in_table(w, 1) && !is_sound(in_table(w, 1));
	w->paused = false;
	begin_logging(w);
}

void module_write(struct world *w)
{
	if (module_has_failed(w))
		return;
	w->newest++;
	if (w->shape != DEVICE_CACHED || w->drained) {
		w->on_disk = w->newest;
		return;
	}
	in_table(w, 0)->version = w->newest;
	if (!w->degraded && in_table(w, 1))
		in_table(w, 1)->version = w->newest;
}

u8 world_visible(const struct world *w)
{
	return (w->shape == DEVICE_CACHED ? w->caches[w->table[0]].version : 0) ?: w->on_disk;
}

void module_remove(struct world *w)
{
	w->shape = DEVICE_NONE;
	w->table[0] = w->table[1] = NO_CACHE;
	w->wants_mirror = w->degraded = w->drained = w->paused = false;
}

void world_reboot(struct world *w)
{
	module_remove(w);
	w->complete_in_this_boot = w->held = w->uncached_by_start = false;
	for (int i = 0; i < CACHES; i++)
		w->caches[i].held = false;
}
