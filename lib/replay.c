// SPDX-License-Identifier: GPL-2.0
/*
 * Finds the records of a log and puts them in order. Shared with dcdctl.
 *
 * Segments are read once, in order, from the checkpoint. Records may lie out
 * of order by up to a window, so each waits in a sorted list for its turn.
 * The log ends at the first sequence number that is missing or torn, unless a
 * later header or the superblock says that it had been flushed: that is damage.
 *
 * A generation's records lie past all the records it recovered. So when a
 * header of a newer generation appears, the older one is complete, and what
 * still waits of it are ghosts: survivors from beyond a torn end.
 *
 * Nothing here writes, so a replay can be cut short and repeated.
 */
#include "dm-dcd-replay.h"

/*
 * How many segments without a record end the scan of a log that is not clean.
 * Two windows, so that the loss of one record cannot hide those after it.
 */
#define SCAN_GAP_SEGMENTS	(2 * DCD_WINDOW_SEGMENTS)

/* Replaces the type of a data entry that fails its checksum, in our copy. */
#define ENTRY_BAD		0xff

struct waiting {
	struct waiting *prev, *next;
	u64 seq;
	bool intact;
	__le64 header[];
};

struct replay {
	const struct dcd_super *super;
	const struct dcd_replay_ops *ops;
	void *context;
	struct dcd_replay_result *result;

	struct waiting *first, *last;	/* by rising seq, all of @generation */
	u64 generation;
	u64 next_seq;
	u64 proven_end_seq;		/* records before this were durable */
	u64 seen_end_segment;
};

static struct dcd_record *header_of(struct waiting *w)
{
	return (struct dcd_record *)w->header;
}

static void drop_first(struct replay *r)
{
	struct waiting *w = r->first;

	r->first = w->next;
	if (r->first)
		r->first->prev = NULL;
	else
		r->last = NULL;
	kfree(w);
}

static void drop_all(struct replay *r)
{
	while (r->first)
		drop_first(r);
}

/* Fails if @w is further out of order than the format allows. */
static bool insert_sorted(struct replay *r, struct waiting *w)
{
	u32 steps = DCD_WINDOW_SEGMENTS * DCD_SEGMENT_BLOCKS;
	struct waiting *prev = r->last;

	for (; prev && prev->seq > w->seq; prev = prev->prev)
		if (!steps--)
			return false;

	w->prev = prev;
	w->next = prev ? prev->next : r->first;
	*(prev ? &prev->next : &r->first) = w;
	*(w->next ? &w->next->prev : &r->last) = w;
	return true;
}

static int report(struct replay *r, enum dcd_damage_kind kind, u64 seq,
		  const struct dcd_piece *piece)
{
	struct dcd_damage damage = { .kind = kind, .seq = seq };

	if (seq < le64_to_cpu(r->super->salvaged_seq))
		return 0;
	if (piece)
		damage.piece = *piece;
	r->result->damages++;
	return r->ops->damage(r->context, &damage);
}

static void move_to(struct replay *r, u64 seq)
{
	r->next_seq = seq;
	r->result->end_seq = seq;
}

static int apply(struct replay *r, struct waiting *w)
{
	const struct dcd_record *record = header_of(w);
	u64 segment = le64_to_cpu(record->segment);
	u32 addr = dcd_record_addr(record, le32_to_cpu(r->super->nr_segments));
	struct dcd_cursor cursor = dcd_cursor_start(record, addr);
	int err = r->ops->record ? r->ops->record(r->context, record) : 0;

	while (!err && dcd_cursor_next(&cursor)) {
		if (cursor.type == DCD_ENTRY_DATA) {
			r->result->pieces++;
			err = r->ops->data(r->context, &cursor.piece);
		} else if (cursor.type == DCD_ENTRY_FORGET) {
			err = r->ops->forget(r->context, cursor.piece.sector, cursor.piece.sectors);
		} else {
			err = report(r, DCD_DAMAGE_DATA, w->seq, &cursor.piece);
		}
	}
	r->result->records++;
	r->result->head_segment = max(r->result->head_segment, segment + 1);
	move_to(r, w->seq + 1);
	return err;
}

static int skip_missing(struct replay *r, u64 end_seq)
{
	int err = report(r, DCD_DAMAGE_MISSING, r->next_seq, NULL);

	move_to(r, end_seq);
	return err;
}

/* Applies every record whose turn has come, given all segments before @scanned. */
static int advance(struct replay *r, u64 scanned)
{
	int err = 0;

	while (!err && r->first) {
		struct waiting *w = r->first;
		bool durable = r->next_seq < r->proven_end_seq;

		if (w->seq < r->next_seq) {
			drop_first(r);
		} else if (w->seq == r->next_seq && (w->intact || durable)) {
			err = apply(r, w);
		} else if (durable &&
			   scanned > le64_to_cpu(header_of(w)->segment) + DCD_WINDOW_SEGMENTS) {
			err = skip_missing(r, min(w->seq, r->proven_end_seq));
		} else {
			break;
		}
	}
	return err;
}

