// SPDX-License-Identifier: GPL-2.0
/*
 * Builds and validates superblocks and record headers. Nothing read from a
 * cache is trusted before it has passed through here.
 *
 * Checksums are xxh64 and not a CRC: file systems end their metadata blocks
 * with the CRC-32C of the rest, which gives every version of such a block the
 * same CRC, so a stale one could pass for the data of a torn record.
 */
#include "dm-dcd-format.h"

/* Counters stay below this, so that sums of them cannot wrap. */
#define COUNTER_LIMIT	(1ULL << 62)

/* A flash cache of this size gets a read area by default. The log keeps half of it, or less. */
#define MIN_DEFAULT_CACHE_MB	2048U
#define USUAL_LOG_MB		4096U
#define MIN_LOG_SHARE		32U
/* The index of a default read area takes at most this share of RAM. */
#define AREA_RAM_SHARE		32U
/* About what that index needs for each MiB of the area. */
#define AREA_RAM_BYTES_PER_MB	2560U

/* Both structures start with a magic number and the checksum of what follows. */
#define UNSUMMED_BYTES	16
#define CORE_BYTES	offsetof(struct dcd_super, core_checksum)

static __le64 checksum(const void *object, size_t bytes, u64 seed)
{
	return cpu_to_le64(xxh64((const u8 *)object + UNSUMMED_BYTES, bytes - UNSUMMED_BYTES,
				 seed));
}

/*
 * The size of the index. One block is spare, so that the digests at the head and at the tail of the
 * log never share a block.
 */
u32 dcd_index_segments(u32 nr_segments)
{
	return DIV_ROUND_UP(nr_segments + DCD_SEGMENT_DIGESTS / DCD_SEGMENT_BLOCKS,
			    DCD_SEGMENT_DIGESTS);
}

/* Leaves room for the index. @cache_sectors is at least DCD_MIN_CACHE_SECTORS. */
u32 dcd_format_segments(u64 cache_sectors)
{
	u32 all = min_t(u64, (cache_sectors - DCD_LOG_START_SECTOR) / DCD_SEGMENT_SECTORS,
			2 * DCD_MAX_SEGMENTS);
	u32 for_index = dcd_index_segments(all);

	return min(for_index > DCD_SMALL_INDEX_SEGMENTS ? all - for_index : all, DCD_MAX_SEGMENTS);
}

/* The largest read area that leaves room for a log. */
u32 dcd_max_area_mb(u64 cache_sectors)
{
	return min_t(u64, (cache_sectors - DCD_MIN_CACHE_SECTORS) / DCD_MB_SECTORS,
		     DCD_MAX_AREA_MB);
}

/* The read area that leaves a sensible share to the log. */
u32 dcd_area_share_mb(u64 cache_sectors)
{
	u64 mb = cache_sectors / DCD_MB_SECTORS;
	u64 log_mb = max_t(u64, min_t(u64, mb / 2, USUAL_LOG_MB), mb / MIN_LOG_SHARE);

	return min_t(u64, mb - log_mb, dcd_max_area_mb(cache_sectors));
}

/* The read area whose index fits in @bytes. */
u32 dcd_area_mb_for_ram(u64 bytes)
{
	return min_t(u64, div_u64(bytes, AREA_RAM_BYTES_PER_MB), U32_MAX);
}

/* For a new cache that does not rotate, on a machine with @ram_bytes. */
u32 dcd_default_area_mb(u64 cache_sectors, u64 ram_bytes)
{
	if (cache_sectors < (u64)MIN_DEFAULT_CACHE_MB * DCD_MB_SECTORS)
		return 0;
	return min(dcd_area_share_mb(cache_sectors),
		   dcd_area_mb_for_ram(ram_bytes / AREA_RAM_SHARE));
}

/*
 * Puts a read area of @area_mb, which may be 0, at the end of the cache, and gives the rest to the
 * log, which is empty. @area_mb is at most dcd_max_area_mb().
 */
