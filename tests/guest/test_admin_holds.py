# SPDX-License-Identifier: GPL-2.0
"""The hold on the dirty cache of a line whose device does not run."""

import json

from admin import (DIRTY, LAZY, LVM, MISSING, PATTERN, REFUSED, Line, refuses,
                   write)
from fixtures import untouched
from harness import MiB, options, wait_for
from machine import Machine, advice
from stamps import Stamps, blocks
from test_admin_volumes import VOLUME, make_volume
from udev import UdevMachine, WatchedMachine


def is_held(m, disk):
    """Whether a program that claims the disk is refused."""
    return "busy" in m.run(f"wipefs --all {disk}", check=False).err


def make_dirty(m, data, cache, more=""):
    m.dcdctl(f"create --save {LAZY},shutdown_drain_s=0{more} "
             f"fast {data} {cache}")
    stamps = Stamps(m.g, "/dev/mapper/fast")
    stamps.commit(blocks(20))
    return stamps


@options(once=True)
def test_installers_are_refused(g):
    with Machine(g) as m:
        data, cache, drive = (m.add_disk(32 * MiB) for _ in range(3))
        m.sh(f"echo , | sfdisk -q {drive}")
        share = m.sh(f"realpath {drive}") + "1"
        m.sh(f"""dcdctl format {cache}
            uuid=$(dcdctl format {share}); uuid=${{uuid##*=}}
            ln -s {share} /dev/disk/by-uuid/$uuid""")
        stamps = make_dirty(m, data, cache, f",mirror={share}")
        m.dcdctl("stop fast")
        with untouched(cache, drive):
            for disk in cache, share, drive:
                for command in (f"mkfs.ext4 -qF {disk}", f"wipefs -a {disk}",
                                f"{LVM} pvcreate -y {disk}",
                                f"echo label: gpt | sfdisk -q {disk}"):
                    # A partition cannot have partitions that are in use.
                    if disk != share or "sfdisk" not in command:
                        assert m.run(command).status, command
            assert m.attempt(f"check {cache}").status == DIRTY
            assert m.sh(f"dcdctl inspect --records --mirror {share} {cache}")
            assert [each["state"] for each in json.loads(
                m.sh(f"dcdctl scan -j {m.tab}"))] == ["dirty"] * 2
            assert m.attempt(f"format {cache}").status == REFUSED
            assert m.attempt(f"wipe {cache}").status == REFUSED
            m.dcdctl("stop --all")
        assert is_held(m, cache) and is_held(m, share)
        m.dcdctl("start")
        stamps.check()
        m.dcdctl("remove fast")
        assert not m.sh("losetup")
        m.sh(f"mkfs.ext4 -qF {cache}; {LVM} pvcreate -y {share}; "
             f"wipefs -aq {share}; echo label: gpt | sfdisk -q {drive}")


@options(once=True)
def test_each_way_out_ends_the_hold(g):
    line, tab = Line(g), f"--tab {g.shared}/dcdtab"
    for command in (f"recover {g.data} {g.cache}",
                    "remove --forget --wipe fast",
                    f"teardown --yes {g.data}", f"format --force {g.cache}",
                    f"wipe --force --discard {g.cache}"):
        line.dcdctl("remove --keep-log fast")
        assert is_held(g, g.cache), command
        line.dcdctl(command)
        assert not g.sh("losetup"), command
        assert ("--force" in command) != (line.on_data_disk() == PATTERN)
        g.data.write(0, bytes(len(PATTERN)))
        line.edit("background_destage=off")
        line.dcdctl(f"format --force {g.cache}")
        line.dcdctl("start")
        write(g)

    # What lifts the hold on a cache leaves that on a data disk.
    line.dcdctl("remove --keep-log fast")
    g.sh(f"dcdctl wipe {g.data}")
    assert "in use" in g.fails(f"dcdctl format {g.data}")
    assert is_held(g, g.data)

    # A command that fails, or is killed, puts it back.
    g.data.bad(0, g.data.sectors, "w")
    refuses(g, f"recover {tab} {g.data} {g.cache}", 1)
    assert is_held(g, g.cache)
    g.data.heal()
    g.data.set(kind="rotating", rpm=600, track_bytes=8192)
    # If the host did this, a busy one could be too late.
    assert g.sh(f"""dcdctl recover {tab} {g.data} {g.cache} >&2 &
        while [ -n "$(losetup)" ]; do :; done
        kill -KILL $!; wait $! || echo $?""") == "137"
    wait_for(lambda: g.sh("losetup -a").count("\n") == 1, "both to be back")
    g.data.set(kind="nodelay")

    # The data disk has been used bare, and the advice gives up the log.
    g.data.write(0, PATTERN[::-1])
    result = g.run(f"dcdctl start {tab}", check=False)
    assert is_held(g, g.cache)
    g.sh(advice(result)[1])
    assert not g.sh("losetup")
    line.dcdctl("start")
    write(g)
    line.dcdctl("remove --keep-log fast")
    g.data.write(0, bytes(len(PATTERN)))
    line.dcdctl("abandon --yes fast")
    assert not g.sh("losetup")


