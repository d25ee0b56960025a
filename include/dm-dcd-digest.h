/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The index lets an activation rebuild the lookup table without reading the log. It has a digest
 * for each segment, which repeats what the headers in that segment say. docs/format.md gives the
 * rules.
 *
 * The index only saves time. A segment without a valid digest is read instead.
 */
#ifndef DM_DCD_DIGEST_H
#define DM_DCD_DIGEST_H

#include "dm-dcd-format.h"

/* In a digest, such an entry begins a record: @sector is its number and @checksum its block. */
#define DCD_DIGEST_RECORD	0x80
#define DCD_DIGEST_ENTRIES	61U

struct dcd_digest {
	__le64 checksum;		/* of everything after it */
	__le64 segment;
	__le64 generation;		/* This and the next field are those of every record. */
	__le64 prior_end_seq;
	__le32 used;			/* It has a bit for each block that the records take. */
	__le16 nr_entries;
	__u8 reserved[10];
	struct dcd_entry entries[DCD_DIGEST_ENTRIES];
};

static_assert(sizeof(struct dcd_digest) * DCD_SEGMENT_DIGESTS == DCD_SEGMENT_BYTES, "digest size");

/* Where the digest of @segment lies. Returns 0 if a cache of this size has no room for an index. */
u64 dcd_digest_sector(const struct dcd_super *super, u64 cache_sectors, u64 segment);

/*
 * A digest starts as zeros, and is given the records of its segment. One that it cannot hold is
 * missing from @used.
 */
void dcd_digest_add(struct dcd_digest *digest, const struct dcd_record *record);
void dcd_digest_seal(struct dcd_digest *digest, const struct dcd_super *super, u64 segment);
bool dcd_digest_valid(const struct dcd_digest *digest, const struct dcd_super *super, u64 segment);

/* Steps through the records of a valid digest. It starts as zeros, apart from @digest. */
struct dcd_digest_cursor {
	const struct dcd_digest *digest;
	u32 next_entry;
};

/* The room that a header from a digest needs. */
#define DCD_DIGEST_HEADER_BYTES \
	(sizeof(struct dcd_record) + DCD_DIGEST_ENTRIES * sizeof(struct dcd_entry))

/* Rebuilds the next header, without its magic number and checksum. Returns false at the end. */
bool dcd_digest_next(struct dcd_digest_cursor *cursor, struct dcd_record *record);

static inline bool dcd_record_is_from_digest(const struct dcd_record *record)
{
	return !record->magic;
}

#endif
