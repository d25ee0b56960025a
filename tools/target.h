/* SPDX-License-Identifier: GPL-2.0 */
/* An active dcd device: its table line and its status. */
#ifndef DCDCTL_TARGET_H
#define DCDCTL_TARGET_H

#include "mapper.h"
#include "options.h"

/* Marks the device to which `attach` has moved a table. */
#define ATTACHED_UUID_PREFIX "DCDDATA-"

bool target_is_dcd(const struct mapping *mapping);
/* Dies unless @name is a dcd device. */
struct mapping *target_get(const char *name);
/* That device or, if @name is NULL, all dcd devices; and a NULL. */
struct mapping **target_select(const char *name);

dev_t target_data(const struct mapping *mapping);
dev_t target_cache(const struct mapping *mapping);
struct table *target_table(dev_t data, dev_t cache, u64 sectors, const struct options *options);

struct status {
	char *line;
	size_t count;
	struct {
		const char *key, *value;
	} *words;
};

/* @status is zeroed, or holds an older one. Dies if the device is gone. */
void status_read(struct status *status, const struct mapping *mapping);
/* "" and 0 for a key that this module does not have. */
const char *status_word(const struct status *status, const char *key);
u64 status_number(const struct status *status, const char *key);
bool status_is(const struct status *status, const char *state);

/* In drain.c. Returns once the device is drained, or dies. */
void target_drain(const struct mapping *mapping);

#endif
