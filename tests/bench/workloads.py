# SPDX-License-Identifier: GPL-2.0
"""Workloads that any system can run. Each returns a figure: named numbers."""

import json
from dataclasses import dataclass
from typing import Any, Callable

from .bed import Bed
from harness import Dcd, Device, MiB, Model
from harness.common import BUILD
from .systems import DmDcd, System

Figure = dict[str, float]
Job = dict[str, Any]
Report = dict[str, Any]

MOUNT = "/mnt/fs"
TREE_FILES = 508
RUN_S = 2.0
# Where a time limit cuts a fixed amount of work short.
LIMIT_S = 2.5

MKFS = {
    # Otherwise the kernel zeroes the inode tables during the run.
    "ext4": "mkfs.ext4 -qF -E nodiscard,lazy_itable_init=0",
    # dm-writecache has sectors of this size.
    "xfs": "mkfs.xfs -qfK -s size=4096",
}

SYNC_WRITES: Job = {"rw": "randwrite", "fdatasync": 1}
DEEP_WRITES: Job = {"rw": "randwrite", "ioengine": "libaio", "iodepth": 16}


@dataclass
class Run:
    """A system that is ready to be measured."""
    bed: Bed
    system: System
    device: str

    @property
    def dcd(self) -> Dcd:
        assert isinstance(self.system, DmDcd)
        return self.system.device

    def lasting(self, seconds: float) -> Job:
        return {"time_based": 1, **self.within(seconds)}

    def within(self, seconds: float) -> Job:
        return {"runtime": f"{seconds * self.bed.stretch * 1000:.0f}ms"}

    def fio(self, *jobs: Job, together: bool = False) -> list[Report]:
        """Run jobs in one fio, one after another unless `together`."""
        words = ["fio --output-format=json --eta=never --thread --direct=1",
                 "--bs=4k --group_reporting --norandommap --disk_util=0",
                 "--lat_percentiles=1 --clocksource=clock_gettime",
                 f"--filename={self.device}"]
        for number, job in enumerate(jobs):
            self.bed.seed += 1
            words += [f"--name=job{number} --randseed={self.bed.seed}",
                      "--new_group" if together else "--stonewall",
                      *(f"--{key}={value}" for key, value in job.items())]
        out = self.bed.guest.sh(" ".join(words), timeout=3600)
        reports: list[Report] = json.loads(out[out.index("{"):])["jobs"]
        return reports

    def load(self, kind: str, path: str, *args: float) -> Figure:
        figure: Figure = json.loads(self.bed.guest.sh(
            " ".join(map(str, (BUILD / "bench/load", kind, path, *args)))))
        return figure


@dataclass(frozen=True)
class Workload:
    """With `fs`, that file system is made on the bare disk beforehand, with a
    tree of files for each of `trees` users, and is mounted for the run."""
    measure: Callable[[Run], Figure]
    unit: str
    fs: str = ""
    mount_options: str = "defaults"
    trees: int = 0
    block_bytes: int = 4096

    def prepare(self, bed: Bed, system: System) -> None:
        if not self.fs:
            return
        view = Device(bed.guest, "view", f"0 {bed.data.sectors - 2048} linear "
                      f"{bed.data} {system.data_offset // 512}")
        bed.guest.sh(f"{MKFS[self.fs]} {view}; mkdir -p {MOUNT}")
        if self.trees:
            bed.guest.sh(f"mount {view} {MOUNT}")
            Run(bed, system, str(view)).load("untar", MOUNT, self.trees,
                                             TREE_FILES, 3600)
            bed.guest.sh(f"umount {MOUNT}")
        view.remove()

    def run(self, run: Run) -> Figure:
        bed = run.bed
        if self.fs:
            bed.guest.sh(f"mount -t {self.fs} -o {self.mount_options} "
                         f"{run.device} {MOUNT}")
        counters = {"writes": "wr_operations", "flushes": "flush_operations"}
        before = {key: bed.count(name) for key, name in counters.items()}
        figure = self.measure(run)
        if commits := figure.pop("commits", 0):
            for key, name in counters.items():
                figure[f"{key}_per_commit"] = (
                    (bed.count(name) - before[key]) / commits)
        return figure


def percentiles(side: Report, prefix: str = "") -> Figure:
    points = side["lat_ns"].get("percentile", {})
    return {f"{prefix}p{p}_ms": points[f"{p}.000000"] / 1e6
            for p in (50, 99) if points}


