# SPDX-License-Identifier: GPL-2.0
"""The life of a server with dm-dcd. Each step is one boot, or two.

    /      vg/root, whose cache is a RAID1 (metadata 1.0) of two NVMe disks
    /boot  a disk of its own
    /srv   a RAID1, as the device my-srv
    /opt   a volume whose physical volume is the device pv
    /home  vg/home, which has its cache attached while it is mounted
    /media vg/db, which is attached too
    /mnt   a disk that gets a cache without --save

vg/vm holds a guest's volume group, and has the device vg-vm_dcd on top. On
Debian 13 LVM has a devices file, and on Debian 12 it goes by its filter.
"""

import json
import re
import subprocess

from harness import MiB, TOP

SIZES = {"root": 0, "boot": 0, "srv1": 128 * MiB, "srv2": 128 * MiB,
         "pv": 128 * MiB, "spare": 32 * MiB, "vault": 64 * MiB}
CACHES = {"nvme1": 256 * MiB, "nvme2": 256 * MiB, "srvlog": 64 * MiB,
          "pvlog": 64 * MiB, "homelog": 16 * MiB, "sparelog": 16 * MiB,
          "dblog": 16 * MiB, "vmlog": 16 * MiB}
BY_ID = "/dev/disk/by-id/virtio-"
LAZY = "background_destage=off"
PLACES = "/root /srv /opt /home /media /mnt"
# LVM does not flush its metadata, and a power cut could tear that.
FLUSH_LVM = f"sync {BY_ID}root"
PATIENT = "x-systemd.device-timeout=600"

# The end of a lay-out, which has mounted the system and set $array.
CONFIGURE_BOOT = """
    { echo MAILADDR root; mdadm --detail --brief $array; } \\
        >/mnt/root/etc/mdadm/mdadm.conf
    mkdir -p /mnt/boot/grub
    echo 'linux /vmlinuz root=/dev/mapper/vg-root ro' >/mnt/boot/grub/grub.cfg
    cd /mnt/root/etc
    sed -i s/MODULES=list/MODULES=dep/ initramfs-tools/conf.d/small
    [ ! -e dracut.conf.d/small.conf ] ||
        sed -i s/hostonly=no/hostonly=yes/ dracut.conf.d/small.conf
"""

# Runs in an ordinary test guest. The root's file system is in place already.
LAY_OUT = """
    cd /dev/disks; export LVM_SYSTEM_DIR=/run/lvm
    mirror() {
        mdadm -qC $1 --homehost=any -l1 -n2 -e $2 --assume-clean $3 $4; }
    vgcreate vg $(realpath root); lvcreate -Zn -Wn -L 2560M -n root vg
    for name in home db vm; do lvcreate -Zn -L 32M -n $name vg; done
    vgcreate top $(realpath pv); lvcreate -Zn -L 96M -n opt top
    mirror /dev/md1 1.2 srv1 srv2; mirror /dev/md2 1.0 nvme1 nvme2
    dmsetup mknodes
    nested='--config devices/scan_lvs=1'
    vgcreate $nested guest /dev/mapper/vg-vm
    lvcreate $nested -an -Zn -l 1 -n disk guest
    for disk in /dev/md1 /dev/mapper/top-opt /dev/mapper/vg-[hd]* spare; do
        mkfs.ext4 -q $disk
    done
    uuid() { echo UUID=$(blkid -p -o value -s UUID $1); }
    mkdir /mnt/root /mnt/boot
    mount /dev/mapper/vg-root /mnt/root; mount boot /mnt/boot
    printf '%s %s ext4 PATIENT 0 %s\\n' /dev/mapper/vg-root / 1 \\
        $(uuid boot) /boot 2 $(uuid /dev/md1) /srv 2 $(uuid spare) /mnt 2 \\
        $(uuid /dev/mapper/top-opt) /opt 2 /dev/vg/home /home 2 \\
        /dev/mapper/vg-db /media 2 >/mnt/root/etc/fstab
    array=/dev/md1
""".replace("PATIENT", PATIENT) + CONFIGURE_BOOT

