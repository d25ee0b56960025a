/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A unit test is a function without arguments. main() passes each to RUN() or
 * RUN_SEEDS() and returns check_status(). A failed check ends its test.
 */
#ifndef UNIT_CHECK_H
#define UNIT_CHECK_H

#include <stdio.h>

#include "dm-dcd-base.h"

#define CHECK(condition) \
	((condition) ? (void)0 : check_fail(__FILE__, __LINE__, "%s", #condition))

/* Compares two integers, and prints both if the comparison is false. */
#define CHECK_OP(a, op, b) do {							\
	long long _left = (a), _right = (b);					\
										\
	if (!(_left op _right))							\
		check_fail(__FILE__, __LINE__, "%s %s %s: %lld and %lld",	\
			   #a, #op, #b, _left, _right);				\
} while (0)

#define CHECK_EQ(a, b)		CHECK_OP(a, ==, b)

/* Runs @test with each of the seeds 1 to @seeds, or only with $DCD_SEED. */
#define RUN_SEEDS(test, seeds)	check_run(#test, test, seeds)
#define RUN(test)		RUN_SEEDS(test, 1)

void check_run(const char *name, void (*test)(void), u64 seeds);
int check_status(void);
__attribute__((noreturn, format(printf, 3, 4)))
void check_fail(const char *file, int line, const char *format, ...);

/* Numbers below @limit, and bytes, that follow from the seed of the running test. */
u64 check_random(u64 limit);
void check_random_bytes(void *data, size_t bytes);

/* This share of the allocations of the code under test fails. Each test starts at 0. */
extern unsigned int check_failing_percent;

#endif
