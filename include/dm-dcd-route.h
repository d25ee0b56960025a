/* SPDX-License-Identifier: GPL-2.0 */
/* Hands a bio to the reader or the writer. The bio is a request, or one of the read cache's. */
#ifndef DM_DCD_ROUTE_H
#define DM_DCD_ROUTE_H

#include "dm-dcd-destage.h"
#include "dm-dcd-read.h"

struct dcd_router {
	struct dcd_env *env;
	struct dcd_reader *reader;
	struct dcd_writer *writer;
	struct dcd_destager *destager;
};

/* Lives as long as its bio. */
struct dcd_routed {
	bool remapped;			/* starts false */
	union {
		struct dcd_read read;
		struct dcd_write write;
	};
};

/* R, W, U (a write with FUA), F, D, Z, or ? for what the target does not do. */
char dcd_op_letter(struct bio *bio);

/* May be called from the map function. The bio's sector counts from the target's start. */
enum dcd_route dcd_route_bio(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio);
/* When that bio has ended, before it is acknowledged. From any context. */
void dcd_route_ended(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio);

/* Whether the caller of dcd_route_bio() has to submit the bio. If not, it may have ended. */
static inline bool dcd_route_remaps(enum dcd_route route)
{
	return route == DCD_ROUTE_DATA || route == DCD_ROUTE_BYPASS;
}

#endif
