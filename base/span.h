/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A span is the sector range of a request in flight. If it overlaps the span of another write at
 * any time, it is marked as spoiled: its data may be stale, and must not be cached. The read cache
 * and the read area each keep a tree of spans, under a lock of their own. Nothing here sleeps.
 */
#ifndef DM_DCD_SPAN_H
#define DM_DCD_SPAN_H

#include <linux/rbtree.h>

struct dcd_span {
	struct rb_node node;
	u64 first, last, subtree_last;
	bool write;
	bool spoiled;
};

/* The caller has set the span's range and its two flags. */
void dcd_span_open(struct rb_root_cached *spans, struct dcd_span *span);
void dcd_span_close(struct rb_root_cached *spans, struct dcd_span *span);
void dcd_spans_spoil(struct rb_root_cached *spans);
/* Returns the unspoiled span of a read that covers @sector, or NULL. */
struct dcd_span *dcd_spans_find_read(struct rb_root_cached *spans, u64 sector);

#endif
