// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: crash-workload TABLE MARKS OUT [KEY=VALUE]...
 *
 * Activates TABLE, copies what it holds to the disk OUT, and runs a seeded mix
 * of requests on it from several threads, verifying every read. It then prints
 * the history, "KIND BEGIN END SECTOR COUNT" for each request, and the status.
 *
 * BEGIN and END are ticks of a counter that all threads share. The host cannot
 * see that counter, so a thread writes it to the recorded disk MARKS whenever
 * it has been promised something, and before it gives a promise up. What has
 * ticked before a mark has happened before the mark reached the host.
 *
 * Two requests in flight never share a sector, so the versions of a sector are
 * ordered by BEGIN. They do share 4 KiB lines.
 */
#include <err.h>
#include <libaio.h>
#include <linux/fs.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "device.h"

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define KIB (1024 / SECTOR_BYTES)
#define MAX_SECTORS (256 * KIB)
#define MAX_THREADS 32

struct range {
	unsigned int sector, count;
};

struct thread {
	pthread_t id;
	unsigned short random[3];
	unsigned int append_sector;
	io_context_t aio;
	struct stamped_sector *buf;
	uint64_t *mark;
};

static unsigned int seed, round_id, threads = 1, steps = 100;
/* Sectors left alone at the start of the device, and the size of the hot spot after them. */
static unsigned int margin, hot = 256 * KIB;
/* Small writes are at most this many sectors. */
static unsigned int small_max = 63 * KIB;
/* The share of writes with FUA, and of those with a flush right after them. */
static unsigned int fua_percent, sync_percent;
static unsigned int pause_ms = 100;

static struct device device = { .name = "powercut" };
static const char *table;
static int fd, marks_fd;
static unsigned int size_sectors, block_sectors;
static atomic_uint ticks, steps_taken;
/* What each sector must read as. A thread owns the part that it has claimed. */
static struct ledger_entry *ledger;

static pthread_mutex_t claim_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t claim_released = PTHREAD_COND_INITIALIZER;
static char *claimed;
static unsigned int recent[16], recent_count;

/* Held to send messages and to reload. */
static pthread_mutex_t control_lock = PTHREAD_MUTEX_INITIALIZER;

static unsigned int below(struct thread *t, unsigned int limit)
{
	return nrand48(t->random) % limit;
}

static unsigned int tick(void)
{
	return ++ticks;
}

static void mark(struct thread *t)
{
	t->mark[1] = ticks;
	write_at(marks_fd, t->mark, SECTOR_BYTES, 0);
}

static void finish(const char *kind, unsigned int begin, struct range r)
{
	printf("%s %u %u %u %u\n", kind, begin, tick(), r.sector, r.count);
}

/* history.py makes the same stamps. */
static int64_t stamp_at(unsigned int begin)
{
	return (int64_t)round_id << 32 | begin;
}

static size_t bytes(unsigned int sectors)
{
	return (size_t)sectors * SECTOR_BYTES;
}

static void claim(struct range r)
{
	pthread_mutex_lock(&claim_lock);
	while (memchr(claimed + r.sector, 1, r.count))
		pthread_cond_wait(&claim_released, &claim_lock);
	memset(claimed + r.sector, 1, r.count);
	recent[recent_count++ % ARRAY_SIZE(recent)] = r.sector;
	pthread_mutex_unlock(&claim_lock);
}

static void release(struct range r)
{
	pthread_mutex_lock(&claim_lock);
	memset(claimed + r.sector, 0, r.count);
	pthread_cond_broadcast(&claim_released);
	pthread_mutex_unlock(&claim_lock);
}

static unsigned int recent_sector(struct thread *t)
{
	unsigned int sector;

	pthread_mutex_lock(&claim_lock);
	sector = recent[below(t, ARRAY_SIZE(recent))];
	pthread_mutex_unlock(&claim_lock);
	return sector;
}

/* Claims @count sectors: over a recent request, in a hot spot, in a row, or anywhere. */
static struct range pick(struct thread *t, unsigned int count)
{
	unsigned int align = below(t, 2) ? block_sectors : 4 * KIB;
	unsigned int last, sector;
	struct range r;

	r.count = (count + align - 1) / align * align;
	last = size_sectors - r.count;
	switch (below(t, 8)) {
	case 0:
	case 1:
		sector = recent_sector(t) - below(t, r.count);
		break;
	case 2:
		sector = margin + below(t, hot);
		break;
	case 3:
		sector = t->append_sector;
		t->append_sector += r.count;
		if (t->append_sector > last)
			t->append_sector = margin;
		break;
	default:
		sector = margin + below(t, size_sectors - margin);
	}
	if (sector < margin || sector > last)
		sector = below(t, 2) ? margin : last;
	r.sector = sector / align * align;
	claim(r);
	return r;
}

