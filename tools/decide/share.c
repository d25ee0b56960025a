// SPDX-License-Identifier: GPL-2.0
/*
 * Divides a drive among data disks. Each gets a share: a partition that is an ordinary cache.
 *
 * A share never moves, but it can shrink. So a new one takes free room, or else the end of the
 * largest share. Disks that come one by one get the whole drive, then halves, and then quarters.
 */
#include "base/units.h"
#include "decide/planner.h"

#define LEAST_SECTORS round_up((u64)DCD_MIN_CACHE_SECTORS, SHARE_UNIT_SECTORS)

const struct error *require_unlisted(const struct cache_facts *cache)
{
	const struct tab_entry *entry = cache->disk.cache_of ?: cache->disk.data_of;

	if (!entry)
		return NULL;
	return fail(EXIT_REFUSED, "%s belongs to %s, in line %u of %s", cache->disk.path, entry->name,
		    entry->line, entry->tab->path);
}

const struct error *take_share_size(const char *word, u64 *sectors)
{
	const char *mb = word, *bad = units_convert("size_mb", &mb);

	*sectors = strtoull(mb, NULL, 10) * SHARE_UNIT_SECTORS;
	if (!bad && *sectors >= LEAST_SECTORS)
		return NULL;
	return fail(EXIT_USAGE, "a share needs a size of %s or more, such as 20G, not '%s'",
		    size_text(LEAST_SECTORS), word);
}

/* How many new shares of @sectors fit, if no share that shrinks ends up smaller than they are. */
static u64 count_places(const struct share_facts *share, u64 sectors, bool shrinking)
{
	u64 places = 0;

	for (; share; share = share->next) {
		u64 kept_sectors = share->name && shrinking ? min(share->sectors, sectors) :
							      share->sectors;

		places += (share->sectors - kept_sectors + share->room) / sectors;
	}
	return places;
}

/* The largest size that each new disk can have on both drives. */
static u64 largest_size(const struct plan *plan, bool shrinking)
{
	u64 sectors = 0;

	for (u64 step = 1ULL << 62; step >= SHARE_UNIT_SECTORS; step /= 2) {
		bool fits = true;

		for (unsigned int i = 0; i < DCD_SIDES; i++)
			if (plan->shares[i])
				fits &= count_places(plan->shares[i], sectors + step, shrinking) >=
					(plan->wish->sharers ?: 1);
		sectors += fits ? step : 0;
	}
	return sectors;
}

static const struct error *choose_size(const struct plan *plan, u64 *sectors)
{
	const struct facts *facts = plan->facts;
	u64 fair = largest_size(plan, true), unused = largest_size(plan, false);

	/* A little more room is not worth the drain of a neighbour. */
	*sectors = min(unused >= fair / 4 * 3 ? unused : fair, facts->data.sectors);
	/* A mirror uses no more than its smaller cache has. */
	for (unsigned int i = 0; i < DCD_SIDES; i++)
		if (!plan->shares[i] && facts->fresh.side[i].disk.sectors)
			*sectors = min(*sectors, facts->fresh.side[i].disk.sectors);
	*sectors = plan->wish->share_sectors ?:
		   max(*sectors - *sectors % SHARE_UNIT_SECTORS, LEAST_SECTORS);
	return plan->wish->size ? take_share_size(plan->wish->size, sectors) : NULL;
}

/* 'shrink' does this to both shares of a mirror. */
static void plan_shrinking(struct plan *plan, const char *name, u64 sectors)
{
	ADD(plan, STEP_NEED_SHRINK, .name = name, .sectors = sectors);
	for (unsigned int i = 0; i < DCD_SIDES; i++) {
		for (struct share_facts *share = plan->shares[i]; share; share = share->next) {
			if (!share->name || strcmp(share->name, name) || share->sectors < sectors)
				continue;
			share->room += share->sectors - sectors;
			share->sectors = sectors;
		}
	}
}

/* The largest share that could follow @share, if that shrinks as far as it can. */
static u64 most_to_give(const struct share_facts *share)
{
	return share->room + (share->name ? share->sectors - min(share->sectors, LEAST_SECTORS) : 0);
}

static const struct error *plan_room(struct plan *plan, unsigned int side, u64 sectors)
{
	struct share_facts *giver = share_with_most_room(plan->shares[side]);

	if (giver->room < sectors) {
		for (struct share_facts *share = plan->shares[side]; share; share = share->next)
			if (most_to_give(share) > most_to_give(giver))
				giver = share;
		if (most_to_give(giver) < sectors)
			return fail(EXIT_REFUSED, "a new share needs %s, and no more than %s can be freed for it on %s",
				    size_text(sectors), size_text(most_to_give(giver)),
				    plan->facts->fresh.side[side].disk.path);
		plan_shrinking(plan, giver->name, giver->sectors + giver->room - sectors);
	}
	giver->room -= sectors;
	return NULL;
}

