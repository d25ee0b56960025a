# SPDX-License-Identifier: GPL-2.0
"""A guest with its disks, which outlive its boots."""

import contextlib
import itertools
import json
import math
import re
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, TypeVar

from .channel import HELLO, GuestError, Job, Result
from .common import GiB, MiB, wait_for
from .disk import Disk, Image, Model
from .kernel import Kernel
from .qemu import Qemu

BOOT_TIMEOUT_S = 180

KERNEL_TROUBLE = re.compile(
    r"\b(WARNING:|BUG\b|Oops|Kernel panic|UBSAN:|general protection fault|"
    r"blocked for more than|detected stall|Call Trace:|cut here|"
    r"suspected memory leak|Objects remaining).*")

NAME_DISKS = """
cd /sys/block
for name in {names}; do
    until [ -e /dev/disks/$name ]; do
        for disk in vd*; do
            serial=; read -r serial <$disk/serial || true
            [ "$serial" = $name ] && [ -b /dev/$disk ] || continue
            echo none >$disk/queue/scheduler || continue
            ln -sf ../$disk /dev/disks/$name
        done 2>/dev/null
    done
done
"""

# Stacks come apart from the top, whatever their order of md, dm and mounts.
TEAR_DOWN = """
for try in $(seq 50); do
    busy=
    while read -r _ dir _; do
        case $dir in /mnt/*) umount "$dir" || busy=1; esac
    done <<END
$(tac /proc/mounts)
END
    for md in /sys/block/md*; do
        [ ! -e $md ] || mdadm -q --stop /dev/${md##*/} || true
    done
    set -- /sys/block/dm-*
    [ -e $1 ] || [ -n "$busy" ] || exit 0
    dmsetup remove_all
    [ $try = 1 ] || sleep 0.1
done
dmsetup table >&2
exit 1
"""

CLEAN_UP = """
[ ! -d /sys/module/dm_dcd ] || rmmod dm_dcd
rm -rf /run/work/* /mnt/*
blockdev --flushbufs /dev/disks/*
"""

# kmemleak reports an object once it is five seconds old and has been found
# unreferenced and unchanged by two scans.
SCAN_FOR_LEAKS = """
cd /sys/kernel/debug
echo scan >kmemleak
sleep 5
echo scan >kmemleak
cat kmemleak
"""

D = TypeVar("D", bound=Disk)