def summary(reports: list[Report]) -> Figure:
    """The last job's figure; the commits of all, as the disks saw them all."""
    last = reports[-1]
    figure = {"rate": last["read"]["iops"] + last["write"]["iops"],
              **percentiles(last["write" if last["write"]["total_ios"]
                                 else "read"])}
    if last["job options"].get("fdatasync") == "1":
        figure.update(percentiles(last["sync"], "flush_"))
    figure["commits"] = sum(report["write"]["total_ios"] for report in reports)
    return figure


def steady(job: Job, unit: str, ramp_s: float = 0,
           seconds: float = RUN_S) -> Workload:
    def measure(run: Run) -> Figure:
        return summary(run.fio(*({**job, **run.lasting(length)}
                                 for length in (ramp_s, seconds) if length)))
    return Workload(measure, unit)


def burst(kib: int, writes: int) -> Workload:
    def measure(run: Run) -> Figure:
        return summary(run.fio({
            **DEEP_WRITES, "bs": f"{kib}k", "io_size": f"{kib * writes}k",
            "end_fsync": 1, **run.within(LIMIT_S)}))
    return Workload(measure, "writes/s", block_bytes=512 if kib % 4 else 4096)


def sustained(seconds: float) -> Workload:
    def measure(run: Run) -> Figure:
        log = run.bed.guest.shared / "writes"
        cached = type(run.system) is not System
        fill = {**DEEP_WRITES, "io_size": run.bed.cache.size,
                **run.within(seconds / 4)}
        # The bare disk has nothing to fill, and no cycles to average over.
        length = seconds if cached else seconds / 8
        figure = summary(run.fio(*[fill] * cached, {
            **DEEP_WRITES, **run.lasting(length), "write_lat_log": log,
            "per_job_logs": 0}))
        lines = log.with_name("writes_lat.log").read_text().splitlines()
        for path in log.parent.glob("writes_*"):
            path.unlink()
        times = sorted(int(line.partition(",")[0]) for line in lines)
        figure["stall_ms"] = max(b - a for a, b in zip([0, *times], times))
        return figure
    return Workload(measure, "writes/s")


def files(kind: str, count: int, unit: str = "files/s", users: int = 1,
          fs: str = "ext4", limit_s: float = LIMIT_S) -> Workload:
    def measure(run: Run) -> Figure:
        return run.load(kind, MOUNT, users, count, limit_s * run.bed.stretch)
    tree = kind in ("untar", "copy", "remove")
    return Workload(measure, unit, fs, "dirsync" if tree else "defaults",
                    trees=users if tree and kind != "untar" else 0)


def commits(min_pause_ms: int = 0, max_pause_ms: int = 0,
            then: dict[str, float] | None = None) -> Workload:
    """One writer, measured after the two seconds that placement may take to
    settle. `then` changes the cache disk under it after a first two."""
    def measure(run: Run) -> Figure:
        earlier = 0.0
        if then:
            earlier = run.load("commits", run.device, 1, MiB, 2)["commits"]
            assert isinstance(run.bed.cache.disk, Model)
            run.bed.cache.disk.set(**then)
        figure = run.load("commits", run.device, 1, MiB, 1.5 * run.bed.stretch,
                          2, min_pause_ms * 1000, max_pause_ms * 1000)
        figure["commits"] += earlier
        return figure
    return Workload(measure, "writes/s")


COMMON = {
    "sync1": steady(SYNC_WRITES, "writes/s", ramp_s=1),
    "sync16": steady({**SYNC_WRITES, "numjobs": 16}, "writes/s", ramp_s=0.5),
    "burst": burst(4, 4096),
    "mixed": steady({**SYNC_WRITES, "rw": "randrw", "rwmixread": 30,
                     "numjobs": 4}, "I/Os/s", ramp_s=0.5),
    "ext4-files": files("files", 200),
    "sqlite": files("sqlite", 80, "commits/s"),
    "untar": files("untar", TREE_FILES, limit_s=10),
    "seqwrite": steady({"rw": "write", "bs": "1m", "end_fsync": 1}, "MiB/s"),
    "randread": steady({"rw": "randread"}, "reads/s"),
    "sustained": sustained(40),
}

EXTRA = {
    "xfs-files": files("files", 200, fs="xfs"),
    **{f"{kind}-{users}": files(kind, TREE_FILES, users=users)
       for kind in ("untar", "copy", "remove") for users in (1, 4)
       if (kind, users) != ("untar", 1)},
    **{f"burst-{kib}k": burst(kib, 1024) for kib in (1, 2, 3, 4)},
}
