# SPDX-License-Identifier: GPL-2.0
"""The life of a server with dm-dcd. Each step is one boot, or two.

    /      vg/root, whose cache is a RAID1 (metadata 1.0) of two NVMe disks
    /boot  a disk of its own
    /srv   a RAID1, as the device my-srv
    /opt   a volume whose physical volume is the device pv
    /home  vg/home, which has its cache attached while it is mounted
    /mnt   a disk that gets a cache without --save
"""

import json
import subprocess

from harness import MiB, TOP

SIZES = {"root": 0, "boot": 0, "srv1": 128 * MiB, "srv2": 128 * MiB,
         "pv": 128 * MiB, "spare": 32 * MiB}
CACHES = {"nvme1": 256 * MiB, "nvme2": 256 * MiB, "srvlog": 64 * MiB,
          "pvlog": 64 * MiB, "homelog": 16 * MiB, "sparelog": 16 * MiB}
BY_ID = "/dev/disk/by-id/virtio-"
LAZY = "background_destage=off"
PLACES = "/root /srv /opt /home /mnt"
PATIENT = "x-systemd.device-timeout=600"

# Runs in an ordinary test guest. The root's file system is in place already.
LAY_OUT = """
    cd /dev/disks; export LVM_SYSTEM_DIR=/run/lvm
    mirror() {
        mdadm -qC $1 --homehost=any -l1 -n2 -e $2 --assume-clean $3 $4; }
    vgcreate vg $(realpath root); lvcreate -Zn -Wn -L 2560M -n root vg
    lvcreate -Zn -L 32M -n home vg
    vgcreate top $(realpath pv); lvcreate -Zn -L 96M -n opt top
    mirror /dev/md1 1.2 srv1 srv2; mirror /dev/md2 1.0 nvme1 nvme2
    dmsetup mknodes
    for disk in /dev/md1 /dev/mapper/top-opt /dev/mapper/vg-home spare; do
        mkfs.ext4 -q $disk
    done
    uuid() { echo UUID=$(blkid -p -o value -s UUID $1); }
    mkdir /mnt/root /mnt/boot
    mount /dev/mapper/vg-root /mnt/root; mount boot /mnt/boot
    printf '%s %s ext4 PATIENT 0 %s\\n' /dev/mapper/vg-root / 1 \\
        $(uuid boot) /boot 2 $(uuid /dev/md1) /srv 2 $(uuid spare) /mnt 2 \\
        $(uuid /dev/mapper/top-opt) /opt 2 /dev/vg/home /home 2 \\
        >/mnt/root/etc/fstab
    mdadm --detail --brief /dev/md1 >/mnt/root/etc/mdadm/mdadm.conf
    mkdir -p /mnt/boot/grub
    echo 'linux /vmlinuz root=/dev/mapper/vg-root ro' >/mnt/boot/grub/grub.cfg
    cd /mnt/root/etc
    sed -i s/MODULES=list/MODULES=dep/ initramfs-tools/conf.d/small
    [ ! -e dracut.conf.d/small.conf ] ||
        sed -i s/hostonly=no/hostonly=yes/ dracut.conf.d/small.conf
""".replace("PATIENT", PATIENT)

# A rebuild of the initramfs takes minutes, so all but the last are only noted.
FAKE_REBUILD = """
    tool=$(command -v update-initramfs || command -v dracut)
    printf '#!/bin/sh\\necho >>/run/rebuilds\\n' >/run/fake; chmod +x /run/fake
    cp /run/fake /fake; mount --bind /fake $tool
"""


def without(g, *names):
    return [disk for disk in g.disks if disk.name not in names]


def disk(g, name):
    return next(disk for disk in g.disks if disk.name == name)


def condition(g, cache):
    """What dcdctl on the host makes of a cache while the guest is off."""
    return json.loads(subprocess.check_output(
        [TOP / "build/dcdctl", "inspect", "--json", g.initrd.parent / cache]
    ))["state"]


def write_files(g, name, blocks=8, places=PLACES):
    g.sh(f"""for d in {places}; do (cd $d
        dd if=/dev/urandom of={name} bs=32k count={blocks} oflag=direct
        md5sum {name} >{name}.sum; sync {name} {name}.sum .); done""")
    g.files += [f"{place}/{name}" for place in places.split()]


def check_files(g):
    g.sh(f"""for file in {" ".join(g.files)}; do
        (cd ${{file%/*}}; md5sum -c $file.sum); done""")


def states(g):
    return {device["name"]: device["state"] for device in
            json.loads(g.sh("dcdctl status --json || true"))}


def refused(g, command, *phrases):
    said = g.fails(command)
    assert all(phrase in said for phrase in phrases), said


def check_stack(g, state="writeback"):
    names = "root", "my-srv", "pv", "vg-home_dcd"
    for path, name in zip(PLACES.split(), names):
        stack = g.sh(f"lsblk -snro NAME $(findmnt -no SOURCE -T {path})")
        assert name in stack.split(), stack
    assert states(g) == dict.fromkeys(names, state), g.sh("dcdctl status; :")
    links = g.sh(f"udevadm settle; udevadm info -q symlink {BY_ID}pv /dev/md1")
    assert "dcd-data/" in links and "by-uuid" not in links, links
    assert not g.sh("systemctl list-units --failed --no-legend "
                    "'dcd*' '*mount' '*fsck*'")
    check_files(g)