static unsigned int small_count(struct thread *t)
{
	return 1 + below(t, below(t, 2) && small_max > 4 * KIB ? 4 * KIB : small_max);
}

static unsigned int large_count(struct thread *t)
{
	return 64 * KIB + below(t, MAX_SECTORS - 64 * KIB);
}

static unsigned int any_count(struct thread *t)
{
	return below(t, 2) ? small_count(t) : large_count(t);
}

static void do_flush(struct thread *t)
{
	unsigned int begin = tick();

	if (fdatasync(fd))
		err(1, "flush");
	finish("flush", begin, (struct range){});
	mark(t);
}

/* A synchronous O_DSYNC write is followed by a flush, which would hide a lost FUA. */
static void write_fua(struct thread *t, void *data, struct range r)
{
	struct iocb iocb, *list = &iocb;
	struct io_event event;

	io_prep_pwrite(&iocb, fd, data, bytes(r.count), bytes(r.sector));
	iocb.aio_rw_flags = RWF_DSYNC;
	if (io_submit(t->aio, 1, &list) != 1 || io_getevents(t->aio, 1, 1, &event, NULL) != 1 ||
	    event.res != bytes(r.count))
		errx(1, "FUA write at sector %u failed", r.sector);
}

static void write_range(struct thread *t, struct range r)
{
	bool fua = below(t, 100) < fua_percent;
	unsigned int begin = tick();

	stamp_fill(t->buf, r.sector, r.count, stamp_at(begin));
	ledger_begin(ledger + r.sector, r.count, stamp_at(begin), false);
	if (fua)
		write_fua(t, t->buf, r);
	else
		write_at(fd, t->buf, bytes(r.count), bytes(r.sector));
	ledger_complete(ledger + r.sector, r.count, stamp_at(begin));
	finish(fua ? "fua" : "write", begin, r);
	release(r);
	if (fua)
		mark(t);
	else if (below(t, 100) < sync_percent)
		do_flush(t);
}

static void do_small(struct thread *t)
{
	write_range(t, pick(t, small_count(t)));
}

static void do_large(struct thread *t)
{
	write_range(t, pick(t, large_count(t)));
}

/* The modelled disks read a discarded sector as zeros. */
static void do_discard(struct thread *t)
{
	struct range r = pick(t, any_count(t));
	uint64_t span[] = { bytes(r.sector), bytes(r.count) };
	unsigned int begin = tick();

	mark(t);
	ledger_begin(ledger + r.sector, r.count, stamp_at(begin), true);
	if (ioctl(fd, below(t, 4) ? BLKDISCARD : BLKZEROOUT, span))
		err(1, "discard at sector %u", r.sector);
	ledger_complete(ledger + r.sector, r.count, stamp_at(begin));
	finish("zero", begin, r);
	release(r);
}

static void do_read(struct thread *t)
{
	struct range r = pick(t, any_count(t));

	if (pread(fd, t->buf, bytes(r.count), bytes(r.sector)) != (ssize_t)bytes(r.count))
		err(1, "read at sector %u", r.sector);
	for (unsigned int sector = r.sector; sector < r.sector + r.count; sector++)
		ledger_check(&ledger[sector], sector, ledger[sector].oldest,
			     stamp_of(&t->buf[sector - r.sector], sector));
	release(r);
}

/* Claiming every sector stops the other threads, so the disks fall idle. */
static void do_pause(struct thread *t)
{
	struct range all = { 0, size_sectors };

	claim(all);
	usleep(1000 * (1 + below(t, pause_ms)));
	release(all);
}

/* The other threads go on meanwhile. A drain promises as much as a flush. */
static void do_drain(struct thread *t)
{
	unsigned int begin;

	if (pthread_mutex_trylock(&control_lock))
		return;
	begin = tick();
	device_drain(&device);
	finish("flush", begin, (struct range){});
	begin = tick();
	mark(t);
	do_small(t);
	do_flush(t);
	finish("drained", begin, (struct range){});
	mark(t);
	if (!device_message(&device, "writeback"))
		errx(1, "writeback is refused");
	pthread_mutex_unlock(&control_lock);
}

