# SPDX-License-Identifier: GPL-2.0
"""The benchmark's rows: what is compared with what, and the targets."""

from dataclasses import dataclass, field, replace

from . import probes
from .bed import Layout
from harness import GiB, KiB, MiB
from .systems import RIVALS, DmDcd, System
from .workloads import (COMMON, EXTRA, Workload, commits, steady, sustained)

DCD = "dm-dcd"
LAYOUTS = {"physical": Layout(), "logical": Layout(shared=True),
           "ssd": Layout(cache_kind="ssd")}
PHYSICAL, LOGICAL = LAYOUTS["physical"], LAYOUTS["logical"]


@dataclass(frozen=True)
class Target:
    """The subject's metric over the best rival's, or the metric itself if
    there are no rivals, should be at least (or at most) `bound`."""
    bound: float | None
    rivals: tuple[str, ...] = ()
    metric: str = "rate"
    at_most: bool = False
    subject: str = DCD


@dataclass(frozen=True)
class Row:
    name: str
    layout: Layout
    workload: Workload
    systems: dict[str, System]
    targets: list[Target]
    repeated: bool = False
    layouts: dict[str, Layout] = field(default_factory=dict)  # by system


def small(layout: Layout, cache_mib: int) -> Layout:
    return replace(layout, cache_bytes=cache_mib * MiB)


def with_peers() -> dict[str, System]:
    return {**RIVALS, DCD: DmDcd()}


def with_bare() -> dict[str, System]:
    return {"bare": System(), DCD: DmDcd()}


def with_off(option: str) -> dict[str, System]:
    return {f"{option} off": DmDcd(**{option: "off"}), DCD: DmDcd()}


def peer_rows() -> list[Row]:
    bounds: dict[str, dict[str, float]] = {
        "physical": {"sync1": 3, "sync16": 1.5, "burst": 1, "mixed": 1,
                     "ext4-files": 2, "sqlite": 2, "untar": 2,
                     "seqwrite": 0.95, "randread": 0.95},
        "logical": {"sync1": 3, "sync16": 2, "ext4-files": 2, "untar": 2},
        "ssd": {"sync1": 1.5, "sync16": 1.2, "ext4-files": 1},
    }
    rivals = tuple(RIVALS)
    return [
        *(Row(f"{layout}.{name}", LAYOUTS[layout], COMMON[name], with_peers(),
              [Target(bound, rivals)], repeated=True)
          for layout in bounds for name, bound in bounds[layout].items()),
        *(Row(f"extra.{name}", PHYSICAL, workload, with_peers(),
              [Target(None, rivals)]) for name, workload in EXTRA.items())]


def placement_rows() -> list[Row]:
    disks: dict[str, dict[str, float]] = {
        "reference": {},
        "5400rpm": {"rpm": 5400},
        "10000rpm": {"rpm": 10000, "track_bytes": 1100 * KiB},
        "15000rpm": {"rpm": 15000, "track_bytes": 800 * KiB},
        "7163.7rpm": {"rpm": 7163.7},
        "short-tracks": {"track_bytes": 500 * KiB},
        "long-tracks": {"track_bytes": 2600 * KiB, "skew_us": 1400},
        "jitter": {"jitter_us": 300},
    }
    cases = {name: (Layout(geometry=geometry), commits())
             for name, geometry in disks.items()}
    cases.update({
        # The log crosses into the 13th of 16 zones after about 8 MiB.
        "zones": (Layout(geometry={"zones": 16},
                         cache_offset=12 * GiB - 16 * MiB), commits()),
        "mid-track": (Layout(cache_offset=1357 * 512), commits()),
        "speed-change": (PHYSICAL, commits(then={"rpm": 5900})),
        "pause-1ms": (PHYSICAL, commits(1, 1)),
        "pause-4ms": (PHYSICAL, commits(4, 4)),
        "pause-10ms": (PHYSICAL, commits(10, 10)),
        "pause-0-10ms": (PHYSICAL, commits(0, 10)),
        "ssd": (LAYOUTS["ssd"], commits()),
    })
    return [Row(f"placement.{name}", layout, workload, with_off("placement"),
                [Target(0.95, ("placement off",))])
            for name, (layout, workload) in cases.items()]


def watermark_row() -> Row:
    def fixed(high: int, low: int, **options: str) -> DmDcd:
        return DmDcd(high_watermark=high, low_watermark=low, **options)

    sweep = {f"fixed {high}/{low}": fixed(high, low)
             for high, low in ((25, 10), (50, 25), (75, 50), (90, 80))}
    plain = "fixed 50/25, opportunistic off"
    return Row("destage.varying-mix", small(PHYSICAL, 8),
               Workload(probes.varying_mix, "I/Os/s"),
               {**sweep, plain: fixed(50, 25, opportunistic="off"),
                **with_off("opportunistic")},
               [Target(0.95, tuple(sweep)), Target(1.3, (plain,)),
                Target(None, ("opportunistic off",))])


