// SPDX-License-Identifier: GPL-2.0
/*
 * 'start' brings a line of dcdtab into the state that it asks for.
 *
 * A line ends in one of three ways. Its device runs with the cache. Or the data disk is known to
 * be complete, and the device runs without the cache. Or nothing can use the data disk: it is
 * held or, if the cache belongs inside a volume, that volume is fenced. A dirty cache is held then
 * too.
 */
#include "decide/planner.h"

/* How long the boot waits for a cache that it can do without. A later one is attached then. */
#define SHORT_WAIT_S	10

static bool is_inside(const struct facts *facts)
{
	return facts->device.shape == DEVICE_VOLUME || facts->device.shape == DEVICE_FENCED;
}

static const char *context(const struct tab_entry *entry)
{
	return text("%s, line %u: ", entry->tab->path, entry->line);
}

static bool lacks_a_cache(const struct facts *facts)
{
	for_each_side(cache, &facts->caches)
		if (cache->disk.spec &&
		    (facts->caches.mirrored ? !has_super(cache) : !cache->disk.path))
			return true;
	return false;
}

/* Whether the start should still wait for a disk, or for the marks on /boot. */
static bool should_wait(const struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	bool is_short = facts->line.waited_s < SHORT_WAIT_S;

	if (facts->late && !plan->wish->patient)
		return false;
	if (!facts->data.path || facts->line.settling)
		return true;
	if (!lacks_a_cache(facts))
		return !verdict->first && !verdict->complete && facts->line.marks_are_late &&
		       !facts->late;
	if (facts->line.lost || (!verdict->first && !verdict->complete))
		return true;
	return is_short;
}

static const struct error *plan_wait(struct plan *plan)
{
	const struct facts *facts = plan->facts;

	if (facts->late)
		return fail(EXIT_MISSING, "%s: one of its disks is missing", facts->line.entry->name);
	if (!facts->line.waiting)
		ADD(plan, STEP_REMEMBER_TIME, .name = facts->line.entry->name, .key = RUN_WAITING);
	if (facts->data.dev && !is_inside(facts))
		ADD(plan, STEP_HOLD);
	plan_cache_holds(plan);
	plan->sequel = PLAN_WAITS;
	return NULL;
}

/* Whether the volumes inside are a guest's shows only when the boot has mounted its own. */
static void hide_data_disk(struct plan *plan)
{
	if (plan->facts->lvm.need != LVM_HIDE_GUEST)
		plan_lvm_filter(plan, OPTIONAL);
}

/* The device keeps its name, so that fstab finds it and the cache can be attached later. */
static const struct error *plan_uncached(struct plan *plan, const struct verdict *verdict,
					 const char *reason)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;

	plan_disown_leftovers(plan, verdict);
	if (verdict->complete)
		ADD(plan, STEP_MARK, .entry = entry);
	/* While this record exists, udev starts the line again when the missing disk arrives. */
	if (lacks_a_cache(facts) && !facts->line.waiting)
		ADD(plan, STEP_REMEMBER_TIME, .name = entry->name, .key = RUN_WAITING);
	plan_remember(plan, entry->name, RUN_UNCACHED, reason);
	if (is_inside(facts)) {
		ADD(plan, STEP_REMEMBER_SERVED, .name = entry->name);
		ADD(plan, STEP_RELEASE);
	} else {
		hide_data_disk(plan);
		ADD(plan, STEP_CREATE, .name = entry->name, .options = entry->options);
		plan_lvm_view(plan, entry->name, OPTIONAL);
	}
	plan_warn(plan, "%s runs without its cache: %s", entry->name, reason);
	return NULL;
}

/* The kernel's command line gives up the cache. What can still be read from it is saved first. */
static const struct error *start_with_lost_cache(struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const char *name = facts->line.entry->name;

	/* A cache that is there under another name is not lost. */
	if (verdict->rival)
		return refuse_rival(plan, verdict);
	if (!facts->wrote_back && !verdict->complete && verdict->first &&
	    verdict->log->dirty_sectors && verdict->log->fits && !verdict->log->copied)
		return plan_write_back(plan, verdict, true, false);
	/* No device can have a bad name, so udev uncovers the data disk itself. */
	if (options_check_name(name) || !facts->data.path)
		return NULL;
	return plan_uncached(plan, verdict, text("dcd.lost= gave it up. Check the file system, and make that last with 'dcdctl abandon --yes %s'",
						 name));
}

