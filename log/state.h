/* SPDX-License-Identifier: GPL-2.0 */
/* The log's mode and its health. state.c has the transitions. */
#ifndef DM_DCD_LOG_STATE_H
#define DM_DCD_LOG_STATE_H

#include "dm-dcd-segment.h"
#include "log/map.h"

enum dcd_health {
	DCD_WORKING,
	DCD_FAILED,		/* The cache fails all writes. */
	DCD_OUT_OF_PLACES,	/* The superblock can be written, but no free segment can. */
};

struct dcd_state {
	struct dcd_map *map;
	struct dcd_metadata *metadata;
	struct workqueue_struct *wq;	/* on which all of the log's writes run */
	struct dcd_mode_watcher watcher;
	/* Serialises mode changes, so that no record begins while the log is marked clean. */
	struct mutex mode_lock;
	bool drains_to_resize;		/* Logging goes on by itself after this drain. */

	/* Protected by the map's lock. */
	enum dcd_mode mode;
	enum dcd_health health;
	unsigned long active_jiffies;	/* when the mode last changed or a record was begun */
	bool suspended;			/* Background work must not start any write. */
};

void dcd_state_init(struct dcd_state *state, struct dcd_map *map, struct dcd_metadata *metadata,
		    struct workqueue_struct *wq);

/* The caller of these two holds the map's lock. */
void dcd_state_enter(struct dcd_state *state, enum dcd_mode mode);
void dcd_state_set_health(struct dcd_state *state, enum dcd_health health);

/* These wait for I/O. The first five implement the dcd_log_*() functions of the same names. */
int dcd_state_set_mode(struct dcd_state *state, enum dcd_mode mode);
void dcd_state_resize(struct dcd_state *state);
bool dcd_state_cancel_resize(struct dcd_state *state);
bool dcd_state_end_drain(struct dcd_state *state);
long dcd_state_rest(struct dcd_state *state);
/* Takes the clean mark off a resting log. If that fails, the log is drained instead. */
void dcd_state_wake(struct dcd_state *state);

static inline bool dcd_state_failed(struct dcd_state *state)
{
	return READ_ONCE(state->health) != DCD_WORKING;
}

#endif
