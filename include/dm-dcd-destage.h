/* SPDX-License-Identifier: GPL-2.0 */
/* The destager's thread. */
#ifndef DM_DCD_DESTAGE_H
#define DM_DCD_DESTAGE_H

#include "dm-dcd-pass.h"

struct dcd_destager {
	struct dcd_env *env;
	struct dcd_log *log;
	struct dcd_writer *writer;
	struct task_struct *thread;
	bool one_disk;			/* what shared_disk=auto stands for */

	/* Where the last request went, plus one, while the thread wants to know. */
	bool wants_hints;
	atomic64_t hint;

	/* The thread's own. Status reads words of them. */
	struct dcd_policy policy;
	struct dcd_pass pass;
	enum dcd_reason reason;
	bool rescued;
};

/* @destager starts zeroed, and stopped. Exit also after a failure. */
int dcd_destager_init(struct dcd_destager *destager, struct dcd_writer *writer);
void dcd_destager_exit(struct dcd_destager *destager);

/* Stopping takes one step of a pass at most, and drops the pass. */
void dcd_destager_start(struct dcd_destager *destager);
void dcd_destager_stop(struct dcd_destager *destager);

/* A request is going to @sector of the data disk. */
static inline void dcd_destager_hint(struct dcd_destager *destager, u64 sector)
{
	if (!READ_ONCE(destager->wants_hints))
		return;
	atomic64_set(&destager->hint, sector + 1);
	dcd_kick_destager(destager->env);
}

#endif
