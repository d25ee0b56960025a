// SPDX-License-Identifier: GPL-2.0
/* Plans that add a line to dcdtab or take one out, with all that depends on it. */
#include "decide/planner.h"

const struct error *require_lasting(const struct options *options)
{
	if (options_has(options, "data_check", "off") || options_has(options, "salvage", "on"))
		return fail(EXIT_REFUSED, "salvage=on and data_check=off are for one activation; use them without --save");
	return NULL;
}

const char *cache_spec(const struct cache_facts *cache)
{
	return has_super(cache) ? text("UUID=%s", uuid_text(cache->super.uuid)) : NULL;
}

static const char *with_mirror(const char *option_list, const char *spec)
{
	return spec ? options_list_with_mirror(option_list, spec + strlen("UUID=")) : option_list;
}

static const struct tab_entry *saved(const struct tab_entry *entry)
{
	return entry && !entry->tab->unsaved ? entry : NULL;
}

/*
 * After a power cut between the two writes, only one of dcdtab and the initramfs has the line. No
 * log may come into use then, so the one that starts the line is the last to get it and the first
 * to lose it.
 */
static unsigned int order_of_writes(const struct tab_entry *entry, enum step_kind kind)
{
	bool image_starts_it = entry->options.initramfs;

	return tab_is_system(entry->tab) && image_starts_it == (kind == STEP_DROP_LINE) ?
	       IMAGE_FIRST : 0;
}

const struct error *plan_saved_line(struct plan *plan, const char *name,
				    const char * const *cache_specs, const char *option_list,
				    const struct tab_entry **entry)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *other = saved(facts->data.data_of);
	const char *spec = facts->data.lasting_spec;

	for (unsigned int i = 0; i < DCD_SIDES; i++)
		other = other ?: saved(facts->caches.side[i].disk.cache_of) ?:
			saved(facts->fresh.side[i].disk.cache_of);
	*entry = tab_last(tab_with_line(facts->tab, name, spec, cache_specs[0],
					with_mirror(option_list, cache_specs[1])));
	if ((*entry)->error)
		return fail(EXIT_REFUSED, "cannot save: %s", (*entry)->error);
	if (other)
		return fail(EXIT_REFUSED, "cannot save: line %u of %s uses one of these disks already",
			    other->line, facts->tab->path);
	if (!facts->host.tab_is_writable)
		return fail(EXIT_FAILURE, "cannot write %s", facts->tab->path);
	if (!spec_is_lasting(spec) && !*facts->data.id)
		plan_warn(plan, "warning: %s has no lasting name, and may be another disk after a reboot",
			  spec);
	/* In an initramfs that lacks the line, LVM and md would activate the bare data disk. */
	ADD(plan, STEP_ADD_LINE, .entry = *entry,
	    .flags = tab_is_system(facts->tab) ? REBUILD | order_of_writes(*entry, STEP_ADD_LINE) : 0);
	return require_lasting(&(*entry)->options);
}

/* LVM and md activate their members and volumes in the initramfs, which must know of the line. */
static bool unsaved_needs_initramfs(const struct facts *facts, bool attached)
{
	return tab_is_system(facts->tab) &&
	       (attached || strstr(facts->data.signature ?: "", "_member"));
}

/* A name that no other line has. The device's own is used if it can be. */
static const char *free_name(const struct facts *facts, const struct tab *unsaved, const char *name)
{
	const char *base = options_check_name(text("%s_99", name)) ? "unsaved" : name;

	name = base;
	for (unsigned int i = 2; saved(tab_find(facts->tab, name)) || tab_find(unsaved, name); i++)
		name = text("%s_%u", base, i);
	return name;
}

void plan_unsaved_line(struct plan *plan, const char *name, const char * const *cache_specs,
		       bool attached, const struct tab_entry **entry)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *side = facts->fresh.side[0].disk.spec ? facts->fresh.side :
									  facts->caches.side;
	const struct tab_entry *old[REPLACED_LINES] = {
		facts->data.data_of, side[0].disk.cache_of, side[1].disk.cache_of,
	};
	struct step step = STEP(STEP_ADD_LINE);
	const struct tab *tab = facts->unsaved_tab;
	const char *spec = facts->data.lasting_spec;

	*entry = NULL;
	/* Only systemd acts on the line, and a name that can change could hide another disk. */
	if (!facts->host.tab_is_writable ||
	    (tab_is_system(facts->tab) && !(facts->host.has_systemd && spec_is_lasting(spec))))
		return;
	for (unsigned int i = 0; i < REPLACED_LINES; i++) {
		if (!old[i] || saved(old[i]) || !tab_find(tab, old[i]->name))
			continue;
		step.replaced[i] = old[i];
		tab = tab_without(tab_find(tab, old[i]->name));
	}
	step.entry = tab_last(tab_with_line(tab, free_name(facts, tab, name), spec, cache_specs[0],
					    with_mirror(attached ? ATTACHED_KEY "=on" : NULL,
							cache_specs[1])));
	if (step.entry->error)
		return;
	step.flags = unsaved_needs_initramfs(facts, attached) ? REBUILD : 0;
	plan_remember(plan, step.entry->name, RUN_UNSAVED, "");
	plan_add(plan, step);
	*entry = step.entry;
}

void plan_forget(struct plan *plan)
{
	static const char * const records[] = {
		RUN_FAILURE, RUN_WAITING, RUN_UNCACHED, RUN_UNMARKED, RUN_UNSAVED, RUN_SERVED,
	};
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	unsigned int order = order_of_writes(entry, STEP_DROP_LINE);

	plan_disown_absent(plan);
	/*
	 * Once the line is gone, nothing would make LVM look at the data disk again. The initramfs
	 * may copy the devices file, and would then not find the root.
	 */
	if (facts->lvm.has_devices_file)
		ADD(plan, STEP_LVM_SHOW_DATA, .name = entry->name,
		    .flags = entry->options.initramfs ? 0 : OPTIONAL);
	ADD(plan, STEP_DROP_LINE, .entry = entry, .flags = order);
	ADD(plan, STEP_UNMARK, .entry = entry);
	ADD(plan, STEP_RELEASE);
	for (size_t i = 0; i < ARRAY_SIZE(records); i++)
		plan_remember(plan, entry->name, records[i], NULL);
	/* An initramfs that kept the line would hide the disk from LVM and md in a later use. */
	if (!plan->wish->activate && !order &&
	    (tab_is_system(entry->tab) ||
	     (facts->line.dormant && unsaved_needs_initramfs(facts, entry->options.attached))))
		ADD(plan, STEP_REBUILD, .flags = OPTIONAL);
}

/* Without this, systemd would not know what has been done by hand. */
void plan_tell_unit(struct plan *plan, const struct tab_entry *entry, const char *verb)
{
	if (entry && tab_is_system(entry->tab) && plan->facts->host.has_systemd)
		ADD(plan, STEP_TELL_UNIT, .name = entry->name, .value = verb);
}