void dcd_super_lay_out(struct dcd_super *super, u64 cache_sectors, u32 area_mb)
{
	u64 end = area_mb ? cache_sectors / DCD_MB_SECTORS * DCD_MB_SECTORS : cache_sectors;

	super->nr_segments = cpu_to_le32(dcd_format_segments(end - (u64)area_mb * DCD_MB_SECTORS));
	super->area_end_sector = cpu_to_le64(area_mb ? end : 0);
	super->area_mb = cpu_to_le32(area_mb);
	super->incompat_features &= ~cpu_to_le32(DCD_INCOMPAT_AREA);
	super->incompat_features |= cpu_to_le32(area_mb ? DCD_INCOMPAT_AREA : 0);
}

/* Describes an empty log that has no data disk yet. Seal it before writing it. */
void dcd_super_format(struct dcd_super *super, u64 cache_sectors, const u8 *uuid, u64 nonce)
{
	memset(super, 0, sizeof(*super));
	super->magic = cpu_to_le64(DCD_SUPER_MAGIC);
	super->version = cpu_to_le32(DCD_FORMAT_VERSION);
	super->flags = cpu_to_le32(DCD_SUPER_CLEAN);
	memcpy(super->uuid, uuid, sizeof(super->uuid));
	super->nonce = cpu_to_le64(nonce);
	dcd_super_lay_out(super, cache_sectors, 0);
	super->data_block_bytes = cpu_to_le32(DCD_SECTOR_BYTES);
}

/* Counts an update, clears the flags of later releases, and sets the checksums. */
void dcd_super_seal(struct dcd_super *super)
{
	super->flags &= cpu_to_le32(DCD_SUPER_CLEAN);
	super->updates = cpu_to_le64(le64_to_cpu(super->updates) + 1);
	super->core_checksum = checksum(super, CORE_BYTES, 0);
	super->checksum = checksum(super, sizeof(*super), 0);
}

/* The read area is overwritten without a second thought, so it must be clear of ring and index. */
static bool area_consistent(const struct dcd_super *super)
{
	u32 mb = le32_to_cpu(super->area_mb);
	u32 index_segments = dcd_index_segments(le32_to_cpu(super->nr_segments));
	u64 end = le64_to_cpu(super->area_end_sector), log_end = dcd_super_sectors(super);

	if (index_segments > DCD_SMALL_INDEX_SEGMENTS)
		log_end += (u64)index_segments * DCD_SEGMENT_SECTORS;
	return mb && mb <= DCD_MAX_AREA_MB && !(end % DCD_MB_SECTORS) &&
	       end >= log_end + (u64)mb * DCD_MB_SECTORS;
}

static bool super_consistent(const struct dcd_super *super)
{
	u32 nr_segments = le32_to_cpu(super->nr_segments);
	u32 block_bytes = le32_to_cpu(super->data_block_bytes);
	u64 tail = le64_to_cpu(super->tail_segment);
	u64 head = le64_to_cpu(super->head_segment);
	u64 generation = le64_to_cpu(super->generation);
	u64 durable_end = le64_to_cpu(super->durable_end_seq);

	if (dcd_super_uses(super, DCD_INCOMPAT_MIRROR) &&
	    (super->mirror_state < DCD_PAIRED || super->mirror_state > DCD_STALE ||
	     super->mirror_side >= DCD_SIDES))
		return false;
	if (dcd_super_uses(super, DCD_INCOMPAT_AREA) && !area_consistent(super))
		return false;
	return super->version &&
	       nr_segments >= DCD_MIN_SEGMENTS && nr_segments <= DCD_MAX_SEGMENTS &&
	       block_bytes >= DCD_SECTOR_BYTES && block_bytes <= DCD_BLOCK_BYTES &&
	       !(block_bytes & (block_bytes - 1)) &&
	       le64_to_cpu(super->data_sectors) <= DCD_MAX_DATA_SECTORS &&
	       le64_to_cpu(super->updates) < COUNTER_LIMIT &&
	       tail <= head && head - tail <= nr_segments && head < COUNTER_LIMIT &&
	       le64_to_cpu(super->prior_end_seq) <= generation &&
	       le64_to_cpu(super->salvaged_seq) <= generation &&
	       le64_to_cpu(super->tail_seq) <= durable_end &&
	       generation <= durable_end && durable_end < COUNTER_LIMIT;
}

enum dcd_super_verdict dcd_super_check(const struct dcd_super *super)
{
	bool newer = le32_to_cpu(super->version) > DCD_FORMAT_VERSION;
	bool unknown = dcd_super_uses(super, ~DCD_INCOMPAT_KNOWN);

