// SPDX-License-Identifier: GPL-2.0
/*
 * Lost pieces: those whose copy in the log fails its checksum or cannot be read.
 *
 * A lost piece stays in the lookup table, so its sectors read as errors and never as the older
 * data on the data disk. That ends when they are overwritten, when the operator gives them up,
 * or when the copy turns out to be readable after all.
 *
 * It must not hold up the tail. So when the tail reaches it, it is carried: a lost entry for it is
 * logged at the head, and again on every lap. The slot with the damaged copy is pinned, so that a
 * fault that passes destroys nothing. There are only so many pins. Without one, a copy with a
 * wrong checksum is not kept, and one that cannot be read does hold up the tail. So does
 * one whose twin on side 1 of a mirrored log lies elsewhere, where a pin would not protect it.
 */
#include "log/internal.h"

#define RECHECKS_PER_STEP	64U
#define NOT_SCANNED		U64_MAX

struct lost_piece {
	struct dcd_piece piece;
	u64 segment;			/* holds the copy, or is DCD_NO_SEGMENT */
	/* The record that brings the piece back at replay, once the destager has seen which. */
	u64 seq;
	u32 live_sectors;
	bool carried;			/* if not, it still counts as live in its segment */
	bool unreadable;
	bool consented;			/* the operator is giving it up */
	bool abandoned;			/* given up, but the log had no room to record that */
};

static bool has_copy(const struct lost_piece *lost)
{
	return lost->segment != DCD_NO_SEGMENT;
}

static struct lost_piece *find(struct dcd_log *log, u32 addr)
{
	lockdep_assert_held(&log->lock);
	return log->nr_lost ? xa_load(&log->lost, addr) : NULL;
}

/* After the lock was dropped, the address may belong to another piece. */
static struct lost_piece *find_again(struct dcd_log *log, const struct dcd_piece *piece)
{
	struct lost_piece *lost = find(log, piece->addr);

	return lost && lost->piece.sector == piece->sector &&
	       lost->piece.checksum == piece->checksum ? lost : NULL;
}

static struct lost_piece *add(struct dcd_log *log, const struct dcd_piece *piece, u64 segment,
			      gfp_t gfp)
{
	struct lost_piece *lost = kzalloc(sizeof(*lost), gfp | __GFP_NOWARN);

	if (!lost || xa_insert(&log->lost, piece->addr, lost, gfp | __GFP_NOWARN)) {
		kfree(lost);
		return NULL;
	}
	lost->piece = *piece;
	lost->segment = segment;
	lost->seq = NOT_SCANNED;
	lost->live_sectors = hweight8(dcd_lookup_live(log->lookup, piece));
	log->lost_sectors += lost->live_sectors;
	log->nr_lost++;
	return lost;
}

static void erase(struct dcd_log *log, struct lost_piece *lost)
{
	/* Until the entry that replaces it is durable, a crash would bring the piece back. */
	if (lost->carried && has_copy(lost))
		dcd_ring_unpin(&log->ring, lost->piece.addr, log->next_seq);
	xa_erase(&log->lost, lost->piece.addr);
	log->lost_sectors -= lost->live_sectors;
	log->nr_lost--;
	kfree(lost);
}

void dcd_lost_clear(struct dcd_log *log)
{
	struct lost_piece *lost;
	unsigned long addr;

	xa_for_each(&log->lost, addr, lost)
		kfree(lost);
	xa_destroy(&log->lost);
	log->lost_sectors = 0;
	log->nr_lost = 0;
}

bool dcd_lost_released(struct dcd_log *log, u32 addr, u32 sectors)
{
	struct lost_piece *lost = find(log, addr);
	bool carried = lost && lost->carried;

	if (!lost)
		return false;
	lost->live_sectors -= sectors;
	log->lost_sectors -= sectors;
	if (!lost->live_sectors)
		erase(log, lost);
	return carried;
}

bool dcd_lost_has(struct dcd_log *log, u32 addr)
{
	return find(log, addr);
}

bool dcd_lost_is_carried(struct dcd_log *log, u32 addr)
{
	struct lost_piece *lost = find(log, addr);

	return lost && lost->carried;
}

/* @piece is live, and a read of it ended with @err. */
static struct lost_piece *note_damage(struct dcd_log *log, const struct dcd_piece *piece, int err)
{
	struct lost_piece *lost = find(log, piece->addr);

	if (!lost) {
		lost = add(log, piece, dcd_ring_number(&log->ring, piece->addr), GFP_NOWAIT);
		dcd_error(log->env, DCD_STAT_checksum_errors,
			  "the log's copy of sector %llu %s; it reads as an error until it is overwritten, or given up with 'set salvage on'",
			  piece->sector, err == -EBADMSG ? "is damaged" : "cannot be read");
		dcd_event(log->env);
		dcd_kick_destager(log->env);
	}
	if (lost)
		lost->unreadable = err != -EBADMSG;
	return lost;
}

