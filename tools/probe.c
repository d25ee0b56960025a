// SPDX-License-Identifier: GPL-2.0
/* dcdctl probe */
#include "cache.h"
#include "command.h"
#include "dm-dcd-rotation.h"
#include "identity.h"
#include "timing.h"

/*
 * A place on a platter can be written only once in each turn. A rewrite that takes less than half
 * a turn of the fastest disk cannot have reached it.
 */
#define IMPLAUSIBLE_US	(DCD_MIN_TURN_NS / 2 / NSEC_PER_USEC)

static bool starts_blank(const struct disk *disk)
{
	static u8 start[DCD_LOG_START_SECTOR * DCD_SECTOR_BYTES];

	disk_read(disk, start, 0, DCD_LOG_START_SECTOR);
	return !memchr_inv(start, 0, sizeof(start));
}

/* The contents stay as they are, but a power cut during a write can still destroy a sector. */
static void require_expendable(struct cache *cache)
{
	const struct disk *disk = &cache->disk;
	const char *signature;

	if (disk->sectors < DCD_MIN_CACHE_SECTORS)
		die(EXIT_REFUSED, "%s has %s, and a cache needs %s", disk->path,
		    size_text(disk->sectors), size_text(DCD_MIN_CACHE_SECTORS));
	if (cache->verdict == DCD_SUPER_ABSENT) {
		signature = disk_signature(disk);
		if (signature || !starts_blank(disk))
			die(EXIT_REFUSED, "%s holds %s, and only a blank disk or a clean cache is probed. If nothing on it is needed, make it one with 'dcdctl format'",
			    disk->path, signature ?: "data of an unknown kind");
		return;
	}
	if (cache_is_whole(cache))
		cache_replay(cache, 0);
	if (!cache_is_whole(cache) || cache_is_dirty(cache))
		die(EXIT_REFUSED, "%s is a cache that is dirty or damaged; drain it, or see 'dcdctl check'",
		    disk->path);
}

static void print_json(const struct timings *t, bool too_fast)
{
	json_number("turn_us", t->turn_us);
	json_number("track_kb", t->track_kb);
	json_number("flush_us", t->flush_us);
	json_number("rewrite_us", t->rewrite_us);
	json_number("appended_commits_per_s", t->appended_per_s);
	json_number("placed_commits_per_s", t->placed_per_s);
	json_string("flushes", too_fast ? "implausible" : "plausible");
	json_end();
	putchar('\n');
}

static void print_text(const struct timings *t)
{
	if (t->turn_us)
		printf("Turn              %.2f ms (%u rpm), %u KiB a track\n", t->turn_us / 1000.0,
		       60000000 / t->turn_us, t->track_kb);
	else
		puts("Turn              none that placement can use");
	printf("Empty flush       %.2f ms\n", t->flush_us / 1000.0);
	printf("Rewrite and flush %.2f ms\n", t->rewrite_us / 1000.0);
	printf("Appended          %u commits/s\n", t->appended_per_s);
	printf("Placed            %u commits/s\n\n", t->placed_per_s);

	printf("With this cache, expect about %u small synchronous writes a second from one writer",
	       t->placed_per_s);
	if (t->turn_us)
		printf(",\n%.1f times what it gives without placement",
		       (double)t->placed_per_s / t->appended_per_s);
	puts(".\nWriters who commit together get more. A bare 7200 rpm disk gives 100 to 200.");
}

int cmd_probe(const struct args *args)
{
	struct disk disk = disk_open(args->words[0], O_RDWR | O_EXCL);
	struct timings timings;
	bool too_fast;

	disk_require_device(&disk);
	require_expendable(cache_probe(disk));
	if (fcntl(disk.fd, F_SETFL, fcntl(disk.fd, F_GETFL) | O_DIRECT))
		die(EXIT_FAILURE, "cannot use direct I/O on %s: %m", disk.path);

	timings = timing_measure(&disk);
	too_fast = identity_rotates(disk.dev) && timings.rewrite_us < IMPLAUSIBLE_US;
	if (args->json)
		print_json(&timings, too_fast);
	else
		print_text(&timings);
	if (too_fast)
		note("warning: %s says that it rotates, but acknowledges flushes faster than a platter could. Unless it is flash or has a battery-backed cache, it ignores them, and a power cut will lose data",
		     disk.path);
	return EXIT_SUCCESS;
}
