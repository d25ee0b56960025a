// SPDX-License-Identifier: GPL-2.0
/*
 * 'replace' and 'mirror' move a device that is in use to other caches, or to its own cache at a
 * new size. From the end of the drain until the new table is in, the line has a clean mark. dcdtab
 * changes in that time, so a power cut finds a line that is safe to start.
 */
#include "decide/planner.h"

struct change {
	const struct cache_facts *new;		/* the disk that the command names, or NULL */
	const struct cache_facts *caches[DCD_SIDES];	/* what the device is to have */
	bool reformat;				/* even if the device has @new already */
};

static bool is_cached(const struct facts *facts)
{
	return facts->device.shape == DEVICE_CACHED;
}

static bool device_has(const struct facts *facts, const struct cache_facts *cache)
{
	return cache && is_cached(facts) &&
	       (is_same_disk(&cache->disk, &facts->caches.side[0].disk) ||
		is_same_disk(&cache->disk, &facts->caches.side[1].disk));
}

static const struct error *require_changeable(struct plan *plan, const struct cache_facts *new)
{
	const struct facts *facts = plan->facts;
	const struct mapping *mapping = facts->device.mapping;
	const struct tab_entry *other = new ? new->disk.cache_of ?: new->disk.data_of : NULL;
	const struct error *error;

	if (facts->device.shape != DEVICE_UNCACHED && !is_cached(facts))
		return require_dcd(plan);
	error = require_current_module(facts) ?: require_awake(facts) ?:
		require_ordinary_volume(facts);
	if (!error && mapping->read_only)
		return fail(EXIT_REFUSED, "%s is read-only", mapping->name);
	if (!error && other && other != facts->line.entry && !other->tab->unsaved)
		return fail(EXIT_REFUSED, "%s belongs to %s, in line %u of %s", new->disk.spec,
			    other->name, other->line, other->tab->path);
	if (!error && new)
		error = device_has(facts, new) ? new->disk.unusable : require_free(&new->disk);
	return error ?: require_logs(plan);
}

struct options options_to_keep(const struct facts *facts)
{
	const char *sync_writes = status_word(&facts->device.status, "sync_writes");
	struct options options =
		facts->line.entry ? facts->line.entry->options : (struct options){};
	const char *shared_disk = options_get(&options, SHARED_DISK_KEY);

	if (is_cached(facts))
		options = options_from_table(facts->device.mapping->table->params);
	/* The module could not work this out again from the table that is in place meanwhile. */
	if (*sync_writes)
		options_set(&options, "sync_writes", sync_writes);
	/* What was found out about the old caches does not hold for new ones. */
	options_set(&options, SHARED_DISK_KEY, shared_disk);
	options_set(&options, "salvage", NULL);
	return options;
}

/* For a device that runs without its mirrored cache: the one of the two that can stay, or NULL. */
static const struct cache_facts *remaining_cache(const struct facts *facts,
						 const struct cache_facts *new)
{
	for_each_side(cache, &facts->caches)
		if (facts->caches.mirrored && cache_can_serve(cache) && !cache_is_half(cache) &&
		    !cache->foreign && !cache->log.dirty &&
		    !(new && is_same_disk(&cache->disk, &new->disk)))
			return cache;
	return NULL;
}

/* The log of a cache that this device has left behind needs no --force. */
static bool was_left_behind(const struct facts *facts, const struct cache_facts *new)
{
	if (!has_super(new) || new->foreign)
		return false;
	if (new->outdated || (new->listed && facts->line.marked && cache_is_half(new)))
		return true;
	for_each_side(cache, &facts->caches)
		if (has_super(cache) && dcd_mirror_outdated(&new->super, &cache->super))
			return true;
	return false;
}

static const struct tab_entry *plan_new_line(struct plan *plan, const char * const *specs)
{
	const struct tab_entry *old = plan->facts->line.entry, *new;
	const struct device_facts *device = &plan->facts->device;

	if (!old) {
		plan_unsaved_line(plan, device->mapping->name, specs, device->attached, &new);
		return new;
	}
	new = tab_find(tab_with_field(old, TAB_CACHE, specs[0]), old->name);
	if (specs[1] || old->options.mirror) {
		const char *list = options_list_with_mirror(old->option_list, specs[1] ?
							    specs[1] + strlen("UUID=") : NULL);

		new = tab_find(tab_with_field(new, TAB_OPTIONS, list), old->name);
	}
	/* The initramfs reads the cache of only those lines that it starts. */
	if (strcmp(new->tab->text, old->tab->text))
		ADD(plan, STEP_CHANGE_LINE, .entry = new,
		    .flags = starts_with(old->tab->path, DEFAULT_TAB) &&
			     (old->options.initramfs || old->options.attached) ? REBUILD : 0);
	return new;
}

/* If the new caches fail, the device takes the old ones back. A degraded mirror's is alone. */
static void plan_way_back(struct plan *plan, const struct change *change)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *old = facts->caches.side;
	bool degraded = status_is_degraded(&facts->device.status);
	const char *name = facts->device.mapping->name;

	if (!is_cached(facts) || (!degraded && device_has(facts, change->new))) {
		plan_otherwise(plan, STEP(STEP_WARN, .value = text("%s is complete, and goes on without a cache", name)));
		return;
	}
	plan_otherwise(plan, STEP(STEP_WARN, .value = text("%s goes on with its old cache", name)));
	plan_otherwise(plan,
		       STEP(STEP_ATTACH, .name = name, .entry = facts->line.entry, .flags = IN_USE,
			    .caches = { old, !degraded && old[1].disk.path ? old + 1 : NULL },
			    .options = options_to_keep(facts)));
	if (facts->line.entry)
		plan_otherwise(plan, STEP(STEP_UNMARK, .entry = facts->line.entry));
}

