// SPDX-License-Identifier: GPL-2.0
/*
 * A log that is out of date, and that cannot be emptied, is disowned: it goes on a list of logs
 * that nothing will replay or advise.
 *
 * Two things prove that a half of a mirror is out of date: the superblock of its former partner,
 * and the clean mark of its line. Neither lasts. A format or a new pairing erases the first, and
 * the next write ends the second. So a planner lists what they prove before it takes such a step.
 * Otherwise the half would look like the only copy of some data when it is plugged in again.
 */
#include "decide/planner.h"

static void disown(struct plan *plan, const struct cache_facts *cache, unsigned int flags)
{
	if (plan->facts->host.can_disown)
		ADD(plan, STEP_DISOWN, .caches = { cache }, .flags = flags);
}

static bool is_ours(const struct cache_facts *cache)
{
	return has_super(cache) && !cache->foreign;
}

void plan_disown_log(struct plan *plan, const struct cache_facts *cache)
{
	disown(plan, cache, 0);
}

/* A cache that names no partner may have been unpaired from one, which still has its nonce. */
void plan_disown_former_partner(struct plan *plan, const struct cache_facts *witness)
{
	if (is_ours(witness) && !cache_is_half(witness))
		disown(plan, witness, OF_PARTNER | OPTIONAL);
}

void plan_disown_partner(struct plan *plan, const struct cache_facts *kept)
{
	if (has_super(kept) && dcd_mirror_state(&kept->super) != DCD_UNMIRRORED)
		disown(plan, kept, OF_PARTNER | OPTIONAL);
}

/* A write-back has unpaired @kept, so it may no longer name a partner that still names it. */
void plan_disown_others(struct plan *plan, const struct cache_facts *kept)
{
	plan_disown_partner(plan, kept);
	for_each_side(cache, &plan->facts->caches)
		if (cache != kept && is_ours(cache) && cache_is_half(cache) && !cache->outdated)
			disown(plan, cache, OPTIONAL);
}

void plan_disown_left_out(struct plan *plan)
{
	const struct cache_facts *kept = plan->facts->caches.side, *left = kept + 1;

	if (!status_is_degraded(&plan->facts->device.status))
		return;
	plan_disown_former_partner(plan, kept);
	if (cache_is_half(left))
		disown(plan, left, OPTIONAL);
}

/* The data disk has all that these logs hold, but will not after its next write. */
void plan_disown_copied_rivals(struct plan *plan)
{
	for (const struct caches *rival = plan->facts->rivals; rival; rival = rival->next) {
		const struct log_facts *log = caches_are_in_step(rival) ? &rival->pair_log :
									  &rival->side[0].log;

		if (log->dirty && log->copied && !rival->side[0].outdated)
			plan_disown_log(plan, rival->side);
	}
}

void plan_disown_leftovers(struct plan *plan, const struct verdict *verdict)
{
	plan_disown_copied_rivals(plan);
	for_each_side(cache, &plan->facts->caches) {
		bool counts = cache == verdict->first || cache == verdict->second;

		if (is_ours(cache) && !cache->outdated &&
		    (counts ? verdict->log->dirty : cache_is_half(cache) || cache->log.dirty))
			plan_disown_log(plan, cache);
	}
}

void plan_disown_unused(struct plan *plan)
{
	plan_disown_leftovers(plan, kept(plan_verdict(plan)));
	for_each_side(cache, &plan->facts->caches) {
		struct cache_facts *twin;

		if (!is_ours(cache) || !cache_is_half(cache))
			continue;
		/* A record of a partner would still count if both halves came back into use. */
		twin = kept(*cache);
		memcpy(twin->super.uuid, cache->super.partner_uuid, sizeof(twin->super.uuid));
		twin->disk.path = cache_spec(twin);
		disown(plan, twin, OPTIONAL);
	}
}

void plan_disown_absent(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct tab_entry *entry = facts->line.entry;
	const struct cache_facts *side = facts->caches.side;

	for (unsigned int i = 0; entry && facts->host.can_disown && i < DCD_SIDES; i++) {
		const char *link = spec_link((i ? entry->options.mirror : entry->cache) ?: "");
		bool absent = strstr(link, "/by-uuid/");

		for_each_side(cache, &facts->caches)
			absent &= !has_super(cache) || strcmp(link, spec_link(cache_spec(cache)));
		if (absent)
			ADD(plan, STEP_DISOWN_ABSENT, .value = basename(link));
	}
	/* A line may name a cache by its path. Then only its former partner can identify it. */
	for (unsigned int i = 0; facts->caches.mirrored && i < DCD_SIDES; i++)
		if (!is_ours(&side[!i]))
			plan_disown_former_partner(plan, &side[i]);
}
