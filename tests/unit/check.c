// SPDX-License-Identifier: GPL-2.0
#include <setjmp.h>
#include <stdarg.h>

#include "../model/random.h"
#include "check.h"

unsigned int check_failing_percent;

static jmp_buf end_of_test;
static uint64_t random_state;
static bool failed;

static bool passes(void (*test)(void), u64 seed)
{
	random_state = seed;
	check_failing_percent = 0;
	if (setjmp(end_of_test))
		return false;
	test();
	return true;
}

void check_run(const char *name, void (*test)(void), u64 seeds)
{
	const char *only = getenv("DCD_SEED");
	u64 seed = only ? strtoull(only, NULL, 0) : 1;
	u64 last = only ? seed : seeds;

	while (seed <= last && passes(test, seed))
		seed++;
	if (seed <= last) {
		printf("# repeat with DCD_SEED=%llu\nnot ", seed);
		failed = true;
	}
	printf("ok %s\n", name);
	fflush(stdout);
}

int check_status(void)
{
	return failed;
}

void check_fail(const char *file, int line, const char *format, ...)
{
	va_list args;

	printf("# %s:%d: ", file, line);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
	longjmp(end_of_test, 1);
}

u64 check_random(u64 limit)
{
	return random_below(&random_state, limit);
}

void check_random_bytes(void *data, size_t bytes)
{
	for (size_t done = 0; done < bytes; done += sizeof(u64)) {
		u64 word = check_random(U64_MAX);

		memcpy((u8 *)data + done, &word, min(bytes - done, sizeof(word)));
	}
}

void *check_calloc(size_t count, size_t bytes)
{
	if (check_failing_percent && check_random(100) < check_failing_percent)
		return NULL;
	return calloc(count, bytes);
}