/* Records that the data disk needs none of the line's caches. */
static void plan_completeness(struct plan *plan)
{
	plan_disown_absent(plan);
	if (plan->facts->line.entry)
		ADD(plan, STEP_MARK, .entry = plan->facts->line.entry);
}

static const struct error *plan_change(struct plan *plan, const struct change *change)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *new = change->new, * const *caches = change->caches;
	struct step step =
		STEP(STEP_ATTACH, .name = facts->device.mapping->name,
		     .caches = { caches[0], caches[1] }, .options = options_to_keep(facts),
		     .flags = IN_USE | (caches[1] ? MUST_PAIR : 0));
	const char *specs[DCD_SIDES] = {}, *new_spec = new ? cache_spec(new) : NULL;
	const struct error *error = NULL;

	/* A format erases what that cache knew, so all that is known is recorded first. */
	if (new && !device_has(facts, new))
		plan_disown_former_partner(plan, new);
	if (!is_cached(facts)) {
		plan_disown_unused(plan);
		plan_completeness(plan);
	}
	/* A cache that cannot be used is refused before the drain. */
	if (new && !device_has(facts, new))
		error = plan_new_cache(plan, new, plan->wish->force || was_left_behind(facts, new),
				       &new_spec);
	if (is_cached(facts)) {
		error = error ?: plan_detach(plan);
		plan_completeness(plan);
	}
	plan_way_back(plan, change);
	/* The drain has emptied the log, so nothing is lost even if the cache has shrunk. */
	if (!error && device_has(facts, new) && (change->reformat || !has_super(new)))
		error = plan_new_cache(plan, new, true, &new_spec);
	for (unsigned int i = 0; !error && i < DCD_SIDES && caches[i]; i++) {
		specs[i] = caches[i] == new ? new_spec : cache_spec(caches[i]);
		error = specs[i] ? NULL : require_cache(plan, caches[i]);
	}
	if (error) {
		plan->otherwise = NULL;
		return error;
	}

	step.entry = plan_new_line(plan, specs);
	step.options.mirror = specs[1];
	if (step.entry)
		ADD(plan, STEP_REMEMBER_SERVED, .name = step.entry->name);
	plan_table(plan, step);
	plan->otherwise = NULL;
	if (new)
		warn_of_ram(plan, new);
	plan_say(plan, "%s now has the cache %s, of %s%s", step.name, caches[0]->disk.spec,
		 size_text(caches[0]->disk.sectors),
		 caches[1] ? text(", and the mirror %s", caches[1]->disk.spec) : "");
	for (int i = DCD_SIDES - 1; is_cached(facts) && i >= 0; i--) {
		const struct disk_facts *old = &facts->caches.side[i].disk;

		if (!is_same_disk(old, &caches[0]->disk) &&
		    !(caches[1] && is_same_disk(old, &caches[1]->disk)))
			plan_wipe_or_offer(plan, &facts->caches.side[i]);
	}
	return NULL;
}

const struct error *decide_replace(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *new = facts->fresh.side, *old = facts->caches.side;
	struct change change = { .new = new, .caches = { new }, .reformat = true };
	const struct error *error = require_changeable(plan, new);
	struct wish *mirror = same_wish(plan);

	if (error)
		return error;
	mirror->command = CMD_MIRROR;
	if (status_is_degraded(&facts->device.status) && has_super(old))
		return with_advice(fail(EXIT_REFUSED, "%s has only one cache of its mirror",
					facts->device.mapping->name),
				   advise("To replace the other", mirror));
	if (!is_cached(facts))
		change.caches[1] = remaining_cache(facts, new);
	else if (!status_is_degraded(&facts->device.status))
		change.caches[1] = is_same_disk(&new->disk, &old[1].disk) ? old : old + 1;
	if (change.caches[1] && !has_super(change.caches[1]))
		change.caches[1] = NULL;
	if (options_to_keep(facts).mirror && !change.caches[1])
		plan_warn(plan, "warning: %s is no longer mirrored; 'dcdctl mirror' gives it a second cache",
			  facts->device.mapping->name);
	return plan_change(plan, &change);
}

const struct error *decide_mirror(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *new = facts->fresh.side[0].disk.spec ? facts->fresh.side : NULL;
	const struct cache_facts *kept = is_cached(facts) ? facts->caches.side :
					 remaining_cache(facts, new);
	const struct error *error = require_changeable(plan, new);
	struct wish *replace = same_wish(plan);

	if (error)
		return error;
	replace->command = CMD_REPLACE;
	if (!kept || !has_super(kept))
		return with_advice(fail(EXIT_REFUSED, "%s has no cache that works, and so none to mirror",
					facts->device.mapping->name),
				   new ? advise("To make that disk its cache", replace) : NULL);
	if (new && is_same_disk(&new->disk, &kept->disk))
		return fail(EXIT_REFUSED, "%s is the cache that %s keeps; its mirror must be another disk",
			    new->disk.spec, facts->device.mapping->name);
	/* The device holds it open, so it cannot be tried by formatting it. */
	if (device_has(facts, new) && new->kind == CACHE_UNREADABLE)
		return fail(EXIT_FAILURE, "cannot read %s; see the kernel log", new->disk.path);
	return plan_change(plan, &(struct change) { .new = new, .caches = { kept, new } });
}