def destage_rows() -> list[Row]:
    bare = ("bare",)
    progress = Target(1000, metric="stall_ms", at_most=True)
    return [
        Row("destage.sustained", small(PHYSICAL, 64), COMMON["sustained"],
            with_peers(), [Target(2, tuple(RIVALS)), progress]),
        Row("destage.sustained-logical", small(LOGICAL, 64),
            COMMON["sustained"], with_bare(), [Target(1, bare), progress]),
        Row("destage.drain", PHYSICAL, probes.drain(256 * MiB), with_bare(),
            [Target(2, bare)]),
        Row("destage.reader", PHYSICAL,
            Workload(probes.reader_among_bursts, "reads/s"), with_bare(),
            [Target(1, bare, "p99_ms", at_most=True)]),
        Row("destage.gaps", PHYSICAL, Workload(probes.left_after_gaps, ""),
            with_off("idle_ms"),
            [Target(0, metric="dirty_percent", at_most=True)]),
        Row("destage.zipf", small(PHYSICAL, 16),
            Workload(probes.zipf_overwrites, "writes/s"),
            with_off("victim_choice"),
            [Target(0.5, metric="destaged_share", at_most=True),
             Target(None, ("victim_choice off",), "destaged_share", True)]),
        watermark_row(),
        Row("destage.sweep", PHYSICAL, probes.drain(8 * MiB),
            with_off("sweep"), [Target(None, ("sweep off",))]),
        Row("destage.keep-recent", LOGICAL, probes.drain(2 * MiB),
            with_off("keep_recent"), [Target(None, ("keep_recent off",))]),
        Row("destage.throttle", small(PHYSICAL, 8), sustained(8),
            with_off("throttle"),
            [Target(None, ("throttle off",), "stall_ms", at_most=True),
             Target(None, ("throttle off",))]),
        Row("destage.max-age", PHYSICAL, Workload(probes.left_while_busy, ""),
            {"max_age_s off": DmDcd(max_age_s="off"),
             "max_age_s 2": DmDcd(max_age_s=2)},
            [Target(None, ("max_age_s off",), "dirty_percent", True,
                    "max_age_s 2")]),
    ]


def read_cache_rows() -> list[Row]:
    mib = 8
    off, on = "cache off", "cache on"
    cases = {
        "zipf": (probes.zipf_reads(4 * mib * MiB), 3),
        "backward": (steady({"rw": "read:-8k"}, "reads/s"), 3),
        "stride": (steady({"rw": "read:1020k"}, "reads/s"), 2),
        "uniform": (steady({"rw": "randread"}, "reads/s", seconds=4), 0.97),
    }
    splits = {f"fixed {share}%": DmDcd(read_cache_mb=mib,
                                       read_cache_share=share)
              for share in (25, 50, 100)}
    return [
        *(Row(f"readcache.{name}", PHYSICAL, workload,
              {off: DmDcd(), on: DmDcd(read_cache_mb=mib)},
              [Target(bound, (off,), subject=on)])
          for name, (workload, bound) in cases.items()),
        # Neither the reads nor the log fit in RAM, so both sides want it.
        Row("readcache.shifting", small(LOGICAL, 2 * mib),
            probes.shifting(3 * mib * MiB // 2),
            {**splits, "adaptive": DmDcd(read_cache_mb=mib)},
            [Target(0.95, tuple(splits), subject="adaptive")])]


def cost_row(name: str, workload: Workload, caches: dict[str, int],
             bounds: dict[str, float | None], *targets: Target) -> Row:
    layouts = {label: Layout(data_kind="nodelay", cache_kind="nodelay",
                             cache_bytes=size, large=True)
               for label, size in caches.items()}
    return Row(name, PHYSICAL, workload,
               {label: DmDcd(background_destage="off", ram_limit_mb=256)
                for label in caches},
               [*(Target(bound, (), metric, True, label)
                  for metric, bound in bounds.items() for label in caches),
                *targets], layouts=layouts)


def cost_rows() -> list[Row]:
    return [
        cost_row("cost.empty", Workload(probes.cost_when_empty, ""),
                 {"1 GiB cache": GiB, "1 TiB cache": 1024 * GiB},
                 {"ram_mib": 16, "activation_read_mib": 16}),
        cost_row("cost.dirty", Workload(probes.cost_when_dirty, ""),
                 {"1 GiB dirty": 3 * GiB // 2, "10 GiB dirty": 15 * GiB},
                 {"ram_mib_per_gib": 8, "read_share_of_log": None},
                 Target(None, ("1 GiB dirty",), "cpu_us", True,
                        "10 GiB dirty"))]


def modelled_rows() -> list[Row]:
    return [*peer_rows(), *placement_rows(), *destage_rows(),
            *read_cache_rows(), *cost_rows()]


def real_rows(shared: bool) -> list[Row]:
    """The workloads that need no model, with no targets."""
    layout = Layout(shared=shared)
    return [Row(f"real.{name}", small(layout, 64) if name == "sustained"
                else layout, workload, with_peers(),
                [Target(None, tuple(RIVALS))], repeated=name != "sustained")
            for name, workload in {**COMMON, **EXTRA}.items()]