	if (le64_to_cpu(super->magic) != DCD_SUPER_MAGIC)
		return DCD_SUPER_ABSENT;
	if (super->checksum != checksum(super, sizeof(*super), 0)) {
		bool core = super->core_checksum == checksum(super, CORE_BYTES, 0);

		if (newer || (core && unknown))
			return DCD_SUPER_MAYBE_NEWER;
		return core && super_consistent(super) ? DCD_SUPER_PARTIAL : DCD_SUPER_DAMAGED;
	}
	if (newer || unknown)
		return DCD_SUPER_NEWER;
	if (!super_consistent(super) || super->data_id[sizeof(super->data_id) - 1])
		return DCD_SUPER_DAMAGED;
	return DCD_SUPER_VALID;
}

/*
 * Picks the copy to believe. Whoever updates the superblock must write the other copy first, and
 * make that durable before touching the chosen one.
 *
 * If only one copy is writable, a power cut can tear it. The fields that replay needs lie in its
 * first sector and have their own checksum, so DCD_SUPER_PARTIAL is returned as DCD_SUPER_VALID.
 */
enum dcd_super_verdict dcd_super_choose(const struct dcd_super *copies, unsigned int *chosen)
{
	enum dcd_super_verdict a = dcd_super_check(&copies[0]);
	enum dcd_super_verdict b = dcd_super_check(&copies[1]);

	if (a == b)
		*chosen = le64_to_cpu(copies[1].updates) > le64_to_cpu(copies[0].updates);
	else
		*chosen = b > a;
	return max(a, b) == DCD_SUPER_PARTIAL ? DCD_SUPER_VALID : max(a, b);
}

/*
 * Copies the chosen superblock to @super. If the other copy is bad, this one may have missed
 * updates, so its clean flag is not trusted and replay has to search for the log's end.
 */
void dcd_super_adopt(struct dcd_super *super, const struct dcd_super *copies, unsigned int chosen)
{
	*super = copies[chosen];
	if (dcd_super_check(super) == DCD_SUPER_PARTIAL)
		memset((u8 *)super + CORE_BYTES, 0, sizeof(*super) - CORE_BYTES);
	if (dcd_super_check(&copies[!chosen]) != DCD_SUPER_VALID)
		super->flags &= ~cpu_to_le32(DCD_SUPER_CLEAN);
}

/*
 * A copy that cannot be written is left as it is, and the spare is written instead. So if only one
 * of @copies is valid, that copy may be out of date, and a newer spare replaces it in @super.
 *
 * If both copies are valid, the spare can at most hold an update that failed. @super then takes the
 * spare's update count, so that the spare never looks newer than a later update. Release 0.1.0
 * ignores that count, so a spare of an earlier generation is not believed either.
 */
void dcd_super_adopt_spare(struct dcd_super *super, const struct dcd_super *copies,
			   const struct dcd_super *spare)
{
	bool both_valid = dcd_super_check(&copies[0]) == DCD_SUPER_VALID &&
			  dcd_super_check(&copies[1]) == DCD_SUPER_VALID;

	if (dcd_super_check(spare) != DCD_SUPER_VALID || spare->nonce != super->nonce ||
	    le64_to_cpu(spare->updates) < le64_to_cpu(super->updates))
		return;
	if (both_valid || le64_to_cpu(spare->generation) < le64_to_cpu(super->generation)) {
		super->updates = spare->updates;
		return;
	}
	*super = *spare;
	super->flags &= ~cpu_to_le32(DCD_SUPER_CLEAN);
}

/*
 * Starts a generation after a replay that ended at @end_seq and @head_segment. The new sequence
 * numbers are above those of any record that survived beyond that end. With @empty the log so far
 * is discarded, so the data disk must have been flushed.
 */
void dcd_super_begin_generation(struct dcd_super *super, u64 end_seq, u64 head_segment,
				bool empty)
{
	u64 generation = max_t(u64, end_seq, le64_to_cpu(super->generation)) + DCD_GENERATION_GAP;

	super->generation = cpu_to_le64(generation);
	super->prior_end_seq = cpu_to_le64(end_seq);
	super->durable_end_seq = super->generation;
	super->head_segment = cpu_to_le64(head_segment);
	if (empty) {
		super->tail_segment = super->head_segment;
		super->tail_seq = super->generation;
	}
	dcd_super_drop_unused_features(super);
}

