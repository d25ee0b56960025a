// SPDX-License-Identifier: GPL-2.0
/* Finds the caches that bear on a wish: those that it names, their partners, and their rivals. */
#include "decide/verdict.h"
#include "dm-dcd-extras.h"
#include "os/identity.h"
#include "system/gather-job.h"
#include "system/hold.h"
#include "system/presence.h"
#include "system/survey.h"

static const char *last_operand(const struct wish *wish)
{
	const char * const *word = wish->words;

	while (word[1])
		word++;
	return *word;
}

static void gather_running_caches(struct job *job)
{
	struct facts *facts = job->facts;
	const struct line *line = &job->line;
	bool degraded = status_is_degraded(&facts->device.status);
	bool needed = job->wants & LIVE_SUPERS;
	dev_t devs[DCD_SIDES];

	device_caches(job->mapping, &facts->device.status, devs);
	for (unsigned int i = 0; i < DCD_SIDES && devs[i]; i++) {
		struct cache_facts *cache = &facts->caches.side[i];
		bool gone = presence_find_gone(devs[i]);
		/* The superblock of either cache names the log that a mirror has left behind. */
		bool tells = degraded && job->wish->command != CMD_STATUS &&
			     !has_super(facts->caches.side);

		if (!gone && (needed || tells))
			*cache = survey_cache(identity_path(devs[i]), NULL, 0);
		else
			cache->disk = survey_busy_disk(devs[i]);
		cache->gone = gone;
	}
	if (!line->entry)
		return;
	/*
	 * A disk that has failed may no longer be found by its name, so a missing one matches any.
	 */
	for (unsigned int i = 0; i < DCD_SIDES; i++) {
		const struct cache_facts *cache = &facts->caches.side[i];

		if (line->cache_devs[i] && !mapping_has_cache(job->mapping, line->cache_devs[i]) &&
		    (facts->caches.side[0].gone || facts->caches.side[1].gone))
			facts->line.returned_cache = identity_path(line->cache_devs[i]);
		if (devs[i] && !cache->gone && !line_has_cache(line, devs[i]) && line->caches[0] &&
		    (line->caches[1] || !line->entry->options.mirror))
			facts->line.other_cache = cache->disk.spec;
	}
}

/* An unplugged cache that no line finds again is known by the UUID in the device's own. */
static void look_for_returned_cache(struct job *job)
{
	struct facts *facts = job->facts;
	struct dcd_super super;
	const char *id;

	if (!facts->caches.side[0].gone || facts->line.returned_cache)
		return;
	id = identity_id(facts->data.dev);
	for (dev_t *dev = survey_caches(true); *dev; dev++)
		if (!*identity_holders(*dev) && survey_superblock(identity_path(*dev), &super) &&
		    (strstr(job->mapping->uuid, uuid_text(super.uuid)) ||
		     (*id && !strcmp(id, super.data_id) && !dcd_super_stopped_empty(&super) &&
		      !dcd_mirror_needs_partner(&super))))
			facts->line.returned_cache = identity_path(*dev);
}

static bool line_names(const struct job *job, const struct cache_facts *cache, unsigned int side)
{
	const char *spec = job->line.entry ? line_cache_spec(job->line.entry, side) : NULL;

	if (!spec)
		return false;
	if (cache->disk.spec == spec ||
	    (cache->disk.dev && cache->disk.dev == job->line.cache_devs[side]))
		return true;
	return has_super(cache) &&
	       !strcmp(spec_link(spec), spec_link(text("UUID=%s", uuid_text(cache->super.uuid))));
}

/* A former partner matters only for its log, and so not once that is known to be out of date. */
static const char *find_partner(const struct job *job, const struct cache_facts *cache)
{
	const char *path = survey_partner(cache);
	struct dcd_super super;

	if (path && !cache_is_half(cache) && survey_superblock(path, &super) &&
	    marks_outdate(&job->marks, &super))
		return NULL;
	return path;
}

/* The other cache of a pair: the one that the line names, or else the one that the disks show. */
static void add_partner(const struct job *job, struct caches *caches, bool former)
{
	const struct cache_facts *first = caches->side;
	const char *spec = NULL, *path = NULL;

	for (unsigned int i = 0; former && i < DCD_SIDES; i++) {
		if (line_names(job, first, i)) {
			spec = line_cache_spec(job->line.entry, !i);
			path = job->line.caches[!i];
		}
	}
	if (!path && (former || cache_is_half(first)))
		path = find_partner(job, first);
	caches->side[1] = survey_cache(spec ?: path, path, job->survey_flags);
}

