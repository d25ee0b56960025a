/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disk format, shared by the module and dcdctl. docs/format.md explains it.
 *
 *   0         256 KiB   512 KiB   1 MiB
 *   | super A | spare   | super B | segment | segment | ...   (a ring) | index | read area |
 *
 *   segment (128 KiB) = record, record, ..., unused blocks
 *   record            = header block, data, zeros up to a block boundary
 *
 * Segments are numbered without end: segment n lies in slot n % nr_segments. Records are ordered
 * by their sequence numbers, not by where they lie. A generation is the run of records since one
 * activation or repair. A piece is the part of a write that falls in one line, an aligned 4 KiB of
 * the data disk. Everything is little-endian.
 */
#ifndef DM_DCD_FORMAT_H
#define DM_DCD_FORMAT_H

#include "dm-dcd-base.h"

#define DCD_FORMAT_VERSION	1
#define DCD_SUPER_MAGIC		0x42534443442d4d44ULL	/* "DM-DCDSB" */
#define DCD_RECORD_MAGIC	0x43524443442d4d44ULL	/* "DM-DCDRC" */

/* A feature's bit is set only while the log needs it, so that older releases can read the rest. */
#define DCD_INCOMPAT_LOST	1U	/* records may hold DCD_ENTRY_LOST */
#define DCD_INCOMPAT_GIVEN_UP	2U	/* the superblock lists records to leave out */
#define DCD_INCOMPAT_MIRROR	4U	/* the log has or had two sides; see dm-dcd-mirror.h */
#define DCD_INCOMPAT_AREA	8U	/* the log must not grow over the read area */
#define DCD_INCOMPAT_KNOWN \
	(DCD_INCOMPAT_LOST | DCD_INCOMPAT_GIVEN_UP | DCD_INCOMPAT_MIRROR | DCD_INCOMPAT_AREA)

#define DCD_SIDES		2U
#define DCD_BOTH_SIDES		3U	/* in a set of sides, which has a bit for each */

#define DCD_COMPAT_INDEX	1U	/* the cache holds digests; see dm-dcd-digest.h */

#define DCD_SECTOR_BYTES	512U
#define DCD_BLOCK_SECTORS	8U	/* a block of the log; also a line of the data disk */
#define DCD_BLOCK_BYTES		(DCD_BLOCK_SECTORS * DCD_SECTOR_BYTES)
#define DCD_SEGMENT_BLOCKS	32U
#define DCD_SEGMENT_SECTORS	(DCD_SEGMENT_BLOCKS * DCD_BLOCK_SECTORS)
#define DCD_SEGMENT_BYTES	(DCD_SEGMENT_SECTORS * DCD_SECTOR_BYTES)
#define DCD_MB_SECTORS		2048U

#define DCD_SUPER_COPIES	2U
#define DCD_SUPER_SECTOR(copy)	((copy) * 1024U)
#define DCD_SPARE_SUPER_SECTOR	512U	/* written in place of a copy that cannot be */
#define DCD_LOG_START_SECTOR	2048U
#define DCD_MIN_CACHE_SECTORS	16384U
#define DCD_MIN_SEGMENTS \
	((DCD_MIN_CACHE_SECTORS - DCD_LOG_START_SECTOR) / DCD_SEGMENT_SECTORS)
#define DCD_MAX_SEGMENTS	(1U << 23)	/* 1 TiB: a log address has 31 bits */
#define DCD_MAX_AREA_MB		(1U << 22)
#define DCD_MAX_DATA_SECTORS	(1ULL << 52)

/* The index follows the ring, except that a small ring's index lies in the first MiB. */
#define DCD_SEGMENT_DIGESTS	128U
#define DCD_SMALL_INDEX_SECTOR	1280U
#define DCD_SMALL_INDEX_SEGMENTS \
	((DCD_LOG_START_SECTOR - DCD_SMALL_INDEX_SECTOR) / DCD_SEGMENT_SECTORS)

/* A record lies fewer than this many segments before any earlier record, or past the head. */
#define DCD_WINDOW_SEGMENTS	48U

/* Each generation skips this many sequence numbers: more than a log can hold. */
#define DCD_GENERATION_GAP	(1ULL << 32)

/*
 * The fingerprint tells whether a dirty log belongs to a data disk. It is a hash of each sector
 * in two areas where file systems keep their headers: 96 KiB at the start, and 96 KiB at 1 MiB.
 */
