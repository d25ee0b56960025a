/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The log: everything that is dirty, in RAM buffers and on the cache. Its state is private to
 * dm-dcd-segment.c and log/, and each function here takes the locks that it needs.
 *
 * Each function is in one of three classes:
 *
 *   map        It never waits for I/O or memory, so the map function may call it. It may sleep
 *              briefly on the log's mutex, so an end_io function may not.
 *   worker     It may wait for I/O, so only a thread or a work item may call it.
 *   destager   The same, and only for the destager's thread, or while that is stopped.
 */
#ifndef DM_DCD_SEGMENT_H
#define DM_DCD_SEGMENT_H

#include <linux/blk_types.h>
#include <linux/list.h>

#include "dm-dcd-format.h"

struct dcd_careful_read;
struct dcd_fetch;
struct dcd_log;
struct dcd_metadata;
struct dcd_store;

/* Life cycle: dm-dcd-segment.c. All of class worker. */

/* Returns NULL without memory. The log is inactive until recovery has filled it. */
struct dcd_log *dcd_log_create(struct dcd_metadata *metadata);
/* Writes nothing. */
void dcd_log_destroy(struct dcd_log *log);
/* Stops the timers. With @mark_end, a log that is all durable notes its end in the superblock. */
void dcd_log_suspend(struct dcd_log *log, bool mark_end);
void dcd_log_resume(struct dcd_log *log);

/* log/state.c has the transitions. */
enum dcd_mode {
	DCD_INACTIVE,		/* not recovered yet */
	DCD_WRITEBACK,
	DCD_RESTING,		/* private to the log, which reports it as DCD_WRITEBACK */
	DCD_DRAINING,		/* takes no more writes */
	DCD_DRAINED,		/* empty, and the cache is not used at all */
};

/*
 * Sets DCD_WRITEBACK or DCD_DRAINING. A drained log takes back a cache that its mirror has lost.
 * Only DCD_WRITEBACK can be refused; dcd_log_mode_refusal() turns the error into a message.
 */
int dcd_log_set_mode(struct dcd_log *log, enum dcd_mode mode);
const char *dcd_log_mode_refusal(int err);
/* Drains the log, lets the store move its end, and goes on. dcd_log_set_mode() overrides this. */
void dcd_log_resize(struct dcd_log *log);
/* Goes on logging without that. Returns false if no such drain was under way. */
bool dcd_log_cancel_resize(struct dcd_log *log);
bool dcd_log_is_resizing(struct dcd_log *log);

/* Is called before a drain or logging begins, and before a drain ends. It may wait for I/O. */
struct dcd_mode_watcher {
	void (*entering)(void *context, enum dcd_mode mode);
	void *context;
};

/* Call this once, before the log is recovered. */
void dcd_log_watch_mode(struct dcd_log *log, const struct dcd_mode_watcher *watcher);
/* Class destager. Returns whether a draining log was empty, and so is drained now. */
bool dcd_log_end_drain(struct dcd_log *log);
/*
 * Class destager. Marks the log clean once it has long been empty, and then discards what it has
 * used. Returns the jiffies until the next call.
 */
long dcd_log_rest(struct dcd_log *log);

/* State: dm-dcd-segment.c. All of class map. */

struct dcd_room {
	u32 fill;			/* of the log or of the RAM limit, up to DCD_FULL */
	bool full;			/* only destaging can make room for a write */
	u64 free_sectors;		/* about how much more can be logged */
};

struct dcd_log_state {
	struct dcd_room room;
	bool empty;
	bool only_lost;			/* a pass could do nothing but log lost entries again */
	/* The log has failed because no free segment can be written. */
	bool out_of_places;
	bool holds_damage;		/* which a scrub has found, and the tail has yet to pass */
	u64 buffers_opened;		/* changes when a record is begun */
	u32 oldest_s;
	u64 tail_segment;
	u32 used_segments, nr_segments;
	u64 used_sectors, dirty_sectors, lost_sectors;
	u64 pending_sectors;		/* dirty sectors that the data disk still lacks */
	u64 ram_bytes, index_bytes, ram_limit_bytes;
};

/* These two take no lock. The log has failed while records cannot be written to the cache. */
enum dcd_mode dcd_log_mode(struct dcd_log *log);
bool dcd_log_failed(struct dcd_log *log);
/* Whether writes must fail, because the cache is read-only and the device depends on it. */
bool dcd_log_is_write_protected(struct dcd_log *log);
struct dcd_room dcd_log_room(struct dcd_log *log);
struct dcd_log_state dcd_log_state(struct dcd_log *log);
struct dcd_store *dcd_log_store(struct dcd_log *log);
/* The destager is woken when a commit leaves the log at least this full. */
void dcd_log_wake_destager_at(struct dcd_log *log, u32 fill);

/* Writing: dm-dcd-segment.c and log/commit.c. */

/*
 * Class map. Logs @bio from @iter on, advances @iter as far as it got, and adds the dirty sectors
 * that it replaced to @overwritten. Returns -EAGAIN if there is no room for the rest, -ESHUTDOWN if
 * the log is being drained, and -EIO if dcd_log_revive() has to be called first.
 */
