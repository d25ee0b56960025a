/* SPDX-License-Identifier: GPL-2.0 */
/* Hands a bio, from above or from the read cache, to the read path or the write path. */
#ifndef DM_DCD_ROUTE_H
#define DM_DCD_ROUTE_H

#include "area/area.h"
#include "request/read.h"
#include "request/write.h"

struct dcd_router {
	struct dcd_env *env;
	struct dcd_reader *reader;
	struct dcd_writer *writer;
	bool read_only;			/* the live table is read-only */
};

/* Per-bio state of the router. */
struct dcd_routed {
	bool remapped;			/* The caller clears this field and the next. */
	bool is_write;			/* The bio was passed to dcd_write_map(). */
	u32 errors, write_errors;	/* of the data disk, at the time of the remap */
	struct dcd_area_io area_io;	/* of a bio that is remapped */
	union {
		struct dcd_read read;
		struct dcd_write write;
	};
};

/* An empty flush can carry FUA and a sector, so ask this before anything else. */
static inline bool dcd_is_flush(struct bio *bio)
{
	return bio->bi_opf & REQ_PREFLUSH;
}

/* May be called from the map function. The bio's sector counts from the target's start. */
enum dcd_route dcd_route_bio(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio);
/* Call when the bio has ended, before completing it. May change bi_status. Any context. */
void dcd_route_ended(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio);

/*
 * Call this once after dcd_route_bio(), with its result. Returns whether the caller must submit the
 * bio. If not, the bio may have ended.
 */
bool dcd_route_submits(struct dcd_router *router, struct dcd_routed *routed, enum dcd_route route,
		       struct bio *bio);

#endif
