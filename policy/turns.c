// SPDX-License-Identifier: GPL-2.0
/*
 * This follows Linux's old anticipatory I/O scheduler. During a commit, and for a moment after it,
 * requests for the data are held, in case another commit follows. That goes on for a bounded slice.
 * Then the data has the arm for longer, and commits wait.
 *
 * A turn has paid if its commits took much less time than they would have needed to fetch the arm
 * one by one. It does not pay if no commit follows, if placement does not work on this disk, or if
 * there are two arms after all. Then turns are tried ever more rarely. Requests are still held
 * during each commit, because an I/O scheduler that favours a reader would otherwise starve it.
 * While placement learns the disk, commits are not quick yet, so a turn pays if any commit follows.
 */
#include "dm-dcd-turns.h"

/* How long a program may take from one commit to the next. */
#define ANTICIPATION_NS		(2 * NSEC_PER_MSEC)
#define SLICE_NS		(24 * NSEC_PER_MSEC)
/* The data's turn is so many times as long as the commits' turn before it. */
#define DATA_SHARE		2U
/* A commit that takes longer than this is in trouble, and holds nothing up any more. */
#define MAX_COMMIT_NS		(50 * NSEC_PER_MSEC)
/* BFQ can favour the commits too, and then passes a request over for longer than this. */
#define MAX_UNSERVED_MS		32U
#define MAX_DOUBLINGS		6U

u64 dcd_turns_hold_until_ns(const struct dcd_turns *turns)
{
	if (turns->committing)
		return turns->commit_ns + MAX_COMMIT_NS;
	if (turns->skips || turns->arm_is_away)
		return 0;
	if (turns->turn_ns && turns->commit_ns >= turns->turn_ns + SLICE_NS)
		return 0;
	return turns->commit_ns + ANTICIPATION_NS;
}

bool dcd_turns_request(struct dcd_turns *turns, u64 now_ns)
{
	if (!turns->holding && now_ns >= dcd_turns_hold_until_ns(turns)) {
		turns->arm_is_away = true;
		return false;
	}
	if (!turns->holding && !turns->committing)
		turns->turn_ns = now_ns;
	turns->holding = true;
	return true;
}

static void judge_turn(struct dcd_turns *turns, u64 now_ns)
{
	u64 took_ns = now_ns - turns->turn_ns;

	if ((turns->learning && turns->commits) ||
	    (u64)turns->commits * turns->return_ns > 2 * took_ns) {
		turns->failures = 0;
		turns->data_until_ns = now_ns + DATA_SHARE * took_ns;
		return;
	}
	turns->skips = BIT(turns->failures) - 1;
	turns->failures = min(turns->failures + 1, MAX_DOUBLINGS);
}

bool dcd_turns_release(struct dcd_turns *turns, u64 now_ns)
{
	if (!turns->holding || now_ns < dcd_turns_hold_until_ns(turns))
		return false;
	if (turns->skips)
		turns->skips--;
	else if (turns->turn_ns)
		judge_turn(turns, now_ns);
	turns->holding = false;
	turns->arm_is_away = true;
	turns->turn_ns = 0;
	turns->commits = 0;
	return true;
}

void dcd_turns_unserved(struct dcd_turns *turns, u32 unserved_ms, u64 now_ns)
{
	if (!turns->holding && unserved_ms > MAX_UNSERVED_MS)
		turns->data_until_ns = max_t(u64, turns->data_until_ns, now_ns + SLICE_NS);
}

void dcd_turns_begin_commit(struct dcd_turns *turns, u64 now_ns)
{
	turns->committing = true;
	turns->commit_ns = now_ns;
	turns->data_until_ns = 0;
}

void dcd_turns_end_commit(struct dcd_turns *turns, u64 now_ns)
{
	u32 took_ns = min_t(u64, now_ns - turns->commit_ns, MAX_COMMIT_NS);

	if (turns->arm_is_away)
		turns->return_ns = (3 * (turns->return_ns ?: took_ns) + took_ns) / 4;
	if (turns->turn_ns)
		turns->commits++;
	else if (turns->holding)
		turns->turn_ns = now_ns;
	turns->committing = false;
	turns->arm_is_away = false;
	turns->commit_ns = now_ns;
}