int dcd_log_append(struct dcd_log *log, struct bio *bio, struct bvec_iter *iter, u32 *overwritten);
/* Class worker. Wakes a resting log, or retries a failed one. On an error, fail the write. */
int dcd_log_revive(struct dcd_log *log);
/*
 * Class map. The data disk durably holds a newer version of this range, of at most
 * DCD_MAX_REVOKE_SECTORS, so the logged version is dropped. Returns 0, -EAGAIN or -EIO.
 */
int dcd_log_revoke(struct dcd_log *log, u64 sector, u32 sectors);

/* To wait after -EAGAIN: take a ticket before the attempt, and wait with it. Class worker. */
unsigned int dcd_log_room_ticket(struct dcd_log *log);
void dcd_log_wait_for_room(struct dcd_log *log, unsigned int ticket, u64 timeout_ns);

enum dcd_commit_scope {
	DCD_COMMIT_ALL,		/* every record so far */
	DCD_COMMIT_FLUSH,	/* the same, less the last ones if they hold only FUA writes */
	DCD_COMMIT_REVOKES,	/* the records up to the last one with a revoke entry */
};

struct dcd_waiter {
	/* @err is about the records. For the data disk, ask dcd_disk_end_flush(). */
	void (*done)(struct dcd_waiter *waiter, int err);
	/* Also flush the data disk, unless this count of bypass writes is durable already. */
	u64 data_written;
	bool foreground;		/* a request waits, so the cache does not count as idle */

	/* Private to the log. */
	struct list_head list;
	u64 end_seq;
	bool in_round;
};

/* Class map. Returns false if there is nothing to wait for. Otherwise @done is called later. */
bool dcd_log_request_commit(struct dcd_log *log, struct dcd_waiter *waiter,
			    enum dcd_commit_scope scope);
/* Class worker. Makes every record so far durable. A failed log gets another try. */
int dcd_log_commit(struct dcd_log *log);
/* Any context. Whether a commit has waiters. The end of a commit also wakes waiters for room. */
bool dcd_log_is_committing(struct dcd_log *log);

/* Class map. Could replay bring back an older version of any of these sectors? */
bool dcd_log_overlaps(struct dcd_log *log, u64 sector, u32 sectors);
/* Class map. Could replay bring back old data because a revoke entry is not durable yet? */
bool dcd_log_has_pending_revokes(struct dcd_log *log);

/* Class worker. Call before dcd_metadata_begin_write(). Drops an empty log's fingerprint. */
int dcd_log_drop_unneeded_fingerprint(struct dcd_log *log);

/* Reading: dm-dcd-segment.c and log/lost.c. */

enum dcd_source {
	DCD_FROM_DATA_DISK,
	DCD_FROM_RAM,		/* already copied to the bio */
	DCD_FROM_LOG,
};

/* A part of a read that has one source. */
struct dcd_run {
	struct bvec_iter iter;
	struct dcd_piece piece;		/* the piece that holds the run, if it is logged */
};

/* Copies the run's sectors to @bio. @data holds the run's whole piece. */
void dcd_run_deliver(const struct dcd_run *run, struct bio *bio, const void *data);

/* Class map. Describes the first run of @bio from @iter on. */
enum dcd_source dcd_log_find(struct dcd_log *log, struct bio *bio, struct bvec_iter iter,
			     struct dcd_run *run);

/*
 * Class worker. Reads @piece, trying every copy. A piece without a good copy is noted as lost. With
 * @mends, a piece that has a good and a bad copy is logged again. Returns 0, -EIO, -ENXIO if no
 * cache answers, or -EAGAIN if the piece has left the log meanwhile.
 */
int dcd_log_read_piece(struct dcd_log *log, const struct dcd_piece *piece,
		       struct dcd_careful_read *read, bool mends);

/* Class map. Set and return the extra RAM, in blocks, that holds copies of recent records. */
void dcd_log_lend_ram(struct dcd_log *log, u32 blocks);
u32 dcd_log_borrowed_blocks(struct dcd_log *log);
/* For a shrinker: never sleeps. Returns how many blocks it gave back. */
u32 dcd_log_return_ram(struct dcd_log *log, u32 blocks);

/* Lost sectors: log/lost.c. All of class worker. */

/* Class destager. Tries some damaged copies again. Returns false at the end of a round. */
bool dcd_log_recheck_lost(struct dcd_log *log);
/*
 * Class destager. A pass has just tried to read @piece. If the piece counts as lost, it now either
 * is an ordinary one again, or is taken out of its segment so that the tail can pass.
 */
void dcd_log_settle_loss(struct dcd_log *log, const struct dcd_piece *piece, bool was_read);
/*
 * Lets the sectors that are lost now read as their older versions, and no others. Unless
 * @durably, that is in RAM only. Returns the number of pieces given up, or an error.
 */
int dcd_log_give_up_lost(struct dcd_log *log, bool durably);
/* Prints a line "SECTOR SECTORS" for each lost range. */
void dcd_log_emit_lost(struct dcd_log *log, char *result, unsigned int maxlen);

