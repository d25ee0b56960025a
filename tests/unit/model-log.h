/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A log in memory, written by the rules of docs/format.md with all the freedom
 * that they leave. It remembers what it wrote, and so what a replay must find.
 */
#ifndef UNIT_MODEL_LOG_H
#define UNIT_MODEL_LOG_H

#include "dm-dcd-format.h"

#define MODEL_MAX_SEGMENTS	256
#define MODEL_MAX_RECORDS	(MODEL_MAX_SEGMENTS * DCD_SEGMENT_BLOCKS)

struct model_entry {
	struct dcd_piece piece;
	enum dcd_entry_type type;
	bool lost;			/* a replay will leave it out */
};

struct model_record {
	u64 seq;
	u64 segment;
	u32 block;
	u32 sectors;			/* with the header, without the padding */
	bool lost;
	u8 *overwritten;		/* until it is flushed: what lay there before */
	u32 nr_entries;
	struct model_entry *entries;
};

struct model_log {
	struct dcd_super super;
	u32 nr_segments;
	u8 *ring;
	u8 blocks_used[MODEL_MAX_SEGMENTS];
	u32 window;			/* how far records stray, in segments */

	u64 open_segment;		/* no record goes before this one */
	u64 head_segment;
	u64 next_seq;
	u64 end_seq;			/* what a replay reports */
	u64 durable_end_seq;

	struct model_record records[MODEL_MAX_RECORDS];	/* since the checkpoint */
	u32 nr_records;
};

void model_format(struct model_log *log, u32 nr_segments, u32 window);
void model_free(struct model_log *log);
u8 *model_block(const struct model_log *log, u64 segment, u32 block);

/* Starts a generation after a replay. */
void model_activate(struct model_log *log, u64 end_seq, u64 head_segment, bool empty);

/* These return NULL if the place is taken or the log is full. */
struct model_record *model_write_at(struct model_log *log, u64 segment, u32 nr_entries);
struct model_record *model_write(struct model_log *log);

void model_flush(struct model_log *log);

/* Gives up the segments before @tail_segment, which is at most @log->open_segment. */
void model_checkpoint(struct model_log *log, u64 tail_segment);
void model_shut_down(struct model_log *log);

/* Undoes the sectors of an unflushed record for which @lose says so. */
void model_tear(struct model_log *log, struct model_record *record, bool (*lose)(u32 sector));

/* Loses or tears @percent of the unflushed records. Returns how many orphans are left. */
u32 model_power_cut(struct model_log *log, u32 percent);

#endif
