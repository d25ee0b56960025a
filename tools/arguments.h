/* SPDX-License-Identifier: GPL-2.0 */
/* Turns the command line into a wish. */
#ifndef DCDCTL_ARGUMENTS_H
#define DCDCTL_ARGUMENTS_H

#include "base/error.h"

/* @argv starts with the command's name. @wish->command is set even after most errors. */
const struct error *arguments_parse(struct wish *wish, int argc, char **argv);

#endif
