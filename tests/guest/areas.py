# SPDX-License-Identifier: GPL-2.0
"""What the tests of the read area share. Places are in sectors."""

from fixtures import changes, has
from harness import Dcd, MiB, wait_for
from stamps import Stamps, stamped

BASE = 16384  # clear of what the target fingerprints
MIB = MiB // 512
SHELF = 256
OLD = 1 << 40  # the stamp of what the data disk holds at first


def runs(first, sectors, step=SHELF):
    return [(at, step) for at in range(first, first + sectors, step)]


class Area:
    """A device with a read area, over 4 MiB of stamped data from BASE on."""

    def __init__(self, g, data=None, cache=None, **settings):
        self.g, self.stamps = g, Stamps(g)
        self.write_bare(BASE, 4 * MIB, OLD)
        self.disks = data, cache
        self.start(**{"read_area_mb": 8, **settings})

    def start(self, state="on", **settings):
        self.settings = {"background_destage": "off", "shared_disk": "off",
                         **settings}
        self.dcd = Dcd(self.g, *self.disks, **self.settings)
        return self.dcd.wait(read_area=state)

    def write_bare(self, first, sectors, stamp):
        places = range(first, first + sectors)
        self.g.data.write(first * 512,
                          b"".join(stamped(at, stamp) for at in places))
        self.stamps.allowed.update((at, {stamp}) for at in places)

    def read(self, ranges):
        """Checks the data, and returns how the counters have moved."""
        with changes(self.dcd.status) as moved:
            self.stamps.check(ranges)
        return moved

    def hits(self, ranges):
        with changes(self.g.data.stats) as disk:
            has(self.read(ranges), read_area_hits=len(ranges),
                read_area_misses=0)
        has(disk, reads=0)

    def misses(self, ranges):
        has(self.read(ranges), read_area_hits=0, reads_data=len(ranges))

    def load(self, ranges):
        """Reads whole shelves, and waits until they are on the cache."""
        goal = (self.dcd.status()["read_area_written_bytes"]
                + sum(sectors for _, sectors in ranges) * 512)
        self.misses(ranges)
        wait_for(lambda: self.dcd.status()["read_area_written_bytes"] >= goal,
                 "the shelves to be written")

    def destage(self):
        """Empties the log without a drain, even while a read is held."""
        self.dcd.set(idle_ms=1, max_age_s=1, background_destage="on")
        self.dcd.wait(dirty_sectors=0)
        self.dcd.set(background_destage="off")

    def start_reading(self, first, sectors):
        return self.g.start(f"stamp-io {self.dcd}", f"r {first} {sectors} 0\n")

    def offset_of(self, sector, cache=None):
        return self.stamps.offset_in(cache or self.g.cache, sector)