# A rebuild of the initramfs takes minutes, so all but the last are only noted.
FAKE_REBUILD = """
    tool=$(command -v update-initramfs || command -v dracut)
    printf '#!/bin/sh\\necho >>/run/rebuilds; touch /boot/initrd.img-*' >/fake
    chmod +x /fake; mount --bind /fake $tool
"""
REAL_REBUILD = "umount $(command -v update-initramfs || command -v dracut)"

USE_DEVICES_FILE = """
    if grep -q ^13 /etc/debian_version; then
        echo 'devices { use_devicesfile = 1 }' >>/etc/lvm/lvmlocal.conf
        lvm vgimportdevices -a; grep PVID= /etc/lvm/devices/system.devices
    fi
"""

# vg gets a second physical volume, on LUKS. The root has an extent there, and
# so needs it. The key is in the initramfs, since nobody can type one.
ADD_LUKS = f"""
    head -c 32 /dev/urandom >/etc/vault.key; chmod 600 /etc/vault.key
    cryptsetup -q luksFormat --pbkdf pbkdf2 --pbkdf-force-iterations 1000 \\
        {BY_ID}vault /etc/vault.key
    cryptsetup open --key-file /etc/vault.key {BY_ID}vault vault
    echo vault {BY_ID}vault /etc/vault.key luks >>/etc/crypttab
    echo KEYFILE_PATTERN=/etc/vault.key >>/etc/cryptsetup-initramfs/conf-hook
    echo UMASK=0077 >/etc/initramfs-tools/conf.d/private
    [ ! -e /etc/dracut.conf.d/small.conf ] ||
        echo 'install_items+=" /etc/vault.key "' >/etc/dracut.conf.d/key.conf
    vgextend vg /dev/mapper/vault; lvextend -l +1 vg/root /dev/mapper/vault
    lvcreate -y -L 32M -n safe vg /dev/mapper/vault; mkfs.ext4 -q /dev/vg/safe
    echo /dev/vg/safe /safe ext4 {PATIENT} 0 2 >>/etc/fstab
    mkdir /safe; mount /dev/vg/safe /safe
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


def beneath(g, path):
    return g.sh(f"lsblk -snro NAME $(findmnt -no SOURCE -T {path})").split()


def check_lvm(g, *volumes):
    """LVM sees each physical volume once, and not the one of vg/vm's guest."""
    said = g.sh("pvs --noheadings -o pv_name; find /dev/mapper -name 'guest*'")
    # dracut's initramfs has no devices file, and so needs that filter.
    said = said.replace("Please remove the lvm.conf global_filter, it is "
                        "ignored with the devices file.", "")
    assert sorted(said.split()) == sorted(volumes), said


def check_no_failed_units(g):
    assert not g.sh("systemctl list-units --failed --no-legend "
                    "'dcd*' '*mount' '*fsck*' '*cryptsetup*'")


def check_stack(g, state="writeback"):
    names = "root", "my-srv", "pv", "vg-home", "vg-db", "vg-vm_dcd"
    for path, name in zip(PLACES.split()[:-1], names):
        assert name in beneath(g, path), path
    assert g.sh("findmnt -no SOURCE /home") == "/dev/mapper/vg-home"
    assert g.sh("cd /dev/mapper; echo *_dcd") == "vg-vm_dcd"
    # No mount waits for this one.
    g.until("systemctl is-active dcd@vg-vm_dcd")
    assert states(g) == dict.fromkeys(names, state), g.sh("dcdctl status; :")
    links = g.sh(f"udevadm settle; udevadm info -q symlink {BY_ID}pv /dev/md1")
    assert "dcd-data/" in links and "by-uuid" not in links, links
    check_lvm(g, g.sh(f"realpath {BY_ID}root"), "/dev/mapper/pv")
    check_no_failed_units(g)
    check_files(g)


