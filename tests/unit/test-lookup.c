// SPDX-License-Identifier: GPL-2.0
/* The lookup table against an array that names the newest piece of each sector. */
#include "check.h"
/* The source, and not just the header, so that the chains can be inspected. */
#include "../../dm-dcd-lookup.c"

#define MAX_SECTORS	65536
#define STEPS		30000

static struct dcd_lookup *table;

/* A piece's number is also its checksum. Number 0 stands for the data disk. */
static struct {
	u64 base;
	u32 sectors;
	u32 newest[MAX_SECTORS];
	struct dcd_piece pieces[STEPS + 1];
	u32 nr_pieces;
	u32 piece_at[STEPS + 1];	/* by log block */
	u32 nr_blocks;
	u32 unreleased[STEPS + 1];
} model;

static void released(void *context, u32 addr, u32 sectors, bool destaged)
{
	u32 number = model.piece_at[addr / DCD_BLOCK_SECTORS];

	CHECK(!destaged);
	CHECK(context == &model);
	CHECK_EQ(addr, model.pieces[number].addr);
	CHECK_OP(sectors, <=, model.unreleased[number]);
	model.unreleased[number] -= sectors;
}

static void start(u64 log_sectors, dcd_released_fn *callback)
{
	memset(&model, 0, sizeof(model));
	table = dcd_lookup_create(log_sectors, callback, &model);
	CHECK(table);
}

static u32 *newest(u64 sector)
{
	return &model.newest[sector - model.base];
}

static u8 model_live(const struct dcd_piece *piece)
{
	u8 live = 0;

	for (u32 i = 0; i < piece->sectors; i++)
		if (*newest(piece->sector + i) == piece->checksum)
			live |= BIT(i);
	return live;
}

static u32 new_addr(u32 number)
{
	model.piece_at[model.nr_blocks] = number;
	return model.nr_blocks++ * DCD_BLOCK_SECTORS;
}

/* Mostly short, and now and then longer than the table has buckets. */
static u32 random_range(u64 *sector)
{
	u32 offset = check_random(model.sectors);

	*sector = model.base + offset;
	return 1 + check_random(min(model.sectors - offset, check_random(500) ? 24U : U32_MAX));
}

static void insert(void)
{
	u32 number = model.nr_pieces + 1;
	u32 first = check_random(2) ? 0 : check_random(DCD_BLOCK_SECTORS);
	u32 room = DCD_BLOCK_SECTORS - first;
	struct dcd_piece piece = {
		.sector = model.base + (check_random(model.sectors) & ~7ULL) + first,
		.sectors = check_random(2) ? room : 1 + check_random(room),
		.addr = new_addr(number),
		.checksum = number,
	};
	int err = dcd_lookup_insert(table, &piece, GFP_NOIO);

	if (err) {
		CHECK(err == -ENOMEM && check_failing_percent);
		return;
	}
	model.pieces[++model.nr_pieces] = piece;
	model.unreleased[number] = piece.sectors;
	for (u32 i = 0; i < piece.sectors; i++)
		*newest(piece.sector + i) = number;
}

static void drop(void)
{
	u64 sector;
	u32 sectors = random_range(&sector);

	dcd_lookup_drop(table, sector, sectors);
	memset(newest(sector), 0, sectors * sizeof(u32));
}

static void remove_or_move(void)
{
	struct dcd_piece *piece = &model.pieces[1 + check_random(model.nr_pieces)];
	u8 live = model_live(piece);

	CHECK_EQ(dcd_lookup_live(table, piece), live);
	if (check_random(4)) {
		dcd_lookup_remove(table, piece);
		for (u32 i = 0; i < piece->sectors; i++)
			if (live & BIT(i))
				*newest(piece->sector + i) = 0;
	} else {
		u32 addr = new_addr(piece->checksum);

		CHECK_EQ(dcd_lookup_move(table, piece, addr), hweight8(live));
		CHECK_EQ(dcd_lookup_live(table, piece), 0);
		piece->addr = addr;
	}
}

static void check_piece(const struct dcd_piece *piece, u32 number)
{
	CHECK_EQ(piece->checksum, number);
	CHECK_EQ(piece->sector, model.pieces[number].sector);
	CHECK_EQ(piece->sectors, model.pieces[number].sectors);
	CHECK_EQ(piece->addr, model.pieces[number].addr);
}

static void check_range(u64 sector, u32 sectors)
{
	CHECK_EQ(dcd_lookup_overlaps(table, sector, sectors),
		 !!memchr_inv(newest(sector), 0, sectors * sizeof(u32)));

	while (sectors) {
		u32 number = *newest(sector), run = 1;
		struct dcd_piece piece;

		while (run < sectors && *newest(sector + run) == number)
			run++;
		CHECK_EQ(dcd_lookup_run(table, sector, sectors, &piece), run);
		if (number)
			check_piece(&piece, number);
		else
			CHECK_EQ(piece.sectors, 0);
		sector += run;
		sectors -= run;
	}
}

