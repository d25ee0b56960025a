/* SPDX-License-Identifier: GPL-2.0 */
/* When to destage, throttle and commit. Arithmetic, with time passed in. */
#ifndef DM_DCD_POLICY_H
#define DM_DCD_POLICY_H

#include "dm-dcd-options.h"

/* Fill and watermarks are in thousandths. */
#define DCD_FULL	1000U

/* From DCD_WATERMARK on, destaging does not yield to requests. */
#define DCD_REASONS(X)								\
	X(DCD_NONE, "none") X(DCD_RETRY, "retry") X(DCD_NEARBY, "nearby")	\
	X(DCD_IDLE, "idle") X(DCD_SPARE, "spare") X(DCD_AGE, "age")		\
	X(DCD_WATERMARK, "watermark") X(DCD_NO_ROOM, "full") X(DCD_DRAIN, "drain")

#define DCD_REASON_ID(id, name) id,

enum dcd_reason {
	DCD_REASONS(DCD_REASON_ID)
};

/* The state of a log that is not empty. */
struct dcd_load {
	u64 now_ms;
	u32 fill;
	bool no_room;
	bool draining;
	bool shared_disk;
	u32 data_quiet_ms;
	u32 log_quiet_ms;
	u32 oldest_s;
	u64 logged_sectors;		/* running totals */
	u64 overwritten_sectors;
};

struct dcd_policy {
	u32 high, low;			/* as adapted; options override them */
	bool above_high;		/* and not yet back at the low watermark */
	u32 dirty_rate, clean_rate;	/* sectors a second */
	u32 overwrite_share;		/* of what is logged, up to DCD_FULL */

	u64 tick_ms;
	u64 tick_logged_sectors;
	u64 tick_overwritten_sectors;
	u32 tick_clean_rate;

	u64 cleaned_sectors, cleaned_us;	/* decaying sums */
	u64 rest_until_ms;		/* of the lazy writer */
	u64 failed_ms;
	u32 failed_passes;		/* in a row */
	u32 starved_passes;		/* those of them since the room ran out */
	bool overloaded;		/* the last pass ended with the throttle fully on */
};

/* Whether a commit should wait for the writers that the last one released. */
struct dcd_gather {
	u64 deadline_ns;
	u32 commit_ns;			/* a running mean */
	u32 expected;			/* waiters */
	u32 skips;
	u32 failures;
};

void dcd_gather_committed(struct dcd_gather *gather, u64 now_ns, u64 took_ns, u32 waiters);
u32 dcd_gather_wait_ns(const struct dcd_gather *gather, u64 now_ns, u32 waiters);
void dcd_gather_waited(struct dcd_gather *gather, u32 before, u32 after);

void dcd_policy_init(struct dcd_policy *policy);
void dcd_policy_tick(struct dcd_policy *policy, const struct dcd_load *load);
enum dcd_reason dcd_policy_decide(struct dcd_policy *policy, const struct dcd_options *options,
				  const struct dcd_load *load, u32 *sleep_ms);
void dcd_policy_cleaned(struct dcd_policy *policy, u64 now_ms, u32 sectors, u32 us);
void dcd_policy_pass_ended(struct dcd_policy *policy, const struct dcd_load *load, bool progress);
void dcd_policy_forget_failures(struct dcd_policy *policy);
bool dcd_policy_stalled(const struct dcd_policy *policy);

u32 dcd_policy_high(const struct dcd_policy *policy, const struct dcd_options *options);
u32 dcd_policy_low(const struct dcd_policy *policy, const struct dcd_options *options);
u32 dcd_policy_victims(const struct dcd_policy *policy, const struct dcd_options *options,
		       enum dcd_reason reason, u32 used_segments, u32 nr_segments);
u32 dcd_policy_backlog_ms(const struct dcd_policy *policy, u64 sectors);
u32 dcd_policy_pace_ns(u32 fill, u64 free_sectors, u32 backlog_ms, bool overloaded);

#endif
