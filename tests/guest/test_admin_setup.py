# SPDX-License-Identifier: GPL-2.0
"""dcdctl setup and teardown, with a real udev and LVM."""

import json

from admin import BUSY, LAZY, MISSING, REFUSED, USAGE, status
from fixtures import untouched
from harness import MiB, options
from machine import advice
from stamps import Stamps, blocks
from udev import WatchedMachine


def refuses(m, line, code, *phrases):
    result = m.attempt(line)
    assert result.status == code, result
    assert all(phrase in result.err for phrase in phrases), result


def holders(m, disk):
    return m.sh(f"cat /sys/class/block/$(basename $(realpath {disk}))"
                "/holders/*/dm/name").split()


def name_of(m, disk):
    return m.sh(f"echo cached_$(basename $(realpath {disk}))")


def crash(m):
    m.power_cut()
    m.boot()
    m.dcdctl("start")


@options(once=True, timeout=900)
def test_beneath_mounted_volumes(g):
    with WatchedMachine(g) as m:
        disk, ssd = m.add_disk(96 * MiB), m.add_disk(64 * MiB)
        m.sh(f"""modprobe dm-thin-pool; vgcreate -q vg {disk}
            lvcreate -q -Zn -L 16M -n db vg; mkfs.ext4 -q /dev/vg/db
            lvcreate -q -s -L 8M -n snap vg/db
            lvcreate -q -T vg/pool -L 16M -V 16M -n thin
            mkdir -p /mnt/db; mount /dev/vg/db /mnt/db; echo 1 >/mnt/db/a""")
        stamps, bare = Stamps(g, "/dev/vg/thin"), holders(m, disk)
        stamps.commit(blocks(10))
        setup = f"setup /mnt/db vg --cache {ssd} {LAZY}"
        result = m.run(f"echo y | dcdctl {setup}", check=True)
        assert "reboot" not in result.out
        name = name_of(m, disk)
        assert holders(m, disk) == [name]
        stamps.commit(blocks(20))
        for word in "/mnt/db", "vg/thin":
            assert status(g, word)["name"] == name
            result = m.run(f"dcdctl detach {word}")
            assert result.status in (REFUSED, MISSING), result
        m.dcdctl("set /mnt/db max_age_s=1h")
        assert "max_age_s 3600" in m.sh(f"dmsetup table {name}")
        m.sh("echo 2 >/mnt/db/a; lvextend -q -L +4M vg/pool; umount /mnt/db")
        assert status(g, name)["dirty_sectors"]

        crash(m)
        m.sh("vgchange -q -ay vg; mount /dev/vg/db /mnt/db")
        stamps.check()
        stamps.commit(blocks(30))
        m.dcdctl("teardown --yes /mnt/db")
        assert sorted(holders(m, disk)) == sorted(bare)
        stamps.check()
        assert m.sh(f"""cat /mnt/db/a; umount /mnt/db; dcdctl tab --names
            dmsetup ls | grep cached || true; lsblk -no TYPE {ssd}
            pvs --noheadings -o vg_name""").split() == ["2", "disk", "vg"]


@options(once=True, timeout=900)
def test_a_pair_of_drives_serves_many_disks(g):
    with WatchedMachine(g) as m:
        one, two, late, ssd, mirror = (
            m.add_disk(size * MiB) for size in (16, 16, 32, 50, 64))
        pair = f"--cache {ssd} --mirror {mirror} {LAZY}"
        names = [name_of(m, disk) for disk in (one, two, late)]
        refuses(m, f"setup {one}", USAGE, "--cache")
        refuses(m, f"setup {one} {ssd} {pair}", REFUSED, "both")
        refuses(m, f"setup {one} {two} {pair} --size 25M", REFUSED, "freed")
        refuses(m, f"setup {one} {two} {pair} </dev/null", REFUSED, "--yes")
        assert not any(ssd.read(0, MiB))
        plans = json.loads(m.sh(f"dcdctl setup -j --yes {one} {two} {pair}"))
        assert [(each["name"], each["needs"], each["share_sectors"])
                for each in plans] == [(name, "", 32768) for name in names[:2]]
        first, second = (Stamps(g, f"/dev/mapper/{name}")
                         for name in names[:2])
        for stamps in first, second:
            stamps.commit(blocks(20))

        # A mounted file system has to wait, and the plan says so first.
        m.sh(f"""mkfs.ext4 -q {late}; mkdir -p /mnt/late
            mount {late} /mnt/late; echo 3 >/mnt/late/a
            echo {late} /mnt/late ext4 noauto >/etc/fstab""")
        said = m.dcdctl(f"setup --yes /mnt/late {pair}")
        assert f"1. Note: /dev/{names[2][7:]} needs an unmount" in said, said
        assert m.sh("cat /etc/fstab").startswith("UUID=")
        m.sh(f"umount /mnt/late; dcdctl start {names[2]}; mount /mnt/late")
        said = m.dcdctl("scan")
        assert said.count("has 3 shares") == 2, said

        m.dcdctl(f"teardown --yes {one}")
        assert not first.missing_from(one)
        assert "until the next boot" in m.dcdctl("teardown --yes /mnt/late")
        assert m.sh("cat /mnt/late/a; umount /mnt/late") == "3"
        now = status(g, names[1])
        assert now["dirty_sectors"] and now["mirror"] == "paired", now
        crash(m)
        second.check()
        assert m.sh(f"lsblk -lno TYPE {ssd} {mirror}").count("part") == 2


