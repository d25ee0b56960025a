// SPDX-License-Identifier: GPL-2.0
/* Seals and validates the pages of the read area's hints. */
#include "dm-dcd-hints.h"

u32 dcd_area_shelves(u32 mb)
{
	u32 segments = mb * (DCD_MB_SECTORS / DCD_SEGMENT_SECTORS);

	/* A segment has as many pages as a shelf has cells. */
	return segments - DIV_ROUND_UP(segments, DCD_HINTS_PER_PAGE);
}

static __le64 checksum(const struct dcd_hint_page *page, const u8 *uuid)
{
	return cpu_to_le64(xxh64((const u8 *)page + sizeof(page->checksum),
				 sizeof(*page) - sizeof(page->checksum), xxh64(uuid, 16, 0)));
}

void dcd_hint_page_seal(struct dcd_hint_page *page, const u8 *uuid)
{
	page->checksum = checksum(page, uuid);
}

bool dcd_hint_page_valid(const struct dcd_hint_page *page, const u8 *uuid)
{
	return page->checksum == checksum(page, uuid) &&
	       le32_to_cpu(page->nr_blocks) <= DCD_HINTS_PER_PAGE;
}
