# SPDX-License-Identifier: GPL-2.0
"""Paths, units and small tools that the whole harness uses."""

import fcntl
import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Callable, TypeVar

TOP = Path(__file__).resolve().parents[2]
BUILD = TOP / "build"
KiB, MiB, GiB = 1 << 10, 1 << 20, 1 << 30
KEEP_LOGS_S = 7 * 24 * 3600

T = TypeVar("T")


def wait_for(condition: Callable[[], T], what: str = "a condition",
             timeout: float = 120, interval: float = 0.05) -> T:
    """Poll until condition() is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return value


def script(name: str, *args: str) -> str:
    """Run one of scripts/ and return its output."""
    return subprocess.run([TOP / "scripts" / name, *args], check=True,
                          stdout=subprocess.PIPE, text=True).stdout.strip()


def make(*targets: str) -> str:
    """Make targets, one run of the tree at a time, and return the output."""
    BUILD.mkdir(exist_ok=True)
    env = {key: value for key, value in os.environ.items()
           if key not in ("MAKEFLAGS", "MAKELEVEL")}
    with open(BUILD / ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return subprocess.run(
            ["make", "-s", f"-j{os.cpu_count()}", *targets], cwd=TOP, env=env,
            check=True, stdout=subprocess.PIPE, text=True).stdout


def new_log_dir(label: str) -> Path:
    """A directory of its own under build/logs, which keeps a week of them."""
    logs = BUILD / "logs"
    logs.mkdir(parents=True, exist_ok=True)
    for old in logs.iterdir():
        if old.stat().st_mtime < time.time() - KEEP_LOGS_S:
            shutil.rmtree(old, ignore_errors=True)
    prefix = time.strftime(f"%Y%m%d-%H%M%S-{label}-")
    return Path(tempfile.mkdtemp(prefix=prefix, dir=logs))
