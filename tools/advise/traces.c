// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <linux/blktrace_api.h>
#include <sys/stat.h>

#include "advise/recording.h"
#include "advise/traces.h"
#include "base/dcdtab.h"
#include "base/output.h"
#include "dm-dcd-format.h"

#define KERNEL_MINOR_BITS	20
/* The low byte of a blktrace action is its kind; a flag for cgroups follows. */
#define ACTION_KIND		0xff
#define BYTE_ORDER_MARK		"\xef\xbb\xbf"
#define NO_BREAK_SPACE		"\xc2\xa0"
#define DIGITS			"0123456789"
#define MAX_WORDS		10
/* Fewer say nothing about a load. */
#define MIN_REQUESTS		20
/* Each file of an fio log gets 128 TiB of the disk that they are taken to share. */
#define FILE_SECTOR_BITS	38

struct reader {
	struct recording *recordings;
	const char *path;
	unsigned int fio_version;	/* 0 unless this file is an fio log */
	struct recording *fio_files;	/* only their names are used */
	double fio_clock_s;
};

/* @categories are blktrace's BLK_TC flags. */
static void add_block_event(struct reader *reader, const char *disk, struct request request,
			    u32 categories)
{
	request.write = categories & BLK_TC_WRITE;
	request.flushes = !!(categories & BLK_TC_FLUSH) + !!(categories & BLK_TC_FUA);
	/* The flush command that the kernel sends on behalf of the requests counts as a read. */
	if (categories & (BLK_TC_DISCARD | BLK_TC_PC | BLK_TC_NOTIFY) ||
	    (!request.sectors && (!request.write || !(request.flushes || request.ending))))
		return;
	/* Newer kernels give an address of -1 to a request that has none. */
	if (request.sector == U64_MAX)
		request.sector = 0;
	recording_add(recording_named(&reader->recordings, disk), request);
}

static bool is_binary(const u8 *bytes, size_t count)
{
	u32 magic = 0;

	memcpy(&magic, bytes, min(count, sizeof(magic)));
	return magic == (BLK_IO_TRACE_MAGIC | BLK_IO_TRACE_VERSION);
}

/* blktrace may have been killed in the middle of its last event. */
static const struct error *parse_binary(struct reader *reader, const u8 *bytes, size_t count)
{
	struct blk_io_trace event;

	for (size_t at = 0; at + sizeof(event) <= count; at += sizeof(event) + event.pdu_len) {
		unsigned int kind;
		char disk[32];

		if (!is_binary(bytes + at, count - at))
			return fail(EXIT_USAGE, "%s is damaged at byte %zu", reader->path, at);
		memcpy(&event, bytes + at, sizeof(event));
		kind = event.action & ACTION_KIND;
		if (kind != __BLK_TA_QUEUE && kind != __BLK_TA_COMPLETE)
			continue;
		snprintf(disk, sizeof(disk), "%u,%u", event.device >> KERNEL_MINOR_BITS,
			 event.device & ((1 << KERNEL_MINOR_BITS) - 1));
		add_block_event(reader, disk, (struct request) {
			.at_s = event.time / 1e9, .sector = event.sector,
			.sectors = event.bytes / DCD_SECTOR_BYTES,
			.ending = kind == __BLK_TA_COMPLETE }, event.action >> BLK_TC_SHIFT);
	}
	return NULL;
}

static bool whole_number(const char *word, u64 *number)
{
	errno = 0;
	*number = strtoull(word, NULL, 10);
	return *word && !word[strspn(word, DIGITS)] && !errno;
}

static bool starts_with_disk(const char *word)
{
	size_t digits = strspn(word, DIGITS);

	return digits && word[digits] == ',';
}

static bool is_code(const char *word, size_t max_letters)
{
	size_t letters = 0;

	while (isalpha((u8)word[letters]))
		letters++;
	return letters && letters <= max_letters && !word[letters];
}

/* "MAJOR,MINOR CPU NUMBER SECONDS PID ACTION FLAGS [SECTOR [+ SECTORS]] [...]" */
static bool parse_blkparse_line(struct reader *reader, const char **words)
{
	const char *flags = words[6];
	struct request request = { .ending = !strcmp(words[5], "C") };
	u64 sectors = 0;
	char *end;

	request.at_s = strtod(words[3], &end);
	if (*end || !(request.at_s >= 0 && request.at_s < U32_MAX) || !is_code(words[5], 2) ||
	    !is_code(flags, 8))
		return false;
	/* A command that was passed through to the drive has its bytes in brackets. */
	if ((!request.ending && strcmp(words[5], "Q")) || *words[7] == '(' || *words[8] == '(')
		return true;
	if (*words[7] != '[' && !whole_number(words[7], &request.sector))
		return false;
	if (!strcmp(words[8], "+") && (!whole_number(words[9], &sectors) || sectors > U32_MAX))
		return false;
	request.sectors = sectors;
	add_block_event(reader, words[0], request,
			(*flags == 'F' ? BLK_TC_FLUSH : 0) | (strchr(flags + 1, 'F') ? BLK_TC_FUA : 0) |
			(strchr(flags, 'W') ? BLK_TC_WRITE : 0) |
			(strchr(flags, 'D') ? BLK_TC_DISCARD : 0));
	return true;
}

static u64 fio_file_start(struct reader *reader, const char *name)
{
	const struct recording *file = recording_named(&reader->fio_files, name);
	u64 number = 0;

	for (const struct recording *other = reader->fio_files; other != file; other = other->next)
		number++;
	return number << FILE_SECTOR_BITS;
}

