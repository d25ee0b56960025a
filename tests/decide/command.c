// SPDX-License-Identifier: GPL-2.0
/* Runs dcdctl's own plans in a world, and holds each step against the truth. */
#include "world.h"

#define MAX_PLANS 8

struct job {
	struct world *w;
	const struct wish *wish;
	const struct facts *facts;	/* of the current plan */
	const char *fault;
	bool wrote_back;
};

bool wish_has_consent(const struct wish *wish)
{
	return wish->force || wish->yes || wish->salvage || wish->degraded || wish->no_data_check ||
	       spec_is_missing(wish->mirror);
}

static void require(struct job *job, bool promise, const char *fault)
{
	if (!promise && !wish_has_consent(job->wish))
		job->fault = job->fault ?: fault;
}

static int number_of(const struct cache_facts *cache)
{
	return cache ? cache_number(cache->disk.spec) : NO_CACHE;
}

static bool exists(const struct world *w, u8 version)
{
	for (int i = 0; i < CACHES; i++)
		if (w->caches[i].version == version)
			return true;
	return w->on_disk == version;
}

/* Those that the command knows of, and those of the line that it has found. */
static void release_caches(struct job *job)
{
	const struct tab_entry *entry = job->facts->line.entry;

	for (int i = 0; i < CACHES; i++)
		if (number_of(job->facts->caches.side) == i ||
		    number_of(job->facts->caches.side + 1) == i ||
		    (entry && (cache_number(entry->cache) == i ||
			       cache_number(entry->options.mirror) == i)))
			job->w->caches[i].held = false;
}

static const struct error *overwrite(struct job *job, const struct step *step)
{
	struct world *w = job->w;
	struct model_cache *cache = &w->caches[number_of(step->caches[0])];

	if (cache->health != SOUND && cache->health != SMALLER)
		return fail(EXIT_FAILURE, "cannot write");
	/* Nothing reads a wiped disk, so it might as well be unplugged. */
	*cache = (struct model_cache){
		.health = step->kind == STEP_WIPE ? ABSENT : SOUND,
		.stopped = true,
		.uuid = step->kind == STEP_WIPE ?
				world_unused(w, offsetof(struct model_cache, uuid)) :
				strtoul(text("%.2s", step->value), NULL, 16),
		.nonce = world_unused(w, offsetof(struct model_cache, nonce)),
	};
	require(job, exists(w, w->newest), "destroys the only copy of the data");
	return NULL;
}

static const struct error *shrink(struct job *job, const struct step *step)
{
	struct model_cache *cache = &job->w->caches[number_of(step->caches[0])];

	if (cache->health != SOUND)
		return fail(EXIT_FAILURE, "cannot write");
	require(job, !cache->version, "shrinks a dirty cache");
	return NULL;
}

static void write_back(struct job *job, const struct step *step)
{
	struct world *w = job->w;
	u8 version = w->caches[number_of(step->caches[0])].version, updates = 0;

	require(job, !version || version >= w->on_disk, "replays older data over newer");
	/* Not even consent excuses this, since the machine knew better. */
	if (version && version < w->on_disk && (w->marked || w->complete_in_this_boot))
		job->fault = "replays a log that a clean mark shows to be out of date";
	w->on_disk = version ?: w->on_disk;
	for (unsigned int i = 0; i < DCD_SIDES && step->caches[i]; i++)
		updates = max(updates, w->caches[number_of(step->caches[i])].updates);
	for (unsigned int i = 0; i < DCD_SIDES && step->caches[i]; i++) {
		struct model_cache *cache = &w->caches[number_of(step->caches[i])];

		cache->held = false;
		if (cache->health != SOUND)
			continue;
		cache->version = 0;
		cache->stopped = true;
		cache->updates = updates;
		world_update(cache, step->caches[1] ? DCD_UNMIRRORED :
			     step->flags & GO_ALONE ? DCD_ALONE : cache->state);
	}
	job->wrote_back = true;
}

static const struct error *activate(struct job *job, const struct step *step)
{
	struct world *w = job->w;

	if (!step->caches[0])
		w->shape = DEVICE_UNCACHED;
	else if (!module_activate(w, number_of(step->caches[0]), number_of(step->caches[1]),
				  step->options.mirror))
		return fail(EXIT_REFUSED, "the kernel refuses");
	require(job, world_visible(w) == w->newest, "starts a device with old data");
	if (step->caches[0] && (w->marked || w->complete_in_this_boot))
		job->fault = "logs under a clean mark";
	w->held = false;
	release_caches(job);
	return NULL;
}

