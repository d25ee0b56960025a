# SPDX-License-Identifier: GPL-2.0
"""Power cuts during setup and teardown, beneath a root file system on LVM.

The drive also has the dirty share of a neighbour. After each cut the machine
boots in two stages, and the first knows only what the last rebuild of the
initramfs has copied. Both disks must then have all that was synced.
"""

import itertools
import os

from admin import LAZY, status
from harness import MiB, options
from stamps import Stamps, blocks
from udev import WatchedMachine

CUT = 77
FILTER, DEVICES_FILE = "use_devicesfile = 0", "use_devicesfile = 1"

# Like dracut's, the image has no devices file.
BUILDER = """
mkdir -p /run/work/bin /etc/mkinitcpio.d; cd /run/work; : >>/etc/dcdtab
echo default_image=/boot/image >/etc/mkinitcpio.d/linux.preset
cat >bin/mkinitcpio <<END
#!/bin/sh
mkdir -p /boot/image; cp /etc/dcdtab /etc/lvm/lvm.conf /boot/image
END
printf '#!/bin/sh\\nprintf "%%s\\\\n" etc/dcdtab bin/dcdctl dm-dcd.ko' \\
    >bin/lsinitcpio
chmod +x bin/*; mount -t overlay -o lowerdir=bin:/usr/bin bin /usr/bin
echo root=/dev/mapper/vg-root >cmdline; mount --bind cmdline /proc/cmdline
"""

# In there, dcdctl finds / on the volume.
IN_ROOT = """SYSTEMD_IGNORE_CHROOT=1 unshare -m sh -ec '
mount /dev/vg/root /mnt
for name in /*; do
    if [ -L $name ]; then cp -Pn $name /mnt
    elif [ -d $name ] && [ $name != /mnt ] && [ $name != {skip} ]; then
        mkdir -p /mnt$name; mount --rbind $name /mnt$name
    fi
done
sync -f /mnt; chroot /mnt "$@"' - {command}"""

STATE = """grep -c initramfs /etc/dcdtab /boot/image/dcdtab || true
dmsetup deps -o devname | tr -d '()' | cut -d: -f1,3"""

EARLY_BOOT = """
export LVM_SYSTEM_DIR=/boot/image
dcdctl start --initramfs; vgchange -q -ay vg
"""


class RootOnLvm:
    def __init__(self, m):
        self.m = m
        self.disk, self.other, self.ssd = (
            m.add_disk(size * MiB) for size in (32, 16, 50))
        # /boot stays in RAM, but names a disk of its own as its source.
        m.sh(f"""mount -t tmpfs $(realpath {m.g.data}) /boot {BUILDER}
            vgcreate -q vg {self.disk}; lvcreate -q -Zn -L 8M -n root vg
            lvcreate -q -Zn -L 16M -n db vg; mkfs.ext4 -q /dev/vg/root
            dcdctl setup --yes {self.other} --cache {self.ssd} {LAZY}""")
        self.ledgers = [
            Stamps(m.g, "/dev/vg/db"),
            Stamps(m.g, "/dev/mapper/" + m.sh("dcdctl tab --names"))]
        self.name = m.sh(f"echo cached_$(basename $(realpath {self.disk}))")
        self.lines = {"setup": f"setup --yes / --cache {self.ssd} {LAZY}",
                      "teardown": "teardown --yes /"}

    def in_root(self, command, skip="/mnt"):
        return self.m.run(IN_ROOT.format(command=command, skip=skip),
                          timeout=600)

    def boot(self):
        m = self.m
        # The kernel reads its partitions again, and forgets its errors.
        m.pull(self.ssd)
        m.insert(self.ssd)
        m.later("cp /etc/dcdtab /boot/dcdtab; cp /boot/image/dcdtab /etc")
        m.boot(announce=False)
        announce = ("udevadm trigger --action=add --sysname-match='vd[c-z]*' "
                    "--sysname-match='dm-*'; udevadm settle")
        m.sh(f"{announce}\n{EARLY_BOOT}")
        # A line whose disk is in use already does not start, and need not.
        m.sh(f"""cp /boot/dcdtab /etc; {announce}
            dcdctl start || true; vgchange -q -ay vg""")

    def cut(self, command, kinds, step):
        """Returns False if the command has ended before that step."""
        for stamps in self.ledgers:
            stamps.commit(blocks(8))
        result = self.in_root(
            f"cut-at {kinds} {step} dcdctl {self.lines[command]}")
        print(f"# {command}, step {step}:", *result.err.splitlines()[-1:],
              *self.m.sh(STATE).split(), flush=True)
        assert result.status in (0, CUT), result
        self.ledgers[0].commit(blocks(4))
        self.m.power_cut(step)
        self.boot()
        for stamps in self.ledgers:
            stamps.check()
        # Otherwise a later rebuild would take the line from under a log.
        if "dcd" in self.m.sh(f"dmsetup table {self.name} || true").split():
            self.m.sh("grep initramfs /etc/dcdtab; "
                      "grep initramfs /boot/image/dcdtab")
        return result.status == CUT

    def finish(self, command):
        result = self.in_root(f"dcdctl {self.lines[command]}")
        assert result.status == 0, result
        shares = self.m.sh(f"lsblk -lno TYPE {self.ssd}").count("part")
        saved = self.m.sh("cat /boot/image/dcdtab").count("initramfs")
        if command == "setup":
            assert status(self.m.g, self.disk)["state"] == "writeback"
        assert (shares, saved) == ((2, 1) if command == "setup" else (1, 0))
        self.ledgers[0].check()

    def close(self):
        self.m.sh("umount -l /usr/bin /proc/cmdline /boot")


