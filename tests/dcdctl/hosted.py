# SPDX-License-Identifier: GPL-2.0
"""Runs tests of dcdctl on the host, each in a directory of its own."""

import os
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
DCDCTL = TOP / "build/host/dcdctl"
USAGE, REFUSED, MISSING, BUSY, DIRTY, DAMAGED = range(2, 8)

os.environ["PATH"] += ":/usr/sbin:/sbin"
# dcdctl leaves its memory to the end of the process.
os.environ["ASAN_OPTIONS"] = "detect_leaks=0:exitcode=99"
os.environ["UBSAN_OPTIONS"] = "exitcode=99"


def run(*command, status=0, **settings):
    result = subprocess.run(command, stdout=subprocess.PIPE, text=True,
                            stderr=subprocess.STDOUT, errors="replace",
                            **settings)
    assert result.returncode == status, result
    return result.stdout


def dcdctl(line, status=0, **settings):
    return run(DCDCTL, *line.split(), status=status, **settings)


def refuses(line, status, *phrases):
    """It also changes no file."""
    def files():
        return {path: path.read_bytes() for path in Path().iterdir()}

    before = files()
    said = dcdctl(line, status)
    assert all(phrase in said for phrase in phrases), said
    assert files() == before


def passes(name, test):
    with tempfile.TemporaryDirectory() as directory:
        # This build of dcdctl keeps in ../run what belongs in /run/dcd, and
        # looks for the kernel's files in ../sys, ../proc and ../dev.
        os.mkdir(f"{directory}/work")
        os.chdir(f"{directory}/work")
        try:
            test()
        except Exception:
            print(traceback.format_exc(), "not ok " + name, sep="\n")
            return False
    print("ok", name)
    return True


def main(names):
    """Arguments choose the tests whose names begin with them."""
    sys.exit(not all([passes(name[5:], test) for name, test in names.items()
                      if name.startswith("test_")
                      and name[5:].startswith((*sys.argv[1:],) or "")]))
