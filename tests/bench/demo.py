# SPDX-License-Identifier: GPL-2.0
"""Put dm-dcd under an ext4, measure it, cut the power and take it off."""

import argparse
import time

from .bed import Bed, Layout
from harness import MiB, mounted
from harness.common import script
from harness.kernel import Kernel
from harness.qemu import have_kvm
from .systems import DmDcd
from .workloads import COMMON, MKFS, MOUNT, Run

# Makes /database0, which spans the disk, without writing its 14 GiB.
MKE2FS_CONF = """
[fs_types]
ext4 = {
    features = has_journal,extent,huge_file,flex_bg,metadata_csum,64bit
    inode_size = 256
    make_hugefiles = true
    hugefiles_name = database
    hugefiles_digits = 1
    hugefiles_size = 14G
    num_hugefiles = 1
    zero_hugefiles = false
}
"""
WRITERS = {"sync1": "1 writer", "sync16": "16 writers"}


def step(words: str) -> None:
    print(f"\n== {words}", flush=True)


def say(words: str) -> None:
    print(f"   {words}", flush=True)


def add_files(bed: Bed, directory: str) -> str:
    """Write and fsync some files; return their checksums."""
    sums = bed.guest.sh(f"""
        mkdir {MOUNT}/{directory}; cd {MOUNT}
        head -c 400k /dev/urandom | split -b 10k - {directory}/
        sync {directory}/* {directory} .
        sha256sum {directory}/*""")
    say(f"wrote and fsynced {len(sums.splitlines())} files in /{directory}")
    return sums + "\n"


def measure(bed: Bed, system: DmDcd) -> dict[str, float]:
    rates = {}
    for name, writers in WRITERS.items():
        run = Run(bed, system, f"{MOUNT}/database0")
        rates[name] = COMMON[name].measure(run)["rate"]
        say(f"{name:7}({writers}): {rates[name]:.0f} writes/s")
    return rates


def drain(system: DmDcd) -> None:
    system.device.message("drain")
    while (status := system.device.status())["state"] == "draining":
        say(f"{status['destaged_sectors'] * 512 / MiB:.1f} MiB destaged")
        time.sleep(3)
    system.device.wait(timeout=0, state="drained", dirty_sectors=0)
    say("state=drained")


def show(bed: Bed) -> None:
    guest, system = bed.guest, DmDcd()
    step(f"Booting Linux {guest.kernel.name} with two modelled 7200 rpm disks "
         f"({'KVM' if have_kvm() else 'emulated CPU'})")
    bed.lay_out(Layout())
    bed.stretch = 2

    step("An ext4 with files, on the bare disk")
    guest.sh(f"cat >mke2fs.conf; MKE2FS_CONFIG=mke2fs.conf {MKFS['ext4']} "
             f"{bed.data}", stdin=MKE2FS_CONF)
    with mounted(guest, bed.data):
        sums = add_files(bed, "old")
        bed.timed()
        step("fio on the bare disk: 4 KiB random writes to a 14 GiB file, "
             "each with fdatasync")
        bare = measure(bed, system)

    step("The same file system on dm-dcd, with the second disk as its cache")
    device = system.attach(bed)
    say(f'dmsetup create dcd --table "{system.device.table()}"')
    guest.sh(f"mount {device} {MOUNT}")
    cached = measure(bed, system)
    sums += add_files(bed, "new")

    step("Cutting the power in the middle of more writes")
    writer = guest.start(f"while :; do echo more >>{MOUNT}/busy; "
                         f"sync {MOUNT}/busy; done")
    if writer.poll(1):
        writer.wait()
    guest.check_log()
    bed.power_cut()

    step("Recovering")
    device = system.attach(bed)
    status = system.device.status()
    say(f"replayed {status['replayed_records']} records: "
        f"{status['dirty_sectors'] * 512 / MiB:.1f} MiB were only in the log")
    with mounted(guest, device):
        say("ext4 mounts")

    step("Draining the log, and removing dm-dcd")
    drain(system)
    system.device.remove()

    step("The bare disk by itself")
    guest.sh(f"e2fsck -fn {bed.data}")
    say("e2fsck finds nothing wrong")
    with mounted(guest, bed.data, "-r"):
        checked = guest.sh(f"cd {MOUNT}; sha256sum --strict -c", stdin=sums)
    say(f"all {checked.count(': OK')} files, old and new, are intact")
    guest.check_log()

    step("Writes a second, on modelled disks")
    say(f"{'':20}{'bare':>6}{'dm-dcd':>9}")
    for name, writers in WRITERS.items():
        say(f"{f'{name}, {writers}':20}{bare[name]:6.0f}{cached[name]:9.0f}"
            f"{cached[name] / bare[name]:7.1f} times")


def main() -> int:
    parser = argparse.ArgumentParser(prog="tests/demo", description=__doc__)
    parser.add_argument("--kernel", "-k", default="6.1")
    args = parser.parse_args()
    step("Setting up: packages, a kernel to boot, the module")
    script("setup")
    kernel = Kernel(args.kernel)
    kernel.build_module()
    bed = Bed(kernel)
    try:
        show(bed)
    except (Exception, KeyboardInterrupt) as error:
        print(f"\nThe demo failed: {error!r}\n"
              f"The guest's console is in {bed.guest.console}")
        return 1
    finally:
        bed.close()
    return 0
