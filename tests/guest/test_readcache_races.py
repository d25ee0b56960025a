# SPDX-License-Identifier: GPL-2.0
"""The read cache never serves stale data, on two CPUs."""

from dataclasses import replace

from crash.chain import Chain
from crash.rounds import ROUNDS
from crash.stand import Layout, Stand
from harness import Dcd, Device, options

POLICIES = "update", "invalidate", "load"
MEDDLE = """while [ ! -e {stop} ]; do
    for message in purge 'set read_cache_mb off' 'set read_cache_mb 2' drain \
            'set read_cache_mb 1' writeback; do
        dmsetup message dcd 0 $message
    done
    dmsetup suspend dcd; dmsetup resume dcd
    echo 2 >/proc/sys/vm/drop_caches
done"""


def racy(g, **settings):
    """Requests overtake each other, and destaging is never far off."""
    for disk in g.data, g.cache:
        disk.set(kind="ssd", jitter_us=1000)
    return Dcd(g, **{"read_cache_mb": 1, "idle_ms": 2, **settings})


@options(cpus=2, once=True)
def test_race_checker(g):
    """It notices a device whose reads miss what is written."""
    g.sh("modprobe dm-delay")
    stale = Device(g, "stale", f"0 8192 delay {g.data} 0 0 {g.data} 8192 0")
    assert "stale: sector" in g.fails(f"stamp-io {stale} race 0 1")


@options(cpus=2)
def test_reads_race_with_writes(g):
    dcd = racy(g)
    for number, policy in enumerate(POLICIES):
        dcd.set(read_cache_writes=policy)
        g.sh(f"stamp-io {dcd} race {number * 8192} 2")
    status = dcd.status()
    for key in "read_cache_hits", "write_loads", "ahead_loads":
        assert status[key], status


@options(cpus=2)
def test_messages_race_with_requests(g):
    dcd = racy(g, read_cache_writes="load")
    stop = g.shared / "stop-meddling"
    meddler = g.start(MEDDLE.format(stop=stop))
    g.sh(f"stamp-io {dcd} race 16384 5")
    stop.touch()
    meddler.wait(120, True)
    stop.unlink()
    assert dcd.status()["read_cache_hits"]


@options(cpus=2)
def test_pages_change_under_requests(g):
    """Whatever was written, the cache holds what the disks do."""
    dcd = racy(g, read_cache_mb=8, read_cache_writes="load")
    g.sh(f"stamp-io {dcd} scribble 16384 2")
    dcd.drain()
    dcd.message("clear_stats")
    seen = g.run(f"dd if={dcd} bs=4k skip=2048 count=406 iflag=direct").data
    assert dcd.status()["read_cache_hits"] > 300
    assert seen == g.data.read(2048 * 4096, 406 * 4096)


@options(cpus=2)
def test_fio_verify(g):
    dcd = racy(g, read_cache_mb=4)
    for seed, policy in enumerate(POLICIES):
        dcd.set(read_cache_writes=policy)
        g.fio(filename=dcd, rw="randrw", bsrange="512-128k", size="3m",
              numjobs=2, offset_increment="3m", ioengine="libaio", iodepth=8,
              loops=3, verify="crc32c", verify_backlog=16, verify_fatal=1,
              verify_state_save=0, randseed=seed)
    assert dcd.status()["read_cache_hits"]


@options(cpus=2, once=True)
def test_power_cuts(g):
    chain = Chain(Stand(g, Layout(options={"read_cache_mb": 1})), seed=7)
    for name, policy in ("mixed", "update"), ("bypass", "load"):
        usual = ROUNDS[name]
        chain.run(replace(usual, options={**usual.options,
                                          "read_cache_writes": policy}), 16)
