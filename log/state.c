// SPDX-License-Identifier: GPL-2.0
/*
 * The log's mode and its health. Every change of either is made here.
 *
 *                      empty for 30 s
 *   INACTIVE ---> WRITEBACK ---------> RESTING
 *       replay     ^  |  ^------------    |
 *                  |  |     a write       | a drain, or the cache fails to wake
 *      "writeback" |  v a drain           |
 *                  +- DRAINING <----------+
 *                  |     | empty
 *                  |     v
 *                  +- DRAINED
 *
 * A record whose write has failed may have reached the cache all the same, and a dead cache cannot
 * note that the record is void. Bypassing such a cache would let a later replay bring old data
 * back. So a log that has been empty for a while rests: its superblock is marked clean, and no
 * write is logged until that mark has been cleared. If the cache has died meanwhile, no record is
 * in doubt, and the device goes on without the cache. To the layers above, a resting log is in
 * writeback.
 *
 * The log's end can move only while the log is empty. That is done on the way back from a drain.
 */
#include "log/state.h"

#define REST_AFTER_JIFFIES	(30 * HZ)

static const u8 next_modes[] = {
	[DCD_INACTIVE]	= BIT(DCD_WRITEBACK),
	[DCD_WRITEBACK]	= BIT(DCD_INACTIVE) | BIT(DCD_RESTING) | BIT(DCD_DRAINING),
	[DCD_RESTING]	= BIT(DCD_WRITEBACK) | BIT(DCD_DRAINING),
	[DCD_DRAINING]	= BIT(DCD_WRITEBACK) | BIT(DCD_DRAINED),
	[DCD_DRAINED]	= BIT(DCD_WRITEBACK),
};

void dcd_state_init(struct dcd_state *state, struct dcd_map *map, struct dcd_metadata *metadata,
		    struct workqueue_struct *wq)
{
	state->map = map;
	state->wq = wq;
	state->metadata = metadata;
	state->suspended = true;
	mutex_init(&state->mode_lock);
}

void dcd_state_enter(struct dcd_state *state, enum dcd_mode mode)
{
	lockdep_assert_held(&state->map->lock);
	WARN_ON_ONCE(mode != state->mode && !(next_modes[state->mode] & BIT(mode)));
	WRITE_ONCE(state->mode, mode);
	state->active_jiffies = jiffies;
	dcd_map_made_room(state->map);
}

static void announce(struct dcd_state *state, enum dcd_mode mode)
{
	state->watcher.entering(state->watcher.context, mode);
}

static void change_mode(struct dcd_state *state, enum dcd_mode mode)
{
	struct dcd_map *map = state->map;

	lockdep_assert_held(&state->mode_lock);
	announce(state, mode);
	mutex_lock(&map->lock);
	dcd_state_enter(state, mode);
	mutex_unlock(&map->lock);
	dcd_kick_destager(map->env);
}

void dcd_state_set_health(struct dcd_state *state, enum dcd_health health)
{
	struct dcd_env *env = state->map->env;
	enum dcd_health before = state->health;

	lockdep_assert_held(&state->map->lock);
	if (health == before)
		return;
	WRITE_ONCE(state->health, health);
	dcd_kick_destager(env);
	if (before == DCD_WORKING)
		DMCRIT("%s: cannot write the log: writes and flushes fail until the cache works again; no reload is needed then",
		       env->name);
	else if (health == DCD_WORKING)
		DMINFO("%s: the log can be written again, and nothing of it was lost", env->name);
	else
		return;
	dcd_event(env);
}

static void move_end(struct dcd_state *state)
{
	struct dcd_map *map = state->map;
	struct dcd_extent extent = dcd_map_extent(map);

	if (dcd_store_wanted_area_mb(map->store) == dcd_super_area_mb(map->super) ||
	    extent.head_segment != extent.tail_segment)
		return;
	/* A write to the old index could otherwise land on a record of a larger ring. */
	flush_workqueue(state->wq);
	dcd_metadata_lay_out(state->metadata);
	mutex_lock(&map->lock);
	dcd_ring_resize(&map->ring, le32_to_cpu(map->super->nr_segments));
	mutex_unlock(&map->lock);
}

