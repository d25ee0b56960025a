// SPDX-License-Identifier: GPL-2.0
#include "base/text.h"

void *must(void *allocated)
{
	if (!allocated) {
		fputs("dcdctl: out of memory\n", stderr);
		abort();
	}
	return allocated;
}

char *text_of_list(const char *format, va_list args)
{
	char *result;

	return must(vasprintf(&result, format, args) < 0 ? NULL : result);
}

char *text(const char *format, ...)
{
	va_list args;
	char *result;

	va_start(args, format);
	result = text_of_list(format, args);
	va_end(args);
	return result;
}

bool starts_with(const char *string, const char *prefix)
{
	return !strncmp(string, prefix, strlen(prefix));
}

bool ends_with(const char *string, const char *suffix)
{
	size_t length = strlen(string), wanted = strlen(suffix);

	return length >= wanted && !strcmp(string + length - wanted, suffix);
}

size_t text_distance(const char *a, const char *b)
{
	size_t length = strlen(b), *row = must(calloc(length + 1, sizeof(*row)));

	for (size_t j = 0; j <= length; j++)
		row[j] = j;
	for (; *a; a++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= length; j++) {
			size_t changed = diagonal + (*a != b[j - 1]);

			diagonal = row[j];
			row[j] = 1 + min(row[j], row[j - 1]);
			row[j] = min(row[j], changed);
		}
	}
	return row[length];
}

const char *size_text(u64 sectors)
{
	const char *unit = "KMGTPEZ";
	double size = sectors / 2.0;

	for (; size >= 1024; size /= 1024)
		unit++;
	return text("%.1f %ciB", size, *unit);
}
