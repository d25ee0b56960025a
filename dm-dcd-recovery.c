// SPDX-License-Identifier: GPL-2.0
/*
 * Checks that a cache and a data disk belong together, and rebuilds the lookup
 * table from the log. Replay is into RAM only. Only at the very end is anything
 * written: what one side of a mirror lacks, and the superblock that starts a new
 * generation.
 */
#include <linux/dm-bufio.h>
#include <linux/sched/signal.h>

#include "base/sides.h"
#include "dm-dcd-mirror.h"
#include "dm-dcd-recovery.h"
#include "dm-dcd-segment.h"
#include "log/mend.h"
#include "log/metadata.h"
#include "log/replay-read.h"
#include "log/reread.h"

/* Ends a probe: the log is not empty. */
#define FOUND_DIRTY		1
/* Ends a replay that uses the index. The log itself decides what is damaged. */
#define FOUND_DAMAGE		2

struct dcd_recovery {
	struct dcd_env *env;
	struct dcd_metadata *metadata;
	const struct dcd_super *super;
	struct dcd_log *log;
	struct dcd_replay_result result;
	bool keeps_index;		/* its digests will be right for the next generation too */
	struct dcd_mender mender;
	void *segment;			/* for one that dm-bufio fails to read */
	/*
	 * For the cache and the mirror. They cache nothing between scans, and still
	 * last as long as the device: making or destroying one waits for reclaim,
	 * which may itself be waiting for this device to resume.
	 */
	struct dm_bufio_client *bufios[DCD_SIDES];
};

struct scan {
	struct dcd_recovery *recovery;
	const struct dcd_super *super;
	struct dcd_log *log;		/* NULL for a probe, which only asks if the log is dirty */
	char *why;
	unsigned int sides;
	unsigned int silent_sides;	/* those that have stopped answering */
	struct dcd_replay_reader readers[DCD_SIDES];
};

static bool open_bufio(struct dcd_recovery *recovery, struct dcd_disk *cache)
{
	struct dm_bufio_client *bufio = dm_bufio_client_create(cache->bdev, DCD_SEGMENT_BYTES, 1, 0,
							       NULL, NULL, 0);

	if (!IS_ERR(bufio))
		recovery->bufios[cache == recovery->env->mirror] = bufio;
	return !IS_ERR(bufio);
}

struct dcd_recovery *dcd_recovery_create(struct dcd_env *env, struct dcd_metadata *metadata,
					 struct dcd_log *log)
{
	struct dcd_recovery *recovery = kzalloc(sizeof(*recovery), GFP_KERNEL);

	if (!recovery)
		return NULL;
	recovery->env = env;
	recovery->metadata = metadata;
	recovery->super = dcd_metadata_super(metadata);
	recovery->log = log;
	dcd_mender_init(&recovery->mender);
	recovery->segment = kvmalloc(DCD_SEGMENT_BYTES, GFP_KERNEL);
	if (recovery->segment && open_bufio(recovery, env->cache) &&
	    (!env->mirror || open_bufio(recovery, env->mirror)))
		return recovery;
	dcd_recovery_destroy(recovery);
	return NULL;
}

void dcd_recovery_destroy(struct dcd_recovery *recovery)
{
	unsigned int i;

	if (!recovery)
		return;
	for (i = 0; i < DCD_SIDES; i++)
		if (recovery->bufios[i])
			dm_bufio_client_destroy(recovery->bufios[i]);
	dcd_mender_clear(&recovery->mender);
	kvfree(recovery->segment);
	kfree(recovery);
}

static u32 addr_of(const struct scan *scan, u64 segment)
{
	return dcd_log_addr(segment, 0, le32_to_cpu(scan->super->nr_segments));
}

static int yield_or_stop(void)
{
	cond_resched();
	return fatal_signal_pending(current) ? -EINTR : 0;
}

