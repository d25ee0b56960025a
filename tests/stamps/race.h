/* SPDX-License-Identifier: GPL-2.0 */
#ifndef STAMPS_RACE_H
#define STAMPS_RACE_H

#include <stdbool.h>
#include <stdint.h>

/* Runs the load of race.c from sector @first on. A wrong read ends the program. */
void race(int fd, int64_t first, unsigned int seconds, bool scribble);

#endif
