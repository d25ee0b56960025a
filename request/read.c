// SPDX-License-Identifier: GPL-2.0
/*
 * Assembles a read from RAM, the log and the data disk.
 *
 * The request is cut into runs with one source each. The lookup table is asked
 * about a run just before its I/O starts, so each sector gets a version that
 * was the newest at some time during the read. A read pins no segment: if one
 * turns out to have been freed meanwhile, the read starts again.
 */
#include "dm-dcd-read.h"

#define FETCH_PARTS		16
#define RESERVED_FETCHES	2

/* A run of the request that lies in a piece. */
struct part {
	struct dcd_piece piece;
	struct bvec_iter iter;
};

/* One read of the cache disk, for neighbouring pieces in one segment. */
struct fetch {
	struct dcd_read *read;
	struct work_struct work;
	u64 segment;
	u32 addr, end_addr;
	void *buffer;
	bool reserved;
	u32 nr_parts;
	struct part parts[FETCH_PARTS];
	struct dcd_io io;
};

static void count_sources(struct dcd_env *env, u8 sources)
{
	if (sources & BIT(DCD_ROUTE_RAM))
		dcd_count(env, reads_ram, 1);
	if (sources & BIT(DCD_ROUTE_LOG))
		dcd_count(env, reads_log, 1);
	if (sources & BIT(DCD_ROUTE_DATA))
		dcd_count(env, reads_data, 1);
}

static void put_read(struct dcd_read *read)
{
	struct bio *bio = read->bio;

	if (!atomic_dec_and_test(&read->pending))
		return;
	if (read->again && !read->status) {
		read->iter = bio->bi_iter;
		queue_work(read->reader->start_wq, &read->work);
		return;
	}
	count_sources(read->reader->env, read->sources);
	bio->bi_status = read->status;
	bio_endio(bio);
}

static u32 skipped_sectors(const struct part *part)
{
	return part->iter.bi_sector - part->piece.sector;
}

static bool copy_from_ram(struct dcd_log *log, struct bio *bio, const struct part *part)
{
	u32 addr = part->piece.addr + skipped_sectors(part);
	struct bvec_iter iter = part->iter;

	while (iter.bi_size) {
		u32 bytes = min_t(u32, iter.bi_size,
				  to_bytes(DCD_BLOCK_SECTORS - addr % DCD_BLOCK_SECTORS));
		const void *data = dcd_log_in_ram(log, addr);

		if (!data)
			return false;
		dcd_copy_to_bio(bio, iter, data, bytes);
		bio_advance_iter(bio, &iter, bytes);
		addr += to_sector(bytes);
	}
	return true;
}

/* Describes the next run in @part, and copies it if it is in RAM. Does not advance. */
static enum dcd_route next_run(struct dcd_read *read, struct part *part)
{
	struct dcd_log *log = read->reader->log;

	lockdep_assert_held(&log->lock);
	part->iter = read->iter;
	part->iter.bi_size = to_bytes(dcd_lookup_run(&log->lookup, read->iter.bi_sector,
						     to_sector(read->iter.bi_size), &part->piece));
	if (!part->piece.sectors)
		return DCD_ROUTE_DATA;
	return copy_from_ram(log, read->bio, part) ? DCD_ROUTE_RAM : DCD_ROUTE_LOG;
}

static void advance(struct dcd_read *read, const struct part *part, enum dcd_route source)
{
	bio_advance_iter(read->bio, &read->iter, part->iter.bi_size);
	read->sources |= BIT(source);
}

static void clone_end_io(struct bio *clone)
{
	struct dcd_read *read = clone->bi_private;
	struct dcd_env *env = read->reader->env;

	dcd_disk_end(&env->data);
	dcd_note_status(env, &env->data, clone);
	if (clone->bi_status)
		WRITE_ONCE(read->status, clone->bi_status);
	bio_put(clone);
	put_read(read);
}

