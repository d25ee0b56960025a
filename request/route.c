// SPDX-License-Identifier: GPL-2.0
/* Picks the path for a bio, and keeps the books of those that go straight to the data disk. */
#include "dm-dcd-route.h"

char dcd_op_letter(struct bio *bio)
{
	/* An empty flush can carry FUA and a sector, so this comes first. */
	if (bio->bi_opf & REQ_PREFLUSH)
		return 'F';

	switch (bio_op(bio)) {
	case REQ_OP_READ:
		return 'R';
	case REQ_OP_WRITE:
		return bio->bi_opf & REQ_FUA ? 'U' : 'W';
	case REQ_OP_DISCARD:
		return 'D';
	case REQ_OP_WRITE_ZEROES:
		return 'Z';
	default:
		return '?';
	}
}

static enum dcd_route dispatch(struct dcd_router *router, struct dcd_routed *routed,
			       struct bio *bio)
{
	enum dcd_mode mode = READ_ONCE(router->env->mode);
	char op = dcd_op_letter(bio);

	if (mode != DCD_INACTIVE) {
		if (op == 'R')
			return dcd_read_map(router->reader, &routed->read, bio);
		if (op == 'F')
			return dcd_flush_map(router->writer, &routed->write, bio);
		if (op != '?' && mode != DCD_READONLY && !dcd_failed(router->env))
			return dcd_write_map(router->writer, &routed->write, bio);
	}
	bio_io_error(bio);
	return DCD_ROUTE_ERROR;
}

enum dcd_route dcd_route_bio(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio)
{
	enum dcd_route route = dispatch(router, routed, bio);

	if (dcd_route_remaps(route)) {
		routed->remapped = true;
		bio_set_dev(bio, router->env->data.bdev);
		dcd_disk_begin(&router->env->data);
		if (bio_op(bio) != REQ_OP_DISCARD)
			dcd_destager_hint(router->destager, bio_end_sector(bio));
	}
	return route;
}

void dcd_route_ended(struct dcd_router *router, struct dcd_routed *routed, struct bio *bio)
{
	if (!routed->remapped)
		return;
	dcd_disk_end(&router->env->data);
	dcd_note_status(router->env, &router->env->data, bio);
	if (op_is_write(bio_op(bio)))
		dcd_bypass_ended(router->writer, bio);
}
