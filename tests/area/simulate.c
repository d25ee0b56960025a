// SPDX-License-Identifier: GPL-2.0
/*
 *   simulate-area
 *   simulate-area MIB <TRACE
 *
 * Compares the read area's policy with LRU, and with the optimum, which knows the future. The first
 * form is a host test on the loads of loads.c. The second takes an area of that size, and a trace
 * with lines of "R OFFSET BYTES" or "W OFFSET BYTES".
 *
 * A hit is a block that a read finds. Every write counts as destaged at once, in whole blocks.
 */
#include <err.h>
#include <stdint.h>

#include "dm-dcd-curator.h"
#include "loads.h"

#define NEVER	SIZE_MAX

struct outcome {
	u64 hits, written;
};

/* One block of one access. Both LRU and the optimum are worked out from the list of these. */
struct touch {
	u64 block;
	size_t number, next;		/* its place, and that of the block's next touch */
	bool write, cached;
};

static void *allocate(size_t count, size_t bytes)
{
	void *memory = calloc(count + 1, bytes);

	if (!memory)
		err(1, "calloc");
	return memory;
}

struct model {
	struct dcd_curator curator;
	u32 shelf, free;
	struct outcome outcome;
};

static void store(struct model *model, u64 block, enum dcd_grade grade)
{
	if (!model->free) {
		model->shelf = dcd_curator_open_shelf(&model->curator, DCD_NO_SHELF, &model->free);
		if (model->shelf == DCD_NO_SHELF) {
			model->free = 0;
			return;
		}
		model->outcome.written += DCD_SHELF_CELLS;
	}
	dcd_catalog_add(&model->curator.catalog,
			model->shelf * DCD_SHELF_CELLS + __ffs(model->free), block, 0, grade);
	model->free &= model->free - 1;
}

/* Like the module, this serves a read only if it has all of its blocks. */
static void serve(struct model *model, const struct access *access)
{
	struct dcd_curator *curator = &model->curator;
	u64 block, end = access->block + access->blocks;
	enum dcd_grade grade = DCD_FREE;
	bool hit = !access->write;

	for (block = access->block; block < end; block++)
		hit &= dcd_catalog_find(&curator->catalog, block) != DCD_NO_CELL;
	if (hit)
		model->outcome.hits += access->blocks;
	else
		grade = dcd_curator_offer(curator, access->block * DCD_BLOCK_SECTORS,
					  access->blocks * DCD_BLOCK_SECTORS, access->write);

	for (block = access->block; block < end; block++) {
		u32 cell = dcd_catalog_find(&curator->catalog, block);
		enum dcd_grade inherited = DCD_FREE;

		if (cell != DCD_NO_CELL && !access->write) {
			if (hit)
				dcd_curator_hit(curator, cell, true);
			continue;
		}
		if (cell != DCD_NO_CELL)
			inherited = dcd_curator_drop(curator, cell);
		if (inherited || grade)
			store(model, block, inherited ?: grade);
	}
}

static struct outcome run_policy(const struct trace *trace, u32 area_blocks)
{
	struct model model = {};
	void *memory = allocate(dcd_curator_plan(&model.curator, area_blocks / DCD_SHELF_CELLS,
						 DCD_MAX_DATA_SECTORS / DCD_BLOCK_SECTORS), 1);

	dcd_curator_init(&model.curator, memory);
	for (size_t i = 0; i < trace->count; i++)
		serve(&model, &trace->accesses[i]);
	free(memory);
	return model.outcome;
}

static int by_block(const void *a, const void *b)
{
	const struct touch *x = a, *y = b;

	if (x->block != y->block)
		return x->block > y->block ? 1 : -1;
	return x->number > y->number ? 1 : -1;
}

static struct touch *list_touches(const struct trace *trace, size_t *count)
{
	struct touch *sorted, *touches;
	size_t n = 0;

	*count = 0;
	for (size_t i = 0; i < trace->count; i++)
		*count += trace->accesses[i].blocks;
	sorted = allocate(*count, sizeof(*sorted));
	touches = allocate(*count, sizeof(*touches));
	for (const struct access *a = trace->accesses; a < trace->accesses + trace->count; a++)
		for (u32 i = 0; i < a->blocks; i++, n++)
			sorted[n] = (struct touch) { a->block + i, n, NEVER, a->write, false };
	qsort(sorted, n, sizeof(*sorted), by_block);
	for (size_t i = 0; i < n; i++) {
		if (i + 1 < n && sorted[i + 1].block == sorted[i].block)
			sorted[i].next = sorted[i + 1].number;
		touches[sorted[i].number] = sorted[i];
	}
	free(sorted);
	return touches;
}