def check_hands_off(g):
    """The rule obeys the flag, which is set here as multipath would set it."""
    def event(name):
        """What the rule runs for an event, and what udev knows afterwards."""
        said = g.sh(f"""node=$(realpath /dev/mapper/{name}); udevadm settle
            udevadm control --reload --log-level=debug
            journalctl --sync; journalctl -n1 --cursor-file=/run/at >/dev/null
            udevadm trigger --settle --action=add $node
            udevadm control --log-level=info; journalctl --sync
            journalctl --cursor-file=/run/at -o cat -u systemd-udevd |
                grep "^${{node#/dev/}}:"
            udevadm info $node; rm /run/at""")
        info = said[said.index("\nP: "):]
        assert all(word in info for word in kept[name]), info
        return re.findall("dcdctl udev|systemctl --no|udevadm trigger", said)

    kept = {"vg-vm": ("DCD_ROLE=data", "ID_FS_TYPE=dcd_data", "/dcd-data/dm-",
                      "SYSTEMD_READY=0", "/dev/vg/vm"),
            "vg-vm_dcd": ("DCD_ROLE=device", "DCD_GUEST=1", "/dcd-guest/dm-")}
    rule = "/run/udev/rules.d/57-flag.rules"
    for name in kept:
        assert {"dcdctl udev", "systemctl --no"} <= set(event(name))
        g.sh(f"""mkdir -p $(dirname {rule})
            echo 'ENV{{DM_NAME}}=="{name}",' \\
                'ENV{{DM_UDEV_DISABLE_OTHER_RULES_FLAG}}="1"' >{rule}""")
        assert event(name) == []
        g.sh(f"rm {rule}; dmsetup suspend {name}")
        assert event(name) == []
        g.sh(f"dmsetup resume {name}")


def put_caches_on(g):
    """caches go on, and set-ups that would not boot are refused"""
    g.boot()
    write_files(g, "old")
    g.sh(USE_DEVICES_FILE)
    g.sh(f"""{FAKE_REBUILD}
        umount /srv /opt; vgchange -an top
        dcdctl format --data /dev/md1 {BY_ID}srvlog
        dcdctl create --save -o {LAZY} my-srv /dev/md1 {BY_ID}srvlog
        dcdctl format {BY_ID}pvlog
        dcdctl create --save -o {LAZY} pv $(realpath {BY_ID}pv {BY_ID}pvlog)
        vgchange -ay top
        udevadm settle; mount /srv; mountpoint /opt || mount /opt
        for name in home db vm; do dcdctl format {BY_ID}${{name}}log; done
        dcdctl attach --save -o {LAZY} vg/home {BY_ID}homelog
        dcdctl attach --save -o {LAZY} vg/db {BY_ID}dblog
        dcdctl create --save vg-vm_dcd /dev/vg/vm {BY_ID}vmlog
        udevadm settle""")
    check_lvm(g, g.sh(f"realpath {BY_ID}root"), "/dev/mapper/pv")
    assert g.sh("wc -l </run/rebuilds") == "5"

    root = f"dcdctl setup-root -o {LAZY} $(ls /dev/md?* | grep -vx /dev/md1)"
    g.sh("umount /boot")
    refused(g, root, "/boot is not mounted")
    g.sh("sed -i '/ .boot /s/^/#/' /etc/fstab")
    refused(g, root, "/boot is on")
    g.sh("sed -i '/ .boot /s/^#//' /etc/fstab")
    g.sh("mount /boot; mv /boot/grub /boot/away")
    refused(g, root, "root=/dev/mapper/vg-root", "root=UUID=")
    g.sh("mv /boot/away /boot/grub")
    refused(g, root, "initramfs of this kernel lacks")
    assert "root" not in g.sh("dcdctl tab --names")
    g.sh(f"{REAL_REBUILD}; {root}")
    assert "warning" not in g.sh("dcdctl tab")
    assert "vg-root" not in g.sh("cat /etc/fstab")
    for package in "dcd-tools", "dm-dcd-dkms":
        refused(g, f"dpkg -r --no-triggers {package}", "still lists")
    g.act_as_grub()
    assert g.root.startswith("UUID=")
    write_files(g, "set-up")
    g.shut_down()
    assert "Stopping dcd-early-drain" in g.said()
    for cache in "srvlog", "pvlog", "homelog", "dblog", "vmlog":
        assert condition(g, cache) == "clean", cache