/* If one side of a mirror stops answering, the rest of it counts as unreadable. */
static int scan_read(void *context, unsigned int side, u64 segment, u64 limit, const void **data,
		     struct dcd_unreadable *unreadable)
{
	struct scan *scan = context;
	struct dcd_replay_reader *reader = &scan->readers[side];
	void *buffer = scan->recovery->segment;

	if (!(scan->silent_sides & BIT(side))) {
		*data = dcd_replay_read_segment(reader, segment, limit) ?: buffer;
		if (*data != buffer || !dcd_reread_segment(reader->cache, addr_of(scan, segment),
							   buffer, U32_MAX, unreadable))
			return yield_or_stop();
	}
	scan->silent_sides |= BIT(side);
	if (scan->silent_sides == scan->sides)
		return dcd_refuse(scan->why, -EIO,
				  "The cache device has stopped answering; mend it and try again");
	*data = memset(buffer, 0, DCD_SEGMENT_BYTES);
	memset(unreadable, 0xff, sizeof(*unreadable));
	return yield_or_stop();
}

static const struct dcd_digest *scan_digest(void *context, u64 segment, u64 limit)
{
	struct scan *scan = context;
	const struct dcd_digest *digest = dcd_replay_read_digest(scan->readers, segment, limit);

	cond_resched();
	/* Side 1 is to read ahead no further than side 0 does. */
	bitmap_copy(scan->readers[1].valid, scan->readers[0].valid, DCD_SEGMENT_DIGESTS);
	return digest;
}

static int scan_record(void *context, const struct dcd_record *record)
{
	struct scan *scan = context;
	int err = scan->log ? dcd_log_load_record(scan->log, record) : 0;

	if (err == -EUCLEAN)
		dcd_refuse(scan->why, err,
			   "Record %llu lies where the format does not allow it; 'dcdctl recover' can still read the log",
			   le64_to_cpu(record->seq));
	return err;
}

static int scan_data(void *context, const struct dcd_piece *piece)
{
	struct scan *scan = context;

	return scan->log ? dcd_log_load_piece(scan->log, piece) : FOUND_DIRTY;
}

static int scan_revoke(void *context, u64 sector, u32 sectors)
{
	struct scan *scan = context;

	if (scan->log)
		dcd_log_load_revoke(scan->log, sector, sectors);
	return yield_or_stop();
}

static int scan_lost(void *context, const struct dcd_lost *lost, bool carried)
{
	struct scan *scan = context;

	return scan->log ? dcd_log_load_lost(scan->log, lost, carried) : FOUND_DIRTY;
}

static int scan_unmirrored(void *context, const struct dcd_record *record, unsigned int sides,
			   u32 intact_pieces)
{
	struct scan *scan = context;

	return scan->log ? dcd_mender_add(&scan->recovery->mender, scan->super, record, sides,
					  intact_pieces) : 0;
}

static bool scan_is_pinned(void *context, u32 addr)
{
	struct scan *scan = context;

	return scan->log && dcd_log_is_pinned(scan->log, addr);
}

/* Without its header, nobody knows which sectors a record held, so they cannot be made errors. */
static int scan_damage(void *context, const struct dcd_damage *damage)
{
	struct scan *scan = context;
	struct dcd_env *env = scan->recovery->env;
	bool missing = damage->kind == DCD_DAMAGE_MISSING;
	char what[64] = "its end cannot be read";

	if (!scan->log)
		return FOUND_DIRTY;
	if (scan->readers[0].use_index)
		return FOUND_DAMAGE;
	if (missing)
		snprintf(what, sizeof(what), "durable record %llu is missing", damage->seq);

	if (!dcd_option(env, salvage))
		return dcd_refuse(scan->why, -EUCLEAN,
				  "The log is damaged: %s; if the cache is failing only now and then, try again; to keep the rest, add the option 'salvage on', then check the file system",
				  what);
	/* An unreadable end needs no entry: the new generation disowns whatever lies there. */
	if (missing &&
	    !dcd_metadata_give_up(scan->recovery->metadata, damage->seq, damage->end_seq))
		return dcd_refuse(scan->why, -EUCLEAN,
				  "The log is damaged in more than %u places; use 'dcdctl recover --salvage'",
				  DCD_GIVEN_UP_RANGES);
	dcd_error(env, DCD_STAT_checksum_errors, "salvaging a damaged log: %s", what);
	return 0;
}

