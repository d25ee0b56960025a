# SPDX-License-Identifier: GPL-2.0
"""Set-ups and checks that the tests of the target share."""

import contextlib
import ctypes
import re
import struct

from harness import Dcd, Device, KiB, MiB, mounted, wait_for
from stamps import Stamps, blocks, synced

SUPERBLOCKS = (0, 512 * KiB)
LOG_START = MiB
VICTIM = 8192 + 50 * 16  # one of the blocks of dirty()

KEEP_DIRTY = {"background_destage": "off"}
MKFS = {"ext4": "mkfs.ext4 -qF", "xfs": "mkfs.xfs -qf"}
FSCK = {"ext4": "e2fsck -fn", "xfs": "xfs_repair -n"}

# fio checks every block, soon after it is written and again at the end.
VERIFY = {"ioengine": "libaio", "iodepth": 8, "rw": "randwrite",
          "bsrange": "512-96k", "blockalign": 512, "serialize_overlap": 1,
          "norandommap": 1, "fsync": 16, "verify": "crc32c", "verify_fatal": 1,
          "verify_backlog": 256, "verify_state_save": 0}


class Slice(Device):
    """A part of a disk, which can be resized."""

    def __init__(self, g, name, disk, size, offset=0):
        self._target = f"linear {disk} {offset // 512}"
        self.sectors = size // 512
        super().__init__(g, name, self.table())

    def table(self):
        return f"0 {self.sectors} {self._target}"

    def resize(self, size):
        self.sectors = size // 512
        self.reload(self.table())


def small_cache(g, size=8 * MiB):
    return Slice(g, "cache", g.cache, size)


def scsi_disk(g, parameters):
    """A disk of 32 MiB under the SCSI driver. Unload scsi_debug afterwards."""
    return "/dev/" + g.sh(
        f"modprobe -a sd_mod; modprobe scsi_debug dev_size_mb=32 {parameters}"
        "; until ls /sys/bus/pseudo/drivers/scsi_debug/*/*/*/*/block | grep ."
        " && [ -b /dev/sda ]; do sleep 0.1; done | tail -1")


def dirty(g, *disks, **options):
    """A device with 100 blocks in its log, in 100 records."""
    dcd = Dcd(g, *disks, **KEEP_DIRTY, **options)
    stamps = Stamps(g, dcd)
    stamps.do(synced(blocks(100)))
    return dcd, stamps


def patch_superblock(cache, copy, offset, value):
    xxh64 = ctypes.CDLL("libxxhash.so.0").XXH64
    xxh64.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    xxh64.restype = ctypes.c_uint64
    cache.write(copy + offset, struct.pack("<I", value))
    checksum = xxh64(cache.read(copy + 16, 4080), 4080, 0)
    cache.write(copy + 8, struct.pack("<Q", checksum))


def remove_uncleanly(dcd, cache=None):
    """Leave the cache as a power cut after the last flush would."""
    cache = cache or dcd.cache
    superblocks = cache.read(0, LOG_START)
    dcd.remove()
    cache.write(0, superblocks)


def replay(dcd, **options):
    """Remove the device and create it again, which a reload would not do."""
    dcd.remove()
    Dcd(dcd.guest, dcd.data, dcd.cache, name=dcd.name, sectors=dcd.sectors,
        **options)


def flip(disk, offset):
    disk.write(offset, bytes([disk.read(offset, 1)[0] ^ 1]))


@contextlib.contextmanager
def changes(counters):
    """Gives a dict that after the block says how far each counter moved."""
    moved = {}
    before = counters()
    yield moved
    moved.update({key: value - before[key] for key, value in counters().items()
                  if isinstance(value, int)})


def has(counters, **wanted):
    found = {key: counters[key] for key in wanted}
    assert found == wanted, f"{found} is not {wanted} in {counters}"


@contextlib.contextmanager
def untouched(*disks):
    """The block must not write to the disks."""
    def state():
        return [(disk.digest(), disk.stats()["writes"], disk.stats()["zeroes"])
                for disk in disks]

    before = state()
    yield
    assert state() == before


@contextlib.contextmanager
def raises_event(device):
    before = device.events()
    yield
    wait_for(lambda: device.events() > before, "a dm event")


def advances(dcd, counter, by=1):
    """Wait until a counter of the status has risen."""
    goal = dcd.status()[counter] + by
    wait_for(lambda: dcd.status()[counter] >= goal, f"{by} more {counter}")


def refused(g, arguments, reason, sectors=None, source="table: .*: dcd"):
    """Activation must fail, give a reason that matches and write nothing."""
    g.load_module()
    with untouched(*g.disks):
        said = g.fails("dmsetup create refused --table "
                       f"'0 {sectors or g.data.sectors} dcd {arguments}'")
    assert re.search(f"device-mapper: {source}: .*({reason})", said,
                     re.IGNORECASE), f"{arguments}: no '{reason}' in: {said}"
    assert "refused" not in g.sh("dmsetup ls")


def recorded_writes(path):
    """The (offset, bytes) of each write in a disk model's record."""
    record, at = path.read_bytes(), 0
    while at < len(record):
        _, kind, offset, size = struct.unpack_from("=IIQQ", record, at)
        at += 40
        if kind == 1:
            at += size
            yield offset, size


def add_files(g, device, name):
    """Make, sync, rename and delete files, and list their checksums."""
    with mounted(g, device) as path:
        g.sh(f"""mkdir {path}/{name}; cd {path}/{name}
            head -c 400k /dev/urandom | split -b 3000 - small
            head -c 3M /dev/urandom >large
            sync smalla* large
            rm smallb*; mv smallaa renamed
            md5sum * >../{name}.md5""")


def check_files(g, device, kind, *names):
    with mounted(g, device) as path:
        for name in names:
            g.sh(f"cd {path}/{name}; md5sum --quiet -c ../{name}.md5")
    g.sh(f"{FSCK[kind]} {device}")