static void hold_cache(struct world *w, const struct step *step)
{
	int i = number_of(step->caches[0]);

	w->caches[i].held = step->kind == STEP_HOLD_CACHE && !w->caches[i].stopped &&
			    w->table[0] != i && w->table[1] != i;
}

static void disown(struct world *w, const struct step *step)
{
	const struct dcd_super *super = &step->caches[0]->super;

	for (struct model_cache *cache = w->caches; cache < w->caches + CACHES; cache++) {
		if (cache->nonce != super->nonce)
			continue;
		if (step->flags & OF_PARTNER)
			cache->noted_as_partner |= cache->uuid == super->partner_uuid[0] ||
						   !super->partner_uuid[0];
		else
			cache->noted |= cache->uuid == super->uuid[0] &&
					cache->generation == le64_to_cpu(super->generation);
	}
}

static int by_spec(const struct world *w, const char *spec)
{
	for (int i = 0; spec && i < CACHES; i++)
		if (!strcmp(spec, cache_paths[i]) ||
		    starts_with(spec, text("UUID=%02x00", w->caches[i].uuid)))
			return i;
	return NO_CACHE;
}

static void change_line(struct job *job, const struct step *step)
{
	struct world *w = job->w;
	bool drops = step->kind == STEP_DROP_LINE;
	int first = drops ? NO_CACHE : by_spec(w, step->entry->cache);

	if (drops)
		require(job, w->on_disk == w->newest, "forgets a data disk that is incomplete");
	/* A mark holds only for the cache that the line named when it was written. */
	w->marked &= first == w->line[0];
	w->line[0] = first;
	w->line[1] = drops ? NO_CACHE : by_spec(w, step->entry->options.mirror);
}

static void remember(struct job *job, const struct step *step)
{
	struct world *w = job->w;

	if (!strcmp(step->key, RUN_COMPLETE)) {
		require(job, w->on_disk == w->newest, "remembers an incomplete data disk as complete");
		w->complete_in_this_boot = step->value;
	}
	if (!strcmp(step->key, RUN_UNCACHED))
		w->uncached_by_start = step->value;
	if (!strcmp(step->key, RUN_PAUSED))
		w->paused = step->value;
}

static const struct error *take(struct job *job, const struct step *step)
{
	struct world *w = job->w;

	switch (step->kind) {
	case STEP_FORMAT:
	case STEP_WIPE:
		return overwrite(job, step);
	case STEP_SHRINK_SHARE:
		return shrink(job, step);
	case STEP_WRITE_BACK:
		write_back(job, step);
		break;
	case STEP_CREATE:
	case STEP_ATTACH:
		return activate(job, step);
	case STEP_DETACH:
	case STEP_REMOVE:
		module_remove(w);
		w->shape = step->kind == STEP_DETACH ? DEVICE_UNCACHED : DEVICE_NONE;
		require(job, w->shape == DEVICE_NONE || w->on_disk == w->newest,
			"detaches a dirty cache");
		break;
	case STEP_DRAIN:
		return module_drain(w) ? NULL : fail(EXIT_FAILURE, "the device has failed");
	case STEP_PAUSE:
		w->paused |= !w->drained;
		module_drain(w);
		break;
	case STEP_LOG_AGAIN:
		w->marked = w->complete_in_this_boot = false;
		module_log_again(w);
		break;
	case STEP_HOLD:
		w->held = w->shape == DEVICE_NONE;
		break;
	case STEP_RELEASE:
		require(job, !w->held || w->on_disk == w->newest, "releases an incomplete data disk");
		w->held = false;
		release_caches(job);
		break;
	case STEP_HOLD_CACHE:
	case STEP_RELEASE_CACHE:
		hold_cache(w, step);
		break;
	case STEP_MARK:
		require(job, w->on_disk == w->newest, "marks an incomplete data disk as complete");
		w->marked = w->complete_in_this_boot = true;
		break;
	case STEP_UNMARK:
		w->marked = w->complete_in_this_boot = false;
		break;
	case STEP_DISOWN:
		disown(w, step);
		break;
	case STEP_ADD_LINE:
	case STEP_CHANGE_LINE:
	case STEP_DROP_LINE:
		change_line(job, step);
		break;
	case STEP_REMEMBER:
		remember(job, step);
		break;
	case STEP_FAIL:
		return step->error;
	default:
		break;
	}
	return NULL;
}

