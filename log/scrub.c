// SPDX-License-Identifier: GPL-2.0
/*
 * A scrub reads all that a recovery from any one cache would need: the superblocks, and the header
 * and the data of each durable record, on every side. It runs in the destager's thread, a segment
 * at a time. So the tail stands still during a step, and a suspend only makes the scrub pause.
 *
 * Nothing in the ring is repaired in place. A damaged piece that the data disk still lacks is
 * logged again from a good copy, or noted as lost. But a header cannot be logged again, and replay
 * also stumbles over a damaged piece that has been destaged. So after any damage the destager works
 * until the tail has passed it, and no replay reads that record again.
 */
#include <linux/highmem.h>
#include <linux/kthread.h>
#include <linux/random.h>
#include <linux/vmalloc.h>

#include "log/fetch.h"
#include "log/internal.h"

/* Unless the disks have been quiet for so long, each step is followed by a much longer pause. */
#define QUIET_MS		250U
#define PAUSE_FACTOR		15U
#define MAX_PAUSE_JIFFIES	(1UL * HZ)

struct dcd_scrub_space {
	/* The segment as each side has it. Side 1's records are put at their places on side 0. */
	u8 copies[DCD_SIDES][DCD_SEGMENT_BYTES];
	u8 piece[DCD_PIECE_BUFFER_BYTES];
	/* One struct dcd_io for each block of a segment follows in memory. */
};

#define SPACE_BYTES	(sizeof(struct dcd_scrub_space) + DCD_SEGMENT_BLOCKS * sizeof(struct dcd_io))

/* The check of one segment. */
struct check {
	struct dcd_log *log;
	struct dcd_scrub_space *space;
	struct dcd_origin sides[DCD_SIDES];
	unsigned int nr_sides;
	u64 number, tail_seq;
	u32 addr;
	struct dcd_segment segment;
	u32 damaged;
	bool gives_up;			/* No more time is spent on reads that may fail. */
	bool must_go;			/* The tail has to pass this segment. */
};

static void *copy_at(const struct check *check, unsigned int i, u32 block)
{
	return check->space->copies[i] + block * DCD_BLOCK_BYTES;
}

/* Reads the blocks that have a bit in @blocks, from one side. */
static int read_blocks(const struct check *check, unsigned int i, unsigned long blocks)
{
	struct dcd_reading reading = {
		.origin = check->sides[i],
		.ios = (void *)(check->space + 1),
		.max_ios = DCD_SEGMENT_BLOCKS,
	};
	unsigned int block;
	int err;

	dcd_disk_yield_to_retries(reading.origin.disk);
	for_each_set_bit(block, &blocks, DCD_SEGMENT_BLOCKS) {
		u32 addr = check->addr + block * DCD_BLOCK_SECTORS;

		dcd_reading_add(&reading, dcd_origin_addr(&reading.origin, addr),
				copy_at(check, i, block), DCD_BLOCK_SECTORS);
	}
	dcd_reading_submit(&reading);
	err = dcd_reading_wait(&reading);
	invalidate_kernel_vmap_range(copy_at(check, i, 0), DCD_SEGMENT_BYTES);
	return err;
}

/*
 * An unreadable block gets random bytes, because zeros would pass for a piece of zeros. A read can
 * take half a minute to fail. So if the cache is away or a suspend waits, the rest of the segment
 * counts as unreadable too, and is left to the destager.
 */
static bool read_side(struct check *check, unsigned int i)
{
	unsigned long blocks = check->segment.durable;
	unsigned int block;

	if (!read_blocks(check, i, blocks))
		return true;
	for_each_set_bit(block, &blocks, DCD_SEGMENT_BLOCKS) {
		if (!check->gives_up && !read_blocks(check, i, BIT(block)))
			continue;
		check->gives_up = check->gives_up || kthread_should_park() ||
				  !dcd_origin_answers(&check->sides[i], check->space->piece);
		get_random_bytes(copy_at(check, i, block), DCD_BLOCK_BYTES);
	}
	return false;
}

static void note_damage(struct check *check, unsigned int i, const char *what, u32 addr)
{
	const struct dcd_origin *side = &check->sides[i];

	check->damaged++;
	check->must_go = true;
	dcd_error(check->log->env, DCD_STAT_scrub_errors,
		  "the scrub has found %s at sector %u of the %s device %pg", what,
		  DCD_LOG_START_SECTOR + dcd_origin_addr(side, addr), side->disk->role,
		  side->disk->bdev);
}

static bool is_worth_logging(const struct check *check, const struct dcd_piece *piece)
{
	struct dcd_log *log = check->log;

	if (check->gives_up || kthread_should_park() || dcd_store_read_only(log->store))
		return false;
	guard(mutex)(&log->map.lock);
	return dcd_lookup_live(log->map.lookup, piece) &&
	       !dcd_lookup_is_destaged(log->map.lookup, piece) && !dcd_pool_room(&log->pool).full;
}

