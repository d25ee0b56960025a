# SPDX-License-Identifier: GPL-2.0
"""Races that no workload hits by chance: dm-delay holds one side in flight."""

import time

from harness import Dcd, Device, KiB, MiB, wait_for

FOREVER_MS = 3600 * 1000
SPOT = 8 * MiB


class Trap(Device):
    """A disk that can hold the reads or the writes of one range."""

    def __init__(self, g, disk, size, start, length):
        g.sh("modprobe dm-delay")
        self.disk, self.sectors = disk, size // 512
        self.start, self.end = start // 512, (start + length) // 512
        super().__init__(g, "trap", f"0 {self.sectors} linear {disk} 0")

    def hold(self, read_ms=0, write_ms=0):
        at = f"{self.disk} {self.start}"
        self.reload(
            f"0 {self.start} linear {self.disk} 0\n"
            f"{self.start} {self.end - self.start} "
            f"delay {at} {read_ms} {at} {write_ms} {self.disk} 0 0\n"
            f"{self.end} {self.sectors - self.end} "
            f"linear {self.disk} {self.end}")

    def wait_until_holding(self):
        wait_for(lambda: any(map(int, self.dmsetup(
            "status --noflush").splitlines()[1].split()[3:])), "a held I/O",
            timeout=30)

    def release(self):
        """dm-delay lets everything go when it is suspended."""
        self.reload(f"0 {self.sectors} linear {self.disk} 0")


def dd(size, offset):
    return f"dd bs={size} count=1 iflag=fullblock oflag=direct,seek_bytes " \
           f"seek={offset} conv=notrunc,fsync"


def read_command(device, size, offset):
    return f"dd if={device} bs={size} count=1 iflag=direct,skip_bytes " \
           f"skip={offset}"


def test_read_of_a_segment_that_is_reused(g):
    cache = Trap(g, g.cache, 8 * MiB, MiB, 128 * KiB)
    dcd = Dcd(g, cache=cache, keep_recent="off", background_destage="off",
              sequential_kb="off", placement="off")
    old, new = b"o" * 4096, b"n" * 4096
    g.sh(f"{dd(4096, SPOT)} of={dcd}", stdin=old)
    cache.hold(read_ms=FOREVER_MS)
    reader = g.start(read_command(dcd, 4096, SPOT))
    cache.wait_until_holding()

    # With nothing live in it, the segment is freed without being read.
    g.sh(f"{dd(64 * KiB, SPOT)} of={dcd}", stdin=new * 16)
    dcd.drain()
    dcd.message("writeback")
    # Any more than one lap, and the destager would read the held place too.
    for first in range(1024, 1400, 16):
        g.sh(f"dd if=/dev/zero of={dcd} bs=32k count=16 seek={first} "
             "oflag=direct conv=fsync")
        if old not in g.cache.read(MiB, 128 * KiB):
            break
    assert old not in g.cache.read(MiB, 128 * KiB)
    cache.release()
    assert reader.wait(120, True).data in (old, new)


def test_bypass_waits_for_a_destage_in_flight(g):
    data = Trap(g, g.data, 16 * MiB, SPOT, 4 * KiB)
    dcd = Dcd(g, data=data, background_destage="off")
    g.sh(f"{dd(4096, SPOT)} of={dcd}", stdin=b"o" * 4096)
    data.hold(write_ms=FOREVER_MS)
    dcd.message("drain")
    data.wait_until_holding()

    # Its first block is held too, so the second shows whether it has started.
    new = b"n" * 64 * KiB
    writer = g.start(f"{dd(64 * KiB, SPOT)} of={dcd}", stdin=new)
    wait_for(lambda: dcd.status()["bypassed_writes"], "the bypass")
    time.sleep(0.5)
    assert g.data.read(SPOT + 4096, 4096) == bytes(4096), "it did not wait"
    data.release()
    writer.wait(120, True)
    dcd.wait(state="drained")
    assert g.data.read(SPOT, len(new)) == new


def test_destage_waits_for_a_bypass_in_flight(g):
    data = Trap(g, g.data, 16 * MiB, SPOT, 4 * KiB)
    dcd = Dcd(g, data=data, background_destage="off")
    g.sh(f"{dd(4096, SPOT + 4096)} of={dcd}", stdin=b"o" * 4096)
    data.hold(write_ms=FOREVER_MS)
    new = b"n" * 64 * KiB
    writer = g.start(f"{dd(64 * KiB, SPOT)} of={dcd}", stdin=new)
    wait_for(lambda: g.data.read(SPOT + 4096, 1) == b"n", "most of the bypass")

    dcd.message("drain")
    wait_for(lambda: dcd.status()["destage"] == "drain"
             or dcd.status()["destaged_writes"], "the destager")
    time.sleep(0.5)
    data.release()
    writer.wait(120, True)
    dcd.wait(state="drained")
    assert g.data.read(SPOT, len(new)) == new
