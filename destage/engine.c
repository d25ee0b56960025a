// SPDX-License-Identifier: GPL-2.0
/*
 * All destaging goes through the same stages:
 *
 *   plan a stride -> load it (stride.c) -> write a leg of it (sweep.c) -> flush the data disk, mark
 *   the leg as destaged, and move the tail (log/retire.c)
 *
 * The settings differ in which pieces they plan for, and in when they end:
 *
 * - A pass takes the oldest pieces of the log, as one stride with one leg. It is sure to move the
 *   tail if that can be done at all: pieces that the data disk refuses are logged again at the
 *   head, and lost ones are carried there.
 * - The elevator (elevator.c) takes stride after stride in the order of the data disk, from
 *   anywhere in the log. It is faster, but stops at any error, and leaves that to a pass.
 * - A rescue (rescue.c) is for a log that cannot be written. It marks nothing and frees nothing.
 */
#include "base/env.h"
#include "destage/engine.h"
#include "request/interlock.h"

#define MAX_PASS_BYTES		SZ_32M

/* Moving the tail walks the whole lookup table, so within a stride it has to free this share. */
#define MIN_FREED_SHARE		64U

int dcd_engine_init(struct dcd_engine *engine, struct dcd_data_path *data_path,
		    struct dcd_metadata *metadata, struct dcd_interlock *interlock)
{
	engine->env = data_path->env;
	engine->log = interlock->log;
	return dcd_sweep_init(&engine->sweep, data_path, metadata, interlock) ?:
	       dcd_loader_init(&engine->loader, engine->env, engine->log);
}

void dcd_engine_exit(struct dcd_engine *engine)
{
	dcd_loader_exit(&engine->loader);
	dcd_sweep_exit(&engine->sweep);
}

u64 dcd_engine_bytes(struct dcd_engine *engine)
{
	return dcd_sweep_bytes(&engine->sweep) + dcd_fetch_budget_bytes(&engine->loader.budget);
}

struct dcd_outlook dcd_engine_outlook(struct dcd_engine *engine)
{
	const struct dcd_due *due = &engine->elevator.due;
	struct dcd_room room;

	if (engine->setting != DCD_ELEVATOR)
		return (struct dcd_outlook) { engine->stride ? engine->sweep.leg.pending_sectors :
							       engine->selection.pending_sectors };
	room = dcd_log_room(engine->log);
	return (struct dcd_outlook) {
		.due_sectors = due->sectors,
		.is_estimate = true,
		.later_sectors = due->later_sectors,
		.free_sectors = room.free_sectors,
		.fill = room.fill,
	};
}

static void drop_stride(struct dcd_engine *engine)
{
	dcd_sweep_end(&engine->sweep);
	dcd_fetch_destroy(engine->stride);
	engine->stride = NULL;
}

void dcd_engine_stop(struct dcd_engine *engine)
{
	const struct dcd_leg *leg = &engine->sweep.leg;

	/* The elevator's next run goes on from here. */
	if (engine->setting == DCD_ELEVATOR && engine->stride && leg->nr_items)
		engine->elevator.cursor = leg->items[0].piece.sector;
	dcd_loader_cancel(&engine->loader);
	drop_stride(engine);
	engine->setting = DCD_STOPPED;
}

u32 dcd_pass_sectors(struct dcd_env *env)
{
	return min(dcd_fetch_items_for(dcd_sort_budget_bytes(env)) * DCD_BLOCK_SECTORS,
		   (u32)to_sector(MAX_PASS_BYTES));
}

/*
 * A pass takes only durable records. If the log has no good place for the others, it needs the room
 * that only a pass can make, so they are made durable on the data disk instead.
 */
static int commit_or_rescue(struct dcd_engine *engine)
{
	struct dcd_log_state state;

	if (!dcd_log_commit(engine->log))
		return 0;
	state = dcd_log_state(engine->log);
	if (!state.out_of_places)
		return -EIO;
	if (engine->rescued_buffers != state.buffers_opened &&
	    !dcd_engine_rescue(engine, DCD_IN_BUFFERS))
		return -EIO;
	engine->rescued_buffers = state.buffers_opened;
	return 0;
}