static int begin_logging(struct dcd_state *state, bool drained)
{
	struct dcd_extent extent = dcd_map_extent(state->map);

	if (drained)
		move_end(state);
	/* Writing the superblock shows that the cache works, before anything depends on it. */
	if (drained && dcd_metadata_wake(state->metadata, &extent))
		return -EIO;
	if (dcd_store_forbids_logging(state->map->store))
		return -ENODEV;
	if (state->mode != DCD_RESTING)
		change_mode(state, DCD_WRITEBACK);
	return 0;
}

int dcd_state_set_mode(struct dcd_state *state, enum dcd_mode mode)
{
	guard(mutex)(&state->mode_lock);
	WRITE_ONCE(state->drains_to_resize, false);
	if (mode == DCD_WRITEBACK)
		return begin_logging(state, state->mode == DCD_DRAINED);
	if (state->mode != DCD_DRAINED)
		change_mode(state, DCD_DRAINING);
	else
		dcd_event(state->map->env);	/* The caller may be waiting for an event. */
	return 0;
}

void dcd_state_resize(struct dcd_state *state)
{
	guard(mutex)(&state->mode_lock);
	if (state->mode != DCD_WRITEBACK && state->mode != DCD_RESTING)
		return;
	WRITE_ONCE(state->drains_to_resize, true);
	change_mode(state, DCD_DRAINING);
}

bool dcd_state_cancel_resize(struct dcd_state *state)
{
	guard(mutex)(&state->mode_lock);
	if (!state->drains_to_resize)
		return false;
	begin_logging(state, false);
	WRITE_ONCE(state->drains_to_resize, false);
	return true;
}

/* The checkpoint of an empty log is durable, so a cache that fails here changes nothing. */
bool dcd_state_end_drain(struct dcd_state *state)
{
	struct dcd_map *map = state->map;
	struct dcd_extent extent;

	guard(mutex)(&state->mode_lock);
	if (state->mode != DCD_DRAINING || !dcd_map_is_empty(map))
		return false;
	extent = dcd_map_extent(map);
	dcd_metadata_drop_fingerprint(state->metadata);
	dcd_metadata_mark_clean(state->metadata, &extent, true);
	/* A drain for a resize never shows as DCD_DRAINED, which invites removing the cache. */
	announce(state, DCD_DRAINED);
	if (!state->drains_to_resize || begin_logging(state, true))
		change_mode(state, DCD_DRAINED);
	WRITE_ONCE(state->drains_to_resize, false);
	dcd_event(map->env);
	return true;
}

long dcd_state_rest(struct dcd_state *state)
{
	struct dcd_map *map = state->map;
	long left = MAX_SCHEDULE_TIMEOUT;
	struct dcd_extent extent;

	guard(mutex)(&state->mode_lock);
	mutex_lock(&map->lock);
	if (state->mode == DCD_WRITEBACK && map->tail_seq == map->next_seq)
		left = max_t(long, state->active_jiffies + REST_AFTER_JIFFIES - jiffies, 0);
	if (!left)
		dcd_state_enter(state, DCD_RESTING);
	mutex_unlock(&map->lock);
	if (left)
		return left;

	/* Even if this update fails, the next record waits for a superblock to be written. */
	extent = dcd_map_extent(map);
	dcd_metadata_mark_clean(state->metadata, &extent, false);
	return MAX_SCHEDULE_TIMEOUT;
}

void dcd_state_wake(struct dcd_state *state)
{
	guard(mutex)(&state->mode_lock);
	if (state->mode == DCD_RESTING && !dcd_metadata_unmark_clean(state->metadata)) {
		change_mode(state, DCD_WRITEBACK);
	} else if (state->mode == DCD_RESTING) {
		DMCRIT("%s: the cache cannot be written; it held nothing, so the device goes on without it until the message 'writeback'",
		       state->map->env->name);
		change_mode(state, DCD_DRAINING);
	}
}
