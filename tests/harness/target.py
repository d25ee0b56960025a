# SPDX-License-Identifier: GPL-2.0
"""Device-mapper devices in a guest, and the dcd target among them."""

import contextlib
from typing import Any, Iterator

from .common import wait_for
from .guest import Guest


class Device:
    """A dm device, created at once. In a format string it is its path."""

    def __init__(self, guest: Guest, name: str, table: str,
                 flags: str = "") -> None:
        self.guest = guest
        self.name = name
        guest.sh(f"dmsetup create {name} {flags}; dmsetup mknodes {name}",
                 stdin=table + "\n")

    def __str__(self) -> str:
        return f"/dev/mapper/{self.name}"

    def dmsetup(self, verb: str, args: str = "") -> str:
        return self.guest.sh(f"dmsetup {verb} {self.name} {args}")

    def remove(self) -> None:
        self.dmsetup("remove")

    def reload(self, table: str) -> None:
        """Swap in another table."""
        self.guest.sh(f"dmsetup reload {self.name}; "
                      f"dmsetup resume {self.name}", stdin=table + "\n")

    def message(self, text: str) -> str:
        return self.dmsetup("message", f"0 {text}")

    def events(self) -> int:
        """The number of dm events so far."""
        return int(self.dmsetup("info -c --noheadings -o events"))


class Dcd(Device):
    """A dcd device, by default over the guest's two standard disks.

    Keywords beyond those named are the table's options; `flags` goes to
    `dmsetup create`.
    """

    def __init__(self, guest: Guest, data: object = None, cache: object = None,
                 *, name: str = "dcd", sectors: int | None = None,
                 flags: str = "", **options: object) -> None:
        self.data = data or guest.data
        self.cache = cache or guest.cache
        self.sectors = (sectors or getattr(self.data, "sectors", 0)
                        or int(guest.sh(f"blockdev --getsz {self.data}")))
        guest.load_module()
        super().__init__(guest, name, self.table(**options), flags)

    def table(self, **options: object) -> str:
        """The table line for these disks with the given options."""
        line = f"0 {self.sectors} dcd {self.data} {self.cache}"
        if options:
            line += f" {2 * len(options)}"
        return line + "".join(f" {k} {v}" for k, v in options.items())

    def status(self) -> dict[str, Any]:
        """The key=value words of the status, whole numbers as int."""
        words = (word.partition("=")
                 for word in self.dmsetup("status --noflush").split()[3:])
        return {key: int(value) if value.removeprefix("-").isdigit() else value
                for key, _, value in words}

    def set(self, **options: object) -> None:
        for key, value in options.items():
            self.message(f"set {key} {value}")

    def wait(self, timeout: float = 120, **wanted: object) -> dict[str, Any]:
        """Wait until the status has the wanted values, and return it."""
        def reached() -> bool:
            status.update(self.status())
            return wanted.items() <= status.items()

        status: dict[str, Any] = {}
        try:
            wait_for(reached, str(wanted), timeout, interval=0.1)
        except TimeoutError as error:
            raise TimeoutError(f"{error}; the status is {status}") from None
        return status

    def drain(self, timeout: float = 120) -> dict[str, Any]:
        self.message("drain")
        return self.wait(timeout, state="drained")


@contextlib.contextmanager
def mounted(guest: Guest, device: object, flags: str = "",
            path: str = "/mnt/fs") -> Iterator[str]:
    """Mount a device for the length of a `with` block."""
    guest.sh(f"mkdir -p {path}; mount {flags} {device} {path}")
    yield path
    guest.sh(f"umount {path}")