def put_caches_on(g):
    """caches go on, and set-ups that would not boot are refused"""
    g.boot()
    write_files(g, "old")
    g.sh(f"""{FAKE_REBUILD}
        umount /srv /opt; vgchange -an top
        dcdctl format --data /dev/md1 {BY_ID}srvlog
        dcdctl create --save -o {LAZY} my-srv /dev/md1 {BY_ID}srvlog
        dcdctl format {BY_ID}pvlog
        dcdctl create --save -o {LAZY} pv $(realpath {BY_ID}pv {BY_ID}pvlog)
        vgchange -ay top --config \
            'devices {{ global_filter = [ "r|^/dev/disk/dcd-data/|" ] }}'
        udevadm settle; mount /srv; mountpoint /opt || mount /opt
        dcdctl format {BY_ID}homelog""")
    attach = f"dcdctl attach --save -o {LAZY} vg/home {BY_ID}homelog"
    uuid = g.sh("findmnt -no UUID /home")
    refused(g, attach, "line 6 of /etc/fstab", f"UUID={uuid}")
    g.sh(f"sed -i s,/dev/vg/home,UUID={uuid}, /etc/fstab; {attach}")
    assert g.sh("wc -l </run/rebuilds") == "3"

    root = f"dcdctl setup-root -o {LAZY} $(ls /dev/md?* | grep -vx /dev/md1)"
    g.sh("umount /boot")
    refused(g, root, "/boot is on")
    g.sh("mount /boot; mv /boot/grub /boot/away")
    refused(g, root, "root=/dev/mapper/vg-root", "root=UUID=")
    g.sh("mv /boot/away /boot/grub")
    refused(g, root, "initramfs of this kernel lacks")
    assert "root" not in g.sh("dcdctl tab --names")
    g.sh(f"umount $(command -v update-initramfs || command -v dracut); {root}")
    assert "warning" not in g.sh("dcdctl tab")
    assert "vg-root" not in g.sh("cat /etc/fstab")
    for package in "dcd-tools", "dm-dcd-dkms":
        refused(g, f"dpkg -r --no-triggers {package}", "still lists")
    g.act_as_grub()
    assert g.root.startswith("UUID=")
    write_files(g, "set-up")
    g.shut_down()
    for cache in "srvlog", "pvlog", "homelog":
        assert condition(g, cache) == "clean", cache


def everyday_work(g):
    """it boots from dm-dcd; restarts, the monitor and LVM lose nothing"""
    g.boot()
    check_stack(g)
    assert g.sh("dcdctl health").startswith("DCD OK")
    assert g.sh("ls /boot/dcd") == ""
    for member in g.sh("ls /dev/nvme?n1").split():
        assert g.sh(f"lsblk -dno FSTYPE {member}") == "linux_raid_member"
    assert r"blockdev@dev-mapper-my\x2dsrv.target" in g.sh(
        "systemctl show -p Before dcd@my-srv").replace("\\\\", "\\")
    g.sh("update-grub")
    assert f"root={g.root} " in g.sh("cat /boot/grub/grub.cfg")

    g.sh("""sed -i '/^my-srv/s/$/,bypass_kb=1M/' /etc/dcdtab
        systemctl restart dcd@my-srv""")
    assert "bypass_kb 1024" in g.sh("dmsetup table my-srv")
    g.sh("""mkdir -p /etc/dcd; cd /etc/dcd
        printf '#!/bin/sh\\necho "$1 $2" >>/run/events\\n' >hook; chmod +x hook
        dcdctl drain pv""")
    g.until("grep 'Drained pv' /run/events")
    g.until("journalctl -u dcd-monitor | grep 'pv is drained'")
    g.sh(f"""dcdctl writeback pv; lvrename vg home house
        umount /mnt; dcdctl format {BY_ID}sparelog
        dcdctl create -o {LAZY} spare {BY_ID}spare {BY_ID}sparelog
        mount /dev/mapper/spare /mnt""")
    write_files(g, "cut")
    g.power_cut(seed=1, boot=False)
    for cache in "srvlog", "pvlog", "homelog", "sparelog":
        assert condition(g, cache) == "dirty", cache


def late_disks_after_a_power_cut(g):
    """dirty caches come late, one degraded, and dcd.lost= spares them"""
    g.boot(without(g, "nvme2", "srvlog")[::-1], "dcd.lost=root")
    g.expect("dm-dcd: waiting")
    g.expect("dm-dcd device my-srv")
    g.qemu.plug(disk(g, "srvlog"))
    check_stack(g)
    assert g.sh("findmnt -no SOURCE /mnt").startswith("/dev/vd")
    g.shut_down()