def check(g, devices, kinds):
    """Each cut is followed by the same command, which must finish the job.

    DCD_CUTS='1 2 3' chooses the steps, and DCD_KINDS what cut-at counts.
    """
    kinds = os.environ.get("DCD_KINDS", kinds)
    steps = list(map(int, os.environ.get("DCD_CUTS", "").split()))
    with WatchedMachine(g, devices) as m:
        machine = RootOnLvm(m)
        unfinished = set(machine.lines)
        for step in steps or itertools.count(1):
            for command in machine.lines:
                if command in unfinished and not machine.cut(command, kinds,
                                                             step):
                    unfinished.remove(command)
                machine.finish(command)
            if not unfinished:
                break
        machine.close()


@options(once=True, timeout=900)
def test_some(g):
    """Cuts setup before LVM moves, and teardown after its drain."""
    with WatchedMachine(g) as m:
        machine = RootOnLvm(m)
        result = machine.in_root(
            f"dcdctl {machine.lines['setup']} --tab /run/other")
        assert "leave out --tab" in result.err, result
        for command, step in ("setup", 6), ("teardown", 2):
            assert machine.cut(command, "s", step)
            machine.finish(command)
        machine.close()


@options(once=True, timeout=900)
def test_what_starts_a_line_gets_it_last_and_loses_it_first(g):
    """A rebuild notes whether the image, dcdtab and a log have the device."""
    with WatchedMachine(g) as m:
        disk, cache = m.add_disk(16 * MiB), m.add_disk(16 * MiB)
        m.sh(f"""{BUILDER}
            umount -l /usr/bin; cat >bin/mkinitcpio
            mount -t overlay -o lowerdir=bin:/usr/bin bin /usr/bin
            dcdctl format {cache}""", stdin="""#!/bin/sh
            dmsetup table --target dcd >/run/work/tables
            grep -hc ^fast /etc/dcdtab /run/system/upper/dcdtab \\
                /run/work/tables >>/run/work/seen || true""")

        def seen(line):
            return "".join(m.sh(f"""(dcdctl {line}) >&2
                cat /run/work/seen; rm /run/work/seen""").split())

        create = f"create --save fast {disk} {cache}"
        # The kernel refuses this table, so the line is taken back.
        refused = f"{create} -o initramfs,read_area_mb=1G || true"
        assert seen(refused) == "110" + "010"
        assert seen(create) == "100"
        assert seen("detach --forget fast") == "000"
        assert seen(f"attach --save fast {cache}") == "100"
        assert seen("remove --forget fast") == "000"
        for command in "remove", "detach":
            assert seen(f"{create} -o initramfs") == "110"
            assert seen(f"{command} --forget fast") == "010"
        m.sh("umount -l /usr/bin /proc/cmdline")


