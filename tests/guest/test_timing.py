# SPDX-License-Identifier: GPL-2.0
"""Placement, throttling and large writes, which act on measured times.

These tests run in counted time, on disks that are modelled inside the guest.
So the host's speed and load have no effect on what they see.
"""

import itertools
import random

from bench.disks import NVME, PROFILES, control, rotating
from fixtures import KEEP_DIRTY, Slice, has, replay
from harness import Dcd, GiB, MiB, options, wait_for
from harness.common import BUILD, make
from harness.kernel import KERNELS
from stamps import FLUSH, Stamps, blocks

TURN_US = 60_000_000 // 7200
MIRROR = "/dev/modela1"
LOG_BLOCKS = 15 * MiB // 4096  # of the throttle's cache

# The debug kernel is too slow to keep up with a disk's turn, and the disks'
# driver does not build for the backports kernel.
counted = options(counted=True, once=True, kernels=KERNELS)


class Drives:
    """A rotating data disk, a cache drive and a dcd device on them."""

    def __init__(self, g, cache_drive, cache_bytes, **settings):
        driver = f"bench/{g.kernel.name}/modeldisk.ko"
        make(f"build/{driver}")
        g.insert_module(BUILD / driver)
        g.sh("\n".join([
            control("add", "a", rotating()), control("add", "b", cache_drive),
            f"addpart /dev/modelb 1 0 {cache_bytes // 512}",
            f"addpart /dev/modela 1 {16 * GiB // 512} {cache_bytes // 512}",
            f"addpart /dev/modela 2 0 {16 * GiB // 512}"]))
        self.g = g
        self.dcd = Dcd(g, "/dev/modela2", "/dev/modelb1", **settings)

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        if not error:
            self.dcd.remove()
            self.g.sh(f"{control('remove', 'a')}; {control('remove', 'b')}")

    def time(self, groups):
        """Does each group of requests, and returns the microseconds of each.

        The clock races while the guest waits for the host. So the requests
        and the answers are files in RAM, and a first run loads the program.
        """
        clock = ("t", 0, 0)
        requests = [clock, *(request for group in groups
                             for request in (*group, clock))]
        answers = self.g.sh(f"""cat >requests
            printf 'r 0 8 0\\nf 0 0 0\\nt 0 0 0' | stamp-io {self.dcd} >answers
            stamp-io {self.dcd} <requests >answers
            cat answers""", stdin="".join(
                "{} {} {} 1\n".format(*request) for request in requests))
        assert "error" not in answers
        times = [int(word) for word in answers.split() if word != "ok"]
        return [end - start for start, end in itertools.pairwise(times)]


def mean(numbers):
    return sum(numbers) / len(numbers)


def commit(g, cache_drive, **settings):
    """Returns the status after 1,000 commits, and the time of a late one."""
    with Drives(g, cache_drive, 256 * MiB, **KEEP_DIRTY, **settings) as drives:
        times = drives.time((write, FLUSH) for write in blocks(1000))
        return drives.dcd.status(), mean(times[-500:])


@counted
def test_placed_commits_fill_45_percent_of_the_log(g):
    """The two tracks that are still being filled are left out."""
    with Drives(g, rotating(), 256 * MiB, **KEEP_DIRTY) as drives:
        drives.time((write, FLUSH) for write in blocks(4000))
        status = drives.dcd.status()
    has(status, placement="placing", dirty_sectors=4000 * 8)
    closed_sectors = status["log_used_sectors"] - 2 * 2 * status["track_kb"]
    assert status["dirty_sectors"] >= 0.45 * closed_sectors, status


def check_written(g, writes):
    stamps = Stamps(g)
    stamps.allowed = {first + n: {1} for _, first, sectors in writes
                      for n in range(sectors)}
    stamps.check()


@counted
def test_each_cache_of_a_mirror_is_placed_by_itself(g):
    """The second cache is on the data disk, which is out of step. The log
    wraps, and then that cache alone must give all of it."""
    with Drives(g, rotating(phase_ns=3_000_000), 24 * MiB, mirror=MIRROR,
                **KEEP_DIRTY) as drives:
        writes, dcd = blocks(3300), drives.dcd
        times = drives.time((write, FLUSH) for write in writes)
        assert mean(times[500:1500]) < TURN_US / 6
        assert dcd.status()["checkpoints"]
        replay(dcd, mirror=MIRROR, **KEEP_DIRTY)
        has(dcd.status(), mirror="paired", mended_copies=0)
        dcd.cache = MIRROR
        replay(dcd, mirror="missing", drain_if_degraded="off", **KEEP_DIRTY)
        assert dcd.status()["dirty_sectors"]
        check_written(g, writes)
        has(dcd.drain(), checksum_errors=0)
        check_written(g, writes)


