/* SPDX-License-Identifier: GPL-2.0 */
/* Which target uses which devices. A refusal leaves its reason in @why. */
#ifndef DM_DCD_CLAIM_H
#define DM_DCD_CLAIM_H

#include "dm-dcd-env.h"

struct dcd_claim {
	struct list_head list;
	struct dcd_env *env;		/* NULL until it is made */
	uuid_t uuid;
};

int dcd_claim_devices(struct dcd_claim *claim, struct dcd_env *env, bool *busy, char *why);
int dcd_claim_uuid(struct dcd_claim *claim, const u8 *bytes, char *why);
void dcd_claim_drop(struct dcd_claim *claim);

#endif
