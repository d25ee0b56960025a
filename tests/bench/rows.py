# SPDX-License-Identifier: GPL-2.0
"""The benchmark's rows: which systems run which workload on which disks."""

from dataclasses import dataclass, replace

from harness import GiB, KiB, MiB

from . import destaging, many, probes, trace, workloads
from .busy import BUSY
from .disks import DISK_BYTES, INSTANT, NVME, SATA, SSD, Layout, rotating
from .drives import DRIVE_CASES
from .filesystems import ASYNC, FILE_SYSTEM, TREES
from .reading import AREA_COST, READING
from .run import Workload
from .systems import (BARE, DCD, EXT4_PEERS, PEERS, PROBE, RAID5_PEERS,
                      READ_CACHES, WRITE_CACHES, DmDcd, Probe, System)
from .workloads import RAW

PHYSICAL = Layout()
LAYOUTS = {
    "physical": PHYSICAL,
    "logical": Layout(shared=True),
    "ssd": Layout(cache_drive=SSD),
    "nvme": Layout(cache_drive=NVME),
    "raid1": Layout(shared=True, raid1=True),
    "mirrored": Layout(shared=True, raid1=True, mirrored=True),
    "wide": Layout(data_bytes=DISK_BYTES),
}
WORKLOADS = {**RAW, **FILE_SYSTEM, "activate-cut": probes.ACTIVATE_AFTER_CUT}
# These take long to emulate, and their runs agree closely.
COSTLY = ("pgbench", "readback", "drain", "steady1", "steady16")
SWEEP_KIB = (1, 2, 4, 8, 16, 32, 64)

# The rows of `make bench` and of the README, with their words there.
HEADLINES = {
    "physical.sync1": "4 KiB write + fdatasync, one writer",
    "logical.sync1": "The same, with the cache on the data disk",
    "ssd.sync1": "The same, with an SSD as the cache",
    "mirrored.sync1": "The same, on a RAID1 pair with a mirrored cache",
    "physical.sync16": "Sixteen writers",
    "physical.beside": "One writer on a busy server, beside a large copy",
    "physical.ext4-files": "New ext4 files, each fsynced",
    "physical.sqlite": "SQLite",
    "physical.pgbench": "PostgreSQL's pgbench, one client",
    "ssd.sync128k": "128 KiB synchronous writes, with an SSD as the cache",
    "physical.readback": "Reading scattered dirty data in order",
}


@dataclass(frozen=True)
class Row:
    name: str
    layout: Layout
    workload: Workload
    systems: dict[str, System]
    runs: int = 3
    kernel: str = "6.1"


def with_cache(layout: Layout, size: int) -> Layout:
    return replace(layout, cache_bytes=size)


def everyone(workload: Workload) -> dict[str, System]:
    return {BARE: System(), **PEERS,
            **(EXT4_PEERS if workload.on_ext4 else {}), DCD: DmDcd()}


def with_bare() -> dict[str, System]:
    return {BARE: System(), DCD: DmDcd()}


def with_off(option: str) -> dict[str, System]:
    return {f"{option} off": DmDcd(**{option: "off"}), DCD: DmDcd()}


def side_by_side(prefix: str, layout: Layout, name: str) -> Row:
    row = Row(f"{prefix}.{name}", layout, WORKLOADS[name],
              everyone(WORKLOADS[name]), 2 if name in COSTLY else 3)
    if name == "drain":
        return replace(row, systems={**WRITE_CACHES, DCD: DmDcd()})
    if name == "readback":
        return replace(row, systems={BARE: System(), **WRITE_CACHES,
                                     DCD: DmDcd()})
    if name in ("activate", "activate-cut", "reload"):
        return replace(row, systems={DCD: DmDcd()})
    if name == "vm-burst":
        # It brings a disk close to saturation, so its runs differ widely.
        return replace(row, runs=5, layout=replace(
            layout, data_bytes=trace.VM_DISK_BYTES))
    return row


def peer_rows() -> list[Row]:
    names = {
        "physical": " ".join(WORKLOADS),
        "logical": "sync1 sync16 ext4-files untar",
        "ssd": "sync1 sync16 steady16 sync128k drain readback vm-burst "
               "ext4-files pgbench",
        "nvme": "sync1",
        "raid1": "sync1 ext4-files",
        "mirrored": "sync1 sync16 ext4-files",
        "wide": "sync1 sync16 steady16",
    }
    return [side_by_side(prefix, LAYOUTS[prefix], name)
            for prefix, listed in names.items() for name in listed.split()]


