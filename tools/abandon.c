// SPDX-License-Identifier: GPL-2.0
/* dcdctl abandon */
#include "cleanmark.h"
#include "command.h"
#include "line.h"
#include "runtime.h"
#include "save.h"
#include "survey.h"
#include "unsaved.h"

/* Nothing is abandoned while there is a better way. */
static void require_lost(const struct line *line, struct survey log)
{
	const char *cache = line->cache ?: line->mirror;
	const char *mirror = line->cache ? line_mirror_option(line) : "missing";

	if (log.condition == CACHE_NEWER)
		die(EXIT_REFUSED, "%s is not lost: it has a newer format; upgrade dm-dcd", cache);
	if (log.dirty_sectors && !log.copied && (log.fits || !line->data))
		die(EXIT_REFUSED, "%s is not lost: %s of dirty data can be read. Save that first, with 'dcdctl recover%s%s %s %s'",
		    cache, size_text(log.dirty_sectors),
		    log.condition == CACHE_DAMAGED ? " --salvage" : "",
		    mirror ? text(" --mirror %s", mirror) : "", line->data ?: line->entry->data, cache);
}

int cmd_abandon(const struct args *args)
{
	struct tab *tab = unsaved_read_both(args->tab);
	struct tab_entry *entry = line_get(tab, args->words[0]);
	struct mapping *device;
	struct survey log;
	struct line line;
	bool nothing_lost;

	runtime_lock_or_die(entry->name);
	line = line_locate(entry);
	device = line_device(&line);
	if (target_is_dcd(device))
		die(EXIT_BUSY, "%s is active; unmount it and run 'dcdctl remove --keep-log %s' first",
		    entry->name, device->name);
	log = line_survey(&line, true);
	require_lost(&line, log);
	nothing_lost = log.copied && log.condition == CACHE_DIRTY;
	if (!args->yes && !nothing_lost)
		die(EXIT_REFUSED, "this gives up every write that was only in the cache of %s, and may leave its file system damaged. If the cache is lost for good, add --yes",
		    entry->name);

	/* The marks may be on this very file system, and their removal among the lost writes. */
	if (entry->options.initramfs)
		for (struct tab_entry *other = tab->entries; other; other = other->next)
			cleanmark_remove(other);
	if (device && !device->info.open_count)
		mapper_do(DM_DEVICE_REMOVE, device->name);
	save_forget(entry);
	printf("%s is on its own now. %s. Never attach the old cache again\n",
	       line.data ?: entry->data,
	       nothing_lost ? "Nothing is lost: it has all that was in the log" :
	       "Check it in full before you mount it (e2fsck -f, xfs_repair)");
	return EXIT_SUCCESS;
}
