# SPDX-License-Identifier: GPL-2.0
"""dcdctl quiesce, replace and scan."""

import json
import signal

from admin import (BUSY, LAZY, PATTERN, REFUSED, create, link_by_uuid,
                   new_boot, refuses, status, unlink_all, write)
from harness import Device, MiB, mounted, options, wait_for

IS_THAWED = "fsfreeze -f /mnt/fs && fsfreeze -u /mnt/fs"


@options(once=True)
def test_quiesce(g):
    data = g.add_disk(8 * MiB)
    g.sh(f"mkfs.ext4 -q {data}")
    create(g, data=data)
    with mounted(g, "/dev/mapper/fast"):
        g.sh("echo synced >/mnt/fs/a; sync /mnt/fs/a; echo not yet >/mnt/fs/b")
        g.sh("""dcdctl quiesce fast -- \
                sh -c 'dd if=$DCD_DATA of=image bs=1M iflag=direct'
            e2fsck -fn image""")
        assert g.sh("debugfs -R 'cat b' image") == "not yet"
        assert status(g)["state"] == "writeback"
        refuses(g, "quiesce fast -- sh -c 'exit 42'", 42)
        refuses(g, "quiesce fast -- no-such-program", 127, "cannot run")
        refuses(g, "quiesce fast -- dcdctl writeback fast", BUSY, "another")
        refuses(g, "quiesce fast -- dmsetup message fast 0 writeback", 1,
                "incomplete")
        refuses(g, "quiesce fast -- echo >/mnt/fs/log", REFUSED, "would hang")
        g.sh(f"dcdctl quiesce --no-freeze fast -- sh -c '{IS_THAWED}'")

        for number in signal.SIGTERM, signal.SIGKILL:
            job = g.start("rm -f ready; dcdctl quiesce fast -- "
                          "sh -c 'echo $PPID >ready; exec sleep 1000' & "
                          "echo $! >pid; wait")
            wait_for(lambda: g.sh("cat ready || true"), "the command")
            g.fails(IS_THAWED)
            g.sh(f"kill -{number.value} $(cat pid); rm ready")
            job.wait()
            wait_for(lambda: not g.sh("pidof dcdctl || true"), "its end")
            assert status(g)["state"] == "writeback"
            g.sh(IS_THAWED)

        g.sh("dcdctl drain fast; dcdctl quiesce fast -- true")
        assert status(g)["state"] == "drained"


@options(once=True)
def test_quiesce_goes_back_if_its_drain_is_interrupted(g):
    create(g)
    write(g)
    g.data.bad(400, 8, "w")
    job = g.start("exec dcdctl quiesce fast -- touch ran")
    wait_for(lambda: status(g)["state"] == "draining", "the drain")
    assert job.kill(signal.SIGTERM).status == 128 + signal.SIGTERM
    assert status(g)["state"] == "writeback" and g.sh("ls") == ""
    g.data.heal()


@options(once=True)
def test_replace(g):
    tab, disk = g.shared / "dcdtab", g.add_disk(48 * MiB)
    new = Device(g, "new", f"0 32768 linear {disk} 0")
    create(g, f"--save --tab {tab} {LAZY}")
    replace = f"replace --tab {tab} fast"
    user = Device(g, "user", "0 4096 linear /dev/mapper/fast 0")
    write(g, user)
    link_by_uuid(g, g.cache)
    try:
        g.sh(f"mkswap {new}")
        refuses(g, f"{replace} {new}", REFUSED, "holds swap")
        refuses(g, f"{replace} {user}", REFUSED, "one on the other")
        assert status(g)["dirty_sectors"] == 512
        g.sh(f"dcdctl {replace} --force --wipe {new}")
    finally:
        unlink_all(g)
    assert g.data.read(0, len(PATTERN)) == PATTERN
    found, = json.loads(g.sh("dcdctl scan --json"))
    assert found["cache_device"] == status(g)["cache_device"] == str(new)
    assert f"UUID={found['uuid']}" in tab.read_text()

    write(g, user, PATTERN[::-1])
    assert status(g)["dirty_sectors"] == 512
    new.reload(f"0 65536 linear {disk} 0")
    g.sh(f"dcdctl {replace} {new}")
    assert status(g)["log_sectors"] == 31 * 2048
    assert g.data.read(0, len(PATTERN)) == PATTERN[::-1]
    assert f"UUID={found['uuid']}" in tab.read_text()


@options(once=True)
def test_replace_an_attached_cache_that_has_died(g):
    new_boot(g)
    table, new = f"0 32768 linear {g.data} 2048", g.add_disk(16 * MiB)
    Device(g, "fast", table)
    g.sh(f"dcdctl format {g.cache}; dcdctl attach {LAZY} fast {g.cache}")
    for dying, command in ((g.cache, f"replace fast {new}"),
                           (new, "detach fast")):
        assert "drain_on_suspend on" in g.sh("dmsetup table fast")
        write(g)
        g.sh("dcdctl drain fast")
        dying.vanish()
        g.sh(f"dcdctl {command}")
    assert g.sh("dmsetup ls | cut -f1") == "fast"
    write(g, data=PATTERN[::-1])
    assert g.data.read(MiB, len(PATTERN)) == PATTERN[::-1]


@options(once=True)
def test_scan(g):
    def scan():
        return [(found["state"], found["dirty_sectors"], found["name"],
                 found["data_device"])
                for found in json.loads(g.sh("dcdctl scan --json"))]

    assert scan() == []
    data = g.sh(f"realpath {g.data}")
    create(g)
    write(g)
    assert scan() == [("writeback", 512, "fast", data)]
    g.sh("dcdctl remove --keep-log fast")
    assert scan() == [("dirty", 512, "", data)]
    assert g.sh("dcdctl scan").splitlines()[1].split()[:4] == [
        g.sh(f"realpath {g.cache}"), "dirty", "256.0", "KiB"]
    g.sh(f"dcdctl recover {g.data} {g.cache}")
    assert scan() == [("clean", 0, "", data)]