@options(once=True, timeout=900)
def test_no_log_while_the_disk_can_be_reached_past_it(g):
    with WatchedMachine(g, 'global_filter = ["a|/dev/vd|", "r|.*|"]') as m:
        disk, ssd = m.add_disk(32 * MiB), m.add_disk(32 * MiB)
        name = name_of(m, disk)
        m.sh(f"vgcreate -q vg {disk}; lvcreate -q -Zn -L 8M -n db vg")
        refuses(m, "setup vg --cache /dev/vg/db", REFUSED, "outside that")
        refuses(m, f"setup --yes vg --cache {ssd}", 1, "does not see")
        assert holders(m, disk) == ["vg-db"]
        assert not m.sh("dcdctl tab --names")

        # LVM does not know this device, and so does not move it.
        m.sh(f"""sed -i /global_filter/d /etc/lvm/lvm.conf
            dmsetup create stray -u LVM-stray --table '0 8 linear {disk} 0'""")
        refuses(m, f"setup --yes vg --cache {ssd}", BUSY, "stray uses")
        refuses(m, f"attach {name} $(realpath {ssd})1", BUSY, "stray uses")
        m.sh(f"dmsetup remove stray; dcdctl setup --yes vg --cache {ssd}")
        assert status(g, name)["state"] == "writeback"


@options(once=True, timeout=900)
def test_a_disk_that_came_with_a_dirty_cache_is_refused(g):
    with WatchedMachine(g) as m:
        disk, old, ssd = (m.add_disk(16 * MiB) for _ in range(3))
        m.sh(f"dcdctl format --data {disk} {old}; "
             f"dcdctl create {LAZY} fast {disk} {old}")
        stamps = Stamps(g, "/dev/mapper/fast")
        stamps.commit(blocks(4))
        m.sh("dmsetup remove fast; udevadm settle")
        setup = f"setup --yes {disk} --cache {ssd}"
        result = m.attempt(setup)
        assert result.status == REFUSED, result
        m.sh(f"{advice(result)[1]}; dcdctl {setup}")
        assert not stamps.missing_from(disk)


@options(once=True, timeout=900)
def test_finds_the_layer(g):
    """dcdctl knows encryption by its UUID, so a linear device stands in."""
    with WatchedMachine(g) as m:
        disk, ssd = (m.sh(f"realpath {m.add_disk(64 * MiB)}") for _ in "ab")
        m.sh(f"""modprobe raid1
            for n in 1 2 3 4; do addpart {disk} $n $((n * 24576)) 24576; done
            mdadm --create /dev/md7 -qR -l1 -n2 --assume-clean -e 1.2 \\
                {disk}2 missing
            mkfs.ext4 -q {disk}3 512k; mkswap -q {disk}4
            dmsetup create safe -u CRYPT-LUKS2-1 \\
                --table '0 16384 linear {disk}3 2048'
            vgcreate -qs 1M vg /dev/mapper/safe; lvcreate -q -Zn -l 1 -n db vg
            mkfs.ext4 -q /dev/md7""")
        array, beneath = ("/dev/md7", ""), (f"{disk}3", "unmount")
        for data, wanted in ((f"vg/db {disk}2", [beneath, array]),
                             (disk, [array, beneath])):
            plans = json.loads(m.sh(f"dcdctl setup -nj {data} --cache {ssd}"))
            assert [(each["data_device"], each["needs"])
                    for each in plans] == wanted, plans
            for each in plans:
                assert ("--mirror keeps" in " ".join(each["steps"])) == (
                    each["data_device"] == "/dev/md7"), each
        refuses(m, f"setup {disk}4 --cache {ssd}", REFUSED, "holds swap")
        refuses(m, f"setup {disk} --cache {disk}4", REFUSED, "be divided")


