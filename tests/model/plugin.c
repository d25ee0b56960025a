// SPDX-License-Identifier: GPL-2.0
/*
 * A modelled disk as an nbdkit plugin. Each request has a thread, which sleeps
 * until the model says that the request is done and only then moves its data.
 */
#include <err.h>
#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <time.h>

#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL
#include <nbdkit-plugin.h>

#include "disk.h"
#include "random.h"
#include "record.h"
#include "store.h"

#define NS_PER_S	1000000000ULL
#define SSD_READ_NS	100000
#define SSD_WRITE_NS	50000
#define SSD_FLUSH_NS	1000000
#define SSD_BYTE_NS	2

struct disk disk = {
	.lock = PTHREAD_MUTEX_INITIALIZER,
	.sector_bytes = 512,
	.options.kind = DISK_ROTATING,
	.options.geometry = PLATTER_REFERENCE(0),
	.platter.geometry = &disk.options.geometry,
	.record_fd = -1,
};

static const char *image_path, *control_path;

uint64_t clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

/* Drops the lock meanwhile. */
static void sleep_until(uint64_t ns)
{
	struct timespec until = { ns / NS_PER_S, ns % NS_PER_S };

	pthread_mutex_unlock(&disk.lock);
	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
		;
	pthread_mutex_lock(&disk.lock);
}

static uint64_t jitter_ns(void)
{
	static uint64_t state;

	return random_below(&state, disk.options.jitter_us * 1000 + 1);
}

static uint64_t ssd_ns(const struct platter_request *request)
{
	switch (request->type) {
	case REQUEST_READ:
		return SSD_READ_NS + request->bytes * SSD_BYTE_NS;
	case REQUEST_WRITE:
		return SSD_WRITE_NS + request->bytes * SSD_BYTE_NS;
	case REQUEST_FLUSH:
		return SSD_FLUSH_NS;
	default:
		return SSD_WRITE_NS;
	}
}

static void delay(struct platter_request *request, uint64_t arrival_ns)
{
	uint64_t start_ns = arrival_ns + jitter_ns();

	request->done_ns = start_ns;
	if (disk.options.kind == DISK_SSD)
		request->done_ns += ssd_ns(request);
	if (disk.options.kind == DISK_ROTATING) {
		request->ready_ns = start_ns + PLATTER_COMMAND_NS;
		platter_submit(&disk.platter, request, arrival_ns);
	}
	while (!request->done_ns) {
		uint64_t next_ns = platter_advance(&disk.platter, clock_ns());

		if (!request->done_ns)
			sleep_until(next_ns);
	}
	request->done_ns += jitter_ns();
	if (request->done_ns > arrival_ns)
		sleep_until(request->done_ns);
}

static bool fails(const struct platter_request *request)
{
	if (disk.options.gone)
		return true;
	if (request->type == REQUEST_FLUSH)
		return disk.options.fail_flush;
	if ((request->offset | request->bytes) % disk.sector_bytes)
		return true;
	for (const struct bad_range *bad = disk.bad; bad < disk.bad + disk.bad_ranges; bad++)
		if ((request->type == REQUEST_READ ? bad->read : bad->write) &&
		    request->offset < bad->offset + bad->bytes &&
		    bad->offset < request->offset + request->bytes)
			return true;
	return false;
}

static void record(enum record_type type, const struct platter_request *request, void *data,
		   uint64_t arrival_ns)
{
	struct record_entry entry = {
		RECORD_MAGIC, type, request->offset, request->bytes, arrival_ns, clock_ns()
	};
	struct iovec parts[] = {
		{ &entry, sizeof(entry) }, { data, data ? request->bytes : 0 }
	};

	if (disk.record_fd >= 0 &&
	    writev(disk.record_fd, parts, 2) != (ssize_t)(sizeof(entry) + parts[1].iov_len))
		err(1, "cannot write the record file");
}

static void complete(const struct platter_request *request, void *data, uint64_t arrival_ns)
{
	switch (request->type) {
	case REQUEST_READ:
		store_read(data, request->bytes, request->offset);
		disk.counters.reads++;
		disk.counters.read_sectors += request->bytes / 512;
		break;
	case REQUEST_WRITE:
		store_write(data, request->bytes, request->offset);
		record(RECORD_WRITE, request, data, arrival_ns);
		disk.counters.writes++;
		disk.counters.write_sectors += request->bytes / 512;
		break;
	case REQUEST_ZERO:
		store_zero(request->bytes, request->offset);
		record(RECORD_ZERO, request, NULL, arrival_ns);
		disk.counters.zeroes++;
		break;
	case REQUEST_FLUSH:
		record(RECORD_FLUSH, request, NULL, arrival_ns);
		disk.counters.flushes++;
		break;
	}
}