def on_sata(layout: Layout) -> Layout:
    return replace(layout, data_drive=SATA, cache_drive=SATA)


def busy_rows() -> list[Row]:
    """Loads and disks of a real server."""
    def row(prefix: str, layout: Layout, name: str,
            peers: dict[str, System] = WRITE_CACHES) -> Row:
        # The module cannot see beneath an array, so dcdctl would tell it.
        ours = DmDcd(shared_disk="on") if layout.raid1 else DmDcd()
        return Row(f"{prefix}.{name}", layout, {**WORKLOADS, **BUSY}[name],
                   {BARE: System(), **peers, DCD: ours}, 2)

    logical, mirrored, ssd = (LAYOUTS[name]
                              for name in ("logical", "mirrored", "ssd"))
    raid5 = replace(ssd, raid5=True)
    return [
        row("physical", PHYSICAL, "beside"),
        row("ssd", ssd, "beside"),
        row("ssd", with_cache(ssd, 256 * MiB), "beside-long"),
        row("logical", logical, "beside", {}),
        row("physical", PHYSICAL, "beside-cp"),
        row("raid5", raid5, "beside-cp", {}),
        row("ssd", ssd, "copy", {}),
        row("logical+sata", on_sata(logical), "readers"),
        row("mirrored+sata", on_sata(mirrored), "readers"),
        row("logical", logical, "mixed", {}),
        # Since Linux 6.5, a FUA write passes through the I/O scheduler.
        *(replace(row(f"{prefix}+{name}",
                      replace(LAYOUTS[prefix], scheduler=name), "reader", {}),
                  kernel="6.12")
          for prefix in ("physical", "logical", "ssd", "raid1", "mirrored")
          for name in ("mq-deadline", "bfq")),
        *(row(prefix, layout, "busy-drain", {})
          for prefix, layout in (("ssd", ssd), ("physical", PHYSICAL),
                                 ("logical", logical), ("raid5", raid5))),
        *(Row(f"{prefix}.busy-full", with_cache(LAYOUTS[prefix], 256 * MiB),
              destaging.AFTER_BURST, with_bare(), 2)
          for prefix in ("ssd", "physical", "logical")),
        *(row("physical", with_cache(PHYSICAL, 256 * MiB), name, {})
          for name in ("streams24", "streams128")),
        row("physical+sata", on_sata(PHYSICAL), "sync1"),
        row("raid5", raid5, "sync1", {**WRITE_CACHES, **RAID5_PEERS}),
        row("raid5", raid5, "steady16", RAID5_PEERS),
        side_by_side("raid5", raid5, "drain"),
        Row("nvme.deep", LAYOUTS["nvme"], workloads.burst(4 * KiB, 65536, 32),
            {**WRITE_CACHES, DCD: DmDcd()}, 2)]


def async_rows() -> list[Row]:
    return [Row(f"async.{name}", PHYSICAL, workload, with_bare())
            for name, workload in ASYNC.items()]


def size_rows() -> list[Row]:
    """steady16 with other caches."""
    large = workloads.steady(16, 200, 200, prefill=0.9)
    return [Row("size.256m", with_cache(PHYSICAL, 256 * MiB), RAW["steady16"],
                with_bare(), 2),
            *(Row(f"size.{gib}g", with_cache(PHYSICAL, gib * GiB), large,
                  {DCD: DmDcd()}, 2) for gib in (4, 16)),
            *(Row(f"size.ssd-{gib}g", with_cache(LAYOUTS["ssd"], gib * GiB),
                  large, {DCD: DmDcd()}, 1) for gib in (4, 16))]


def paper_rows() -> list[Row]:
    return [
        *(Row(f"sweep.{kib}k", PHYSICAL, workloads.sized_commits(kib),
              with_bare()) for kib in SWEEP_KIB),
        *(Row(f"extra.burst-{kib}k", PHYSICAL,
              workloads.burst(kib * KiB, 1024), with_bare())
          for kib in (1, 2, 3, 4)),
        *(Row(f"extra.{name}", PHYSICAL, workload, with_bare())
          for name, workload in TREES.items())]