@options(once=True, timeout=900)
def test_lvm_with_a_devices_file_never_sees_both(g):
    with WatchedMachine(g, DEVICES_FILE) as m:
        machine = RootOnLvm(m)
        device, pvs = f"/dev/mapper/{machine.name}", "pvs --noheadings -o name"
        m.sh("cp /etc/lvm/devices/system.devices /run/work/before")
        machine.ledgers[0].commit(blocks(8))
        machine.finish("setup")
        assert f"pv {machine.name} " in m.sh("dcdctl boot-needs")

        # LVM has asked for the removal of our pattern, and the image lacks it.
        m.sh("grep dcd-data /boot/image/lvm.conf; "
             "sed -i /dcd-data/d /boot/image/lvm.conf")
        m.power_cut(1)
        m.boot()
        assert device == m.sh(f"""(export LVM_SYSTEM_DIR=/boot/image
            : >/etc/initrd-release; dcdctl start --initramfs >&2
            rm /etc/initrd-release; {pvs} 2>&1)""")

        # The power was cut before setup had changed the devices file. The
        # unit starts while the root is still read-only.
        assert device == m.sh(f"""vgchange -q -ay vg >&2
            cp /run/work/before /etc/lvm/devices/system.devices
            mount -o remount,bind,ro /etc
            dcdctl start --wait 300 {machine.name} >&2 &
            sleep 10; mount -o remount,bind,rw /etc; wait $!; {pvs}""")

        # If the device is not running yet, it waits only for a short time.
        m.power_cut(2)
        m.boot()
        m.sh(f"""cp /run/work/before /etc/lvm/devices/system.devices
            mount -o remount,bind,ro /etc
            timeout 120 dcdctl start --wait 300 {machine.name}
            mount -o remount,bind,rw /etc
            dcdctl start --active; vgchange -q -ay vg""")
        assert device == m.sh(pvs)

        # The line stays for as long as the data disk cannot be listed again.
        m.sh("mount --bind -o ro /etc/lvm/devices /etc/lvm/devices")
        assert machine.in_root(f"dcdctl {machine.lines['teardown']}").status
        m.sh("grep initramfs /boot/image/dcdtab; umount /etc/lvm/devices")
        machine.finish("teardown")
        machine.close()


@options(once=True, timeout=900)
def test_boot_inside_the_group_is_refused(g):
    with WatchedMachine(g) as m:
        machine = RootOnLvm(m)
        setup = f"dcdctl {machine.lines['setup']}"
        result = machine.in_root(setup, skip="/boot")
        assert result.status == 3 and "proxmox-boot-tool" in result.err, result
        result = machine.in_root(f"{setup} --force --dry-run", skip="/boot")
        assert result.status == 0 and " initramfs," in result.out, result

        # An image in the bare directory is not the one that would boot.
        m.sh(f"echo {g.data} /boot ext4 noauto >/etc/fstab")
        result = machine.in_root(setup, skip="/boot")
        assert result.status == 3 and "not mounted" in result.err, result
        machine.close()


@options(once=True, timeout=900)
def test_no_line_is_saved_while_boot_is_unmounted(g):
    with WatchedMachine(g) as m:
        disk, cache = m.add_disk(16 * MiB), m.add_disk(16 * MiB)
        m.sh(f"""{BUILDER}
            echo {g.data} /boot ext4 noauto >/etc/fstab
            printf '#!/bin/sh\\n' >/run/work/bin/mkinitcpio
            dcdctl format {cache}""")
        create = f"dcdctl create --save fast {disk} {cache}"
        result = m.run(f"unshare -m sh -c 'umount /boot; {create}'")
        assert result.status and "until /boot is mounted" in result.err, result
        assert not m.sh("dcdctl tab --names")
        m.sh(f"{create}; dcdctl remove --forget fast")
        m.sh("umount -l /usr/bin /proc/cmdline")


@options(once=True, long=True, timeout=4 * 3600)
def test_every_step_with_a_filter(g):
    check(g, FILTER, "ds")


@options(once=True, long=True, timeout=4 * 3600)
def test_every_step_with_a_devices_file(g):
    """LVM has no part in the steps that divide, format and wipe the drive."""
    check(g, DEVICES_FILE, "s")
