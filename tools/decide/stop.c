// SPDX-License-Identifier: GPL-2.0
/*
 * 'stop' drains for a bounded time before a shutdown. A drained data disk is safe whatever the
 * next boot does with it. What is left over stays in the log, which is as safe as long as the
 * cache is used again.
 */
#include "decide/planner.h"

/* A shutdown stops a device twice, with --all and by its name, and allows it the time only once. */
static const struct error *begin_drain(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct mapping *mapping = facts->device.mapping;
	const struct tab_entry *entry = facts->line.entry;
	unsigned int seconds = entry ? entry->options.shutdown_drain_s : DEFAULT_SHUTDOWN_DRAIN_S;

	if (!facts->device.stopping)
		ADD(plan, STEP_REMEMBER_TIME, .name = mapping->name, .key = RUN_DEADLINE,
		    .seconds = seconds);
	if (seconds && !mapping->suspended)
		ADD(plan, STEP_PAUSE);
	if (plan->wish->only_begin)
		return NULL;
	/* No boot could replay the log of a pool's volume in time. */
	if (facts->lvm.internal && !mapping->suspended)
		ADD(plan, STEP_DRAIN, .flags = OPTIONAL);
	ADD(plan, STEP_AWAIT_DRAIN);
	plan->sequel = PLAN_LOOKS_AGAIN;
	return NULL;
}

static bool is_drained(const struct device_facts *device)
{
	return device->shape != DEVICE_CACHED || status_is(&device->status, "drained") ||
	       (device->mapping->read_only && !status_number(&device->status, "dirty_sectors"));
}

/* File systems are still mounted. Their last writes will pass through the drained device. */
static void record_for_next_boot(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;

	if (entry && is_drained(&facts->device))
		ADD(plan, STEP_MARK, .entry = entry);
	/* The next boot finds the log by this line, so the final removal need not wait. */
	else if (entry && facts->host.shutting_down && !facts->lvm.internal)
		ADD(plan, STEP_MESSAGE, .value = "set drain_on_suspend off", .flags = OPTIONAL);
}

static const struct error *settle_inactive_line(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	struct verdict verdict = plan_verdict(plan);
	const struct error *error = require_logs(plan);
	bool holds_data = verdict.first && verdict.log->dirty_sectors;

	if (error || facts->line.entry->error || facts->line.swapped)
		return error;
	/* The device was taken away with other tools, and its cache may have a new use. */
	if (facts->line.dormant && !holds_data && !facts->held) {
		plan_forget(plan);
	} else if (verdict.complete || (facts->device.dropped_cache && !holds_data)) {
		plan_disown_leftovers(plan, &verdict);
		ADD(plan, STEP_MARK, .entry = facts->line.entry);
	}
	return NULL;
}

static void remove_if_unused(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct device_facts *device = &facts->device;
	const struct tab_entry *entry = facts->line.entry;
	const char *name = device->mapping->name;
	struct options live = options_from_table(device->mapping->table->params);
	bool drained = is_drained(device);

	/*
	 * A volume that had its cache attached is its owner's to remove. And with drain_on_suspend,
	 * a removal would wait for the rest of the drain, however long that takes.
	 */
	if (device->attached || device->user || facts->failure ||
	    (!drained && options_has(&live, "drain_on_suspend", "on"))) {
		plan_say(plan, "%s is flushed, and stays because it is in use", name);
		return;
	}
	ADD(plan, STEP_REMOVE, .flags = RETHINK);
	ADD(plan, STEP_FORGET_ATTACHED);
	plan_remember(plan, name, RUN_PAUSED, NULL);
	plan_remember(plan, name, RUN_DEADLINE, NULL);
	if (!drained) {
		ADD(plan, STEP_HOLD);
		/* At a shutdown, a hold would only keep busy what lies beneath the cache. */
		if (!facts->host.shutting_down)
			plan_hold_kept_log(plan);
	} else if (entry && device->shape == DEVICE_CACHED) {
		plan_remember(plan, entry->name, RUN_COMPLETE, "");
	}
}

const struct error *decide_stop(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct device_facts *device = &facts->device;
	const struct tab_entry *entry = facts->line.entry;
	bool all = plan->wish->all;

	/*
	 * A service may still end the drain or have LVM reload the table. So it is too early to
	 * record a cache as clean, or to turn drain_on_suspend off.
	 */
	if (plan->wish->early)
		return device->shape == DEVICE_CACHED && !facts->earlier ? begin_drain(plan) : NULL;
	if (all && device->shape != DEVICE_CACHED)
		return entry ? settle_inactive_line(plan) : NULL;
	if (device->shape == DEVICE_NONE || device->shape == DEVICE_FENCED ||
	    (!all && device->mapping->suspended))
		return NULL;
	if (device->shape == DEVICE_CACHED && !facts->earlier)
		return begin_drain(plan);

	plan_disown_left_out(plan);
	if (all) {
		record_for_next_boot(plan);
		return NULL;
	}
	/* This makes a restart of the unit attach the cache again. */
	if (device->shape != DEVICE_CACHED && entry && !facts->line.uncached)
		plan_remember(plan, entry->name, RUN_UNCACHED, "it was detached");
	if (device->shape == DEVICE_UNCACHED)
		ADD(plan, STEP_AWAIT_DRAIN);
	if (device->shape != DEVICE_VOLUME)
		remove_if_unused(plan);
	return NULL;
}