/* "[MICROSECONDS] FILE ACTION [OFFSET BYTES]". Only version 3 has the time, and only 2 has waits. */
static bool parse_fio_line(struct reader *reader, const char **words)
{
	struct request request = {};
	u64 us, offset, bytes;
	const char *action;

	if (reader->fio_version == 3) {
		if (!whole_number(*words++, &us))
			return false;
		reader->fio_clock_s = us / 1e6;
	}
	action = words[1];
	request.at_s = reader->fio_clock_s;
	request.flushes = !strcmp(action, "sync") || !strcmp(action, "datasync");
	request.write = request.flushes || !strcmp(action, "write");
	if (!strcmp(action, "wait") && whole_number(words[2], &us)) {
		reader->fio_clock_s += us / 1e6;
		return true;
	}
	if (!request.write && strcmp(action, "read"))
		return strstr(" add open close trim ", text(" %s ", action));
	if (!request.flushes) {
		if (!whole_number(words[2], &offset) || !whole_number(words[3], &bytes) || !bytes ||
		    bytes > U32_MAX || *words[4])
			return false;
		request.sector = fio_file_start(reader, words[0]) + offset / DCD_SECTOR_BYTES;
		request.sectors = DIV_ROUND_UP(bytes, DCD_SECTOR_BYTES);
	}
	recording_add(recording_named(&reader->recordings, reader->path), request);
	return true;
}

/* blkparse prints notes and totals between its events, so other lines mean nothing there. */
static bool parse_line(struct reader *reader, char *line)
{
	const char *words[MAX_WORDS];
	unsigned int version;

	if (starts_with(line, BYTE_ORDER_MARK))
		line += strlen(BYTE_ORDER_MARK);
	for (char *blank = line; (blank = strstr(blank, NO_BREAK_SPACE));)
		memset(blank, ' ', strlen(NO_BREAK_SPACE));
	if (sscanf(line, " fio version %u iolog", &version) == 1) {
		reader->fio_version = version;
		return version == 2 || version == 3;
	}
	for (int i = 0; i < MAX_WORDS; i++)
		words[i] = strtok(i ? NULL : line, " \t\f\x1a") ?: "";
	if (reader->fio_version)
		return !*words[0] || parse_fio_line(reader, words);
	return !starts_with_disk(words[0]) || parse_blkparse_line(reader, words);
}

static const struct error *parse_text(struct reader *reader, const char *rest)
{
	for (unsigned int number = 1; *rest; number++) {
		size_t length = strcspn(rest, "\r\n");
		char *line = must(strndup(rest, length));

		if (!parse_line(reader, line))
			return fail(EXIT_USAGE, "%s, line %u: '%.*s' is not as %s", reader->path,
				    number, (int)min_t(size_t, length, 100), rest,
				    reader->fio_version ? "in an fio log of version 2 or 3" :
							  "blkparse prints it by default");
		free(line);
		rest += length;
		rest += starts_with(rest, "\r\n") ? 2 : !!*rest;
	}
	return NULL;
}

/* The bytes are followed by a NUL. */
static const struct error *read_whole(const char *path, char **bytes, size_t *count)
{
	FILE *file = strcmp(path, "-") ? fopen(path, "re") : stdin, *copy;
	char buffer[BUFSIZ];
	struct stat about;
	size_t got;

	if (!file || fstat(fileno(file), &about))
		return fail(errno == ENOENT ? EXIT_MISSING : EXIT_FAILURE, "cannot read %s: %m", path);
	if (S_ISBLK(about.st_mode) || S_ISDIR(about.st_mode))
		return fail(EXIT_USAGE, "%s is no file; to watch a disk, leave --trace out", path);
	copy = must(open_memstream(bytes, count));
	while ((got = fread(buffer, 1, sizeof(buffer), file)) && fwrite(buffer, 1, got, copy) == got)
		;
	if (got || ferror(file) || fclose(copy))
		return fail(EXIT_FAILURE, "cannot read %s: %m", path);
	fclose(file);
	return NULL;
}

static size_t events_so_far(const struct reader *reader)
{
	size_t count = 0;

	for (const struct recording *each = reader->recordings; each; each = each->next)
		count += each->count;
	return count;
}

static const struct error *read_file(struct reader *reader, const char *path)
{
	size_t count = 0, before = events_so_far(reader);
	char *bytes = NULL;
	const struct error *error = read_whole(path, &bytes, &count);

	*reader = (struct reader) { .recordings = reader->recordings, .path = path };
	if (error)
		return error;
	/* blktrace writes a file for each CPU, and some may be empty. */
	if (!count || is_binary((u8 *)bytes, count))
		error = parse_binary(reader, (u8 *)bytes, count);
	else if (!(error = parse_text(reader, tab_decode((u8 *)bytes, count))) &&
		 events_so_far(reader) == before)
		error = fail(EXIT_USAGE, "%s has no requests of blktrace, blkparse or an fio log. Unpack a compressed file first, and put another machine's blktrace through blkparse",
			     path);
	free(bytes);
	return error;
}

const struct error *traces_read(struct subject **subjects, const char * const *paths)
{
	const struct error *error = NULL;
	struct reader reader = {};

	if (!*paths)
		return fail(EXIT_USAGE, "--trace needs the files to read");
	while (*paths && !error)
		error = read_file(&reader, *paths++);
	for (struct recording *each = reader.recordings; each && !error; each = each->next) {
		struct load load = recording_load(each);

		if (load.total.reads.requests + load.total.writes.requests >= MIN_REQUESTS)
			subject_add(subjects, each->name, 0)->load = load;
	}
	if (!error && !*subjects)
		return fail(EXIT_USAGE, "the trace has fewer than %d requests to any disk; record while the disk is busy, and run blktrace without -a",
			    MIN_REQUESTS);
	return error;
}
