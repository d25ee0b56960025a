# SPDX-License-Identifier: GPL-2.0
"""Caches that released versions wrote must open whole. Never edit one.

An archive in tests/released/ holds data.img, cache.img and expected.img,
which is what had been written to the target.
"""

import subprocess
import tarfile

from fixtures import KEEP_DIRTY, has
from harness import TOP, Dcd, MiB, options
from stamps import Stamps, mixed, stamped, synced

DATA_BYTES = 4 * MiB


def unpack(g, archive):
    with tarfile.open(archive) as tar:
        for name in "data.img", "cache.img":
            (g.shared / name).write_bytes(tar.extractfile(name).read())
        expected = tar.extractfile("expected.img").read()
    return g.shared / "data.img", g.shared / "cache.img", expected


def check_archive(g, archive):
    data, cache, expected = unpack(g, archive)
    assert data.read_bytes() != expected
    subprocess.run([TOP / "build/dcdctl", "recover", data, cache], check=True,
                   capture_output=True)
    assert data.read_bytes() == expected

    unpack(g, archive)
    disks = g.add_image(data), g.add_image(cache)
    dcd = Dcd(g, *disks, **KEEP_DIRTY)
    g.sh(f"dd if={dcd} of={g.shared}/read.img bs=1M iflag=direct")
    assert (g.shared / "read.img").read_bytes() == expected
    has(dcd.drain(), checksum_errors=0)
    assert data.read_bytes() == expected
    dcd.remove()
    for disk in disks:
        g.remove_disk(disk)


def test_released_caches_open(g):
    archives = sorted((TOP / "tests/released").glob("*.tar.xz"))
    assert archives
    for archive in archives:
        check_archive(g, archive)


def save(archive, g, data, cache, stamps):
    expected = b"".join(stamped(sector, *stamps.allowed.get(sector, {0}))
                        for sector in range(DATA_BYTES // 512))
    with tarfile.open(archive, "w:xz") as tar:
        for name, content in (("data.img", data.read(0, data.size)),
                              ("expected.img", expected),
                              ("cache.img", cache.read(0, cache.size))):
            (g.shared / name).write_bytes(content)
            tar.add(g.shared / name, name)


@options(long=True, once=True)
def test_make_archives(g):
    """Leaves archives of today's format in build/, for a release to keep.

    The log has wrapped, spans two generations, and holds fragments, forget
    entries and records that lie out of order.
    """
    def work(count, seed):
        return mixed(count, span=DATA_BYTES // 512, letters="wwwwwwuz",
                     seed=seed)

    data = g.add_disk(DATA_BYTES)
    cache = g.add_disk(8 * MiB, kind="rotating")
    stamps = Stamps(g)
    dcd = Dcd(g, data, cache, **KEEP_DIRTY)
    stamps.commit(work(700, 1))
    dcd.drain()
    dcd.message("writeback")
    stamps.do(synced(work(60, 2)))
    dcd.remove()
    save(TOP / "build/removed.tar.xz", g, data, cache, stamps)

    Dcd(g, data, cache, **KEEP_DIRTY)
    stamps.do(synced(work(60, 3)))
    g.power_cut()
    save(TOP / "build/power-cut.tar.xz", g, data, cache, stamps)

    for name in "removed", "power-cut":
        check_archive(g, TOP / f"build/{name}.tar.xz")
