// SPDX-License-Identifier: GPL-2.0
/*
 * A pass takes the oldest records of the log, loads what is live in them,
 * lets the sweep write that out, and then moves the checkpoint past them.
 *
 * It is bounded by a sequence number and not by a place, because records lie
 * out of order: were a newer version freed before an older one, replay would
 * find the older. So a pass also reads the head ends of a few later segments.
 *
 * Until the checkpoint is durable nothing leaves the lookup table. The table
 * therefore knows every sector that replay could bring back, and a pass can be
 * dropped at any step.
 */
#include <linux/sort.h>
#include <linux/vmalloc.h>

#include "dm-dcd-pass.h"

#define STEP_SEGMENTS		8U
#define MAX_SEGMENTS		4096U
#define AUTO_PASS_MB		32U
#define REMOVALS_PER_LOCK	128U

struct dcd_staged {
	u64 number;
	struct dcd_segment twin;	/* as it was when the read began */
	void *data;
	bool from_disk;
	struct dcd_io io;
};

struct found {
	struct dcd_piece piece;
	u64 seq;
};

/* The live pieces of the segment or buffer at @addr. */
struct dcd_findings {
	u32 addr;
	u32 nr_found;
	struct found found[DCD_RECORD_DATA_SECTORS];
};

int dcd_pass_init(struct dcd_pass *pass, struct dcd_writer *writer)
{
	u32 i;

	pass->env = writer->env;
	pass->log = writer->log;
	pass->findings = kvzalloc(sizeof(*pass->findings), GFP_KERNEL);
	pass->staged = kvcalloc(STEP_SEGMENTS, sizeof(*pass->staged), GFP_KERNEL);
	if (!pass->findings || !pass->staged)
		return -ENOMEM;
	for (i = 0; i < STEP_SEGMENTS; i++) {
		pass->staged[i].data = kvmalloc(DCD_SEGMENT_BYTES, GFP_KERNEL);
		if (!pass->staged[i].data)
			return -ENOMEM;
	}
	return dcd_sweep_init(&pass->sweep, writer);
}

void dcd_pass_exit(struct dcd_pass *pass)
{
	u32 i;

	dcd_sweep_exit(&pass->sweep);
	for (i = 0; pass->staged && i < STEP_SEGMENTS; i++)
		kvfree(pass->staged[i].data);
	kvfree(pass->staged);
	kvfree(pass->findings);
}

u64 dcd_pass_bytes(const struct dcd_pass *pass)
{
	return sizeof(*pass->findings) + dcd_sweep_bytes(&pass->sweep) +
	       STEP_SEGMENTS * (sizeof(*pass->staged) + DCD_SEGMENT_BYTES);
}

void dcd_pass_abort(struct dcd_pass *pass)
{
	dcd_sweep_clear(&pass->sweep);
	pass->stage = DCD_PASS_NONE;
}

static u64 budget_sectors(struct dcd_env *env)
{
	u32 mb = dcd_option(env, pass_mb);

	if (mb == DCD_AUTO)
		mb = clamp_t(u64, (u64)totalram_pages() * PAGE_SIZE / 16 / SZ_1M, 1, AUTO_PASS_MB);
	return (u64)mb * (SZ_1M / DCD_SECTOR_BYTES);
}

static void start_loading(struct dcd_pass *pass)
{
	dcd_sweep_clear(&pass->sweep);
	pass->next_segment = pass->log->ring.tail;
	pass->overflowed = false;
	pass->single = false;
	pass->flush_failures = atomic_read(&pass->env->data_flush_failures);
	pass->stage = DCD_PASS_LOADING;
}

/*
 * Takes the oldest segments, up to @max_segments and a budget. By choice, a
 * segment costs only what is live in it, so overwritten ones come for nothing.
 * The log must hold a written record.
 */
