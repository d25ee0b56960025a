# SPDX-License-Identifier: GPL-2.0
"""Builds the module of version 0.1.0 from git's history."""

import subprocess

from harness import Skip, TOP
from harness.common import BUILD

RELEASE = "9441c12"


def build_release(kernel):
    tree = BUILD / "released"
    if not tree.exists():
        archive = subprocess.run(["git", "-C", TOP, "archive", RELEASE],
                                 capture_output=True)
        if archive.returncode:
            raise Skip(f"commit {RELEASE} is not in this tree's history")
        unfinished = BUILD / "released.new"
        unfinished.mkdir(exist_ok=True)
        subprocess.run(["tar", "-xC", unfinished], input=archive.stdout,
                       check=True)
        unfinished.rename(tree)
    subprocess.run([tree / "scripts/build-module", kernel.name], check=True)
    return tree / "build" / kernel.name / "dm-dcd.ko"
