// SPDX-License-Identifier: GPL-2.0
/*
 * Eviction is CLOCK, a shelf at a time. The hand frees the cells that have had no hit lately. The
 * other blocks lose a grade and keep their cells, so they are carried over when the shelf is
 * written again. A shelf that is mostly warm is not worth that write, and is passed over.
 *
 * Once the area is full, blocks that come for the first time enter only while enough of their kind,
 * read or written, get read again. One that stays out leaves a ghost, and enters if it is read soon
 * after. So a stream or a scan moves the hand by less than half a lap before it is shut out, and
 * the flash is spared the writes that would never pay.
 */
#include "dm-dcd-curator.h"
#include "dm-dcd-format.h"

#define MAX_KEPT_CELLS		20U
#define MAX_PASSED_SHELVES	8U
/* First-time blocks enter while one in so many is read again. */
#define MIN_PAYOFF		8U
/* A payoff is halved whenever blocks for this share of the area have been offered. */
#define PAYOFF_SHARE		4U
#define CELLS_PER_GHOST		4U
/* A large request leaves a ghost for each so many sectors. */
#define GHOST_SECTORS		64U
/* A ghost is a byte: this bit, and seven bits of a hash that are not all 0. */
#define GHOST_WRITTEN		0x80U

u64 dcd_curator_plan(struct dcd_curator *curator, u32 nr_shelves, u64 nr_blocks)
{
	u32 nr_cells = nr_shelves * DCD_SHELF_CELLS;

	*curator = (struct dcd_curator) {
		.nr_shelves = nr_shelves, .nr_ghosts = nr_cells / CELLS_PER_GHOST,
	};
	return curator->nr_ghosts + dcd_catalog_plan(&curator->catalog, nr_cells, nr_blocks);
}

void dcd_curator_init(struct dcd_curator *curator, void *memory)
{
	curator->ghosts = memory;
	dcd_catalog_init(&curator->catalog, curator->ghosts + curator->nr_ghosts);
}

static void note_offer(struct dcd_curator *curator, bool write, u32 blocks)
{
	struct dcd_payoff *payoff = &curator->payoffs[write];

	payoff->offered += blocks;
	if (payoff->offered > curator->catalog.nr_cells / PAYOFF_SHARE) {
		payoff->offered /= 2;
		payoff->reused /= 2;
	}
}

static void note_reuse(struct dcd_curator *curator, bool write, u32 blocks)
{
	struct dcd_payoff *payoff = &curator->payoffs[write];

	payoff->reused = min(payoff->reused + blocks, payoff->offered);
}

static u8 *ghost_for(struct dcd_curator *curator, u64 sector, u8 *tag)
{
	u64 hash = xxh64(&sector, sizeof(sector), 0);

	*tag = 1 + (u32)hash % (GHOST_WRITTEN - 1);
	return &curator->ghosts[(hash >> 32) * curator->nr_ghosts >> 32];
}

/*
 * Ghosts stand for single sectors, so a request is no repeat merely for sharing a block with the
 * one before it. Those are the request's round sectors, or else its first.
 */
static u64 first_ghost_sector(u64 sector, u32 sectors)
{
	u64 round = round_up(sector + 1, GHOST_SECTORS) - 1;

	return round < sector + sectors ? round : sector;
}

static void leave_ghosts(struct dcd_curator *curator, u64 sector, u32 sectors, bool write)
{
	u64 at;

	for (at = first_ghost_sector(sector, sectors); at < sector + sectors; at += GHOST_SECTORS) {
		u8 tag, *ghost = ghost_for(curator, at, &tag);

		*ghost = tag | (write ? GHOST_WRITTEN : 0);
	}
}

/* Returns whether a read repeats a request that stayed out. */
static bool finds_ghost(struct dcd_curator *curator, u64 sector, u32 sectors, u32 blocks)
{
	u8 tag, *ghost = ghost_for(curator, first_ghost_sector(sector, sectors), &tag);

	if ((*ghost & ~GHOST_WRITTEN) != tag)
		return false;
	note_reuse(curator, *ghost & GHOST_WRITTEN, blocks);
	*ghost = 0;
	return true;
}

static bool has_room(const struct dcd_curator *curator)
{
	return !curator->lapped || curator->catalog.nr_used < curator->catalog.nr_cells / 2;
}

