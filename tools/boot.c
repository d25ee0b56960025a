// SPDX-License-Identifier: GPL-2.0
/* dcdctl tab, start, stop and abandon: the devices of /etc/dcdtab. */
#include <sys/wait.h>
#include <unistd.h>

#include "identity.h"
#include "pair.h"
#include "target.h"

#define POLL_US 250000

static struct tab_entry *get_entry(const struct tab *tab, const char *name)
{
	struct tab_entry *entry = tab_find(tab, name);

	if (!entry)
		die(EXIT_MISSING, "%s has no line for %s; 'dcdctl tab' lists it", tab->path, name);
	return entry;
}

int cmd_tab(const struct args *args)
{
	int code = EXIT_SUCCESS;

	for (struct tab_entry *entry = tab_read(args->tab)->entries; entry; entry = entry->next) {
		if (entry->error) {
			note("%s", entry->error);
			code = EXIT_USAGE;
		} else if (!args->initramfs || entry->options.initramfs) {
			printf("%s\t%s\t%s\t%s\n", entry->name, entry->data, entry->cache,
			       *entry->option_list ? entry->option_list : "defaults");
			/* The boot would stop at a slip in such a line. */
			if (entry->options.initramfs &&
			    (!disk_find(entry->data) || !disk_find(entry->cache)))
				note("warning: line %u: there is no disk %s", entry->line,
				     disk_find(entry->data) ? entry->cache : entry->data);
		}
	}
	return code;
}

static void wait_for_disks(const struct tab_entry *entry, double deadline)
{
	while (!disk_find(entry->data) || !disk_find(entry->cache)) {
		if (seconds_now() < deadline)
			usleep(POLL_US);
		else if (!disk_find(entry->data))
			die(EXIT_MISSING, "%s: its data disk %s is missing", entry->name, entry->data);
		else
			die(EXIT_MISSING, "%s: its cache %s is missing. Connect it; if it is lost for good, see 'dcdctl abandon %s'",
			    entry->name, entry->cache, entry->name);
	}
}

/* Under its own name, or attached to the device that is its data disk. */
static bool is_active(const struct tab_entry *entry)
{
	dev_t data = disk_number(disk_find(entry->data) ?: "");
	dev_t cache = disk_number(disk_find(entry->cache) ?: "");

	for (struct mapping **list = target_select(NULL); *list; list++)
		if (target_cache(*list) == cache &&
		    (target_data(*list) == data || (*list)->dev == data))
			return true;
	return false;
}

static int start_entry(const struct tab *tab, const struct tab_entry *entry, double deadline)
{
	struct pair pair = { .options = entry->options };

	if (tab_entry_is_lost(entry)) {
		note("%s: dcd.lost= says to go on without the cache; make that last with 'dcdctl abandon'",
		     entry->name);
		return EXIT_SUCCESS;
	}
	if (entry->error)
		die(EXIT_USAGE, "%s", entry->error);
	wait_for_disks(entry, deadline);
	if (is_active(entry))
		return EXIT_SUCCESS;
	pair_open(&pair, entry->data, O_EXCL, entry->cache, false);
	pair_create(&pair, entry->name, text("%s, line %u: ", tab->path, entry->line));
	return EXIT_SUCCESS;
}

/* In a process of its own, so that a failure stops no other entry. */
static int try_entry(const struct tab *tab, const struct tab_entry *entry, double deadline)
{
	pid_t child = fork();
	int status;

	if (!child)
		exit(start_entry(tab, entry, deadline));
	if (child < 0 || waitpid(child, &status, 0) < 0 || !WIFEXITED(status))
		return EXIT_FAILURE;
	return WEXITSTATUS(status);
}

int cmd_start(const struct args *args)
{
	double deadline = seconds_now() + args->wait;
	struct tab *tab = tab_read(args->tab);
	int worst = EXIT_SUCCESS;

	if (args->words[0])
		return start_entry(tab, get_entry(tab, args->words[0]), deadline);
	for (struct tab_entry *entry = tab->entries; entry; entry = entry->next) {
		int code;

		if (entry->options.noauto || (args->initramfs && !entry->options.initramfs))
			continue;
		code = try_entry(tab, entry, deadline);
		/* A missing disk is worth waiting for, whatever else went wrong. */
		if (code && !entry->options.nofail && worst != EXIT_MISSING)
			worst = code;
	}
	return worst;
}

/* Never drains: what has been flushed is as safe in the log, and shutdown stays short. */
int cmd_stop(const struct args *args)
{
	struct mapping *mapping = mapper_find(args->words[0]);
	struct disk disk;

	if (!target_is_dcd(mapping) || mapping->info.suspended)
		return EXIT_SUCCESS;
	disk = disk_open(identity_path(mapping->dev), O_RDONLY);
	disk_flush(&disk);
	disk_close(&disk);
	if (identity_mount_point(mapping->dev) || *identity_holders(mapping->dev) ||
	    !mapper_do(DM_DEVICE_REMOVE, mapping->name))
		printf("%s is flushed, and stays because it is in use\n", mapping->name);
	return EXIT_SUCCESS;
}

/* Nothing is abandoned while there is a better way. */
static void require_lost(const struct tab_entry *entry)
{
	char *path = disk_find(entry->cache);
	int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
	struct cache *cache;

	if (fd < 0)
		return;
	close(fd);
	cache = cache_probe(disk_open(path, O_RDONLY | O_EXCL));
	if (cache->verdict == DCD_SUPER_NEWER)
		die(EXIT_REFUSED, "%s is not lost: it has a newer format; upgrade dm-dcd", path);
	if (!cache_is_whole(cache))
		return;
	cache_replay(cache, 0);
	if (cache_is_dirty(cache))
		die(EXIT_REFUSED, "%s is not lost: %s of dirty data can be read. Save that first, with 'dcdctl recover%s %s %s'",
		    path, size_text(cache_dirty_sectors(cache)),
		    cache->log.damages ? " --salvage" : "", entry->data, path);
}

int cmd_abandon(const struct args *args)
{
	struct tab *tab = tab_read(args->tab);
	struct tab_entry *entry = get_entry(tab, args->words[0]);

	if (identity_attribute(disk_number(text("/dev/mapper/%s", entry->name)), "dm/name"))
		die(EXIT_BUSY, "%s is active; unmount it and run 'dcdctl remove --keep-log %s' first",
		    entry->name, entry->name);
	require_lost(entry);
	if (!args->yes)
		die(EXIT_REFUSED, "this gives up every write that was only in the cache of %s, and may leave its file system damaged. If the cache is lost for good, add --yes",
		    entry->name);
	tab_forget(tab, entry);
	printf("%s is on its own now. Check it in full before you mount it (e2fsck -f, xfs_repair), and never attach the old cache again\n",
	       entry->data);
	return EXIT_SUCCESS;
}
