# SPDX-License-Identifier: GPL-2.0
"""Runs dm-dcd in QEMU guests on modelled disks. See docs/testing.md."""

from .channel import CommandError, GuestError, Job, Result
from .cases import Skip, options
from .common import GiB, KiB, MiB, TOP, wait_for
from .disk import Disk, Image, Model
from .guest import Guest
from .target import Dcd, Device, mounted

__all__ = [
    "CommandError", "Dcd", "Device", "Disk", "GiB", "Guest", "GuestError",
    "Image", "Job", "KiB", "MiB", "Model", "Result", "Skip", "TOP", "mounted",
    "options", "wait_for",
]
