# SPDX-License-Identifier: GPL-2.0
"""Measure dm-dcd; then put it under an ext4, cut the power and take it off."""

import argparse
import contextlib

from harness import Dcd, Guest, MiB, mounted
from harness.common import make, new_log_dir, script
from harness.kernel import Kernel

from .bed import Bed
from .measure import Meter
from .publish import rows_named
from .report import number
from .rows import HEADLINES
from .systems import BARE, DCD

ROWS = ("physical.sync1", "physical.sync16", "physical.ext4-files",
        "physical.sqlite")
MOUNT = "/mnt/fs"


def step(words: str) -> None:
    print(f"\n== {words}", flush=True)


def say(words: str) -> None:
    print(f"   {words}", flush=True)


def measure(kernel: Kernel) -> list[str]:
    """Run headline rows of the benchmark once, and return a table's lines."""
    lines = [f"{'':52}{'bare':>6}{'dm-dcd':>8}"]
    with contextlib.closing(Bed(kernel)) as bed:
        step(f"Measuring on {bed}")
        for row in rows_named(*ROWS):
            bare, cached = (Meter(bed).measure(row, system).mean()
                            for system in (BARE, DCD))
            if not bare or not cached:
                raise RuntimeError(f"{row.name} gave no figure")
            words = f"{HEADLINES[row.name]}, {row.workload.unit}"
            lines.append(f"{words:52}{number(bare):>6}{number(cached):>8}"
                         f"{cached / bare:7.1f} times")
    return lines


def add_files(guest: Guest, directory: str) -> str:
    """Write and fsync some files; return their checksums."""
    sums = guest.sh(f"""
        mkdir {MOUNT}/{directory}; cd {MOUNT}
        head -c 400k /dev/urandom | split -b 10k - {directory}/
        sync {directory}/* {directory} .
        sha256sum {directory}/*""")
    say(f"wrote and fsynced {len(sums.splitlines())} files in /{directory}")
    return sums + "\n"


def survive_power_cut(guest: Guest) -> None:
    step("Another guest, whose disks lose unflushed writes in a power cut")
    guest.boot()

    step("An ext4 with files, on the bare disk")
    guest.sh(f"mkfs.ext4 -qF {guest.data}")
    with mounted(guest, guest.data):
        sums = add_files(guest, "old")

    step("The same file system on dm-dcd, with a second disk as its cache")
    # Otherwise the log could be empty again by the time of the cut.
    dcd = Dcd(guest, background_destage="off")
    table = dcd.table(background_destage="off")
    say(f'dmsetup create dcd --table "{table}"')
    guest.sh(f"mount {dcd} {MOUNT}")
    sums += add_files(guest, "new")

    step("Cutting the power in the middle of more writes")
    writer = guest.start(f"while :; do echo more >>{MOUNT}/busy; "
                         f"sync {MOUNT}/busy; done")
    if writer.poll(1):
        writer.wait()
    guest.check_log()
    guest.power_cut(seed=1)

    step("Recovering")
    dcd = Dcd(guest, background_destage="off")
    status = dcd.status()
    say(f"replayed {status['replayed_records']} records: "
        f"{status['dirty_sectors'] * 512 / MiB:.1f} MiB were only in the log")
    with mounted(guest, dcd):
        say("ext4 mounts")

    step("Draining the log, and removing dm-dcd")
    say(f"state={dcd.drain()['state']}")
    dcd.remove()

    step("The bare disk by itself")
    guest.sh(f"e2fsck -fn {guest.data}")
    say("e2fsck finds nothing wrong")
    with mounted(guest, guest.data, "-r"):
        checked = guest.sh(f"cd {MOUNT}; sha256sum --strict -c", stdin=sums)
    say(f"all {checked.count(': OK')} files, old and new, are intact")
    guest.check_log()


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/demo", description=__doc__)
    parser.add_argument("--kernel", "-k", default="6.1")
    args = parser.parse_args()
    step("Setting up: packages, a kernel to boot, the module")
    script("setup")
    kernel = Kernel(args.kernel)
    kernel.build_module()
    make("rig")
    logs = new_log_dir("demo")
    try:
        table = measure(kernel)
        with Guest(kernel, logs / "console.log") as guest:
            survive_power_cut(guest)
    except (Exception, KeyboardInterrupt) as error:
        print(f"\nThe demo failed: {error!r}\n"
              f"The guests' consoles are in {logs.parent}")
        return 1
    step("One run of each, on modelled 7200 rpm disks")
    for line in table:
        say(line)
    return 0
