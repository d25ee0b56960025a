/* SPDX-License-Identifier: GPL-2.0 */
/* This process's pair of faulty disks. Sectors are numbered as in struct faulty_pair. */
#ifndef FAULTS_DISKS_H
#define FAULTS_DISKS_H

#include "../crash/device.h"
#include "disk/faulty.h"

#define BLOCK_SECTORS	8
#define DATA_SECTORS	FAULTY_DATA_SECTORS
#define CACHE_START	FAULTY_DATA_SECTORS
/* The one thing that the checker knows of the format: the superblocks lie before the log. */
#define LOG_START	(CACHE_START + 2048)
/* A cache ends here, unless it has a read area, which then takes the rest. */
#define CACHE_END	(CACHE_START + 16384)
#define MIRROR_START	(CACHE_START + FAULTY_CACHE_SECTORS)

extern struct faulty_pair *pair;
extern struct faulty_disk *data_disk, *cache_disk;
/* Set before disks_open(). The mirror's sectors follow those of the cache. */
extern bool mirrored, has_area;

static inline unsigned int nr_disks(void)
{
	return mirrored ? FAULTY_DISKS : FAULTY_MIRROR;
}

void disks_open(unsigned int worker);
/* Makes the disks blank and healthy, with sectors of these sizes. */
void disks_renew(unsigned int data_sector_bytes, unsigned int cache_sector_bytes);
void disks_close(void);
const char *disks_path(unsigned int disk);

/* Between these two, the disks stand still and their state may be changed. */
void disks_hold(void);
void disks_release(void);

/* The writes that all disks have had. */
unsigned int disks_writes(void);
/* Whether the power is off, or an outage has begun and not ended. */
bool disks_are_out(void);
/* Whether a disk has, or is about to have, an outage, a bad spot, misreads or a full pool. */
bool disks_has_trouble(unsigned int disk);
unsigned int disks_unreadable_blocks(unsigned int disk);
/* Whether the power has failed, or will at some later request. */
bool disks_face_power_cut(void);
/* Ends every fault but rot. */
void disks_heal(void);
/* From now on all disks fail every request. */
void disks_power_off(void);
/* Decides what becomes of the unflushed writes, and ends the disks' outages. */
void disks_power_on(void);

/* @slot is a sector's newest or durable one. */
const struct stamped_sector *disks_contents(unsigned int sector, unsigned int slot);
/* Damages all of a sector but its first pair, so that its stamp can still be told. */
void disks_rot(unsigned int sector);
bool disks_is_rotten(unsigned int sector);

#endif