/* Lists missing records that replay is to leave out. Returns false if the list is full. */
bool dcd_super_give_up(struct dcd_super *super, u64 first_seq, u64 end_seq)
{
	struct dcd_seq_range *range;

	if (!dcd_super_uses(super, DCD_INCOMPAT_GIVEN_UP))
		memset(super->given_up, 0, sizeof(super->given_up));
	for (range = super->given_up; range < super->given_up + DCD_GIVEN_UP_RANGES; range++) {
		if (range->end)
			continue;
		*range = (struct dcd_seq_range) { cpu_to_le64(first_seq), cpu_to_le64(end_seq) };
		super->incompat_features |= cpu_to_le32(DCD_INCOMPAT_GIVEN_UP);
		return true;
	}
	return false;
}

/* If record @seq was given up, returns the end of its range. Otherwise returns 0. */
u64 dcd_super_given_up_end(const struct dcd_super *super, u64 seq)
{
	const struct dcd_seq_range *range;

	if (!dcd_super_uses(super, DCD_INCOMPAT_GIVEN_UP))
		return 0;
	for (range = super->given_up; range < super->given_up + DCD_GIVEN_UP_RANGES; range++)
		if (seq >= le64_to_cpu(range->first) && seq < le64_to_cpu(range->end))
			return le64_to_cpu(range->end);
	return 0;
}

/*
 * Clears the feature bits that no record from the checkpoint on needs. Call this only when no
 * record can lie at or past @durable_end_seq.
 */
void dcd_super_drop_unused_features(struct dcd_super *super)
{
	struct dcd_seq_range *range;
	u32 unused = DCD_INCOMPAT_GIVEN_UP;

	for (range = super->given_up; range < super->given_up + DCD_GIVEN_UP_RANGES; range++) {
		if (le64_to_cpu(range->end) > le64_to_cpu(super->tail_seq))
			unused = 0;
		else
			memset(range, 0, sizeof(*range));
	}
	if (super->tail_seq == super->durable_end_seq) {
		unused |= DCD_INCOMPAT_LOST;
		dcd_super_drop_index(super);
	}
	super->incompat_features &= ~cpu_to_le32(unused);
}

/* Whether the cache has digests, and every generation since has kept them current. */
bool dcd_super_has_index(const struct dcd_super *super)
{
	return le32_to_cpu(super->compat_features) & DCD_COMPAT_INDEX &&
	       super->index_generation == super->generation;
}

void dcd_super_drop_index(struct dcd_super *super)
{
	super->compat_features &= ~cpu_to_le32(DCD_COMPAT_INDEX);
	super->index_epoch = 0;
	super->index_generation = 0;
}

/* How much of a fingerprint area exists on a data disk of this size. */
u32 dcd_fingerprint_sectors(unsigned int area, u64 data_sectors)
{
	if (data_sectors <= DCD_FINGERPRINT_START(area))
		return 0;
	return min_t(u64, data_sectors - DCD_FINGERPRINT_START(area), DCD_FINGERPRINT_SECTORS);
}

bool dcd_fingerprint_overlaps(u64 sector, u64 sectors)
{
	unsigned int area;

	for (area = 0; area < DCD_FINGERPRINT_AREAS; area++)
		if (sector < DCD_FINGERPRINT_START(area) + DCD_FINGERPRINT_SECTORS &&
		    sector + sectors > DCD_FINGERPRINT_START(area))
			return true;
	return false;
}

__le32 dcd_fingerprint_hash(const void *sector_data)
{
	return cpu_to_le32((u32)xxh64(sector_data, DCD_SECTOR_BYTES, 0) ?: 1);
}

/* @data holds the area's dcd_fingerprint_sectors() for the size in @super. */
bool dcd_fingerprint_matches(const struct dcd_super *super, unsigned int area, const void *data)
{
	u32 i, sectors = dcd_fingerprint_sectors(area, le64_to_cpu(super->data_sectors));

	for (i = 0; i < sectors; i++) {
		const struct dcd_sector_hash *slot = &super->fingerprint[area][i];
		__le32 hash = dcd_fingerprint_hash((const u8 *)data + i * DCD_SECTOR_BYTES);

		if (slot->now && hash != slot->now && hash != slot->next)
			return false;
	}
	return true;
}

