# SPDX-License-Identifier: GPL-2.0
"""The read cache: hits, write policies, faults, sizing and read-ahead."""

import random

from harness import Dcd, Device, KiB, MiB, options
from harness.common import wait_for

BLOCK = 4 * KiB
BASE = 16 * MiB  # clear of what the target fingerprints


def cached(g, data=None, **settings):
    """A target over 32 MiB of random data, and that data."""
    content = random.Random(1).randbytes(32 * MiB)
    g.data.write(BASE, content)
    return Dcd(g, data, **{"read_cache_mb": 8, "read_ahead_kb": "off",
                           "background_destage": "off", **settings}), content


def read_command(dcd, at, size, step=None):
    return (f"dd if={dcd} bs={step or size} skip={BASE + at} count={size} "
            "iflag=direct,skip_bytes,count_bytes status=none")


def read(dcd, at, size=BLOCK, step=None):
    return dcd.guest.run(read_command(dcd, at, size, step)).data


def touch(dcd, at, size, step=64 * KiB):
    dcd.guest.sh(read_command(dcd, at, size, step) + " >/dev/null")


def write_command(dcd, at, size):
    return (f"dd of={dcd} bs={size} seek={BASE + at} count=1 iflag=fullblock "
            "oflag=direct,seek_bytes status=none")


def write(dcd, at, data):
    dcd.guest.sh(write_command(dcd, at, len(data)), stdin=data)


def expect(dcd, **wanted):
    """Checks the status, and clears its counters."""
    status = dcd.status()
    assert {key: status[key] for key in wanted} == wanted, status
    dcd.message("clear_stats")


def test_off_by_default(g):
    dcd = Dcd(g)
    touch(dcd, 0, 2 * BLOCK, 512)
    expect(dcd, read_cache_limit_bytes=0, read_cache_bytes=0, reads_data=16,
           read_cache_hits=0, read_cache_misses=0)


def test_hits_spare_the_disk(g):
    dcd, content = cached(g)
    assert read(dcd, 1536, 3 * BLOCK) == content[1536:][:3 * BLOCK]
    expect(dcd, read_cache_misses=1, read_loads=4, read_cache_bytes=4 * BLOCK)
    before = g.data.stats()
    assert read(dcd, 0, 4 * BLOCK) == content[:4 * BLOCK]
    assert read(dcd, 3584, 1024) == content[3584:][:1024]
    assert g.data.stats() == before
    expect(dcd, read_cache_hits=2, read_cache_misses=0)

    assert read(dcd, 512, 3 * MiB) == content[512:][:3 * MiB]
    dcd.message("purge")
    dcd.message("clear_stats")
    touch(dcd, 0, 2 * BLOCK, BLOCK)
    read(dcd, 0)
    dcd.message("purge")
    expect(dcd, read_cache_bytes=0, read_loads=2, read_loads_unused=1)


