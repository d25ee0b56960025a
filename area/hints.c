// SPDX-License-Identifier: GPL-2.0
/*
 * The area starts empty, because nothing tells whether the data disk was written without it. But
 * the addresses of its hot blocks are kept on the cache. Each page of hints stands for a fixed run
 * of cells, and is written again a while after they have changed.
 *
 * After a start, the old pages are read a batch at a time. Each batch is sorted, and loaded from
 * the data disk while that is idle. Warming ends once it would have to evict anything.
 */
#include <linux/bitmap.h>
#include <linux/sort.h>

#include "area/internal.h"

/* This bounds the wear from hints at about 2 GiB a day. */
#define PAGES_PER_SAVE		64U
#define MAX_SAVE_JIFFIES	HZ

/* A batch names up to a GiB. */
#define BATCH_PAGES		546U
#define QUIET_MS		1000U
/* A request that comes during warming waits for at most so many reads, each of a shelf or less. */
#define WARMING_READS		8U

static int page_io(struct dcd_area *area, enum req_op op, u32 number)
{
	const struct dcd_site *site = &area->site;
	u32 side = number % site->nr_disks;
	int err;

	if (op == REQ_OP_WRITE)
		dcd_hint_page_seal(area->scratch, site->uuids[side].b);
	err = dcd_area_sync_io(area, site->disks[side], op,
			       site->end_sector - dcd_block_sector(number / site->nr_disks + 1),
			       DCD_BLOCK_BYTES);
	return err ?: dcd_hint_page_valid(area->scratch, site->uuids[side].b) ? 0 : -EBADMSG;
}

static void end_warming(struct dcd_hints *hints)
{
	kvfree(hints->blocks);
	hints->blocks = NULL;
	hints->nr_blocks = 0;
	hints->next_block = 0;
	WRITE_ONCE(hints->nr_old_pages, 0);
}

int dcd_hints_start(struct dcd_area *area, bool forget)
{
	const struct dcd_hint_page *page = area->scratch;
	struct dcd_hints *hints = &area->hints;

	*hints = (struct dcd_hints) {
		.nr_pages = DIV_ROUND_UP(area->curator.catalog.nr_cells, DCD_HINTS_PER_PAGE),
		.saved_jiffies = jiffies,
	};
	hints->changed = kvcalloc(BITS_TO_LONGS(hints->nr_pages), sizeof(long),
				  GFP_KERNEL | __GFP_NOWARN);
	if (!hints->changed)
		return -ENOMEM;
	if (forget)
		__set_bit(0, hints->changed);
	else if (!page_io(area, REQ_OP_READ, 0))
		hints->nr_old_pages = min(le32_to_cpu(page->nr_pages), hints->nr_pages);
	return 0;
}

void dcd_hints_stop(struct dcd_area *area)
{
	end_warming(&area->hints);
	kvfree(area->hints.changed);
	area->hints.changed = NULL;
}

/* Makes a page in the scratch buffer. Returns false if the daily limit forbids writing it. */
static bool make_page(struct dcd_area *area, u32 number)
{
	const struct dcd_curator *curator = &area->curator;
	struct dcd_hint_page *page = area->scratch;
	u32 cell = number * DCD_HINTS_PER_PAGE, nr = 0, used_pages = area->hints.nr_pages;
	u32 end = min(cell + DCD_HINTS_PER_PAGE, curator->catalog.nr_cells);

	guard(mutex)(&area->lock);
	if (!dcd_area_spend(area, DCD_BLOCK_BYTES))
		return false;
	__clear_bit(number, area->hints.changed);
	memset(page, 0, sizeof(*page));
	for (; cell < end; cell++)
		if (dcd_catalog_grade(&curator->catalog, cell) >= DCD_EXPECTED)
			page->blocks[nr++] =
				cpu_to_le64(dcd_catalog_block(&curator->catalog, cell));
	page->nr_blocks = cpu_to_le32(nr);
	if (!curator->lapped)
		used_pages = DIV_ROUND_UP(curator->hand * DCD_SHELF_CELLS, DCD_HINTS_PER_PAGE);
	page->nr_pages = cpu_to_le32(max(used_pages, area->hints.nr_old_pages));
	return true;
}

static bool save_page(struct dcd_area *area, u32 number)
{
	return make_page(area, number) && !page_io(area, REQ_OP_WRITE, number);
}

/* This needs no lock: a page that changes meanwhile queues the background work again. */
static u32 next_changed(const struct dcd_hints *hints)
{
	return find_next_bit_wrap(hints->changed, hints->nr_pages, hints->next_saved);
}

