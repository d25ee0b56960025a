# SPDX-License-Identifier: GPL-2.0
"""A guest that boots Debian from its own disk, with its own initramfs."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

from harness import Guest, qemu, wait_for

BASE_ARGS = qemu.KERNEL_ARGS
VIRTIO_DEVICE = qemu.device
TIMEOUT_S = 3600  # a new initramfs on an emulated CPU of a busy host
UNITS = "/etc/systemd/system"

# Each costs an emulated CPU seconds at every boot, and none concerns disks.
NEEDLESS = """
    apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer fstrim.timer
    e2scrub_all.timer e2scrub_reap.service getty.target getty-static.service
    modprobe@.service dev-hugepages.mount dev-mqueue.mount
    sys-kernel-debug.mount sys-kernel-tracing.mount sys-kernel-config.mount
    sys-fs-fuse-connections.mount systemd-binfmt.service systemd-sysctl.service
    systemd-journal-flush.service systemd-random-seed.service
    systemd-update-utmp.service systemd-update-utmp-runlevel.service
    systemd-user-sessions.service systemd-tmpfiles-setup.service""".split()


def device(disk):
    """A disk named nvme... needs a driver that no other disk brings along."""
    virtio = VIRTIO_DEVICE(disk)
    if not disk.name.startswith("nvme"):
        return virtio
    # QEMU's NVMe controller ignores FUA, so with a write cache it would lose
    # acknowledged writes in a power cut.
    return {"driver": "nvme", "write-cache": "off",
            **{key: virtio[key] for key in ("id", "serial", "drive")}}


def prepare(image):
    """Makes the file system take commands once it has booted."""
    unit = Path(__file__).with_name("commands.service")
    script = [f'write "{unit}" {UNITS}/{unit.name}',
              f"symlink {UNITS}/multi-user.target.wants/{unit.name} "
              f"{UNITS}/{unit.name}",
              *(f"symlink {UNITS}/{name} /dev/null" for name in NEEDLESS)]
    subprocess.run(["debugfs", "-w", image], check=True, capture_output=True,
                   text=True, input="\n".join(script))


class Debian(Guest):
    def __init__(self, vmlinuz, initrd, console, disks):
        kernel = SimpleNamespace(name="debian", image=vmlinuz, dir="",
                                 initramfs=initrd.read_bytes)
        super().__init__(kernel, console, disks=disks)
        self.initrd = initrd
        self.root = "/dev/mapper/vg-root"
        qemu.device = device
        self._boot_start = 0

    def close(self):
        """The next machine is laid out in an ordinary guest."""
        super().close()
        qemu.device, qemu.KERNEL_ARGS = VIRTIO_DEVICE, BASE_ARGS

    def boot(self, disks=None, args=""):
        """Returns at once. Other disks can be plugged in with qemu.plug()."""
        for name in "command", "status":
            (self.shared / name).unlink(missing_ok=True)
        self._boot_start = len(self.log())
        qemu.KERNEL_ARGS = (f"{BASE_ARGS} root={self.root} ro "
                            "rd.lvm.lv=vg/root rd.shell=0 rd.emergency=reboot "
                            "systemd.log_color=0 systemd.getty_auto=0 "
                            f"systemd.default_timeout_start_sec=600 {args}")
        self._qemu = qemu.Qemu(self.kernel, self.cpus, self.memory_mb,
                               disks or self.disks, self.shared, self.console)

    def _wait(self, condition, what, timeout):
        def done():
            stopped = self._stopped()
            assert (found := condition()) or not stopped, "the guest stopped"
            return found

        wait_for(done, what, timeout, interval=0.2)

    def _stopped(self):
        """The console's last line may be only half there yet."""
        lines = self.said().rpartition("\n")[0]
        return "reboot: " in lines or "Kernel panic" in lines

    def said(self):
        """The console since this boot."""
        return self.log()[self._boot_start:]

    def expect(self, phrase, timeout=600):
        self._wait(lambda: phrase in self.said(), repr(phrase), timeout)

    def _send(self, command):
        (self.shared / "next").write_text(command)
        (self.shared / "next").rename(self.shared / "command")

    def sh(self, command, timeout=TIMEOUT_S):
        status = self.shared / "status"
        self._send(command)
        self._wait(status.exists, command, timeout)
        code = int(status.read_text())
        status.unlink()
        output = (self.shared / "output").read_text(errors="replace").strip()
        assert not code, f"exit status {code}: {command}\n{output}"
        return output

    def fails(self, command):
        """Guest.fails() needs the agent, which this guest does not run."""
        return self.sh(f"! {command}")

    def until(self, command):
        """Waits for something that udev and systemd do in the background."""
        self.sh(f"timeout 600 sh -s <<'END'\n"
                f"until {command}; do sleep 1; done >/dev/null 2>&1\nEND")

    def act_as_grub(self):
        """Takes the initramfs and the root= that GRUB would use from now."""
        self.root = self.sh("cp /boot/initrd.img-* initrd; grep -m1 -E "
                            r"'^\s*linux' /boot/grub/grub.cfg"
                            ).split("root=")[-1].split()[0]
        self.initrd.write_bytes((self.shared / "initrd").read_bytes())

    def shut_down(self, before=""):
        self._send(f"{before}\nsystemctl poweroff")
        self.expect("reboot: Power down")
        for trouble in "timed out", "ordering cycle":
            assert trouble not in self.said().lower(), trouble
        late = self.said().partition("Stopping blk-availability")[2]
        assert "dcd-early-drain" not in late, "LVM came before the drain"
        self.check_log()
        self.power_cut(boot=False)
