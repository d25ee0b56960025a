// SPDX-License-Identifier: GPL-2.0
/*
 * One work item does all that no request waits for. Before each step it works out where the area
 * should lie. If that has changed, or the area has been turned off, it starts the area afresh. So
 * neither an activation nor a message waits for the catalog's memory.
 */
#include <linux/sched/mm.h>
#include <linux/vmalloc.h>

#include "area/internal.h"
#include "store/store.h"

/* The catalog is made for a data disk that is this much larger, so that it survives a reload. */
#define GROWTH	2U

/* A layout from a larger machine, or a slip in the option, must not use up the RAM. */
static u32 affordable_mb(u32 option, u32 nr_disks)
{
	u64 ram_bytes = (u64)totalram_pages() * PAGE_SIZE;

	return dcd_area_mb_for_ram(option == DCD_AUTO ? ram_bytes / 8 : ram_bytes / 2) / nr_disks;
}

static struct dcd_site wanted_site(struct dcd_area *area)
{
	u32 option = dcd_option(area->env, read_area_mb), i;
	struct dcd_area_space space = dcd_store_area_space(area->store);
	struct dcd_site site = { .end_sector = space.end_sector };

	lockdep_assert_held(&area->lock);
	for (i = 0; i < space.nr_disks; i++) {
		if (dcd_area_has_failed(area, space.disks[i]))
			continue;
		site.disks[site.nr_disks] = space.disks[i];
		site.uuids[site.nr_disks++] = space.uuids[i];
	}
	if (!site.nr_disks || option == DCD_OFF || !area->writable || area->drained)
		return (struct dcd_site) {};
	site.mb = min3(space.mb, option, affordable_mb(option, site.nr_disks));
	return site;
}

static bool has_moved(struct dcd_area *area)
{
	struct dcd_site site = wanted_site(area);

	return memcmp(&site, &area->site, sizeof(site));
}

/* The catalog of an area that has been turned off is stale, but still good enough for hints. */
static void save_all_hints(struct dcd_area *area)
{
	struct dcd_area_space space = dcd_store_area_space(area->store);
	u32 i;

	if (!area->memory || space.nr_disks < area->site.nr_disks)
		return;
	for (i = 0; i < area->site.nr_disks; i++)
		if (dcd_area_has_failed(area, area->site.disks[i]))
			return;
	dcd_hints_save(area, U32_MAX);
}

static void stop(struct dcd_area *area)
{
	void *memory = area->memory;

	lockdep_assert_held(&area->work_lock);
	mutex_lock(&area->lock);
	if (area->on)
		dcd_area_turn_off(area);
	dcd_partials_clear(area);
	dcd_shelves_clear(area);
	area->site = (struct dcd_site) {};
	area->memory = NULL;
	WRITE_ONCE(area->memory_bytes, 0);
	mutex_unlock(&area->lock);

	dcd_hints_stop(area);
	vfree(memory);
	kvfree(area->scratch);
	area->scratch = NULL;
}

static void start(struct dcd_area *area)
{
	struct dcd_env *env = area->env;
	bool forget;
	void *memory;
	u64 bytes;

	mutex_lock(&area->lock);
	area->site = wanted_site(area);
	area->must_restart = false;
	area->out_of_memory = false;
	forget = area->forgets_hints;
	mutex_unlock(&area->lock);
	if (!area->site.nr_disks)
		return;

	/* Nobody looks at the curator while the area has no memory. */
	bytes = dcd_curator_plan(&area->curator,
				 dcd_area_shelves(area->site.mb) * area->site.nr_disks,
				 GROWTH * env->sectors / DCD_BLOCK_SECTORS);
	area->scratch = kvmalloc(DCD_SEGMENT_BYTES, GFP_KERNEL | __GFP_NOWARN);
	memory = __vmalloc(min_t(u64, bytes, SIZE_MAX),
			   GFP_KERNEL | __GFP_ZERO | __GFP_NORETRY | __GFP_NOWARN);
	if (!memory || !area->scratch || dcd_hints_start(area, forget)) {
		vfree(memory);
		WRITE_ONCE(area->out_of_memory, true);
		DMERR("%s: the read area needs %llu KiB of RAM, and stays off; lower read_area_mb, or try again with the message 'purge'",
		      env->name, bytes / SZ_1K);
		dcd_event(env);
		return;
	}
	dcd_curator_init(&area->curator, memory);

	guard(mutex)(&area->lock);
	area->memory = memory;
	WRITE_ONCE(area->memory_bytes, bytes);
	area->forgets_hints &= !forget;
	area->data_resets = dcd_disk_lossy_resets(env->data);
	WRITE_ONCE(area->on, !area->must_restart);
}

/* Returns the jiffies until the next step. */
static long step(struct dcd_area *area)
{
	bool restarts, saves, busy;

	mutex_lock(&area->lock);
	restarts = area->must_restart || has_moved(area);
	saves = !area->forgets_hints;
	mutex_unlock(&area->lock);

	if (restarts) {
		if (saves)
			save_all_hints(area);
		stop(area);
		start(area);
		return 0;
	}
	if (!area->memory)
		return MAX_SCHEDULE_TIMEOUT;
	busy = dcd_shelves_step(area);
	busy |= dcd_partials_step(area);
	return min(dcd_hints_step(area), busy ? 0 : MAX_SCHEDULE_TIMEOUT);
}

static void area_work(struct work_struct *work)
{
	struct dcd_area *area = container_of(work, struct dcd_area, work.work);
	unsigned int noio = memalloc_noio_save();
	long timeout = MAX_SCHEDULE_TIMEOUT;

	mutex_lock(&area->work_lock);
	if (area->resumed)
		timeout = step(area);
	mutex_unlock(&area->work_lock);
	memalloc_noio_restore(noio);

	if (!timeout)
		dcd_area_kick(area);
	else if (timeout != MAX_SCHEDULE_TIMEOUT)
		queue_delayed_work(dcd_background_wq, &area->work, timeout);
}