def everyday_work(g):
    """it boots from dm-dcd; restarts, the monitor and LVM lose nothing"""
    g.boot()
    check_stack(g)
    assert g.sh("dcdctl health").startswith("DCD OK")
    g.until("systemctl is-active dcd-scrub.timer")
    g.sh("systemctl start dcd-scrub.service")
    # The unit also takes a refusal for success.
    assert g.sh("systemctl show -P ExecMainStatus dcd-scrub.service") == "0"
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
    g.sh("""sed -i '/^my-srv/s/bypass_kb=1M/bypass_kb=512/' /etc/dcdtab
        DPKG_MAINTSCRIPT_PACKAGE=dcd-tools DPKG_MAINTSCRIPT_NAME=postinst \\
            /var/lib/dpkg/info/dcd-tools.postinst configure 0.2.0""")
    assert "bypass_kb 512" in g.sh("dmsetup table my-srv")
    check_hands_off(g)
    g.sh("""mkdir -p /etc/dcd; cd /etc/dcd
        printf '#!/bin/sh\\necho "$1 $2" >>/run/events\\n' >hook; chmod +x hook
        dcdctl drain pv""")
    g.until("grep 'Drained pv' /run/events")
    g.until("journalctl -u dcd-monitor | grep 'pv is drained'")
    g.sh(f"""dcdctl writeback pv; lvrename vg vm machine; {FLUSH_LVM}
        umount /mnt; dcdctl format {BY_ID}sparelog
        dcdctl create -o {LAZY} spare {BY_ID}spare {BY_ID}sparelog
        mount /dev/mapper/spare /mnt""")
    write_files(g, "cut")
    g.power_cut(seed=1, boot=False)
    for cache in "srvlog", "pvlog", "homelog", "dblog", "sparelog":
        assert condition(g, cache) == "dirty", cache


def late_disks_after_a_power_cut(g):
    """dirty caches come late, one degraded, and dcd.lost= spares them"""
    g.boot(without(g, "nvme2", "srvlog", "dblog")[::-1], "dcd.lost=root")
    g.expect("dm-dcd: waiting")
    g.expect("dm-dcd device my-srv")
    g.expect("dm-dcd device vg-db")
    for name in "srvlog", "dblog":
        g.qemu.plug(disk(g, name))
    check_stack(g)
    assert g.sh("findmnt -no SOURCE /mnt").startswith("/dev/vd")

    write_files(g, "snapshot", places="/home")
    g.sh(f"""lvcreate --snapshot -L 16M -n copy vg/home
        mkdir /copy; mount /dev/vg/copy /copy
        (cd /copy; md5sum -c cut.sum snapshot.sum)
        umount /copy; lvremove -y vg/copy; {FLUSH_LVM}""")
    g.shut_down()


