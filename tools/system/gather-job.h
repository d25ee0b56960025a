/* SPDX-License-Identifier: GPL-2.0 */
/* What gather.c shares with the other files that gather. */
#ifndef DCDCTL_GATHER_JOB_H
#define DCDCTL_GATHER_JOB_H

#include "system/line.h"
#include "system/marks.h"

/* What a command's operands name. */
enum subject { BY_DEVICE, BY_LINE, BY_DATA, BY_DISKS, BY_CACHE };

/* Facts that are dear to gather, or whose gathering would wake a disk. */
enum want {
	CLAIMS = 1,		/* whether disks are in use */
	LOCKS = 2,
	RIVALS = 4,
	MODULE = 8,
	FORMER_PARTNER = 16,	/* also for a cache that does not say that it needs one */
	LIVE_SUPERS = 32,	/* the superblocks of a running device */
	LVM_VIEW = 64,
	BOOT = 128,
	OWN_NAME = 256,		/* A volume does not stand for the device that it lies on. */
};

struct job {
	struct facts *facts;
	const struct wish *wish;
	enum subject subject;
	unsigned int wants, survey_flags;
	struct line line;		/* all zeros if there is none */
	const struct mapping *mapping;
	struct marks marks;
};

/* The line, the device and the data disk are in the facts already. */
void gather_caches(struct job *job);

/* gather-setup.c, for BY_DATA. The last comes after the facts about the boot, and adds to them. */
const char *gather_setup_name(const struct job *job, dev_t data);
void gather_shares(struct job *job);
void gather_setup(struct job *job);

#endif