static const char *mirror_operand(const struct wish *wish)
{
	struct options options;

	return wish->mirror ?: options_parse(&options, wish->options) ? NULL : options.mirror;
}

static void gather_idle_caches(struct job *job)
{
	const struct wish *wish = job->wish;
	struct facts *facts = job->facts;
	struct caches *caches = &facts->caches;
	enum subject subject = job->subject;
	const char *dropped = facts->device.dropped_cache;

	if (wish->command == CMD_SETUP_ROOT)
		return;
	if (subject >= BY_DISKS) {
		caches->side[0] = survey_cache(last_operand(wish), NULL,
					       job->survey_flags | SURVEY_CONTENTS);
		if (mirror_operand(wish))
			caches->side[1] =
				survey_cache(mirror_operand(wish), NULL, job->survey_flags);
		else if (wish->command != CMD_INSPECT && wish->command != CMD_PROBE)
			add_partner(job, caches, job->wants & FORMER_PARTNER);
	} else if (job->line.entry) {
		for (unsigned int i = 0; i < DCD_SIDES; i++)
			caches->side[i] = survey_cache(line_cache_spec(job->line.entry, i),
						       job->line.caches[i], job->survey_flags);
	} else if (dropped) {
		caches->side[0] = survey_cache(dropped, NULL, job->survey_flags);
		add_partner(job, caches, true);
	}
}

static void gather_fresh_caches(struct job *job)
{
	const struct wish *wish = job->wish;
	struct cache_facts *side = job->facts->fresh.side;

	if (job->subject == BY_DATA || wish->command == CMD_SHRINK) {
		gather_shares(job);
	} else if (wish->command == CMD_SETUP_ROOT) {
		side[0] = survey_cache(wish->words[0], NULL, job->survey_flags);
		side[1] = survey_cache(mirror_operand(wish), NULL, job->survey_flags);
	} else if (wish->command == CMD_REPLACE ||
		   (wish->command == CMD_MIRROR && strcmp(wish->words[1], "none"))) {
		side[0] = survey_cache(wish->words[1], NULL, job->survey_flags);
	}
}

static bool overlap(const struct disk_facts *a, const struct disk_facts *b)
{
	return a->dev != b->dev &&
	       (identity_is_on(a->dev, b->dev) || identity_is_on(b->dev, a->dev));
}

static bool is_ssd(dev_t dev)
{
	dev_t disk = identity_whole_disk(dev) ?: dev;

	return dev && !identity_rotates(dev) &&
	       atoll(identity_attribute(disk, "queue/discard_max_bytes") ?: "");
}

/* What only shows when the caches are seen together with the data disk and the lines. */
static void relate(const struct job *job, struct caches *caches)
{
	const struct facts *facts = job->facts;
	const struct disk_facts *data = facts->owner.spec ? &facts->owner : &facts->data;

	caches->mirrored = caches->side[1].disk.spec;
	for_each_side(cache, caches) {
		const struct disk_facts *other = &caches->side[cache == caches->side].disk;

		cache->is_ssd = is_ssd(cache->disk.dev);
		cache->held = hold_exists(cache->disk.dev, HOLD_CACHE);
		cache->listed = line_names(job, cache, 0) || line_names(job, cache, 1);
		cache->foreign = has_super(cache) &&
				 identity_contradicts(facts->data.dev, cache->super.data_id);
		cache->outdated = has_super(cache) && marks_outdate(&job->marks, &cache->super);
		cache->overlaps = overlap(data, &cache->disk) ? data->path :
				  overlap(other, &cache->disk) ? other->path : NULL;
	}
	survey_guess_logs(caches);
}

static void find_lines_of(const struct facts *facts, struct caches *caches)
{
	for_each_side(cache, caches) {
		cache->disk.cache_of = cache->listed ? facts->line.entry :
				       line_with_cache(facts->tab, cache->disk.dev);
		cache->disk.data_of = line_with_data(facts->tab, cache->disk.dev);
	}
}

/* The data disk to compare logs with. A fenced volume cannot be read. */
static const char *readable_data(const struct facts *facts)
{
	return facts->device.shape == DEVICE_FENCED ? NULL : facts->data.path;
}

