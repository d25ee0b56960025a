// SPDX-License-Identifier: GPL-2.0
/*
 * The lookup table is a hash table, so it has no order to follow. To find a stride, the whole table
 * is walked once, and a heap keeps the pieces that are nearest so far. Its root is the furthest
 * of them, and a piece that is nearer takes its place.
 */
#include <linux/delay.h>
#include <linux/sched/mm.h>
#include <linux/sort.h>

#include "base/env.h"
#include "destage/stride.h"
#include "store/store.h"

/* The cache counts as idle when no commit has been asked for in this time. */
#define IDLE_NS		(2250 * NSEC_PER_USEC)
#define RUN_STEP_MS	100U

/*
 * The rank of an item is its distance. The kernel's min_heap.h would need three sets of calls for
 * the releases that this builds on, which is more code than this function.
 */
static void sift_down(struct dcd_item *heap, u32 nr, u32 at, struct dcd_item item)
{
	u32 child;

	for (; (child = 2 * at + 1) < nr; at = child) {
		if (child + 1 < nr && heap[child + 1].rank > heap[child].rank)
			child++;
		if (heap[child].rank <= item.rank)
			break;
		heap[at] = heap[child];
	}
	heap[at] = item;
}

static u64 distance_of(const struct dcd_loader *loader, const struct dcd_piece *piece)
{
	u64 start = loader->plan.start;

	if (loader->plan.by_log)
		return (u32)(piece->addr - start);
	return piece->sector + (piece->sector < start ? loader->env->sectors : 0) - start;
}

static void consider(void *context, const struct dcd_piece *piece)
{
	struct dcd_loader *loader = context;
	struct dcd_fetch *fetch = loader->fetch;
	struct dcd_item *heap = fetch->items;
	u64 distance = distance_of(loader, piece);
	u32 at;

	if (distance >= loader->distance ||
	    (loader->plan.wants && !loader->plan.wants(loader->env, piece)))
		return;

	if (fetch->nr_items == fetch->max_items) {
		sift_down(heap, fetch->nr_items, 0, (struct dcd_item) { *piece, { distance } });
	} else {
		heap[fetch->nr_items++] = (struct dcd_item) { *piece, { distance } };
		if (fetch->nr_items < fetch->max_items)
			return;
		for (at = fetch->nr_items / 2; at--;)
			sift_down(heap, fetch->nr_items, at, heap[at]);
	}
	loader->distance = heap[0].rank + 1;
}

static int by_rank(const void *a, const void *b)
{
	const struct dcd_item *x = a, *y = b;

	if (x->rank != y->rank)
		return x->rank > y->rank ? 1 : -1;
	return (x->piece.addr > y->piece.addr) - (x->piece.addr < y->piece.addr);
}

/* Puts the items in the order of writing, and drops those that the walk has visited twice. */
static void sort_items(struct dcd_loader *loader)
{
	struct dcd_fetch *fetch = loader->fetch;
	struct dcd_item *items = fetch->items;
	u32 i, nr = 0;

	if (loader->plan.by_log && dcd_option(loader->env, sweep))
		for (i = 0; i < fetch->nr_items; i++)
			items[i].rank = items[i].piece.sector;
	sort(items, fetch->nr_items, sizeof(*items), by_rank, NULL);
	for (i = 0; i < fetch->nr_items; i++)
		if (!nr || by_rank(&items[nr - 1], &items[i]))
			items[nr++] = items[i];
	fetch->nr_items = nr;
}

static void find_pieces(struct dcd_loader *loader)
{
	const struct dcd_plan *plan = &loader->plan;
	u32 position = 0;

	loader->distance = plan->max_distance;
	while (dcd_log_visit_pending(loader->log, &position, plan->scope, plan->end_segment,
				     consider, loader)) {
		if (READ_ONCE(loader->fetch->cancelled))
			return;
		cond_resched();
	}
	sort_items(loader);
	dcd_fetch_begin(loader->fetch, plan->by_log ? plan->start : 0);
	loader->found = true;
}

/*
 * Throttled writers soon make up for the time that a step took, and then leave the cache idle. The
 * end of each commit counts as room coming free, and so ends one wait here.
 */
