# SPDX-License-Identifier: GPL-2.0
"""Workloads that aim at one part of dm-dcd: destaging, reads or its cost."""

import time

from harness import GiB, MiB
from .systems import DmDcd
from .workloads import (DEEP_WRITES, Figure, Job, Run, Workload, percentiles,
                        summary)

BURST_WRITES = 256
GAP_S = 3
BURST: Job = {**DEEP_WRITES, "io_size": BURST_WRITES * 4096, "end_fsync": 1}
ZIPF: Job = {"random_distribution": "zipf:1.2"}


def dirty(run: Run, size: int, block: str = "4k") -> None:
    """Write so many bytes at random, no block twice."""
    run.fio({**DEEP_WRITES, "bs": block, "io_size": size, "end_fsync": 1,
             "norandommap": 0})


def drain_seconds(run: Run) -> float:
    dcd = run.dcd
    events = dcd.events()
    start = time.monotonic()
    run.bed.guest.sh(f"dmsetup message {dcd.name} 0 drain; "
                     f"dmsetup wait --noflush {dcd.name} {events}",
                     timeout=3600)
    seconds = time.monotonic() - start
    dcd.wait(timeout=0, state="drained")
    return seconds


def drain(size: int) -> Workload:
    """The bare disk's figure is the rate at which it takes such blocks."""
    def measure(run: Run) -> Figure:
        if not isinstance(run.system, DmDcd):
            job = {**DEEP_WRITES, "end_fsync": 1, **run.lasting(4)}
            return {"rate": summary(run.fio(job))["rate"]}
        run.dcd.set(background_destage="off")
        dirty(run, size)
        blocks = run.dcd.status()["dirty_sectors"] / 8
        rate = blocks / drain_seconds(run)
        read_back = run.dcd.status()["destage_read_sectors"] * 512
        return {"rate": rate, "read_back_mib": read_back / MiB}
    return Workload(measure, "blocks/s")


def reader_among_bursts(run: Run) -> Figure:
    length = run.lasting(3 * (GAP_S + 1))
    reader, _ = run.fio(
        {"rw": "randread", "rate_iops": 25, "rate_process": "poisson",
         **length},
        {**DEEP_WRITES, "fdatasync": BURST_WRITES, "thinktime": f"{GAP_S}s",
         "thinktime_blocks": BURST_WRITES, **length}, together=True)
    return {"rate": reader["read"]["iops"], **percentiles(reader["read"])}


def dirty_percent(run: Run, bursts: int = 1) -> Figure:
    sectors = run.dcd.status()["dirty_sectors"]
    return {"dirty_percent": 100 * sectors / (bursts * BURST_WRITES * 8)}


def left_after_gaps(run: Run) -> Figure:
    figures = []
    for _ in range(2):
        run.fio(BURST)
        time.sleep(GAP_S)
        figures.append(dirty_percent(run))
    return max(figures, key=lambda figure: figure["dirty_percent"])


def left_while_busy(run: Run) -> Figure:
    run.fio(BURST, {"rw": "randread", "numjobs": 2, **run.lasting(6)})
    return dirty_percent(run)


def zipf_overwrites(run: Run) -> Figure:
    written = 3 * run.bed.cache.size
    before = run.bed.count("wr_bytes", run.bed.data.disk)
    report, = run.fio({**DEEP_WRITES, **ZIPF, "size": GiB, "io_size": written})
    with run.bed.untimed():
        drain_seconds(run)
    destaged = run.bed.count("wr_bytes", run.bed.data.disk) - before
    return {"rate": report["write"]["iops"],
            "destaged_share": destaged / written}


def phases(run: Run, *jobs: Job) -> Figure:
    """I/Os a second over jobs that follow each other."""
    reports = run.fio(*({**job, **run.lasting(3)} for job in jobs))
    return {"rate": sum(summary([report])["rate"] for report in reports)
            / len(reports)}


def varying_mix(run: Run) -> Figure:
    return phases(run, *({"rw": "randrw", "rwmixread": reads, "numjobs": 4,
                          "fdatasync": 16, "size": GiB}
                         for reads in (5, 80, 20, 60)))


def zipf_reads(span: int) -> Workload:
    def measure(run: Run) -> Figure:
        # One job: each has hot blocks of its own.
        job = {"rw": "randread", "size": span, **ZIPF}
        return summary(run.fio({**job, "ramp_time": 6, **run.lasting(3)}))
    return Workload(measure, "reads/s")


def shifting(span: int) -> Workload:
    def measure(run: Run) -> Figure:
        reads = {"rw": "randread", "size": span, "numjobs": 4}
        writes = {**DEEP_WRITES, "fdatasync": 16, "offset": GiB, "size": span}
        with run.bed.untimed():
            run.fio({**reads, "numjobs": 1, "io_size": 2 * span})
        return phases(run, reads, writes, reads, writes)
    return Workload(measure, "I/Os/s")


def reactivate(run: Run) -> Figure:
    """What the next activation reads from the cache disk."""
    bed = run.bed
    bed.guest.load_module()
    before = [bed.count(name, bed.cache.disk)
              for name in ("rd_bytes", "rd_operations")]
    start = time.monotonic()
    run.system.attach(bed, 4096)
    seconds = time.monotonic() - start
    size = bed.count("rd_bytes", bed.cache.disk) - before[0]
    reads = bed.count("rd_operations", bed.cache.disk) - before[1]
    return {"activation_read_mib": size / MiB, "activation_s": seconds,
            "activation_kib_per_read": size / 1024 / reads}


def cost_when_empty(run: Run) -> Figure:
    run.fio(BURST)
    drain_seconds(run)
    run.dcd.remove()
    return {**reactivate(run), "ram_mib": run.dcd.status()["ram_bytes"] / MiB}


def free_bytes(run: Run) -> int:
    """The kernel's own count, as a check on the target's."""
    return 4096 * int(run.bed.guest.sh(
        "echo 3 >/proc/sys/vm/drop_caches; awk '/^ *(pages free|count:)/ "
        "{ pages += $NF } END { print pages }' /proc/zoneinfo"))


def kernel_us_per_request(run: Run) -> float:
    def kernel_seconds() -> float:
        ticks = run.bed.guest.sh("head -1 /proc/stat").split()
        return sum(int(ticks[field]) for field in (3, 6, 7)) / 100

    requests = 40000
    before = kernel_seconds()
    run.fio({**DEEP_WRITES, "io_size": requests * 4096, "end_fsync": 1})
    return (kernel_seconds() - before) * 1e6 / requests


def cost_when_dirty(run: Run) -> Figure:
    """Fills two thirds of the cache, then cuts the power."""
    empty, free = run.dcd.status()["ram_bytes"], free_bytes(run)
    dirty(run, run.bed.cache.size * 2 // 3, "32k")
    status = run.dcd.status()
    gib = status["dirty_sectors"] * 512 / GiB
    figure = {"dirty_gib": gib,
              "ram_mib_per_gib": (status["ram_bytes"] - empty) / MiB / gib,
              "kernel_mib_per_gib": (free - free_bytes(run)) / MiB / gib,
              "cpu_us": kernel_us_per_request(run)}
    live_mib = run.dcd.status()["log_used_sectors"] * 512 / MiB
    run.bed.power_cut()
    figure.update(reactivate(run))
    figure["read_share_of_log"] = figure.pop("activation_read_mib") / live_mib
    return figure
