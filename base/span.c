// SPDX-License-Identifier: GPL-2.0
/* Keeps spans in an interval tree, so that those which overlap can be found. */
#include <linux/interval_tree_generic.h>
#include <linux/limits.h>

#include "base/span.h"

#define SPAN_FIRST(span)	((span)->first)
#define SPAN_LAST(span)		((span)->last)

INTERVAL_TREE_DEFINE(struct dcd_span, node, u64, subtree_last, SPAN_FIRST, SPAN_LAST, static, tree)

#define for_each_span(span, spans, from, to) \
	for (span = tree_iter_first(spans, from, to); span; span = tree_iter_next(span, from, to))

void dcd_span_open(struct rb_root_cached *spans, struct dcd_span *span)
{
	struct dcd_span *other;

	for_each_span(other, spans, span->first, span->last) {
		other->spoiled |= span->write;
		span->spoiled |= other->write;
	}
	tree_insert(span, spans);
}

void dcd_span_close(struct rb_root_cached *spans, struct dcd_span *span)
{
	tree_remove(span, spans);
}

void dcd_spans_spoil(struct rb_root_cached *spans)
{
	struct dcd_span *span;

	for_each_span(span, spans, 0, U64_MAX)
		span->spoiled = true;
}

struct dcd_span *dcd_spans_find_read(struct rb_root_cached *spans, u64 sector)
{
	struct dcd_span *span;

	for_each_span(span, spans, sector, sector)
		if (!span->write && !span->spoiled)
			return span;
	return NULL;
}