/* A line cannot give consent to salvage: it would give it again for each new damage. */
static const struct error *plan_cached(struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	struct step step =
		STEP(is_inside(facts) ? STEP_ATTACH : STEP_CREATE, .entry = entry,
		     .name = is_inside(facts) ? facts->device.mapping->name : entry->name,
		     .options = entry->options, .flags = RETHINK);
	const struct error *error = plan_owner(plan, verdict, &entry->options);

	if (options_has(&step.options, "salvage", "on") && !plan->wish->salvage)
		plan_warn(plan, "%s: salvage=on in its line is ignored; 'dcdctl start --salvage %s' gives up damage once",
			  entry->name, entry->name);
	options_set(&step.options, "salvage", plan->wish->salvage ? "on" : NULL);
	hide_data_disk(plan);
	plan_activation(plan, verdict, step);
	if (is_inside(facts))
		ADD(plan, STEP_REMEMBER_SERVED, .name = entry->name);
	plan_lvm_view(plan, entry->name, OPTIONAL);
	if (facts->line.renamed)
		plan_warn(plan, "%s: its data disk is now %s; 'dcdctl tab' suggests a lasting name",
			  entry->name, facts->data.path);
	if (facts->line.lost && !lacks_a_cache(facts))
		plan_warn(plan, "%s: dcd.lost= is ignored, because the cache is present and works",
			  entry->name);
	return error;
}

static bool can_serve(const struct facts *facts, const struct cache_facts *cache)
{
	return cache_can_serve(cache) ||
	       (cache->kind == CACHE_WHOLE && facts->line.entry->options.readonly);
}

/* How many tables the kernel has refused during this command. */
static unsigned int failures(const struct facts *facts)
{
	return !facts ? 0 : failures(facts->earlier) +
	       (facts->failure && facts->failure != facts->earlier->failure);
}

/*
 * Narrows @verdict to the caches that a table should name. Returns false if there is no such table.
 */
static bool choose_caches(struct plan *plan, struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *spare = verdict->spare;

	if (!facts->host.has_module || facts->device.obstacle || !verdict->first || verdict->rival)
		return false;
	/* Of two clean equals either will do. One that is alone must not be left behind, though. */
	if (!can_serve(facts, verdict->first) && !verdict->log->dirty && spare &&
	    !cache_is_half(spare) && !spare->log.dirty && can_serve(facts, spare) &&
	    dcd_mirror_state(&verdict->first->super) != DCD_ALONE) {
		verdict->spare = verdict->first;
		verdict->first = spare;
		verdict->log = &spare->log;
	}
	if (!can_serve(facts, verdict->first) || failures(facts) > !!verdict->spare)
		return false;
	if (verdict->spare && (!can_serve(facts, verdict->spare) || facts->failure)) {
		plan_warn(plan, "%s: leaving out its cache %s, which cannot serve as a mirror",
			  facts->line.entry->name, verdict->spare->disk.path);
		verdict->spare = NULL;
	}
	/* A partner that cannot be written may still have the only good copy of a piece. */
	if (verdict->second && !can_serve(facts, verdict->second)) {
		verdict->second = NULL;
		return !verdict->log->dirty;
	}
	return true;
}

static const char *reason_for_no_cache(const struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;

	if (!facts->host.has_module)
		return "its data disk is complete, and " MODULE_MISSING;
	if (facts->device.obstacle)
		return text("its data disk is complete, and %s", facts->device.obstacle);
	if (facts->failure)
		return text("the cache holds no data, and does not work now (%s)", facts->failure->text);
	for_each_side(cache, &facts->caches)
		if (!verdict->first && cache->disk.spec && !cache->disk.path)
			return text("%s is missing, and held no data when it was last used",
				    cache->disk.spec);
	return "its data disk is complete, and its cache is out of date or cannot be written; 'dcdctl replace' gives it another";
}

