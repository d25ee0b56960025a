// SPDX-License-Identifier: GPL-2.0
/* These tests check the read area's catalog, policy and format. tests/area/ has its hit rates. */
#include "check.h"
#include "dm-dcd-curator.h"
#include "dm-dcd-hints.h"

#define GIB_CELLS	(1U << 18)
#define GIB_SECTORS	(1ULL << 21)
#define HOUR_S		3600
#define SHELVES		16U
#define CELLS		(SHELVES * DCD_SHELF_CELLS)

static struct dcd_curator curator;
static void *memory;

static void make_curator(u32 shelves, u64 blocks)
{
	free(memory);
	memory = calloc(dcd_curator_plan(&curator, shelves, blocks), 1);
	dcd_curator_init(&curator, memory);
}

/* The blocks differ in few bits, high ones too, so that a short tag would confuse them. */
static void catalog_agrees_with_a_plain_array(void)
{
	u64 limit = 1000 + check_random(BIT_ULL(check_random(50))), blocks[CELLS], base;
	u32 cells = (1 + check_random(SHELVES)) * DCD_SHELF_CELLS, used = 0;
	struct dcd_catalog *catalog = &curator.catalog;
	u8 grades[CELLS] = {};

	make_curator(cells / DCD_SHELF_CELLS, limit);
	CHECK_OP(catalog->nr_blocks, >=, limit);
	base = check_random(limit);
	for (u32 step = 0; step < 3000; step++) {
		u64 block = (base ^ BIT_ULL(check_random(50)) ^ check_random(64)) % limit;
		u32 cell = check_random(cells), holder = DCD_NO_CELL;

		for (u32 i = 0; i < cells; i++)
			if (grades[i] && blocks[i] == block)
				holder = i;
		CHECK_EQ(dcd_catalog_find(catalog, block), holder);
		CHECK_EQ(dcd_catalog_find(catalog, block + catalog->nr_blocks), DCD_NO_CELL);
		CHECK_EQ(dcd_catalog_grade(catalog, cell), grades[cell]);
		if (grades[cell]) {
			CHECK_EQ(dcd_catalog_block(catalog, cell), blocks[cell]);
			CHECK_EQ(catalog->checksums[cell], (u32)~blocks[cell]);
			grades[cell] = check_random(2) * (1 + check_random(DCD_WARMEST));
			if (grades[cell])
				dcd_catalog_set_grade(catalog, cell, grades[cell]);
			else
				dcd_catalog_remove(catalog, cell);
			used -= !grades[cell];
		} else if (holder == DCD_NO_CELL) {
			blocks[cell] = block;
			grades[cell] = 1 + check_random(DCD_WARMEST);
			dcd_catalog_add(catalog, cell, block, ~block, grades[cell]);
			used++;
		}
		CHECK_EQ(catalog->nr_used, used);
	}
}

static void index_takes_little_ram(void)
{
	for (u32 gib = 1; gib <= 8192; gib *= 2) {
		u64 bytes = dcd_curator_plan(&curator, gib * (GIB_CELLS / DCD_SHELF_CELLS),
					     64ULL << 28);

		CHECK_OP(bytes / gib, <, 2600 << 10);
		CHECK_OP(curator.catalog.entry_bits, <, 64);
	}
	dcd_curator_plan(&curator, dcd_area_shelves(1),
			 2 * DCD_MAX_DATA_SECTORS / DCD_BLOCK_SECTORS);
	CHECK_OP(curator.catalog.entry_bits, <, 64);
	CHECK_OP(2ULL * dcd_area_shelves(DCD_MAX_AREA_MB) * DCD_SHELF_CELLS, <=, DCD_MAX_CELLS);
}

/* Each cell gets the block of its own number. */
static void fill(void)
{
	u32 cells;

	make_curator(SHELVES, 1 << 20);
	for (u32 shelf = 0; shelf < SHELVES; shelf++) {
		CHECK_EQ(dcd_curator_offer(&curator, shelf * 256, 256, false), DCD_NEW_READ);
		CHECK_EQ(dcd_curator_open_shelf(&curator, DCD_NO_SHELF, &cells), shelf);
		CHECK_EQ(cells, U32_MAX);
		for (u32 cell = shelf * DCD_SHELF_CELLS; cells; cells >>= 1, cell++)
			dcd_catalog_add(&curator.catalog, cell, cell, 0, DCD_NEW_READ);
	}
}

static void hit(u32 first, u32 count, u32 times)
{
	for (u32 i = 0; i < count * times; i++)
		dcd_curator_hit(&curator, first + i % count, true);
}

static void warm_blocks_are_carried_over(void)
{
	u32 cells;

	fill();
	hit(0, 4, 2);
	hit(4, 4, 1);
	/* As in a stream of reads of 512 bytes. */
	for (u32 i = 0; i < 7; i++)
		dcd_curator_hit(&curator, 8, false);
	hit(DCD_SHELF_CELLS, 30, 2);

	CHECK_EQ(dcd_curator_open_shelf(&curator, DCD_NO_SHELF, &cells), 0);
	CHECK_EQ(cells, ~0xfU);
	CHECK_EQ(curator.unused, DCD_SHELF_CELLS - 9);
	CHECK_EQ(dcd_catalog_find(&curator.catalog, 3), 3);
	CHECK_EQ(dcd_catalog_find(&curator.catalog, 4), DCD_NO_CELL);
	/* Shelf 1 is passed over, and shelf 2 has not been written yet. */
	CHECK_EQ(dcd_curator_open_shelf(&curator, 2, &cells), DCD_NO_SHELF);
	for (u32 shelf = 2; shelf < SHELVES + 2; shelf++) {
		CHECK_EQ(dcd_curator_open_shelf(&curator, DCD_NO_SHELF, &cells), shelf % SHELVES);
		CHECK_EQ(cells, U32_MAX);
	}
}