def clean_caches_are_missing(g):
    """it boots without caches that were clean, and takes them back later"""
    g.boot(without(g, *CACHES))
    check_stack(g, "uncached")
    assert "DCD WARNING" in g.sh("dcdctl health || [ $? = 1 ]")
    # The only array now is a data disk, which systemd takes for not ready.
    assert g.sh("grep -c ^md /proc/mdstat") == "1"
    g.until("systemctl is-active mdmonitor.service")
    # Debian 12 scrubs from cron, and leaves the timer disabled.
    g.until("[ -e /etc/cron.d/mdadm ] && grep ^12 /etc/debian_version || "
            "systemctl is-active mdcheck_start.timer")
    write_files(g, "uncached")
    for name in "nvme1", "srvlog", "pvlog", "homelog", "dblog", "vmlog":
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
        dcdctl remove --forget vg-vm_dcd; dcdctl detach --forget vg/db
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
        {REAL_REBUILD}
        dcdctl detach --forget --wipe root""")
    g.act_as_grub()
    g.shut_down()


def caches_go_beneath_the_root(g):
    """it boots from the plain disks; then caches go beneath LVM and LUKS"""
    g.boot()
    assert g.sh("findmnt -no SOURCE /") == "/dev/mapper/vg-root"
    assert not states(g)
    g.sh(ADD_LUKS)
    write_files(g, "plain", places="/root /safe")
    check_files(g)
    g.sh(f"for c in srvlog pvlog; do dcdctl format --force {BY_ID}$c; done")
    refused(g, f"dcdctl setup-root {BY_ID}srvlog", "encrypted", "--data")
    # The first command builds no image, so it has none to look into either.
    g.sh(f"""{FAKE_REBUILD}
        listers=$(which lsinitramfs lsinitrd || :)
        printf '#!/bin/sh\\nls /etc/dcdtab /sbin/dcdctl; echo dm-dcd.ko' >/list
        chmod +x /list; for l in $listers; do mount --bind /list $l; done
        dcdctl setup-root -o {LAZY} --name lvm --data {BY_ID}root {BY_ID}pvlog
        {REAL_REBUILD} $listers
        dcdctl setup-root -o {LAZY} --name luks --data {BY_ID}vault \\
            {BY_ID}srvlog""")
    assert "warning" not in g.sh("dcdctl tab")
    g.act_as_grub()
    g.shut_down()


def check_beneath_the_root(g):
    assert {"lvm", "luks"} <= set(beneath(g, "/"))
    assert beneath(g, "/safe")[:3] == ["vg-safe", "vault", "luks"]
    assert states(g) == {"lvm": "writeback", "luks": "writeback"}
    check_lvm(g, "/dev/mapper/lvm", "/dev/mapper/vault",
              g.sh(f"realpath {BY_ID}pv"))
    check_no_failed_units(g)
    check_files(g)


def boot_through_lvm_and_luks(g):
    """that boots, also after a power cut and a rebuild; the packages go"""
    # dracut runs LVM once before the second physical volume is unlocked.
    g.excuse(r"dracut-initqueue.*WARNING: (Couldn't find|VG vg is missing)")
    g.boot()
    check_beneath_the_root(g)
    # As for a new kernel. The builder now finds dcd devices beneath the root.
    g.sh("""if command -v update-initramfs; then update-initramfs -u
        else dracut --force --regenerate-all; fi; sync""")
    g.act_as_grub()
    write_files(g, "beneath", places="/root /safe")
    g.sh("echo not-for-the-log >/safe/secret; sync /safe/secret /safe")
    g.power_cut(seed=5, boot=False)
    for cache in "srvlog", "pvlog":
        assert condition(g, cache) == "dirty", cache
    assert b"not-for-the-log" not in (g.initrd.parent / "srvlog").read_bytes()

    g.boot(g.disks[::-1])
    check_beneath_the_root(g)
    assert g.sh("cat /safe/secret") == "not-for-the-log"
    g.sh(f"""{FAKE_REBUILD}
        dcdctl detach --forget lvm; dcdctl detach --forget luks
        touch /etc/dcdtab.outdated /etc/dcdtab.unsaved.outdated
        dpkg -P dcd-tools dm-dcd-dkms""")
    g.fails("modinfo dm-dcd")
    g.fails("systemctl is-active dcd-scrub.timer dcd-monitor.service")
    assert not g.sh("find /etc -maxdepth 1 -name 'dcdtab*.outdated'")
    g.shut_down()


# Each line but the last two needs the first, and can then be run by itself.
STEPS = (put_caches_on,
         everyday_work, late_disks_after_a_power_cut,
         clean_caches_are_missing, module_is_missing,
         shutdown_while_destaging, root_cache_is_lost,
         root_gets_a_mirror,
         caches_go_beneath_the_root, boot_through_lvm_and_luks)
