// SPDX-License-Identifier: GPL-2.0
/* Picks the path for a bio, and accounts for those that go straight to the data disk. */
#include "base/arm.h"
#include "base/io.h"
#include "request/route.h"

static bool may_write(struct dcd_router *router, struct bio *bio)
{
	struct dcd_disk *data = router->env->data;

	if (router->read_only || bdev_read_only(data->bdev))
		return false;
	if (dcd_log_is_write_protected(router->writer->log))
		return false;
	return !(bio->bi_opf & REQ_FUA && dcd_disk_refuses_fua(data));
}

static enum dcd_route dispatch(struct dcd_router *router, struct dcd_routed *routed,
			       struct bio *bio)
{
	if (dcd_log_mode(router->reader->log) == DCD_INACTIVE) {
		bio_io_error(bio);
		return DCD_ROUTE_ERROR;
	}
	/* A read-only table has nothing to flush. A pending error waits for a writable table. */
	if (dcd_is_flush(bio) && router->read_only) {
		bio_endio(bio);
		return DCD_ROUTE_COMMIT;
	}
	if (dcd_is_flush(bio))
		return dcd_flush_map(router->writer, &routed->write, bio);

	switch (bio_op(bio)) {
	case REQ_OP_READ:
		return dcd_read_map(router->reader, &routed->read, bio);
	case REQ_OP_WRITE:
	case REQ_OP_DISCARD:
	case REQ_OP_WRITE_ZEROES:
		routed->is_write = may_write(router, bio);
		if (routed->is_write)
			return dcd_write_map(router->writer, &routed->write, bio);
		fallthrough;
	default:
		bio_io_error(bio);
		return DCD_ROUTE_ERROR;
	}
}

static bool remaps(enum dcd_route route)
{
	return route == DCD_ROUTE_DATA || route == DCD_ROUTE_BYPASS;
}

enum dcd_route dcd_route_bio(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio)
{
	struct dcd_disk *data = router->env->data;
	enum dcd_route route;

	/* Some drivers fail read-ahead merely for being busy, which would look like a reset. */
	bio->bi_opf &= ~REQ_RAHEAD;
	route = dispatch(router, routed, bio);
	if (remaps(route)) {
		routed->remapped = true;
		routed->area_io.area = NULL;
		routed->errors = dcd_disk_errors(data);
		routed->write_errors = dcd_disk_write_errors(data);
		bio_set_dev(bio, data->bdev);
		dcd_usage_begin(&data->env->data_usage);
	}
	return route;
}

bool dcd_route_submits(struct dcd_router *router, struct dcd_routed *routed, enum dcd_route route,
		       struct bio *bio)
{
	struct dcd_env *env = router->env;

	return remaps(route) && !dcd_area_take(env->area, &routed->area_io, bio, false) &&
	       !dcd_arm_hold(env->arm, bio);
}

void dcd_route_ended(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio)
{
	struct dcd_disk *data = router->env->data;

	if (routed->is_write)
		dcd_write_ended(&routed->write);
	if (!routed->remapped)
		return;
	dcd_area_ended(&routed->area_io);
	dcd_usage_end(&data->env->data_usage);
	dcd_disk_note_status(data, bio);
	if (!routed->is_write)
		return;
	/* After an error the disk may have been reset, and have lost the write before its flush. */
	if (!dcd_write_is_flushed(&routed->write) ||
	    dcd_disk_write_errors(data) != routed->write_errors)
		bio->bi_status = dcd_disk_bypass_ended(data, bio, routed->write_errors);
	dcd_disk_check_for_reset(data, routed->errors);
}