def placement_rows() -> list[Row]:
    commits = workloads.timed("writes/s", 2, 2, flush_every=1)
    drives = {
        "reference": rotating(),
        "5400rpm": rotating(5400),
        "10000rpm": rotating(10000, track_bytes=1100 * KiB),
        "15000rpm": rotating(15000, track_bytes=800 * KiB),
        "7163.7rpm": rotating(7163.7),
        "short-tracks": rotating(track_bytes=500 * KiB),
        "long-tracks": rotating(track_bytes=2600 * KiB, skew_us=1400),
        "jitter": rotating(jitter_us=300),
        "retries": rotating(retry_permille=30),
        "foreign-io": rotating(foreign_permille=50),
        "streaming": rotating(streams_writes=1),
        "serpentine": rotating(band_tracks=20),
        "wander": rotating(wander_ppm=500),
        "writes-at-flush": rotating(writes_at_flush=1),
        "ssd": SSD,
    }
    cases = {
        **{name: (Layout(cache_drive=drive), commits)
           for name, drive in drives.items()},
        # The log crosses into the 13th of 16 zones while it is measured.
        "zones": (Layout(cache_drive=rotating(zones=16),
                         cache_offset=DISK_BYTES // 16 * 12 - 24 * MiB),
                  commits),
        "mid-track": (Layout(cache_offset=1357 * 512), commits),
        "speed-change": (PHYSICAL, probes.commits_after_change(
            {"turn_ns": rotating(5900)["turn_ns"]})),
        **{f"pause-{ms}ms": (PHYSICAL, workloads.paused(ms, ms, 4, 4))
           for ms in (1, 4, 10)},
        "pause-0-10ms": (PHYSICAL, workloads.paused(0, 10, 4, 4)),
    }
    return [Row(f"placement.{name}", layout, probes.or_predicted(workload),
                {**({PROBE: Probe()} if name in drives else {}),
                 **with_off("placement")})
            for name, (layout, workload) in cases.items()]


def drive_rows() -> list[Row]:
    return [Row(f"drive.{name}", *case) for name, case in DRIVE_CASES.items()]


def destage_rows() -> list[Row]:
    tiny = with_cache(PHYSICAL, 8 * MiB)
    fixed = {f"watermarks {high}/{low}":
             DmDcd(high_watermark=high, low_watermark=low)
             for high, low in ((25, 10), (50, 25), (75, 50), (90, 80))}
    return [
        Row("destage.reader", PHYSICAL, probes.reader_beside(
            {"pause_max_us": 68000},
            {"threads": 16, "flush_every": 16, "pause_every": 16,
             "pause_min_us": probes.GAP_S * 10**6}),
            {BARE: System(), **with_off("background_destage")}),
        # It is measured once the oldest data is due for destaging by age.
        Row("destage.database", PHYSICAL, probes.reader_beside(
            {"threads": 4, "pause_max_us": 60000},
            {"flush_every": 1, "pause_max_us": 20000}, 125, 60),
            {BARE: System(), **with_off("background_destage")}, 2),
        Row("destage.gaps", PHYSICAL, probes.left_dirty(busy=False),
            with_off("idle_ms")),
        Row("destage.max-age", PHYSICAL, probes.left_dirty(busy=True),
            {"max_age_s 2": DmDcd(max_age_s=2), DCD: DmDcd()}),
        Row("destage.zipf", with_cache(PHYSICAL, 16 * MiB),
            Workload(probes.zipf_overwrites, "%"), with_off("victim_choice")),
        Row("destage.varying-mix", tiny, probes.VARYING_MIX,
            {**fixed, DCD: DmDcd()}),
        Row("destage.varying-rate", with_cache(LAYOUTS["logical"], 32 * MiB),
            destaging.VARYING_RATE, {**fixed, DCD: DmDcd()}, 2),
        Row("destage.sweep", PHYSICAL, workloads.drain(8 * MiB),
            with_off("sweep")),
        Row("destage.keep-recent", PHYSICAL, workloads.timed(
            "I/Os/s", 2, 2, reads=30, flush_every=1, span=MiB),
            with_off("keep_recent")),
        Row("destage.throttle", tiny, Workload(probes.longest_stall, "ms"),
            with_off("throttle")),
    ]


def read_cache_rows() -> list[Row]:
    mib = 8
    cases = {
        "zipf": workloads.timed("reads/s", 3, 6, reads=100, order="zipf",
                                span=4 * mib * MiB),
        "backward": workloads.timed("reads/s", 1, reads=100, order="stride",
                                    stride=-1),
        "stride": workloads.timed("reads/s", 2, reads=100, order="stride",
                                  stride=256),
        "uniform": RAW["randread"],
    }
    splits = {f"read_cache_share {share}":
              DmDcd(read_cache_mb=mib, read_cache_share=share)
              for share in (25, 50, 100)}
    cached = {f"read_cache_mb {mib}": DmDcd(read_cache_mb=mib)}
    return [
        *(Row(f"readcache.{name}", PHYSICAL, workload,
              {**cached, DCD: DmDcd()}) for name, workload in cases.items()),
        # Neither the reads nor the log fit in RAM, so both sides want it.
        Row("readcache.shifting",
            with_cache(LAYOUTS["logical"], 2 * mib * MiB),
            probes.shifting(3 * mib * MiB // 2), {**splits, **cached})]


def area_rows() -> list[Row]:
    """The peers cache reads on all of the SSD, and dm-dcd on 768 MiB of it."""
    def row(name: str) -> Row:
        return Row(f"ssd.{name}", LAYOUTS["ssd"], READING[name],
                   {BARE: System(), **READ_CACHES,
                    DCD: DmDcd(read_area_mb=768)}, 2)

    def cost(name: str, gib: int) -> Row:
        drive = {**SSD, "size_bytes": DISK_BYTES}
        layout = Layout(cache_drive=drive, data_bytes=DISK_BYTES,
                        cache_bytes=(gib + 1) * GiB)
        return Row(f"cost.area-{name}", layout, AREA_COST,
                   {DCD: DmDcd(read_area_mb=gib * 1024)}, 2)

    return [*map(row, READING), cost("1g", 1), cost("512g", 512)]


def cost_rows() -> list[Row]:
    def row(name: str, cache_bytes: int, workload: Workload) -> Row:
        layout = Layout(INSTANT, INSTANT, 32 * GiB, cache_bytes)
        return Row(f"cost.{name}", layout, workload,
                   {DCD: DmDcd(ram_limit_mb=256, read_area_mb="off")})

    def activation(gib: int) -> Row:
        layout = Layout(data_bytes=32 * GiB, cache_bytes=3 * gib * GiB // 2)
        return Row(f"cost.activate-{gib}g", layout,
                   Workload(probes.activate_large, "ms"),
                   {DCD: DmDcd(ram_limit_mb=256, background_destage="off")}, 2)

    empty = Workload(probes.cost_when_empty, "MiB")
    dirty = Workload(probes.cost_when_dirty, "MiB")
    return [row("empty-1g", GiB, empty), row("empty-1t", 1024 * GiB, empty),
            row("dirty-1g", 3 * GiB // 2, dirty),
            row("dirty-16g", 24 * GiB, dirty), activation(1), activation(16)]


def many_rows() -> list[Row]:
    return [Row(f"many.{name}", many.LAYOUT, workload,
                {BARE: System(), "bcache": PEERS["bcache"], DCD: DmDcd()})
            for name, workload in many.WORKLOADS.items()]


def modelled_rows() -> list[Row]:
    return [*peer_rows(), *busy_rows(), *async_rows(), *size_rows(),
            *paper_rows(), *placement_rows(), *drive_rows(),
            *destage_rows(), *read_cache_rows(), *area_rows(), *many_rows(),
            *cost_rows()]


def real_rows() -> list[Row]:
    """The workloads that need no model."""
    return [side_by_side("real", PHYSICAL, name)
            for name in (*RAW, *FILE_SYSTEM)]


def replay_rows(requests: list[trace.Request], real: bool) -> list[Row]:
    """A user's own trace, on each layout that suits it."""
    workload = workloads.replay(lambda _: requests)
    # A system may keep a label at the start of the data disk.
    size = trace.extent(requests) + 2 * MiB
    if not real and size > DISK_BYTES - 2 * GiB:
        raise ValueError("it reaches beyond the end of the modelled disk")
    layouts = {"real": PHYSICAL} if real else {
        name: layout for name, layout in LAYOUTS.items()
        if name not in ("wide", "mirrored")}
    if not real:
        layouts["ssd-4g"] = with_cache(LAYOUTS["ssd"], 4 * GiB)
    return [Row(f"{name}.replay", replace(layout, data_bytes=size), workload,
                everyone(workload)) for name, layout in layouts.items()]
