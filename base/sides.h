/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The caches that are in service. Log addresses are those of side 0, so that is the side to read.
 * An unmirrored log has no other. A mirrored one has side 1 as well, until either of them fails.
 *
 * Only log/pairing.c changes the sides. One can leave at any time, but only when the other has
 * recorded that, so it is always safe to write to a side that has just left. One joins only while
 * the log is empty. Unless a comment says otherwise, these may be called from any context.
 */
#ifndef DM_DCD_SIDES_H
#define DM_DCD_SIDES_H

#include "base/disk.h"

/* Returns NULL if that side is not in service. */
static inline struct dcd_disk *dcd_side(struct dcd_env *env, unsigned int side)
{
	return READ_ONCE(env->sides[side]);
}

/* Returns a bit for each side that is in service. */
unsigned int dcd_sides(struct dcd_env *env);

static inline bool dcd_sides_degraded(struct dcd_env *env)
{
	return env->wants_mirror && dcd_sides(env) != DCD_BOTH_SIDES;
}

/* Whether nothing may be logged, because it would have only one copy. */
static inline bool dcd_sides_forbid_logging(struct dcd_env *env)
{
	return dcd_sides_degraded(env) && dcd_option(env, drain_if_degraded);
}

/* Whether any side is suspect, and whether all are read-only. */
bool dcd_sides_suspect(struct dcd_env *env);
bool dcd_sides_read_only(struct dcd_env *env);
/* Whether side 0 is there and well, so that reading much of it in advance is likely to pay. */
bool dcd_sides_can_fetch(struct dcd_env *env);
/* Changes whenever dcd_disk_errors() of either cache does. */
u32 dcd_sides_errors(struct dcd_env *env);
/* Waits for I/O. Flushes all sides at once, and fails if any does. */
int dcd_sides_flush(struct dcd_env *env);

#endif
