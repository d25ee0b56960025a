/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Watches the running machine through the counters that the kernel keeps for each block device.
 * That needs no privileges, switches nothing on, and wakes no disk.
 */
#ifndef DCDCTL_LIVE_H
#define DCDCTL_LIVE_H

#include "advise/subject.h"

/* Adds the devices that @names lists or, if it is empty, all that could take a cache. */
const struct error *live_choose(struct subject **subjects, const char * const *names);
/* Fills in their loads. Ctrl-C ends it early. */
void live_watch(struct subject *subjects, double seconds);

#endif
