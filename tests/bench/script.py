# SPDX-License-Identifier: GPL-2.0
"""The shell script of one run, and the notes that it prints.

A note is a line of output that has a name and then KEY=VALUE words.
"""

from .bed import Bed

Note = dict[str, str]
Notes = dict[str, Note]


def parse_notes(output: str) -> Notes:
    return {name: dict(word.split("=", 1) for word in words if "=" in word)
            for name, *words in map(str.split, filter(str.strip,
                                                      output.splitlines()))}


def seconds_between(notes: Notes, first: str, second: str) -> float:
    return float(notes[second]["seconds"]) - float(notes[first]["seconds"])


class Script:
    """Collects commands. Nothing runs in the guest until execute()."""

    def __init__(self, bed: Bed, seed: int) -> None:
        self.bed = bed
        self.seed = seed
        self._commands: list[str] = []
        self._undo: list[str] = []

    def sh(self, *commands: str) -> None:
        self._commands += commands

    def at_end(self, *commands: str) -> None:
        """These run last, before those of any earlier call."""
        self._undo[:0] = commands

    def note(self, name: str, command: str) -> None:
        self.sh(f"words=$({command})", f"echo {name} $words")

    def clock(self, name: str) -> None:
        self.sh(f"load clock {name}")

    def load_command(self, name: str, kind: str, path: str, /,
                     **options: object) -> str:
        """A run of the load generator; load/main.c lists the options."""
        self.seed += 1
        options.update(name=name, seed=self.seed,
                       junk=int(not self.bed.disks.modelled))
        return f"load {kind} {path} " + " ".join(
            f"{key}={value}" for key, value in options.items())

    def execute(self) -> Notes:
        return parse_notes(
            self.bed.run("\n".join([*self._commands, *self._undo])))