/* The fetch tries RAM and every cache. Whatever fails here is left to the destager. */
static void log_again(struct check *check, const struct dcd_piece *piece)
{
	struct dcd_fetch_budget budget = { .limit_bytes = LONG_MAX };
	struct dcd_fetch *fetch = dcd_fetch_create(check->log, &budget, 1);

	if (!fetch)
		return;
	fetch->items[fetch->nr_items++] = (struct dcd_item) {
		.piece = *piece, .state = DCD_ITEM_PENDING,
	};
	fetch->careful_buffer = check->space->piece;
	dcd_fetch_submit(fetch);
	dcd_fetch_wait(fetch);
	if (fetch->items->data)
		dcd_log_relog(check->log, fetch, DCD_ITEM_PENDING);
	dcd_fetch_destroy(fetch);
}

static bool has_header(const struct check *check, unsigned int i, u32 block)
{
	return dcd_record_valid(copy_at(check, i, block), check->log->map.super, 0, check->number,
				block);
}

static void check_record(struct check *check, const struct dcd_record *record, u32 block)
{
	u32 addr = check->addr + block * DCD_BLOCK_SECTORS;
	struct dcd_cursor cursor = dcd_cursor_start(record, addr);
	unsigned int i;

	for (i = 0; i < check->nr_sides; i++)
		if (!has_header(check, i, block))
			note_damage(check, i, "a damaged header", addr);
	while (dcd_cursor_next(&cursor)) {
		u32 before = check->damaged;

		for (i = 0; i < check->nr_sides && cursor.type == DCD_ENTRY_DATA; i++)
			if (!dcd_piece_intact(&cursor.piece,
					      copy_at(check, i, block) + cursor.offset_bytes))
				note_damage(check, i, "damaged data", cursor.piece.addr);
		if (check->damaged != before && is_worth_logging(check, &cursor.piece))
			log_again(check, &cursor.piece);
	}
}

/* No side has the header that belongs at @block. The destager will verify the record's data. */
static void note_missing_header(struct check *check, u32 block)
{
	unsigned int i;

	check->must_go = true;
	/* With side 1 alone, this may be a retired record whose twin has been overwritten. */
	if (check->sides[0].side && check->segment.first_seq < check->tail_seq)
		return;
	for (i = 0; i < check->nr_sides; i++)
		note_damage(check, i, "a damaged header", check->addr + block * DCD_BLOCK_SECTORS);
}

/* The durable blocks of a segment are whole records, so the first one that is left is a header. */
static void check_records(struct check *check)
{
	u32 blocks = check->segment.durable;
	bool expects_header = true;

	while (blocks) {
		const struct dcd_record *record = NULL;
		u32 block = __ffs(blocks);
		unsigned int i;

		for (i = 0; i < check->nr_sides && !record; i++)
			if (has_header(check, i, block))
				record = copy_at(check, i, block);
		if (record && le64_to_cpu(record->seq) >= check->tail_seq)
			check_record(check, record, block);
		else if (!record && expects_header)
			note_missing_header(check, block);
		expects_header = record;
		blocks &= ~(record ? dcd_record_mask(record) : BIT(block));
	}
}

/* Returns false if a cache has failed a read. */
static bool check_segment(struct check *check)
{
	bool readable = true;
	unsigned int i;

	if (!check->segment.durable || check->segment.end_seq <= check->tail_seq)
		return true;
	check->nr_sides = dcd_store_origins(check->log->store, check->sides);
	for (i = 0; i < check->nr_sides; i++)
		readable &= read_side(check, i);
	check_records(check);
	return readable;
}

/* Takes the next segment. Returns false, and ends the reading, if there is none. */
static bool begin_check(struct check *check, bool *needs_superblocks)
{
	struct dcd_scrub *scrub = &check->log->scrub;
	struct dcd_map *map = &check->log->map;

	guard(mutex)(&map->lock);
	scrub->next_segment = max(scrub->next_segment, map->ring.tail);
	if (scrub->phase == DCD_SCRUB_READING &&
	    (map->tail_seq == map->next_seq ||
	     scrub->next_segment >= min(scrub->end_segment, map->ring.head))) {
		scrub->phase = DCD_SCRUB_DONE;
		dcd_kick_destager(map->env);
	}
	if (scrub->phase != DCD_SCRUB_READING)
		return false;
	swap(*needs_superblocks, scrub->needs_superblocks);
	check->number = scrub->next_segment++;
	check->addr = dcd_log_addr(check->number, 0, map->ring.nr_segments);
	check->segment = *dcd_ring_segment(&map->ring, check->number);
	/* A repair can give new numbers to the records that are not durable. */
	check->segment.end_seq = min(check->segment.end_seq, map->durable_end_seq);
	check->tail_seq = map->tail_seq;
	return true;
}