enum dcd_grade dcd_curator_offer(struct dcd_curator *curator, u64 sector, u32 sectors, bool write)
{
	const struct dcd_payoff *payoff = &curator->payoffs[write];
	u32 blocks = DIV_ROUND_UP(sectors, DCD_BLOCK_SECTORS);
	enum dcd_grade grade = write ? DCD_NEW_WRITTEN : DCD_NEW_READ;

	if (!write && finds_ghost(curator, sector, sectors, blocks))
		grade = DCD_EXPECTED;
	else
		note_offer(curator, write, blocks);

	if (grade == DCD_EXPECTED || has_room(curator) ||
	    payoff->reused > payoff->offered / MIN_PAYOFF)
		return grade;
	leave_ghosts(curator, sector, sectors, write);
	return DCD_FREE;
}

/* One hit earns no second lap, because most of what is read back once is not read again. */
void dcd_curator_hit(struct dcd_curator *curator, u32 cell, bool from_start)
{
	enum dcd_grade grade = dcd_catalog_grade(&curator->catalog, cell);

	if (grade < DCD_EXPECTED && from_start)
		note_reuse(curator, grade == DCD_NEW_WRITTEN, 1);
	dcd_catalog_set_grade(&curator->catalog, cell,
			      clamp_t(u32, grade + from_start, DCD_COOL, DCD_WARMEST));
}

enum dcd_grade dcd_curator_drop(struct dcd_curator *curator, u32 cell)
{
	enum dcd_grade grade = dcd_catalog_grade(&curator->catalog, cell);

	dcd_catalog_remove(&curator->catalog, cell);
	curator->unused += grade < DCD_COOL;
	return grade >= DCD_EXPECTED || has_room(curator) ? grade : DCD_FREE;
}

/* Lowers the grades of the warm blocks of @shelf, and returns a bit for each of them. */
static u32 cool_shelf(struct dcd_curator *curator, u32 shelf)
{
	u32 i, warm = 0;

	for (i = 0; i < DCD_SHELF_CELLS; i++) {
		u32 cell = shelf * DCD_SHELF_CELLS + i;
		enum dcd_grade grade = dcd_catalog_grade(&curator->catalog, cell);

		if (grade > DCD_COOL) {
			dcd_catalog_set_grade(&curator->catalog, cell, grade - 1);
			warm |= BIT(i);
		}
	}
	return warm;
}

u32 dcd_curator_open_shelf(struct dcd_curator *curator, u32 barrier, u32 *free)
{
	u32 tries, i;

	for (tries = 0; tries < MAX_PASSED_SHELVES && curator->hand != barrier; tries++) {
		u32 shelf = curator->hand, first = shelf * DCD_SHELF_CELLS;
		u64 warm = cool_shelf(curator, shelf);

		curator->hand = (shelf + 1) % curator->nr_shelves;
		curator->lapped |= !curator->hand;
		if (hweight64(warm) > MAX_KEPT_CELLS)
			continue;
		*free = ~warm;
		for (i = 0; i < DCD_SHELF_CELLS; i++)
			if (*free & BIT(i) && dcd_catalog_grade(&curator->catalog, first + i))
				dcd_curator_drop(curator, first + i);
		return shelf;
	}
	return DCD_NO_SHELF;
}

static u64 *spent_in_hour(struct dcd_allowance *allowance)
{
	u32 index;

	div_u64_rem(allowance->hour, DCD_ALLOWANCE_HOURS, &index);
	return &allowance->spent_bytes[index];
}

u64 dcd_allowance_left(struct dcd_allowance *allowance, u64 limit_bytes, u64 now_s)
{
	u64 hour = div_u64(now_s, 3600);

	while (allowance->hour < hour && allowance->total_bytes) {
		allowance->hour++;
		allowance->total_bytes -= *spent_in_hour(allowance);
		*spent_in_hour(allowance) = 0;
	}
	allowance->hour = hour;
	return limit_bytes - min(limit_bytes, allowance->total_bytes);
}

void dcd_allowance_spend(struct dcd_allowance *allowance, u32 bytes)
{
	*spent_in_hour(allowance) += bytes;
	allowance->total_bytes += bytes;
}
