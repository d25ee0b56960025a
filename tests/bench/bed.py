# SPDX-License-Identifier: GPL-2.0
"""The guest in which the benchmark runs.

In counted time the guest's clock races ahead whenever the guest waits for the
host. So each run is one shell script, which runs in a root directory in RAM
and reports only when it has ended. Programs are copied there beforehand.
"""

import functools
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from typing import Iterable

from harness import Guest
from harness.common import BUILD, make, new_log_dir
from harness.kernel import Kernel
from harness.qemu import have_kvm

from .disks import ModelledDisks, RealDisks

ROOT = "/run/root"
MEMORY_MB = 3072
TIMEOUT_S = 4 * 3600
HOST_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
LOAD = BUILD / "bench/load"

MAKE_ROOT = f"""
mkdir {ROOT}
mount -t tmpfs -o mode=755 root {ROOT}
cd {ROOT}
mkdir -p dev proc sys mnt/fs etc run/mdadm busybox bin usr/bin
mkdir -m 1777 tmp
for dir in dev proc sys; do mount --rbind /$dir $dir; done
cp /bin/busybox {LOAD} bin/
chroot . /bin/busybox --install -s /busybox
echo 'nobody:x:65534:65534::/tmp:/bin/false' >etc/passwd
echo 5 >/proc/sys/kernel/printk
"""


@functools.cache
def libraries(program: Path) -> list[Path]:
    listing = subprocess.run(["ldd", program], text=True,
                             stdout=subprocess.PIPE).stdout
    return [Path(name) for name in re.findall(r"(/\S+) \(0x", listing)]


def find_program(name: str) -> Path:
    found = shutil.which(name, path=HOST_PATH)
    if not found:
        raise FileNotFoundError(f"{name} is missing: run scripts/setup")
    return Path(found)


class Bed:
    """With modelled disks the guest runs in counted time, on one CPU."""

    def __init__(self, kernel: Kernel, real: RealDisks | None = None,
                 cpus: int = 1) -> None:
        self.disks = real or ModelledDisks()
        self._driver = BUILD / f"bench/{kernel.name}/modeldisk.ko"
        make("build/rig/agent", "build/bench/load",
             *([] if real else [str(self._driver.relative_to(BUILD.parent))]))
        self.guest = Guest(kernel, new_log_dir("bench") / "console.log", cpus,
                           MEMORY_MB, real.disks if real else [])
        self.guest.counted = not real
        self._on = False
        self._present: set[object] = set()  # files and modules in the guest

    def __str__(self) -> str:
        release = (self.guest.kernel.dir / "vmlinuz").resolve().name
        linux = f"Linux {release.removeprefix('vmlinuz-')}"
        if self.disks.modelled:
            return f"modelled disks, {linux}, counted time"
        return (f"real disks, {linux}, {self.guest.cpus} "
                f"{'KVM' if have_kvm() else 'emulated'} CPU")

    def close(self) -> None:
        self.guest.close()

    def abandon(self) -> None:
        """After a failure: the next run gets a new boot."""
        self.guest.kill()
        self._on = False
        self._present.clear()

    def _sh(self, command: str, stdin: str = "") -> str:
        if not self._on:
            self.guest.boot()
            self._on = True
            self._sh(MAKE_ROOT)
            self.copy_files(libraries(LOAD))
            self.copy_programs("dmsetup", "addpart")
            if self.disks.modelled:
                self.load_modules(self._driver)
            else:
                self.copy_programs("wipefs")
        return self.guest.sh(command, stdin, timeout=TIMEOUT_S)

    def _absent(self, things: Iterable[object]) -> list[str]:
        """Those that the guest lacks. The caller must now supply them."""
        if not self._on:
            self._sh(":")
        absent = [thing for thing in dict.fromkeys(things)
                  if thing not in self._present]
        self._present.update(absent)
        return [shlex.quote(str(thing)) for thing in absent]

    def copy_files(self, paths: Iterable[Path]) -> None:
        """Copy files and directories to the same paths in the RAM root."""
        if names := self._absent(paths):
            self._sh(f"umask 022; cp -RL --parents {' '.join(names)} {ROOT}")

    def copy_programs(self, *names: str) -> None:
        programs = [find_program(name) for name in names]
        self.copy_files(path for program in programs
                        for path in (program, *libraries(program)))

    def unpack(self, archive: Path) -> None:
        """Unpack a tar file at the top of the RAM root."""
        for name in self._absent([archive]):
            self._sh(f"tar -C {ROOT} -b 1024 -xf {name}")

    def write_file(self, path: str, text: str) -> None:
        self._sh(f"cat >{ROOT}{path}", text)

    def load_modules(self, *modules: str | Path) -> None:
        """A name is one of the kernel's own modules, and a path is a file."""
        for module in modules:
            for name in self._absent([module]):
                if module == self.guest.kernel.module:
                    self.guest.load_module()
                else:
                    loader = "insmod" if isinstance(module, Path) \
                        else "modprobe"
                    self._sh(f"{loader} {name}")

    def run(self, script: str) -> str:
        """Run a script in the RAM root, and return its output."""
        try:
            return self._sh(
                f"PATH={HOST_PATH}:/busybox MDADM_NO_UDEV=1 "
                f"exec chroot {ROOT} /bin/busybox sh -ec {shlex.quote(script)}"
            )
        finally:
            self.guest.check_log()