@options(once=True, timeout=900)
def test_teardown_finds_every_cache(g):
    """An array lies between the mount point and the caches. Later, only the
    SSD is named, and a device that fstab names is not running."""
    with WatchedMachine(g) as m:
        one, two, ssd = (m.add_disk(size * MiB) for size in (16, 16, 40))
        names = [name_of(m, disk) for disk in (one, two)]
        m.sh(f"""dcdctl setup --yes {one} {two} --cache {ssd} {LAZY}
            modprobe raid1; mdadm --create /dev/md7 -qR -l1 -n2 -e 1.2 \\
                --assume-clean /dev/mapper/cached_*
            mkfs.ext4 -q /dev/md7; mkdir -p /mnt/srv; mount /dev/md7 /mnt/srv
            """)
        plans = json.loads(m.sh("dcdctl teardown -nj /mnt/srv"))
        assert [each["name"] for each in plans] == names, plans
        m.sh(f"""umount /mnt/srv; udevadm settle; mdadm -q --stop /dev/md7
            wipefs -qa /dev/mapper/{names[0]}; udevadm settle
            mkfs.ext4 -q /dev/mapper/{names[0]}; udevadm settle
            echo /dev/mapper/{names[0]} /mnt/srv ext4 noauto >/etc/fstab
            dcdctl remove {names[0]}""")
        refuses(m, f"setup --yes {one} --cache {ssd} -o idle_ms=7", REFUSED,
                "other caches or options")
        m.dcdctl(f"teardown --yes {ssd}")
        assert m.sh(f"""dcdctl tab --names; lsblk -no TYPE {ssd}
            mount /mnt/srv; umount /mnt/srv""") == "disk"


@options(once=True, timeout=900)
def test_refusals_leave_the_drive_alone(g):
    accepting = 'filter = ["a|.*|"]\nglobal_filter = ["a|.*|"]'
    with WatchedMachine(g, accepting) as m:
        one, two, ssd = (m.add_disk(32 * MiB) for _ in range(3))
        setup = f"setup --yes {one} --cache {ssd}"
        ssd.write(0, b"secret")
        assert "unknown kind" in m.dcdctl(f"{setup} --dry-run")
        with untouched(ssd):
            m.sh(f"""modprobe btrfs; mkfs.btrfs -qM {one} {two}; udevadm settle
                mkdir -p /mnt/b; mount -o device={two} {one} /mnt/b""")
            refuses(m, setup, REFUSED, "several devices")
            m.sh(f"""umount /mnt/b; wipefs -qa {one} {two}; mkfs.ext4 -q {one}
                echo {one} /boot ext4 noauto >/etc/fstab""")
            refuses(m, setup, REFUSED, "boot loader")
            m.sh(f": >/etc/fstab; wipefs -qa {one}; vgcreate -q vg {one}")
            refuses(m, setup, REFUSED, "both accept")

            # The group claims to be locked by lvmlockd.
            m.sh("""mkdir -p /run/system/bin; cd /run/system/bin
                echo '/sbin/lvm "$@" | sed s/wz--n-/wz--ns/' >lvm
                chmod +x lvm""")
            result = m.run(f"PATH=/run/system/bin:$PATH dcdctl {setup}")
            assert "other hosts" in result.err, result


@options(once=True, long=True, timeout=900)
def test_share_of_a_dead_disk_can_be_freed(g):
    with WatchedMachine(g) as m:
        dead, other, ssd = (m.add_disk(16 * MiB) for _ in range(3))
        name = name_of(m, dead)
        m.dcdctl(f"setup --yes {dead} --cache {ssd} {LAZY}")
        Stamps(g, f"/dev/mapper/{name}").commit(blocks(4))
        m.power_cut()
        m.pull(dead)
        m.boot()
        refuses(m, f"teardown --yes {ssd}", MISSING, "is missing")
        m.sh(f"""dcdctl wipe --force $(realpath {ssd})1
            dcdctl abandon --yes {name}; udevadm settle
            sfdisk -q --lock --delete {ssd} 1; udevadm settle
            dcdctl setup --yes {other} --cache {ssd}""")
        assert m.sh("dcdctl tab --names") == name_of(m, other)