static int serve(enum request_type type, void *data, uint64_t bytes, uint64_t offset)
{
	struct platter_request request = { .type = type, .offset = offset, .bytes = bytes };
	uint64_t arrival_ns, mark, power_cuts;
	int ret = 0;

	pthread_mutex_lock(&disk.lock);
	if (type == REQUEST_FLUSH && disk.options.ignore_flush && !fails(&request)) {
		disk.counters.flushes++;
		goto unlock;
	}
	arrival_ns = clock_ns();
	mark = store_mark();
	power_cuts = disk.power_cuts;
	if (!disk.options.gone)
		delay(&request, arrival_ns);
	if (fails(&request) || power_cuts != disk.power_cuts) {
		disk.counters.errors++;
		if (disk.options.fail_delay_us)
			sleep_until(clock_ns() + disk.options.fail_delay_us * 1000);
		nbdkit_set_error(EIO);
		ret = -1;
		goto unlock;
	}
	if (type == REQUEST_FLUSH)
		store_flush(mark);
	complete(&request, data, arrival_ns);
unlock:
	pthread_mutex_unlock(&disk.lock);
	return ret;
}

static int model_pread(void *handle, void *buf, uint32_t bytes, uint64_t offset,
		       uint32_t flags)
{
	return serve(REQUEST_READ, buf, bytes, offset);
}

static int model_pwrite(void *handle, const void *buf, uint32_t bytes, uint64_t offset,
			uint32_t flags)
{
	return serve(REQUEST_WRITE, (void *)buf, bytes, offset);
}

static int model_zero(void *handle, uint32_t bytes, uint64_t offset, uint32_t flags)
{
	return serve(REQUEST_ZERO, NULL, bytes, offset);
}

static int model_flush(void *handle, uint32_t flags)
{
	return serve(REQUEST_FLUSH, NULL, 0, 0);
}

static int model_config(const char *key, const char *value)
{
	const char *error = NULL;

	if (!strcmp(key, "file")) {
		image_path = value;
	} else if (!strcmp(key, "control")) {
		control_path = value;
	} else if (!strcmp(key, "size")) {
		int64_t size = nbdkit_parse_size(value);

		disk.options.geometry.size_bytes = size;
		return size < 0 ? -1 : 0;
	} else if (!strcmp(key, "sector")) {
		if (nbdkit_parse_uint64_t(key, value, &disk.sector_bytes) ||
		    (disk.sector_bytes != 512 && disk.sector_bytes != 4096))
			error = "must be 512 or 4096";
	} else {
		error = control_set(key, value);
	}
	if (error)
		nbdkit_error("%s=%s: %s", key, value, error);
	return error ? -1 : 0;
}

static int model_get_ready(void)
{
	uint64_t *size = &disk.options.geometry.size_bytes;

	*size = store_open(image_path, *size);
	if (!*size) {
		nbdkit_error("give size=, or a file= that is not empty");
		return -1;
	}
	return 0;
}

static int model_after_fork(void)
{
	/* The default of 50 us is half a command. New threads inherit this. */
	prctl(PR_SET_TIMERSLACK, 1);
	if (control_path)
		control_start(control_path);
	return 0;
}

static void count_connections(int change)
{
	pthread_mutex_lock(&disk.lock);
	disk.connections += change;
	pthread_mutex_unlock(&disk.lock);
}

static void *model_open(int readonly)
{
	count_connections(1);
	return NBDKIT_HANDLE_NOT_NEEDED;
}

static void model_close(void *handle)
{
	count_connections(-1);
}

static int64_t model_get_size(void *handle)
{
	return disk.options.geometry.size_bytes;
}

static int model_can_fua(void *handle)
{
	return NBDKIT_FUA_NONE;
}

static struct nbdkit_plugin plugin = {
	.name = "disk-model",
	.config = model_config,
	.get_ready = model_get_ready,
	.after_fork = model_after_fork,
	.open = model_open,
	.close = model_close,
	.get_size = model_get_size,
	.can_fua = model_can_fua,
	.pread = model_pread,
	.pwrite = model_pwrite,
	.trim = model_zero,
	.zero = model_zero,
	.flush = model_flush,
};

NBDKIT_REGISTER_PLUGIN(plugin)