static void add_side(struct scan *scan, unsigned int side, struct dcd_disk *cache)
{
	if (!cache)
		return;
	scan->sides |= BIT(side);
	scan->readers[side].cache = cache;
	scan->readers[side].super = scan->super;
	scan->readers[side].bufio = scan->recovery->bufios[cache == cache->env->mirror];
}

static int replay_sides(struct scan *scan, struct dcd_replay_result *result)
{
	static const struct dcd_replay_ops ops = {
		.read = scan_read,
		.digest = scan_digest,
		.record = scan_record,
		.data = scan_data,
		.revoke = scan_revoke,
		.lost = scan_lost,
		.unmirrored = scan_unmirrored,
		.damage = scan_damage,
		.is_pinned = scan_is_pinned,
	};
	int err = dcd_replay(scan->super, scan->sides, &ops, scan, result);

	dcd_replay_read_end(&scan->readers[0]);
	dcd_replay_read_end(&scan->readers[1]);
	return err;
}

/* A log that cannot be read to its end may hold anything. */
static void probe_cache(void *context, struct dcd_disk *cache, struct dcd_candidate *candidate)
{
	char why[DCD_WHY_BYTES];
	struct scan scan = { .recovery = context, .super = candidate->super, .why = why };
	struct dcd_replay_result result;

	add_side(&scan, dcd_mirror_side(scan.super), cache);
	candidate->dirty = replay_sides(&scan, &result);
	candidate->has_records = result.records || result.pieces;
}

static int run_scan(struct dcd_recovery *recovery, struct dcd_log *log, bool use_index, char *why)
{
	struct scan scan = { .recovery = recovery, .super = recovery->super, .log = log, .why = why };
	struct dcd_replay_result *result = &recovery->result;
	int err;

	add_side(&scan, 0, dcd_side(recovery->env, 0));
	add_side(&scan, 1, dcd_side(recovery->env, 1));
	scan.readers[0].use_index = use_index;
	dcd_mender_clear(&recovery->mender);
	err = replay_sides(&scan, result);

	/* The next generation reuses the segments from the head on, so none may have a digest. */
	recovery->keeps_index = use_index && !scan.readers[0].index_unreadable &&
				result->digests_end <= result->head_segment;
	if (err == -ENOMEM)
		dcd_refuse(why, err,
			   "Not enough memory to replay the log; free some, or use 'dcdctl recover'");
	else if (err == -ESTALE)
		dcd_refuse(why, err,
			   "The superblock is older than the log; mend the disk so that its other copy can be read");
	else if (err == -EINTR)
		dcd_refuse(why, err, "Replay was interrupted");
	return err;
}

/* Says why a dirty log could not be replayed onto this data disk. */
static int check_data_disk(struct dcd_recovery *recovery, char *why)
{
	const struct dcd_super *super = recovery->super;
	struct dcd_env *env = recovery->env;
	int matches;

	if (env->sectors < le64_to_cpu(super->data_sectors))
		return dcd_refuse(why, -EINVAL,
				  "The cache is dirty and belongs to a larger data disk, of %llu sectors; give that disk and size, and drain before shrinking",
				  le64_to_cpu(super->data_sectors));
	if (bdev_logical_block_size(env->data->bdev) > le32_to_cpu(super->data_block_bytes))
		return dcd_refuse(why, -EINVAL,
				  "The cache is dirty and belongs to a data disk with %u-byte sectors; give that disk",
				  le32_to_cpu(super->data_block_bytes));
	if (!dcd_option(env, data_check))
		return 0;

	matches = dcd_metadata_matches_data_disk(recovery->metadata);
	if (matches < 0)
		return dcd_refuse(why, matches,
				  "The cache is dirty and the data disk cannot be read to check it; mend the disk, or add the option 'data_check off'");
	if (!matches)
		return dcd_refuse(why, -EINVAL,
				  "The cache is dirty and the data disk is a different one, or was changed without it; give the right disk, or add the option 'data_check off' to replay anyway");
	return 0;
}

