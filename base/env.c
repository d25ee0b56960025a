// SPDX-License-Identifier: GPL-2.0
/* Counters, error reports and the one way into the failed state. */
#include "dm-dcd-env.h"

#define CREATE_TRACE_POINTS
#include "dm-dcd-trace.h"

#define COUNTER_NAME(name) #name,

static const char *const counter_names[] = { DCD_COUNTERS(COUNTER_NAME) };

static void raise_event(struct work_struct *work)
{
	dm_table_event(container_of(work, struct dcd_env, event_work)->ti->table);
}

void dcd_env_init(struct dcd_env *env, struct dm_target *ti)
{
	struct mapped_device *md = dm_table_get_md(ti->table);

	env->ti = ti;
	env->name = dm_device_name(md);
	env->devt = disk_devt(dm_disk(md));
	env->data.errors = DCD_STAT_data_errors;
	env->cache.errors = DCD_STAT_cache_errors;
	mutex_init(&env->data_flush_lock);
	INIT_WORK(&env->event_work, raise_event);
	ratelimit_state_init(&env->ratelimit, 60 * HZ, 10);
	ratelimit_set_flags(&env->ratelimit, RATELIMIT_MSG_ON_RELEASE);
	init_waitqueue_head(&env->destager_wait);
}

void dcd_env_exit(struct dcd_env *env)
{
	cancel_work_sync(&env->event_work);
}

/* Leaves a reason in @why, of DCD_WHY_BYTES, and returns @err. */
int dcd_refuse(char *why, int err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(why, DCD_WHY_BYTES, format, args);
	va_end(args);
	return err;
}

void dcd_event(struct dcd_env *env)
{
	queue_work(system_unbound_wq, &env->event_work);
}

/* Counts an error. The first of a kind raises an event; few reach the kernel log. */
void dcd_error(struct dcd_env *env, enum dcd_counter kind, const char *format, ...)
{
	bool first = !test_and_set_bit(kind, env->announced);
	va_list args;
	struct va_format vaf = { format, &args };

	atomic64_inc(&env->counters[kind]);
	if (first)
		dcd_event(env);
	if (!first && !__ratelimit(&env->ratelimit))
		return;

	va_start(args, format);
	DMERR("%s: %pV", env->name, &vaf);
	va_end(args);
}

/*
 * After a lost write or flush, a later flush that succeeds proves nothing, and
 * device-mapper may drop the error of a preflush. So the failure is kept.
 */
void dcd_fail(struct dcd_env *env, const char *cause)
{
	if (atomic_xchg(&env->failed, 1))
		return;
	DMCRIT("%s: %s: writes and flushes fail from now on; mend the disk and reload the table",
	       env->name, cause);
	dcd_event(env);
	dcd_kick_destager(env);
}

void dcd_kick_destager(struct dcd_env *env)
{
	if (!atomic_xchg(&env->destager_kicked, 1))
		wake_up(&env->destager_wait);
}

/* The totals run on, because the policy takes its rates from them. */
void dcd_clear_counters(struct dcd_env *env)
{
	unsigned int i;

	for (i = 0; i < DCD_NR_COUNTERS; i++) {
		env->cleared[i] = atomic64_read(&env->counters[i]);
		clear_bit(i, env->announced);
	}
}

/* Not concurrently with dcd_clear_counters(). */
unsigned int dcd_emit_counters(struct dcd_env *env, char *result, unsigned int maxlen)
{
	unsigned int i, sz = 0;

	for (i = 0; i < DCD_NR_COUNTERS; i++)
		DMEMIT(" %s=%llu", counter_names[i],
		       atomic64_read(&env->counters[i]) - env->cleared[i]);
	return sz;
}