int dcd_engine_start_pass(struct dcd_engine *engine, u32 max_segments)
{
	struct dcd_selection *selection = &engine->selection;
	struct dcd_env *env = engine->env;
	struct dcd_plan plan = {
		.scope = DCD_IN_RING, .by_log = true, .max_distance = BIT_ULL(32),
	};

	if (commit_or_rescue(engine))
		return -EIO;
	*selection = dcd_log_select(engine->log, max_segments, dcd_pass_sectors(env),
				    dcd_option(env, victim_choice));
	/* Records may have been placed in those segments just before they were closed. */
	if (selection->is_whole_log && !dcd_log_failed(engine->log))
		dcd_log_commit(engine->log);

	plan.start = selection->first_addr;
	plan.end_segment = selection->end_segment;
	plan.max_pieces = min3(dcd_fetch_items_for(dcd_sort_budget_bytes(env)), DCD_RESERVED_ITEMS,
			       (u32)selection->pending_sectors + DCD_RECORD_ENTRIES);
	if (!dcd_loader_begin(&engine->loader, &plan))
		return -ENOMEM;
	engine->setting = DCD_PASS;
	return 0;
}

void dcd_engine_start_elevator(struct dcd_engine *engine)
{
	engine->setting = DCD_ELEVATOR;
}

/* Returns whether the loader has read all that it is going to. */
static bool is_loaded(struct dcd_engine *engine)
{
	struct dcd_loader *loader = &engine->loader;

	if (!loader->fetch || dcd_loader_busy(loader) || !loader->found)
		return false;
	/* A loader that lacks memory gets more only from a stride that is being written. */
	return dcd_fetch_done(loader->fetch) || (loader->err && engine->loads_alone);
}

/* Returns false after an error. A pass makes do with the memory that it gets. */
static bool keep_loading(struct dcd_engine *engine, const struct dcd_step *step)
{
	struct dcd_loader *loader = &engine->loader;
	bool is_pass = engine->setting == DCD_PASS;
	struct dcd_plan plan;

	if (dcd_loader_busy(loader))
		return true;
	if (loader->fetch && (loader->err == -EIO || (loader->err == -ENOMEM && !is_pass)))
		return false;
	if (!loader->fetch) {
		if (is_pass || !dcd_elevator_wants_stride(&engine->elevator, engine->stride,
							  engine->next_item))
			return true;
		plan = dcd_elevator_plan(&engine->elevator, loader, engine->stride, &step->effort,
					 step->state);
		if (!dcd_loader_begin(loader, &plan))
			return false;
	}
	if (!is_loaded(engine)) {
		engine->load_is_stuck = loader->err;
		engine->loads_alone = !engine->stride;
		dcd_loader_continue(loader, &step->effort);
	}
	return true;
}

static void begin_leg(struct dcd_engine *engine)
{
	struct dcd_fetch *stride = engine->stride;
	u32 nr = engine->setting == DCD_PASS ? stride->nr_items :
		 dcd_elevator_leg_items(&engine->sweep, stride, engine->next_item);

	dcd_sweep_begin(&engine->sweep, stride->items + engine->next_item, nr);
	engine->next_item += nr;
}

static void begin_stride(struct dcd_engine *engine)
{
	if (engine->setting == DCD_ELEVATOR)
		dcd_elevator_begin_stride(&engine->elevator, &engine->loader);
	engine->stride = engine->loader.fetch;
	engine->loader.fetch = NULL;
	engine->next_item = 0;
	begin_leg(engine);
}

static enum dcd_progress write_batch(struct dcd_engine *engine, struct dcd_step *step)
{
	struct dcd_elevator *elevator = &engine->elevator;
	u32 sectors = dcd_sweep_next(&engine->sweep, step->effort.pace);

	if (engine->setting == DCD_ELEVATOR) {
		dcd_count(engine->env, elevator_sectors, sectors);
		elevator->swept_sectors += sectors;
		elevator->due.sectors -= min_t(u64, sectors, elevator->due.sectors);
	}
	step->written_sectors = sectors;
	return DCD_WORKED;
}

/*
 * Takes the pieces that could not be destaged out of the tail's way, oldest first, while the log
 * has room. Those that the data disk refuses are moved to the head only with @relog.
 */