/* A touch is marked as cached if its block is in the cache until then. */
static struct outcome run_lru(struct touch *touches, size_t count, u32 area_blocks)
{
	struct outcome outcome = {};
	size_t oldest = 0, used = 0;

	for (size_t now = 0; now < count; now++) {
		struct touch *touch = &touches[now];

		outcome.hits += touch->cached && !touch->write;
		outcome.written += !touch->cached || touch->write;
		used += !touch->cached;
		touch->cached = false;
		if (touch->next != NEVER)
			touches[touch->next].cached = true;
		if (used <= area_blocks)
			continue;
		while (touches[oldest].next <= now)
			oldest++;
		if (touches[oldest].next != NEVER)
			touches[touches[oldest].next].cached = false;
		oldest++;
		used--;
	}
	return outcome;
}

/* Belady's rule: keep the blocks that are read soonest. @heap has the latest read first. */
static struct outcome run_optimum(struct touch *touches, size_t count, u32 area_blocks)
{
	size_t *heap = allocate(count, sizeof(*heap)), size = 0, used = 0, at, child;
	struct outcome outcome = {};

	for (const struct touch *touch = touches; touch < touches + count; touch++) {
		outcome.hits += touch->cached;
		used -= touch->cached;
		if (touch->next == NEVER || touches[touch->next].write)
			continue;
		touches[touch->next].cached = true;
		for (at = size++; at && heap[(at - 1) / 2] < touch->next; at = (at - 1) / 2)
			heap[at] = heap[(at - 1) / 2];
		heap[at] = touch->next;
		if (++used <= area_blocks)
			continue;
		touches[heap[0]].cached = false;
		used--;
		for (size--, at = 0; (child = 2 * at + 1) < size; at = child) {
			child += child + 1 < size && heap[child + 1] > heap[child];
			if (heap[child] <= heap[size])
				break;
			heap[at] = heap[child];
		}
		heap[at] = heap[size];
	}
	free(heap);
	return outcome;
}

/* Prints the figures, and returns whether the policy keeps to the bounds of @load. */
static bool compare(const struct load *load, const struct trace *trace, u32 area_blocks)
{
	size_t count, reads = 0;
	struct touch *touches = list_touches(trace, &count);
	struct outcome ours = run_policy(trace, area_blocks);
	struct outcome lru = run_lru(touches, count, area_blocks);
	struct outcome best = run_optimum(touches, count, area_blocks);
	double percent;

	for (size_t i = 0; i < count; i++)
		reads += !touches[i].write;
	free(touches);
	percent = 100.0 / (reads ?: 1);
	printf("# %-24s hits %4.1f%%, LRU %4.1f%%, optimum %4.1f%%; writes %3.0f%%, LRU %3.0f%%\n",
	       load->name, ours.hits * percent, lru.hits * percent, best.hits * percent,
	       100.0 * ours.written / count, 100.0 * lru.written / count);
	return max(ours.hits, lru.hits) <= best.hits &&
	       100 * ours.hits >= load->min_percent_of_optimum * best.hits &&
	       100 * ours.written <= load->max_written_percent * count;
}

static int simulate_input(const char *size)
{
	struct trace trace = {};
	u64 offset, bytes;
	char letter;
	u32 mib;

	if (kstrtou32(size, 10, &mib) || !mib || mib > DCD_MAX_CELLS / 256)
		errx(2, "usage: simulate-area [MIB <TRACE]");
	while (scanf(" %c %llu %llu", &letter, &offset, &bytes) == 3 &&
	       strchr("RW", letter) && bytes)
		trace_add(&trace, offset / DCD_BLOCK_BYTES,
			  DIV_ROUND_UP(offset % DCD_BLOCK_BYTES + bytes, DCD_BLOCK_BYTES),
			  letter == 'W');
	if (!feof(stdin) || !trace.count)
		errx(2, "line %zu of the trace is not a request", trace.count + 1);
	compare(&(struct load) { .name = "trace" }, &trace, mib * 256);
	free(trace.accesses);
	return 0;
}

int main(int argc, char **argv)
{
	int status = 0;

	if (argc > 1)
		return simulate_input(argv[1]);
	for (const struct load *load = loads; load->name; load++) {
		struct trace trace = {};
		bool good;

		load->generate(&trace);
		good = compare(load, &trace, LOAD_AREA_BLOCKS);
		printf("%s %s\n", good ? "ok" : "not ok", load->name);
		status |= !good;
		free(trace.accesses);
	}
	return status;
}
