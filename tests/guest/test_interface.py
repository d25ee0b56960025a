# SPDX-License-Identifier: GPL-2.0
"""The table line, the messages and the status, as docs/dm-dcd.rst has them."""

import re

from fixtures import KEEP_DIRTY, changes, dirty, has, refused, untouched
from harness import Dcd, TOP, options
from stamps import FLUSH, Stamps, blocks


def section(title):
    text = (TOP / "docs/dm-dcd.rst").read_text()
    return re.split(r"\n=+\n", text.split(f"\n{title}\n=")[1])[0]


def documented_options():
    """The key, other values, limits, default and meaning of each."""
    entries = re.findall(r"^``(\w+)`` \((.*); default (\w+)\)\n((?:  .*\n)+)",
                         section("Options"), re.MULTILINE)
    return [(key, re.findall(r"[a-z]+", values), re.findall(r"\d+", values),
             default, meaning) for key, values, default, meaning in entries]


def table_options(dcd):
    return dcd.dmsetup("table").split()[5:]


@options(once=True)
def test_reference_names_every_key(g):
    terms = re.findall(r"^``.*", section("Status"), re.MULTILINE)
    keys = re.findall(r"``(\w+)``", " ".join(terms))
    assert sorted(keys) == sorted(Dcd(g).status())
    header = (TOP / "include/dm-dcd-options.h").read_text()
    assert sorted(key for key, *_ in documented_options()) == \
        sorted(re.findall(r"^\tX\((\w+),", header, re.MULTILINE))


@options(once=True)
def test_every_option_takes_its_documented_values(g):
    dcd = Dcd(g)
    for key, words, limits, default, meaning in documented_options():
        good = [value for value in words + limits
                if value != default] + [default]
        bad = ["maybe", int(limits[1]) + 1 if limits else 1]
        if "leave 8 MiB for the log" in meaning:
            good.remove(limits[1])
            bad.append(limits[1])
        if "Table line only" in meaning:
            good, bad = [], good
        said = g.sh("".join(
            f"dmsetup message dcd 0 set {key} {value} || echo refused\n"
            "dmsetup table dcd\n" for value in bad + good)).splitlines()
        assert said[:2 * len(bad):2] == ["refused"] * len(bad), (key, said)
        assert [line.split()[5:] for line in said if line != "refused"] == [
            ["2", key, value] if value in good and value != default else []
            for value in bad + good], (key, said)
    dcd.wait(state="writeback")


@options(once=True)
def test_table_loads_again(g):
    wanted = {key: next(value for value in limits + words if value != default)
              for key, words, limits, default, _ in documented_options()}
    dcd = Dcd(g, **wanted)
    table = dcd.dmsetup("table")
    count, *words = table_options(dcd)
    assert int(count) == len(words)
    assert dict(zip(words[::2], words[1::2])) == wanted
    dcd.reload(table)
    assert dcd.dmsetup("table") == table
    dcd.reload(dcd.table())
    assert table_options(dcd) == []


@options(once=True)
def test_bad_table_lines(g):
    both = f"{g.data} {g.cache}"
    for arguments, reason in [
            (f"{g.data}", "argument|cache"),
            (f"/dev/nothing {g.cache}", "data"),
            (f"{g.data} /dev/nothing", "cache"),
            (f"{both} 2", "count"),
            (f"{both} two bypass_kb 8", "count"),
            (f"{both} 0 bypass_kb 8", "count"),
            (f"{both} 1 bypass_kb", "count"),
            (f"{both} 2 colour red", "colour"),
            (f"{both} 2 {'x' * 1000} 1", "xxxx"),
            (f"{both} 2 bypass_kb 0", "bypass_kb"),
            (f"{both} 2 bypass_kb -1", "bypass_kb"),
            (f"{both} 2 bypass_kb 8k", "bypass_kb"),
            (f"{both} 2 bypass_kb 4294967304", "bypass_kb"),
            (f"{both} 4 low_watermark 60 high_watermark 50", "watermark")]:
        refused(g, arguments, reason)
    refused(g, both, "data", sectors=g.data.sectors + 8)


@options(once=True)
def test_bad_messages(g):
    dcd, stamps = dirty(g, high_watermark=50)
    table = dcd.dmsetup("table")
    with untouched(g.data, g.cache):
        for message, reason in [
                ("dance", "dance"),
                ("drain now", "drain"),
                ("clear_stats all", "clear_stats"),
                ("set bypass_kb", "set"),
                ("set bypass_kb 8 9", "set"),
                ("set colour red", "colour"),
                ("set bypass_kb many", "many.*bypass_kb"),
                ("set low_watermark 60", "watermark"),
                ("set data_check off", "table line")]:
            said = g.fails(f"dmsetup message dcd 0 {message}")
            assert re.search(f"device-mapper: dcd: .*{reason}", said), said
    assert dcd.dmsetup("table") == table
    has(dcd.status(), state="writeback", logged_writes=100)
    stamps.check()


def test_status_counts(g):
    dcd = Dcd(g, **KEEP_DIRTY)
    stamps = Stamps(g)
    fresh = dcd.status()
    has(fresh, state="writeback", dirty_sectors=0, log_used_sectors=0,
        log_sectors=g.cache.sectors - 2048 - 1024, destage="none")

    stamps.do([*blocks(10), ("w", 8198, 2), FLUSH, ("w", 20000, 128)])
    status = dcd.status()
    has(status, dirty_sectors=80, logged_writes=11, logged_sectors=82,
        overwritten_writes=1, overwritten_sectors=2, bypassed_writes=1,
        bypassed_sectors=128, flushes=1, commits=1, destaged_writes=0)
    assert status["log_used_sectors"] > 80
    assert sum(map(int, status["commit_histogram"].split(","))) == 1
    assert fresh["index_bytes"] < status["index_bytes"] < status["ram_bytes"]

    with changes(dcd.status) as moved:
        stamps.check([(8208, 8), (20000, 8), (30000, 8)])
    has(moved, reads_ram=1, reads_log=0, reads_data=2)
    has(dcd.drain(), dirty_sectors=0, log_used_sectors=0, destaged_sectors=80,
        destaged_writes=10, cache_errors=0, data_errors=0, destage_errors=0,
        checksum_errors=0)

    dcd.message("writeback")
    stamps.commit(blocks(1))
    dcd.message("clear_stats")
    status = dcd.status()
    assert set(status["commit_histogram"].split(",")) == {"0"}
    keys = list(status)
    has(status, dirty_sectors=8,
        **dict.fromkeys(keys[keys.index("logged_writes"):], 0))


def test_inactive_table_does_nothing(g):
    g.load_module()
    with untouched(g.data, g.cache):
        g.sh(f"""dmsetup create dcd --notable
            dmsetup load dcd --table '0 8192 dcd {g.data} {g.cache}'""")
        assert "state=inactive" in g.sh("dmsetup status --inactive dcd")
        g.sh("dmsetup remove dcd")
