/* SPDX-License-Identifier: GPL-2.0 */
/* Changes the options of an active device. */
#ifndef DCDCTL_SET_H
#define DCDCTL_SET_H

#include "target.h"

/* Gives the device the options of its line, and the defaults for those that the line lacks. */
void set_all_options(const struct mapping *mapping, const struct options *wanted);

#endif