def clean_caches_are_missing(g):
    """it boots without caches that were clean, and takes them back later"""
    g.boot(without(g, *CACHES))
    check_stack(g, "uncached")
    assert "DCD WARNING" in g.sh("dcdctl health || [ $? = 1 ]")
    write_files(g, "uncached")
    for name in "nvme1", "srvlog", "pvlog", "homelog":
        g.qemu.plug(disk(g, name))
    g.until("dcdctl health")
    check_stack(g)
    write_files(g, "cached-again")
    g.power_cut(seed=2, boot=False)


def module_is_missing(g):
    """without the module, the logs are written back from user space"""
    assert condition(g, "srvlog") == "dirty"
    g.boot(without(g, "nvme2"), "module_blacklist=dm_dcd")
    check_stack(g, "uncached")
    assert "module is not loaded" in g.sh("dcdctl health root || [ $? = 1 ]")
    g.shut_down()


def shutdown_while_destaging(g):
    """a drain that takes too long ends, and its data disk is held"""
    g.boot(without(g, "nvme2"))
    g.sh("""dcdctl set --save my-srv shutdown_drain_s=1s sequential_kb=off
        sed -i '/ .srv /s/ext4 /ext4 noauto,/' /etc/fstab""")
    write_files(g, "shutdown", 1024, "/srv")
    for name in "srv1", "srv2":
        disk(g, name).set(kind="rotating", track_bytes=4096, rpm=3600)
    g.shut_down("umount /srv")
    assert condition(g, "srvlog") == "dirty"
    for name in "srv1", "srv2":
        disk(g, name).set(kind="nodelay")

    g.boot(without(g, "nvme2", "srvlog"))
    g.until("systemctl is-failed dcd@my-srv")
    # Debian 12's mount and Debian 13's have different words for a busy disk.
    said = g.fails("mount /dev/md1 /srv")
    assert "busy" in said or "Can't open blockdev" in said, said
    refused(g, "dcdctl health", "CRITICAL", "my-srv did not start", "held")
    g.qemu.plug(disk(g, "srvlog"))
    g.until("dcdctl health")
    g.sh("""mount /srv; sed -i s/noauto,// /etc/fstab""")
    check_stack(g)

    g.sh(FAKE_REBUILD + """umount /srv /opt; vgchange -an top
        dcdctl remove --forget --wipe my-srv; dcdctl remove --forget pv
        dcdctl detach --forget /home; udevadm settle; mount /srv
        dcdctl drain root; sync""")
    assert g.sh("findmnt -no SOURCE /srv") == "/dev/md1"
    g.power_cut(seed=3, boot=False)


def root_cache_is_lost(g):
    """without a cache that may be dirty the boot stops, until told to go on"""
    g.boot(without(g, *CACHES), "rootdelay=3")
    g.expect("dm-dcd: cannot start")
    assert "EXT4-fs (dm-" not in g.said()
    g.kill()
    g.boot(without(g, *CACHES), "rootdelay=3 dcd.lost=root fsck.mode=force")
    g.sh("dcdctl abandon --yes root")
    g.act_as_grub()
    g.shut_down()


def root_gets_a_mirror(g):
    """the root boots from a mirrored cache, also after one half has failed"""
    g.boot()
    g.sh(f"""for cache in homelog sparelog; do
            dcdctl format --force {BY_ID}$cache; done
        dcdctl setup-root {BY_ID}homelog \\
            -o {LAZY},drain_if_degraded=off,mirror={BY_ID}sparelog""")
    g.act_as_grub()
    g.shut_down()

    g.boot()
    g.until("dcdctl status root | grep paired && dcdctl status | grep writeb")
    write_files(g, "paired", places="/root")
    disk(g, "homelog").outage()
    write_files(g, "degraded", places="/root")
    refused(g, "dcdctl health", "only one cache of its mirror")
    g.power_cut(seed=4, boot=False)
    assert condition(g, "sparelog") == "dirty"

    g.boot(without(g, "homelog"))
    check_files(g)
    g.qemu.plug(disk(g, "homelog"))
    g.until(f"[ -e {BY_ID}homelog ]")
    g.sh(f"""{FAKE_REBUILD}
        dcdctl mirror root {BY_ID}homelog; dcdctl health
        umount $(command -v update-initramfs || command -v dracut)
        dcdctl detach --forget --wipe root""")
    g.act_as_grub()
    g.shut_down()


def boot_without_dcd(g):
    """it boots from the plain disks with every file, and the packages go"""
    g.boot(without(g, *CACHES))
    assert g.sh("findmnt -no SOURCE /") == "/dev/mapper/vg-root"
    check_files(g)
    g.sh(f"{FAKE_REBUILD}\ndpkg -P dcd-tools dm-dcd-dkms; ! modinfo dm-dcd")
    g.shut_down()


# Each line but the last needs the first, and can then be run by itself.
STEPS = (put_caches_on,
         everyday_work, late_disks_after_a_power_cut,
         clean_caches_are_missing, module_is_missing,
         shutdown_while_destaging, root_cache_is_lost,
         root_gets_a_mirror, boot_without_dcd)