@counted
def test_appended_records_fill_their_segments(g):
    """Each commit is one block longer than half a segment."""
    with Drives(g, NVME, 32 * MiB, **KEEP_DIRTY) as drives:
        writes = blocks(16 * 300)
        drives.time((*writes[first:first + 16], FLUSH)
                    for first in range(0, len(writes), 16))
        status = drives.dcd.status()
        has(status, placement="appending", destaged_sectors=0)
        assert status["dirty_sectors"] > 0.7 * status["log_used_sectors"]
        replay(drives.dcd, **KEEP_DIRTY)
        check_written(g, writes)


@counted
def test_long_records_keep_their_gaps_on_a_platter(g):
    """Written end to end, each of them would wait for a turn."""
    with Drives(g, rotating(), 64 * MiB, **KEEP_DIRTY) as drives:
        times = drives.time([("w", 1024 * n, 128), FLUSH]
                            for n in range(8, 208))
    assert mean(times[100:]) < TURN_US / 2, mean(times[100:])


@counted
def test_placement_learns_a_rotating_disk(g):
    status, placed_us = commit(g, rotating())
    has(status, placement="placing")
    assert abs(status["turn_us"] - TURN_US) < TURN_US / 50, status
    status, appended_us = commit(g, rotating(), placement="off")
    has(status, placement="off")
    assert placed_us < TURN_US / 2 and appended_us >= TURN_US, (
        placed_us, appended_us)


@counted
def test_placement_appends_on_flash(g):
    status, _ = commit(g, NVME)
    has(status, placement="appending", turn_us=0)


def probe(g, drive):
    with Drives(g, drive, 8 * MiB) as drives:
        drives.dcd.remove()
        result = g.run("dcdctl probe /dev/modelb1")
        drives.dcd = Dcd(g, "/dev/modela2", "/dev/modelb1")
    assert result.status == 0, result
    return result


@counted
def test_probe_warns_of_a_drive_that_ignores_flushes(g):
    result = probe(g, rotating(ignore_flush=1))
    assert "faster than a platter could" in result.err, result
    assert "none that placement can use" in result.out, result


@counted
def test_probe_trusts_the_fastest_honest_drive(g):
    result = probe(g, rotating(15000, streams_writes=1))
    assert not result.err, result


@counted
def test_probe_trusts_a_media_cache(g):
    result = probe(g, PROFILES["media-cache"])
    assert not result.err and "media cache" in result.out, result


def place_and_replay(g, drives, count, done=0):
    """Commits blocks one by one, but for those that are `done`, and checks all
    after a replay. Returns the status before the replay and the one after."""
    writes = blocks(count)
    drives.time((write, FLUSH) for write in writes[done:])
    before = drives.dcd.status()
    has(before, placement="placing")
    replay(drives.dcd, **KEEP_DIRTY)
    after = drives.dcd.status()
    check_written(g, writes)
    return before, after


@counted
def test_checkpoints_among_placed_records(g):
    """Placed records lie out of order, so some of those that a checkpoint
    passes are in later segments than the ones that it frees. The elevator
    does the work with `sweep` on, and passes do it otherwise. Each replay
    tests one checkpoint. A new device's first one falls among records that are
    out of order in about four runs of ten, and later ones seldom do."""
    settings = {"pass_mb": 1, "idle_ms": "off", "high_watermark": 50,
                "low_watermark": 40}
    lives = [[1500, 450, 450, 450], [1450], [1550], [1600], [1650], [1700]]
    for sweep, counts in itertools.product(("on", "off"), lives):
        with Drives(g, rotating(), 16 * MiB) as drives:
            done = 0
            for count in counts:
                drives.dcd.set(background_destage="on", sweep=sweep,
                               **settings)
                # How far the last pass has emptied the log depends on chance.
                for more in count, *[100] * 15:
                    writes = blocks(done + more)[done:]
                    drives.time((write, FLUSH) for write in writes)
                    done += more
                    if drives.dcd.status()["checkpoints"]:
                        break
                status, _ = place_and_replay(g, drives, done + 1, done)
                done += 1
                assert status["checkpoints"] and status["dirty_sectors"]


