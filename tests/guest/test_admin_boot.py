# SPDX-License-Identifier: GPL-2.0
"""dcdctl start and stop, as the units run them. tests/install has real boots.

A line names its cache by a link here, so that the cache can go missing.
"""

import contextlib
import signal

from admin import (BUSY, LAZY, LINK, LVM, MISSING, PATTERN, REFUSED, USAGE,
                   Line, create, health, link_by_uuid, new_boot, refuses,
                   status, unlink_all, write)
from harness import Device, MiB, mounted, options, wait_for

OTHER = PATTERN[::-1]


def is_held(g):
    """Not even device-mapper, which LVM and cryptsetup use, can open it."""
    return g.run(f"dmsetup create probe --table '0 8 linear {g.data} 0'; "
                 "dmsetup remove probe", check=False).status != 0


@contextlib.contextmanager
def command_line(g, words):
    g.sh(f"echo {words} >cmdline; mount --bind cmdline /proc/cmdline")
    try:
        yield
    finally:
        g.sh("umount /proc/cmdline")


@options(once=True)
def test_stop_drains_for_a_bounded_time(g):
    line = Line(g)
    line.dcdctl("stop fast")
    assert line.on_data_disk() == PATTERN and not is_held(g)

    line.edit("background_destage=off,shutdown_drain_s=1s")
    line.dcdctl("start")
    write(g, data=OTHER)
    g.data.bad(400, 8, "w")
    assert "is not drained" in line.dcdctl("stop fast").err
    assert is_held(g)
    g.data.heal()
    line.dcdctl("start")
    line.dcdctl("remove --keep-log fast")
    assert is_held(g)
    line.dcdctl("remove --forget fast")
    assert line.on_data_disk() == OTHER and not is_held(g)


@options(once=True)
def test_early_stop_only_drains(g):
    """A service may let the device log again before the power goes off."""
    line = Line(g)
    line.dcdctl("stop --all --early")
    assert status(g)["state"] == "drained"
    assert not list(g.shared.glob("*.clean"))
    line.dcdctl("stop --all")
    assert list(g.shared.glob("*.clean"))
    line.dcdctl("remove --forget fast")


@options(once=True)
def test_restart_applies_the_line(g):
    line = Line(g, "idle_ms=5s,low_watermark=10%,high_watermark=20%")
    Device(g, "user", "0 8 linear /dev/mapper/fast 0")
    line.edit("low_watermark=60%,high_watermark=70%")
    line.dcdctl("stop fast")
    assert status(g)["state"] == "drained"
    line.dcdctl("start fast")
    assert status(g)["state"] == "writeback"
    assert g.sh("dmsetup table fast").split()[5:] == [
        "4", "high_watermark", "70", "low_watermark", "60"]

    line.dcdctl("set --save fast read_cache_mb=0.125G")
    assert "read_cache_mb 128" in g.sh("dmsetup table fast")
    assert line.file.read_text().endswith("70%,read_cache_mb=0.125G\n")
    # A drain that the administrator asked for is not the unit's to end.
    g.sh("dcdctl drain fast")
    line.dcdctl("stop fast")
    line.dcdctl("start fast")
    assert status(g)["state"] == "drained"


@options(once=True)
def test_missing_cache(g):
    line = Line(g)
    line.dcdctl("stop --all")
    line.reboot()
    g.sh(f"rm {LINK}")
    assert "runs without its cache" in line.dcdctl("start").err
    health(g, line.tab, 1, "fast runs without its cache", "is missing")
    assert g.run("head -c 256k /dev/mapper/fast").data == PATTERN

    g.sh(f"ln -s {g.cache} {LINK}")
    assert "DCD_AWAITED" in line.dcdctl(f"udev {g.cache}").out
    line.dcdctl("start")
    health(g, line.tab, 0, "fast: writeback")
    write(g, data=OTHER)

    line.reboot()
    g.sh(f"rm {LINK}")
    refuses(g, f"start {line.tab}", MISSING, "dcdctl recover", "is held")
    assert is_held(g) and "in use" in g.fails(f"mkfs.ext4 -q {g.data}")
    g.fails(f"{LVM} pvcreate -y {g.data}")
    health(g, line.tab, 2, "fast did not start, and its data disk is held")
    refuses(g, f"remove --forget {line.tab} fast", REFUSED, "dcdctl recover")
    refuses(g, f"recover {g.data} {g.data}", REFUSED, "both")
    g.sh(f"ln -s {g.cache} {LINK}")
    line.dcdctl("start")
    g.sh("dcdctl remove fast")
    assert line.on_data_disk() == OTHER and not is_held(g)