static struct share_facts *copy_of(const struct share_facts *shares)
{
	struct share_facts *first = NULL;

	for (struct share_facts **link = &first; shares; shares = shares->next) {
		*link = kept(*shares);
		link = &(*link)->next;
	}
	return first;
}

/* What the share will look like, so that the rest of the plan can be judged and shown. */
static const struct cache_facts *future_share(const struct cache_facts *drive, u64 sectors)
{
	struct cache_facts *share = kept(*drive);

	share->disk.path = text("the share on %s", drive->disk.path);
	share->disk.sectors = sectors;
	share->disk.signature = share->disk.busy = NULL;
	return share;
}

static const struct error *require_whole_use(const struct plan *plan,
					     const struct cache_facts *cache)
{
	const struct disk_facts *disk = &cache->disk;

	if (disk->unusable)
		return disk->unusable;
	if (ends_with(disk->signature ?: "", "partition table"))
		return fail(EXIT_REFUSED, "%s holds %s that dcdctl has not made. Name one of its partitions, or if nothing on it is needed, erase it with 'wipefs --all %s'",
			    disk->path, disk->signature, disk->path);
	if (plan->wish->sharers > 1 || plan->wish->size)
		return fail(EXIT_REFUSED, "%s cannot be divided, because it is not a whole, blank drive. Name such a drive, or set up each data disk with a partition of its own",
			    disk->path);
	return NULL;
}

const struct error *plan_shares(struct plan *plan, const struct cache_facts **caches)
{
	const struct facts *facts = plan->facts;
	const struct drive_facts *drives = facts->setup.drives;
	const struct plan *before = plan->wish->before;
	const struct error *error;
	u64 sectors;

	for (unsigned int i = 0; i < DCD_SIDES; i++)
		if (drives[i].shares)
			plan->shares[i] = copy_of(before && before->shares[i] ? before->shares[i] :
										drives[i].shares);
	error = choose_size(plan, &sectors);
	for (unsigned int i = 0; !error && i < 1u + !!plan->wish->mirror; i++) {
		const struct cache_facts *cache = caches[i] = &facts->fresh.side[i];

		if (drives[i].role == DRIVE_WHOLE)
			error = require_whole_use(plan, cache);
		if (drives[i].role == DRIVE_WHOLE || drives[i].role == DRIVE_HAS_SHARE)
			continue;
		error = require_distinct(&facts->data, &cache->disk) ?: require_apart(cache) ?:
			(drives[i].role == DRIVE_BLANK ? require_free(&cache->disk) : NULL) ?:
			plan_room(plan, i, sectors);
		if (error)
			break;
		if (drives[i].role == DRIVE_BLANK && !cache->starts_blank && !before)
			plan_warn(plan, "warning: %s holds data of an unknown kind, which may be encrypted, and is overwritten",
				  cache->disk.path);
		ADD(plan, STEP_ADD_SHARE, .caches = { cache }, .sectors = sectors);
		caches[i] = future_share(cache, sectors);
	}
	return error;
}

void plan_shares_first(struct plan *plan)
{
	struct step *last = NULL;

	for (struct step *step = plan->steps; step; step = step->next)
		if (step->kind == STEP_ADD_SHARE)
			last = step;
	if (!last || plan->wish->dry_run)
		return;
	last->next = NULL;
	plan->sequel = PLAN_LOOKS_AGAIN;
}

static bool gets_wiped(const struct plan *plan, const struct cache_facts *share)
{
	for (const struct step *step = plan->steps; step; step = step->next)
		if (step->kind == STEP_WIPE && is_same_disk(&step->caches[0]->disk, &share->disk))
			return true;
	return false;
}

/* An interrupted command, or 'replace', leaves such a share behind. */
static bool is_idle(const struct cache_facts *share)
{
	if (share->disk.busy || require_unlisted(share))
		return false;
	if (share->kind == CACHE_NONE)
		return !share->disk.signature;
	return share->kind == CACHE_WHOLE && !share->foreign && !share->log.dirty;
}

void plan_drop_shares(struct plan *plan)
{
	for_each_side(share, &plan->facts->shares) {
		if (!share->disk.path)
			continue;
		if (gets_wiped(plan, share) || is_idle(share))
			ADD(plan, STEP_DROP_SHARE, .caches = { share });
		else
			plan_warn(plan, "the share %s stays, because it is in use or may hold data",
				  share->disk.path);
	}
}