static void read_data_disk(struct dcd_read *read, const struct part *part)
{
	struct dcd_disk *disk = &read->reader->env->data;
	struct bio *clone = dcd_clone(read->bio, disk, &read->reader->clones);

	clone->bi_iter = part->iter;
	clone->bi_private = read;
	clone->bi_end_io = clone_end_io;
	atomic_inc(&read->pending);
	dcd_disk_begin(disk);
	submit_bio_noacct(clone);
}

static void deliver(struct fetch *fetch, const struct part *part)
{
	struct dcd_read *read = fetch->read;
	const void *data = fetch->buffer + to_bytes(part->piece.addr - fetch->addr);

	if (dcd_piece_intact(&part->piece, data)) {
		dcd_copy_to_bio(read->bio, part->iter, data + to_bytes(skipped_sectors(part)),
				part->iter.bi_size);
		return;
	}
	dcd_error(read->reader->env, DCD_STAT_checksum_errors,
		  "the log's copy of sector %llu is damaged", part->piece.sector);
	WRITE_ONCE(read->status, BLK_STS_IOERR);
}

static void fetch_end_work(struct work_struct *work)
{
	struct fetch *fetch = container_of(work, struct fetch, work);
	struct dcd_read *read = fetch->read;
	struct dcd_reader *reader = read->reader;
	int err = dcd_io_finish(reader->env, &reader->env->cache, &fetch->io);
	bool freed;
	u32 i;

	dcd_disk_end(&reader->env->cache);
	mutex_lock(&reader->log->lock);
	freed = fetch->segment < reader->log->ring.tail;
	mutex_unlock(&reader->log->lock);

	if (freed) {
		WRITE_ONCE(read->again, true);
	} else if (err && fetch->nr_parts > 1) {
		/* The bad block may be one that lies between the pieces. */
		WRITE_ONCE(read->piecemeal, true);
		WRITE_ONCE(read->again, true);
	} else if (err) {
		WRITE_ONCE(read->status, BLK_STS_IOERR);
	} else {
		for (i = 0; i < fetch->nr_parts; i++)
			deliver(fetch, &fetch->parts[i]);
	}

	if (fetch->reserved)
		mempool_free(fetch->buffer, &reader->buffers);
	else
		kfree(fetch->buffer);
	mempool_free(fetch, &reader->fetches);
	put_read(read);
}

static void fetch_end_io(struct bio *bio)
{
	struct fetch *fetch = container_of(bio, struct fetch, io.bio);

	INIT_WORK(&fetch->work, fetch_end_work);
	queue_work(fetch->read->reader->end_wq, &fetch->work);
}

static void submit_fetch(struct fetch *fetch)
{
	struct dcd_reader *reader = fetch->read->reader;
	u32 bytes = to_bytes(fetch->end_addr - fetch->addr);

	fetch->buffer = kmalloc(roundup_pow_of_two(bytes), GFP_NOWAIT | __GFP_NOWARN);
	fetch->reserved = !fetch->buffer;
	if (fetch->reserved)
		fetch->buffer = mempool_alloc(&reader->buffers, GFP_NOIO);

	dcd_io_init(&fetch->io, &reader->env->cache, REQ_OP_READ,
		    DCD_LOG_START_SECTOR + fetch->addr);
	dcd_io_add(&fetch->io, fetch->buffer, bytes);
	fetch->io.bio.bi_end_io = fetch_end_io;
	atomic_inc(&fetch->read->pending);
	dcd_disk_begin(&reader->env->cache);
	submit_bio(&fetch->io.bio);
}

/* Adds @part to @fetch, or submits that and starts another. Whole blocks suit any cache. */
static struct fetch *add_part(struct dcd_read *read, struct fetch *fetch, const struct part *part,
			      u64 segment)
{
	u32 addr = round_down(part->piece.addr, DCD_BLOCK_SECTORS);
	u32 end_addr = round_up(part->piece.addr + part->piece.sectors, DCD_BLOCK_SECTORS);

	if (fetch && (fetch->segment != segment || fetch->nr_parts == FETCH_PARTS ||
		      READ_ONCE(read->piecemeal))) {
		submit_fetch(fetch);
		fetch = NULL;
	}
	if (!fetch) {
		fetch = mempool_alloc(&read->reader->fetches, GFP_NOIO);
		fetch->read = read;
		fetch->segment = segment;
		fetch->addr = addr;
		fetch->end_addr = end_addr;
		fetch->nr_parts = 0;
	}
	fetch->addr = min(fetch->addr, addr);
	fetch->end_addr = max(fetch->end_addr, end_addr);
	fetch->parts[fetch->nr_parts++] = *part;
	return fetch;
}