@options(once=True)
def test_bad_line_holds_the_data_disk(g):
    line, blank = Line(g), g.add_disk(16 * MiB)
    line.reboot()
    g.sh(f"dcdctl format {blank}")
    for text, code, phrase in (
            (f"{g.data} {LINK} idle=5", USAGE, "did you mean idle_ms"),
            (f"{LINK} {g.data}", REFUSED, "swapped"),
            (f"{g.data} {blank}", REFUSED, "holds dirty data for")):
        line.file.write_text(f"fast {text}")
        refuses(g, f"start {line.tab}", code, phrase)
        refuses(g, f"tab {line.tab}", USAGE, phrase)
        assert is_held(g), text
    refuses(g, f"remove --forget {line.tab} fast", REFUSED, "holds dirty data")
    refuses(g, f"create --force fast {g.data} {blank}", REFUSED,
            "holds dirty data")
    refuses(g, f"recover {g.data} {blank}", REFUSED, "holds dirty data")
    assert is_held(g)
    g.sh(f"dcdctl wipe {blank}")
    refuses(g, f"format {line.tab} {blank}", REFUSED, "an earlier one")

    # A recovery that is killed must not uncover the disk.
    g.cache.set(kind="rotating", rpm=600, track_bytes=65536)
    job = g.start(f"exec dcdctl recover {g.data} {g.cache}")
    wait_for(lambda: not g.sh("losetup"), "the hold to be lifted")
    job.kill(signal.SIGINT)
    wait_for(lambda: g.sh("losetup"), "the hold to be back")
    g.cache.set(kind="nodelay")
    g.sh(f"dcdctl recover {g.data} {g.cache}")
    assert line.on_data_disk() == PATTERN and not is_held(g)


@options(once=True)
def test_start_without_the_module(g):
    line = Line(g)
    line.reboot()
    g.sh("rmmod dm_dcd")
    assert "module is not loaded" in line.dcdctl("start").err
    assert line.on_data_disk() == PATTERN
    assert " linear " in g.sh("dmsetup table fast")
    assert status(g, f"{line.tab} fast")["state"] == "uncached"
    line.dcdctl("remove --forget fast")
    assert g.sh("dmsetup ls") == "No devices found"


@options(once=True)
def test_dcd_lost_spares_a_sound_cache(g):
    line = Line(g)
    line.reboot()
    with command_line(g, "ro dcd.lost=fast"):
        assert "DCD_ROLE=data" in line.dcdctl(f"udev {g.data}").out
        assert "is ignored" in line.dcdctl("start").err
        assert status(g)["dirty_sectors"] == 512
        refuses(g, f"abandon --yes {line.tab} fast", BUSY, "is active")
        line.reboot()
        g.sh(f"rm {LINK}")
        line.edit("idle=5")
        refuses(g, f"start --patient {line.tab}", MISSING)
        line.edit("defaults")
        refuses(g, f"start {line.tab}", REFUSED, "dcdctl recover")
        g.cache.vanish()
        assert "dcd.lost= gave it up" in line.dcdctl("start").err
        line.dcdctl("stop --all")
        line.reboot()
    refuses(g, f"start {line.tab}", MISSING, "abandon")
    line.dcdctl("abandon --yes fast")
    assert not is_held(g)


