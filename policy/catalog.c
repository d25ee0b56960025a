// SPDX-License-Identifier: GPL-2.0
/*
 * The catalog is a chained hash table whose nodes are the cells. Two things make it small:
 *
 * - A block's address is divided by the number of buckets. The remainder chooses the bucket, so an
 *   entry stores only the quotient, which is called the zone. No two blocks can be confused.
 * - The last link of a chain is the number of its bucket. So a cell leads back to its block's
 *   address, and nothing has to be read from the cache to evict it.
 *
 * A link below nr_buckets ends a chain. Any other is nr_buckets more than the number of a cell. An
 * entry is a grade, a link and a zone, from the lowest bit up, in as few bits as the sizes allow.
 */
#include "dm-dcd-catalog.h"

#define CELLS_PER_BUCKET	8U
#define GRADE_BITS		3U

static u64 low_bits(u64 value, u32 bits)
{
	return value & (BIT_ULL(bits) - 1);
}

/* A field has fewer than 64 bits, and may lie in two words. */
static u64 get_field(const u64 *words, u64 start, u32 bits)
{
	u32 shift = start % 64;
	u64 value = words[start / 64] >> shift;

	if (shift + bits > 64)
		value |= words[start / 64 + 1] << (64 - shift);
	return low_bits(value, bits);
}

static void set_field(u64 *words, u64 start, u32 bits, u64 value)
{
	u64 change = get_field(words, start, bits) ^ value;
	u32 shift = start % 64;

	words[start / 64] ^= change << shift;
	if (shift + bits > 64)
		words[start / 64 + 1] ^= change >> (64 - shift);
}

static u64 words_for(u32 count, u32 bits)
{
	return ((u64)count * bits + 63) / 64;
}

u64 dcd_catalog_plan(struct dcd_catalog *catalog, u32 nr_cells, u64 nr_blocks)
{
	u32 nr_buckets = DIV_ROUND_UP(nr_cells, CELLS_PER_BUCKET);
	u32 zone_bits = fls64(div_u64(nr_blocks, nr_buckets));
	u32 link_bits = fls(nr_buckets + nr_cells - 1);

	*catalog = (struct dcd_catalog) {
		.nr_cells = nr_cells,
		.nr_buckets = nr_buckets,
		.nr_blocks = (u64)nr_buckets << zone_bits,
		.link_bits = link_bits,
		.entry_bits = GRADE_BITS + link_bits + zone_bits,
	};
	return sizeof(u64) * (words_for(nr_buckets, link_bits) +
			      words_for(nr_cells, catalog->entry_bits) + words_for(nr_cells, 32));
}

void dcd_catalog_init(struct dcd_catalog *catalog, void *memory)
{
	catalog->heads = memory;
	catalog->entries = catalog->heads + words_for(catalog->nr_buckets, catalog->link_bits);
	catalog->checksums = (u32 *)(catalog->entries +
				     words_for(catalog->nr_cells, catalog->entry_bits));
}

static u64 entry_start(const struct dcd_catalog *catalog, u32 cell)
{
	return (u64)cell * catalog->entry_bits;
}

static u64 entry_of(const struct dcd_catalog *catalog, u32 cell)
{
	return get_field(catalog->entries, entry_start(catalog, cell), catalog->entry_bits);
}

static u32 link_in(const struct dcd_catalog *catalog, u64 entry)
{
	return low_bits(entry >> GRADE_BITS, catalog->link_bits);
}

static u64 zone_in(const struct dcd_catalog *catalog, u64 entry)
{
	return entry >> (GRADE_BITS + catalog->link_bits);
}

static u32 next_link(const struct dcd_catalog *catalog, u32 link)
{
	return link_in(catalog, entry_of(catalog, link - catalog->nr_buckets));
}

/* The head of a bucket that has never been used is 0. */
static u32 first_link(const struct dcd_catalog *catalog, u32 bucket)
{
	u32 link = get_field(catalog->heads, (u64)bucket * catalog->link_bits, catalog->link_bits);

	return link < catalog->nr_buckets ? bucket : link;
}

static void set_first_link(struct dcd_catalog *catalog, u32 bucket, u32 link)
{
	set_field(catalog->heads, (u64)bucket * catalog->link_bits, catalog->link_bits, link);
}

/*
 * Each zone begins at a bucket of its own, so that no stride sends all blocks to one chain. Within
 * a zone, neighbouring blocks have neighbouring buckets, which suits the CPU's caches.
 */
static u32 first_bucket(const struct dcd_catalog *catalog, u64 zone)
{
	return (zone * 0x9e3779b97f4a7c15ULL >> 32) * catalog->nr_buckets >> 32;
}

static u32 bucket_for(const struct dcd_catalog *catalog, u64 block, u64 *zone)
{
	u32 offset;

	*zone = div_u64_rem(block, catalog->nr_buckets, &offset);
	return (first_bucket(catalog, *zone) + offset) % catalog->nr_buckets;
}

static u32 bucket_of(const struct dcd_catalog *catalog, u32 cell)
{
	u32 link = cell + catalog->nr_buckets;

	while (link >= catalog->nr_buckets)
		link = next_link(catalog, link);
	return link;
}

u32 dcd_catalog_find(const struct dcd_catalog *catalog, u64 block)
{
	u64 zone;
	u32 link = first_link(catalog, bucket_for(catalog, block, &zone));

	while (link >= catalog->nr_buckets) {
		u64 entry = entry_of(catalog, link - catalog->nr_buckets);

		if (zone_in(catalog, entry) == zone)
			return link - catalog->nr_buckets;
		link = link_in(catalog, entry);
	}
	return DCD_NO_CELL;
}

void dcd_catalog_add(struct dcd_catalog *catalog, u32 cell, u64 block, u32 checksum,
		     enum dcd_grade grade)
{
	u64 zone;
	u32 bucket = bucket_for(catalog, block, &zone);

	set_field(catalog->entries, entry_start(catalog, cell), catalog->entry_bits,
		  (zone << catalog->link_bits | first_link(catalog, bucket)) << GRADE_BITS | grade);
	set_first_link(catalog, bucket, cell + catalog->nr_buckets);
	catalog->checksums[cell] = checksum;
	catalog->nr_used++;
}

enum dcd_grade dcd_catalog_grade(const struct dcd_catalog *catalog, u32 cell)
{
	return get_field(catalog->entries, entry_start(catalog, cell), GRADE_BITS);
}

void dcd_catalog_set_grade(struct dcd_catalog *catalog, u32 cell, enum dcd_grade grade)
{
	set_field(catalog->entries, entry_start(catalog, cell), GRADE_BITS, grade);
}

u64 dcd_catalog_block(const struct dcd_catalog *catalog, u32 cell)
{
	u64 zone = zone_in(catalog, entry_of(catalog, cell));
	u32 nr = catalog->nr_buckets;

	return zone * nr + (bucket_of(catalog, cell) + nr - first_bucket(catalog, zone)) % nr;
}

void dcd_catalog_remove(struct dcd_catalog *catalog, u32 cell)
{
	u32 bucket = bucket_of(catalog, cell), own = cell + catalog->nr_buckets;
	u32 link = first_link(catalog, bucket), after = next_link(catalog, own);

	if (link == own) {
		set_first_link(catalog, bucket, after);
	} else {
		while (next_link(catalog, link) != own)
			link = next_link(catalog, link);
		set_field(catalog->entries,
			  entry_start(catalog, link - catalog->nr_buckets) + GRADE_BITS,
			  catalog->link_bits, after);
	}
	dcd_catalog_set_grade(catalog, cell, DCD_FREE);
	catalog->nr_used--;
}