static void do_reload(struct thread *t __attribute__((unused)))
{
	if (pthread_mutex_trylock(&control_lock))
		return;
	if (!device_load(&device, table) || !device_resume(&device))
		errx(1, "the reload has failed");
	pthread_mutex_unlock(&control_lock);
}

/* The cache has 12 MiB. A larger area moves the log's end soon, and a smaller one after a drain. */
static void do_resize(struct thread *t)
{
	char message[32];

	if (pthread_mutex_trylock(&control_lock))
		return;
	sprintf(message, "set read_area_mb %u", 1 + below(t, 4));
	if (!device_message(&device, message))
		errx(1, "the resize is refused");
	pthread_mutex_unlock(&control_lock);
}

static struct action {
	const char *name;
	void (*run)(struct thread *t);
	unsigned int weight;
} actions[] = {
	{ "small", do_small, 0 },
	{ "large", do_large, 0 },
	{ "discard", do_discard, 0 },
	{ "read", do_read, 0 },
	{ "flush", do_flush, 0 },
	{ "pause", do_pause, 0 },
	{ "drain", do_drain, 0 },
	{ "reload", do_reload, 0 },
	{ "resize", do_resize, 0 },
};

static unsigned int total_weight;

static void *run_thread(void *arg)
{
	struct thread *t = arg;

	while (steps_taken++ < steps) {
		unsigned int choice = below(t, total_weight);
		struct action *action = actions;

		while (choice >= action->weight)
			choice -= action++->weight;
		action->run(t);
	}
	return NULL;
}

static void start_thread(struct thread *t, unsigned int number)
{
	t->random[0] = seed;
	t->random[1] = seed >> 16;
	t->random[2] = number * 2531;
	t->append_sector = margin + below(t, size_sectors - margin);
	t->buf = stamp_alloc(MAX_SECTORS);
	t->mark = memset(stamp_alloc(1), 0, SECTOR_BYTES);
	if (io_setup(1, &t->aio) || pthread_create(&t->id, NULL, run_thread, t))
		errx(1, "cannot start a thread");
}

static void set_option(char *word)
{
	static const struct {
		const char *name;
		unsigned int *value;
	} options[] = {
		{ "seed", &seed }, { "round", &round_id }, { "threads", &threads },
		{ "steps", &steps }, { "margin", &margin }, { "hot", &hot },
		{ "small_max", &small_max }, { "fua_percent", &fua_percent },
		{ "sync_percent", &sync_percent }, { "pause_ms", &pause_ms },
	};
	char *name = strsep(&word, "=");
	unsigned int *value = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (!strcmp(name, options[i].name))
			value = options[i].value;
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		if (!strcmp(name, actions[i].name))
			value = &actions[i].weight;
	if (!value || !word)
		errx(2, "bad option: %s", name);
	*value = strtoul(word, NULL, 0);
}

static void activate(const char *out)
{
	struct stamped_sector *contents;
	int block_bytes;

	if (!device_create(&device, table))
		errx(1, "refused: %s", table);
	fd = open_direct(device.path);
	if (ioctl(fd, BLKSSZGET, &block_bytes))
		err(1, "sector size");
	block_sectors = block_bytes / SECTOR_BYTES;
	size_sectors = device.bytes / SECTOR_BYTES;
	claimed = calloc(size_sectors, 1);
	ledger = calloc(size_sectors, sizeof(*ledger));
	contents = stamp_alloc(size_sectors);
	if (!claimed || !ledger || pread(fd, contents, device.bytes, 0) != (ssize_t)device.bytes)
		err(1, "first read");
	write_at(open_direct(out), contents, device.bytes, 0);
	for (unsigned int sector = 0; sector < size_sectors; sector++)
		ledger_adopt(&ledger[sector], stamp_of(&contents[sector], sector));
}

int main(int argc, char **argv)
{
	static struct thread pool[MAX_THREADS];

	for (int i = 4; i < argc; i++)
		set_option(argv[i]);
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		total_weight += actions[i].weight;
	if (!total_weight || threads > MAX_THREADS)
		errx(2, "usage: crash-workload TABLE MARKS OUT [KEY=VALUE]...");
	setvbuf(stdout, NULL, _IOFBF, 1 << 16);
	table = argv[1];
	marks_fd = open_direct(argv[2]);
	activate(argv[3]);
	for (unsigned int i = 0; i < threads; i++)
		start_thread(&pool[i], i);
	for (unsigned int i = 0; i < threads; i++)
		pthread_join(pool[i].id, NULL);
	printf("%s\n", device_status(&device));
	close(fd);
	device_remove(&device);
	return 0;
}