#define DCD_FINGERPRINT_AREAS	2U
#define DCD_FINGERPRINT_SECTORS	192U
#define DCD_FINGERPRINT_START(area)	((area) * 2048U)

#define DCD_SUPER_CLEAN		1U	/* no record lies at or past head_segment */

/* A sector of the fingerprint must have one of two hashes. Zero in @now accepts anything. */
struct dcd_sector_hash {
	__le32 now;
	__le32 next;
};

/* Missing records that the operator has agreed to do without. An unused range is all zeros. */
struct dcd_seq_range {
	__le64 first;
	__le64 end;
};

#define DCD_GIVEN_UP_RANGES	32U

/* What a cache knows about its partner. Only DCD_UNMIRRORED goes without DCD_INCOMPAT_MIRROR. */
enum dcd_mirror_state {
	DCD_UNMIRRORED,
	DCD_PAIRED,			/* both caches have every durable record */
	DCD_ALONE,			/* the log has gone on here, without the partner */
	DCD_STALE,			/* the log has gone on without this cache */
};

/* The first three fields and the checksum rule are the same in every version. */
struct dcd_super {
	__le64 magic;
	__le64 checksum;		/* of everything after it */
	__le32 version;
	__le32 flags;
	__le32 compat_features;		/* unknown bits are ignored and kept */
	__le32 incompat_features;	/* unknown bits are refused */
	__u8 uuid[16];
	__le64 nonce;			/* random; seeds every header's checksum */
	__le64 updates;			/* the copy with more is the newer one */
	__le32 nr_segments;
	__le32 data_block_bytes;	/* the data disk's logical block size */
	__le64 data_sectors;

	/* The checkpoint: replay needs nothing before these. */
	__le64 tail_segment;
	__le64 tail_seq;

	/* How far the log is known to reach; the last three as in a record. */
	__le64 head_segment;
	__le64 generation;
	__le64 prior_end_seq;
	__le64 durable_end_seq;

	__le64 salvaged_seq;		/* release 0.1.0 gave up damage before this */

	/* With DCD_COMPAT_INDEX. A release without the index advances only @generation. */
	__le64 index_epoch;		/* random; seeds every digest's checksum */
	__le64 index_generation;	/* the index counts only if this equals @generation */

	/* With DCD_INCOMPAT_MIRROR. */
	__u8 partner_uuid[16];
	__u8 mirror_state;
	__u8 mirror_side;
	__u8 reserved0[6];

	/* With DCD_INCOMPAT_AREA: the read area lies just before this sector. */
	__le64 area_end_sector;
	__le32 area_mb;

	__u8 reserved1[60];
	__le64 core_checksum;		/* from @version to here, all in one sector */

	char data_id[256];		/* dcdctl's name for the data disk; may be empty */
	struct dcd_seq_range given_up[DCD_GIVEN_UP_RANGES];
	struct dcd_sector_hash fingerprint[DCD_FINGERPRINT_AREAS][DCD_FINGERPRINT_SECTORS];
};

enum dcd_entry_type {
	DCD_ENTRY_DATA = 1,		/* a piece: 1 to 8 sectors of one line */
	DCD_ENTRY_REVOKE = 2,		/* earlier entries for this range no longer count */
	DCD_ENTRY_LOST = 3,		/* a piece whose only copy was damaged; it has no data */
	DCD_ENTRY_PLACE = 4,		/* after a lost piece: where its damaged copy still lies */
};

#define DCD_MAX_REVOKE_SECTORS	65536U

/* In a DCD_ENTRY_PLACE, @sector is a segment's number and @checksum a sector within it. */
struct dcd_entry {
	__le64 sector;			/* on the data disk */
	__le32 checksum;		/* of a piece's data */
	__le16 sectors_minus_1;
	__u8 type;
	__u8 live;			/* of a lost piece: a bit for each sector that is lost */
};

#define DCD_RECORD_ENTRIES	248U
#define DCD_RECORD_DATA_SECTORS	(DCD_SEGMENT_SECTORS - DCD_BLOCK_SECTORS)

/* Entries take effect in order, and their data follows the header in that order. */
struct dcd_record {
	__le64 magic;
	__le64 checksum;		/* from here to the last entry in use */
	__le64 segment;			/* with @block, where this header belongs */
	__le64 seq;
	__le64 generation;		/* the first seq of the generation that wrote it */
	__le64 prior_end_seq;		/* where the log ended when that generation began */
	__le64 durable_end_seq;		/* records before this one had been flushed */
	__le16 block;
	__le16 nr_entries;
	__le16 data_sectors;
	__le16 twin_offset;		/* signed distance in blocks to the copy on side 1 */
	__u8 reserved[64];
	struct dcd_entry entries[];
};