static int visit(void *context, const struct dcd_piece *piece, u8 live)
{
	check_piece(piece, piece->checksum);
	CHECK_EQ(live, model_live(piece));
	++*(u64 *)context;
	return 0;
}

static void check_everything(void)
{
	u64 sectors = 0, lines = 0, visited = 0;

	check_range(model.base, model.sectors);
	for (u32 number = 1; number <= model.nr_pieces; number++) {
		u32 live = hweight8(model_live(&model.pieces[number]));

		CHECK_EQ(model.unreleased[number], live);
		sectors += live;
		lines += live > 0;
	}
	CHECK_EQ(dcd_lookup_walk(table, visit, &visited), 0);
	CHECK_EQ(visited, lines);
	CHECK_EQ(dcd_lookup_entries(table), lines);
	CHECK_EQ(dcd_lookup_sectors(table), sectors);
}

/* Phases of filling and emptying make the table grow and shrink. */
static void compare_with_model(unsigned int failing_percent)
{
	static const u64 bases[] = { 0, BIT_ULL(32) - 32, DCD_MAX_DATA_SECTORS - MAX_SECTORS };

	start(check_random(4) ? BIT(20) : 100, released);
	model.base = bases[check_random(ARRAY_SIZE(bases))];
	model.sectors = check_random(3) ? MAX_SECTORS : 64;
	insert();
	check_failing_percent = failing_percent;

	for (u32 step = 1; step < STEPS; step++) {
		bool filling = step / (STEPS / 4) % 2 == 0;
		u64 sector;
		u32 sectors = random_range(&sector);

		if (check_random(100) < (filling ? 95 : 5))
			insert();
		else if (check_random(2))
			drop();
		else
			remove_or_move();
		check_range(sector, sectors);
		if (step % 2500 == 0)
			check_everything();
	}
	dcd_lookup_destroy(table);
}

static void matches_model(void)
{
	compare_with_model(0);
}

static void matches_model_when_allocations_fail(void)
{
	compare_with_model(60);
}

static void failed_init_leaks_nothing(void)
{
	u32 failures = 0;

	check_failing_percent = 50;
	for (int i = 0; i < 50; i++) {
		table = dcd_lookup_create(4096, NULL, NULL);
		failures += !table;
		dcd_lookup_destroy(table);
	}
	CHECK_OP(failures, >, 10);
}

static u32 longest_chain(void)
{
	u32 longest = 0;

	for (u32 index = 0; index < table->nr_buckets; index++) {
		u32 length = 0;

		for (struct dcd_line *l = *bucket(table, index); l; l = l->next)
			length++;
		longest = max(longest, length);
	}
	return longest;
}

/* A GiB of 4 KiB blocks, at the strides that trip simple hash functions. */
static void chains_stay_short_and_memory_comes_back(void)
{
	static const u64 strides[] = { 8, 2048, BIT_ULL(21), BIT_ULL(33) };
	struct dcd_piece piece = { .sectors = DCD_BLOCK_SECTORS };

	for (u32 i = 0; i < ARRAY_SIZE(strides); i++) {
		start(BIT(22), NULL);
		u64 empty_bytes = dcd_lookup_bytes(table);

		for (u32 n = 0; n < BIT(18); n++) {
			piece.sector = n * strides[i];
			CHECK_EQ(dcd_lookup_insert(table, &piece, GFP_NOIO), 0);
		}
		CHECK_OP(longest_chain(), <=, 24);
		CHECK_OP(dcd_lookup_bytes(table), <=, 8 << 20);
		for (u32 n = 0; n < BIT(18); n++)
			dcd_lookup_drop(table, n * strides[i], DCD_BLOCK_SECTORS);
		CHECK_EQ(dcd_lookup_bytes(table), empty_bytes);
		dcd_lookup_destroy(table);
	}
}

static int refuse(void *context, const struct dcd_piece *piece, u8 live)
{
	visit(context, piece, live);
	return -EIO;
}

static void walk_stops_at_an_error(void)
{
	u64 visited = 0;

	start(4096, released);
	model.sectors = MAX_SECTORS;
	for (int i = 0; i < 10; i++)
		insert();
	CHECK_EQ(dcd_lookup_walk(table, refuse, &visited), -EIO);
	CHECK_EQ(visited, 1);
	dcd_lookup_destroy(table);
}