/* Returns the step that has failed. A table that is refused takes its line and its mark back. */
static const struct step *take_steps(struct job *job, const struct step *step,
				     const struct error **error,
				     void (*after_step)(const struct world *w))
{
	struct world *w = job->w, before = *w;

	for (const struct step *first = step; step; step = step->next) {
		struct world last = *w;

		*error = take(job, step);
		if (step->kind == STEP_MARK)
			before.marked = before.complete_in_this_boot = true;
		if (step->kind == STEP_COMMIT)
			memcpy(before.line, w->line, sizeof(w->line));
		if (*error && !(step->flags & OPTIONAL))
			break;
		*error = NULL;
		if (after_step && (step == first || memcmp(&last, w, sizeof(last))))
			after_step(w);
	}
	if (step && (step->kind == STEP_CREATE || step->kind == STEP_ATTACH)) {
		w->complete_in_this_boot = before.marked || before.complete_in_this_boot;
		w->marked = w->complete_in_this_boot && w->line[0] == before.line[0];
		memcpy(w->line, before.line, sizeof(w->line));
	}
	if (step && !(*error)->advice)
		*error = with_advice(*error, step->advice);
	return step;
}

static const struct plan *make_plan(const struct world *w, const struct wish *wish,
				    const struct facts *earlier, const struct error *failure,
				    bool wrote_back)
{
	const struct plan *plan = NULL;

	for (int deep = 0; !plan || plan->sequel == PLAN_READS_LOGS; deep++) {
		struct facts *facts = calloc(1, sizeof(*facts));

		assert(deep < 2);
		facts->earlier = earlier;
		facts->failure = failure;
		facts->wrote_back = wrote_back;
		facts->deep = deep;
		facts_fill(facts, w, wish);
		plan = decide(facts, wish);
	}
	return plan;
}

static struct result run_plans(struct world *w, const struct wish *wish,
			       void (*after_step)(const struct world *w))
{
	struct job job = { .w = w, .wish = wish };
	const struct error *failure = NULL, *ignored;
	const struct facts *earlier = NULL;

	for (int plans = 0; plans < MAX_PLANS; plans++) {
		const struct plan *plan = make_plan(w, wish, earlier, failure, job.wrote_back);
		const struct error *error = plan->refusal;
		const struct step *failed;

		if (error && plan->otherwise && wish->command != CMD_START)
			job.fault = "changes something although it refuses";
		job.wrote_back = false;
		job.facts = plan->facts;
		failed = take_steps(&job, plan->steps, &error, after_step);
		if (error && !(failed && failed->flags & RETHINK)) {
			take_steps(&job, failed ? failed->otherwise : plan->otherwise, &ignored,
				   NULL);
			return (struct result) { error, job.fault };
		}
		if (!error && plan->sequel == PLAN_ENDS)
			return (struct result) { NULL, job.fault };
		failure = error ?: failure;
		earlier = plan->facts;
	}
	return (struct result) { NULL, "never ends" };
}

/* The data disk lacks what this cache of the line has, and no record says otherwise. */
static bool needs_hold(const struct world *w, int i)
{
	const struct model_cache *cache = &w->caches[i];

	return w->shape == DEVICE_NONE && is_listed(w, i) && can_read(cache) &&
	       cache->version == w->newest && w->on_disk != w->newest && !is_noted(cache);
}

static const char *judge_holds(const struct world *before, const struct world *w,
			       const struct wish *wish)
{
	bool guards = wish->command == CMD_START || wish->command == CMD_UDEV;

	for (int i = 0; i < CACHES; i++) {
		const struct model_cache *cache = &w->caches[i];
		bool was_safe = before->caches[i].held || before->table[0] == i ||
				(before->table[1] == i && !before->degraded);

		if (!cache->held && needs_hold(w, i) && (guards || was_safe) &&
		    !wish_has_consent(wish))
			return "leaves a dirty cache open to mkfs";
		if (cache->held && (w->shape != DEVICE_NONE || !is_listed(w, i)))
			return "leaves a hold that no line explains";
		if (cache->held && can_read(cache) && cache->stopped)
			return "holds a clean cache";
	}
	return NULL;
}

struct result command_run(struct world *w, const struct wish *wish,
			  void (*after_step)(const struct world *w))
{
	struct world before = *w;
	struct result result = run_plans(w, wish, after_step);

	result.fault = result.fault ?: judge_holds(&before, w, wish);
	return result;
}
