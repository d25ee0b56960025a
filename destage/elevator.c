// SPDX-License-Identifier: GPL-2.0
/*
 * One turn of a rotating disk writes all the blocks on a track, so destaging is the faster the more
 * dirty data it sorts. A pass sorts only what RAM holds. The elevator moves across the data disk
 * again and again, and writes whatever is pending where it is, from anywhere in the log. A piece is
 * written at most one crossing after it was logged, so the tail follows one crossing behind the
 * head.
 */
#include "base/disk.h"
#include "destage/elevator.h"
#include "store/store.h"

/* A leg ends with a flush, which costs up to a turn, and then frees this share of the budget. */
#define LEGS_PER_BUDGET		16U
#define MAX_LEG_PIECES		4096U
/*
 * Where pieces lie close together, a disk that sorts its write cache keeps putting a few far ones
 * off. Those fill its cache until the next flush, so flushing sooner is faster.
 */
#define DENSE_LEG_PIECES	320U
#define DENSE_LEG_SECTORS	to_sector(SZ_16M)
#define GAP_SEARCH_PIECES	256U

static u32 max_leg_pieces(u64 budget_bytes)
{
	return min_t(u64, budget_bytes / LEGS_PER_BUDGET / DCD_BLOCK_BYTES, MAX_LEG_PIECES);
}

static u64 gap_before(const struct dcd_item *item)
{
	return item[0].piece.sector - item[-1].piece.sector;
}

/*
 * The platter turns on during a flush. So on a single disk a leg ends at the widest gap among its
 * last pieces, where the first piece of the next leg is least likely to pass meanwhile.
 */
u32 dcd_elevator_leg_items(const struct dcd_sweep *sweep, const struct dcd_fetch *stride, u32 next)
{
	const struct dcd_item *items = stride->items + next;
	u32 nr = max_leg_pieces(dcd_sort_budget_bytes(sweep->env));
	u32 left = stride->nr_items - next, dense, end, i;

	dense = dcd_items_within(items, min(nr, left), DENSE_LEG_SECTORS / 2);
	if (dense > DENSE_LEG_PIECES / 2 && !sweep->stripes.sectors)
		nr = min(nr, 2 * dense);
	if (nr >= left)
		return left;
	if (sweep->stripes.sectors)
		return dcd_sweep_whole_stripes(sweep, items, nr);
	for (end = nr, i = nr - min(nr / 2, GAP_SEARCH_PIECES) + 1; i < nr; i++)
		if (gap_before(&items[i]) > gap_before(&items[end]))
			end = i;
	return end;
}

/*
 * The later a stride is chosen, the more of the newest data it takes along. So that happens only
 * just in time for it to be loaded when the current one ends.
 */
bool dcd_elevator_wants_stride(const struct dcd_elevator *elevator, const struct dcd_fetch *stride,
			       u32 next)
{
	if (!stride)
		return true;
	return !elevator->is_last &&
	       stride->nr_items - next <= dcd_reach_lead_pieces(&elevator->reach, stride->nr_items);
}

/* Returns the most segments that the elevator may cover now, however fast they can be read. */
static u32 allowed_segments(const struct dcd_elevator *elevator, const struct dcd_effort *effort,
			    const struct dcd_log_state *state)
{
	u32 covered = max(elevator->covered_end, state->tail_segment) - state->tail_segment;

	if (!effort->has_writers)
		return effort->max_segments;
	return min(effort->max_segments,
		   dcd_reach_ramp_segments(&elevator->reach, state->nr_segments,
					   state->nr_segments - state->used_segments, covered,
					   elevator->swept_sectors));
}

void dcd_elevator_estimate_due(struct dcd_elevator *elevator, struct dcd_log *log)
{
	elevator->due = dcd_log_sectors_due(log, elevator->segments,
					    (u64)elevator->reach.pieces * DCD_BLOCK_SECTORS);
}

struct dcd_plan dcd_elevator_plan(struct dcd_elevator *elevator, struct dcd_loader *loader,
				  bool has_stride, const struct dcd_effort *effort,
				  const struct dcd_log_state *state)
{
	struct dcd_env *env = loader->env;
	struct dcd_reach *reach = &elevator->reach;
	u64 bytes = dcd_sort_budget_bytes(env);

	/* The last leg of one stride is still in RAM when the next stride is complete. */
	bytes -= max_leg_pieces(bytes) * DCD_BLOCK_BYTES;
	dcd_reach_set_budget(reach, dcd_fetch_items_for(bytes),
			     !dcd_store_rotates(dcd_log_store(loader->log)));
	if (elevator->cursor >= env->sectors)
		elevator->cursor = 0;
	elevator->segments = min(reach->segments, allowed_segments(elevator, effort, state));
	elevator->covered_end = state->tail_segment + elevator->segments;
	elevator->swept_sectors = 0;
	if (!has_stride)
		dcd_elevator_estimate_due(elevator, loader->log);

	return (struct dcd_plan) {
		.scope = DCD_SOUND_IN_RING,
		.end_segment = elevator->covered_end,
		.start = elevator->cursor,
		/* The pieces of the current stride still count as pending. */
		.max_distance = env->sectors - (has_stride ? elevator->distance : 0),
		.max_pieces = effort->has_writers ?
			      dcd_reach_even_pieces(reach, elevator->segments) : reach->pieces,
	};
}

void dcd_elevator_begin_stride(struct dcd_elevator *elevator, const struct dcd_loader *loader)
{
	elevator->write_ns = 0;
	elevator->distance = loader->distance;
	elevator->is_last = !dcd_loader_overflowed(loader);
	elevator->cursor = loader->plan.start + loader->distance;
	if (elevator->cursor >= loader->env->sectors)
		elevator->cursor -= loader->env->sectors;
	/* Pieces that lie across two sectors of the cache take more memory than was planned. */
	if (!dcd_fetch_done(loader->fetch))
		elevator->reach.pieces = max(loader->fetch->nr_read, 1U);
}

void dcd_elevator_end_stride(struct dcd_elevator *elevator, const struct dcd_fetch *stride,
			     const struct dcd_effort *effort, const struct dcd_log_state *state)
{
	if (!elevator->is_last)
		dcd_reach_adapt(&elevator->reach, stride->took_ns, elevator->write_ns,
				effort->load_percent, allowed_segments(elevator, effort, state),
				state->dirty_sectors / DCD_BLOCK_SECTORS);
	elevator->travelled += elevator->distance;
}
