# SPDX-License-Identifier: GPL-2.0
"""The disks of a history, their faults, and what dcdctl has made of them."""

import re

from harness import MiB
from machine import TAB, Machine, cache_uuid

from .layouts import LVM_CONF

FAULTS = ("dead", "pulled", "protected", "worn")
UNREADABLE = ("dead", "pulled")
DISK_BYTES = 8 * MiB
COMMAND_TIMEOUT_S = 120

# It needs no program but the shell.
LOOK = f"""
for file in /sys/block/dm-*/dm/name; do
    [ ! -e $file ] || {{ read -r name <$file; echo "@active $name"; }}
done
[ ! -e /sys/block/md0/md/rd0 ] || echo "@active md0"
for file in {TAB} {TAB}.unsaved; do
    [ ! -e $file ] || while read -r line; do
        echo "@${{file##*/}} $line"
    done <$file
done
"""


class Server(Machine):
    """One serves many histories. It knows the truth about its caches.

    faults    the kind of fault that a cache has now
    for_good  the faulty caches that the user takes to be beyond repair
    buried    those on whose loss the user has acted, and which never return
    suspects  the caches that have failed since they were last seen in a pair
    """

    environment = ("export LVM_SYSTEM_DIR=/run/work/lvm MDADM_NO_UDEV=1 "
                   "LVM_SUPPRESS_FD_WARNINGS=1")

    cache_bytes = DISK_BYTES

    def __enter__(self):
        super().__enter__()
        self.data_disks = [self.add_disk(DISK_BYTES) for _ in range(2)]
        self.caches = [self.add_disk(self.cache_bytes + more)
                       for more in (0, 0, 2 * MiB)]
        # Each block device that dcdctl has to look at costs time.
        self.pull(self.g.data)
        self.pull(self.g.cache)
        self.sh("modprobe loop max_loop=1; modprobe raid1; "
                "mkdir $LVM_SYSTEM_DIR; cat >/run/work/lvm.conf",
                stdin=LVM_CONF)
        self.faults = {}
        self.active, self.line = set(), ""
        self._images = {}
        return self

    def renew(self, layout):
        """Leaves the layout on the data disks, and nothing else anywhere."""
        self.g.qemu.channel.kill_all()
        if self.active or self.line:
            self.power_cut()
        for disk in self.disks:
            if disk in self.caches or disk in layout.disks:
                self.heal(disk)
            elif disk not in self.pulled:
                self.pull(disk)
            disk.reset()
        self.for_good, self.buried, self.suspects = set(), set(), set()
        self.active, self.line, self.saved = set(), "", False
        self._formats = 0
        self.later(f"rm -rf {TAB}* /dev/disk/dcd-* /run/dcd")
        if "vg" in (layout.make() or ""):
            self.later("cp /run/work/lvm.conf $LVM_SYSTEM_DIR")
        self._once(layout.make(), layout.disks)

    def _once(self, command, disks):
        """Later calls copy what the command wrote to the blank disks."""
        if command and command not in self._images:
            self.sh(command)
            self._images[command] = [disk.read(0, MiB) for disk in disks]
        for disk, image in zip(disks, self._images.get(command, ())):
            disk.write(0, image)

    def new_cache(self, cache, formatted):
        """Puts a new disk in its place."""
        self.heal(cache)
        cache.reset()
        self.buried.discard(cache)
        self.suspects.discard(cache)
        if formatted:
            # No two caches of one history may get the same UUID.
            self._formats += 1
            self._once(f"dcdctl format {cache} # {self._formats}", [cache])

    def perform(self, command, stdin=""):
        """Runs a command, and learns which devices and which line are left."""
        result = self.run(f"set +e; (set -e; {command}\n); status=$?\n{LOOK}"
                          "exit $status", stdin, timeout=COMMAND_TIMEOUT_S)
        result.command = command
        self.active = set(re.findall(r"^@active (.*)", result.out, re.M))
        lines = re.findall(r"^@dcdtab(\S*) ([^#\n].*)", result.out, re.M)
        self.saved = any(not suffix for suffix, _ in lines)
        self.line = " ".join(line for _, line in lines)
        return result

    @property
    def listed(self):
        """The caches that the line names."""
        return [cache for cache in self.caches
                if (uuid := cache_uuid(cache)) and uuid in self.line]

    @property
    def mirrored(self):
        return "mirror=" in self.line

    def fail(self, cache, kind, for_good):
        self.faults[cache] = kind
        self.suspects.add(cache)
        if for_good:
            self.for_good.add(cache)
        if kind in UNREADABLE:
            cache.outage()
        {"dead": lambda _: None, "pulled": self.pull, "worn": self.wear_out,
         "protected": self.protect}[kind](cache)

    def heal(self, disk):
        if self.faults.pop(disk, None):
            self.for_good.discard(disk)
        super().heal(disk)

    def power_cut(self, seed=0):
        super().power_cut(seed, [cache for cache, kind in self.faults.items()
                                 if kind in UNREADABLE])
        self.active = set()

    def shuffle_names(self, rng):
        """Only while no device is active."""
        sound = [disk for disk in self.disks
                 if disk not in (*self.faults, *self.pulled)]
        disks = rng.sample(sound, min(len(sound), 2))
        for disk in disks:
            self.pull(disk)
        for disk in reversed(disks):
            self.insert(disk)
