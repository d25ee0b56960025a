# SPDX-License-Identifier: GPL-2.0
"""The rig itself: if these fail, no other result means anything."""

import os
import struct
import time

from harness import Device, GuestError, KiB, MiB, mounted, options


def write(g, disk, block, data, flags=""):
    return g.run(f"dd of={disk} bs=4k seek={block} iflag=fullblock "
                 f"oflag=direct {flags}", stdin=data, check=False).status == 0


def read(g, disk, block):
    return g.run(f"dd if={disk} bs=4k skip={block} count=1 iflag=direct",
                 check=False).data


def test_commands(g):
    data = os.urandom(MiB)
    sleeper = g.start("sleep 1000")
    result = g.run("cat; echo oh >&2; exit 3", stdin=data, check=False)
    assert (result.status, result.data, result.err) == (3, data, "oh\n")
    assert sleeper.poll() is None
    assert sleeper.kill().status == 137
    g.sh(f"echo hello >{g.shared}/file")
    assert (g.shared / "file").read_text() == "hello\n"
    assert "Read-only" in g.fails("touch /etc/dm-dcd-test")


def test_tear_down(g):
    lower = Device(g, "lower", f"0 65536 linear {g.data} 0")
    upper = Device(g, "upper", f"0 65536 linear {lower} 0")
    g.sh(f"mkfs.ext4 -q {upper}")
    with mounted(g, upper) as path:
        g.sh(f"touch {path}/file")
    g.sh(f"mount {upper} {path}; sleep 1000 <{path}/file &")
    g.tear_down()
    assert g.sh("dmsetup ls") == "No devices found"


def is_noticed(g, warning):
    g.sh(f"echo '<4>WARNING: {warning}' >/dev/kmsg")
    g.await_log()
    try:
        g.check_log()
    except GuestError:
        return True
    return False


@options(once=True)
def test_kernel_trouble_is_noticed(g):
    assert is_noticed(g, "only the test of the log check")


@options(once=True)
def test_excuse_covers_one_report_in_one_test(g):
    g.excuse("WARNING: provoked")
    assert not is_noticed(g, "provoked")
    assert is_noticed(g, "something else")
    g.begin_test("the next", 60)
    assert is_noticed(g, "provoked")


@options(cpus=2, kernels=("6.1", "6.12"), timeout=120)
def test_kernel_patches_code_that_the_other_cpu_runs(g):
    """The switch is a static key in the scheduler."""
    g.start("taskset 2 sh -c 'yes | cat >/dev/null'")
    states = g.sh("""taskset -p 1 $$ >/dev/null
        switch=/proc/sys/kernel/sched_schedstats
        for round in $(seq 300); do
            for state in 1 0; do
                echo $state >$switch
                read -r now <$switch || true  # a sysctl ends at one byte
                printf $now
            done
        done""")
    assert states == "10" * 300


@options(once=True)
def test_cpu_keeps_its_flags(g):
    changed = g.sh("cmpxchg-flags")
    assert changed in ("0", "absent"), changed


@options(cpus=2, once=True)
def test_cpus_of_a_silent_guest_are_described(g):
    g.qemu.qmp("stop")
    lines = g.describe_cpus()
    g.qemu.qmp("cont")
    assert [line[:11] for line in lines] == [f"CPU {cpu}: RIP="
                                             for cpu in range(g.cpus)]


def test_other_disks(g):
    image = g.shared / "image"
    image.write_bytes(b"x" * MiB)
    plain = g.add_image(image)
    model = g.add_disk(3 << 40, sector=4096, kind="rotating", zones=8)
    assert read(g, plain, 1) == b"x" * 4096
    assert g.sh(f"blockdev --getss --getsize64 {model}").split() == [
        "4096", str(3 << 40)]
    assert write(g, model, 5 << 27, b"y" * 4096, "conv=fsync")
    assert model.read(5 << 39, 4096) == b"y" * 4096


@options(once=True)
def test_faults(g):
    block = b"z" * 4096
    g.data.bad(8, 1, "w")
    g.data.bad(16, 8, "r")
    assert [write(g, g.data, n, block) for n in range(3)] == [
        True, False, True]
    assert [read(g, g.data, n) for n in range(3)] == [block, bytes(4096), b""]
    g.data.set(fail_flush=True)
    assert not write(g, g.data, 0, block, "conv=fsync")
    g.data.vanish()
    assert not read(g, g.data, 0)
    g.data.heal()
    assert read(g, g.data, 2) == block


@options(once=True)
def test_outage(g):
    flushed = b"a" * 4096
    assert write(g, g.data, 0, flushed, "conv=fsync")
    assert write(g, g.data, 0, b"b" * 8192)
    assert write(g, g.data, 0, b"c" * 4096)
    g.data.set(fail_delay_us=1_000_000)
    g.data.outage()
    start = time.monotonic()
    assert not write(g, g.data, 2, flushed)
    assert time.monotonic() - start >= 1
    g.data.heal()
    assert [read(g, g.data, n) for n in range(3)] == [
        flushed, bytes(4096), bytes(4096)]


@options(once=True)
def test_record(g):
    path = g.shared / "record"
    g.data.set(record=path)
    assert write(g, g.data, 3, b"r" * 4096, "conv=fsync")
    g.sh(f"blkdiscard -o 0 -l 64k {g.data}")
    record = path.read_bytes()
    assert record[40:40 + 4096] == b"r" * 4096
    entries = list(struct.iter_unpack("=IIQQQQ", record[:40] + record[4136:]))
    assert [entry[1:4] for entry in entries[:3]] == [
        (1, 12 * KiB, 4096), (3, 0, 0), (2, 0, 64 * KiB)]
    times = [time for entry in entries for time in entry[4:]]
    assert times == sorted(times)


@options(once=True)
def test_power_cut_loses_only_unflushed_writes(g):
    def versions(disk):
        return {disk.read(offset, 512) for offset in range(0, size, 512)}

    size = 256 * KiB
    for disk in g.data, g.cache:
        assert write(g, disk, 0, b"a" * size, "conv=fsync")
        assert write(g, disk, 0, b"b" * size)
        assert write(g, disk, 0, b"c" * size)
    g.sh(f"sync {g.cache}")
    g.power_cut(seed=1)
    assert versions(g.data) == {b"a" * 512, b"b" * 512, b"c" * 512}
    assert versions(g.cache) == {b"c" * 512}
    assert read(g, g.cache, 0) == b"c" * 4096
