# SPDX-License-Identifier: GPL-2.0
"""Caches that released versions wrote must open whole. Never edit one.

An archive in tests/released/ holds data.img, cache.img and expected.img,
which is what had been written to the target. It may also hold mirror.img, and
lost.txt with the first sector and the length of a range that must read as an
error. For that range, expected.img has what salvage brings back.
"""

import struct
import subprocess
import tarfile

from fixtures import KEEP_DIRTY, SUPERBLOCKS, flip, has
from harness import TOP, Dcd, MiB, options
from stamps import Stamps, blocks, mixed, stamped, synced

DATA_BYTES = 4 * MiB
# The blocks from here on are written once at most.
QUIET = DATA_BYTES // 512 - 256
INDEX, LOST, GIVEN_UP, MIRROR = (1, 0), (0, 1), (0, 2), (0, 4)
AREA = (0, 8)


def unpack(g, archive):
    """Returns the files by their names without the extension."""
    with tarfile.open(archive) as tar:
        for name in tar.getnames():
            (g.shared / name).write_bytes(tar.extractfile(name).read())
        return {name.split(".")[0]: g.shared / name for name in tar.getnames()}


def check_recover(files):
    expected = files["expected"].read_bytes()
    assert files["data"].read_bytes() != expected
    subprocess.run(
        [TOP / "build/dcdctl", "recover", files["data"], files["cache"],
         *(["--mirror", files["mirror"]] if "mirror" in files else []),
         *(["--salvage"] if "lost" in files else [])],
        check=True, capture_output=True)
    assert files["data"].read_bytes() == expected


def check_module(g, files):
    expected = files["expected"].read_bytes()
    disks = [g.add_image(files[name]) for name in ("data", "cache", "mirror")
             if name in files]
    dcd = Dcd(g, *disks[:2], **KEEP_DIRTY,
              **({"mirror": disks[2]} if "mirror" in files else {}))
    if "lost" in files:
        assert dcd.message("list_lost") == files["lost"].read_text()
        dcd.set(salvage="on")
        dcd.message("clear_stats")
    g.sh(f"dd if={dcd} of={g.shared}/read.img bs=1M iflag=direct")
    assert (g.shared / "read.img").read_bytes() == expected
    has(dcd.drain(), checksum_errors=0)
    assert files["data"].read_bytes() == expected
    dcd.remove()
    for disk in disks:
        g.remove_disk(disk)


def check_archive(g, archive):
    check_recover(unpack(g, archive))
    check_module(g, unpack(g, archive))


@options(once=True)
def test_released_caches_open(g):
    archives = sorted((TOP / "tests/released").glob("*.tar.xz"))
    assert archives
    for archive in archives:
        check_archive(g, archive)


