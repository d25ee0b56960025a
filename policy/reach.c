// SPDX-License-Identifier: GPL-2.0
/*
 * Adapts the elevator's reach to the measured times of loading a stride and of writing it.
 *
 * Flash loads a stride in next to no time. The reach then covers the whole log, and strides become
 * small, which saves RAM and lets the tail move in small steps. A rotating cache has to pass over
 * all the covered segments for each stride. Strides then fill the RAM budget, and the reach settles
 * where loading just keeps up.
 */
#include "dm-dcd-format.h"
#include "dm-dcd-policy.h"

/* At first, the reach covers this many strides' worth of segments. */
#define FIRST_STRIDES		8U
/* Each stride costs a walk of the lookup table, which limits the strides per sweep of the disk. */
#define MAX_STRIDES		48U
#define MIN_STRIDE_PIECES	4096U
/* One more segment is covered per this many destaged sectors; most segments hold more. */
#define RAMP_SECTORS		(DCD_SEGMENT_SECTORS / 3)

static u32 segments_for(u32 pieces)
{
	return DIV_ROUND_UP(pieces, DCD_SEGMENT_BLOCKS - 1);
}

/*
 * A new budget starts the search again. Nothing is written while the first stride loads, so that
 * stride is small if the cache claims to be flash. The claim is only a first guess.
 */
void dcd_reach_set_budget(struct dcd_reach *reach, u32 max_pieces, bool flash)
{
	if (reach->max_pieces == max_pieces)
		return;
	*reach = (struct dcd_reach) {
		.segments = FIRST_STRIDES * segments_for(max_pieces),
		.pieces = flash ? min(max_pieces, MIN_STRIDE_PIECES) : max_pieces,
		.max_pieces = max_pieces,
		.load_percent = 100,
	};
}

/*
 * Covering twice the segments takes twice as long to load, and halves the time to write. So the
 * step is the square root of @spare_percent, which the mean of it and 100 approximates.
 */
static u32 scale_segments(u32 segments, u32 spare_percent)
{
	return min_t(u64, div_u64((u64)segments * (100 + spare_percent), 200), DCD_MAX_SEGMENTS);
}

/* Call this after a full stride. Loading may take @allowed_percent of the time of writing. */
void dcd_reach_adapt(struct dcd_reach *reach, u64 load_ns, u64 write_ns, u32 allowed_percent,
		     u32 used_segments, u64 dirty_blocks)
{
	u32 spare_percent = min_t(u64, div64_u64(write_ns * allowed_percent, load_ns + 1), 700);
	u32 least = max_t(u64, div_u64(dirty_blocks, MAX_STRIDES), MIN_STRIDE_PIECES);

	reach->load_percent = min_t(u64, div64_u64(load_ns * 100, write_ns + 1), 100);
	if (spare_percent < 100 && reach->pieces < reach->max_pieces)
		reach->pieces *= 4;
	else if (spare_percent < 100)
		reach->segments = max(scale_segments(min(reach->segments, used_segments),
						     spare_percent),
				      segments_for(reach->max_pieces));
	else if (reach->segments < used_segments)
		reach->segments = scale_segments(reach->segments, spare_percent);
	else if (spare_percent >= 400)
		reach->pieces /= 2;
	reach->pieces = min(max(reach->pieces, least), reach->max_pieces);
}

/*
 * The tail passes a segment one sweep of the data disk after the elevator began to cover it. So if
 * much of the log were taken on at once, writers would get no room for a long time, and then all of
 * it. While there are writers, the elevator therefore begins with an eighth of the log, or with as
 * much as is free if that is less, and takes on more only as fast as it destages.
 *
 * Returns the most segments to cover. @covered is what is left of those that the last stride
 * covered.
 */
u32 dcd_reach_ramp_segments(const struct dcd_reach *reach, u32 nr_segments, u32 free_segments,
			    u32 covered, u32 swept_sectors)
{
	u32 first = max(min(nr_segments / 8, free_segments), segments_for(reach->max_pieces));

	return max(first, covered + swept_sectors / RAMP_SECTORS);
}

/* While there are writers, even a small sweep gets several strides, so the tail moves evenly. */
u32 dcd_reach_even_pieces(const struct dcd_reach *reach, u32 segments)
{
	return min(reach->pieces, max(segments * (DCD_SEGMENT_BLOCKS / 8), MIN_STRIDE_PIECES));
}

/* Returns how many pieces of the current stride are left when loading the next must begin. */
u32 dcd_reach_lead_pieces(const struct dcd_reach *reach, u32 stride_pieces)
{
	return div_u64((u64)stride_pieces * (reach->load_percent * 3 / 2 + 5), 100);
}