static void forget_failures(struct dcd_area *area)
{
	unsigned int i;

	for (i = 0; i < DCD_MAX_DISKS; i++)
		atomic_set(&area->failures[i], 0);
}

static void follow_changes(struct dcd_area *area)
{
	lockdep_assert_held(&area->lock);
	if (has_moved(area) ||
	    (area->on && area->env->sectors / DCD_BLOCK_SECTORS > area->curator.catalog.nr_blocks))
		dcd_area_turn_off(area);
}

void dcd_area_apply_options(struct dcd_area *area)
{
	guard(mutex)(&area->lock);
	follow_changes(area);
}

void dcd_area_purge(struct dcd_area *area)
{
	guard(mutex)(&area->lock);
	forget_failures(area);
	area->forgets_hints = true;
	dcd_area_turn_off(area);
}

void dcd_area_set_draining(struct dcd_area *area, bool draining)
{
	WRITE_ONCE(area->draining, draining);
}

void dcd_area_save_hints(struct dcd_area *area)
{
	guard(mutex)(&area->work_lock);
	if (area->resumed && !READ_ONCE(area->forgets_hints))
		save_all_hints(area);
}

void dcd_area_set_drained(struct dcd_area *area, bool drained)
{
	/* A write that wakes a resting log comes by here, and must not wait for our I/O. */
	if (drained == area->drained)
		return;
	if (drained)
		dcd_area_save_hints(area);

	guard(mutex)(&area->work_lock);
	if (drained) {
		stop(area);
		forget_failures(area);
	}
	mutex_lock(&area->lock);
	area->drained = drained;
	follow_changes(area);
	mutex_unlock(&area->lock);
}

void dcd_area_suspend(struct dcd_area *area)
{
	guard(mutex)(&area->work_lock);
	mutex_lock(&area->lock);
	area->resumed = false;
	mutex_unlock(&area->lock);
	wait_event(area->warming_wait, !atomic_read(&area->warming_transfers));
}

void dcd_area_resume(struct dcd_area *area, bool writable)
{
	guard(mutex)(&area->work_lock);
	if (!writable)
		stop(area);
	mutex_lock(&area->lock);
	area->resumed = true;
	area->writable = writable;
	follow_changes(area);
	mutex_unlock(&area->lock);
	dcd_area_kick(area);
}

struct dcd_area *dcd_area_create(struct dcd_env *env, struct dcd_store *store)
{
	struct dcd_area *area = kzalloc(sizeof(*area), GFP_KERNEL);

	if (!area)
		return NULL;
	area->env = env;
	area->store = store;
	INIT_DELAYED_WORK(&area->work, area_work);
	init_waitqueue_head(&area->warming_wait);
	mutex_init(&area->work_lock);
	mutex_init(&area->lock);
	INIT_LIST_HEAD(&area->shelves);
	INIT_LIST_HEAD(&area->partials);
	spin_lock_init(&area->span_lock);
	area->spans = RB_ROOT_CACHED;
	area->wq = alloc_workqueue("dcd-area/%s", WQ_UNBOUND | WQ_MEM_RECLAIM, 0, env->name);
	if (area->wq)
		return area;
	kfree(area);
	return NULL;
}

void dcd_area_destroy(struct dcd_area *area)
{
	if (!area)
		return;
	dcd_area_suspend(area);
	destroy_workqueue(area->wq);
	mutex_lock(&area->work_lock);
	stop(area);
	mutex_unlock(&area->work_lock);
	cancel_delayed_work_sync(&area->work);
	kfree(area);
}

u64 dcd_area_bytes(struct dcd_area *area)
{
	u64 bytes = READ_ONCE(area->memory_bytes);
	u64 blocks = atomic_read(&area->transfer_blocks) + READ_ONCE(area->nr_partials) +
		     (READ_ONCE(area->nr_shelves) + !!bytes) * DCD_SHELF_CELLS;

	return sizeof(*area) + bytes + blocks * DCD_BLOCK_BYTES;
}

static const char *state_name(struct dcd_area *area, const struct dcd_area_space *space)
{
	u32 i;

	if (!space->mb)
		return "none";
	if (!area->writable || area->drained || dcd_option(area->env, read_area_mb) == DCD_OFF)
		return "off";
	for (i = 0; i < space->nr_disks; i++)
		if (dcd_area_has_failed(area, space->disks[i]))
			return "failed";
	if (dcd_area_is_on(area))
		return READ_ONCE(area->hints.nr_old_pages) ? "warming" : "on";
	return READ_ONCE(area->out_of_memory) || !space->nr_disks ? "failed" : "starting";
}

unsigned int dcd_area_emit(struct dcd_area *area, char *result, unsigned int maxlen)
{
	struct dcd_area_space space = dcd_store_area_space(area->store);
	const struct dcd_site *site = &area->site;
	unsigned int sz = 0;

	guard(mutex)(&area->lock);
	DMEMIT(" read_area=%s read_area_reserved_bytes=%llu", state_name(area, &space),
	       (u64)space.mb * SZ_1M);
	DMEMIT(" read_area_limit_bytes=%llu read_area_bytes=%llu read_area_ram_bytes=%llu",
	       area->on ? (u64)site->mb * site->nr_disks * SZ_1M : 0,
	       area->on ? (u64)area->curator.catalog.nr_used * DCD_BLOCK_BYTES : 0,
	       area->memory_bytes);
	return sz;
}
