# SPDX-License-Identifier: GPL-2.0
"""A Machine with a real udev, for which LVM waits, and a writable /etc."""

from harness import TOP
from harness.common import BUILD
from machine import Machine

RULES = ("55-dm", "56-lvm", "60-persistent-storage",
         "60-persistent-storage-dm", "69-lvm", "95-dm-notify")

# A test activates its volumes itself, so that it knows when that happens.
LVM_CONF = """
devices {{
    {devices}
}}
global {{
    event_activation = 0
    thin_check_executable = ""
}}
activation {{
    monitoring = 0
    reserved_memory = 1024
}}
backup {{
    backup = 0
    archive = 0
}}
"""

SET_UP = f"""
modprobe -a overlay loop dm-snapshot
mkdir -p /run/system/upper /run/system/work /run/system/rules; cd /run/system
for name in {" ".join(RULES)}; do cp /lib/udev/rules.d/$name.rules rules; done
sed 's|@SBINDIR@|{BUILD}/guest|' {TOP}/system/63-storage-dcd.rules \
    >rules/63-storage-dcd.rules
mount --bind rules /lib/udev/rules.d
mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work etc /etc
mount -t tmpfs boot /boot
rm -rf /etc/lvm /etc/udev/rules.d /etc/dcdtab*; mkdir -p /etc/lvm/devices
: >/etc/fstab
cat >/etc/lvm/lvm.conf
"""

# dcdctl would rebuild the initramfs for each change of /etc/dcdtab.
HIDE_BUILDERS = """
for program in /usr/sbin/update-initramfs /usr/bin/dracut; do
    [ ! -e $program ] || mount --bind /dev/null $program
done
"""

TEAR_DOWN = """
umount -q /usr/sbin/update-initramfs /usr/bin/dracut || true
umount /boot /etc /lib/udev/rules.d
rm -rf /run/system
"""

FORGET = """
rm -rf /run/udev /dev/disk
find /dev/mapper -mindepth 1 ! -name control -delete
"""


class UdevMachine(Machine):
    """It has no systemd, so a test runs `dcdctl start` in place of the units.

    `devices` goes into that section of lvm.conf.
    """

    tab = ""
    environment = "unset DM_DISABLE_UDEV; export LVM_SUPPRESS_FD_WARNINGS=1"

    def __init__(self, g, devices="use_devicesfile = 0"):
        super().__init__(g)
        self._configuration = LVM_CONF.format(devices=devices)

    def __enter__(self):
        super().__enter__()
        self.sh(SET_UP + HIDE_BUILDERS + FORGET, stdin=self._configuration)
        self.boot()
        return self

    def __exit__(self, failure, *more):
        super().__exit__(failure, *more)
        if not failure:
            self.sh(TEAR_DOWN)

    def _link_caches(self):
        """That is udev's work here."""

    def _drop_devices(self):
        self.sh("[ ! -e /run/udev/control ] || udevadm control --exit")
        super()._drop_devices()
        self.sh(FORGET)

    def boot(self, announce=True):
        """Follows a power cut or a shutdown."""
        self.sh("/lib/systemd/systemd-udevd --daemon --resolve-names=never "
                "--children-max=4")
        if announce:
            self.announce()

    def announce(self, *disks):
        names = " ".join(map(str, disks or self.disks))
        if names:
            self.sh(f"udevadm trigger --action=add $(realpath -qe {names}); "
                    "udevadm settle")

    def add_disk(self, size):
        disk = super().add_disk(size)
        self.settle()
        return disk

    def settle(self):
        self.sh("udevadm settle")


class WatchedMachine(UdevMachine):
    """As on a real one, udev looks again at a disk that has been written to.

    For a whole disk, it also has the kernel read the partitions again.
    """

    def __enter__(self):
        super().__enter__()
        self.sh("""echo 'ACTION!="remove", KERNEL=="vd*", OPTIONS+="watch"' \\
            >/run/system/rules/60-block.rules; udevadm control --reload""")
        return self
