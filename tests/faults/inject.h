/* SPDX-License-Identifier: GPL-2.0 */
/* The faults of a history. Each is chosen at random, and the oracle is told of it. */
#ifndef FAULTS_INJECT_H
#define FAULTS_INJECT_H

#include <stdbool.h>

void inject_reset(void);
/* These two take effect after some more requests. @disk is FAULTY_DATA or FAULTY_CACHE. */
void inject_outage(unsigned int disk);
void inject_power_cut(void);
void inject_bad_spot(unsigned int disk);
void inject_rot(void);
/* While no device is @active, even the last commit may be hit. Returns the block's start. */
unsigned int inject_unreadable(unsigned int disk, bool active);
/* Hits dirty data that the other cache of the mirror holds at another place, if there is any. */
void inject_unreadable_twin(void);
/* The cache goes on taking writes, but a part of its log, or all of it, reads wrongly. */
void inject_misreads(void);
/* From its next request on, the disk fails all of them until it is healed. */
void inject_death(unsigned int disk);
/* Nothing excuses the results of this. */
void inject_area_damage(void);
void inject_full_pool(void);

#endif
