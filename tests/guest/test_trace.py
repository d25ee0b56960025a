# SPDX-License-Identifier: GPL-2.0
"""The tracepoints, dcdctl trace, and what dcdctl says of the read cache."""

import contextlib

from harness import Dcd, MiB
from harness.common import wait_for

DD = "dd status=none bs=4k count=1"


@contextlib.contextmanager
def traced(g, flags=""):
    """Yields a list, which gets (process, event, fields) at the end."""
    out = "/tmp/trace"
    job = g.start(f"echo $$ >{out}.pid; exec dcdctl trace dcd {flags} >{out}")
    wait_for(lambda: g.run(f"test -s {out}", check=False).status == 0,
             "the heading", 60)
    events = []
    yield events
    g.sh(f"kill $(cat {out}.pid)")
    job.wait(60, True)
    for line in g.sh(f"cat {out}; rm {out} {out}.pid").splitlines()[1:]:
        _, process, _, event, *fields = line.split()
        events.append((process, event, dict(f.split("=") for f in fields)))
    assert not g.sh("ls /sys/kernel/tracing/instances")


def requests(events, *keys):
    return [" ".join(fields[key] for key in keys)
            for _, event, fields in events if event == "request"]


def test_requests_and_their_routes(g):
    dcd = Dcd(g, background_destage="off")
    other = Dcd(g, g.add_disk(64 * MiB), g.add_disk(16 * MiB), name="other")
    read = f"{DD} if={dcd} of=/dev/null iflag=direct"
    with traced(g) as events:
        g.sh(f"{DD} if=/dev/zero of={dcd} seek=1000 oflag=direct conv=fsync; "
             f"{DD} if=/dev/zero of={other} oflag=direct; "
             f"{DD} bs=1M if=/dev/zero of={dcd} seek=8 oflag=direct; "
             f"{read} skip=1000")
        dcd.set(read_cache_mb=1)
        g.sh(f"{read} skip=5000; {read} skip=5000")
        dcd.drain()
    assert requests(events, "op", "sector", "sectors", "route") == [
        "W 8000 8 log", "F 0 0 commit", "W 16384 2048 bypass", "R 8000 8 ram",
        "R 40000 8 data", "R 40000 8 hit"], events
    assert events[0][0] == "dd"
    last = {event: fields for _, event, fields in events}
    assert last["commit"]["error"] == "0"
    assert last["destage"]["reason"] == "drain"


def test_throttled_writes(g):
    dcd = Dcd(g, cache=g.add_disk(8 * MiB), background_destage="off")
    with traced(g, "--writes") as events:
        g.fio(filename=dcd, rw="randrw", rwmixread=5, bs="32k", io_size="16m",
              ioengine="libaio", iodepth=16)
    waits = requests(events, "route").count("wait")
    assert 0 < waits == [event for _, event, _ in events].count("throttle")
    assert set(requests(events, "op")) == {"W"}


def test_fio_replays_the_log(g):
    dcd = Dcd(g)
    with traced(g, "--fio-log /tmp/iolog") as first:
        g.fio(filename=dcd, rw="randrw", bsrange="4k-128k", number_ios=40,
              fdatasync=4)
        g.sh(f"blkdiscard -f -o 8M -l 1M {dcd}")
    with traced(g) as again:
        g.fio(read_iolog="/tmp/iolog", replay_no_stall=1)
    assert set(requests(first, "op")) == set("RWFD")
    *before, discard = requests(first, "op", "sector", "sectors")
    replayed = requests(again, "op", "sector", "sectors")
    # fio 3.33 skips trims.
    assert replayed in (before, [*before, discard]), (before, replayed)
    assert f"trim {8 * MiB} {MiB}" in g.sh("cat /tmp/iolog; rm /tmp/iolog")
    assert "is a disk" in g.fails(f"dcdctl trace dcd --fio-log {g.data}")


def test_count_ends_the_trace(g):
    dcd = Dcd(g)
    job = g.start("dcdctl trace dcd --count 3")
    wait_for(lambda: g.run(f"{DD} if={dcd} iflag=direct") and job.poll(),
             "the end of the trace", 60)
    assert len(job.wait(0, True).out.splitlines()) == 1 + 3


def test_status_says_whether_the_cache_pays(g):
    def after(blocks):
        g.sh(f"{DD} if={dcd} of=/dev/null iflag=direct count={blocks}")
        return g.sh("dcdctl status dcd")

    dcd = Dcd(g, read_ahead_kb="off")
    assert "Read cache off" in after(1)
    dcd.set(read_cache_mb=8)
    assert "too few reads to judge" in after(1)
    dcd.message("purge")
    dcd.message("clear_stats")
    assert "0% of 200 reads: it is not paying" in after(200)
    assert "50% of 400 reads: it is paying" in after(200)
