/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A flush has to cover every write that has completed. So a small commit beside a copy waits until
 * the data disk has emptied a write cache that is full of the copy's data. The rivalry finds out
 * when that is happening, and then picks the writes that are to complete only once they are on the
 * platter, so that no commit waits for them. The code is portable, takes no lock and reads no clock.
 *
 * A bulk write is one that would be left in the data disk's write cache. A commit is a flush that
 * follows a logged write.
 */
#ifndef DM_DCD_RIVALRY_H
#define DM_DCD_RIVALRY_H

#include "dm-dcd-base.h"

/* A zeroed structure is valid. */
struct dcd_rivalry {
	u64 bulk_bytes;			/* in flight */
	bool logged;			/* A write has been logged since the last flush. */
	bool new_commit;		/* No bulk write has met the last commit yet. */
	u32 clashes;			/* commits that have met a bulk write, in quick succession */
	u64 clash_ns;			/* when the last of them did */

	u32 cached_bytes;		/* what the copy has written in its present slice */
	u64 copy_since_ns;		/* when that slice began */
	u64 commits_until_ns;		/* when the commits' slice ends; U64_MAX if not known yet */
};

static inline void dcd_rivalry_logged(struct dcd_rivalry *rivalry)
{
	rivalry->logged = true;
}

void dcd_rivalry_flushed(struct dcd_rivalry *rivalry, u64 now_ns);
/*
 * Returns whether a bulk write is to go through to the platter. Pass that on when it has ended.
 * @meets_commit says that somebody is waiting for a commit now.
 */
bool dcd_rivalry_begin(struct dcd_rivalry *rivalry, u32 bytes, bool meets_commit, u64 now_ns);
void dcd_rivalry_end(struct dcd_rivalry *rivalry, u32 bytes, bool through, u64 now_ns);

#endif