@options(counted=True, once=True, kernels=KERNELS, long=True)
def test_full_log_of_placed_records_turns(g):
    """The data disk refuses every block. The tail can pass a segment only when
    all that are interleaved with it have been logged again."""
    with Drives(g, rotating(), 97 * MiB) as drives:
        drives.dcd.remove()
        data = Slice(g, "data", "/dev/modela2", GiB)
        dcd = drives.dcd = Dcd(g, data, "/dev/modelb1", **KEEP_DIRTY)
        writes = [("w", 20000 + 64 * n, 56) for n in range(3100)]
        placed, later = writes[:2300], writes[2300:]
        drives.time((write, FLUSH) for write in placed)
        has(dcd.status(), placement="placing", checkpoints=0)
        data.reload(f"0 {data.sectors} error")
        # Writes may fail until passes have packed enough to make room.
        stamps = Stamps(g)
        stamps.attempt(later)
        wait_for(lambda: all(stamps.attempt(later[-1:])), "room in the log")
        assert dcd.status()["checkpoints"]
        data.reload(data.table())
        dcd.drain()
        check_written(g, placed)
        stamps.check()
        dcd.remove()
        data.remove()
        drives.dcd = Dcd(g, "/dev/modela2", "/dev/modelb1")


@counted
def test_index_waits_for_placed_records(g):
    """Segments behind the newest one still take records. A digest that lacked
    those would make the activation fall back on reading the whole log.

    The index is written after each quarter of the log. With two sizes, that
    happens at several places within a track.
    """
    for mib in 32, 25:
        with Drives(g, rotating(), mib * MiB, **KEEP_DIRTY) as drives:
            _, status = place_and_replay(g, drives, 2400)
            assert status["indexed_segments"] >= 50, status


def scatter(g, count, **settings):
    """Writes blocks faster than the data disk can take them. Returns the
    status and the time of each write."""
    lines = random.Random(1).sample(range(1024, 4 << 20), count)
    with Drives(g, NVME, 16 * MiB, **settings) as drives:
        times = drives.time([("w", 8 * line, 8)] for line in lines)
        return drives.dcd.status(), times


def at_fill(times, first_percent, last_percent):
    """The times of the writes that took an empty log from one to the other."""
    return times[LOG_BLOCKS * first_percent // 100:
                 LOG_BLOCKS * last_percent // 100]


@counted
def test_throttle_lets_a_burst_through(g):
    status, times = scatter(g, LOG_BLOCKS * 45 // 100)
    has(status, throttled_writes=0)
    assert mean(times) < 200, mean(times)


@counted
def test_throttle_spreads_the_wait(g):
    """Without it, a writer stops until a pass of the destager has ended. With
    it, many writes wait briefly, and all of them take little longer."""
    status, paced = scatter(g, 3 * LOG_BLOCKS)
    _, unpaced = scatter(g, 3 * LOG_BLOCKS, throttle="off")
    assert max(unpaced) > 1_000_000 and max(paced) < 100_000, (
        max(unpaced), max(paced))
    assert status["throttled_writes"] > 500, status
    assert sum(paced) < 1.25 * sum(unpaced), (sum(paced), sum(unpaced))

    early, late = mean(at_fill(paced, 0, 45)), mean(at_fill(paced, 75, 90))
    assert late > 10 * early, (early, late)
    # Under a lasting overload, the pace is steady.
    steady = [mean(at_fill(paced, percent, percent + 10))
              for percent in range(150, 300, 10)]
    assert max(steady) < 3 * min(steady), steady


@options(counted=True, kernels=("debug",))
def test_placed_throttled_and_large_writes_survive(g):
    """Takes the debug kernel through the paths whose timing it cannot keep."""
    with Drives(g, rotating(phase_ns=3_000_000), 8 * MiB, mirror=MIRROR,
                **KEEP_DIRTY) as drives:
        writes = blocks(1200)
        drives.time((write, FLUSH) for write in writes)
        drives.time([("u", 8 * GiB // 512 + 8192 * n, 256)] for n in range(40))
        status = drives.dcd.status()
        has(status, placement="placing", mirror="paired")
        assert status["throttled_writes"] and status["checkpoints"], status
        replay(drives.dcd, mirror=MIRROR, **KEEP_DIRTY)
        check_written(g, writes)


def large(g, letters, cache_bytes, **settings):
    """Returns the status after 100 times a request of 128 KiB for each letter.
    """
    with Drives(g, NVME, cache_bytes, **KEEP_DIRTY, **settings) as drives:
        drives.time([FLUSH if letter == "f" else (letter, 8192 * n, 256)
                     for letter in letters] for n in range(1, 101))
        return drives.dcd.status()


@counted
def test_large_synchronous_writes_take_the_faster_disk(g):
    for letters in "u", "wf":
        status = large(g, letters, 64 * MiB)
        assert status["logged_writes"] >= 90, status
        has(large(g, letters, 64 * MiB, bypass_kb=64), logged_writes=0)


@counted
def test_large_writes_leave_room_for_small_ones(g):
    status = large(g, "u", 8 * MiB)
    assert 0.2 < status["log_used_sectors"] / status["log_sectors"] < 0.65
    has(status, destaged_sectors=0)