/* Early in the boot, the root file system is still read-only. */
static bool must_wait_for_root(const struct facts *facts)
{
	return !facts->host.tab_is_writable && !facts->late;
}

/* A power cut during setup or teardown can leave the data disk in LVM's devices file. */
static bool must_wait_for_devices_file(const struct facts *facts)
{
	return facts->lvm.need == LVM_HIDE_DATA_DISK && facts->lvm.has_devices_file &&
	       must_wait_for_root(facts);
}

/* The module cannot replay the log, so dcdctl does. */
static const struct error *start_by_write_back(struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	const struct error *error;

	if (!verdict->first || verdict->rival) {
		error = with_prefix(text("%s: ", entry->name), refuse_without_log(plan, verdict));
		return !verdict->first && lacks_a_cache(facts) ? with_code(EXIT_MISSING, error) :
								 error;
	}
	if (entry->options.readonly)
		return facts->failure ?: fail(EXIT_REFUSED, "%s is read-only and its cache is dirty, and " MODULE_MISSING,
					      entry->name);
	/* A cache that cannot be written will have to be disowned. */
	if (must_wait_for_root(facts) && (facts->failure || !cache_can_serve(verdict->first)))
		return plan_wait(plan);
	error = plan_write_back(plan, verdict, plan->wish->salvage,
				options_has(&entry->options, "data_check", "off"));
	if (error && facts->failure && error->code != EXIT_BUSY)
		return with_prefix(context(entry), with_advice(facts->failure, error->advice));
	return with_prefix(context(entry), error);
}

/* A device that was not saved does not come back. Its data disk is completed and handed over. */
static const struct error *finish_unsaved(struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const char *name = facts->line.entry->name;
	const struct error *error = require_logs(plan);

	if (error)
		return error;
	if (verdict->first && verdict->log->dirty && !verdict->log->fits)
		plan_warn(plan, "%s was set up without --save, and its log no longer fits %s, which is left as it is",
			  name, facts->data.path);
	else if (!verdict->complete && !(facts->line.lost && !verdict->first))
		return start_by_write_back(plan, verdict);
	if (must_wait_for_root(facts))
		return plan_wait(plan);
	plan_disown_leftovers(plan, verdict);
	plan_forget(plan);
	return NULL;
}

static const struct error *require_startable_disks(struct plan *plan, const struct verdict *verdict)
{
	const struct facts *facts = plan->facts;
	const struct error *error = require_device(&facts->data);

	if (facts->line.swapped)
		return decide_tab(plan);
	/* That the log is missing matters more. */
	if (!verdict->first && !verdict->complete && !facts->line.lost)
		return require_two_caches(&facts->caches);
	if (!error && !is_inside(facts))
		error = require_free(&facts->data);
	for_each_side(cache, &facts->caches)
		if (!error && has_super(cache) && !cache->foreign)
			error = require_distinct(&facts->data, &cache->disk) ?:
				require_free(&cache->disk) ?: require_device(&cache->disk) ?:
				require_apart(cache);
	return error ?: require_two_caches(&facts->caches);
}

/*
 * The log has just been written back. If it can still be replayed, the data disk must not change.
 */
static const struct error *after_write_back(struct plan *plan, const struct verdict *verdict)
{
	bool retired = plan_after_write_back(plan);

	if (plan->facts->line.lost)
		return start_with_lost_cache(plan, verdict);
	if (!retired)
		return with_advice(fail(EXIT_FAILURE, "%s: its data disk is complete, but its cache cannot be written, and a later boot would replay its log over newer data",
					plan->facts->line.entry->name),
				   advise_abandon(plan, "To go on without that cache"));
	plan->sequel = PLAN_LOOKS_AGAIN;
	return NULL;
}

