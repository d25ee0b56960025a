// SPDX-License-Identifier: GPL-2.0
/*
 * For test guests: a disk with native FUA. Table: fua-twin DEVICE START
 *
 * No QEMU disk has it, so the block layer follows each FUA write with a flush,
 * and that hides any reliance on FUA for the writes before it. This target is
 * dm-linear, except that it turns FUA into a second copy of the write, 8 GiB
 * further on. recording.py takes that to mean "this write alone is durable".
 */
#include <linux/device-mapper.h>
#include <linux/module.h>

#define TWIN_SECTORS (8ULL << (30 - SECTOR_SHIFT))

struct twin {
	struct dm_dev *dev;
	u64 start;
};

static int twin_ctr(struct dm_target *ti, unsigned int argc, char **argv)
{
	struct twin *twin = kzalloc(sizeof(*twin), GFP_KERNEL);

	if (!twin || argc != 2 || kstrtou64(argv[1], 10, &twin->start) ||
	    dm_get_device(ti, argv[0], dm_table_get_mode(ti->table), &twin->dev)) {
		kfree(twin);
		return -EINVAL;
	}
	ti->private = twin;
	ti->num_flush_bios = 1;
	ti->num_discard_bios = 1;
	ti->flush_supported = true;
	return 0;
}

static void twin_dtr(struct dm_target *ti)
{
	struct twin *twin = ti->private;

	dm_put_device(ti, twin->dev);
	kfree(twin);
}

static int twin_map(struct dm_target *ti, struct bio *bio)
{
	bool fua = bio->bi_opf & REQ_FUA && bio_has_data(bio);
	struct twin *twin = ti->private;
	struct bio *copy;

	bio_set_dev(bio, twin->dev->bdev);
	bio->bi_iter.bi_sector = twin->start + dm_target_offset(ti, bio->bi_iter.bi_sector);
	bio->bi_opf &= ~REQ_FUA;
	if (fua) {
		copy = bio_alloc_clone(twin->dev->bdev, bio, GFP_NOIO, &fs_bio_set);
		copy->bi_iter.bi_sector += TWIN_SECTORS;
		bio_chain(copy, bio);
		submit_bio_noacct(copy);
	}
	return DM_MAPIO_REMAPPED;
}

static int twin_iterate_devices(struct dm_target *ti, iterate_devices_callout_fn fn, void *data)
{
	struct twin *twin = ti->private;

	return fn(ti, twin->dev, twin->start, ti->len, data);
}

static struct target_type twin_target = {
	.name = "fua-twin",
	.version = { 1, 0, 0 },
	.module = THIS_MODULE,
	.ctr = twin_ctr,
	.dtr = twin_dtr,
	.map = twin_map,
	.iterate_devices = twin_iterate_devices,
};

static int __init twin_init(void)
{
	return dm_register_target(&twin_target);
}
module_init(twin_init);

MODULE_DESCRIPTION("Shows FUA writes to the disk model");
MODULE_LICENSE("GPL");
