/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What every part of one device shares: its disks, its options, its counters and its way of
 * reporting. Unless a comment says otherwise, these functions may be called from any context.
 */
#ifndef DM_DCD_ENV_H
#define DM_DCD_ENV_H

#include <linux/device-mapper.h>
#include <linux/workqueue.h>

#include "dm-dcd-format.h"
#include "dm-dcd-options.h"

#define DM_MSG_PREFIX "dcd"

/* guard(mutex) holds a mutex to the end of its scope. Early releases of Linux 6.1 lack it. */
#ifndef guard
static inline void dcd_unlock(struct mutex **lock)
{
	mutex_unlock(*lock);
}

#define DCD_LOCK(lock)	({ struct mutex *_lock = (lock); mutex_lock(_lock); _lock; })
#define guard(kind)	struct kind *_guard __attribute__((cleanup(dcd_unlock), unused)) = DCD_LOCK
#endif

/* No allocation for a copy of clean data is essential, so none waits or uses the reserves. */
#define DCD_GFP_OPTIONAL	(GFP_NOWAIT | __GFP_NOWARN | __GFP_NOMEMALLOC)

/* For sort(). */
static inline int dcd_compare_u64(const void *a, const void *b)
{
	const u64 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

/* Each becomes a status key of the same name. */
#define DCD_COUNTERS(X)								\
	X(logged_writes) X(logged_sectors) X(bypassed_writes) X(bypassed_sectors) \
	X(through_writes) X(detoured_writes) X(held_requests)			\
	X(overwritten_writes) X(overwritten_sectors)				\
	X(destaged_writes) X(destaged_sectors) X(opportunistic_sectors)		\
	X(destage_read_sectors) X(destage_kept_sectors) X(elevator_sectors)	\
	X(discards) X(flushes) X(commits) X(commit_us) X(records)		\
	X(cache_flushes) X(data_flushes) X(checkpoints) X(throttled_writes)	\
	X(reads_ram) X(reads_log) X(reads_data)					\
	X(read_cache_hits) X(read_cache_misses) X(read_cache_reclaimed)		\
	X(read_loads) X(write_loads) X(ahead_loads)				\
	X(read_loads_unused) X(write_loads_unused) X(ahead_loads_unused)	\
	X(read_area_hits) X(read_area_misses) X(read_area_written_bytes)	\
	X(read_area_loads) X(read_area_loads_unused) X(read_area_warmed)	\
	X(read_area_errors)							\
	X(placement_misses) X(replayed_records) X(indexed_segments)		\
	X(stream_sectors) X(mended_copies) X(log_discarded_sectors)		\
	X(cache_errors) X(data_errors) X(destage_errors) X(checksum_errors)	\
	X(lost_write_errors) X(scrub_errors)

#define DCD_COUNTER_ID(name) DCD_STAT_##name,

enum dcd_counter {
	DCD_COUNTERS(DCD_COUNTER_ID)
	DCD_NR_COUNTERS
};

/* Bucket n counts commits of up to DCD_HISTOGRAM_FIRST_US << n. The last counts all slower ones. */
#define DCD_HISTOGRAM_FIRST_US	250U
#define DCD_HISTOGRAM_BUCKETS	13U

struct dcd_arm;
struct dcd_disk;

/* The data disk and up to two caches. */
#define DCD_MAX_DISKS		(1 + DCD_SIDES)

/* Tells how long a disk has been idle. Only requests from above count as use. */
struct dcd_usage {
	atomic_t in_flight;
	unsigned long used_jiffies;
};

struct dcd_env {
	const char *name;
	dev_t devt;
	struct dcd_disk *data;
	struct dcd_disk *disks[DCD_MAX_DISKS];	/* @data comes first. */
	unsigned int nr_disks;
	struct dcd_arm *arm;
	struct dcd_usage data_usage, log_usage;
	u64 sectors;			/* changes only while the device is suspended */
	struct dcd_options options;

	atomic64_t counters[DCD_NR_COUNTERS];
	atomic64_t cleared[DCD_NR_COUNTERS];	/* their values at the last clear_stats */
	atomic64_t commit_histogram[DCD_HISTOGRAM_BUCKETS];
	DECLARE_BITMAP(announced, DCD_NR_COUNTERS);	/* errors that have raised an event */
	struct ratelimit_state ratelimit;

	struct work_struct event_work;
	struct mutex table_lock;	/* protects @table, and serialises changes of @options */
	struct dm_table *table;		/* gets the events; NULL between two tables */

	wait_queue_head_t destager_wait;
	atomic_t destager_kicked;
};

#define dcd_option(env, key)	READ_ONCE((env)->options.key)
#define dcd_count(env, name, n)	atomic64_add(n, &(env)->counters[DCD_STAT_##name])
#define dcd_total(env, name)	atomic64_read(&(env)->counters[DCD_STAT_##name])

/* For work that no I/O waits for. It has no reserve against memory pressure. */
extern struct workqueue_struct *dcd_background_wq;

/* These may sleep. */
void dcd_env_init(struct dcd_env *env, struct mapped_device *md);
void dcd_env_exit(struct dcd_env *env);
void dcd_env_set_table(struct dcd_env *env, struct dm_table *table,
		       const struct dcd_options *options);
int dcd_env_set_option(struct dcd_env *env, const char *key, const char *value, char *why);
/* @table is being destroyed. Stops sending events to it, if it was getting them. */
void dcd_env_forget_table(struct dcd_env *env, struct dm_table *table);

/* Leaves the reason for a refusal in @why, of DCD_WHY_BYTES, and returns @err. */
__printf(3, 4) int dcd_refuse(char *why, int err, const char *format, ...);
void dcd_event(struct dcd_env *env);
/* Counts an error. The first of each kind raises an event; the kernel log is rate-limited. */
__printf(3, 4) void dcd_error(struct dcd_env *env, enum dcd_counter kind, const char *format, ...);
void dcd_kick_destager(struct dcd_env *env);
/* The option pass_mb, with "auto" resolved: the RAM in which dirty data may be sorted. */
u64 dcd_sort_budget_bytes(struct dcd_env *env);

void dcd_count_commit(struct dcd_env *env, u32 us);
void dcd_clear_counters(struct dcd_env *env);
unsigned int dcd_emit_counters(struct dcd_env *env, char *result, unsigned int maxlen);

static inline void dcd_usage_touch(struct dcd_usage *usage)
{
	WRITE_ONCE(usage->used_jiffies, jiffies);
}

static inline void dcd_usage_begin(struct dcd_usage *usage)
{
	atomic_inc(&usage->in_flight);
}

static inline void dcd_usage_end(struct dcd_usage *usage)
{
	dcd_usage_touch(usage);
	atomic_dec(&usage->in_flight);
}

/* The time since a request last ended, whether or not others are in flight. */
static inline u32 dcd_usage_unused_ms(struct dcd_usage *usage)
{
	return jiffies_to_msecs(min(jiffies - READ_ONCE(usage->used_jiffies), 86400UL * HZ));
}

static inline u32 dcd_usage_quiet_ms(struct dcd_usage *usage)
{
	return atomic_read(&usage->in_flight) ? 0 : dcd_usage_unused_ms(usage);
}

#endif