class Guest:
    """Use it in a `with` block; boot() starts it.

    data, cache  the two standard disks: no-delay models of 1 GiB and 64 MiB
    shared       a directory that has the same path on both sides
    """

    counted = False  # set before boot(): the clock counts instructions

    def __init__(self, kernel: Kernel, console: Path, cpus: int = 1,
                 memory_mb: int = 1024, disks: list[Disk] | None = None):
        self.kernel = kernel
        self.console = console
        self.cpus = cpus
        self.memory_mb = memory_mb
        self.deadline = math.inf
        self.shared = Path(tempfile.mkdtemp(prefix="shared-",
                                            dir=console.parent))
        if disks is None:
            self.data = Model("data", GiB)
            self.cache = Model("cache", 64 * MiB)
            disks = [self.data, self.cache]
        self.disks = list(disks)
        self._standard = list(disks)
        self._numbers = itertools.count(1)
        self._qemu: Qemu | None = None
        console.touch()
        self._log_checked = self._log_start = console.stat().st_size
        self._excused: list[str] = []

    def __enter__(self) -> "Guest":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.kill()
        while self.disks:
            self.disks.pop().close()
        shutil.rmtree(self.shared, ignore_errors=True)

    @property
    def qemu(self) -> Qemu:
        if not self._qemu:
            raise GuestError("the guest is off")
        return self._qemu

    # Power

    def boot(self) -> None:
        assert not self._qemu, "the guest is on already"
        self._qemu = Qemu(self.kernel, self.cpus, self.memory_mb, self.disks,
                          self.shared, self.console, self.counted)
        patience = 4 if self.kernel.name == "debug" else 1
        if not self._qemu.channel.reply(HELLO, patience * BOOT_TIMEOUT_S):
            raise GuestError("the guest did not boot")
        self._name_disks(self.disks)

    def kill(self) -> None:
        """Stop the guest dead. The disks keep what they have been sent."""
        if self._qemu:
            self._qemu.kill()
        self._qemu = None

    def power_cut(self, seed: int = 0, boot: bool = True) -> None:
        """Stop the guest dead, let the models lose unflushed data, boot."""
        models = [disk for disk in self.disks if isinstance(disk, Model)]
        self.kill()
        for model in models:
            model.vanish()
        for number, model in enumerate(models):
            wait_for(lambda: not model.stats()["connections"],
                     "the last requests", interval=0.01)
            model.power_cut(seed * len(models) + number)
            model.set(gone=False)
        if boot:
            self.boot()

    # Commands

    def start(self, command: str, stdin: bytes | str = b"") -> Job:
        """Start a command under `sh -e`, in an empty directory in RAM."""
        if time.monotonic() > self.deadline:
            raise GuestError("the test has run out of time")
        if isinstance(stdin, str):
            stdin = stdin.encode()
        return self.qemu.channel.start(command, stdin)

    def run(self, command: str, stdin: bytes | str = b"", check: bool = True,
            timeout: float | None = None) -> Result:
        """Run a command. By default it may use up the test's time."""
        if timeout is None:
            left = self.deadline - time.monotonic()
            timeout = max(left, 1) if math.isfinite(left) else 600
        return self.start(command, stdin).wait(timeout, check)

    def sh(self, command: str, stdin: bytes | str = b"",
           timeout: float | None = None) -> str:
        """Run a command that must succeed, and return its output, stripped."""
        return self.run(command, stdin, timeout=timeout).out.strip()

    def fails(self, command: str) -> str:
        """Run a command that must fail; return all it and the kernel said."""
        before = len(self.log())
        result = self.run(command, check=False)
        assert result.status, f"should have failed: {command}"
        self.await_log()
        return result.out + result.err + self.log()[before:]

    def fio(self, *args: str, **settings: object) -> dict[str, Any]:
        """Run one fio job, with direct I/O by default; return its report."""
        words = [f"--{key}={value}" for key, value in
                 {"name": "job", "direct": 1, **settings}.items()]
        out = self.sh("fio --output-format=json --thread --group_reporting "
                      + " ".join([*words, *args]))
        report: dict[str, Any] = json.loads(out[out.index("{"):])["jobs"][0]
        return report

    def insert_module(self, path: Path) -> None:
        """Load a module's file, unless a module of that name is loaded."""
        name = path.stem.replace("-", "_")
        self.sh(f"""[ ! -d /sys/module/{name} ] || exit 0
            modprobe -qa crc32c $(modinfo -F depends {path} |
                                  tr , ' ') || true
            insmod {path}""")

    def load_module(self) -> None:
        """Load dm-dcd unless it is loaded. Dcd does this by itself."""
        self.insert_module(self.kernel.module)

    # Disks

    def _name_disks(self, disks: list[Disk]) -> None:
        names = " ".join(disk.name for disk in disks)
        self.sh(NAME_DISKS.format(names=names), timeout=BOOT_TIMEOUT_S)

    def attach(self, disk: D) -> D:
        """Plug a disk in; the guest owns it from now on."""
        self.disks.append(disk)
        if self._qemu:
            self._qemu.plug(disk)
            self._name_disks([disk])
        return disk

    def add_disk(self, size: int = 0, **settings: Any) -> Model:
        """Plug in another model, until the end of the test."""
        return self.attach(
            Model(f"disk{next(self._numbers)}", size, **settings))

    def add_image(self, path: Path | str, sector: int = 512) -> Image:
        """Plug in an image file, until the end of the test."""
        return self.attach(Image(f"disk{next(self._numbers)}", path, sector))

    def remove_disk(self, disk: Disk) -> None:
        if self._qemu:
            self.sh(f"rm {disk}")
            self._qemu.unplug(disk)
        self.disks.remove(disk)
        disk.close()

    # The kernel's log

    def _console_from(self, offset: int) -> bytes:
        with open(self.console, "rb") as log:
            log.seek(offset)
            return log.read()

    def log(self) -> str:
        """What the kernel has said since the test began, over all boots."""
        text = self._console_from(self._log_start).decode(errors="replace")
        return text.replace("\r", "")

    def await_log(self) -> None:
        """Wait until the console has all that the kernel has said so far.

        Some kernels leave the serial console to a thread, which lags.
        """
        start = self.console.stat().st_size
        self.sh(f"echo 'log mark {start}' >/dev/kmsg")
        wait_for(lambda: b"log mark %d" % start in self._console_from(start),
                 "the console", interval=0.005)

    def excuse(self, pattern: str) -> None:
        """For this test, hide from check_log what the pattern matches."""
        self._excused.append(pattern)

    def check_log(self) -> None:
        """Raise if the kernel has complained since the last check."""
        lines = self._console_from(self._log_checked).rpartition(b"\n")[0]
        self._log_checked += len(lines)
        text = lines.decode(errors="replace")
        for pattern in self._excused:
            text = re.sub(pattern, "", text)
        if trouble := KERNEL_TROUBLE.search(text):
            raise GuestError(f"the kernel says: {trouble[0].strip()}")

    def dump_tasks(self) -> None:
        """Log blocked tasks, and what programs wait for, if the guest can."""
        self.deadline = math.inf
        with contextlib.suppress(GuestError, OSError):
            self.run("echo w >/proc/sysrq-trigger; "
                     "ps -N --ppid 2 -o pid,ppid,stat,wchan:24,args | "
                     "while read -r line; do echo \"$line\" >/dev/kmsg; done",
                     check=False, timeout=10)
            self.await_log()

    def describe_cpus(self) -> list[str]:
        """What QEMU sees of the CPUs, which needs no help from the guest."""
        try:
            return [f"CPU {number}: {state}" for number, state
                    in enumerate(self.qemu.whereabouts())]
        except (GuestError, OSError):
            return []

    def check_leaks(self) -> None:
        """Raise if the debug kernel has lost memory since it booted."""
        if self._qemu and self.kernel.name == "debug" and (
                leaks := self.sh(SCAN_FOR_LEAKS)):
            raise AssertionError(f"kmemleak says:\n{leaks[:4000]}")

    # Between tests

    def begin_test(self, name: str, timeout: float) -> None:
        self._log_start = self.console.stat().st_size
        self._excused.clear()
        self.deadline = math.inf
        if not self._qemu:
            self.boot()
        self.deadline = time.monotonic() + timeout
        self.sh(f"echo 'test: {name}' >/dev/kmsg")

    def tear_down(self) -> None:
        """End all commands, unmount /mnt/*, remove all dm and md devices."""
        self.qemu.channel.kill_all()
        self.sh(TEAR_DOWN)

    def end_test(self) -> None:
        """Leave the guest as it was after its first boot."""
        self.deadline = time.monotonic() + BOOT_TIMEOUT_S
        if self._qemu:
            self.tear_down()
            self.sh(CLEAN_UP)
            self.await_log()
        for disk in list(self.disks):
            if disk not in self._standard:
                self.remove_disk(disk)
            elif isinstance(disk, Model):
                disk.reset()
        for path in self.shared.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()
        self.check_log()
