# SPDX-License-Identifier: GPL-2.0
"""From advice to a cache to a report, and the boot with mkinitcpio's hook."""

import json

from admin import LAZY, status
from harness import MiB, TOP, options
from stamps import Stamps, blocks
from udev import UdevMachine, WatchedMachine

# Its image is a list of files, which it copies from /run/work/hooks.
FAKE_MKINITCPIO = """
mkdir -p /run/work/bin /etc/mkinitcpio.d; cd /run/work; echo init >hooks
echo default_image=/boot/image >/etc/mkinitcpio.d/linux.preset
printf '#!/bin/sh\\ncp /run/work/hooks /boot/image' >bin/mkinitcpio
printf '#!/bin/sh\\ncat $1' >bin/lsinitcpio
chmod +x bin/*; mount -t overlay -o lowerdir=bin:/usr/bin bin /usr/bin
"""


def advice_on_commits(m, directory):
    advice, = json.loads(m.sh(f"""
        dcdctl advise --json --time 1h {directory} 2>/run/work/said &
        until [ -s /run/work/said ]; do sleep 0.1; done
        dd if=/dev/zero of={directory}/file bs=4k count=100 oflag=dsync
        kill $!; wait $!; rm /run/work/said"""))
    assert advice["verdict"] in ("gain", "maybe"), advice
    return advice


def follow(m, advice, directory, data, cache, afterwards=":"):
    m.sh(advice["command"].replace("CACHE", str(cache)), stdin="y\n")
    m.sh(afterwards)
    assert status(m.g, data)["state"] == "writeback"
    again, = json.loads(m.sh(f"dcdctl advise --json --time 0.1 {directory}"))
    assert again["verdict"] == "cached", again


@options(once=True)
def test_advised_commands_work(g):
    with WatchedMachine(g) as m:
        plain, under_lvm, *caches = (m.add_disk(32 * MiB) for _ in range(4))
        m.sh(f"""vgcreate -q vg {under_lvm}; lvcreate -q -Zn -L 16M -n db vg
            mkfs.ext4 -q {plain}; mkfs.ext4 -q /dev/vg/db
            mkdir -p /mnt/private /mnt/db
            mount {plain} /mnt/private; mount /dev/vg/db /mnt/db""")
        for disk in plain, under_lvm:
            disk.set(kind="rotating")
        m.sh(f"echo {plain} /mnt/private ext4 noauto >/etc/fstab")
        follow(m, advice_on_commits(m, "/mnt/private"), "/mnt/private", plain,
               caches[0],
               "umount /mnt/private; dcdctl start; mount /mnt/private")
        follow(m, advice_on_commits(m, "/mnt/db"), "/mnt/db", under_lvm,
               caches[1])

        m.sh(f"""dcdctl teardown --yes /mnt/db; dcdctl format -f {caches[1]}
            dcdctl attach /mnt/db {caches[1]}""")
        assert " dcd " in m.sh("dmsetup table vg-db")

        report = m.sh("dcdctl report -")
        for phrase in ("vg-db: writeback", '"turn_us": ', "queue/write_cache",
                       "] device-mapper: ", "module loaded", "driver: virtio"):
            assert phrase in report, (phrase, report)
        assert "private" not in report and "serial:" not in report, report
        assert f"serial: {plain.name}" in m.sh("dcdctl report --serials -")
        m.sh("umount /mnt/private /mnt/db")


@options(once=True)
def test_mkinitcpio_hook_replays_the_log_or_stops(g):
    boot = f"""cd /run/work; : >/etc/dcdtab.needs
        sed 's|@SBINDIR@/||' {TOP}/system/early-boot.sh >early
        sed 's|/usr/lib/dcd-early-boot.sh|./early|' \\
            {TOP}/system/mkinitcpio/hook >hook
        rootdelay=1 busybox ash -c '. ./hook
            launch_interactive_shell() {{ echo shell; exit; }}
            run_hook; echo booted'"""
    with UdevMachine(g) as m:
        disk, cache = m.add_disk(32 * MiB), m.add_disk(16 * MiB)
        create = f"create --save {LAZY},initramfs early {disk} {cache}"
        m.sh(f"{FAKE_MKINITCPIO}\ndcdctl format {cache}")
        assert "add dcd to mkinitcpio's HOOKS" in m.attempt(create).err
        assert not m.sh("dcdctl tab --names; dmsetup table --target dcd"
                        " | grep : || true")
        m.sh(f"echo usr/bin/dcdctl >/run/work/hooks; dcdctl {create}; "
             "umount -l /usr/bin")
        stamps = Stamps(g, "/dev/mapper/early")
        stamps.commit(blocks(20))
        m.power_cut()
        m.pull(cache)
        m.boot()
        assert m.sh(boot).endswith("shell")
        m.insert(cache)
        assert m.sh(boot).endswith("booted")
        stamps.check()
