/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The second half of the oracle: which errors the faults so far can excuse, and
 * what salvage may give up. Stamps show which versions a sector of the cache
 * holds. Any other block in the log is taken for a header.
 *
 * A read has an excuse only while its fault lasts. Writes may go on failing until
 * the device has been seen to work again, which it must do by itself.
 */
#ifndef FAULTS_EXCUSES_H
#define FAULTS_EXCUSES_H

#include "promises.h"

/* With @cache_is_covered, a sound mirror stands behind the cache, whose faults excuse nothing. */
void excuses_reset(bool cache_is_covered);
/* The table says that both are one disk, so an error of the cache may be a reset of the other. */
void excuses_set_shared_disk(void);
/*
 * Takes note of the errors that the disks have returned. Call it after requests
 * have ended and before they are judged. Returns whether there were any that
 * can make a write, a flush or an activation fail.
 */
bool excuses_update(void);
/* Before a batch or a command: the errors so far do not excuse its reads. */
void excuses_begin(void);
/* The disks have been healed of everything but rot. */
void excuses_heal(void);
/* The disks are well and the device takes writes: none may fail from now on. */
void excuses_expire(void);
/* While it is drained, a device needs nothing from its cache. */
void excuses_set_drained(bool drained);

/*
 * With the disks held: whether a later commit proves that this sector of the
 * cache was durable. Rot in any other looks like the torn end of the log.
 */
bool is_proven(unsigned int cache_sector, unsigned int proof);
unsigned int find_proof(void);

/* With the disks held, before a sector rots or a block becomes unreadable. */
void excuses_add_rot(unsigned int cache_sector);
void excuses_add_unreadable(unsigned int block_start, bool proven);
/* With the disks held, after each change of the data disk's free space. */
void excuses_add_full_pool(void);
/*
 * The operator accepts the loss of all that is damaged now, or that an outage
 * has made unreadable since excuses_begin().
 */
void excuses_salvage(void);

/* Whether a disk has failed lately. That excuses a failed message, reload or removal. */
bool disks_have_failed(void);
bool cache_has_failed(void);
bool anything_has_rotted(void);
bool read_may_fail(unsigned int first, unsigned int sectors);
/* A flush has no sectors. */
bool write_may_fail(unsigned int first, unsigned int sectors, int error);
/* FUA writes are refused for a while after a flush has failed, even if a drain comes between. */
void excuses_add_failed_flush(void);
bool fua_may_be_refused(void);
/* Whether an activation without salvage may be refused. */
bool log_may_be_refused(bool after_clean_removal);

#endif