static_assert(sizeof(struct dcd_super) == DCD_BLOCK_BYTES, "superblock size");
static_assert(offsetof(struct dcd_super, given_up) == DCD_SECTOR_BYTES,
	      "a new superblock is one sector and zeros, so it cannot be torn");
static_assert(sizeof(struct dcd_entry) == 16, "entry size");
static_assert(sizeof(struct dcd_record) + DCD_RECORD_ENTRIES * sizeof(struct dcd_entry) ==
	      DCD_BLOCK_BYTES, "header size");

/* A piece in memory. @addr counts sectors from the start of the ring's first slot. */
struct dcd_piece {
	u64 sector;
	u32 addr;
	u32 checksum;
	u32 sectors;
};

#define DCD_NO_SEGMENT		U64_MAX

/* A piece whose copy in the log fails its checksum or cannot be read. */
struct dcd_lost {
	struct dcd_piece piece;
	u64 segment;			/* holds that copy; DCD_NO_SEGMENT if it was not kept */
	u8 live;			/* bit n: sector n of the piece has no newer version */
};

/* Of two copies of the superblock, the one with the later verdict in this list is believed. */
enum dcd_super_verdict {
	DCD_SUPER_ABSENT,
	DCD_SUPER_DAMAGED,
	DCD_SUPER_PARTIAL,		/* only the part under core_checksum is intact */
	DCD_SUPER_MAYBE_NEWER,		/* damaged, and names a later version */
	DCD_SUPER_VALID,
	DCD_SUPER_NEWER,
};

u32 dcd_index_segments(u32 nr_segments);
u32 dcd_format_segments(u64 cache_sectors);
void dcd_super_format(struct dcd_super *super, u64 cache_sectors, const u8 *uuid, u64 nonce);
u32 dcd_max_area_mb(u64 cache_sectors);
u32 dcd_area_share_mb(u64 cache_sectors);
u32 dcd_area_mb_for_ram(u64 bytes);
u32 dcd_default_area_mb(u64 cache_sectors, u64 ram_bytes);
void dcd_super_lay_out(struct dcd_super *super, u64 cache_sectors, u32 area_mb);
void dcd_super_seal(struct dcd_super *super);
enum dcd_super_verdict dcd_super_check(const struct dcd_super *super);
enum dcd_super_verdict dcd_super_choose(const struct dcd_super *copies, unsigned int *chosen);
void dcd_super_adopt(struct dcd_super *super, const struct dcd_super *copies, unsigned int chosen);
void dcd_super_adopt_spare(struct dcd_super *super, const struct dcd_super *copies,
			   const struct dcd_super *spare);
void dcd_super_begin_generation(struct dcd_super *super, u64 end_seq, u64 head_segment,
				bool empty);
bool dcd_super_give_up(struct dcd_super *super, u64 first_seq, u64 end_seq);
u64 dcd_super_given_up_end(const struct dcd_super *super, u64 seq);
void dcd_super_drop_unused_features(struct dcd_super *super);
bool dcd_super_has_index(const struct dcd_super *super);
void dcd_super_drop_index(struct dcd_super *super);

u32 dcd_fingerprint_sectors(unsigned int area, u64 data_sectors);
bool dcd_fingerprint_overlaps(u64 sector, u64 sectors);
__le32 dcd_fingerprint_hash(const void *sector_data);
bool dcd_fingerprint_matches(const struct dcd_super *super, unsigned int area, const void *data);

u32 dcd_piece_checksum(u64 sector, const void *data, u32 sectors);
void dcd_record_add(struct dcd_record *record, enum dcd_entry_type type, u64 sector,
		    u32 sectors, u32 checksum);
void dcd_record_add_lost(struct dcd_record *record, const struct dcd_lost *lost);
void dcd_record_seal(struct dcd_record *record, u64 nonce);
bool dcd_record_consistent(const struct dcd_record *record, const struct dcd_super *super);
/* A record's place is its first block, counted from the start of segment 0. */
u64 dcd_record_place(const struct dcd_record *record, const struct dcd_super *super,
		     unsigned int side);
