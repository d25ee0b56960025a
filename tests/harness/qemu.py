# SPDX-License-Identifier: GPL-2.0
"""One QEMU process: its command line, its monitor and its disks."""

import json
import os
import socket
import subprocess
from pathlib import Path
from typing import Any, Iterable

from .channel import Channel, GuestError
from .common import TOP, wait_for
from .disk import Disk
from .kernel import Kernel

KERNEL_ARGS = (
    "console=ttyS0 loglevel=5 panic=-1 oops=panic printk.devkmsg=on "
    "sysctl.kernel.hung_task_timeout_secs=60 "
    # An emulator on a busy host upsets the kernel's checks of its clocks.
    "no_timer_check tsc=reliable "
    # These cost an emulator far more than they cost a real CPU.
    "mitigations=off cryptomgr.notests init_on_alloc=0 "
    # A program at a new address is translated anew, at three times the cost.
    "norandmaps")

# In counted time the guest's clock advances a nanosecond for each instruction
# and skips idle time. It races ahead while the guest waits for the host, which
# the kernel's watchdogs would take for a hang.
COUNTED_TIME = ["-icount", "shift=0,sleep=off", "-rtc", "clock=vm"]
COUNTED_KERNEL_ARGS = " nowatchdog sysctl.kernel.hung_task_timeout_secs=0"


def have_kvm(device: Path = Path("/dev/kvm"),
             cpuinfo: Path = Path("/proc/cpuinfo")) -> bool:
    # Some cloud hosts have a /dev/kvm without VT-x or AMD-V behind it (PVM),
    # which is for guest kernels built for it.
    return (os.environ.get("DCD_ACCEL") not in ("tcg", "mttcg")
            and os.access(device, os.R_OK | os.W_OK)
            and not {"vmx", "svm"}.isdisjoint(cpuinfo.read_text().split()))


def processor(kernel: Kernel, cpus: int, counted: bool) -> list[str]:
    if have_kvm() and not counted:
        return ["-accel", "kvm", "-cpu", "host"]
    # With a thread for each CPU, QEMU 7.2 can keep its translation of code
    # that the other CPU has just patched. Linux flips a static key by way of
    # a breakpoint, also while it boots, and then traps on it for ever. The
    # debug kernel has no jump labels, and is the one to find races with.
    take_turns = (cpus > 1 and kernel.name != "debug"
                  and os.environ.get("DCD_ACCEL") != "mttcg")
    return ["-accel", "tcg,thread=single" if take_turns else "tcg",
            # Without RDRAND the first mkfs waits seconds for entropy.
            # QEMU 7.2's cmpxchg16b can fill the flags with garbage, and the
            # kernel panics if an interrupt then comes in its slab allocator.
            "-cpu", "Nehalem,+rdrand,-cx16",
            *(COUNTED_TIME if counted else [])]


def blockdev(disk: Disk) -> dict[str, Any]:
    return {"node-name": f"node-{disk.name}", "discard": "unmap",
            **disk.blockdev()}


def device(disk: Disk) -> dict[str, Any]:
    return {"driver": "virtio-blk-pci", "id": disk.name, "serial": disk.name,
            "drive": f"node-{disk.name}", "write-cache": "on",
            "logical_block_size": disk.sector,
            "physical_block_size": disk.sector, "request-merging": False,
            "num-queues": 1, "werror": "report", "rerror": "report"}


def share(tag: str, path: Path | str, flags: str) -> list[str]:
    return ["-virtfs", f"local,path={path},mount_tag={tag},"
            f"security_model=none,multidevs=remap{flags}"]


class Qemu:
    def __init__(self, kernel: Kernel, cpus: int, memory_mb: int,
                 disks: Iterable[Disk], shared: Path, console: Path,
                 counted: bool = False) -> None:
        port, far_port = socket.socketpair()
        monitor, far_monitor = socket.socketpair()
        initramfs = os.memfd_create("initramfs")
        os.write(initramfs, kernel.initramfs())
        # The default machine computes its interrupt routing in ACPI code,
        # which takes the debug kernel half a minute for each device.
        q35 = kernel.name == "debug"
        self._slot = {"bus": "bridge"} if q35 else {}
        args = [
            "setpriv", "--pdeathsig", "KILL", "qemu-system-x86_64",
            *processor(kernel, cpus, counted),
            "-smp", str(cpus), "-m", str(memory_mb),
            "-nodefaults", "-display", "none", "-no-reboot",
            # LVM distrusts its devices file in the initramfs of a machine
            # that has no UUID, which would hide a file that is out of date.
            "-uuid", "0dcd0dcd-0000-4000-8000-000000000000",
            "-kernel", str(kernel.image),
            "-initrd", f"/proc/self/fd/{initramfs}",
            "-append", KERNEL_ARGS + COUNTED_KERNEL_ARGS * counted
            + f' dcd_top="{TOP}" '
            f'dcd_kernel="{kernel.dir}" dcd_shared="{shared}"',
            "-chardev", f"file,id=console,path={console},append=on",
            "-serial", "chardev:console",
            "-chardev", f"socket,id=monitor,fd={far_monitor.fileno()}",
            "-mon", "monitor,mode=control",
            "-chardev", f"socket,id=port,fd={far_port.fileno()}",
            "-device", "virtio-serial-pci,max_ports=2",
            "-device", "virtserialport,chardev=port,nr=1,name=agent",
            *share("host", "/", ",readonly=on"), *share("shared", shared, "")]
        if q35:
            args += ["-machine", "q35",
                     "-device", "pci-bridge,id=bridge,chassis_nr=1,shpc=off"]
        for disk in disks:
            args += ["-blockdev", json.dumps(blockdev(disk)),
                     "-device", json.dumps(device(disk) | self._slot)]
        with open(console, "a") as log, far_port, far_monitor:
            self._process = subprocess.Popen(
                args, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                pass_fds=[far_port.fileno(), far_monitor.fileno(), initramfs],
                start_new_session=True)
        os.close(initramfs)
        self.channel = Channel(port)
        monitor.settimeout(120)
        self._monitor = monitor
        self._answers = monitor.makefile()
        self._greeted = False

    def qmp(self, command: str, arguments: dict[str, Any] = {}) -> Any:
        if not self._greeted:
            self._greeted = True
            self.qmp("qmp_capabilities")
        self._monitor.sendall(
            json.dumps({"execute": command, "arguments": arguments}).encode())
        for line in self._answers:
            answer = json.loads(line)
            if "error" in answer:
                raise GuestError(f"{command}: {answer['error']['desc']}")
            if "return" in answer:
                return answer["return"]
        raise GuestError("the guest has stopped")

    def whereabouts(self) -> list[str]:
        """Each CPU's instruction pointer, flags and whether it is halted."""
        registers = self.qmp("human-monitor-command",
                             {"command-line": "info registers -a"})
        return [line for line in registers.splitlines()
                if line.startswith(("RIP=", "EIP="))]

    def plug(self, disk: Disk) -> None:
        self.qmp("blockdev-add", blockdev(disk))
        self.qmp("device_add", device(disk) | self._slot)

    def unplug(self, disk: Disk) -> None:
        def released() -> bool:
            return all(entry.get("inserted", {}).get("node-name") != node
                       for entry in self.qmp("query-block"))

        node = blockdev(disk)["node-name"]
        self.qmp("device_del", {"id": disk.name})
        wait_for(released, f"the guest to let go of {disk}", interval=0.01)
        self.qmp("blockdev-del", {"node-name": node})

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        self.channel.close()
        self._answers.close()
        self._monitor.close()