int dcd_log_report_damage(struct dcd_log *log, const struct dcd_piece *piece, int err,
			  void *scratch)
{
	bool damaged = err == -EBADMSG || dcd_any_side_answers(log, scratch), live;

	mutex_lock(&log->lock);
	live = dcd_lookup_live(log->lookup, piece) && !dcd_lookup_is_destaged(log->lookup, piece);
	if (live && damaged)
		note_damage(log, piece, err);
	mutex_unlock(&log->lock);
	return live ? -EIO : -EAGAIN;
}

int dcd_lost_scanned(struct dcd_log *log, const struct dcd_piece *piece, u64 seq, int err)
{
	struct lost_piece *lost = find(log, piece->addr);

	if (!err && lost)
		erase(log, lost);
	if (!err || !dcd_lookup_live(log->lookup, piece))
		return 0;
	lost = note_damage(log, piece, err);
	if (!lost)
		return -ENOMEM;
	lost->seq = seq;
	return 0;
}

static u32 unused_nowhere_addr(struct dcd_log *log)
{
	while (find(log, DCD_ADDR_NOWHERE | log->next_nowhere))
		log->next_nowhere++;
	return DCD_ADDR_NOWHERE | log->next_nowhere;
}

/* Makes the piece independent of its slot. The caller mends the segment's count or the pin. */
static int drop_copy(struct dcd_log *log, struct lost_piece *lost, gfp_t gfp)
{
	u32 addr = unused_nowhere_addr(log);

	if (xa_insert(&log->lost, addr, lost, gfp | __GFP_NOWARN))
		return -ENOMEM;
	xa_erase(&log->lost, lost->piece.addr);
	dcd_lookup_move(log->lookup, &lost->piece, addr);
	lost->piece.addr = addr;
	lost->segment = DCD_NO_SEGMENT;
	return 0;
}

/* Takes the piece out of its segment. Half of the pins are kept for copies that may be sound. */
static int detach(struct dcd_log *log, struct lost_piece *lost)
{
	struct dcd_segment *segment = dcd_log_segment_at(log, lost->piece.addr);
	u32 max_pins = min(log->ring.nr_segments / 4, DCD_MAX_PINS);

	if (lost->unreadable && dcd_side(log->env, 1) &&
	    dcd_ring_twin_addr(&log->ring, lost->piece.addr) != lost->piece.addr)
		return -ENOSPC;
	if (!dcd_ring_pin(&log->ring, lost->piece.addr,
			  lost->unreadable ? max_pins : max_pins / 2) &&
	    (lost->unreadable || drop_copy(log, lost, GFP_NOWAIT)))
		return -ENOSPC;
	segment->live_sectors -= lost->live_sectors;
	lost->carried = true;
	return 0;
}

static int log_lost_entry(struct dcd_log *log, struct lost_piece *lost, enum dcd_priority priority)
{
	int err = dcd_buffer_make_room(log, 2, 0, priority);

	if (err)
		return err;
	dcd_record_add_lost(log->open_buffer->record, &(struct dcd_lost) {
		.piece = lost->piece,
		.segment = lost->segment,
		.live = dcd_lookup_live(log->lookup, &lost->piece),
	});
	lost->seq = le64_to_cpu(log->open_buffer->record->seq);
	log->lost_end_seq = log->next_seq;
	return 0;
}

/* Returns the first piece at or after @addr that needs an entry if the tail moves to @end_seq. */
static struct lost_piece *next_before(struct dcd_log *log, unsigned long *addr, u64 end_seq)
{
	struct lost_piece *lost = xa_find(&log->lost, addr, ULONG_MAX, XA_PRESENT);

	while (lost && (lost->seq >= end_seq || lost->abandoned))
		lost = xa_find_after(&log->lost, addr, ULONG_MAX, XA_PRESENT);
	return lost;
}

/*
 * Settles how far the selection reaches before anything is logged: entries for a pass that then
 * frees nothing would fill the log. Returns whether any piece needs an entry.
 */
static bool detach_all(struct dcd_log *log, struct dcd_selection *selection)
{
	struct lost_piece *lost;
	unsigned long addr;

	xa_for_each(&log->lost, addr, lost)
		if (lost->seq < selection->end_seq && !lost->carried && !lost->abandoned &&
		    detach(log, lost))
			selection->end_seq = lost->seq;
	addr = 0;
	return selection->end_seq > selection->first_seq &&
	       next_before(log, &addr, selection->end_seq);
}

/* The last free segment may be taken only by a pass that frees more, or no pass ever could. */
static enum dcd_priority carry_priority(struct dcd_log *log, u64 end_seq)
{
	struct dcd_ring *ring = &log->ring;
	u64 seq = U64_MAX, tail = dcd_ring_seek(ring, end_seq, &seq);
	u32 pinned = dcd_ring_count_pinned(ring, ring->tail) - dcd_ring_count_pinned(ring, tail);