void dcd_pass_plan(struct dcd_pass *pass, u32 max_segments)
{
	bool by_cost = dcd_option(pass->env, victim_choice);
	u64 budget = budget_sectors(pass->env), cost = 0, number;
	struct dcd_log *log = pass->log;
	struct dcd_ring *ring = &log->ring;

	mutex_lock(&log->lock);
	pass->first_seq = log->placed_end_seq;
	dcd_ring_seek(ring, log->tail_seq, &pass->first_seq);
	pass->end_seq = pass->first_seq;
	pass->planned_sectors = 0;
	pass->salvage_end_seq = dcd_option(pass->env, salvage) ? log->salvage_end_seq : 0;

	for (number = ring->tail; number < ring->head; number++) {
		const struct dcd_segment *segment = dcd_ring_segment(ring, number);

		if (pass->end_seq > pass->first_seq &&
		    (cost >= budget || number - ring->tail >= min(max_segments, MAX_SEGMENTS)))
			break;
		pass->end_seq = max(pass->end_seq, segment->end_seq);
		pass->planned_sectors += segment->live_sectors;
		cost += by_cost ? segment->live_sectors : DCD_SEGMENT_SECTORS;
	}
	pass->end_seq = min(pass->end_seq, log->written_end_seq);
	pass->end_segment = min(number + DCD_WINDOW_SEGMENTS, ring->head);
	start_loading(pass);
	mutex_unlock(&log->lock);
}

static u32 addr_of(struct dcd_pass *pass, const struct dcd_staged *staged)
{
	return dcd_log_addr(staged->number, 0, pass->log->ring.nr_segments);
}

/* Returns whether the segment was in RAM. */
static bool stage_from_ram(struct dcd_pass *pass, struct dcd_staged *staged)
{
	u32 block, blocks = staged->twin.written_blocks, addr = addr_of(pass, staged);

	lockdep_assert_held(&pass->log->lock);
	if (!dcd_keep_has(&pass->log->keep, addr, blocks * DCD_BLOCK_SECTORS))
		return false;
	for (block = 0; block < blocks; block++, addr += DCD_BLOCK_SECTORS)
		memcpy(staged->data + block * DCD_BLOCK_BYTES, dcd_log_in_ram(pass->log, addr),
		       DCD_BLOCK_BYTES);
	dcd_count(pass->env, destage_kept_sectors, blocks * DCD_BLOCK_SECTORS);
	return true;
}

/* Finds the next segment with live data of this pass. Returns false when there is none. */
static bool stage_next(struct dcd_pass *pass, struct dcd_staged *staged)
{
	struct dcd_log *log = pass->log;
	bool wanted = false;

	mutex_lock(&log->lock);
	while (!wanted && pass->next_segment < pass->end_segment) {
		staged->number = pass->next_segment++;
		staged->twin = *dcd_ring_segment(&log->ring, staged->number);
		wanted = staged->twin.live_sectors && staged->twin.first_seq < pass->end_seq;
	}
	if (wanted)
		staged->from_disk = !stage_from_ram(pass, staged);
	mutex_unlock(&log->lock);
	return wanted;
}

static void read_staged(struct dcd_pass *pass, u32 nr)
{
	struct dcd_staged *staged, *first = pass->staged;
	struct dcd_env *env = pass->env;
	struct dcd_batch batch;
	struct blk_plug plug;

	dcd_batch_init(&batch);
	blk_start_plug(&plug);
	for (staged = first; staged < first + nr; staged++) {
		if (!staged->from_disk)
			continue;
		dcd_io_init(&staged->io, &env->cache, REQ_OP_READ,
			    DCD_LOG_START_SECTOR + addr_of(pass, staged));
		dcd_io_add(&staged->io, staged->data, DCD_SEGMENT_BYTES);
		dcd_batch_submit(&batch, &staged->io);
		dcd_count(env, destage_read_sectors, DCD_SEGMENT_SECTORS);
	}
	blk_finish_plug(&plug);
	dcd_batch_wait(&batch);

	for (staged = first; staged < first + nr; staged++) {
		if (!staged->from_disk)
			continue;
		if (is_vmalloc_addr(staged->data))
			invalidate_kernel_vmap_range(staged->data, DCD_SEGMENT_BYTES);
		if (dcd_io_finish(env, &env->cache, &staged->io))
			dcd_read_blocks(env, addr_of(pass, staged), staged->data,
					staged->twin.written_blocks);
	}
}

