// SPDX-License-Identifier: GPL-2.0
/*
 * A libFuzzer target: activates a cache as the module does, from the choice of
 * a superblock to a full lookup table, and checks what the module relies on.
 *
 * The input is a recipe. It describes plausible superblocks and records, then
 * overwrites any of their bytes, and the checksums are set last.
 */
#include <stdint.h>
#include <sys/mman.h>

#include "dm-dcd-lookup.h"
#include "dm-dcd-mirror.h"
#include "dm-dcd-replay.h"

#define MAX_RECORDS	64
#define FIRST_SEQ	DCD_GENERATION_GAP
#define GENERATIONS	4

/* Any superblock can make the scan as long as the cache: here that is short. */
#define MAX_SEGMENTS	400

struct placed {
	u64 segment;
	u32 block;
	u8 unreadable;			/* a bit for each side */
	union {
		struct dcd_record header;
		u8 bytes[DCD_BLOCK_BYTES];
	};
};

static const u8 zeros[DCD_BLOCK_BYTES];
static const u8 *input, *input_end;

static struct dcd_super copies[DCD_SUPER_COPIES], adopted, *super;
static struct placed records[MAX_RECORDS];
static u32 nr_records;
static u8 *segment_data;

static struct dcd_lookup *lookup;
static bool salvage;
static unsigned int sides;
static u32 allocations_left;
static u64 next_segment, next_seq, live_sectors;

void *fuzz_calloc(size_t count, size_t bytes)
{
	return --allocations_left ? calloc(count, bytes) : NULL;
}

static u8 take(void)
{
	return input < input_end ? *input++ : 0;
}

static bool rarely(void)
{
	return take() > 224;
}

static void scribble(void *object, size_t bytes)
{
	while (rarely()) {
		size_t offset = take();

		if (rarely())
			offset += take() << 8;
		for (u32 run = 1 + take() % 8; run--;)
			((u8 *)object)[offset++ % bytes] = take();
	}
}

/* A sequence number near the start of one of the first generations. */
static u64 take_seq(void)
{
	u8 byte = take();

	return FIRST_SEQ * (1 + byte / (256 / GENERATIONS)) + byte % 16;
}

static __le64 generation_of(u64 seq)
{
	return cpu_to_le64(seq - seq % DCD_GENERATION_GAP);
}

static void make_superblocks(void)
{
	struct dcd_super *s = &copies[0];
	u64 tail = take(), end_seq = take_seq();

	dcd_super_format(s, DCD_MIN_CACHE_SECTORS + take() * DCD_SEGMENT_SECTORS, zeros, 1);
	s->flags = cpu_to_le32(take() & DCD_SUPER_CLEAN);
	s->data_sectors = cpu_to_le64(BIT_ULL(16 + take() % 37));
	s->tail_segment = cpu_to_le64(tail);
	s->head_segment = cpu_to_le64(tail + take());
	s->tail_seq = cpu_to_le64(take_seq());
	s->generation = generation_of(end_seq);
	s->prior_end_seq = cpu_to_le64(take_seq());
	s->durable_end_seq = cpu_to_le64(end_seq);
	s->salvaged_seq = rarely() ? generation_of(take_seq()) : 0;
	s->incompat_features = cpu_to_le32(take() & DCD_INCOMPAT_LOST);
	if (take() & 1) {
		dcd_mirror_set_state(s, take() % (DCD_STALE + 1));
		s->mirror_side = take() % DCD_SIDES;
	}
	while (rarely()) {
		u64 first_seq = take_seq();

		dcd_super_give_up(s, first_seq, take_seq());
	}
	copies[1] = *s;
	for (u32 i = 0; i < DCD_SUPER_COPIES; i++) {
		scribble(&copies[i], sizeof(*s));
		dcd_super_seal(&copies[i]);
		copies[i].checksum ^= rarely();
		copies[i].core_checksum ^= rarely();
	}
}

static void make_lost_entry(struct dcd_record *header, u64 sector, u32 sectors)
{
	struct dcd_lost lost = { .piece = { .sector = sector, .sectors = sectors } };

	lost.piece.addr = take();
	lost.live = take();
	lost.segment = rarely() ? DCD_NO_SEGMENT : take();
	dcd_record_add_lost(header, &lost);
}

static void make_entry(struct dcd_record *header)
{
	u8 kind = take();
	u64 sector = take();
	u32 sectors = 1 + kind % (DCD_BLOCK_SECTORS - sector % DCD_BLOCK_SECTORS);

	if (kind & 0x20)
		sector = le64_to_cpu(super->data_sectors) - 256 + sector;
	if (kind & 0x40)
		dcd_record_add(header, DCD_ENTRY_REVOKE, sector, 1 + kind % 32 * take() * 8, 0);
	else if (rarely())
		make_lost_entry(header, sector, sectors);
	else
		dcd_record_add(header, DCD_ENTRY_DATA, sector, sectors,
			       dcd_piece_checksum(sector, zeros, sectors) ^ (kind >> 7));
}

