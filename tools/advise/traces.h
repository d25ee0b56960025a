/* SPDX-License-Identifier: GPL-2.0 */
/* Reads blktrace's files, blkparse's text and fio's logs, and tells them apart by their contents. */
#ifndef DCDCTL_TRACES_H
#define DCDCTL_TRACES_H

#include "advise/subject.h"

/* Adds a subject, with its load, for each disk in the files. A path of "-" is standard input. */
const struct error *traces_read(struct subject **subjects, const char * const *paths);

#endif
