# SPDX-License-Identifier: GPL-2.0
"""Workloads whose reads an SSD can serve, and what the read area costs."""

from harness import KiB, MiB

from .filesystems import (AS_NOBODY, MOUNT, POSTGRES, install_postgres, set_up,
                          start_postgres, time_transactions)
from .run import Figure, Run, Workload
from .script import seconds_between
from .systems import DmDcd, wait_until
from .workloads import ACTIVATE, timed

# 90% of the requests go to 1% of the disk.
HOT = {"threads": 4, "bytes": 16 * KiB, "order": "hot"}
CGROUP = "/sys/fs/cgroup"
# This spreads the 200,000 accounts over 260 MiB.
SPREAD = ("ALTER TABLE pgbench_accounts SET (fillfactor = 10)\n"
          "VACUUM (FULL, FREEZE) pgbench_accounts\n")


def large_pgbench(run: Run) -> Figure:
    """The guest's RAM holds its disks too, so a cgroup gives the server 64
    MiB. Three scattered passes over the table stand in for a day's use."""
    install_postgres(run)
    run.bed.write_file("/tmp/spread.sql", SPREAD)
    set_up(run, populate=f"cp -a /cluster {MOUNT}/; {AS_NOBODY} "
           f"{POSTGRES}/postgres --single -F -D {MOUNT}/cluster "
           "-c exit_on_error=on -c wal_level=minimal -c max_wal_senders=0 "
           "postgres </tmp/spread.sql >&2")
    run.sh(f"table=$(ls -S {MOUNT}/cluster/base/*/* | head -1)")
    for _ in range(3):
        run.sh(run.load_command(
            "warm", "blocks", "$table", reads=100, order="once", threads=4,
            bytes=64 * KiB, count="$(($(stat -c %s $table) / 65536 / 4))"))
    run.sh(f"mount -t cgroup2 none {CGROUP}",
           f"echo +memory >{CGROUP}/cgroup.subtree_control",
           f"mkdir {CGROUP}/server", f"echo 64M >{CGROUP}/server/memory.max")
    run.at_end(f"until rmdir {CGROUP}/server; do usleep 100000; done",
               f"umount {CGROUP}")
    client = start_postgres(
        run, f"sh -c 'echo $$ >{CGROUP}/server/cgroup.procs; exec \"$@\"' -",
        "-c shared_buffers=16MB")
    return time_transactions(run, f"{client} -c 4", 250, 500)


def cost_of_area(run: Run) -> Figure:
    """The value is the RAM for each GiB of an area that has been in use."""
    area_is_on = wait_until(f"{DmDcd.STATUS} | grep -q read_area=[ow][na]")
    run.attach()
    run.sh(area_is_on)
    for name in "miss", "hit":
        run.blocks(name, reads=100, bytes=64 * KiB, order="stride", count=256)
    run.sh("dmsetup remove top")
    run.clock("start")
    run.sh(ACTIVATE)
    run.clock("end")
    run.sh(area_is_on)
    notes = run.execute()
    ram_mib, area_mib = (int(notes["status"][f"read_area_{key}_bytes"]) / MiB
                         for key in ("ram", "limit"))
    return Figure({
        "value": ram_mib / area_mib * 1024, "ram_mib": ram_mib,
        "activation_ms": seconds_between(notes, "start", "end") * 1000})


READING = {
    "hotread": timed("reads/s", 20, 120, reads=100, **HOT),
    "oltp": timed("I/Os/s", 20, 120, reads=70, dsync=1, **HOT),
    "coldread": timed("reads/s", 8, reads=100, order="once", bytes=16 * KiB),
    "coldscan": timed("MiB/s", 4, reads=100, order="stride", bytes=MiB),
    "pgbench-large": Workload(large_pgbench, "transactions/s"),
}
AREA_COST = Workload(cost_of_area, "MiB")
