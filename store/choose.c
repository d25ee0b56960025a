// SPDX-License-Identifier: GPL-2.0
/*
 * Reads the superblocks at activation, and puts the caches that hold the log in service. The rule
 * for that is in format/mirror.c, which dcdctl uses too. Nothing here writes. No fault in a cache
 * that does not hold the log prevents activation from the cache that does.
 */
#include "dm-dcd-mirror.h"
#include "store/internal.h"

static int load_one(struct dcd_store *store, char *why)
{
	struct dcd_super *image = store->superblock.image;
	struct dcd_cache *cache = store->caches;
	struct dcd_evidence evidence = {
		.caches = { { .super = image }, { .unreadable = true } },
		.partner_lost = store->wants_mirror,
	};
	int err = dcd_read_super(cache, image, store->superblock.scratch, why);

	if (err)
		return err;
	if (dcd_mirror_judge(&evidence).choice == DCD_USE_FIRST) {
		cache->side = dcd_mirror_side(image);
		dcd_set_service(store, cache, NULL);
		return 0;
	}
	if (dcd_mirror_state(image) == DCD_STALE)
		return dcd_refuse(why, -EINVAL,
				  "The cache is stale: its mirror has gone on without it; give that one");
	return dcd_refuse(why, -EINVAL,
			  "The cache is one of a mirrored pair; add the option 'mirror <the other>', or 'mirror missing' if that is lost and this one had not failed before it");
}

static int refuse_choice(enum dcd_choice choice, char *why)
{
	if (choice == DCD_OTHER_UNREADABLE || choice == DCD_NO_LOG)
		return dcd_refuse(why, -EIO,
				  "The superblock of the cache or of the mirror cannot be read, and it may hold the log; if it is lost, give the other with 'mirror missing'");
	if (choice == DCD_BOTH_USED)
		return dcd_refuse(why, -EINVAL,
				  "The cache and the mirror have each been used without the other; zero the first MiB of the one whose data is to be given up");
	return dcd_refuse(why, -EINVAL,
			  "The cache or the mirror belongs with another cache, or one that cannot be read; give that, or 'mirror missing' if it is lost and this one had not failed before it");
}

/*
 * Reads the superblock of @cache into @found. A cache that is unreadable or has shrunk is not an
 * error yet, because its partner may hold the log.
 */
static int read_candidate(struct dcd_store *store, struct dcd_cache *cache, struct dcd_super *found,
			  struct dcd_candidate *candidate, char *why)
{
	int err = dcd_read_super(cache, found, store->superblock.scratch, why);
	bool unreadable = err == -EIO || err == -EUCLEAN;

	if (err && !unreadable && !cache->shrunk)
		return err;
	*candidate = (struct dcd_candidate) {
		.super = unreadable || cache->blank ? NULL : found,
		.unreadable = unreadable,
	};
	cache->standing = unreadable ? DCD_UNREAD : DCD_HARMLESS;
	cache->side = candidate->super ? dcd_mirror_side(found) : 0;
	return 0;
}

/* @other is the superblock of the cache that is not used, or NULL if there is none. */
static int use_alone(struct dcd_store *store, struct dcd_cache *cache, struct dcd_super *found,
		     const struct dcd_super *other, char *why)
{
	struct dcd_super *image = store->superblock.image;

	/* A shrunken cache cannot be used. Read it again to put the refusal in @why. */
	if (cache->shrunk)
		return dcd_read_super(cache, found, store->superblock.scratch, why) ?: -EINVAL;
	*image = *found;
	dcd_set_service(store, cache, NULL);
	if (!other)
		return 0;
	if (dcd_mirror_state(other) == DCD_PAIRED || dcd_mirror_state(other) == DCD_ALONE)
		dcd_partner(store, cache)->standing = DCD_UNMARKED;
	/* A superblock that we write to the unused cache must be newer than its old ones. */
	if (le64_to_cpu(other->updates) > le64_to_cpu(image->updates))
		image->updates = other->updates;
	return 0;
}

static int load_two(struct dcd_store *store, struct dcd_super *found, char *why)
{
	struct dcd_cache *caches = store->caches;
	struct dcd_evidence evidence = { .mirrored = true };
	struct dcd_candidate *candidates = evidence.caches;
	enum dcd_choice choice;
	bool in_step;
	unsigned int i;
	int err;

	for (i = 0; i < DCD_SIDES; i++) {
		err = read_candidate(store, &caches[i], &found[i], &candidates[i], why);
		if (err)
			return err;
	}
	in_step = candidates[0].super && candidates[1].super &&
		  dcd_mirror_in_step(&found[0], &found[1]);
	for (i = 0; i < DCD_SIDES && !in_step; i++)
		if (candidates[i].super)
			dcd_probe(store, &caches[i], &candidates[i]);
	if (uuid_equal(&caches[0].uuid, &caches[1].uuid) && !uuid_is_null(&caches[0].uuid))
		return dcd_refuse(why, -EINVAL,
				  "The mirror is the cache itself, or a copy of it; give a disk of its own, with its first MiB zeroed");

	choice = dcd_mirror_judge(&evidence).choice;
	if (choice > DCD_USE_BOTH)
		return refuse_choice(choice, why);
	if (choice == DCD_USE_BOTH && !caches[0].shrunk && !caches[1].shrunk) {
		dcd_mirror_merge(store->superblock.image, &found[0], &found[1]);
		dcd_set_service(store, &caches[0], &caches[1]);
		return 0;
	}
	/* Either cache of a pair that is in step has every durable record. */
	i = choice == DCD_USE_BOTH ? caches[0].shrunk : choice == DCD_USE_SECOND;
	return use_alone(store, &caches[i], &found[i], candidates[!i].super, why);
}

int dcd_store_load(struct dcd_store *store, char *why)
{
	struct dcd_cache *cache;
	struct dcd_super *found;
	int err;

	dcd_for_each_cache(cache, store)
		cache->uuid = uuid_null;
	dcd_note_sizes(store);
	store->may_be_alone = NULL;
	store->stored = false;
	if (store->nr_caches == 1)
		return load_one(store, why);

	found = kmalloc_array(DCD_SIDES, sizeof(*found), GFP_NOIO);
	if (!found)
		return dcd_refuse(why, -ENOMEM, "Not enough memory");
	err = load_two(store, found, why);
	kfree(found);
	return err;
}