@options(once=True)
def test_line_gives_no_consent_to_salvage(g):
    line = Line(g, "background_destage=off,salvage=on")
    write(g, data=OTHER)
    line.reboot()
    header = g.cache.read(0, 16 * MiB).index(b"DM-DCDRC")
    g.cache.write(header, bytes(512))
    refuses(g, f"start {line.tab}", REFUSED, "damaged", "start --salvage")
    line.dcdctl("start --salvage fast")
    g.sh("dcdctl remove fast")
    assert line.on_data_disk() == OTHER


@options(once=True)
def test_unsaved_device_is_written_back_after_a_crash(g):
    tab = g.shared / "dcdtab"
    assert "writes back" in create(g, f"{LAZY} --tab {tab}").err
    write(g)
    g.sh("dmsetup remove fast")
    assert g.sh(f"dcdctl udev --tab {tab} {g.data}") == ""
    new_boot(g)
    new = g.add_disk(16 * MiB)
    g.cache.vanish()
    refuses(g, f"start --tab {tab} fast", MISSING, "is held")
    g.sh(f"dcdctl format {new}")
    refuses(g, f"create --tab {tab} x {g.data} {new}", REFUSED,
            "abandon --yes fast")
    g.cache.set(gone=False)
    link_by_uuid(g, g.cache)
    try:
        assert "DCD_ROLE=data" in g.sh(f"dcdctl udev --tab {tab} {g.data}")
        g.sh(f"dcdctl start --tab {tab} fast")
    finally:
        unlink_all(g)
    assert g.data.read(0, len(PATTERN)) == PATTERN
    assert g.sh(f"dcdctl udev --tab {tab} {g.data}; dmsetup ls") == (
        "No devices found")


@options(once=True)
def test_save_checks_fstab(g):
    tab, fstab = g.shared / "dcdtab", g.shared / "fstab"
    new_boot(g)
    uuid = g.sh(f"mkfs.ext4 -q {g.data} 8M; "
                f"blkid -p -o value -s UUID {g.data}")
    dcdctl = f"LIBMOUNT_FSTAB={fstab} dcdctl"
    save = f"{dcdctl} create --save --tab {tab} fast {g.data} {g.cache}"
    g.sh(f"dcdctl format {g.cache}")
    fstab.write_text(f"# {g.data}\n\n {g.sh(f'realpath {g.data}')} /a ext4\n")
    said = g.fails(save)
    assert "line 3" in said and f"UUID={uuid}" in said and not tab.exists()
    fstab.write_text(f"UUID={uuid} /a ext4\n/dev/mapper/fast /b ext4\n")
    g.sh(save)
    with mounted(g, "/dev/mapper/fast"):
        assert "line 2 of" in g.run(
            f"{dcdctl} detach --forget --tab {tab} /mnt/fs").err


@options(once=True)
def test_members_of_an_array_are_not_caches(g):
    disks = g.add_disk(32 * MiB), g.add_disk(32 * MiB)
    mirror = ("mdadm -qC /dev/md0 -R -l1 -n2 --assume-clean "
              f"{disks[0]} {disks[1]} -e")
    g.sh(f"{mirror} 1.0; dcdctl format /dev/md0")
    assert "DCD_ROLE=cache" in g.sh("dcdctl udev /dev/md0")
    assert g.sh(f"dcdctl udev {disks[0]}") == ""
    assert g.sh("dcdctl scan | cut -d' ' -f1").split() == ["CACHE", "/dev/md0"]
    g.sh("mdadm -qS /dev/md0")
    refuses(g, f"wipe {disks[0]}", REFUSED, "linux_raid_member")

    g.sh(f"dcdctl format --force {disks[0]}; {mirror} 1.2")
    assert disks[0].read(0, 8) == b"DM-DCDSB"
    assert g.sh(f"dcdctl udev {disks[0]}") == ""
    needs = g.shared / "dcdtab"
    needs.write_text(f"root {g.data} /dev/md0 initramfs")
    uuid = g.sh("cat /sys/block/md0/md/uuid")
    assert {"module raid1", f"md {uuid}", "module loop"} <= set(
        g.sh(f"dcdctl boot-needs --tab {needs}").splitlines())
