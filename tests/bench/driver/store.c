// SPDX-License-Identifier: GPL-2.0
/*
 * A disk's contents, as a sparse array of pages. A page that has only ever been
 * written with zeros takes no RAM, so that a small guest can hold large disks.
 */
#include <linux/highmem.h>

#include "modeldisk.h"

/* The guest pays for each instruction, and memchr_inv() needs four times as many. */
static bool is_zero(const u64 *words, size_t bytes)
{
	for (const u64 *w = words; w < words + bytes / sizeof(*w); w += 16)
		if (w[0] | w[1] | w[2] | w[3] | w[4] | w[5] | w[6] | w[7] |
		    w[8] | w[9] | w[10] | w[11] | w[12] | w[13] | w[14] | w[15])
			return false;
	return true;
}

static bool write_part(struct xarray *pages, u64 offset, const void *data, size_t bytes)
{
	void *page = xa_load(pages, offset >> PAGE_SHIFT);

	if (!page) {
		if (is_zero(data, bytes))
			return true;
		page = (void *)get_zeroed_page(GFP_ATOMIC);
		if (!page || xa_err(xa_store(pages, offset >> PAGE_SHIFT, page, GFP_ATOMIC))) {
			free_page((unsigned long)page);
			return false;
		}
	}
	memcpy(page + offset_in_page(offset), data, bytes);
	return true;
}

static void read_part(struct xarray *pages, u64 offset, void *data, size_t bytes)
{
	void *page = xa_load(pages, offset >> PAGE_SHIFT);

	if (page)
		memcpy(data, page + offset_in_page(offset), bytes);
	else
		memset(data, 0, bytes);
}

bool model_store_transfer(struct xarray *pages, struct request *rq)
{
	u64 offset = (u64)blk_rq_pos(rq) << SECTOR_SHIFT;
	struct req_iterator iter;
	struct bio_vec vec;

	rq_for_each_segment(vec, rq, iter) {
		void *data = bvec_virt(&vec), *end = data + vec.bv_len;

		while (data < end) {
			size_t bytes = min_t(size_t, end - data,
					     PAGE_SIZE - offset_in_page(offset));

			if (req_op(rq) == REQ_OP_READ)
				read_part(pages, offset, data, bytes);
			else if (!write_part(pages, offset, data, bytes))
				return false;
			data += bytes;
			offset += bytes;
		}
	}
	return true;
}

void model_store_free(struct xarray *pages)
{
	unsigned long index;
	void *page;

	xa_for_each(pages, index, page)
		free_page((unsigned long)page);
	xa_destroy(pages);
}