def test_write_policies(g):
    """Logged and bypassing writes, half over cached blocks, ends unaligned."""
    dcd, content = cached(g)
    content, at = bytearray(content), 0
    for policy, left in ("update", 1), ("invalidate", 0), ("load", 2):
        dcd.set(read_cache_writes=policy)
        for half in 2 * BLOCK, 32 * BLOCK:
            at += MiB
            dcd.message("purge")
            read(dcd, at, half)
            data = random.Random(at).randbytes(2 * half)
            content[at + 512:at + 512 + len(data)] = data
            write(dcd, at + 512, data)
            expect(dcd, read_cache_bytes=left * half,
                   write_loads=half // BLOCK if policy == "load" else 0)
            size = 2 * half + BLOCK
            assert read(dcd, at, size, half) == content[at:at + size]
            expect(dcd, read_cache_hits=left)
    assert "read_cache_writes load" in dcd.dmsetup("table")
    assert "update invalidate load" in g.fails(
        "dmsetup message dcd 0 set read_cache_writes on")


def test_discard_and_zeroes_drop_blocks(g):
    dcd, content = cached(g, read_cache_writes="load")
    touch(dcd, 0, 8 * BLOCK)
    g.sh(f"blkdiscard -f -z -o {BASE + 512} -l 512 {dcd}; "
         f"blkdiscard -f -o {BASE + BLOCK} -l {2 * BLOCK} {dcd}")
    expect(dcd, read_cache_bytes=5 * BLOCK)
    assert read(dcd, 0, 8 * BLOCK, BLOCK) == g.data.read(BASE, 8 * BLOCK)
    assert read(dcd, 0, 1024) == content[:512] + bytes(512)


def test_failed_write_is_not_served(g):
    dcd, content = cached(g, read_cache_writes="load")
    touch(dcd, 0, 64 * KiB)
    g.data.bad(BASE // 512, 256, "w")
    g.fails(f"yes | {write_command(dcd, 0, 128 * KiB)}")
    expect(dcd, read_cache_bytes=0)
    assert read(dcd, 0, 128 * KiB) == content[:128 * KiB]


def test_bad_sector_fails_only_its_own_reads(g):
    dcd, content = cached(g, read_ahead_kb=256)
    bad = 10 * BLOCK
    g.data.bad((BASE + bad) // 512, 1, "r")
    assert read(dcd, 0, bad, BLOCK) == content[:bad]
    # The error of a read-ahead may be the only sign of a reset, so it counts.
    wait_for(lambda: dcd.status()["data_errors"], "the read-ahead's error")
    assert read(dcd, bad + 512, 512) == content[bad + 512:][:512]
    assert read(dcd, bad + BLOCK) == content[bad + BLOCK:][:BLOCK]
    for size in 512, BLOCK:
        g.fails(read_command(dcd, bad, size))
    g.data.heal()
    assert read(dcd, bad) == content[bad:][:BLOCK]


def test_last_partial_block(g):
    content = random.Random(1).randbytes(9 * BLOCK + 1024)
    g.data.write(BASE, content)
    dcd = Dcd(g, sectors=(BASE + len(content)) // 512, read_cache_mb=8)
    for _ in range(2):
        assert read(dcd, 0, len(content), 1024) == content
    expect(dcd, read_cache_bytes=9 * BLOCK, data_errors=0)


def held_disk(g):
    """A data disk whose requests wait below the target while suspended."""
    return Device(g, "held", f"0 {g.data.sectors} linear {g.data} 0")


def test_fill_loses_to_a_write(g):
    """The fill has taken the old data when the write comes, and ends later."""
    held = held_disk(g)
    dcd, _ = cached(g, held)
    held.dmsetup("suspend --nolockfs")
    fill = g.start(read_command(dcd, 0, BLOCK))
    dcd.wait(reads_data=1)
    write(dcd, 512, b"n" * 512)
    held.dmsetup("resume")
    fill.wait(60, True)
    assert read(dcd, 512, 512) == b"n" * 512


def test_write_in_flight_at_turn_on(g):
    """Reads overtake the write, so a fill would keep the old data."""
    g.sh("modprobe dm-delay")
    held = held_disk(g)
    slow = Device(g, "slow", f"0 {g.data.sectors} delay {g.data} 0 0 "
                             f"{held} 0 0")
    dcd, content = cached(g, slow, read_cache_mb="off")
    new = b"n" * 64 * KiB
    held.dmsetup("suspend --nolockfs")
    writing = g.start(write_command(dcd, 0, len(new)), stdin=new)
    dcd.wait(bypassed_writes=1)
    dcd.set(read_cache_mb=8)
    assert read(dcd, 0) == content[:BLOCK]
    held.dmsetup("resume")
    writing.wait(60, True)
    assert read(dcd, 0) + read(dcd, 0) == new[:2 * BLOCK]
    expect(dcd, read_cache_hits=1)


def test_scan_spares_hot_blocks(g):
    dcd, _ = cached(g, read_cache_mb=2, read_ahead_kb=128)
    for _ in range(3):
        touch(dcd, 0, MiB)
    touch(dcd, 2 * MiB, 16 * MiB)
    touch(dcd, 20 * MiB, 3 * MiB, 3 * KiB)  # reads most blocks twice
    dcd.message("clear_stats")
    touch(dcd, 0, MiB)
    expect(dcd, read_cache_misses=0, read_cache_bytes=2 * MiB)


def test_resize_and_reload(g):
    dcd, _ = cached(g, read_cache_mb=2)
    empty = dcd.status()["ram_bytes"]
    for size, used in (2, 2), (6, 6), (1, 1), ("off", 0), (16, 8):
        dcd.set(read_cache_mb=size)
        assert dcd.status()["read_cache_bytes"] <= used * MiB
        touch(dcd, 0, 8 * MiB, 256 * KiB)
        assert used * MiB <= dcd.status()["ram_bytes"] - empty
        expect(dcd, read_cache_bytes=used * MiB)
    dcd.reload(dcd.dmsetup("table").strip())
    expect(dcd, read_cache_bytes=0, read_cache_limit_bytes=16 * MiB)


def test_read_only_table(g):
    Dcd(g).remove()
    dcd, content = cached(g, flags="--readonly")
    assert read(dcd, 0) + read(dcd, 0) == 2 * content[:BLOCK]
    expect(dcd, read_cache_hits=1)


def test_memory_pressure_takes_blocks_back(g):
    dcd = Dcd(g, read_cache_mb=64)
    touch(dcd, 0, 64 * MiB, MiB)
    full = dcd.status()["read_cache_bytes"]
    g.sh("echo 2 >/proc/sys/vm/drop_caches")
    status = dcd.status()
    assert status["read_cache_bytes"] < full / 2
    assert status["read_cache_reclaimed"] * BLOCK > full / 2


def test_read_ahead(g):
    dcd, _ = cached(g, read_ahead_kb=256)
    g.data.set(kind="ssd")
    for rw in "read", "read:-8k", "read:1020k", "randread":
        dcd.message("purge")
        dcd.message("clear_stats")
        g.fio(filename=dcd, rw=rw, bs="4k", number_ios=200, numjobs=3,
              offset_increment="300m", size="250m")
        status = dcd.status()
        if rw == "randread":
            assert status["ahead_loads"] < 10, status
        else:
            assert status["read_cache_hits"] > 550, (rw, status)


def test_suspend_waits_for_read_ahead(g):
    """The stream's own reads are quick, and the guesses after them slow."""
    g.sh("modprobe dm-delay")
    edge = (BASE + 3 * BLOCK) // 512
    slow = Device(g, "slow", f"0 {edge} linear {g.data} 0\n"
                  f"{edge} 65536 delay {g.data} {edge} 2000")
    dcd, _ = cached(g, slow, read_ahead_kb=256)
    g.sh(read_command(dcd, 0, 3 * BLOCK, BLOCK) + " >/dev/null; "
         "dmsetup suspend dcd")
    assert slow.dmsetup("status").split()[-2:] == ["0", "0"]
    expect(dcd, reads_data=4, read_cache_bytes=0)
    dcd.dmsetup("resume")


@options(once=True)
def test_ram_is_lent_for_records(g):
    dcd, _ = cached(g)
    expect(dcd, read_cache_limit_bytes=8 * MiB, read_cache_lent_bytes=0)
    dcd.set(read_cache_share=25)
    expect(dcd, read_cache_limit_bytes=2 * MiB, read_cache_lent_bytes=6 * MiB)
    g.fio(filename=dcd, rw="randwrite", bs="32k", io_size="7m", offset="100m")
    assert dcd.drain()["destage_read_sectors"] == 0