static int finish_generation(struct replay *r)
{
	int err = advance(r, U64_MAX);

	if (!err && r->next_seq < r->proven_end_seq)
		err = skip_missing(r, r->proven_end_seq);
	drop_all(r);
	return err;
}

/* Takes in what a header or the superblock says about the log before it. */
static int learn(struct replay *r, u64 generation, u64 prior_end_seq, u64 durable_end_seq)
{
	int err = 0;

	if (generation > r->generation && generation > r->next_seq) {
		r->proven_end_seq = prior_end_seq;
		err = finish_generation(r);
		/* The disk gave that activation another answer than it gives us. */
		if (!err && r->result->end_seq != prior_end_seq)
			err = report(r, DCD_DAMAGE_MISSING, prior_end_seq, NULL);
		r->next_seq = generation;
	}
	r->generation = generation;
	r->proven_end_seq = max(r->proven_end_seq, durable_end_seq);
	return err;
}

static bool is_obsolete(const struct replay *r, const struct dcd_record *record)
{
	u64 generation = le64_to_cpu(record->generation);
	u64 seq = le64_to_cpu(record->seq);

	if (seq < r->next_seq || generation < r->generation)
		return true;
	return generation < le64_to_cpu(r->super->generation) &&
	       seq >= le64_to_cpu(r->super->prior_end_seq);
}

/* Copies the header of @record, which is followed by its data, to the list. */
static int enqueue(struct replay *r, const struct dcd_record *record)
{
	size_t bytes = dcd_record_header_bytes(record);
	struct waiting *w = kmalloc(sizeof(*w) + bytes, GFP_NOIO | __GFP_NOWARN);
	struct dcd_cursor cursor = dcd_cursor_start(record, 0);

	if (!w)
		return -ENOMEM;

	memcpy(w->header, record, bytes);
	w->seq = le64_to_cpu(record->seq);
	w->intact = true;
	while (dcd_cursor_next(&cursor)) {
		if (cursor.type == DCD_ENTRY_DATA &&
		    !dcd_piece_intact(&cursor.piece, (const u8 *)record + cursor.offset_bytes)) {
			header_of(w)->entries[cursor.next_entry - 1].type = ENTRY_BAD;
			w->intact = false;
		}
	}
	if (!insert_sorted(r, w))
		kfree(w);
	return 0;
}

/* Every block is tried as a header, so that a bad record hides no other. */
static int scan_segment(struct replay *r, u64 segment, const u8 *data)
{
	u32 block;
	int err;

	for (block = 0; block < DCD_SEGMENT_BLOCKS; block++) {
		const struct dcd_record *record = (const void *)(data + block * DCD_BLOCK_BYTES);

		if (dcd_record_outdates(record, r->super))
			return -ESTALE;
		if (!dcd_record_valid(record, r->super, segment, block) || is_obsolete(r, record))
			continue;

		r->seen_end_segment = max(r->seen_end_segment, segment + 1);
		err = learn(r, le64_to_cpu(record->generation), le64_to_cpu(record->prior_end_seq),
			    le64_to_cpu(record->durable_end_seq));
		if (!err)
			err = enqueue(r, record);
		if (err)
			return err;
	}
	return advance(r, segment + 1);
}

static bool is_clean(const struct dcd_super *super)
{
	return le32_to_cpu(super->flags) & DCD_SUPER_CLEAN;
}

static u64 scan_limit(const struct replay *r)
{
	if (is_clean(r->super))
		return r->seen_end_segment;
	return min_t(u64, r->seen_end_segment + SCAN_GAP_SEGMENTS,
		     le64_to_cpu(r->super->tail_segment) + le32_to_cpu(r->super->nr_segments));
}

/*
 * @super has passed dcd_super_check(). Returns 0, -ENOMEM, a callback's result,
 * or -ESTALE if the log is newer than @super, which no salvage can mend.
 */
int dcd_replay(const struct dcd_super *super, const struct dcd_replay_ops *ops, void *context,
	       struct dcd_replay_result *result)
{
	struct replay r = {
		.super = super,
		.ops = ops,
		.context = context,
		.result = result,
		.seen_end_segment = le64_to_cpu(super->head_segment),
	};
	u64 segment = le64_to_cpu(super->tail_segment);
	u64 unreadable_end = 0;
	int err = 0;

	*result = (struct dcd_replay_result) { .head_segment = segment };
	move_to(&r, le64_to_cpu(super->tail_seq));

	for (; !err && segment < scan_limit(&r); segment++) {
		bool unreadable = false;
		const void *data;

		err = ops->read(context, segment, scan_limit(&r), &data, &unreadable);
		if (!err)
			err = scan_segment(&r, segment, data);
		if (unreadable)
			unreadable_end = segment + 1;
	}

	if (!err)
		err = learn(&r, le64_to_cpu(super->generation), le64_to_cpu(super->prior_end_seq),
			    le64_to_cpu(super->durable_end_seq));
	if (!err)
		err = finish_generation(&r);
	if (!err && unreadable_end && !is_clean(super) &&
	    unreadable_end + DCD_WINDOW_SEGMENTS > result->head_segment)
		err = report(&r, DCD_DAMAGE_UNREADABLE, r.next_seq, NULL);
	drop_all(&r);
	return err;
}