u32 dcd_piece_checksum(u64 sector, const void *data, u32 sectors)
{
	return xxh64(data, sectors * DCD_SECTOR_BYTES, sector);
}

/* The caller has checked that there is room. */
void dcd_record_add(struct dcd_record *record, enum dcd_entry_type type, u64 sector,
		    u32 sectors, u32 checksum)
{
	u16 nr = le16_to_cpu(record->nr_entries);

	record->entries[nr] = (struct dcd_entry) {
		.sector = cpu_to_le64(sector),
		.checksum = cpu_to_le32(checksum),
		.sectors_minus_1 = cpu_to_le16(sectors - 1),
		.type = type,
	};
	record->nr_entries = cpu_to_le16(nr + 1);
	if (type == DCD_ENTRY_DATA)
		record->data_sectors = cpu_to_le16(le16_to_cpu(record->data_sectors) + sectors);
}

/* The caller has checked that there is room for two entries. */
void dcd_record_add_lost(struct dcd_record *record, const struct dcd_lost *lost)
{
	const struct dcd_piece *piece = &lost->piece;

	dcd_record_add(record, DCD_ENTRY_LOST, piece->sector, piece->sectors, piece->checksum);
	record->entries[le16_to_cpu(record->nr_entries) - 1].live = lost->live;
	if (lost->segment != DCD_NO_SEGMENT)
		dcd_record_add(record, DCD_ENTRY_PLACE, lost->segment, 1,
			       piece->addr % DCD_SEGMENT_SECTORS);
}

void dcd_record_seal(struct dcd_record *record, u64 nonce)
{
	record->magic = cpu_to_le64(DCD_RECORD_MAGIC);
	record->checksum = checksum(record, dcd_record_header_bytes(record), nonce);
}

/* A place entry belongs to the lost piece before it, so the cursor takes both in one step. */
static void read_lost(struct dcd_cursor *cursor, const struct dcd_entry *entry)
{
	cursor->live = entry->live;
	cursor->copy_segment = DCD_NO_SEGMENT;
	if (cursor->next_entry == le16_to_cpu(cursor->record->nr_entries) ||
	    entry[1].type != DCD_ENTRY_PLACE)
		return;
	cursor->copy_segment = le64_to_cpu(entry[1].sector);
	cursor->copy_offset_sectors = le32_to_cpu(entry[1].checksum);
	cursor->next_entry++;
}

bool dcd_cursor_next(struct dcd_cursor *cursor)
{
	const struct dcd_entry *entry;

	if (cursor->next_entry >= le16_to_cpu(cursor->record->nr_entries))
		return false;

	entry = &cursor->record->entries[cursor->next_entry++];
	cursor->type = entry->type;
	cursor->offset_bytes = cursor->next_offset * DCD_SECTOR_BYTES;
	cursor->piece = (struct dcd_piece) {
		.sector = le64_to_cpu(entry->sector),
		.addr = cursor->record_addr + cursor->next_offset,
		.checksum = le32_to_cpu(entry->checksum),
		.sectors = le16_to_cpu(entry->sectors_minus_1) + 1,
	};
	if (entry->type == DCD_ENTRY_LOST)
		read_lost(cursor, entry);
	else if (entry->type != DCD_ENTRY_REVOKE)
		cursor->next_offset += cursor->piece.sectors;
	return true;
}

static bool lost_valid(const struct dcd_cursor *cursor, const struct dcd_super *super)
{
	if (!dcd_super_uses(super, DCD_INCOMPAT_LOST) || !cursor->live ||
	    cursor->live & ~dcd_piece_mask(&cursor->piece))
		return false;
	return cursor->copy_segment == DCD_NO_SEGMENT ||
	       (cursor->copy_segment < COUNTER_LIMIT &&
		cursor->copy_offset_sectors >= DCD_BLOCK_SECTORS &&
		cursor->copy_offset_sectors <= DCD_SEGMENT_SECTORS - cursor->piece.sectors);
}

