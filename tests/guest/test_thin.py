# SPDX-License-Identifier: GPL-2.0
"""A thin volume as the data disk."""

from fixtures import KEEP_DIRTY, Slice, has, small_cache
from harness import Dcd, Device, KiB, MiB, options
from stamps import FLUSH, Stamps, blocks


class Thin(Device):
    """A volume of 512 MiB in a pool on the data disk."""

    sectors = 512 * MiB // 512

    def __init__(self, g, pool_bytes, chunk_bytes, *features):
        g.sh("modprobe dm-thin-pool || dmsetup targets | grep -q thin-pool")
        metadata = Slice(g, "metadata", g.data, 4 * MiB)
        space = Slice(g, "space", g.data, pool_bytes, 64 * MiB)
        self.pool = Device(
            g, "pool", f"0 {space.sectors} thin-pool {metadata} {space} "
            f"{chunk_bytes // 512} 0 {len(features)} {' '.join(features)}")
        self.pool.message("create_thin 0")
        super().__init__(g, "thin", f"0 {self.sectors} thin {self.pool} 0")

    def mapped_sectors(self):
        return int(self.dmsetup("status").split()[3])


def test_full_pool(g):
    """The log is full of data that has no place, which blocks nothing else."""
    thin = Thin(g, 4 * MiB, 64 * KiB, "error_if_no_space")
    dcd = Dcd(g, thin, small_cache(g), sequential_kb="off", **KEEP_DIRTY)
    stamps, unplaced = Stamps(g), Stamps(g)
    stamps.commit([("w", 8192, 4096), ("w", 12288, 4096)])
    stamps.do(blocks(20))
    results = unplaced.attempt([("w", 65536 + 128 * n, 120)
                                for n in range(150)])
    assert all(results[:60]) and not results[-1]
    assert "No space left" in g.fails(
        f"dd if=/dev/zero of={dcd} bs=4k count=1 seek=100000 oflag=direct")

    for _ in range(3):
        stamps.commit(blocks(300) + [("u", 8192, 8), ("w", 8200, 256)])
    stamps.check()
    unplaced.check()
    has(dcd.status(), state="writeback", data_errors=0)

    # This discard covers logged data, so it needs an entry in the full log.
    kept = 65536 + 128 * 10
    unplaced.commit([("d", kept, 128 * 200)])
    stamps.commit([("d", 12288 + 2048, 2048)])
    unplaced.allowed = {sector: allowed for sector, allowed
                        in unplaced.allowed.items() if sector < kept}
    # The pool notices its free space only when its metadata is committed.
    thin.pool.dmsetup("status")
    dcd.drain()
    stamps.check()
    unplaced.check()


@options(once=True)
def test_chunk_that_is_not_zeroed(g):
    """A write uncovers old contents in the fingerprint's sectors beside it."""
    g.data.write(64 * MiB, b"old" * (4 * MiB))
    thin = Thin(g, 64 * MiB, 512 * KiB, "skip_block_zeroing")
    stamps = Stamps(g)
    for write in ("w", 512, 128), ("w", 2048 + 800, 128):
        dcd = Dcd(g, thin, **KEEP_DIRTY)
        stamps.do([("w", 65536, 8), FLUSH, write, FLUSH])
        dcd.remove()
    Dcd(g, thin)
    stamps.check([(65536, 8), (512, 128)])


@options(once=True)
def test_recover_can_be_repeated_after_new_chunks(g):
    """The first run uncovers old contents, and then finds the pool full."""
    g.data.write(64 * MiB, b"old" * (4 * MiB))
    thin = Thin(g, MiB, 512 * KiB, "skip_block_zeroing", "error_if_no_space")
    dcd = Dcd(g, thin, **KEEP_DIRTY)
    Stamps(g).commit(blocks(4, first=512, stride=8192))
    dcd.remove()
    for _ in range(2):
        assert "cannot write" in g.fails(f"dcdctl recover {thin} {g.cache}")
    assert b"old" in g.run(f"dd if={thin} count=1 iflag=direct").data


@options(once=True)
def test_discard_frees_large_chunks(g):
    thin = Thin(g, 256 * MiB, 64 * MiB, "skip_block_zeroing")
    dcd = Dcd(g, thin, **KEEP_DIRTY)
    spots = [("w", n * 64 * MiB // 512 + 70000, 128) for n in range(1, 4)]
    Stamps(g).commit(spots + [("w", first + 256, 8) for _, first, _ in spots])
    assert thin.mapped_sectors()
    g.sh(f"blkdiscard -f {dcd}")
    assert not thin.mapped_sectors()
    dcd.remove()
    has(Dcd(g, thin).status(), dirty_sectors=0)
