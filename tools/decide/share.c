// SPDX-License-Identifier: GPL-2.0
/* Divides a drive among data disks. Each gets a share: a partition that is an ordinary cache. */
#include "base/units.h"
#include "decide/planner.h"

const struct error *require_unlisted(const struct cache_facts *cache)
{
	const struct tab_entry *entry = cache->disk.cache_of ?: cache->disk.data_of;

	if (!entry)
		return NULL;
	return fail(EXIT_REFUSED, "%s belongs to %s, in line %u of %s", cache->disk.path, entry->name,
		    entry->line, entry->tab->path);
}

/*
 * The new disks get equal shares, and as much again stays free for a later one. Both caches of a
 * mirror have one size, so @room is that of the fuller drive.
 */
static const struct error *choose_size(const struct plan *plan, const char *drive, u64 room,
				       u64 *sectors)
{
	const char *size = plan->wish->size, *bad = size ? units_convert("size_mb", &size) : NULL;
	unsigned int disks = plan->wish->sharers ?: 1;
	u64 least = round_up((u64)DCD_MIN_CACHE_SECTORS, SHARE_UNIT_SECTORS);

	*sectors = min(room / (disks + 1), plan->facts->data.sectors);
	*sectors = max(*sectors - *sectors % SHARE_UNIT_SECTORS, least);
	if (size)
		*sectors = strtoull(size, NULL, 10) * SHARE_UNIT_SECTORS;
	*sectors = plan->wish->share_sectors ?: *sectors;
	if (bad || *sectors < least)
		return fail(EXIT_USAGE, "--size needs a size of %s or more, such as 20G, not '%s'",
			    size_text(least), plan->wish->size);
	if (*sectors > room / disks)
		return fail(EXIT_REFUSED, "%s has %s free, and the new shares need %s", drive,
			    size_text(room), size_text(*sectors * disks));
	return NULL;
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
	const struct error *error = NULL;
	u64 room = ~0ULL, sectors;

	for (unsigned int i = 0; i < DCD_SIDES; i++)
		if (drives[i].role == DRIVE_BLANK || drives[i].role == DRIVE_DIVIDED)
			room = min(room, drives[i].room);
	for (unsigned int i = 0; !error && i < 1u + !!plan->wish->mirror; i++) {
		const struct cache_facts *cache = caches[i] = &facts->fresh.side[i];

		if (drives[i].role == DRIVE_WHOLE)
			error = require_whole_use(plan, cache);
		if (drives[i].role == DRIVE_WHOLE || drives[i].role == DRIVE_HAS_SHARE)
			continue;
		error = require_distinct(&facts->data, &cache->disk) ?: require_apart(cache) ?:
			(drives[i].role == DRIVE_BLANK ? require_free(&cache->disk) : NULL) ?:
			choose_size(plan, cache->disk.path, room, &sectors);
		if (error)
			break;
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
	for_each_side(share, &plan->facts->fresh) {
		if (!share->disk.path)
			continue;
		if (gets_wiped(plan, share) || is_idle(share))
			ADD(plan, STEP_DROP_SHARE, .caches = { share });
		else
			plan_warn(plan, "the share %s stays, because it is in use or may hold data",
				  share->disk.path);
	}
}