/* Scrubbing: log/scrub.c. */

/* Class map. Starting does nothing while a scrub is reading, and stopping nothing otherwise. */
void dcd_log_start_scrub(struct dcd_log *log);
void dcd_log_stop_scrub(struct dcd_log *log);
unsigned int dcd_log_emit_scrub(struct dcd_log *log, char *result, unsigned int maxlen);
/* Class destager. Checks one segment if that is due. Returns the jiffies until the next call. */
long dcd_log_scrub_step(struct dcd_log *log, bool destaging);

/* Finding what to destage: log/pending.c. All of class worker. */

/* Class map. Bit n is set if sector n of @piece is still the newest version. */
u8 dcd_log_live(struct dcd_log *log, const struct dcd_piece *piece);

/* A piece is pending while it is live, and has not been marked as destaged. */
typedef void dcd_piece_fn(void *context, const struct dcd_piece *piece);

enum dcd_scope {
	DCD_IN_RING,			/* durable records in segments before @end_segment */
	DCD_SOUND_IN_RING,		/* the same, less the pieces that count as lost */
	DCD_IN_BUFFERS,			/* the records that are not durable yet */
	DCD_IN_RAM,			/* those, and records that have a copy in RAM */
	DCD_ANYWHERE,			/* everything, even the lost pieces that are carried */
};

/*
 * Visits some of the pending pieces in @scope, under the log's lock. @position starts at 0. Returns
 * false after the last ones. If the log changes meanwhile, a piece may be missed or visited twice.
 */
bool dcd_log_visit_pending(struct dcd_log *log, u32 *position, enum dcd_scope scope,
			   u64 end_segment, dcd_piece_fn *visit, void *context);
/* Visits the durable pending pieces in a few MiB of the data disk, in the order of that disk. */
void dcd_log_visit_range(struct dcd_log *log, u64 sector, u32 sectors, dcd_piece_fn *visit,
			 void *context);

/* A run of segments from the tail on. Once nothing in them is pending, the tail can move. */
struct dcd_selection {
	u32 first_addr;
	u64 end_segment;
	u64 pending_sectors;
	bool is_whole_log;
};

/*
 * Class destager. Selects about @max_segments or @budget_sectors, whichever is less, and closes
 * them to new records. With @count_live, a segment costs only the sectors that are pending in it.
 */
struct dcd_selection dcd_log_select(struct dcd_log *log, u32 max_segments, u64 budget_sectors,
				    bool count_live);

/* Estimates of what the elevator has to write before the log gets room back. */
struct dcd_due {
	u64 sectors;			/* until the tail can move */
	/*
	 * The tail may stop again later. If the free room lasts while this many sectors are
	 * destaged, then the room freed in the meantime also lasts through each later stop.
	 */
	u64 later_sectors;
};

/* The elevator covers the oldest @segments, in strides of @stride_sectors. */
struct dcd_due dcd_log_sectors_due(struct dcd_log *log, u32 segments, u64 stride_sectors);

/* Freeing segments: log/retire.c. All of class destager. */

/* How far the destager has got with a piece. The last two states mean that it was written. */
enum dcd_item_state {
	DCD_ITEM_SKIPPED,		/* unreadable, or no longer live */
	DCD_ITEM_PENDING,
	DCD_ITEM_ALONE,			/* failed in a merged write; to be retried by itself */
	DCD_ITEM_WRITING,
	DCD_ITEM_REFUSED,		/* refused by the data disk */
	DCD_ITEM_UNFLUSHED,
	DCD_ITEM_DURABLE,
};

/* A piece that is read into RAM by a fetch (log/fetch.h). */
struct dcd_item {
	struct dcd_piece piece;
	union {
		u64 rank;		/* The caller may sort by this before the fetch begins. */
		void *data;		/* NULL, unless the piece has been read and is intact */
	};
	enum dcd_item_state state;
	/* The remaining fields belong to the fetch. */
	u16 buffer_bytes;
	u8 io;
	bool is_spare;
};

/*
 * Flushes the data disk if need be, and marks the items that have been written as destaged.
 * @data_errors is dcd_disk_errors() from before the first unflushed write. After an error, no item
 * is marked.
 */
int dcd_log_mark_destaged(struct dcd_log *log, const struct dcd_item *items, u32 nr_items,
			  u32 data_errors);
/*
 * Moves what is live of the items in @state to the head, so that the tail can pass their old
 * places. They must have their data. It takes the oldest first, and stops when the log has no room.
 */
void dcd_log_relog(struct dcd_log *log, struct dcd_fetch *fetch, enum dcd_item_state state);

struct dcd_retirement {
	u32 min_segments;		/* The tail moves only if that frees so many. */
	/* If not 0, the buffers up to this @buffers_opened are durable on the data disk. */
	u64 rescued_buffers;
};

/* Moves the tail past the records with nothing pending. Returns 1 if it moved, 0, or an error. */
int dcd_log_retire(struct dcd_log *log, const struct dcd_retirement *retirement);

#endif