/* Returns the live sectors of the record at @addr. */
static u32 find_in_record(struct dcd_pass *pass, const struct dcd_record *record, u32 addr, u64 seq)
{
	struct dcd_cursor cursor = dcd_cursor_start(record, addr);
	struct dcd_findings *findings = pass->findings;
	u32 sectors = 0;

	lockdep_assert_held(&pass->log->lock);
	while (dcd_cursor_next(&cursor)) {
		u8 live = cursor.type == DCD_ENTRY_DATA ?
			  dcd_lookup_live(&pass->log->lookup, &cursor.piece) : 0;

		if (live)
			findings->found[findings->nr_found++] =
				(struct found) { cursor.piece, seq };
		sectors += hweight8(live);
	}
	return sectors;
}

/* Returns whether the headers account for all that is live. */
static bool find_by_headers(struct dcd_pass *pass, const struct dcd_staged *staged)
{
	const struct dcd_segment *now = dcd_ring_segment(&pass->log->ring, staged->number);
	u32 block = 0, live = 0;

	lockdep_assert_held(&pass->log->lock);
	while (block < staged->twin.written_blocks) {
		const struct dcd_record *record = staged->data + block * DCD_BLOCK_BYTES;
		/* Replay skips records before the checkpoint; nothing in those is live. */
		u64 seq = max_t(u64, le64_to_cpu(record->seq), staged->twin.first_seq);

		if (!dcd_record_valid(record, pass->log->super, staged->number, block) ||
		    seq >= staged->twin.end_seq)
			break;
		live += find_in_record(pass, record,
				       pass->findings->addr + block * DCD_BLOCK_SECTORS, seq);
		block += dcd_record_blocks(record);
	}
	if (now->written_blocks != staged->twin.written_blocks)
		return block == staged->twin.written_blocks;
	return live == now->live_sectors;
}

struct search {
	struct dcd_findings *findings;
	u32 sectors;
	u64 seq;
};

static int find_in_table(void *context, const struct dcd_piece *piece, u8 live)
{
	struct search *search = context;
	struct dcd_findings *findings = search->findings;

	if (piece->addr - findings->addr < search->sectors)
		findings->found[findings->nr_found++] = (struct found) { *piece, search->seq };
	return findings->nr_found == ARRAY_SIZE(findings->found);
}

/* The pass ends before a record that it cannot take whole. */
static void take_found(struct dcd_pass *pass, const void *data, enum dcd_item_state state)
{
	struct dcd_findings *findings = pass->findings;
	const struct found *found;

	for (found = findings->found; found < findings->found + findings->nr_found; found++) {
		const struct dcd_piece *piece = &found->piece;
		const void *copy = data + to_bytes(piece->addr - findings->addr);
		bool salvage = found->seq < pass->salvage_end_seq;

		if (found->seq >= pass->end_seq)
			continue;
		/* With no superblock to announce it in, our write would look foreign. */
		if (dcd_failed(pass->env) && dcd_watch_overlaps(piece->sector, piece->sectors))
			continue;

		if (!dcd_piece_intact(piece, copy)) {
			dcd_error(pass->env, DCD_STAT_checksum_errors,
				  "the log's copy of sector %llu is damaged; %s", piece->sector,
				  salvage ? "giving it up" :
				  "overwrite it, or give it up with 'set salvage on'");
			copy = NULL;
		}
		if (!copy && !salvage) {
			pass->sweep.had_errors = true;
			pass->end_seq = found->seq;
		} else if (!dcd_sweep_add(&pass->sweep, piece, found->seq, copy,
					  copy ? state : DCD_ITEM_DONE)) {
			pass->overflowed = true;
			pass->end_seq = found->seq;
		}
	}
}

/*
 * With a header gone bad, the lookup table still knows the pieces, but not
 * their records. They are logged again, which is right whatever their age.
 */
