# SPDX-License-Identifier: GPL-2.0
"""What crash-workload was promised, and so what each sector may hold."""
import bisect
import collections
import struct

SECTOR = 512
STAMP = struct.Struct("<QII")   # sector, begin, round: see tests/stamps
ZEROS = bytes(SECTOR)
NEVER = float("inf")

Request = collections.namedtuple("Request", "kind begin end sector count")


def stamped(round_id, begin, sector, count=1):
    return b"".join(STAMP.pack(s, begin, round_id) * (SECTOR // STAMP.size)
                    for s in range(sector, sector + count))


def describe(content):
    if content == ZEROS:
        return "zeros"
    stamp = STAMP.unpack_from(content)[::-1]
    if content != stamped(*stamp):
        return f"garbage ({content[:16].hex()})"
    return "write {}.{} of sector {}".format(*stamp)


def differing_sectors(one, other):
    step = 64 * SECTOR
    for chunk in range(0, len(one), step):
        if one[chunk:chunk + step] != other[chunk:chunk + step]:
            for at in range(chunk, chunk + step, SECTOR):
                if one[at:at + SECTOR] != other[at:at + SECTOR]:
                    yield at // SECTOR


class History:
    """One run of the workload on a device that began as `initial`.

    A moment of the run is a tick: the highest that had reached the host.
    """

    def __init__(self, round_id, initial, lines):
        self.round_id = round_id
        self.initial = initial
        self.requests = [Request(kind, *map(int, numbers))
                         for kind, *numbers in map(str.split, lines)]
        self.writes = {r.begin: r for r in self.requests if r.count}
        self.zeroings = [r for r in self.requests if r.kind == "zero"]
        self.promises = sorted(self._promises())
        self._rewind()

    def _promises(self):
        """Yields (the tick at which it became durable, write)."""
        flushes = sorted((r.begin, r.end) for r in self.requests
                         if r.kind == "flush")
        first_end = [end for _, end in flushes] + [NEVER]
        for i in reversed(range(len(flushes))):
            first_end[i] = min(first_end[i:i + 2])
        for write in self.writes.values():
            if write.kind == "fua":
                yield write.end, write
            else:
                yield first_end[bisect.bisect(flushes, (write.end,))], write

    def _rewind(self):
        self.tick = self.kept = 0
        self.durable = bytearray(self.initial)
        self.version = [0] * (len(self.initial) // SECTOR)

    def _seek(self, tick):
        """Brings every sector to its last durable version."""
        if tick < self.tick:
            self._rewind()
        self.tick = tick
        while (self.kept < len(self.promises) and
               self.promises[self.kept][0] <= tick):
            write = self.promises[self.kept][1]
            self.kept += 1
            for sector in range(write.sector, write.sector + write.count):
                if write.begin > self.version[sector]:
                    self.version[sector] = write.begin
                    self.durable[sector * SECTOR:(sector + 1) * SECTOR] = (
                        ZEROS if write.kind == "zero" else
                        stamped(self.round_id, write.begin, sector))

    def _is_later(self, sector, content):
        if content == ZEROS:
            return any(self.version[sector] < z.begin <= self.tick and
                       z.sector <= sector < z.sector + z.count
                       for z in self.zeroings)
        begin = STAMP.unpack_from(content)[1]
        return (begin > self.version[sector] and begin in self.writes and
                content == stamped(self.round_id, begin, sector))

    def is_drained(self, tick):
        return any(r.kind == "drained" and r.begin <= tick < r.end
                   for r in self.requests)

    def faults(self, tick, image):
        """Yields a line for each sector that is older than was promised."""
        self._seek(tick)
        for sector in differing_sectors(image, self.durable):
            where = slice(sector * SECTOR, (sector + 1) * SECTOR)
            if not self._is_later(sector, image[where]):
                yield (f"sector {sector} holds {describe(image[where])}; "
                       f"{describe(self.durable[where])} was durable "
                       f"({self.writes.get(self.version[sector], 'initial')})")