static void make_record(struct placed *record)
{
	struct dcd_record *header = &record->header;
	u64 seq = take_seq();

	memset(record, 0, sizeof(*record));
	record->segment = le64_to_cpu(super->tail_segment) + take();
	record->block = take() % DCD_SEGMENT_BLOCKS;
	record->unreadable = rarely() ? take() : 0;
	if (dcd_mirror_state(super) != DCD_UNMIRRORED)
		header->twin_offset = cpu_to_le16((signed char)take() * (rarely() ? 13 : 1));
	header->segment = cpu_to_le64(record->segment);
	header->block = cpu_to_le16(record->block);
	header->seq = cpu_to_le64(seq);
	header->generation = generation_of(seq);
	header->prior_end_seq = cpu_to_le64(take_seq());
	header->durable_end_seq = cpu_to_le64(take_seq());
	for (u32 n = rarely() ? take() % (DCD_RECORD_ENTRIES + 1) : take() % 4; n--;)
		make_entry(header);
	scribble(header, DCD_BLOCK_BYTES);
	if (le16_to_cpu(header->nr_entries) <= DCD_RECORD_ENTRIES)
		dcd_record_seal(header, le64_to_cpu(super->nonce) + rarely());
	else
		header->magic = cpu_to_le64(DCD_RECORD_MAGIC);
}

static int read_segment(void *context, unsigned int side, u64 segment, u64 limit,
			const void **data, struct dcd_unreadable *unreadable)
{
	static bool used;

	(void)context;
	assert(segment == next_segment && segment < limit);
	assert(limit - le64_to_cpu(super->tail_segment) <= le32_to_cpu(super->nr_segments));
	next_segment += side == fls(sides) - 1U;

	if (used)
		memset(segment_data, 0, DCD_SEGMENT_BYTES);
	used = false;
	for (const struct placed *r = records; r < records + nr_records; r++) {
		u64 place = r->segment * DCD_SEGMENT_BLOCKS + r->block +
			    (side ? (s16)le16_to_cpu(r->header.twin_offset) : 0);
		u32 block = place % DCD_SEGMENT_BLOCKS;
		bool bad = r->unreadable & BIT(side);

		if (place / DCD_SEGMENT_BLOCKS != segment)
			continue;
		memcpy(segment_data + block * DCD_BLOCK_BYTES, bad ? zeros : r->bytes,
		       DCD_BLOCK_BYTES);
		unreadable->blocks[block] = bad ? 0xff : 0;
		used = true;
	}
	*data = segment_data;
	return 0;
}

/* Whatever input is left over decides which segments have a digest, and what is wrong with it. */
static const struct dcd_digest *read_digest(void *context, u64 segment, u64 limit)
{
	static struct dcd_digest digest;

	(void)context;
	assert(segment == next_segment && segment < limit);
	if (!rarely())
		return NULL;
	memset(&digest, 0, sizeof(digest));
	for (const struct placed *r = records; r < records + nr_records; r++)
		if (r->segment == segment && dcd_record_valid(&r->header, super, 0, segment, r->block))
			dcd_digest_add(&digest, &r->header);
	scribble(&digest, sizeof(digest));
	dcd_digest_seal(&digest, super, segment);
	if (!dcd_digest_valid(&digest, super, segment))
		return NULL;
	next_segment++;
	return &digest;
}

static int on_record(void *context, const struct dcd_record *record)
{
	(void)context;
	assert(le64_to_cpu(record->seq) >= next_seq);
	next_seq = le64_to_cpu(record->seq) + 1;
	return 0;
}

static void check_range(u64 sector, u32 sectors)
{
	u64 limit = le64_to_cpu(super->data_sectors);

	assert(sectors && sector < limit && sectors <= limit - sector);
	assert((sector | sectors) % (le32_to_cpu(super->data_block_bytes) / DCD_SECTOR_BYTES) == 0);
}

static void check_piece(const struct dcd_piece *piece)
{
	u32 offset = piece->addr % DCD_SEGMENT_SECTORS;

	check_range(piece->sector, piece->sectors);
	assert(piece->sector % DCD_BLOCK_SECTORS + piece->sectors <= DCD_BLOCK_SECTORS);
	assert(piece->addr / DCD_SEGMENT_SECTORS < le32_to_cpu(super->nr_segments));
	assert(offset >= DCD_BLOCK_SECTORS && offset + piece->sectors <= DCD_SEGMENT_SECTORS);
}