static void load_segment(struct dcd_pass *pass, const struct dcd_staged *staged)
{
	struct dcd_findings *findings = pass->findings;
	struct search search = {
		.findings = findings,
		.sectors = staged->twin.written_blocks * DCD_BLOCK_SECTORS,
		.seq = max(staged->twin.first_seq, pass->first_seq),
	};
	bool parsed;

	if (search.seq >= pass->end_seq)
		return;

	findings->addr = addr_of(pass, staged);
	findings->nr_found = 0;
	mutex_lock(&pass->log->lock);
	parsed = find_by_headers(pass, staged);
	if (!parsed) {
		findings->nr_found = 0;
		dcd_lookup_walk(&pass->log->lookup, find_in_table, &search);
	}
	mutex_unlock(&pass->log->lock);

	if (!parsed)
		dcd_error(pass->env, DCD_STAT_checksum_errors,
			  "a record header in segment %llu is damaged", staged->number);
	take_found(pass, staged->data, parsed ? DCD_ITEM_PENDING : DCD_ITEM_STUCK);
}

/* One step of loading. */
void dcd_pass_load(struct dcd_pass *pass)
{
	struct dcd_staged *segments = pass->staged;
	u32 i, nr = 0;

	while (nr < STEP_SEGMENTS && stage_next(pass, &segments[nr]))
		nr++;
	read_staged(pass, nr);
	for (i = 0; i < nr; i++)
		load_segment(pass, &segments[i]);
	if (pass->next_segment < pass->end_segment)
		return;

	/* Later records took all the memory before the first was reached. */
	if (pass->overflowed && pass->end_seq <= pass->first_seq && !pass->single) {
		pass->end_seq = pass->first_seq + 1;
		start_loading(pass);
		pass->single = true;
		return;
	}
	pass->sorted = dcd_option(pass->env, sweep);
	dcd_sweep_begin(&pass->sweep, pass->end_seq, pass->sorted);
	pass->stage = DCD_PASS_WRITING;
}

static int try_log_again(struct dcd_log *log, const struct dcd_item *item)
{
	u32 first, sectors;
	int err = 0;
	u8 live;

	mutex_lock(&log->lock);
	live = dcd_lookup_live(&log->lookup, &item->piece);
	while (!err && (sectors = dcd_take_run(&live, &first)))
		err = dcd_log_append_again(log, item->piece.sector + first, sectors,
					   item->data + to_bytes(first));
	mutex_unlock(&log->lock);
	return err;
}

static int by_seq(const void *a, const void *b)
{
	const struct dcd_item *x = a, *y = b;

	return (x->seq > y->seq) - (x->seq < y->seq);
}

/* Moves stuck items to the head, oldest first. The pass ends before the first that stays. */
static void move_stuck(struct dcd_pass *pass, bool worthwhile)
{
	struct dcd_sweep *sweep = &pass->sweep;
	struct dcd_item *item, *end = sweep->items + sweep->nr_items;

	for (item = sweep->items; item < end && item->state == DCD_ITEM_DONE; item++)
		;
	if (item == end)
		return;

	sort(sweep->items, sweep->nr_items, sizeof(*item), by_seq, NULL);
	for (item = sweep->items; item < end; item++) {
		if (item->state == DCD_ITEM_DONE)
			continue;
		/* A commit brings the buffers back. */
		if (!worthwhile ||
		    (try_log_again(pass->log, item) &&
		     (dcd_commit_sync(pass->log) || try_log_again(pass->log, item)))) {
			pass->end_seq = item->seq;
			return;
		}
	}
}

/* Everything that makes the pass's records needless must outlast a power cut. */
static int make_durable(struct dcd_pass *pass)
{
	struct dcd_env *env = pass->env;

	/* What was destaged. Another's failed flush may have dropped it, too. */
	if (pass->sweep.written_sectors &&
	    (dcd_flush_data(env) ||
	     atomic_read(&env->data_flush_failures) != pass->flush_failures)) {
		dcd_error(env, DCD_STAT_destage_errors,
			  "cannot flush destaged data; it stays in the log");
		return -EIO;
	}
	/* What was skipped for a newer write, logged or bypassed, and what was moved. */
	return dcd_commit_sync(pass->log);
}

