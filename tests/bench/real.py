# SPDX-License-Identifier: GPL-2.0
"""Real devices for the benchmark, which are handed to the guest."""

import fcntl
import os
import struct
import subprocess
import sys
from pathlib import Path

from harness import Disk, GiB, Image

BLKSSZGET = 0x1268
MIN_BYTES = 2 * GiB
CONSENT = "overwrite"


def claim(name: str, path: Path) -> Disk:
    """Holds a block device exclusively until the benchmark ends."""
    sector = 512
    try:
        if path.is_block_device():
            fd = os.open(path, os.O_RDONLY | os.O_EXCL)
            sector, = struct.unpack("i", fcntl.ioctl(fd, BLKSSZGET, bytes(4)))
        disk = Image(name, path, sector)
    except OSError as error:
        sys.exit(f"cannot use {path}: {error.strerror}")
    if disk.size < MIN_BYTES:
        sys.exit(f"{path} is smaller than {MIN_BYTES // GiB} GiB")
    return disk


def confirm(paths: list[Path]) -> list[Disk]:
    if len({path.resolve() for path in paths}) < len(paths):
        sys.exit("--data and --cache are the same; for one disk, give only "
                 "--data")
    disks = [claim(name, path) for name, path in zip("ab", paths)]
    print("The benchmark DESTROYS ALL DATA on:")
    for path, disk in zip(paths, disks):
        found = subprocess.run(["/sbin/blkid", "-p", path], text=True,
                               capture_output=True).stdout.partition(": ")[2]
        print(f"  {path} ({disk.size / GiB:.1f} GiB) "
              f"{found.strip() or 'no known signature'}")
        if not path.is_block_device():
            print("    This is a file: its flushes are ignored, so the "
                  "figures will mean nothing.")
    print(f"Type '{CONSENT}' to go on: ", end="", flush=True)
    if sys.stdin.readline().strip() != CONSENT:
        sys.exit("\nNothing was written.")
    return disks
