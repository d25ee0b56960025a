# SPDX-License-Identifier: GPL-2.0
"""Whether the host, if it is itself a virtual machine, had its CPUs."""

import os
import time
from pathlib import Path

# Beyond this the disk model answers late, and the bare disk fails calibration.
MAX_STOLEN_PERCENT = 5


class StolenTime:
    """CPU time that the hypervisor has withheld since this was made."""

    def __init__(self, stat: Path = Path("/proc/stat")) -> None:
        self._stat = stat
        self._start = time.monotonic()
        self._before = self._seconds()

    def _seconds(self) -> float:
        ticks = int(self._stat.read_text().split()[8])
        return ticks / os.sysconf("SC_CLK_TCK")

    def percent(self) -> float:
        """Of one core."""
        return (100 * (self._seconds() - self._before)
                / (time.monotonic() - self._start))