class Maker:
    """A device whose disks end up as an archive in build/."""

    def __init__(self, g, caches=1, cache_bytes=8 * MiB):
        self.g, self.stamps = g, Stamps(g)
        self.data = g.add_disk(DATA_BYTES)
        self.caches = [g.add_disk(cache_bytes, kind="rotating")
                       for _ in range(caches)]
        self.cache = self.caches[0]
        self.start()

    def start(self, **more):
        if len(self.caches) > 1:
            more.update(mirror=self.caches[1], drain_if_degraded="off")
        self.dcd = Dcd(self.g, self.data, self.cache, **KEEP_DIRTY,
                       keep_recent="off", **more)

    def work(self, count, seed):
        return mixed(count, span=QUIET, letters="wwwwwwuz", seed=seed)

    def damage(self, offset):
        """Flips a byte at this offset from the only copy of a block."""
        self.stamps.do(synced(blocks(3, first=QUIET)))
        flip(self.cache, self.stamps.offset_in(self.cache, QUIET) + offset)
        for sector in range(QUIET, QUIET + 8):
            del self.stamps.allowed[sector]

    def save(self, name, feature=(0, 0), **more):
        """`feature` is the compatible and incompatible bits that it needs."""
        bits = struct.unpack("<II", self.caches[-1].read(24, 8))
        assert all(have & want == want for have, want in zip(bits, feature))
        disks = zip(("data", "cache", "mirror"), (self.data, *self.caches))
        files = {f"{role}.img": disk.read(0, disk.size)
                 for role, disk in disks}
        files["expected.img"] = b"".join(
            stamped(sector, *self.stamps.allowed.get(sector, {0}))
            for sector in range(DATA_BYTES // 512))
        files.update({f"{key}.txt": text.encode()
                      for key, text in more.items()})
        archive = TOP / f"build/{name}.tar.xz"
        with tarfile.open(archive, "w:xz") as tar:
            for member, content in files.items():
                (self.g.shared / member).write_bytes(content)
                tar.add(self.g.shared / member, member)
        check_archive(self.g, archive)


making = options(long=True, once=True)


@making
def test_make_archives(g):
    """This and the next leave archives in build/, for a release to keep.

    The log has wrapped, spans two generations, and holds fragments, revoke
    entries and records that lie out of order.
    """
    maker = Maker(g)
    maker.stamps.commit(maker.work(700, 1))
    maker.dcd.drain()
    maker.dcd.message("writeback")
    maker.stamps.do(synced(maker.work(60, 2)))
    maker.dcd.remove()
    maker.save("removed")

    maker.start()
    maker.stamps.do(synced(maker.work(150, 3)))
    g.power_cut()
    maker.save("index", INDEX)


@making
def test_make_archive_with_lost_sectors(g):
    maker = Maker(g)
    maker.damage(0)
    maker.stamps.commit(maker.work(1500, 1))
    maker.dcd.remove()
    maker.save("lost", LOST, lost=f"{QUIET} 8")


@making
def test_make_archive_with_a_record_given_up(g):
    maker = Maker(g)
    maker.stamps.do(synced(maker.work(30, 1)))
    maker.damage(-4096 + 24)
    maker.dcd.remove()
    # The disks are copied while the drain after the salvage is held up.
    maker.data.bad(0, maker.data.sectors, "w")
    maker.data.set(fail_delay_us=5_000_000)
    maker.start(salvage="on")
    copies = {disk: disk.read(0, disk.size)
              for disk in (maker.data, maker.cache)}
    maker.data.heal()
    maker.dcd.remove()
    for disk, contents in copies.items():
        disk.write(0, contents)
    maker.save("given-up", GIVEN_UP)


@making
def test_make_archive_with_a_spare_superblock(g):
    """The first copy has missed a checkpoint, and the second is gone."""
    maker = Maker(g)
    maker.stamps.commit(maker.work(100, 1))
    maker.cache.bad(SUPERBLOCKS[0] // 512, 8, "w")
    maker.dcd.drain()
    maker.stamps.commit(maker.work(50, 2))
    maker.dcd.message("writeback")
    maker.stamps.do(synced(maker.work(30, 3)))
    maker.dcd.remove()
    maker.cache.write(SUPERBLOCKS[1], bytes(4096))
    maker.save("spare")


@making
def test_make_archives_of_a_mirror(g):
    maker = Maker(g, caches=2)
    maker.stamps.do(synced(maker.work(150, 1)))
    g.power_cut()
    maker.save("mirror-paired", MIRROR)

    maker.start()
    maker.cache.outage()
    maker.stamps.do(synced(maker.work(20, 2)))
    maker.dcd.remove()
    maker.save("mirror-alone", MIRROR)


@making
def test_make_archives_with_a_read_area(g):
    """The log has wrapped since its end was moved. The area has hints, and
    copies that the log and the data disk have left behind."""
    for name, caches in ("area", 1), ("area-mirror", 2):
        maker = Maker(g, caches, 10 * MiB)
        maker.stamps.commit(maker.work(100, 1))
        maker.dcd.set(read_area_mb=2)
        maker.dcd.wait(state="writeback", read_area="on")
        for _ in range(2):
            maker.stamps.check([(0, 1024)])
        maker.dcd.dmsetup("suspend")
        maker.dcd.dmsetup("resume")
        maker.stamps.commit(maker.work(700, 2))
        maker.stamps.do(synced(maker.work(30, 3)))
        g.power_cut()
        maker.save(name, AREA)
