// SPDX-License-Identifier: GPL-2.0
/* Asks or flushes all caches that are in service. */
#include "base/io.h"
#include "base/sides.h"

unsigned int dcd_sides(struct dcd_env *env)
{
	return (dcd_side(env, 0) ? BIT(0) : 0) | (dcd_side(env, 1) ? BIT(1) : 0);
}

bool dcd_sides_suspect(struct dcd_env *env)
{
	struct dcd_disk *first = dcd_side(env, 0), *second = dcd_side(env, 1);

	return (first && dcd_disk_suspect(first)) || (second && dcd_disk_suspect(second));
}

bool dcd_sides_read_only(struct dcd_env *env)
{
	struct dcd_disk *first = dcd_side(env, 0), *second = dcd_side(env, 1);

	return (!first || bdev_read_only(first->bdev)) && (!second || bdev_read_only(second->bdev));
}

bool dcd_sides_can_fetch(struct dcd_env *env)
{
	struct dcd_disk *disk = dcd_side(env, 0);

	return disk && !dcd_disk_suspect(disk);
}

u32 dcd_sides_errors(struct dcd_env *env)
{
	return dcd_disk_errors(env->cache) + (env->mirror ? dcd_disk_errors(env->mirror) : 0);
}

int dcd_sides_flush(struct dcd_env *env)
{
	struct dcd_disk *first = dcd_side(env, 0), *second = dcd_side(env, 1);
	struct dcd_batch batch;
	struct dcd_io io;
	int err;

	if (!first || !second)
		return dcd_disk_flush(first ?: second);

	dcd_io_init(&io, second, REQ_OP_WRITE | REQ_PREFLUSH, 0);
	dcd_batch_init(&batch);
	dcd_batch_submit(&batch, &io);
	dcd_count(env, cache_flushes, 1);
	err = dcd_disk_flush(first);
	dcd_batch_wait(&batch);
	return dcd_io_finish(&io) ?: err;
}