bool dcd_record_valid(const struct dcd_record *record, const struct dcd_super *super,
		      unsigned int side, u64 segment, u32 block);
bool dcd_record_outdates(const struct dcd_record *record, const struct dcd_super *super);

/* Whether @super was made in RAM for a blank cache, and has not been written yet. */
static inline bool dcd_super_is_new(const struct dcd_super *super)
{
	return !super->updates;
}

/* The size of the cache up to the end of its ring. */
static inline u64 dcd_super_sectors(const struct dcd_super *super)
{
	return DCD_LOG_START_SECTOR + (u64)le32_to_cpu(super->nr_segments) * DCD_SEGMENT_SECTORS;
}

static inline bool dcd_super_uses(const struct dcd_super *super, u32 incompat_feature)
{
	return le32_to_cpu(super->incompat_features) & incompat_feature;
}

static inline u32 dcd_super_area_mb(const struct dcd_super *super)
{
	return dcd_super_uses(super, DCD_INCOMPAT_AREA) ? le32_to_cpu(super->area_mb) : 0;
}

static inline enum dcd_mirror_state dcd_mirror_state(const struct dcd_super *super)
{
	return dcd_super_uses(super, DCD_INCOMPAT_MIRROR) ? super->mirror_state : DCD_UNMIRRORED;
}

static inline unsigned int dcd_mirror_side(const struct dcd_super *super)
{
	return dcd_mirror_state(super) == DCD_UNMIRRORED ? 0 : super->mirror_side;
}

static inline u32 dcd_record_blocks(const struct dcd_record *record)
{
	return 1 + DIV_ROUND_UP(le16_to_cpu(record->data_sectors), DCD_BLOCK_SECTORS);
}

/* A bit for each block of its segment that a record takes if it lies at @place. */
static inline u32 dcd_record_mask_at(const struct dcd_record *record, u64 place)
{
	return (BIT_ULL(dcd_record_blocks(record)) - 1) << place % DCD_SEGMENT_BLOCKS;
}

static inline u32 dcd_record_mask(const struct dcd_record *record)
{
	return dcd_record_mask_at(record, le16_to_cpu(record->block));
}

static inline size_t dcd_record_header_bytes(const struct dcd_record *record)
{
	return sizeof(*record) + le16_to_cpu(record->nr_entries) * sizeof(struct dcd_entry);
}

/* The log address of a block: its distance in sectors from the start of the ring's first slot. */
static inline u32 dcd_log_addr(u64 segment, u32 block, u32 nr_segments)
{
	u32 slot;

	div_u64_rem(segment, nr_segments, &slot);
	return slot * DCD_SEGMENT_SECTORS + block * DCD_BLOCK_SECTORS;
}

static inline u32 dcd_place_addr(u64 place, u32 nr_segments)
{
	return dcd_log_addr(place / DCD_SEGMENT_BLOCKS, place % DCD_SEGMENT_BLOCKS, nr_segments);
}

static inline u32 dcd_record_addr(const struct dcd_record *record, u32 nr_segments)
{
	return dcd_log_addr(le64_to_cpu(record->segment), le16_to_cpu(record->block), nr_segments);
}

/* Steps through a record's entries. For a revoke entry, @piece is just the range. */
struct dcd_cursor {
	const struct dcd_record *record;
	u32 next_entry;
	u32 next_offset;
	u32 record_addr;

	/* The current entry. */
	u8 type;
	u32 offset_bytes;		/* of the piece's data, from the header */
	struct dcd_piece piece;

	/* Only for a lost piece, whose @piece.addr means nothing. */
	u8 live;
	u64 copy_segment;		/* or DCD_NO_SEGMENT */
	u32 copy_offset_sectors;
};

static inline struct dcd_cursor dcd_cursor_start(const struct dcd_record *record, u32 addr)
{
	return (struct dcd_cursor) {
		.record = record,
		.next_offset = DCD_BLOCK_SECTORS,
		.record_addr = addr,
	};
}

bool dcd_cursor_next(struct dcd_cursor *cursor);

/* A bitmap of sectors, such as dcd_lost.live, that covers all of @piece. */
static inline u8 dcd_piece_mask(const struct dcd_piece *piece)
{
	return BIT(piece->sectors) - 1;
}

static inline bool dcd_piece_intact(const struct dcd_piece *piece, const void *data)
{
	return dcd_piece_checksum(piece->sector, data, piece->sectors) == piece->checksum;
}

#endif
