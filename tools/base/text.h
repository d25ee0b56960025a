/* SPDX-License-Identifier: GPL-2.0 */
/* Strings. Commands are short-lived, so they allocate freely and free little. */
#ifndef DCDCTL_TEXT_H
#define DCDCTL_TEXT_H

#include <stdarg.h>

#include "dm-dcd-base.h"

#define PRINTF(string, first) __attribute__((format(printf, string, first)))

/* These never return NULL: the program aborts if a small allocation fails. */
void *must(void *allocated);
PRINTF(1, 2) char *text(const char *format, ...);
PRINTF(1, 0) char *text_of_list(const char *format, va_list args);

/* A copy of @value on the heap. */
#define kept(value) ({								\
	__auto_type _value = (value);						\
	(typeof(&_value))memcpy(must(malloc(sizeof(_value))), &_value, sizeof(_value));	\
})

bool starts_with(const char *string, const char *prefix);
bool ends_with(const char *string, const char *suffix);
/* How many letters must be added, dropped or changed to make one word the other. */
size_t text_distance(const char *a, const char *b);

/* Such as "1.5 MiB". */
const char *size_text(u64 sectors);

#endif
