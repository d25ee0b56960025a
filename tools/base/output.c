// SPDX-License-Identifier: GPL-2.0
#include <time.h>
#include <unistd.h>

#include "base/output.h"

#define BAR_COLUMNS 24

static bool bar_on_screen, json_open;

void note(const char *format, ...)
{
	const char *message;
	va_list args;

	va_start(args, format);
	message = text_of_list(format, args);
	va_end(args);
	progress_end();
	fflush(stdout);
	fprintf(stderr, "dcdctl: %s\n", message);
}

void note_error(const struct error *error)
{
	if (error && error->text)
		note("%s", error->text);
	if (error && error->advice)
		note("%s", advice_text(error->advice));
}

double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static void json_quote(const char *string)
{
	putchar('"');
	for (const u8 *c = (const u8 *)string; *c; c++)
		printf(*c < ' ' || *c > '~' || strchr("\"\\", *c) ? "\\u%04x" : "%c", *c);
	putchar('"');
}

static void json_key(const char *key)
{
	fputs(json_open ? ", " : "{", stdout);
	json_open = true;
	json_quote(key);
	fputs(": ", stdout);
}

void json_string(const char *key, const char *value)
{
	json_key(key);
	json_quote(value);
}

void json_strings(const char *key, const char * const *values)
{
	json_key(key);
	putchar('[');
	for (size_t i = 0; values[i]; i++) {
		fputs(i ? ", " : "", stdout);
		json_quote(values[i]);
	}
	putchar(']');
}

void json_number(const char *key, u64 value)
{
	json_key(key);
	printf("%llu", value);
}

void json_real(const char *key, double value)
{
	json_key(key);
	printf("%.3f", value);
}

void json_end(void)
{
	putchar('}');
	json_open = false;
}

void progress_show(struct progress *progress, u64 left_sectors)
{
	bool terminal = isatty(STDERR_FILENO);
	double now = seconds_now(), done;

	if (!progress->started)
		progress->started = progress->shown = now;
	progress->total_sectors = max(progress->total_sectors, left_sectors);
	if (!progress->total_sectors || now - progress->shown < (terminal ? 0.1 : 10))
		return;
	progress->shown = now;
	done = 1 - (double)left_sectors / progress->total_sectors;

	if (terminal) {
		fprintf(stderr, "\r%s [", progress->label);
		for (int i = 0; i < BAR_COLUMNS; i++)
			fputc(i < done * BAR_COLUMNS ? '#' : '.', stderr);
		fputc(']', stderr);
	} else {
		fprintf(stderr, "%s:", progress->label);
	}
	fprintf(stderr, " %3.0f%%, %s to go", done * 100, size_text(left_sectors));
	if (done > 0) {
		u64 seconds = (now - progress->started) * (1 - done) / done + 0.5;

		fprintf(stderr, ", %llu:%02llu left", seconds / 60, seconds % 60);
	}
	fputs(terminal ? "\033[K" : "\n", stderr);
	bar_on_screen = terminal;
}

void progress_end(void)
{
	if (bar_on_screen)
		fputs("\r\033[K", stderr);
	bar_on_screen = false;
}
