// SPDX-License-Identifier: GPL-2.0
/*
 * The disk's options and its control socket. A command is one line, and so is
 * its answer: "ok", "ok key=value ..." or "error reason". docs/testing.md
 * lists the commands.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "disk.h"
#include "store.h"

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))

static const char * const kinds[] = {
	[DISK_NODELAY] = "nodelay", [DISK_ROTATING] = "rotating", [DISK_SSD] = "ssd",
};

static const struct {
	const char *key;
	uint64_t *value, min, max;
} numbers[] = {
	{ "track_bytes", &disk.options.geometry.track_bytes, 4096, 1 << 30 },
	{ "zones", &disk.options.geometry.zones, 1, PLATTER_MAX_ZONES },
	{ "skew_us", &disk.options.geometry.skew_us, 0, 1000000 },
	{ "jitter_us", &disk.options.jitter_us, 0, 1000000 },
	{ "fail_delay_us", &disk.options.fail_delay_us, 0, 60000000 },
	{ "ignore_flush", &disk.options.ignore_flush, 0, 1 },
	{ "fail_flush", &disk.options.fail_flush, 0, 1 },
	{ "gone", &disk.options.gone, 0, 1 },
};

static struct options initial_options;

static const char *set_record(const char *path)
{
	int fd = *path ? open(path, O_WRONLY | O_CREAT | O_APPEND, 0666) : -1;

	if (*path && fd < 0)
		return "cannot open the record file";
	if (disk.record_fd >= 0)
		close(disk.record_fd);
	disk.record_fd = fd;
	return NULL;
}

static const char *set_kind(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		if (!strcmp(name, kinds[i])) {
			disk.options.kind = i;
			return NULL;
		}
	}
	return "kind is nodelay, rotating or ssd";
}

const char *control_set(const char *key, const char *value)
{
	char *end;
	double number = strtod(value, &end);

	if (!strcmp(key, "record"))
		return set_record(value);
	if (!strcmp(key, "kind"))
		return set_kind(value);
	if (end == value || *end)
		return "not a number";
	if (!strcmp(key, "rpm")) {
		if (!(number >= 60 && number <= 1e6))
			return "out of range";
		disk.options.geometry.turn_ns = PLATTER_MINUTE_NS / number;
		return NULL;
	}
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		if (strcmp(key, numbers[i].key))
			continue;
		if (!(number >= numbers[i].min && number <= numbers[i].max))
			return "out of range";
		*numbers[i].value = number;
		return NULL;
	}
	return "unknown option";
}

static const char *add_bad_range(const char *mode, uint64_t sector, uint64_t sectors)
{
	if (disk.bad_ranges == MAX_BAD_RANGES)
		return "too many bad ranges";
	disk.bad[disk.bad_ranges++] = (struct bad_range){
		.offset = sector * 512,
		.bytes = sectors * 512,
		.read = strchr(mode, 'r'),
		.write = strchr(mode, 'w'),
	};
	return NULL;
}

static void reset(void)
{
	platter_settle(&disk.platter, clock_ns());
	store_erase();
	set_record("");
	disk.options = initial_options;
	disk.counters = (struct counters){};
	disk.bad_ranges = 0;
}

static void power_cut(uint64_t seed)
{
	platter_settle(&disk.platter, clock_ns());
	store_power_cut(seed, disk.sector_bytes);
	disk.power_cuts++;
}

static void outage(void)
{
	platter_settle(&disk.platter, clock_ns());
	store_drop_unflushed();
	disk.power_cuts++;
	disk.options.gone = 1;
}

static void print_stats(FILE *out)
{
	const struct counters *c = &disk.counters;

	fprintf(out, "ok reads=%" PRIu64 " writes=%" PRIu64 " zeroes=%" PRIu64,
		c->reads, c->writes, c->zeroes);
	fprintf(out, " flushes=%" PRIu64 " errors=%" PRIu64, c->flushes, c->errors);
	fprintf(out, " read_sectors=%" PRIu64 " write_sectors=%" PRIu64,
		c->read_sectors, c->write_sectors);
	fprintf(out, " connections=%u\n", disk.connections);
}

static void execute(const char *line, FILE *out)
{
	const char *error = NULL;
	uint64_t a, b;
	char word[32];
	int used = 0;

	if (!strcmp(line, "stats")) {
		print_stats(out);
		return;
	}
	if (!strcmp(line, "reset"))
		reset();
	else if (!strcmp(line, "heal"))
		disk.bad_ranges = 0;
	else if (!strcmp(line, "outage"))
		outage();
	else if (sscanf(line, "powercut %" SCNu64, &a) == 1)
		power_cut(a);
	else if (sscanf(line, "bad %2[rw] %" SCNu64 " %" SCNu64, word, &a, &b) == 3)
		error = add_bad_range(word, a, b);
	else if (sscanf(line, "set %31[^=]=%n", word, &used) == 1 && used)
		error = control_set(word, line + used);
	else
		error = "unknown command";
	fprintf(out, "%s%s\n", error ? "error " : "ok", error ?: "");
}

static void serve(int fd)
{
	FILE *in = fdopen(fd, "r"), *out = fdopen(dup(fd), "w");
	char line[4096];

	if (!in || !out)
		err(1, "control connection");
	while (fgets(line, sizeof(line), in)) {
		line[strcspn(line, "\n")] = '\0';
		pthread_mutex_lock(&disk.lock);
		execute(line, out);
		pthread_mutex_unlock(&disk.lock);
		fflush(out);
	}
	fclose(in);
	fclose(out);
}

static void *control_thread(void *listener)
{
	for (;;) {
		int fd = accept((intptr_t)listener, NULL, NULL);

		if (fd >= 0)
			serve(fd);
	}
	return NULL;
}

void control_start(const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	intptr_t fd = socket(AF_UNIX, SOCK_STREAM, 0);
	pthread_t thread;

	initial_options = disk.options;
	if (strlen(path) >= sizeof(address.sun_path))
		errx(1, "the path %s is too long for a socket", path);
	strcpy(address.sun_path, path);
	if (fd < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    listen(fd, 16))
		err(1, "cannot listen on %s", path);
	if (pthread_create(&thread, NULL, control_thread, (void *)fd))
		errx(1, "cannot start the control thread");
}