int dcd_recovery_check(struct dcd_recovery *recovery, char *why)
{
	const struct dcd_prober prober = { probe_cache, recovery };
	int err = dcd_metadata_load(recovery->metadata, &prober, why), mismatch;

	if (err)
		return err;
	mismatch = check_data_disk(recovery, why);
	if (!mismatch)
		return 0;
	/* An empty log goes with any data disk. */
	err = run_scan(recovery, NULL, false, why);
	return err == FOUND_DIRTY ? mismatch : err;
}

static int fill_log(struct dcd_recovery *recovery, bool use_index, char *why)
{
	if (dcd_log_reset(recovery->log))
		return dcd_refuse(why, -ENOMEM, "Not enough memory for the lookup table");
	return run_scan(recovery, recovery->log, use_index, why);
}

/* Salvage gives up the damage that is known, so it has to look at all the data. */
static bool may_use_index(struct dcd_recovery *recovery)
{
	struct dcd_disk *cache = dcd_side(recovery->env, 0);

	return dcd_super_has_index(recovery->super) && !dcd_option(recovery->env, salvage) &&
	       cache && dcd_digest_sector(recovery->super, bdev_nr_sectors(cache->bdev), 0);
}

int dcd_recovery_replay(struct dcd_recovery *recovery, char *why)
{
	int err = fill_log(recovery, may_use_index(recovery), why);

	if (err == FOUND_DAMAGE)
		err = fill_log(recovery, false, why);
	if (err)
		return err;
	dcd_count(recovery->env, replayed_records, recovery->result.records);
	dcd_count(recovery->env, indexed_segments, recovery->result.digests);
	dcd_log_start(recovery->log, recovery->result.end_seq);
	return !!recovery->result.damages;
}

/* Sees to it that every side which stays in service has all that was replayed, durably. */
static int settle_sides(struct dcd_recovery *recovery, bool empty)
{
	unsigned int side, failed = 0;
	int err;

	/* Nothing is to be kept, and the caches that work are found when they are paired. */
	if (empty && recovery->env->mirror && dcd_sides_degraded(recovery->env))
		return 0;

	/* After a crash that left the power on, what was replayed may not be durable yet. */
	for (side = 0; side < DCD_SIDES && !dcd_super_is_new(recovery->super); side++)
		if (dcd_side(recovery->env, side) && dcd_disk_flush(dcd_side(recovery->env, side)))
			failed |= BIT(side);
	err = dcd_mender_run(&recovery->mender, recovery->env, recovery->super, &failed);
	dcd_mender_clear(&recovery->mender);
	return err ?: dcd_metadata_leave_out(recovery->metadata, failed);
}

int dcd_recovery_make_writable(struct dcd_recovery *recovery, char *why)
{
	bool empty = !dcd_log_state(recovery->log).dirty_sectors;
	int err = settle_sides(recovery, empty) ?:
		  dcd_metadata_activate(recovery->metadata, recovery->result.end_seq,
					recovery->result.head_segment, empty,
					recovery->keeps_index);

	if (err)
		return dcd_refuse(why, err,
				  "Cannot write the cache's superblock; a read-only table or 'dcdctl recover' can still read the data");
	if (empty && dcd_log_reset(recovery->log))
		return dcd_refuse(why, -ENOMEM, "Not enough memory for the lookup table");
	dcd_log_start(recovery->log, le64_to_cpu(recovery->super->generation));
	return 0;
}
