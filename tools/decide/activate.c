// SPDX-License-Identifier: GPL-2.0
/*
 * The steps that give a device a table with a cache. All that the next boot must know is written
 * first: if the log became dirty before that, a power cut would leave the data disk unguarded.
 */
#include "decide/planner.h"

/* A cache that a line names records its data disk, so that the disk is found under any name. */
const struct error *plan_owner(struct plan *plan, const struct verdict *verdict,
			       const struct options *options)
{
	const struct cache_facts *cache = verdict->first;
	const struct error *error = NULL;

	if (options->readonly ||
	    (!cache->foreign && (*cache->super.data_id || !*plan->facts->data.id)))
		return NULL;
	if (verdict->log->dirty)
		error = require_logs(plan) ?:
			require_fit(plan, verdict, options_has(options, "data_check", "off"));
	ADD(plan, STEP_OWN, .caches = { cache, verdict->second },
	    .flags = cache->foreign ? 0 : OPTIONAL);
	return error;
}

void plan_table(struct plan *plan, struct step step)
{
	const struct tab_entry *entry = step.entry;

	if (entry && !step.options.readonly)
		ADD(plan, STEP_UNMARK, .entry = entry);
	plan_add(plan, step);
	plan_remember(plan, step.name, RUN_OPTIONS, entry ? entry->option_list : "");
	if (!entry)
		return;
	plan_remember(plan, entry->name, RUN_FAILURE, NULL);
	plan_remember(plan, entry->name, RUN_WAITING, NULL);
	plan_remember(plan, entry->name, RUN_UNCACHED, NULL);
}

void plan_activation(struct plan *plan, const struct verdict *verdict, struct step step)
{
	step.caches[0] = verdict->first;
	step.caches[1] = verdict->second ?: verdict->spare;
	if (!step.options.readonly)
		plan_disown_copied_rivals(plan);
	plan_table(plan, step);
	for (unsigned int i = 0; i < DCD_SIDES; i++)
		if (step.caches[i])
			warn_of_ram(plan, step.caches[i]);
	/* A spare is paired again with a new nonce, which these records do not cover. */
	if (step.options.mirror && !verdict->second && !step.options.readonly)
		plan_disown_others(plan, verdict->first);
}

/* With a devices file LVM ignores its filters, but the initramfs may have no such file. */
void plan_lvm_filter(struct plan *plan, unsigned int flags)
{
	const struct lvm_facts *lvm = &plan->facts->lvm;

	if (lvm->need && (!lvm->has_devices_file || plan->facts->boot.has_root))
		ADD(plan, STEP_LVM_FILTER, .flags = flags);
}

void plan_lvm_view(struct plan *plan, const char *name, unsigned int flags)
{
	const struct facts *facts = plan->facts;

	/* Without a physical volume inside, there is nothing that LVM could see. */
	if (facts->lvm.need && (facts->lvm.need != LVM_HIDE_MOVED_TABLE ||
				starts_with(facts->data.signature ?: "", LVM_MEMBER)))
		ADD(plan, STEP_LVM_SHOW_DEVICE, .name = name, .flags = flags);
}
