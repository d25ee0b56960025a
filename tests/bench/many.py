# SPDX-License-Identifier: GPL-2.0
"""Four busy data disks that share one SSD."""

from .disks import SSD, Layout, add_partition
from .run import Figure, Run, Workload
from .systems import Bcache, DmDcd, create_device, wait_until

LETTERS = "acde"
LAYOUT = Layout(cache_drive=SSD, more_drives=LETTERS[1:])
DISKS = [f"/dev/model{letter}2" for letter in LETTERS]


def with_shares(run: Run) -> list[str]:
    """As `dcdctl setup` does it: a partition and a device for each disk."""
    size = run.layout.cache_bytes // len(DISKS)
    run.bed.load_modules(run.bed.guest.kernel.module)
    for n, disk in enumerate(DISKS):
        run.sh(add_partition("/dev/modelb", n + 2,
                             run.layout.cache_bytes + n * size, size))
        create_device(run, f"top{n}", f"0 {run.layout.data_bytes // 512} dcd "
                      f"{disk} /dev/modelb{n + 2}")
        run.at_end(f"dmsetup remove top{n}")
    return [f"/dev/mapper/top{n}" for n in range(len(DISKS))]


def with_cache_set(run: Run) -> list[str]:
    """The other disks join the first one's cache, which is as large."""
    run.attach()
    run.sh("SET=$(readlink $BCACHE/cache)")
    for n, disk in enumerate(DISKS[1:]):
        home = f"/sys/class/block/{disk.removeprefix('/dev/')}/bcache"
        run.sh(f"make-bcache --writeback -B {disk} >&2",
               f"echo {disk} >/sys/fs/bcache/register",
               wait_until(f"[ -e {home}/attach ]"),
               f"echo ${{SET##*/}} >{home}/attach",
               f"TOP{n}=$(readlink {home}/dev)")
        run.at_end(f"echo 1 >{home}/stop", wait_until(f"[ ! -e {home} ]"))
    return ["$DEVICE", *(f"/dev/${{TOP{n}##*/}}"
                         for n in range(len(DISKS) - 1))]


def commits(threads: tuple[int, ...]) -> Workload:
    """The value is the sum, and `slowest` shows whether a disk starves."""
    def measure(run: Run) -> Figure:
        run.sh(*(add_partition(disk[:-1], 2, 0, run.layout.data_bytes)
                 for disk in DISKS[1:]))
        devices = (with_shares(run) if isinstance(run.system, DmDcd) else
                   with_cache_set(run) if isinstance(run.system, Bcache) else
                   DISKS)
        run.sh(*(run.load_command(f"disk{n}", "blocks", device, flush_every=1,
                                  threads=threads[n], ramp_ms=run.ms(1),
                                  ms=run.ms(3)) + " &"
                 for n, device in enumerate(devices)), "wait")
        notes = run.execute()
        loads = [notes[f"disk{n}"] for n in range(len(DISKS))]
        rates = [float(load["rate"]) for load in loads]
        return Figure({"value": sum(rates), "slowest": min(rates),
                       "p99_ms": max(float(load["p99_ms"]) for load in loads)})
    return Workload(measure, "writes/s")


WORKLOADS = {"even": commits((4, 4, 4, 4)), "uneven": commits((16, 1, 1, 1))}