static void full_area_takes_only_what_pays(void)
{
	fill();
	CHECK_EQ(dcd_curator_offer(&curator, 100000, 8, false), DCD_FREE);
	CHECK_EQ(dcd_curator_offer(&curator, 100000, 8, false), DCD_EXPECTED);
	CHECK_EQ(dcd_curator_offer(&curator, 200000, 128, true), DCD_FREE);
	CHECK_EQ(dcd_curator_offer(&curator, 200000, 128, true), DCD_FREE);
	/* Neighbours that share a block are no repeats. */
	for (u32 i = 0; i < 8; i++)
		CHECK_EQ(dcd_curator_offer(&curator, 300007 + i, 1, false), DCD_FREE);

	hit(0, CELLS / 4, 1);
	CHECK_EQ(dcd_curator_offer(&curator, 400000, 8, false), DCD_NEW_READ);
	CHECK_EQ(dcd_curator_offer(&curator, 500000, 8, true), DCD_FREE);
	CHECK_EQ(dcd_curator_offer(&curator, 200000, 128, false), DCD_EXPECTED);
	CHECK_EQ(dcd_curator_offer(&curator, 600000, 8, true), DCD_NEW_WRITTEN);

	CHECK_EQ(dcd_curator_drop(&curator, 0), DCD_COOL);
	CHECK_EQ(dcd_curator_drop(&curator, CELLS - 1), DCD_FREE);
}

static void no_day_exceeds_the_allowance(void)
{
	struct dcd_allowance allowance = {};
	u64 now_s = check_random(1 << 30), times[1000];
	u32 nr = 0;

	while (nr < ARRAY_SIZE(times)) {
		now_s += check_random(check_random(50) ? HOUR_S : 100 * HOUR_S);
		if (dcd_allowance_left(&allowance, 1050, now_s) < 100) {
			CHECK(nr >= 10 && now_s - times[nr - 10] < 25 * HOUR_S);
			continue;
		}
		dcd_allowance_spend(&allowance, 100);
		CHECK(nr < 10 || now_s - times[nr - 10] >= 24 * HOUR_S);
		times[nr++] = now_s;
	}
}

static void default_leaves_a_share_to_the_log(void)
{
	CHECK_EQ(dcd_default_area_mb(2 * GIB_SECTORS - 1, 64ULL << 30), 0);
	CHECK_EQ(dcd_default_area_mb(2 * GIB_SECTORS, 64ULL << 30), 1024);
	CHECK_EQ(dcd_default_area_mb(64 * GIB_SECTORS, 64ULL << 30), 60 * 1024);
	CHECK_EQ(dcd_default_area_mb(512 * GIB_SECTORS, 64ULL << 30), 496 * 1024);
	CHECK_EQ(dcd_default_area_mb(512 * GIB_SECTORS, 5ULL << 30), 64 * 1024);
}

static void area_lies_clear_of_the_log(void)
{
	u64 sectors = DCD_MIN_CACHE_SECTORS + DCD_MB_SECTORS +
		      check_random(BIT_ULL(check_random(36)));
	u32 mb = 1 + check_random(dcd_max_area_mb(sectors));
	u32 pages = DIV_ROUND_UP(dcd_area_shelves(mb) * DCD_SHELF_CELLS, DCD_HINTS_PER_PAGE);
	struct dcd_super super, plain;

	CHECK_OP(dcd_area_shelves(mb) * DCD_SHELF_CELLS + pages, <=, mb * 256ULL);
	dcd_super_format(&plain, sectors, (const u8 *)"0123456789abcdef", 1);
	super = plain;
	dcd_super_lay_out(&super, sectors, mb);
	dcd_super_lay_out(&super, sectors, 0);
	CHECK(!memcmp(&super, &plain, sizeof(super)));

	dcd_super_lay_out(&super, sectors, mb);
	dcd_super_seal(&super);
	CHECK_EQ(dcd_super_check(&super), DCD_SUPER_VALID);
	CHECK_EQ(dcd_super_area_mb(&super), mb);
	CHECK_OP(le64_to_cpu(super.area_end_sector), <=, sectors);
	if (le32_to_cpu(super.nr_segments) == DCD_MAX_SEGMENTS)
		return;
	super.nr_segments = cpu_to_le32(le32_to_cpu(super.nr_segments) +
					le32_to_cpu(super.nr_segments) / 8192 + 5);
	dcd_super_seal(&super);
	CHECK_EQ(dcd_super_check(&super), DCD_SUPER_DAMAGED);
}

static void hints_belong_to_one_cache(void)
{
	const u8 *own = (const u8 *)"0123456789abcdef", *other = (const u8 *)"1123456789abcdef";
	struct dcd_hint_page page = {};

	CHECK(!dcd_hint_page_valid(&page, own));
	dcd_hint_page_seal(&page, own);
	CHECK(dcd_hint_page_valid(&page, own));
	CHECK(!dcd_hint_page_valid(&page, other));
	page.nr_blocks = cpu_to_le32(DCD_HINTS_PER_PAGE + 1);
	dcd_hint_page_seal(&page, own);
	CHECK(!dcd_hint_page_valid(&page, own));
}

int main(void)
{
	RUN_SEEDS(catalog_agrees_with_a_plain_array, 60);
	RUN(index_takes_little_ram);
	RUN(warm_blocks_are_carried_over);
	RUN(full_area_takes_only_what_pays);
	RUN_SEEDS(no_day_exceeds_the_allowance, 10);
	RUN(default_leaves_a_share_to_the_log);
	RUN_SEEDS(area_lies_clear_of_the_log, 500);
	RUN(hints_belong_to_one_cache);
	return check_status();
}