@options(once=True)
def test_failed_start_holds_what_is_dirty(g):
    with Machine(g) as m:
        data, cache, mirror = (m.add_disk(16 * MiB) for _ in range(3))
        m.sh(f"dcdctl format {cache}; dcdctl format {mirror}")
        stamps = make_dirty(m, data, cache, f",mirror={mirror}")
        m.power_cut()
        m.pull(data)
        job = m.start(f"exec dcdctl start --wait 300 {m.tab}")
        wait_for(lambda: g.sh("losetup -a").count("\n") == 1, "two holds")
        assert is_held(g, cache) and is_held(g, mirror)
        m.insert(data)
        m.sh(":")
        assert not job.wait().status
        stamps.check()

        m.power_cut()
        m.pull(mirror)
        result = m.attempt("start fast")
        assert result.status == MISSING and is_held(m, cache)
        m.sh(advice(result)[1])
        stamps.check()
        m.insert(mirror)
        m.dcdctl(f"mirror fast {mirror}")
        assert not m.sh("losetup")

        # After this crash, only the log itself shows that it is empty.
        m.power_cut()
        m.pull(data)
        assert m.attempt("start --patient").status == MISSING
        assert is_held(m, cache)
        assert m.attempt("start").status == MISSING
        assert not m.sh("losetup")
        m.insert(data)
        m.dcdctl("start")
        m.dcdctl("remove --keep-log fast")
        assert not is_held(m, cache) and not is_held(m, mirror)


@options(once=True)
def test_initramfs_holds_the_caches_of_its_lines(g):
    with UdevMachine(g) as m:
        data, cache = m.add_disk(16 * MiB), m.add_disk(16 * MiB)
        m.sh(f"dcdctl format {cache}; udevadm trigger -w {cache}")
        stamps = make_dirty(m, data, cache)
        m.power_cut()
        m.pull(data)
        m.sh(": >/etc/initrd-release")
        m.boot()
        assert not is_held(m, cache)
        m.sh("sed -i 's/drain_s=0/&,initramfs/' /etc/dcdtab")
        assert m.attempt("start --initramfs --patient").status == MISSING
        assert is_held(m, cache)
        m.insert(data)
        m.announce(data)
        m.sh("dcdctl start --initramfs; rm /etc/initrd-release")
        stamps.check()


@options(once=True)
def test_udev_holds_a_cache_whose_line_does_not_start(g):
    with WatchedMachine(g) as m:
        data, cache = m.add_disk(16 * MiB), m.add_disk(16 * MiB)
        m.sh(f"dcdctl format {cache}; udevadm settle")
        stamps = make_dirty(m, data, cache)
        m.power_cut()
        m.pull(data)
        m.pull(cache)
        m.boot(announce=False)
        m.insert(cache)
        m.settle()
        assert is_held(m, cache)
        m.insert(data)
        m.settle()
        m.dcdctl("start")
        stamps.check()

        m.sh("sed -i 's/drain_s=0/&,noauto/' /etc/dcdtab")
        m.power_cut()
        m.boot()
        assert is_held(m, cache)
        m.dcdctl(f"recover {data} {cache}")
        m.announce()
        assert not m.sh("losetup") and not stamps.missing_from(data)


@options(once=True)
def test_cache_of_an_attached_volume(g):
    with UdevMachine(g) as m:
        _, cache = make_volume(m)
        m.dcdctl(f"attach --save {LAZY} vg/db {cache}")
        m.announce(cache)
        stamps = Stamps(g, VOLUME)
        stamps.commit(blocks(20))
        m.dcdctl("remove --keep-log vg/db")
        assert is_held(m, cache)
        m.sh("lvchange -q -ay vg/db")
        stamps.check()
        assert not m.sh("losetup")

        m.power_cut()
        m.boot()
        assert is_held(m, cache)
        m.sh("lvchange -q -ay vg/db")
        stamps.check()
        assert not m.sh("losetup")
