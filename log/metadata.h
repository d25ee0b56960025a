/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Decides what the log records in the superblock, and when the superblock is written. These
 * functions may wait for I/O, so neither the map function nor a holder of the log's lock may call
 * them.
 */
#ifndef DM_DCD_METADATA_H
#define DM_DCD_METADATA_H

#include "store/store.h"

struct dcd_metadata {
	struct dcd_env *env;
	struct dcd_store *store;
	/*
	 * The holder of the superblock's lock is also the only writer of the fingerprinted sectors.
	 * A request waits for that lock only if it writes those sectors, or if it needs a commit
	 * while @allows_records is false.
	 */
	struct dcd_superblock *sb;

	bool allows_records;		/* as stored on the cache; read without the lock */
	bool has_fingerprint;
	bool fingerprint_incomplete;	/* some fingerprinted sectors accept any contents */
};

/* How far the log reaches. */
struct dcd_extent {
	u64 tail_segment;
	u64 tail_seq;
	u64 head_segment;
	u64 durable_end_seq;
};

/* For recovery only. Of these three, only dcd_metadata_activate() writes. */

/* Returns 1 if the data disk matches the fingerprint, 0 if not, or an error. */
int dcd_metadata_matches_data_disk(struct dcd_metadata *metadata);
/* Returns false if the superblock has no room to list these missing records. */
bool dcd_metadata_give_up(struct dcd_metadata *metadata, u64 first_seq, u64 end_seq);
/*
 * Starts a generation after a replay whose records are durable on every side. With @empty, the log
 * starts afresh, on the whole cache and with its mirror. Without @keeps_index, all digests on the
 * cache become invalid.
 */
int dcd_metadata_activate(struct dcd_metadata *metadata, u64 end_seq, u64 head_segment, bool empty,
			  bool keeps_index);

/* For the log only. After an error, the cache may hold the old superblock or the new one. */

/*
 * Call this before writing any record. It usually does nothing. After a suspend or a drain it
 * clears the clean flag. If the fingerprint was dropped, it flushes and reads the data disk to take
 * a new one.
 */
int dcd_metadata_allow_records(struct dcd_metadata *metadata);
/*
 * Records the log's end and sets the clean flag. No record may be in flight. With @drained, the log
 * is empty, and the caches of a mirror are unpaired as well.
 */
int dcd_metadata_mark_clean(struct dcd_metadata *metadata, const struct dcd_extent *extent,
			    bool drained);
/* Clears the clean flag. Success shows that the cache still works. */
int dcd_metadata_unmark_clean(struct dcd_metadata *metadata);
/* Call this before a drained log takes records again. Pairs a mirror's caches if both work. */
int dcd_metadata_wake(struct dcd_metadata *metadata, const struct dcd_extent *extent);
/* Returns when two copies hold the new tail durably. */
int dcd_metadata_checkpoint(struct dcd_metadata *metadata, const struct dcd_extent *extent);
int dcd_metadata_enable(struct dcd_metadata *metadata, u32 incompat_feature);
/* Call this before sealing digests. Writes only if there is no index yet. May return -EBUSY. */
int dcd_metadata_begin_index(struct dcd_metadata *metadata);
/* An empty log needs no fingerprint. The next dcd_metadata_allow_records() takes it again. */
void dcd_metadata_drop_fingerprint(struct dcd_metadata *metadata);

/* These change only the image. The next dcd_metadata_allow_records() writes it. */

/* Makes replay ignore all records from @end_seq on. Returns the number of the next record. */
u64 dcd_metadata_new_generation(struct dcd_metadata *metadata, u64 end_seq);
/* Makes replay search at least as far as @head_segment. */
void dcd_metadata_extend(struct dcd_metadata *metadata, u64 head_segment);
/* Makes the next activation read the whole log. */
void dcd_metadata_drop_index(struct dcd_metadata *metadata);
/* Moves the end of an empty log, which has been marked clean, to where the store wants it. */
void dcd_metadata_lay_out(struct dcd_metadata *metadata);
/* Records the target's new size after a reload. */
void dcd_metadata_resize(struct dcd_metadata *metadata);

/*
 * If dcd_fingerprint_affected() holds for a write to the data disk, call begin_write, expect (for
 * each range) and announce. Then make the write, unless announcing failed, and call end_write. The
 * superblock's lock is held from begin_write to end_write.
 */
void dcd_metadata_begin_write(struct dcd_metadata *metadata);
void dcd_metadata_expect(struct dcd_metadata *metadata, u64 sector, u32 sectors, const void *data);
int dcd_metadata_announce(struct dcd_metadata *metadata);
/* Lets the write go ahead after announcing failed. Records then wait for a superblock update. */
void dcd_metadata_skip_announcement(struct dcd_metadata *metadata);
/* Without @store_now, the cache keeps the announcement until the superblock's next update. */
void dcd_metadata_end_write(struct dcd_metadata *metadata, bool store_now);

#endif
