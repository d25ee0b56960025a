/* SPDX-License-Identifier: GPL-2.0 */
/* --help, which bash completion reads too, and suggestions for a word that is mistyped. */
#ifndef DCDCTL_HELP_H
#define DCDCTL_HELP_H

#include "base/error.h"

void help_print(void);
void help_print_command(enum command command);

const struct error *help_unknown_command(const char *word);
/* @word is as it was typed, with its dashes. */
const struct error *help_unknown_flag(enum command command, const char *word);

#endif
