# SPDX-License-Identifier: GPL-2.0
"""Guest tests: how they are marked, found and chosen."""

import fnmatch
import importlib
import sys
from dataclasses import dataclass
from typing import Any, Callable, TypeVar

from .common import TOP
from .guest import Guest

F = TypeVar("F")


class Skip(Exception):
    """Raised by a test that cannot run here, with the reason."""


@dataclass(frozen=True)
class Case:
    group: str  # the file's name without test_ and .py
    name: str  # the function's name without test_
    function: Callable[[Guest], None]
    kernels: tuple[str, ...] | None = None  # only on these
    once: bool = False  # only on the first kernel of the run
    long: bool = False  # only by name or with --long
    cpus: int = 1
    memory_mb: int = 1024
    counted: bool = False  # the guest's clock counts instructions
    timeout: float = 300

    def __str__(self) -> str:
        return f"{self.group}.{self.name}"

    def named_by(self, pattern: str) -> bool:
        return any(fnmatch.fnmatchcase(name, pattern)
                   for name in (str(self), self.name, f"test_{self.name}"))


def options(**settings: Any) -> Callable[[F], F]:
    """A decorator that sets the optional fields of a test's Case."""
    def mark(function: F) -> F:
        setattr(function, "options", settings)
        return function
    return mark


def discover() -> list[Case]:
    """Every test_* function of tests/guest/test_*.py, in their order."""
    directory = TOP / "tests/guest"
    sys.path.insert(0, str(directory))
    return [
        Case(path.stem.removeprefix("test_"), name.removeprefix("test_"),
             function, **getattr(function, "options", {}))
        for path in sorted(directory.glob("test_*.py"))
        for name, function in vars(importlib.import_module(path.stem)).items()
        if name.startswith("test_") and callable(function)]


def select(cases: list[Case], pattern: str, long: bool) -> list[Case]:
    """The tests of a file, or else those of that name or wildcard."""
    chosen = ([case for case in cases if case.group == pattern]
              or [case for case in cases if case.named_by(pattern)])
    quick = [case for case in chosen if not case.long]
    return chosen if long or not quick else quick