void dcd_hints_save(struct dcd_area *area, u32 max_pages)
{
	struct dcd_hints *hints = &area->hints;
	u32 number;

	hints->saved_jiffies = jiffies;
	/* Page 0 says how many are in use, so it goes with every save. */
	if (next_changed(hints) >= hints->nr_pages || !save_page(area, 0))
		return;
	while (max_pages-- && (number = next_changed(hints)) < hints->nr_pages &&
	       time_before(jiffies, hints->saved_jiffies + MAX_SAVE_JIFFIES) &&
	       save_page(area, number))
		hints->next_saved = number + 1;
}

/* Returns false if there is no further batch, or no memory for it. */
static bool read_batch(struct dcd_area *area)
{
	const struct dcd_hint_page *page = area->scratch;
	struct dcd_hints *hints = &area->hints;
	u32 pages = min(hints->nr_old_pages - hints->next_old_page, BATCH_PAGES), i;

	/* The first batch is the largest. */
	if (!hints->blocks)
		hints->blocks = kvmalloc_array(pages, sizeof(page->blocks),
					       GFP_KERNEL | __GFP_NOWARN);
	if (!hints->blocks || !pages)
		return false;
	hints->nr_blocks = 0;
	hints->next_block = 0;
	while (pages--) {
		int err = page_io(area, REQ_OP_READ, hints->next_old_page++);

		if (err && err != -EBADMSG)
			return false;
		for (i = 0; !err && i < le32_to_cpu(page->nr_blocks); i++)
			if (le64_to_cpu(page->blocks[i]) < area->env->sectors / DCD_BLOCK_SECTORS)
				hints->blocks[hints->nr_blocks++] = le64_to_cpu(page->blocks[i]);
	}
	sort(hints->blocks, hints->nr_blocks, sizeof(*hints->blocks), dcd_compare_u64, NULL);
	return true;
}

/* Takes the batch's next run of neighbouring blocks that the area lacks. It may be empty. */
static u32 take_run(struct dcd_area *area, u64 *first)
{
	struct dcd_hints *hints = &area->hints;
	u32 nr = 0;

	guard(mutex)(&area->lock);
	*first = hints->blocks[hints->next_block];
	while (hints->next_block < hints->nr_blocks && nr < DCD_SHELF_CELLS &&
	       hints->blocks[hints->next_block] <= *first + nr) {
		u64 block = hints->blocks[hints->next_block++];

		if (dcd_catalog_find(&area->curator.catalog, block) != DCD_NO_CELL)
			break;
		nr = block - *first + 1;
	}
	return nr;
}

/* Returns the jiffies until the next call. The last read of a step also causes one. */
static long warm(struct dcd_area *area)
{
	struct dcd_hints *hints = &area->hints;
	bool has_room, loads;
	u32 reads = 0;

	mutex_lock(&area->lock);
	has_room = !area->curator.lapped;
	loads = dcd_area_loads(area);
	mutex_unlock(&area->lock);

	if (atomic_read(&area->warming_transfers))
		return MAX_SCHEDULE_TIMEOUT;
	if (!has_room || (hints->next_block == hints->nr_blocks && !read_batch(area))) {
		end_warming(hints);
		return MAX_SCHEDULE_TIMEOUT;
	}
	if (!hints->nr_blocks)
		return 0;
	/* Our guesses must not keep a failing disk failing. */
	if (!loads || dcd_usage_quiet_ms(&area->env->data_usage) < QUIET_MS ||
	    dcd_disk_suspect(area->env->data))
		return msecs_to_jiffies(QUIET_MS);

	while (reads < WARMING_READS && hints->next_block < hints->nr_blocks) {
		u64 first;
		u32 nr = take_run(area, &first);

		if (nr) {
			dcd_transfer_warm(area, first, nr);
			reads++;
		}
		cond_resched();
	}
	return 0;
}

long dcd_hints_step(struct dcd_area *area)
{
	struct dcd_hints *hints = &area->hints;
	long timeout = hints->nr_old_pages ? warm(area) : MAX_SCHEDULE_TIMEOUT;

	if (!time_in_range_open(jiffies, hints->saved_jiffies,
				hints->saved_jiffies + DCD_HINT_JIFFIES))
		dcd_hints_save(area, PAGES_PER_SAVE);
	if (next_changed(hints) < hints->nr_pages)
		timeout = clamp_t(long, hints->saved_jiffies + DCD_HINT_JIFFIES - jiffies, 0,
				  timeout);
	return timeout;
}