	return tail - ring->tail - pinned > 1 ? DCD_FOR_LAST_RESORT : DCD_FOR_LOST_ENTRIES;
}

void dcd_lost_carry(struct dcd_log *log, struct dcd_selection *selection)
{
	enum dcd_priority priority;
	bool needed, committed = false;
	struct lost_piece *lost;
	unsigned long addr = 0;

	mutex_lock(&log->lock);
	needed = detach_all(log, selection);
	priority = carry_priority(log, selection->end_seq);
	mutex_unlock(&log->lock);
	if (!needed)
		return;
	if (dcd_metadata_enable(log->metadata, DCD_INCOMPAT_LOST)) {
		selection->end_seq = selection->first_seq;
		return;
	}

	mutex_lock(&log->lock);
	while ((lost = next_before(log, &addr, selection->end_seq))) {
		u64 seq = lost->seq;
		int err = log_lost_entry(log, lost, priority);

		mutex_unlock(&log->lock);
		/* A commit brings the buffers back, and then the same piece gets a second try. */
		committed = err == -EAGAIN && !committed;
		if (committed)
			err = dcd_log_commit(log);
		if (err)
			selection->end_seq = seq;
		cond_resched();
		mutex_lock(&log->lock);
	}
	mutex_unlock(&log->lock);
}

/* The checkpoint has passed the records before @end_seq, so no replay brings those back. */
void dcd_lost_drop_abandoned(struct dcd_log *log, u64 end_seq)
{
	struct lost_piece *lost;
	struct dcd_piece piece;
	unsigned long addr;

	xa_for_each(&log->lost, addr, lost) {
		piece = lost->piece;
		if (lost->abandoned && lost->seq < end_seq)
			dcd_lookup_remove(log->lookup, &piece);
	}
}

int dcd_lost_load(struct dcd_log *log, const struct dcd_lost *found, bool carried)
{
	struct dcd_piece piece = found->piece;
	u64 segment = found->segment;
	struct lost_piece *lost;

	/* The piece is here already if the checkpoint did not get past its earlier record. */
	if (carried && segment != DCD_NO_SEGMENT) {
		dcd_lookup_remove(log->lookup, &piece);
		if (find(log, piece.addr) || !dcd_ring_pin(&log->ring, piece.addr, DCD_MAX_PINS))
			segment = DCD_NO_SEGMENT;
	}
	if (segment == DCD_NO_SEGMENT)
		piece.addr = unused_nowhere_addr(log);

	if (dcd_lookup_insert_part(log->lookup, &piece, found->live, GFP_NOIO))
		return -ENOMEM;
	lost = add(log, &piece, segment, GFP_NOIO);
	if (!lost)
		return -ENOMEM;
	lost->carried = carried;
	if (carried)
		lost->seq = log->next_seq;
	else
		dcd_log_segment_at(log, piece.addr)->live_sectors += piece.sectors;
	return 0;
}

/*
 * Replay has found a record of @segment. If its slot is pinned for an earlier lap, the record
 * that replaced those lost pieces was given up, and their copies have been overwritten since.
 */
int dcd_lost_slot_reused(struct dcd_log *log, u64 segment)
{
	u32 first = dcd_log_addr(segment, 0, log->ring.nr_segments);
	struct lost_piece *lost;
	unsigned long addr;

	xa_for_each_range(&log->lost, addr, lost, first, first + DCD_SEGMENT_SECTORS - 1) {
		if (!lost->carried || lost->segment == segment)
			continue;
		if (drop_copy(log, lost, GFP_NOIO))
			return -ENOMEM;
		dcd_ring_unpin(&log->ring, first, 0);
	}
	dcd_ring_expire_pins(&log->ring, U64_MAX);
	return 0;
}

/*
 * The copy of @piece is sound. If the destager has not seen the damage, the piece is an ordinary
 * one again. Otherwise a pass may be counting on it being carried, so it is logged anew.
 */
static void heal(struct dcd_log *log, const struct dcd_piece *piece, const void *data)
{
	struct lost_piece *lost;

	mutex_lock(&log->lock);
	lost = find_again(log, piece);
	if (lost && lost->seq == NOT_SCANNED)
		erase(log, lost);
	else if (lost)
		dcd_buffer_add_again(log, piece, data);
	mutex_unlock(&log->lock);
	dcd_event(log->env);
}

