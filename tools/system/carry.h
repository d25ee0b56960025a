/* SPDX-License-Identifier: GPL-2.0 */
/* Carries out a wish: gathers facts, decides, and runs the plan or, for --dry-run, prints it. */
#ifndef DCDCTL_CARRY_H
#define DCDCTL_CARRY_H

#include "decide/plan.h"

const struct error *carry_out(const struct wish *wish);
/* The same, and it waits for missing disks until seconds_now() reaches @deadline. */
const struct error *carry_out_by(const struct wish *wish, double deadline);
/* Only gathers and decides. It returns the refusal too. */
const struct error *judge(const struct wish *wish, const struct facts **facts);
/* For a command that only watches: the dcd device that its first operand names. */
const struct error *find_dcd(const struct wish *wish, const struct mapping **mapping);
/* The plan that --dry-run would print, or its refusal. */
const struct error *preview(const struct wish *wish, struct plan **plan);

#endif
