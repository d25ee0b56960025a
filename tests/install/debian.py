# SPDX-License-Identifier: GPL-2.0
"""A guest that boots Debian from its own disk, with its own initramfs."""

import subprocess
from pathlib import Path
from types import SimpleNamespace

from harness import Guest, qemu, wait_for

BASE_ARGS = qemu.KERNEL_ARGS
TIMEOUT_S = 7200  # DKMS on an emulated CPU of a busy host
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


def prepare(image):
    """Makes the image take commands once it has booted."""
    unit = Path(__file__).with_name("commands.service")
    script = [f'write "{unit}" {UNITS}/{unit.name}',
              f"symlink {UNITS}/multi-user.target.wants/{unit.name} "
              f"{UNITS}/{unit.name}",
              *(f"symlink {UNITS}/{name} /dev/null" for name in NEEDLESS)]
    subprocess.run(["debugfs", "-w", image], check=True, capture_output=True,
                   text=True, input="\n".join(script))


class Debian(Guest):
    def __init__(self, vmlinuz, initrd, console, disks, root_uuid):
        kernel = SimpleNamespace(name="debian", image=vmlinuz, dir="",
                                 initramfs=initrd.read_bytes)
        super().__init__(kernel, console, disks=disks)
        self.initrd = initrd
        self.root_uuid = root_uuid
        self._boot_start = 0

    def boot(self, disks=None, args=""):
        """Returns at once. Other disks can be plugged in with qemu.plug()."""
        for name in "command", "status":
            (self.shared / name).unlink(missing_ok=True)
        self._boot_start = len(self.log())
        qemu.KERNEL_ARGS = (f"{BASE_ARGS} root=UUID={self.root_uuid} ro "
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
        return "reboot: " in self.said() or "Kernel panic" in self.said()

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

    def take_initramfs(self):
        """What a boot loader would load from now on."""
        self.sh("cp /boot/initrd.img-* initrd")
        self.initrd.write_bytes((self.shared / "initrd").read_bytes())

    def shut_down(self, before=""):
        self._send(f"{before}\nsystemctl poweroff")
        self.expect("reboot: Power down")
        assert "timed out" not in self.said().lower()
        self.check_log()
        self.power_cut(boot=False)
