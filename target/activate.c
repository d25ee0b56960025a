// SPDX-License-Identifier: GPL-2.0
/* Makes a table the one that drives its volume, which it either recovers or takes over. */
#include <linux/sched/mm.h>

#include "dm-dcd-recovery.h"
#include "target/table.h"

int dcd_table_check_cache(struct dcd_table *table, char *why)
{
	struct dcd_volume *volume = table->volume;
	int err = dcd_recovery_check(volume->log, why);

	/* Unless it is marked DCD_ALONE, a read-only cache can pass an empty log to its partner. */
	if (!err && !table->read_only && dcd_store_read_only(volume->store) &&
	    dcd_mirror_state(dcd_store_superblock(volume->store)->image) == DCD_ALONE)
		return dcd_refuse(why, -EROFS,
				  "The cache that holds the log is write-protected; 'dcdctl recover' can still read it");
	if (!err && dcd_store_check_area(volume->store, table->options.read_area_mb, why)) {
		/* A cache that has been in use makes do with less, so that a boot goes on. */
		if (!dcd_store_superblock(volume->store)->image->data_sectors)
			return -EINVAL;
		DMWARN("%s: %s; a smaller area is used", volume->env.name, why);
	}
	return err ?: dcd_registry_set_ids(table, dcd_store_ids(volume->store), why);
}

/* A reload may insert the target under users who have been writing to the data disk already. */
static void note_existing_users(struct dcd_table *table)
{
	struct dcd_volume *volume = table->volume;

	if (!table->replaces_table || !disk_openers(dm_disk(dcd_table_md(table))))
		return;
	dcd_disk_assume_unflushed(&volume->data, true);
	/*
	 * A device stacked on ours decides at its own load whether to pass flushes down. If ours
	 * took no flushes then, none will ever come, so a write must be durable when it completes.
	 */
	volume->writer.flushes_may_be_dropped |= table->replaces_write_through;
}

static void apply_table(struct dcd_table *table)
{
	struct dcd_volume *volume = table->volume;
	bool resized = volume->env.sectors != table->ti->len;

	dcd_env_set_table(&volume->env, table->ti->table, &table->options);
	volume->env.sectors = table->ti->len;
	if (resized && dcd_volume_is_writable(volume))
		dcd_metadata_resize(&volume->metadata);
	volume->router.read_only = table->read_only;
	WRITE_ONCE(volume->drained_for_suspend, false);
}

static int make_writable(struct dcd_table *table, char *why)
{
	struct dcd_volume *volume = table->volume;
	bool dirty = !dcd_log_state(volume->log).empty;
	int err;

	if (dcd_volume_is_writable(volume)) {
		dcd_volume_begin_logging(volume);
		return 0;
	}
	err = dcd_recovery_make_writable(volume->log, why);
	/* The cache is out of use but still dirty, so the next table must not swap it out. */
	if (err && dirty)
		volume->dirty_ids = table->ids;
	/* The superblock's image no longer matches the cache, so a second try must start over. */
	WRITE_ONCE(volume->state, err ? DCD_VOLUME_NEW : DCD_VOLUME_STOPPED);
	return err;
}

static int activate(struct dcd_table *table, char *why)
{
	struct dcd_volume *volume = table->volume;
	bool handover = dcd_volume_is_replayed(volume);
	/* A reload that merely keeps "salvage on" does not give up damage that was found since. */
	bool consent = table->options.salvage && !(handover && volume->env.options.salvage);
	int salvaged = 0, err;

	guard(mutex)(&volume->state_lock);
	if (volume->diverged)
		return dcd_refuse(why, -EBUSY,
				  "The device has changed since this table was loaded; load it again");
	if (handover && table->ti->len < volume->env.sectors && dcd_volume_may_be_dirty(volume))
		return dcd_refuse(why, -EBUSY,
				  "The cache is dirty again; load a table of the former size, and drain it before shrinking");

	apply_table(table);
	if (handover) {
		dcd_clear_counters(&volume->env);
	} else {
		note_existing_users(table);
		/* Check again: the cache may have been written since the constructor ran. */
		salvaged = dcd_table_check_cache(table, why) ?:
			   dcd_recovery_replay(volume->log, why);
		if (salvaged < 0)
			return salvaged;
		WRITE_ONCE(volume->state, DCD_VOLUME_READABLE);
	}
	err = table->read_only ? 0 : make_writable(table, why);
	if (err)
		return err;

	dcd_volume_fit_area(volume);
	/* The destager would start this drain too, but only after writes could be logged. */
	if (dcd_store_forbids_logging(volume->store) && !table->read_only)
		dcd_log_set_mode(volume->log, DCD_DRAINING);
	if (consent) {
		err = dcd_volume_salvage(volume);
		if (err < 0)
			DMERR("%s: cannot give up the lost sectors (error %d); they still read as errors",
			      volume->env.name, err);
		/* A cache that has lost data may lose more, so drain it. */
		if ((salvaged || err > 0) && !table->read_only)
			dcd_log_set_mode(volume->log, DCD_DRAINING);
	}
	return 0;
}

/* Activates the table at its first resume. After a failure, the next resume tries again. */
int dcd_preresume(struct dm_target *ti)
{
	struct dcd_table *table = ti->private;
	struct dcd_volume *volume = table->volume;
	char why[DCD_WHY_BYTES];
	unsigned int noio;
	u64 lost_sectors;
	int err;

	if (table->active)
		return 0;
	noio = memalloc_noio_save();
	dcd_registry_bind(table);
	err = activate(table, why);
	memalloc_noio_restore(noio);
	if (err) {
		DMERR("%s: %s", volume->env.name, why);
		return err;
	}

	WRITE_ONCE(table->active, true);
	lost_sectors = dcd_log_state(volume->log).lost_sectors;
	if (lost_sectors)
		dcd_error(&volume->env, DCD_STAT_checksum_errors,
			  "%llu sectors are damaged in the log; they read as errors until they are overwritten, or given up with 'set salvage on'",
			  lost_sectors);
	return 0;
}
