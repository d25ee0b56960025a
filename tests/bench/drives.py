# SPDX-License-Identifier: GPL-2.0
"""One writer on each of the model's profiles, as data disk and as cache."""

from . import probes, workloads
from .disks import PROFILES, Layout
from .systems import (BARE, DCD, IDEAL, PROBE, DmDcd, IdealPlacer, Probe,
                      System)

SYSTEMS = {BARE: System(), "placement off": DmDcd(placement="off"),
           IDEAL: IdealPlacer(), DCD: DmDcd()}
PREDICTION: dict[str, System] = {PROBE: Probe()}
COMMITS = probes.or_predicted(
    workloads.timed("writes/s", 4, 2, flush_every=1))

# The layout, the workload and the systems of each row.
DRIVE_CASES = {
    **{name: (Layout(drive, drive), COMMITS, SYSTEMS | PREDICTION)
       for name, drive in PROFILES.items()},
    # The drives enter their first idle state in every pause.
    "desktop-idle": (Layout(PROFILES["desktop"], PROFILES["desktop"]),
                     workloads.paused(110, 300, 60, 20), SYSTEMS),
}
