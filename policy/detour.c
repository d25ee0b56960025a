// SPDX-License-Identifier: GPL-2.0
/*
 * A detour begins after a long run of lone commits of which nearly all were slow, so placement has
 * had its chance. It ends when it has lost the time of a few commits, when a second write appears,
 * or when the log is due to be measured again. Detours that do not pay are tried ever more rarely.
 */
#include "dm-dcd-detour.h"

/* A rotating data disk is hardly ever quicker than this, so a quicker log is never left. */
#define SLOW_NS			(3 * NSEC_PER_MSEC)
#define MAX_COMMIT_NS		(100 * NSEC_PER_MSEC)
#define SLOW_COMMITS		128U
#define QUICK_WEIGHT		4U
#define MAX_DOUBLINGS		7U
#define DETOUR_COMMITS		4096U
/* A detour may lose the time of so many commits to the log, and save up no more than that. */
#define STAKE			8U

static void judge_log(struct dcd_detour *detour, u32 ns)
{
	detour->log_ns = (15ULL * (detour->log_ns ?: ns) + ns) / 16;
	if (ns < SLOW_NS) {
		detour->slow_commits -= min(detour->slow_commits, QUICK_WEIGHT);
	} else if (!detour->commits_left &&
		   ++detour->slow_commits >= SLOW_COMMITS << detour->failures) {
		detour->slow_commits = 0;
		detour->commits_left = DETOUR_COMMITS;
		detour->saved_ns = 0;
	}
}

static void judge_detour(struct dcd_detour *detour, u32 ns)
{
	s64 stake_ns = (s64)STAKE * detour->log_ns;

	detour->saved_ns = min_t(s64, detour->saved_ns + detour->log_ns - ns, stake_ns);
	if (detour->saved_ns < -stake_ns) {
		detour->commits_left = 0;
		detour->failures = min(detour->failures + 1, MAX_DOUBLINGS);
	} else if (!--detour->commits_left) {
		detour->failures = 0;
	}
}

bool dcd_detour_begin(struct dcd_detour *detour, enum dcd_detour_request request, u64 now_ns)
{
	bool crowded = detour->in_flight++;

	detour->begin_ns = now_ns;
	if (request == DCD_DETOUR_FLUSH && !crowded)
		return false;

	detour->lone = !crowded && !detour->written && request != DCD_DETOUR_OTHER_WRITE;
	detour->written = true;
	detour->spent_ns = 0;
	if (!detour->lone) {
		detour->slow_commits = 0;
		detour->commits_left = 0;
	}
	detour->detoured = detour->commits_left && request == DCD_DETOUR_FREE_WRITE;
	return detour->detoured;
}

void dcd_detour_end(struct dcd_detour *detour, bool commits, u64 now_ns)
{
	detour->in_flight--;
	detour->spent_ns = min_t(u64, detour->spent_ns + now_ns - detour->begin_ns, MAX_COMMIT_NS);
	if (!commits)
		return;
	if (detour->lone && detour->detoured)
		judge_detour(detour, detour->spent_ns);
	else if (detour->lone)
		judge_log(detour, detour->spent_ns);
	detour->lone = false;
	detour->written = false;
}
