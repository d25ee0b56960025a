/* SPDX-License-Identifier: GPL-2.0 */
/* The superblock in memory. Everything here waits for I/O. */
#ifndef DM_DCD_SUPER_H
#define DM_DCD_SUPER_H

#include <linux/mutex.h>

#include "dm-dcd-io.h"

/* How far the log reaches. */
struct dcd_extent {
	u64 tail_segment;
	u64 tail_seq;
	u64 head_segment;
	u64 durable_end_seq;
};

struct dcd_superblock {
	struct dcd_env *env;

	/*
	 * The lock also makes its holder the only writer of the watched sectors.
	 * It is held across I/O. A request waits for it only if it writes those,
	 * or needs the first commit after the fingerprint was dropped.
	 * Once the log is open, the fields of @image that records are checked
	 * against never change, and may be read without it.
	 */
	struct mutex lock;
	struct dcd_super *image;
	void *scratch;
	unsigned int newest;		/* the copy to write last */
	bool blank;			/* the cache is yet to be formatted */
	bool watching;
	bool armed;			/* and the disk says so; read without the lock */
	bool blind;			/* watching, but the hashes could not be read */
};

int dcd_superblock_init(struct dcd_superblock *sb, struct dcd_env *env);
void dcd_superblock_exit(struct dcd_superblock *sb);

/* Before the log is open. Only the last one writes. */
int dcd_superblock_load(struct dcd_superblock *sb, char *why);
int dcd_superblock_matches(struct dcd_superblock *sb);
int dcd_superblock_activate(struct dcd_superblock *sb);

int dcd_superblock_checkpoint(struct dcd_superblock *sb, const struct dcd_extent *extent,
			      bool clean);
int dcd_superblock_watch(struct dcd_superblock *sb, bool watching);

/* A write to watched sectors: begin, expect..., announce, the write itself, end. */
void dcd_watch_begin(struct dcd_superblock *sb);
void dcd_watch_expect(struct dcd_superblock *sb, u64 sector, u32 sectors, const void *data);
int dcd_watch_announce(struct dcd_superblock *sb);
void dcd_watch_end(struct dcd_superblock *sb, bool store_now);

#endif
