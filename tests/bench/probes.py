# SPDX-License-Identifier: GPL-2.0
"""Workloads that aim at one part of dm-dcd: destaging, reads or its cost."""

from statistics import mean
from typing import Mapping

from harness import GiB, KiB, MiB
from harness.common import BUILD, make

from .bed import libraries
from .disks import Settings, control
from .run import Figure, Run, Workload, figure_of
from .script import Note, seconds_between
from .systems import DmDcd, Probe
from .workloads import ACTIVATE, DEPTH, make_dirty, with_dirty_log

BURST_WRITES = 256
GAP_S = 3

Job = Mapping[str, object]


def mib(note: Note, sectors_key: str) -> float:
    return int(note[sectors_key]) * 512 / MiB


def or_predicted(commits: Workload) -> Workload:
    """Gives the system Probe its prediction in place of the workload."""
    def measure(run: Run) -> Figure:
        if not isinstance(run.system, Probe):
            return commits.measure(run)
        make("build/dcdctl")
        dcdctl = BUILD / "dcdctl"
        run.bed.copy_files([dcdctl, *libraries(dcdctl)])
        run.note("probe", f"{dcdctl} probe --json $CACHE | "
                 "tr -d '{}\" \\n' | tr ,: ' ='")
        placed = run.execute()["probe"]["placed_commits_per_s"]
        return Figure({"value": float(placed)})
    return Workload(measure, commits.unit)


def commits_after_change(change: Settings) -> Workload:
    """The cache disk changes under a target that has learned it."""
    def measure(run: Run) -> Figure:
        run.attach()
        run.blocks("before", flush_every=1, ms=run.ms(2))
        run.sh(control("set", "b", change))
        run.blocks(flush_every=1, ramp_ms=run.ms(2), ms=run.ms(2))
        return figure_of(run.execute()["load"])
    return Workload(measure, "writes/s")


def reader_beside(reader: Job, writer: Job, ramp_s: float = 0,
                  seconds: float = 40) -> Workload:
    """The p99 latency of random reads, beside a writer."""
    def measure(run: Run) -> Figure:
        run.attach()
        run.sh(run.load_command("writer", "blocks", "$DEVICE", **writer,
                                ms=run.ms(ramp_s + seconds)) + " &",
               "writer=$!")
        run.blocks(reads=100, ramp_ms=run.ms(ramp_s), ms=run.ms(seconds),
                   **reader)
        run.sh("wait $writer")
        note = run.execute()["load"]
        return figure_of(note, float(note["read_p99_ms"]))
    return Workload(measure, "ms")


def left_dirty(busy: bool) -> Workload:
    """The share of a burst that is dirty after a rest, or after busy reads."""
    def measure(run: Run) -> Figure:
        run.attach()
        run.blocks(threads=DEPTH, count=BURST_WRITES // DEPTH, end_flush=1)
        if busy:
            run.blocks(threads=2, reads=100, ms=6000)
        else:
            run.sh(f"sleep {GAP_S}")
        sectors = int(run.execute()["status"]["dirty_sectors"])
        return Figure({"value": 100 * sectors / (BURST_WRITES * 8)})
    return Workload(measure, "%")


def zipf_overwrites(run: Run) -> Figure:
    written = 3 * run.layout.cache_bytes
    run.attach()
    run.blocks(threads=DEPTH, count=written // 4096 // DEPTH, order="zipf",
               span=GiB)
    run.system.drain(run)
    destaged_mib = mib(run.execute()["status"], "destaged_sectors")
    return Figure({"value": 100 * destaged_mib * MiB / written})


def longest_stall(run: Run) -> Figure:
    run.attach()
    run.blocks(threads=DEPTH, ramp_ms=run.ms(2), ms=run.ms(20))
    note = run.execute()["load"]
    return figure_of(note, float(note["stall_ms"]), rate=float(note["rate"]))


def phases(*jobs: Job, warm_up: Job | None = None) -> Workload:
    """The mean rate of jobs that follow each other, three seconds each."""
    def measure(run: Run) -> Figure:
        run.attach()
        if warm_up:
            run.blocks("warm", **warm_up)
        for number, job in enumerate(jobs):
            run.blocks(f"phase{number}", ms=run.ms(3), **job)
        notes = run.execute()
        return Figure({"value": mean(float(notes[f"phase{number}"]["rate"])
                                     for number in range(len(jobs)))})
    return Workload(measure, "I/Os/s")


def shifting(span: int) -> Workload:
    reads: Job = {"reads": 100, "span": span, "threads": 4}
    writes: Job = {"threads": DEPTH, "flush_every": 1, "offset": GiB,
                   "span": span}
    return phases(reads, writes, reads, writes,
                  warm_up={**reads, "count": span // 4096 // 2})


def stop_without_writing(run: Run) -> None:
    """To the disks this is a power cut just after a flush."""
    run.sh(*(control("set", disk, {"ignore_writes": 1}) for disk in "ab"),
           "dmsetup remove top",
           *(control("set", disk, {"ignore_writes": 0}) for disk in "ab"))


def activate_large(run: Run) -> Figure:
    """With two thirds of the cache dirty: after a cut, then after a stop."""
    make_dirty(run, run.layout.cache_bytes * 2 // 3, run.layout.data_bytes,
               32 * KiB)
    stop_without_writing(run)
    for name in "cut", "clean":
        run.clock(f"{name}_start")
        run.sh(ACTIVATE)
        run.clock(f"{name}_end")
        if name == "cut":
            run.sh("dmsetup remove top")
    notes = run.execute()
    cut_s, clean_s = (seconds_between(notes, f"{name}_start", f"{name}_end")
                      for name in ("cut", "clean"))
    return Figure({"value": cut_s * 1000, "clean_ms": clean_s * 1000})


def note_cache_reads(run: Run, name: str) -> None:
    run.note(name, "awk '{ print \"sectors=\" $3 }' "
             "/sys/class/block/${CACHE##*/}/stat")


def cost_when_empty(run: Run) -> Figure:
    make_dirty(run, MiB, GiB)
    run.system.drain(run)
    run.sh("dmsetup remove top")
    note_cache_reads(run, "before")
    run.sh(ACTIVATE)
    note_cache_reads(run, "after")
    notes = run.execute()
    return Figure({
        "value": int(notes["status"]["ram_bytes"]) / MiB,
        "activation_read_mib":
            mib(notes["after"], "sectors") - mib(notes["before"], "sectors")})


def cost_when_dirty(run: Run) -> Figure:
    """Fills two thirds of the cache. The value is RAM for each dirty GiB."""
    size, writes = run.layout.cache_bytes * 2 // 3, 8192
    make_dirty(run, size, run.layout.data_bytes, 32 * KiB)
    run.note("dirty", DmDcd.STATUS)
    run.clock("start")
    run.blocks(threads=DEPTH, count=writes // DEPTH, end_flush=1)
    run.clock("end")
    notes = run.execute()
    dirty_gib = mib(notes["dirty"], "dirty_sectors") / 1024
    return Figure({
        "value": int(notes["dirty"]["index_bytes"]) / MiB / dirty_gib,
        "cpu_us": seconds_between(notes, "start", "end") * 1e6 / writes})


ACTIVATE_AFTER_CUT = with_dirty_log(stop_without_writing, ACTIVATE)
VARYING_MIX = phases(*({"reads": reads, "threads": 4, "flush_every": 16,
                        "span": GiB} for reads in (5, 80, 20, 60)))
