# SPDX-License-Identifier: GPL-2.0
"""A kernel to boot: its image, its initramfs and dm-dcd built for it."""

import lzma
import os
import stat
import subprocess
from pathlib import Path

from .common import BUILD, TOP, script

KERNELS = ("6.1", "6.12")
BOOT_MODULES = ("virtio_pci", "virtio_blk", "virtio_console", "9pnet_virtio",
                "9p", "dm-mod")


def cpio_entry(inode: int, name: str, mode: int, data: bytes) -> bytes:
    """One member of an archive in the "newc" format."""
    fields = (inode, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
    head = ("070701" + "".join(f"{field:08x}" for field in fields)
            + name + "\0").encode()
    return b"".join(part + bytes(-len(part) % 4) for part in (head, data))


class Kernel:
    def __init__(self, name: str) -> None:
        self.name = name
        self.dir = Path(script("fetch-kernel", name)).resolve()
        self.module = BUILD / name / "dm-dcd.ko"
        unpacked = self.dir / "vmlinux"
        self.image = unpacked if unpacked.exists() else self.dir / "vmlinuz"

    def build_module(self) -> None:
        script("build-module", self.name)

    def build_test_module(self, name: str, source: Path) -> Path:
        """Build one of the tests' own modules, and return its file."""
        out = BUILD / name / self.name
        subprocess.run([TOP / "scripts/build-module", self.name], check=True,
                       env=dict(os.environ, OUT=str(out), SRC=str(source)))
        return out / f"{name}.ko"

    def _boot_modules(self) -> list[Path]:
        """Those that are not built in, each after what it depends on."""
        order: dict[Path, None] = {}
        for index in self.dir.glob("lib/modules/*/modules.dep"):
            for line in index.read_text().splitlines():
                module, _, needs = line.partition(":")
                if module.rpartition("/")[2].split(".")[0] in BOOT_MODULES:
                    for path in (*reversed(needs.split()), module):
                        order.setdefault(index.parent / path)
        return list(order)

    def initramfs(self) -> bytes:
        files = {"init": (TOP / "tests/harness/init").read_bytes(),
                 "agent": (BUILD / "rig/agent").read_bytes(),
                 "bin/busybox": Path("/bin/busybox").read_bytes()}
        for number, path in enumerate(self._boot_modules()):
            data = path.read_bytes()
            files[f"modules/{number:02}.ko"] = (
                lzma.decompress(data) if path.suffix == ".xz" else data)
        members = [(name, stat.S_IFDIR | 0o755, b"")
                   for name in ("bin", "modules")]
        members += [(name, stat.S_IFREG | 0o755, data)
                    for name, data in files.items()]
        members.append(("TRAILER!!!", 0, b""))
        return b"".join(cpio_entry(inode, *member)
                        for inode, member in enumerate(members, 1))
