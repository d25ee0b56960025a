/* SPDX-License-Identifier: GPL-2.0 */
/* The loads on which the read area's policy is simulated. */
#ifndef AREA_LOADS_H
#define AREA_LOADS_H

#include "dm-dcd-format.h"

/* The generated loads are sized for an area of so many blocks. */
#define LOAD_AREA_BLOCKS	8192U

struct access {
	u64 block;
	u32 blocks;
	bool write;
};

struct trace {
	struct access *accesses;
	size_t count;
};

struct load {
	const char *name;
	void (*generate)(struct trace *trace);
	/* The policy has to hit at least this share of what the optimum hits. */
	u32 min_percent_of_optimum;
	u32 max_written_percent;	/* of the blocks that the load reads and writes */
};

/* The last has no name. */
extern const struct load loads[];

void trace_add(struct trace *trace, u64 block, u32 blocks, bool write);

#endif
