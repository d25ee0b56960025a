// SPDX-License-Identifier: GPL-2.0
/* The owner's side of disk/dm-faulty.c: see disks.h. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "disks.h"
#include "story.h"

#define ROT_BYTE	0xa5
#define ROT_BYTES	(SECTOR_BYTES - sizeof(struct stamp_pair))

struct faulty_pair *pair;
struct faulty_disk *data_disk, *cache_disk;
bool mirrored, has_area;

static struct device devices[FAULTY_DISKS];
static int fd;

void disks_open(unsigned int worker)
{
	size_t bytes = sizeof(*pair) - !mirrored * FAULTY_CACHE_SECTORS * sizeof(*pair->slots);

	fd = open("/dev/faulty", O_RDWR);
	if (fd < 0)
		err(1, "/dev/faulty");
	pair = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (pair == MAP_FAILED)
		err(1, "cannot map the disks");
	data_disk = &pair->disk[FAULTY_DATA];
	cache_disk = &pair->disk[FAULTY_CACHE];
	sprintf(devices[FAULTY_DATA].name, "data%u", worker);
	sprintf(devices[FAULTY_CACHE].name, "cache%u", worker);
	sprintf(devices[FAULTY_MIRROR].name, "mirror%u", worker);
}

static void renew(unsigned int number, unsigned int first, unsigned int sectors,
		  unsigned int sector_bytes)
{
	struct faulty_disk *disk = &pair->disk[number];
	unsigned int old_sector_bytes = disk->sector_bytes;
	char table[64];

	memset(disk, 0, offsetof(struct faulty_disk, unflushed));
	disk->first = first;
	disk->sectors = sectors;
	disk->sector_bytes = sector_bytes;
	if (sector_bytes == old_sector_bytes)
		return;
	if (old_sector_bytes)
		device_remove(&devices[number]);
	sprintf(table, "0 %u faulty %d %u", sectors, fd, number);
	if (!device_create(&devices[number], table))
		errx(1, "cannot create %s", devices[number].name);
}

void disks_renew(unsigned int data_sector_bytes, unsigned int cache_sector_bytes)
{
	unsigned int cache_sectors = (has_area ? MIRROR_START : CACHE_END) - CACHE_START;

	memset(pair->sector, 0, sizeof(pair->sector));
	pair->powered_off = false;
	pair->random = below(~0U);
	renew(FAULTY_DATA, 0, DATA_SECTORS, data_sector_bytes);
	renew(FAULTY_CACHE, CACHE_START, cache_sectors, cache_sector_bytes);
	if (mirrored)
		renew(FAULTY_MIRROR, MIRROR_START, cache_sectors, chance(15) ? 4096 : 512);
}

void disks_close(void)
{
	for (unsigned int number = 0; number < FAULTY_DISKS; number++)
		if (pair->disk[number].sector_bytes)
			device_remove(&devices[number]);
}

const char *disks_path(unsigned int disk)
{
	return devices[disk].path;
}

void disks_hold(void)
{
	if (ioctl(fd, FAULTY_HOLD))
		err(1, "cannot hold the disks");
}

void disks_release(void)
{
	if (ioctl(fd, FAULTY_RELEASE))
		err(1, "cannot release the disks");
}

unsigned int disks_writes(void)
{
	return data_disk->writes + cache_disk->writes + pair->disk[FAULTY_MIRROR].writes;
}

bool disks_are_out(void)
{
	for (struct faulty_disk *disk = pair->disk; disk < pair->disk + FAULTY_DISKS; disk++)
		if (disk->outage.requests && !disk->outage.countdown)
			return true;
	return pair->powered_off;
}

bool disks_has_trouble(unsigned int number)
{
	const struct faulty_disk *disk = &pair->disk[number];

	for (unsigned int at = disk->first; at < disk->first + disk->sectors; at += BLOCK_SECTORS)
		if (pair->sector[at].unwritable)
			return true;
	return disk->outage.requests || disk->misreads.sectors || disk->full;
}

unsigned int disks_unreadable_blocks(unsigned int number)
{
	const struct faulty_disk *disk = &pair->disk[number];
	unsigned int blocks = 0;

	for (unsigned int at = disk->first; at < disk->first + disk->sectors; at += BLOCK_SECTORS) {
		bool unreadable = false;

		for (unsigned int i = 0; i < BLOCK_SECTORS; i++)
			unreadable |= pair->sector[at + i].unreadable;
		blocks += unreadable;
	}
	return blocks;
}

bool disks_face_power_cut(void)
{
	for (struct faulty_disk *disk = pair->disk; disk < pair->disk + FAULTY_DISKS; disk++)
		if (disk->outage.requests && disk->outage.loss == FAULTY_LOSES_POWER)
			return true;
	return pair->powered_off;
}

void disks_heal(void)
{
	disks_hold();
	for (unsigned int number = 0; number < FAULTY_DISKS; number++) {
		pair->disk[number].outage.requests = 0;
		pair->disk[number].misreads.sectors = 0;
	}
	data_disk->full = false;
	for (struct faulty_sector *sector = pair->sector; sector < pair->sector + FAULTY_SECTORS;
	     sector++) {
		sector->unreadable = false;
		sector->unwritable = false;
	}
	disks_release();
}

void disks_power_off(void)
{
	disks_hold();
	pair->powered_off = true;
	disks_release();
}

/* A disk with 4 KiB sectors keeps or loses each of them whole. */
static void lose_unflushed(struct faulty_disk *disk, unsigned int percent)
{
	unsigned int unit = disk->sector_bytes / SECTOR_BYTES;

	for (unsigned int i = 0; i < disk->nr_unflushed; i += unit) {
		bool lost = chance(percent);

		for (unsigned int j = i; j < i + unit; j++) {
			struct faulty_sector *sector = &pair->sector[disk->unflushed[j]];

			if (lost)
				sector->newest = sector->durable;
			sector->durable = sector->newest;
			sector->listed = false;
		}
	}
	disk->nr_unflushed = 0;
}

void disks_power_on(void)
{
	static const unsigned int losses[] = { 0, 2, 50, 100, 100 };
	bool only_the_host = chance(15);

	if (only_the_host)
		tell("only the host crashed: the disks still hold unflushed writes");
	for (unsigned int number = 0; number < nr_disks(); number++) {
		unsigned int percent = losses[below(ARRAY_SIZE(losses))];
		struct faulty_disk *disk = &pair->disk[number];

		if (!only_the_host) {
			tell("%s loses %u%% of %u unflushed sectors", devices[number].name, percent,
			     disk->nr_unflushed);
			lose_unflushed(disk, percent);
		}
		disk->outage.requests = 0;
	}
	pair->powered_off = false;
}

const struct stamped_sector *disks_contents(unsigned int sector, unsigned int slot)
{
	static const struct stamped_sector zeros;

	return slot == FAULTY_ZEROS ? &zeros : (void *)faulty_slot(pair, sector, slot);
}

void disks_rot(unsigned int sector)
{
	memset(faulty_slot(pair, sector, pair->sector[sector].newest) + SECTOR_BYTES - ROT_BYTES,
	       ROT_BYTE, ROT_BYTES);
}

bool disks_is_rotten(unsigned int sector)
{
	const uint8_t *bytes = (const void *)disks_contents(sector, pair->sector[sector].newest);

	return bytes[SECTOR_BYTES - 1] == ROT_BYTE && bytes[SECTOR_BYTES - 2] == ROT_BYTE &&
	       bytes[SECTOR_BYTES - 3] == ROT_BYTE && bytes[SECTOR_BYTES - 4] == ROT_BYTE;
}