static void clear_the_way(struct dcd_engine *engine, bool relog)
{
	u32 i;

	for (i = 0; i < engine->stride->nr_read; i++) {
		struct dcd_item *item = dcd_fetch_nth_in_log(engine->stride, i);

		if (item->state < DCD_ITEM_UNFLUSHED)
			dcd_log_settle_loss(engine->log, &item->piece, item->data);
	}
	if (relog)
		dcd_log_relog(engine->log, engine->stride, DCD_ITEM_REFUSED);
}

static enum dcd_progress end_pass(struct dcd_engine *engine, const struct dcd_step *step)
{
	const struct dcd_leg *leg = &engine->sweep.leg;
	bool complete = !dcd_loader_overflowed(&engine->loader) && dcd_fetch_done(engine->stride);
	bool useful = leg->written_sectors || !(leg->had_errors || step->state->only_lost);
	struct dcd_retirement retirement = { .rescued_buffers = engine->rescued_buffers };
	int moved;

	/* Logging again helps only to uncover other records, or to free dead or damaged ones. */
	clear_the_way(engine, useful || step->state->room.full || step->state->holds_damage ||
			      !(complete && engine->selection.is_whole_log));
	dcd_engine_stop(engine);
	moved = dcd_log_retire(engine->log, &retirement);
	engine->elevator.travelled = 0;

	if (moved < 0 || !useful)
		return DCD_IN_VAIN;
	/* If RAM could not hold all that keeps the tail back, the next pass takes the rest. */
	return moved || (leg->written_sectors && !complete) ? DCD_GAINED : DCD_IN_VAIN;
}

static enum dcd_progress end_elevator_leg(struct dcd_engine *engine, const struct dcd_step *step)
{
	struct dcd_retirement retirement = { .min_segments = 1 };
	struct dcd_elevator *elevator = &engine->elevator;
	const struct dcd_leg *leg = &engine->sweep.leg;
	int moved;
	u32 i;

	if (leg->had_errors)
		return DCD_IN_VAIN;
	for (i = 0; i < leg->nr_items; i++)
		dcd_fetch_release(engine->stride, &leg->items[i]);
	if (engine->next_item < engine->stride->nr_items) {
		retirement.min_segments += step->state->used_segments / MIN_FREED_SHARE;
		begin_leg(engine);
	} else {
		dcd_elevator_end_stride(elevator, engine->stride, &step->effort, step->state);
		drop_stride(engine);
	}

	moved = dcd_log_retire(engine->log, &retirement);
	if (moved < 0)
		return DCD_IN_VAIN;
	if (moved)
		elevator->travelled = 0;
	dcd_elevator_estimate_due(elevator, engine->log);
	if (!engine->stride && !engine->loader.fetch)
		dcd_engine_stop(engine);
	return moved ? DCD_GAINED : DCD_WORKED;
}

static enum dcd_progress run_step(struct dcd_engine *engine, struct dcd_step *step)
{
	const struct dcd_leg *leg = &engine->sweep.leg;

	if (!keep_loading(engine, step))
		return DCD_IN_VAIN;
	if (!engine->stride && !is_loaded(engine))
		return DCD_WAITS;
	if (step->effort.alternates && dcd_loader_busy(&engine->loader) && !engine->load_is_stuck)
		return DCD_WAITS;
	if (!engine->stride)
		begin_stride(engine);
	if (dcd_sweep_is_pending(&engine->sweep))
		return write_batch(engine, step);

	if (dcd_log_mark_destaged(engine->log, leg->items, leg->nr_items, leg->data_errors))
		return DCD_IN_VAIN;
	if (engine->setting == DCD_PASS)
		return end_pass(engine, step);
	return end_elevator_leg(engine, step);
}

enum dcd_progress dcd_engine_step(struct dcd_engine *engine, struct dcd_step *step)
{
	u64 start_ns = ktime_get_ns();
	enum dcd_progress outcome = run_step(engine, step);

	engine->elevator.write_ns += ktime_get_ns() - start_ns;
	if (outcome == DCD_IN_VAIN)
		dcd_engine_stop(engine);
	return outcome;
}
