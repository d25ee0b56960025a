# SPDX-License-Identifier: GPL-2.0
"""A running server gets a new SSD, with dcdctl setup, and gives it up again.

    /      vg/root, whose physical volume is a RAID1
    /home  vg/home
    /boot  a disk of its own
    /srv   a partition, which fstab names by its path
"""

import json

from harness import MiB
from steps import (BY_ID, CONFIGURE_BOOT, FAKE_REBUILD, LAZY, PATIENT,
                   REAL_REBUILD, USE_DEVICES_FILE, beneath, check_files,
                   check_lvm, check_no_failed_units, states, without,
                   write_files)

DISKS = {"root": 0, "twin": 0, "boot": 0, "plain": 64 * MiB,
         "nvme1": 512 * MiB}
SSD = "/dev/nvme0n1"
PLACES = "/root /home /srv"
ARRAY_UUID = "0dcd0dcd:00000000:00000000:00000001"
# dracut assembles only the arrays that the command line names.
ARGS = f"rd.md.uuid={ARRAY_UUID}"

# The root's file system begins 1 MiB into both members. md and LVM share that.
LAY_OUT = rf"""
    cd /dev/disks; export LVM_SYSTEM_DIR=/run/lvm
    mdadm -qCR /dev/md0 --homehost=any -l1 -n2 --uuid {ARRAY_UUID} \
        --data-offset=512K --bitmap=internal --assume-clean root twin
    pvcreate --dataalignment 512k --metadatasize 256k /dev/md0
    vgcreate vg /dev/md0; lvcreate -Zn -Wn -L 2560M -n root vg
    lvcreate -Zn -L 32M -n home vg; dmsetup mknodes
    mkfs.ext4 -q /dev/mapper/vg-home
    # An MBR with one partition of 32 MiB, which begins at 1 MiB.
    {{ head -c 440 /dev/zero
        printf 'disk\0\0\0\0\0\0\203\0\0\0\0\10\0\0\0\0\1\0'
        head -c 48 /dev/zero; printf '\125\252'; }} >plain
    mkfs.ext4 -qF -E offset={MiB},nodiscard plain 32M
    mkdir /mnt/root /mnt/boot
    mount /dev/mapper/vg-root /mnt/root; mount boot /mnt/boot
    printf '%s %s ext4 {PATIENT} 0 %s\n' /dev/mapper/vg-root / 1 \
        {BY_ID}boot /boot 2 /dev/vg/home /home 2 \
        {BY_ID}plain-part1 /srv 2 >/mnt/root/etc/fstab
    array=/dev/md0
""" + CONFIGURE_BOOT


def array(g):
    """An initramfs that does not know the array gives it another number."""
    return g.sh("cd /sys/block; echo md*")


def holders(g):
    return g.sh("cat /sys/block/md*/holders/*/dm/name").split()


def use_lvm(g, name):
    """LVM's commands as on any machine. The new volume stays."""
    write_files(g, name, places="/home")
    g.sh(f"""lvcreate -y -L 8M -n {name} vg; mkfs.ext4 -q /dev/vg/{name}
        mkdir /{name}; echo /dev/vg/{name} /{name} ext4 {PATIENT} >>/etc/fstab
        mount /{name}; sync /etc/fstab /
        lvcreate --snapshot -L 16M -n copy vg/home; mount /dev/vg/copy /mnt
        (cd /mnt; md5sum -c {name}.sum); umount /mnt; lvremove -y vg/copy""")
    write_files(g, name, places=f"/{name}")


def setup_while_running(g):
    """setup caches a running root on LVM on md, and a partition has to wait"""
    g.boot(args=ARGS)
    write_files(g, "old", places=PLACES)
    g.sh(USE_DEVICES_FILE)
    setup = f"dcdctl setup --cache {SSD} -o {LAZY}"
    said = g.sh(f"{FAKE_REBUILD} echo y | {setup} /srv; {REAL_REBUILD}")
    assert "needs an unmount or a reboot" in said, said
    assert list(states(g).values()) == ["uncached"]

    said = g.sh(f"echo y | {setup} /")
    assert "reboot" not in said, said
    name = f"cached_{array(g)}"
    assert holders(g) == [name]
    assert states(g)[name] == "writeback"
    check_lvm(g, f"/dev/mapper/{name}")
    assert "warning" not in g.sh("dcdctl tab")
    g.act_as_grub()
    use_lvm(g, "early")
    write_files(g, "cut", places=PLACES)
    assert json.loads(g.sh(f"dcdctl status --json {name}"))["dirty_sectors"]
    g.power_cut(seed=6, boot=False)


def teardown_while_running(g):
    """that boots after a power cut; teardown needs no unmount"""
    g.boot(g.disks[::-1], ARGS)
    check_files(g)
    under_lvm, partition = beneath(g, "/")[1], beneath(g, "/srv")[0]
    assert holders(g) == [under_lvm]
    assert states(g) == {under_lvm: "writeback", partition: "writeback"}
    assert g.sh("dcdctl health").startswith("DCD OK")
    assert "DEFERRED" not in g.sh(f"dmsetup info {under_lvm}")
    check_lvm(g, f"/dev/mapper/{under_lvm}")
    check_no_failed_units(g)
    use_lvm(g, "late")
    write_files(g, "cached", places=PLACES)

    g.sh(f"""{FAKE_REBUILD} dcdctl teardown --yes /srv
        {REAL_REBUILD}; dcdctl teardown --yes /""")
    assert sorted(holders(g)) == ["vg-early", "vg-home", "vg-late", "vg-root"]
    check_lvm(g, f"/dev/{array(g)}")
    assert g.sh(f"dcdctl tab --names; lsblk -no TYPE {SSD}") == "disk"
    g.act_as_grub()
    write_files(g, "bare", places=PLACES)
    g.shut_down()


def boot_without_the_ssd(g):
    """after teardown it boots without the SSD, and has every file"""
    g.boot(without(g, "nvme1"), ARGS)
    check_files(g)
    assert not states(g)
    assert beneath(g, "/")[1] == array(g)
    assert beneath(g, "/srv")[0].startswith("vd")
    check_lvm(g, f"/dev/{array(g)}")
    check_no_failed_units(g)
    g.shut_down()


# Each needs the one before.
STEPS = setup_while_running, teardown_while_running, boot_without_the_ssd