static void free_behind(struct dcd_pass *pass, const struct dcd_extent *extent)
{
	struct dcd_log *log = pass->log;
	u64 number;
	u32 i;

	mutex_lock(&log->lock);
	for (i = 0; i < pass->sweep.nr_items; i++) {
		if (pass->sweep.items[i].seq < pass->end_seq)
			dcd_lookup_remove(&log->lookup, &pass->sweep.items[i].piece);
		if (i % REMOVALS_PER_LOCK == REMOVALS_PER_LOCK - 1) {
			mutex_unlock(&log->lock);
			cond_resched();
			mutex_lock(&log->lock);
		}
	}
	for (number = log->ring.tail; number < extent->tail_segment; number++) {
		WARN_ON_ONCE(dcd_ring_segment(&log->ring, number)->live_sectors);
		dcd_keep_drop_segment(&log->keep, dcd_log_addr(number, 0, log->ring.nr_segments));
	}
	dcd_ring_free(&log->ring, extent->tail_segment);
	log->tail_seq = extent->tail_seq;
	log->short_of_memory = false;
	dcd_log_made_room(log);
	mutex_unlock(&log->lock);
}

static int checkpoint(struct dcd_pass *pass)
{
	struct dcd_log *log = pass->log;
	struct dcd_extent extent;

	mutex_lock(&log->lock);
	extent = dcd_log_extent(log);
	extent.tail_seq = log->placed_end_seq;
	extent.tail_segment = dcd_ring_seek(&log->ring, pass->end_seq, &extent.tail_seq);
	log->ring.open = max(log->ring.open, extent.tail_segment);
	mutex_unlock(&log->lock);

	if (dcd_superblock_checkpoint(log->sb, &extent, false))
		return -EIO;
	dcd_count(pass->env, checkpoints, 1);
	free_behind(pass, &extent);
	return 0;
}

/* Ends a pass that has nothing pending. Returns whether the log is better off for it. */
bool dcd_pass_retire(struct dcd_pass *pass)
{
	bool useful = pass->sweep.written_sectors || !pass->sweep.had_errors;
	bool moved, more;

	/* Moving stuck data helps only if there is other data to get at. */
	mutex_lock(&pass->log->lock);
	more = pass->end_seq < pass->log->next_seq || dcd_log_full(pass->log);
	mutex_unlock(&pass->log->lock);
	move_stuck(pass, useful || more);

	moved = pass->end_seq > pass->first_seq && !make_durable(pass) && !checkpoint(pass);
	dcd_pass_abort(pass);
	return moved && useful;
}

static void write_found(struct dcd_pass *pass)
{
	dcd_sweep_begin(&pass->sweep, U64_MAX, true);
	while (pass->sweep.pending_sectors)
		dcd_sweep_next(&pass->sweep, true);
	dcd_sweep_clear(&pass->sweep);
	pass->end_seq = U64_MAX;
}

/*
 * The log has failed: gives the data disk what RAM holds. That acknowledges
 * nothing, and replay may take a sector back to its last durable version.
 */
void dcd_pass_rescue(struct dcd_pass *pass)
{
	struct dcd_findings *findings = pass->findings;
	struct dcd_log *log = pass->log;
	struct dcd_buffer *buffer;

	dcd_pass_abort(pass);
	dcd_commit_quiesce(log);
	pass->first_seq = 0;
	pass->end_seq = U64_MAX;

	/* From here on, neither the ring nor the list of buffers changes. */
	mutex_lock(&log->lock);
	dcd_log_close_buffer(log);
	pass->next_segment = log->ring.tail;
	pass->end_segment = log->ring.head;
	mutex_unlock(&log->lock);

	while (stage_next(pass, pass->staged)) {
		if (!pass->staged->from_disk) {
			load_segment(pass, pass->staged);
			write_found(pass);
		}
		cond_resched();
	}
	list_for_each_entry(buffer, &log->closed_buffers, list) {
		findings->addr = buffer->addr;
		findings->nr_found = 0;
		mutex_lock(&log->lock);
		find_in_record(pass, buffer->record, buffer->addr, 0);
		mutex_unlock(&log->lock);
		take_found(pass, buffer->record, DCD_ITEM_PENDING);
		write_found(pass);
	}
	/* Or a power cut would take the only copy. */
	dcd_flush_data(pass->env);
}
