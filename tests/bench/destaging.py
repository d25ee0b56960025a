# SPDX-License-Identifier: GPL-2.0
"""Workloads in which requests and the destager compete for a disk."""

from harness import GiB

from .busy import LIGHT, both
from .run import Figure, Run, Workload, figure_of
from .systems import System
from .workloads import make_dirty

# The longest pause of the writer in each phase, from a flood to a trickle.
WRITER_PAUSES_US = (40_000, 1000, 10_000, 200, 100_000, 3000)
PHASE_S = 6


def after_burst(run: Run) -> Figure:
    """`busy-drain`, but the cause of destaging is a nearly full log."""
    if type(run.system) is System:
        run.attach()
    else:
        make_dirty(run, run.layout.cache_bytes * 85 // 100, 2 * GiB)
        run.system.release(run)
    both(run, {"flush_every": 1, **LIGHT}, {"reads": 100, **LIGHT}, 1, 8)
    notes = run.execute()
    return figure_of(notes["load"], float(notes["load"]["mean_ms"]),
                     beside=float(notes["other"]["read_mean_ms"]))


def varying_rate(run: Run) -> Figure:
    """Two readers that never pause, beside a writer whose rate varies.

    The figure counts reads and writes, and `beside` counts only the reads.
    """
    run.attach()
    run.sh(run.load_command("reader", "blocks", "$DEVICE", reads=100,
                            threads=2, span=GiB,
                            ms=run.ms(PHASE_S * len(WRITER_PAUSES_US))) + " &",
           "reader=$!")
    for pause_us in WRITER_PAUSES_US:
        run.blocks(f"writer{pause_us}", span=GiB, flush_every=64,
                   pause_max_us=pause_us, ms=run.ms(PHASE_S))
    run.sh("wait $reader")
    notes = run.execute()
    reads = float(notes["reader"]["rate"])
    writes = sum(float(notes[f"writer{pause_us}"]["rate"])
                 for pause_us in WRITER_PAUSES_US) / len(WRITER_PAUSES_US)
    return Figure({"value": reads + writes, "beside": reads})


AFTER_BURST = Workload(after_burst, "ms")
VARYING_RATE = Workload(varying_rate, "I/Os/s")
