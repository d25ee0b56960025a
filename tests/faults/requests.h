/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Requests to the device under test, and the judgement of their answers. They
 * are sent in batches: those of one batch are in flight together, and never
 * share a sector.
 */
#ifndef FAULTS_REQUESTS_H
#define FAULTS_REQUESTS_H

#include "excuses.h"

#define BATCH_REQUESTS		8
#define MAX_REQUEST_SECTORS	256

enum request_kind { READ, WRITE, WRITE_FUA, DISCARD, WRITE_ZEROES, FLUSH };

/*
 * dm-linear, like a bare disk, reports lost writes by whichever request meets
 * the error. Without this, only a failed flush counts as such a report.
 */
extern bool any_error_reports_loss;
/* The table promises that every write is durable when it completes. */
extern bool writes_are_sync;

void requests_init(void);
void requests_open(const char *path);
void requests_close(void);

/* Adds a request to the batch, unless it is full, or has a flush or those sectors already. */
void batch_add(enum request_kind kind, unsigned int first, unsigned int sectors);
void batch_send(void);
/* Waits for the batch and judges it. Returns whether all of it succeeded. */
bool batch_finish(void);
/* One request by itself. */
bool request(enum request_kind kind, unsigned int first, unsigned int sectors);

void read_everything(void);

#endif
