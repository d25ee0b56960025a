/* SPDX-License-Identifier: GPL-2.0 */
/* Lets other commands do what 'dcdctl recover' and 'dcdctl check' do, for a line of dcdtab. */
#ifndef DCDCTL_REPLAY_H
#define DCDCTL_REPLAY_H

#include "line.h"

/* Writes the log to the data disk. Returns the exit code of 'dcdctl recover'. */
int replay_line(const struct line *line, bool salvage);
/* Why the line's cache would not be accepted for its data disk, or NULL. Both are present. */
const char *replay_obstacle(const struct line *line);

#endif