static void end_check(const struct check *check, int err)
{
	struct dcd_scrub *scrub = &check->log->scrub;

	guard(mutex)(&check->log->map.lock);
	scrub->checked_sectors += hweight32(check->segment.durable) * DCD_BLOCK_SECTORS;
	scrub->damaged += check->damaged;
	if (check->must_go) {
		scrub->damage_end_seq = max(scrub->damage_end_seq, check->segment.end_seq);
		scrub->damage_end_segment = max(scrub->damage_end_segment, check->number + 1);
	}
	if (!err)
		return;
	scrub->phase = DCD_SCRUB_FAILED;
	DMERR("%s: the scrub cannot go on (error %d)", check->log->env->name, err);
	dcd_event(check->log->env);
}

static int run_check(struct check *check, bool needs_superblocks)
{
	struct dcd_log *log = check->log;
	int err = 0;

	if (dcd_log_failed(log))
		return -EIO;
	if (!log->scrub.space)
		log->scrub.space = __vmalloc(SPACE_BYTES, GFP_NOIO | __GFP_NORETRY | __GFP_NOWARN);
	check->space = log->scrub.space;
	if (!check->space)
		return -ENOMEM;
	/* After a read error, this also leaves out a cache that has died, or ends the scrub. */
	if (!check_segment(check) || needs_superblocks)
		err = dcd_store_scrub_supers(log->store, &check->damaged);
	return err ?: check->must_go ? dcd_log_commit(log) : 0;
}

long dcd_log_scrub_step(struct dcd_log *log, bool destaging)
{
	struct dcd_scrub *scrub = &log->scrub;
	struct check check = { .log = log };
	u64 start = get_jiffies_64(), now;
	bool needs_superblocks = false;

	if (start < scrub->pause_until_jiffies)
		return scrub->pause_until_jiffies - start;
	if (!begin_check(&check, &needs_superblocks)) {
		vfree(scrub->space);
		scrub->space = NULL;
		return MAX_SCHEDULE_TIMEOUT;
	}
	end_check(&check, run_check(&check, needs_superblocks));

	now = get_jiffies_64();
	if (destaging || dcd_usage_quiet_ms(&log->env->log_usage) < QUIET_MS ||
	    dcd_usage_quiet_ms(&log->env->data_usage) < QUIET_MS)
		scrub->pause_until_jiffies =
			now + clamp_t(u64, PAUSE_FACTOR * (now - start), 1, MAX_PAUSE_JIFFIES);
	return 0;
}

void dcd_log_start_scrub(struct dcd_log *log)
{
	struct dcd_scrub *scrub = &log->scrub;

	guard(mutex)(&log->map.lock);
	if (scrub->phase == DCD_SCRUB_READING)
		return;
	scrub->phase = DCD_SCRUB_READING;
	scrub->needs_superblocks = true;
	scrub->next_segment = log->map.ring.tail;
	scrub->end_segment = log->map.ring.head;
	scrub->checked_sectors = 0;
	scrub->damaged = 0;
}

void dcd_log_stop_scrub(struct dcd_log *log)
{
	guard(mutex)(&log->map.lock);
	if (log->scrub.phase == DCD_SCRUB_READING)
		log->scrub.phase = DCD_SCRUB_STOPPED;
	dcd_kick_destager(log->env);
}

unsigned int dcd_log_emit_scrub(struct dcd_log *log, char *result, unsigned int maxlen)
{
	static const char *const phases[] = {
		[DCD_SCRUB_NONE] = "none",
		[DCD_SCRUB_READING] = "reading",
		[DCD_SCRUB_DONE] = "done",
		[DCD_SCRUB_STOPPED] = "stopped",
		[DCD_SCRUB_FAILED] = "failed",
	};
	const struct dcd_scrub *scrub = &log->scrub;
	unsigned int sz = 0;
	bool mending;
	s64 left = 0;

	guard(mutex)(&log->map.lock);
	mending = scrub->phase == DCD_SCRUB_DONE && log->map.tail_seq < scrub->damage_end_seq;
	if (mending)
		left = scrub->damage_end_segment - log->map.ring.tail;
	else if (scrub->phase == DCD_SCRUB_READING)
		left = scrub->end_segment - scrub->next_segment;
	DMEMIT(" scrub=%s scrub_left_sectors=%llu scrub_checked_sectors=%llu scrub_damaged=%llu",
	       mending ? "mending" : phases[scrub->phase], max(left, 0LL) * DCD_SEGMENT_SECTORS,
	       scrub->checked_sectors, scrub->damaged);
	return sz;
}