bool dcd_log_recheck_lost(struct dcd_log *log)
{
	unsigned int i;

	for (i = 0; i < RECHECKS_PER_STEP; i++) {
		struct lost_piece *lost;
		struct dcd_piece piece;
		const void *data;
		int err;

		mutex_lock(&log->lock);
		lost = xa_find(&log->lost, &log->recheck_addr, DCD_ADDR_BUFFER - 1, XA_PRESENT);
		if (lost)
			piece = lost->piece;
		mutex_unlock(&log->lock);

		err = lost ? dcd_read_any_copy(log, &piece, log->recheck_data, &data) : -ENOENT;
		if (!lost || (err == -EIO && !dcd_any_side_answers(log, log->recheck_data))) {
			log->recheck_addr = 0;
			return false;
		}
		if (!err)
			heal(log, &piece, data);
		log->recheck_addr++;
	}
	return true;
}

static int try_revoke(struct dcd_log *log, const struct dcd_piece *piece, bool durably)
{
	u32 first, sectors;
	int err = 0;
	u8 live;

	mutex_lock(&log->lock);
	live = dcd_lookup_live(log->lookup, piece);
	if (!durably)
		dcd_lookup_remove(log->lookup, piece);
	while (durably && !err && (sectors = dcd_take_run(&live, &first)))
		err = dcd_buffer_add_revoke(log, piece->sector + first, sectors,
					    DCD_FOR_LAST_RESORT);
	mutex_unlock(&log->lock);
	return err;
}

/*
 * Release 0.1.0 could fill the log to its last segment. Then there is no room for a revoke entry,
 * nor for a lost entry, so the piece is left to go with its record when the tail passes that.
 */
static void abandon(struct dcd_log *log, const struct dcd_piece *piece)
{
	struct lost_piece *lost;

	mutex_lock(&log->lock);
	lost = find_again(log, piece);
	if (lost)
		lost->abandoned = true;
	mutex_unlock(&log->lock);
	dcd_kick_destager(log->env);
}

/* Returns 1 if it gave up @lost, 0 if that turned out to be sound, or an error. */
static int give_up(struct dcd_log *log, const struct lost_piece *lost, bool durably, void *buffer)
{
	const void *data;
	int err = has_copy(lost) ? dcd_read_any_copy(log, &lost->piece, buffer, &data) : -ENOENT;

	if (!err)
		return 0;
	if (err == -EIO && !dcd_any_side_answers(log, buffer))
		return -EIO;
	err = try_revoke(log, &lost->piece, durably);
	/* A commit brings the buffers back. */
	if (err == -EAGAIN)
		err = dcd_log_commit(log) ?: try_revoke(log, &lost->piece, durably);
	if (err != -EAGAIN)
		return err ?: 1;
	abandon(log, &lost->piece);
	return 1;
}

/*
 * Copies the first piece from @addr on that is marked. It keeps the mark, so that it is met again
 * if it loses its copy meanwhile, which moves it to a higher address.
 */
static bool find_consented(struct dcd_log *log, unsigned long *addr, struct lost_piece *copy)
{
	struct lost_piece *lost;

	mutex_lock(&log->lock);
	lost = xa_find(&log->lost, addr, ULONG_MAX, XA_PRESENT);
	while (lost && !lost->consented)
		lost = xa_find_after(&log->lost, addr, ULONG_MAX, XA_PRESENT);
	if (lost)
		*copy = *lost;
	mutex_unlock(&log->lock);
	return lost;
}

int dcd_log_give_up_lost(struct dcd_log *log, bool durably)
{
	void *buffer = kmalloc(DCD_PIECE_BUFFER_BYTES, GFP_NOIO);
	struct lost_piece *lost, copy;
	int result = 0, count = 0;
	unsigned long addr;

	if (!buffer)
		return -ENOMEM;
	mutex_lock(&log->mode_lock);

	/* The consent does not cover damage that is found from now on. */
	mutex_lock(&log->lock);
	xa_for_each(&log->lost, addr, lost)
		lost->consented = true;
	mutex_unlock(&log->lock);

	for (addr = 0; result >= 0 && find_consented(log, &addr, &copy); addr++) {
		result = give_up(log, &copy, durably, buffer);
		count += result > 0;
		cond_resched();
	}
	if (result >= 0 && count && durably)
		result = dcd_log_commit(log);

	mutex_unlock(&log->mode_lock);
	kfree(buffer);
	return result < 0 ? result : count;
}

void dcd_log_emit_lost(struct dcd_log *log, char *result, unsigned int maxlen)
{
	struct lost_piece *lost;
	unsigned int sz = 0;
	unsigned long addr;
	u32 first, sectors;

	*result = 0;
	mutex_lock(&log->lock);
	xa_for_each(&log->lost, addr, lost) {
		u8 live = dcd_lookup_live(log->lookup, &lost->piece);

		while ((sectors = dcd_take_run(&live, &first)))
			DMEMIT("%llu %u\n", lost->piece.sector + first, sectors);
		if (sz + 1 >= maxlen)
			break;
	}
	mutex_unlock(&log->lock);
}
