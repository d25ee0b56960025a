/* SPDX-License-Identifier: GPL-2.0 */
/* A device's name and options, as given to --options or in dcdtab. */
#ifndef DCDCTL_OPTIONS_H
#define DCDCTL_OPTIONS_H

#include "output.h"

struct options {
	bool readonly, initramfs, noauto, nofail;

	/* The KEY=VALUE ones, which the module judges, as " KEY VALUE". */
	const char *words;
	unsigned int nr_words;
};

/* These return NULL, or what is wrong. @list may be NULL. */
const char *options_parse(struct options *options, const char *list);
const char *options_check_name(const char *name);

#endif