static int on_data(void *context, const struct dcd_piece *piece)
{
	int err = dcd_lookup_insert(context, piece, GFP_NOIO);

	check_piece(piece);
	if (!err) {
		assert(dcd_lookup_live(context, piece) == BIT(piece->sectors) - 1);
		live_sectors += piece->sectors;
	}
	return err;
}

static int on_revoke(void *context, u64 sector, u32 sectors)
{
	check_range(sector, sectors);
	dcd_lookup_drop(context, sector, sectors);
	assert(!dcd_lookup_overlaps(context, sector, sectors));
	return 0;
}

static int on_lost(void *context, const struct dcd_lost *lost, bool carried)
{
	struct dcd_piece piece = lost->piece;
	int err;

	assert(carried || lost->segment != DCD_NO_SEGMENT);
	assert(lost->live && !(lost->live & ~dcd_piece_mask(&piece)));
	if (lost->segment == DCD_NO_SEGMENT)
		piece.addr = DCD_BLOCK_SECTORS;
	check_piece(&piece);
	err = dcd_lookup_insert_part(context, &piece, lost->live, GFP_NOIO);
	if (!err)
		live_sectors += hweight8(lost->live);
	return err;
}

static int on_damage(void *context, const struct dcd_damage *damage)
{
	(void)context;
	assert(damage->seq <= damage->end_seq);
	return salvage ? 0 : -EIO;
}

static void on_release(void *context, u32 addr, u32 sectors, bool destaged)
{
	(void)context;
	assert(!destaged);
	assert(addr / DCD_SEGMENT_SECTORS < le32_to_cpu(super->nr_segments));
	live_sectors -= sectors;
}

static int visit(void *context, const struct dcd_piece *piece, u8 live)
{
	(void)context;
	check_piece(piece);
	assert(live && live < BIT(piece->sectors));
	return 0;
}

static void activate(void)
{
	static const struct dcd_replay_ops ops = {
		.read = read_segment, .digest = read_digest, .record = on_record, .data = on_data,
		.revoke = on_revoke, .lost = on_lost, .damage = on_damage,
	};
	struct dcd_replay_result result;
	int err;

	next_segment = le64_to_cpu(super->tail_segment);
	next_seq = le64_to_cpu(super->tail_seq);
	live_sectors = 0;
	sides = dcd_mirror_state(super) == DCD_PAIRED ? DCD_BOTH_SIDES :
							BIT(dcd_mirror_side(super));
	err = dcd_replay(super, sides, &ops, lookup, &result);
	assert(!err || err == -ENOMEM || err == -ESTALE || (err == -EIO && !salvage));
	assert(dcd_lookup_sectors(lookup) == live_sectors);
	dcd_lookup_walk(lookup, visit, NULL);
	if (err)
		return;

	assert(result.head_segment >= le64_to_cpu(super->tail_segment));
	assert(result.head_segment <= next_segment || dcd_mirror_state(super) != DCD_UNMIRRORED);
	dcd_super_begin_generation(super, result.end_seq, result.head_segment, false);
	assert(le64_to_cpu(super->generation) >= next_seq);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	unsigned int chosen;

	/* ASan does not see into libxxhash, so a read past the segment must fault. */
	if (!segment_data) {
		segment_data = mmap(NULL, 2 * DCD_SEGMENT_BYTES, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (mprotect(segment_data + DCD_SEGMENT_BYTES, DCD_SEGMENT_BYTES, PROT_NONE))
			abort();
	}

	input = data;
	input_end = data + size;
	salvage = take() & 1;
	allocations_left = rarely() ? take() : 0;
	make_superblocks();
	if (dcd_super_choose(copies, &chosen) != DCD_SUPER_VALID)
		return 0;
	dcd_super_adopt(&adopted, copies, chosen);
	super = &adopted;
	if (le32_to_cpu(super->nr_segments) > MAX_SEGMENTS)
		return 0;
	if (rarely())
		dcd_fingerprint_matches(super, take() % DCD_FINGERPRINT_AREAS, segment_data +
				  DCD_SEGMENT_BYTES - DCD_FINGERPRINT_SECTORS * DCD_SECTOR_BYTES);

	for (nr_records = 0; nr_records < MAX_RECORDS && input < input_end && take(); nr_records++)
		make_record(&records[nr_records]);
	dcd_lookup_global_init();
	lookup = dcd_lookup_create(le32_to_cpu(super->nr_segments) * DCD_SEGMENT_SECTORS, on_release,
				   NULL);
	if (lookup)
		activate();
	dcd_lookup_destroy(lookup);
	return 0;
}