/* A cache with the UUID of one of ours is that cache, seen through another device. */
static bool is_rival(const struct job *job, dev_t dev, const struct dcd_super *super)
{
	const struct facts *facts = job->facts;
	bool related = identity_has_id(facts->data.dev, super->data_id) ||
		       line_has_cache(&job->line, dev);

	for_each_side(cache, &facts->caches) {
		if (!has_super(cache))
			continue;
		if (!memcmp(super->uuid, cache->super.uuid, sizeof(super->uuid)) ||
		    (job->wish->command == CMD_RECOVER && dcd_mirror_in_step(super, &cache->super)))
			return false;
		related |= !cache->foreign && dcd_mirror_were_a_pair(super, &cache->super) &&
			   !strcmp(super->data_id, cache->super.data_id);
	}
	if (marks_abandon(&job->marks, super) && !line_has_cache(&job->line, dev))
		return false;
	return related && !dcd_super_stopped_empty(super) && !*identity_holders(dev);
}

static void forget_log(struct log_facts *log)
{
	if (log->replayed)
		cache_forget_log(log->replayed);
	log->replayed = NULL;
}

static void gather_rivals(struct job *job)
{
	struct facts *facts = job->facts;
	struct dcd_super super;

	for (dev_t *dev = survey_caches(true); *dev; dev++) {
		const char *path = identity_path(*dev);
		struct caches *rival;

		if (!survey_superblock(path, &super) || !is_rival(job, *dev, &super))
			continue;
		rival = kept(((struct caches) { .side = { survey_cache(path, NULL, 0) },
						.next = facts->rivals }));
		add_partner(job, rival, false);
		relate(job, rival);
		survey_logs(rival, readable_data(facts), 0);
		forget_log(&rival->pair_log);
		for_each_side(cache, rival)
			forget_log(&cache->log);
		facts->rivals = rival;
	}
}

static bool has_readable_log(const struct job *job, const char *path)
{
	struct cache_facts cache = survey_cache(path, NULL, 0);

	return cache.kind == CACHE_WHOLE &&
	       !identity_contradicts(job->line.data_dev, cache.super.data_id);
}

/* A cache that the line names, if the command names others and that one cannot be read. */
static const char *find_missing_cache(const struct job *job)
{
	const struct cache_facts *side = job->facts->caches.side;

	if (spec_is_missing(side[1].disk.spec) ||
	    (has_super(side) && has_super(side + 1) && (side[0].listed || side[1].listed)))
		return NULL;
	for (unsigned int i = 0; i < DCD_SIDES; i++)
		if (line_cache_spec(job->line.entry, i) && !line_names(job, side, i) &&
		    !line_names(job, side + 1, i) && !has_readable_log(job, job->line.caches[i]))
			return line_cache_spec(job->line.entry, i);
	return NULL;
}

void gather_caches(struct job *job)
{
	const struct wish *wish = job->wish;
	struct facts *facts = job->facts;
	bool by_disks = job->subject == BY_DISKS;
	bool running = facts->device.shape == DEVICE_CACHED && !by_disks;
	bool tells = wish->command == CMD_RECOVER || wish->command == CMD_CHECK ||
		     (wish->command == CMD_INSPECT && !wish->records);
	struct dcd_super super;

	(running ? gather_running_caches : gather_idle_caches)(job);
	gather_fresh_caches(job);
	relate(job, &facts->caches);
	relate(job, &facts->fresh);
	relate(job, &facts->shares);
	if (running)
		look_for_returned_cache(job);
	if (job->wants & MODULE || job->subject == BY_CACHE || job->subject == BY_DATA) {
		if (!running && wish->command != CMD_START)
			find_lines_of(facts, &facts->caches);
		find_lines_of(facts, &facts->fresh);
		find_lines_of(facts, &facts->shares);
	}
	if (by_disks && job->line.entry && wish->command != CMD_SETUP_ROOT)
		facts->line.missing_cache = find_missing_cache(job);
	if (by_disks)
		facts->line.swapped = !has_super(facts->caches.side) &&
				      survey_superblock(facts->data.path, &super);
	if (!running && facts->data.dev && job->wants & RIVALS)
		gather_rivals(job);
	if (facts->deep && !running)
		survey_logs(&facts->caches, readable_data(facts),
			    tells && !facts->earlier ? SURVEY_TELL : 0);
	if (facts->deep) {
		survey_logs(&facts->fresh, NULL, 0);
		survey_logs(&facts->shares, NULL, 0);
	}
}
