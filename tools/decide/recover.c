// SPDX-License-Identifier: GPL-2.0
/*
 * Plans for a log that is written to its data disk from user space: 'recover', and the same for
 * other commands.
 *
 * A worn-out SSD turns read-only. Its data is copied all the same, but its log cannot be emptied.
 * So that log is disowned, as disown.c describes.
 */
#include "decide/planner.h"

const struct error *plan_write_back(struct plan *plan, const struct verdict *verdict, bool salvage,
				    bool any_data)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *second = verdict->second;
	bool whole_pair = second && second->kind == CACHE_WHOLE;
	bool alone = !whole_pair && !verdict->spare &&
		     (facts->caches.mirrored || cache_is_half(verdict->first));
	const struct error *error;

	if (verdict->log->error)
		return refuse_without_log(plan, verdict);
	error = require_free(&facts->data) ?: require_fit(plan, verdict, any_data) ?:
		salvage ? NULL : require_undamaged(plan, verdict);
	if (error)
		return error;
	ADD(plan, STEP_WRITE_BACK, .caches = { verdict->first, whole_pair ? second : NULL },
	    .log = verdict->log, .flags = (alone ? GO_ALONE : 0) | (any_data ? ANY_DATA : 0));
	plan->sequel = PLAN_LOOKS_AGAIN;
	return NULL;
}

/* Emptying a log begins a new generation. */
static bool is_unchanged(const struct cache_facts *now, const struct cache_facts *before)
{
	return has_super(now) && now->super.nonce == before->super.nonce &&
	       now->super.generation == before->super.generation;
}

bool plan_after_write_back(struct plan *plan)
{
	const struct facts *facts = plan->facts, *earlier = facts->earlier;
	struct verdict was = verdict_of(earlier, consent_of(earlier, plan->wish));
	bool emptied = false;

	/* The last resort of 'recover' has no verdict, and replays the cache that was named. */
	if (!was.first)
		was.first = earlier->caches.side;
	for (unsigned int i = 0; i < DCD_SIDES; i++) {
		const struct cache_facts *now = &facts->caches.side[i];
		const struct cache_facts *before = &earlier->caches.side[i];

		if (before != was.first && before != was.second)
			continue;
		if (has_super(now) && !is_unchanged(now, before)) {
			emptied = true;
			plan_disown_partner(plan, now);
			continue;
		}
		plan_disown_log(plan, before);
		plan_warn(plan, "warning: %s cannot be written, so it still holds its log, which must never be replayed over newer data. %s",
			  before->disk.path, facts->host.can_disown ?
			  "It is now listed as out of date; replace it" :
			  "Disconnect it before you use the data disk");
	}
	plan_disown_copied_rivals(plan);
	if (facts->line.entry)
		ADD(plan, STEP_MARK, .entry = facts->line.entry);
	return emptied || facts->host.can_disown;
}

static const struct error *finish_recovery(struct plan *plan)
{
	const struct facts *facts = plan->facts, *earlier = facts->earlier;
	struct verdict was = verdict_of(earlier, consent_of(earlier, plan->wish));
	const struct log_facts *log = was.log ?: &earlier->caches.side[0].log;
	const struct error *rival = refuse_rival(plan, kept(plan_verdict(plan)));

	if (rival)
		return rival;
	if (plan_after_write_back(plan))
		ADD(plan, STEP_RELEASE);
	if (log->dirty)
		plan_say(plan, "Wrote %s to %s, which no longer needs the cache",
			 size_text(log->dirty_sectors), facts->data.path);
	else
		plan_say(plan, "%s is clean: there is nothing to recover",
			 facts->caches.side[0].disk.path);
	if (log->damaged || plan->wish->no_data_check)
		plan_warn(plan, "check the file system on %s before you mount it", facts->data.path);
	return NULL;
}

/* If the cache that went on alone is lost, the operator may prefer what a stale one holds. */
static const struct error *salvage_stale_log(struct plan *plan)
{
	const struct cache_facts *cache = plan->facts->caches.side;
	struct verdict verdict = { .first = cache, .log = &cache->log };

	plan_warn(plan, "warning: %s is stale, so some sectors may go back to older data; check the file system afterwards",
		  cache->disk.path);
	return plan_write_back(plan, &verdict, true, plan->wish->no_data_check);
}

static const struct error *nothing_to_recover(struct plan *plan, const struct verdict *verdict)
{
	const struct cache_facts *cache = plan->facts->caches.side;

	plan_disown_leftovers(plan, verdict);
	if (plan->facts->line.entry)
		ADD(plan, STEP_MARK, .entry = plan->facts->line.entry);
	ADD(plan, STEP_RELEASE);
	if (verdict->first)
		plan_say(plan, "%s is clean: there is nothing to recover", verdict->first->disk.path);
	else
		plan_say(plan, "%s is complete, and any log on %s is out of date: there is nothing to recover",
			 plan->facts->data.path, cache->disk.spec);
	return NULL;
}

static const struct error *require_recoverable_disks(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct cache_facts *named = facts->caches.side;
	const struct error *error =
		facts->data.unusable ?: require_distinct(&facts->data, &named->disk);

	if (!error && facts->device.shape == DEVICE_CACHED)
		return with_advice(fail(EXIT_BUSY, "%s is in use: it is the data disk of %s",
					facts->data.path, facts->device.mapping->name),
				   device_is_broken(facts) ? advise_way_out(plan) :
				   advise("To complete it", wish_for(plan->wish, CMD_DRAIN,
								     facts->device.mapping->name)));
	/* A disk that has failed may have a partner, and a line knows what else can be done. */
	if (!error && (named->kind == CACHE_NONE || named->kind == CACHE_NEWER ||
		       (!has_super(named) && !facts->line.entry && !facts->rivals &&
			!facts->caches.mirrored)))
		error = with_advice(require_cache(plan, named), NULL);
	for_each_side(cache, &facts->caches)
		if (!error && cache->disk.path)
			error = require_free(&cache->disk);
	if (!error && named->foreign && !named->listed && !plan->wish->force)
		error = refuse_foreign(plan, named);
	return error ?: require_two_caches(&facts->caches) ?: require_free(&facts->data);
}

const struct error *decide_recover(struct plan *plan)
{
	const struct facts *facts = plan->facts;
	const struct wish *wish = plan->wish;
	bool gives_up = spec_is_missing(wish->mirror);
	struct verdict verdict = plan_verdict(plan);
	const struct error *error;

	if (facts->wrote_back)
		return finish_recovery(plan);
	error = require_recoverable_disks(plan) ?: require_logs(plan);
	if (error)
		return error;

	/* The partner that the operator gives up is there, and shows that this log is outdated. */
	if (gives_up && verdict.rival && verdict.first && cache_is_half(verdict.first))
		return refuse_rival(plan, &verdict);
	if (verdict.complete && !(gives_up && verdict.first && !verdict.log->error))
		return nothing_to_recover(plan, &verdict);
	if (verdict.first && (verdict.log->dirty || verdict.complete))
		return plan_write_back(plan, &verdict, wish->salvage || verdict.complete,
				       wish->no_data_check);
	if (gives_up && wish->salvage && !verdict.rival && !verdict.first &&
	    facts->caches.side[0].kind == CACHE_WHOLE)
		return salvage_stale_log(plan);
	return refuse_without_log(plan, &verdict);
}