static void start_work(struct work_struct *work)
{
	struct dcd_read *read = container_of(work, struct dcd_read, work);
	struct dcd_log *log = read->reader->log;
	struct fetch *fetch = NULL;
	struct blk_plug plug;

	read->again = false;
	atomic_set(&read->pending, 1);
	blk_start_plug(&plug);
	while (read->iter.bi_size) {
		enum dcd_route source;
		struct part part;
		u64 segment = 0;

		mutex_lock(&log->lock);
		source = next_run(read, &part);
		if (source == DCD_ROUTE_LOG)
			segment = dcd_ring_number(&log->ring, part.piece.addr);
		mutex_unlock(&log->lock);

		advance(read, &part, source);
		if (source == DCD_ROUTE_DATA)
			read_data_disk(read, &part);
		else if (source == DCD_ROUTE_LOG)
			fetch = add_part(read, fetch, &part, segment);
	}
	if (fetch)
		submit_fetch(fetch);
	blk_finish_plug(&plug);
	put_read(read);
}

enum dcd_route dcd_read_map(struct dcd_reader *reader, struct dcd_read *read, struct bio *bio)
{
	enum dcd_route source = DCD_ROUTE_RAM;
	struct part part;

	*read = (struct dcd_read) { .reader = reader, .bio = bio, .iter = bio->bi_iter };

	mutex_lock(&reader->log->lock);
	while (read->iter.bi_size && (source = next_run(read, &part)) == DCD_ROUTE_RAM)
		advance(read, &part, source);
	mutex_unlock(&reader->log->lock);

	if (source == DCD_ROUTE_RAM) {
		dcd_count(reader->env, reads_ram, 1);
		bio_endio(bio);
		return source;
	}
	if (source == DCD_ROUTE_DATA && part.iter.bi_size == bio->bi_iter.bi_size) {
		dcd_count(reader->env, reads_data, 1);
		return source;
	}

	/* Bios submitted from the map function start only when it returns: it cannot wait. */
	INIT_WORK(&read->work, start_work);
	queue_work(reader->start_wq, &read->work);
	return DCD_ROUTE_LOG;
}

u64 dcd_reader_fixed_bytes(void)
{
	return RESERVED_FETCHES * (sizeof(struct fetch) + DCD_SEGMENT_BYTES);
}

int dcd_reader_init(struct dcd_reader *reader, struct dcd_log *log)
{
	unsigned int flags = WQ_UNBOUND | WQ_MEM_RECLAIM;

	reader->env = log->env;
	reader->log = log;

	/* Two queues: starting a read may wait for memory that ending another frees. */
	reader->start_wq = alloc_workqueue("dcd-read/%s", flags, 0, log->env->name);
	reader->end_wq = alloc_workqueue("dcd-fetch/%s", flags, 0, log->env->name);
	if (!reader->start_wq || !reader->end_wq)
		return -ENOMEM;
	return bioset_init(&reader->clones, BIO_POOL_SIZE, 0, 0) ?:
	       mempool_init_kmalloc_pool(&reader->fetches, RESERVED_FETCHES,
					 sizeof(struct fetch)) ?:
	       mempool_init_kmalloc_pool(&reader->buffers, RESERVED_FETCHES, DCD_SEGMENT_BYTES);
}

void dcd_reader_exit(struct dcd_reader *reader)
{
	if (reader->start_wq)
		destroy_workqueue(reader->start_wq);
	if (reader->end_wq)
		destroy_workqueue(reader->end_wq);
	mempool_exit(&reader->buffers);
	mempool_exit(&reader->fetches);
	bioset_exit(&reader->clones);
}