static void pause_while_committing(struct dcd_log *log, u64 end_ns)
{
	unsigned int ticket;
	u64 now_ns;

	do {
		ticket = dcd_log_room_ticket(log);
		now_ns = ktime_get_ns();
		if (now_ns >= end_ns)
			return;
		dcd_log_wait_for_room(log, ticket, min_t(u64, end_ns - now_ns, IDLE_NS));
	} while (dcd_log_room_ticket(log) != ticket || dcd_log_is_committing(log));
}

/* The pause leaves the cache to commits. It counts as time that the stride took to load. */
static void read_pieces(struct dcd_loader *loader)
{
	const struct dcd_effort *effort = &loader->effort;
	struct dcd_fetch *fetch = loader->fetch;
	u64 before_ns = fetch->took_ns, pause_ns, start_ns;

	loader->err = dcd_fetch_step(fetch, effort->load_step_ms);
	pause_ns = min_t(u64, fetch->took_ns - before_ns, effort->load_step_ms * NSEC_PER_MSEC);
	if (!effort->has_writers || loader->err || !pause_ns)
		return;

	start_ns = ktime_get_ns();
	if (effort->throttles)
		pause_while_committing(loader->log, start_ns + pause_ns);
	else
		fsleep(div_u64(pause_ns, NSEC_PER_USEC));
	fetch->took_ns += ktime_get_ns() - start_ns;
}

static void load_work(struct work_struct *work)
{
	struct dcd_loader *loader = container_of(work, struct dcd_loader, work);
	unsigned int noio = memalloc_noio_save();

	if (loader->found)
		read_pieces(loader);
	else
		find_pieces(loader);
	memalloc_noio_restore(noio);
	/* This pairs with dcd_loader_busy(), and hands the results back. */
	smp_store_release(&loader->busy, false);
	dcd_kick_destager(loader->env);
}

int dcd_loader_init(struct dcd_loader *loader, struct dcd_env *env, struct dcd_log *log)
{
	loader->env = env;
	loader->log = log;
	INIT_WORK(&loader->work, load_work);
	loader->careful_buffer = kmalloc(DCD_PIECE_BUFFER_BYTES, GFP_KERNEL);
	loader->wq = alloc_ordered_workqueue("dcd-load/%s", WQ_MEM_RECLAIM, env->name);
	if (!loader->careful_buffer || !loader->wq)
		return -ENOMEM;
	return dcd_fetch_add_reserve(&loader->budget);
}

void dcd_loader_exit(struct dcd_loader *loader)
{
	if (loader->wq)
		destroy_workqueue(loader->wq);
	dcd_fetch_free_reserve(&loader->budget);
	kfree(loader->careful_buffer);
}

bool dcd_loader_begin(struct dcd_loader *loader, const struct dcd_plan *plan)
{
	loader->plan = *plan;
	loader->found = false;
	loader->err = 0;
	loader->budget.limit_bytes = dcd_sort_budget_bytes(loader->env);
	loader->fetch = dcd_fetch_create(loader->log, &loader->budget, plan->max_pieces);
	if (loader->fetch)
		loader->fetch->careful_buffer = loader->careful_buffer;
	return loader->fetch;
}

void dcd_loader_continue(struct dcd_loader *loader, const struct dcd_effort *effort)
{
	loader->effort = *effort;
	loader->busy = true;
	queue_work(loader->wq, &loader->work);
}

bool dcd_loader_busy(struct dcd_loader *loader)
{
	/* This pairs with the end of load_work(). */
	return smp_load_acquire(&loader->busy);
}

int dcd_loader_run(struct dcd_loader *loader)
{
	find_pieces(loader);
	while (!loader->err && !dcd_fetch_done(loader->fetch)) {
		loader->err = dcd_fetch_step(loader->fetch, RUN_STEP_MS);
		cond_resched();
	}
	return loader->err;
}

void dcd_loader_cancel(struct dcd_loader *loader)
{
	if (!loader->fetch)
		return;
	WRITE_ONCE(loader->fetch->cancelled, true);
	flush_work(&loader->work);
	dcd_fetch_destroy(loader->fetch);
	loader->fetch = NULL;
}