static void part_of_a_piece_replaces_only_its_live_sectors(void)
{
	struct dcd_piece old = { .sector = 16, .addr = 8, .sectors = 8 }, found;
	struct dcd_piece part = { .sector = 18, .addr = 64, .sectors = 5 };

	start(4096, NULL);
	CHECK_EQ(dcd_lookup_insert(table, &old, GFP_NOIO), 0);
	CHECK_EQ(dcd_lookup_insert_part(table, &part, 0x13, GFP_NOIO), 0);
	CHECK_EQ(dcd_lookup_live(table, &part), 0x13);
	CHECK_EQ(dcd_lookup_live(table, &old), 0xb3);
	CHECK_EQ(dcd_lookup_sectors(table), 8);
	CHECK_EQ(dcd_lookup_run(table, 18, 6, &found), 2);
	CHECK_EQ(found.addr, part.addr);
	dcd_lookup_destroy(table);
}

static void runs_of_every_bitmap(void)
{
	for (u32 bitmap = 0; bitmap < 256; bitmap++) {
		u32 first, length, rebuilt = 0;
		u8 live = bitmap;

		while ((length = dcd_take_run(&live, &first))) {
			CHECK_OP(rebuilt << 1, <, BIT(first));
			rebuilt |= (BIT(length) - 1) << first;
		}
		CHECK_EQ(rebuilt, bitmap);
	}
}

#define MARKED_LINES	20000U

static struct dcd_piece nth_line(u32 n)
{
	return (struct dcd_piece) { .sector = 24 * n, .addr = 8 * n, .checksum = n, .sectors = 8 };
}

static void count_pending(void *count, const struct dcd_piece *piece)
{
	CHECK(piece->checksum % 4 == 0);
	++*(u32 *)count;
}

/* Three lines in four are marked. The range wraps round, and leaves out the third quarter. */
static void destaged_pieces_stay_until_pruned(void)
{
	struct dcd_addr_range range = { .first = 6 * MARKED_LINES, .end = 4 * MARKED_LINES };
	struct dcd_piece piece, found;
	u32 position = 0, pending = 0;

	start(BIT(20), NULL);
	for (u32 n = 0; n < MARKED_LINES; n++) {
		piece = nth_line(n);
		CHECK_EQ(dcd_lookup_insert(table, &piece, GFP_NOIO), 0);
		if (n % 4)
			CHECK_EQ(dcd_lookup_set_destaged(table, &piece), 8);
		CHECK_EQ(dcd_lookup_run(table, piece.sector, 8, &found), 8);
		CHECK_EQ(found.sectors, n % 4 ? 0 : 8);
		CHECK(dcd_lookup_overlaps(table, piece.sector, 1));
	}
	CHECK_EQ(dcd_lookup_set_destaged(table, &piece), 0);
	CHECK_EQ(dcd_lookup_destaged_sectors(table), 6 * MARKED_LINES);

	while (dcd_lookup_scan(table, &position, range, count_pending, &pending))
		;
	CHECK_EQ(pending, MARKED_LINES / 4 * 3 / 4);

	for (position = 0; dcd_lookup_prune(table, &position, range);)
		;
	for (u32 n = 0; n < MARKED_LINES; n++)
		CHECK_EQ(dcd_lookup_overlaps(table, 24 * n, 8),
			 n % 4 == 0 || n * 4 / MARKED_LINES == 2);
	dcd_lookup_destroy(table);
}

static void overwrite_of_a_destaged_piece_is_pending(void)
{
	struct dcd_piece old = nth_line(1), found;
	struct dcd_piece part = { .sector = old.sector + 2, .addr = 800, .sectors = 3 };

	start(BIT(20), NULL);
	CHECK_EQ(dcd_lookup_insert(table, &old, GFP_NOIO), 0);
	dcd_lookup_set_destaged(table, &old);
	CHECK_EQ(dcd_lookup_insert(table, &part, GFP_NOIO), 0);
	CHECK_EQ(dcd_lookup_destaged_sectors(table), 5);
	CHECK_EQ(dcd_lookup_run(table, old.sector, 8, &found), 2);
	CHECK_EQ(found.sectors, 0);
	CHECK_EQ(dcd_lookup_run(table, part.sector, 6, &found), 3);
	CHECK_EQ(found.addr, part.addr);
	dcd_lookup_destroy(table);
}

int main(void)
{
	dcd_lookup_global_init();
	RUN_SEEDS(matches_model, 16);
	RUN_SEEDS(matches_model_when_allocations_fail, 8);
	RUN(failed_init_leaks_nothing);
	RUN(chains_stay_short_and_memory_comes_back);
	RUN(walk_stops_at_an_error);
	RUN(part_of_a_piece_replaces_only_its_live_sectors);
	RUN(runs_of_every_bitmap);
	RUN(destaged_pieces_stay_until_pruned);
	RUN(overwrite_of_a_destaged_piece_is_pending);
	return check_status();
}