static bool entries_valid(const struct dcd_record *record, const struct dcd_super *super)
{
	u32 misaligned = le32_to_cpu(super->data_block_bytes) / DCD_SECTOR_BYTES - 1;
	u64 limit = le64_to_cpu(super->data_sectors);
	struct dcd_cursor cursor = dcd_cursor_start(record, 0);
	const struct dcd_piece *piece = &cursor.piece;

	while (dcd_cursor_next(&cursor)) {
		if (piece->sector >= limit || piece->sectors > limit - piece->sector ||
		    (piece->sector | piece->sectors) & misaligned)
			return false;
		if (cursor.type == DCD_ENTRY_REVOKE)
			continue;
		if (piece->sector % DCD_BLOCK_SECTORS + piece->sectors > DCD_BLOCK_SECTORS)
			return false;
		if (cursor.type != DCD_ENTRY_DATA &&
		    (cursor.type != DCD_ENTRY_LOST || !lost_valid(&cursor, super)))
			return false;
	}
	return cursor.next_offset == DCD_BLOCK_SECTORS + le16_to_cpu(record->data_sectors);
}

/* Whether the block at @record is a header with a good checksum under this log's nonce. */
static bool is_sealed(const struct dcd_record *record, const struct dcd_super *super)
{
	return le64_to_cpu(record->magic) == DCD_RECORD_MAGIC &&
	       le16_to_cpu(record->nr_entries) <= DCD_RECORD_ENTRIES &&
	       record->checksum == checksum(record, dcd_record_header_bytes(record),
					    le64_to_cpu(super->nonce));
}

/* Is the block at @record a header that only a later superblock could have allowed? */
bool dcd_record_outdates(const struct dcd_record *record, const struct dcd_super *super)
{
	return (le64_to_cpu(record->generation) > le64_to_cpu(super->generation) ||
		le64_to_cpu(record->segment) >=
		le64_to_cpu(super->tail_segment) + le32_to_cpu(super->nr_segments)) &&
	       is_sealed(record, super);
}

u64 dcd_record_place(const struct dcd_record *record, const struct dcd_super *super,
		     unsigned int side)
{
	u64 place = le64_to_cpu(record->segment) * DCD_SEGMENT_BLOCKS + le16_to_cpu(record->block);

	if (!side || dcd_mirror_state(super) == DCD_UNMIRRORED)
		return place;
	return place + (s16)le16_to_cpu(record->twin_offset);
}

static bool twin_consistent(const struct dcd_record *record, const struct dcd_super *super)
{
	u64 own = dcd_record_place(record, super, 0), twin = dcd_record_place(record, super, 1);
	u64 first = min(own, twin) / DCD_SEGMENT_BLOCKS, last = max(own, twin) / DCD_SEGMENT_BLOCKS;

	return twin % DCD_SEGMENT_BLOCKS + dcd_record_blocks(record) <= DCD_SEGMENT_BLOCKS &&
	       last - first <= DCD_WINDOW_SEGMENTS;
}

/* Whether the header's fields agree, its data fits the segment, and its entries the data disk. */
bool dcd_record_consistent(const struct dcd_record *record, const struct dcd_super *super)
{
	u64 seq = le64_to_cpu(record->seq);
	u64 generation = le64_to_cpu(record->generation);

	return le16_to_cpu(record->block) + dcd_record_blocks(record) <= DCD_SEGMENT_BLOCKS &&
	       generation <= le64_to_cpu(super->generation) &&
	       le64_to_cpu(record->prior_end_seq) <= generation &&
	       le64_to_cpu(record->durable_end_seq) <= seq &&
	       generation <= seq && seq < COUNTER_LIMIT && twin_consistent(record, super) &&
	       entries_valid(record, super);
}

/* Is the block at @record a consistent header that this log wrote to this place of @side? */
bool dcd_record_valid(const struct dcd_record *record, const struct dcd_super *super,
		      unsigned int side, u64 segment, u32 block)
{
	/* The first test rejects a segment number so large that its place would wrap. */
	return le64_to_cpu(record->segment) - segment + DCD_WINDOW_SEGMENTS <=
	       2 * DCD_WINDOW_SEGMENTS &&
	       dcd_record_place(record, super, side) == segment * DCD_SEGMENT_BLOCKS + block &&
	       is_sealed(record, super) && dcd_record_consistent(record, super);
}