static const struct error *start_inactive(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	struct verdict verdict = plan_verdict(plan), narrowed = verdict;
	const struct error *error;

	if (facts->wrote_back)
		return after_write_back(plan, &verdict);
	if (should_wait(plan, &verdict))
		return plan_wait(plan);
	if (entry->error)
		return require_logs(plan) ?: start_with_lost_cache(plan, &verdict);
	/* Only the log can show that a cache need not stay held after a crash. */
	if (!facts->data.path)
		return require_logs(plan) ?:
		       fail(EXIT_MISSING, "%s: its data disk %s is missing", entry->name, entry->data);
	error = require_startable_disks(plan, &verdict);
	if (error && facts->line.lost && error->code != EXIT_BUSY)
		return require_logs(plan) ?: start_with_lost_cache(plan, &verdict);
	if (error)
		return with_prefix(context(entry), error);
	if (entry->tab->unsaved)
		return finish_unsaved(plan, &verdict);

	/* The module has an index of the log, and dcdctl reads the log only if it must choose. */
	if (!verdict.first || facts->failure || !can_serve(facts, verdict.first) ||
	    (verdict.spare && !can_serve(facts, verdict.spare)))
		error = require_logs(plan);
	if (!error && choose_caches(plan, &narrowed))
		return plan_cached(plan, &narrowed);
	error = error ?: require_logs(plan);
	if (error)
		return error;
	if (facts->line.lost)
		return start_with_lost_cache(plan, &verdict);
	if (verdict.complete)
		return plan_uncached(plan, &verdict, reason_for_no_cache(plan, &verdict));
	return start_by_write_back(plan, &verdict);
}

/* After any failure, nothing may use the data disk or overwrite the log. */
static void plan_guard(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;

	plan_cache_holds_otherwise(plan);
	if (facts->device.shape == DEVICE_NONE && facts->data.dev)
		plan_otherwise(plan, STEP(STEP_HOLD, .name = entry->name));
	if (options_check_name(entry->name))
		return;
	if (!facts->line.waiting && (!facts->data.path || lacks_a_cache(facts)))
		plan_otherwise(plan,
			       STEP(STEP_REMEMBER_TIME, .name = entry->name, .key = RUN_WAITING));
	/* When udev finds a cache missing, that may only be late. */
	if (!plan->wish->activate)
		plan_otherwise(plan, STEP(STEP_REMEMBER_FAILURE, .name = entry->name));
}

static const struct error *start_line(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct device_facts *device = &facts->device;
	const struct tab_entry *entry = facts->line.entry;
	bool in_use = device->user || device->open || facts->line.served;

	/* Reading the log takes time, and may fail or be killed. The volume is made safe first. */
	if (device->shape == DEVICE_VOLUME && !in_use && !facts->lvm.internal &&
	    (entry->error || !plan_verdict(plan).complete)) {
		ADD(plan, STEP_FENCE);
		plan->sequel = PLAN_LOOKS_AGAIN;
		return NULL;
	}
	/* The initramfs knows which logs are out of date only for the lines that it must start. */
	if (device->shape == DEVICE_FENCED && facts->host.in_initramfs && !entry->options.initramfs)
		return NULL;
	if (entry->error && !(facts->line.lost && device->shape == DEVICE_NONE))
		return fail(EXIT_USAGE, "%s", entry->error);
	if (must_wait_for_devices_file(facts) && device->mapping) {
		plan->sequel = PLAN_WAITS;
		return NULL;
	}
	/* Mounts wait for a device that is not there yet, and the root may stay read-only. */
	if (must_wait_for_devices_file(facts) && facts->line.waited_s < SHORT_WAIT_S)
		return plan_wait(plan);
	if (facts->lvm.internal || device->shape == DEVICE_CACHED ||
	    device->shape == DEVICE_UNCACHED || (device->shape == DEVICE_VOLUME && in_use))
		return start_running(plan);
	return start_inactive(plan);
}

const struct error *decide_start(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct error *error = require_line(plan);

	/*
	 * The initramfs has fenced the volume for a line that has been taken out since it was
	 * built.
	 */
	if (error && facts->device.fenced_early && !facts->host.in_initramfs) {
		ADD(plan, STEP_RELEASE);
		return NULL;
	}
	/* The line may have been forgotten while its disks were awaited. */
	if (error)
		return facts->earlier ? NULL : error;
	if (plan->wish->active ? facts->device.shape == DEVICE_NONE : facts->line.dormant)
		return NULL;
	plan_guard(plan);
	error = start_line(plan);
	if (plan->sequel == PLAN_ENDS)
		plan_remember(plan, facts->line.entry->name, RUN_FAILURE, NULL);
	return error;
}
