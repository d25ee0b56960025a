/* SPDX-License-Identifier: GPL-2.0 */
/* What dcdctl prints: notes, errors, JSON and progress. */
#ifndef DCDCTL_OUTPUT_H
#define DCDCTL_OUTPUT_H

#include "base/error.h"

PRINTF(1, 2) void note(const char *format, ...);
/* Prints the message, and then its advice in a line of its own. @error may be NULL. */
void note_error(const struct error *error);

double seconds_now(void);

/* A member of the JSON object that is being printed. The first one opens it. */
void json_string(const char *key, const char *value);
/* @values ends with a NULL. */
void json_strings(const char *key, const char * const *values);
void json_number(const char *key, u64 value);
void json_real(const char *key, double value);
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
