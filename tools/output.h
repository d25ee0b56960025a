/* SPDX-License-Identifier: GPL-2.0 */
/* What dcdctl says: errors, sizes, JSON. Commands are short-lived, and free little. */
#ifndef DCDCTL_OUTPUT_H
#define DCDCTL_OUTPUT_H

#include <stdio.h>

#include "dm-dcd-base.h"

/* The manual page promises these numbers. 1 is EXIT_FAILURE. */
enum exit_code {
	EXIT_USAGE = 2,
	EXIT_REFUSED = 3,
	EXIT_MISSING = 4,
	EXIT_BUSY = 5,
	EXIT_DIRTY = 6,
	EXIT_DAMAGED = 7,
	EXIT_INTERRUPTED = 130,
};

#define PRINTF(string, first) __attribute__((format(printf, string, first)))

PRINTF(1, 2) void note(const char *format, ...);
PRINTF(2, 3) _Noreturn void die(int code, const char *format, ...);

/* die() passes its message to @handler first, which may end the process in its own way. */
void on_die(void (*handler)(int code, const char *message));

/* These never return NULL. */
void *must(void *allocated);
PRINTF(1, 2) char *text(const char *format, ...);

bool starts_with(const char *string, const char *prefix);
bool ends_with(const char *string, const char *suffix);

/* "1.5 MiB". The last eight results stay valid. */
const char *size_text(u64 sectors);
double seconds_now(void);

/* A member of the JSON object that is being printed. The first one opens it. */
void json_string(const char *key, const char *value);
void json_number(const char *key, u64 value);
void json_end(void);

/* A bar on a terminal, and otherwise a line every ten seconds. */
struct progress {
	const char *label;
	u64 total_sectors;
	double started, shown;
};

void progress_show(struct progress *progress, u64 left_sectors);
void progress_end(void);

#endif
