# SPDX-License-Identifier: GPL-2.0
"""A guest's disks as the host sees them: models and plain images."""

import hashlib
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Iterator

from .common import BUILD, MiB, wait_for


class Disk:
    """In a format string, a disk is its device's path in the guest.

    read(), write() and digest() go straight to the contents, past the guest's
    page cache and any modelled fault.
    """

    def __init__(self, name: str, fd: int, sector: int) -> None:
        self.name = name
        self.fd = fd
        self.sector = sector
        self.size = os.lseek(fd, 0, os.SEEK_END)
        self.sectors = self.size // 512

    def __str__(self) -> str:
        return f"/dev/disks/{self.name}"

    def blockdev(self) -> dict[str, Any]:
        """How QEMU opens it."""
        raise NotImplementedError

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self.fd, size, offset)

    def write(self, offset: int, data: bytes) -> None:
        if os.pwrite(self.fd, data, offset) != len(data):
            raise OSError(f"short write to {self.name}")

    def _allocated_chunks(self) -> Iterator[int]:
        offset = 0
        while True:
            try:
                offset = os.lseek(self.fd, offset, os.SEEK_DATA) // MiB * MiB
            except OSError:  # only a hole is left
                return
            yield offset
            offset += MiB

    def digest(self) -> str:
        """A checksum of the whole disk, quick for a sparse one."""
        digest = hashlib.sha256()
        for offset in self._allocated_chunks():
            data = self.read(offset, MiB)
            if data != bytes(len(data)):
                digest.update(offset.to_bytes(8, "little") + data)
        return digest.hexdigest()

    def close(self) -> None:
        os.close(self.fd)


class Image(Disk):
    """A file or a block device that QEMU opens itself, with no model."""

    def __init__(self, name: str, path: Path | str, sector: int = 512) -> None:
        super().__init__(name, os.open(path, os.O_RDWR), sector)
        self.path = Path(path).resolve()

    def blockdev(self) -> dict[str, Any]:
        if self.path.is_block_device():
            return {"driver": "host_device", "filename": str(self.path),
                    "cache": {"direct": True}, "aio": "native"}
        return {"driver": "file", "filename": str(self.path), "locking": "off",
                "cache": {"no-flush": True}}


class Model(Disk):
    """A disk model in a process of its own, in RAM unless it has a file."""

    def __init__(self, name: str, size: int = 0, kind: str = "nodelay",
                 sector: int = 512, file: Path | str | None = None,
                 **settings: object) -> None:
        fd = (os.open(file, os.O_RDWR | os.O_CREAT, 0o666) if file
              else os.memfd_create(name))
        os.ftruncate(fd, max(size, os.fstat(fd).st_size))
        super().__init__(name, fd, sector)
        # Not under build/: the path of a socket must be short.
        self._dir = Path(tempfile.mkdtemp(prefix="dm-dcd-"))
        settings.update(kind=kind, sector=sector, file=f"/proc/self/fd/{fd}",
                        control=self._dir / "control")
        self._process = subprocess.Popen(
            ["nbdkit", "--exit-with-parent", "--log=null", "--threads=16",
             "-U", self._dir / "nbd", BUILD / "rig/disk-model.so",
             *(self._word(*item) for item in settings.items())],
            pass_fds=[fd], stdin=subprocess.DEVNULL, start_new_session=True)
        self._control = socket.socket(socket.AF_UNIX)
        self._answers = self._control.makefile()
        try:
            wait_for(self._connect, "the disk model", interval=0.005)
        except BaseException:
            self.close()
            raise

    @staticmethod
    def _word(key: str, value: object) -> str:
        if isinstance(value, bool):
            value = int(value)
        return f"{key}={'' if value is None else value}"

    def _connect(self) -> bool:
        if self._process.poll() is not None:
            raise ValueError("the disk model refuses its options: "
                             f"{self._process.args!r}")
        return not self._control.connect_ex(str(self._dir / "control"))

    def blockdev(self) -> dict[str, Any]:
        return {"driver": "nbd",
                "server": {"type": "unix", "path": str(self._dir / "nbd")}}

    def command(self, line: str) -> list[str]:
        self._control.sendall(f"{line}\n".encode())
        answer = self._answers.readline().split()
        if answer[:1] != ["ok"]:
            raise ValueError(f"{self.name}: {line}: {' '.join(answer)}")
        return answer[1:]

    def stats(self) -> dict[str, int]:
        words = (word.split("=") for word in self.command("stats"))
        return {key: int(value) for key, value in words}

    def set(self, **settings: object) -> None:
        """Change options while the disk runs; record=None stops recording."""
        for item in settings.items():
            self.command(f"set {self._word(*item)}")

    def bad(self, sector: int, sectors: int, mode: str = "rw") -> None:
        """Fail reads ("r"), writes ("w") or both, in 512-byte sectors."""
        self.command(f"bad {mode} {sector} {sectors}")

    def heal(self) -> None:
        """End every fault."""
        self.command("heal")
        self.set(fail_flush=False, gone=False)

    def vanish(self) -> None:
        """Fail every request, those in flight too, until heal()."""
        self.set(gone=True)

    def outage(self, seed: int = 0) -> None:
        """Lose every unflushed write and vanish, in one step.

        The seed makes no difference. It lets this stand in for power_cut().
        """
        self.command("outage")

    def power_cut(self, seed: int) -> None:
        """Keep, lose or tear each unflushed write."""
        self.command(f"powercut {seed}")

    def reset(self) -> None:
        """Back to all zeros, the first options, no faults and no counts."""
        self.command("reset")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answers.close()
        self._control.close()
        shutil.rmtree(self._dir)
        super().close()
