# SPDX-License-Identifier: GPL-2.0
"""The table line, the messages and the status, as docs/target.md has them."""

import re

from fixtures import KEEP_DIRTY, changes, dirty, has, refused, untouched
from harness import Dcd, TOP, options
from stamps import FLUSH, Stamps, blocks


def documented(section):
    """The cells of each row of the tables in a section of the reference."""
    text = (TOP / "docs/target.md").read_text()
    text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in text.splitlines() if line.startswith("| `")]


def quoted(cell):
    return re.findall(r"`(\w+)`", cell)


def table_options(dcd):
    return dcd.dmsetup("table").split()[5:]


@options(once=True)
def test_reference_names_every_key(g):
    keys = [key for row in documented("Status") for key in quoted(row[0])]
    assert sorted(keys) == sorted(Dcd(g).status())
    header = (TOP / "include/dm-dcd-options.h").read_text()
    assert sorted(quoted(row[0])[0] for row in documented("Options")) == \
        sorted(re.findall(r"^\tX\((\w+),", header, re.MULTILINE))


@options(once=True)
def test_every_option_takes_its_documented_values(g):
    dcd = Dcd(g)
    for key, default, values, meaning in documented("Options"):
        key, default = key.strip("`"), default.strip("`")
        limits = re.findall(r"\d+", values)
        good = [value for value in quoted(values) + limits
                if value != default] + [default]
        bad = ["maybe", int(limits[1]) + 1 if limits else 1]
        if "Table line only" in meaning:
            good, bad = [], good
        said = g.sh("".join(
            f"dmsetup message dcd 0 set {key} {value} || echo refused\n"
            "dmsetup table dcd\n" for value in bad + good)).splitlines()
        assert said[:2 * len(bad):2] == ["refused"] * len(bad), (key, said)
        assert [line.split()[5:] for line in said if line != "refused"] == [
            ["2", key, value] if value in good and value != default else []
            for value in bad + good], (key, said)
    has(dcd.status(), state="writeback")


@options(once=True)
def test_table_loads_again(g):
    wanted = {}
    for key, default, values, _ in documented("Options"):
        choices = re.findall(r"\d+", values) + quoted(values)
        wanted[key.strip("`")] = next(value for value in choices
                                      if value != default.strip("`"))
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
        log_sectors=g.cache.sectors - 2048, destage="none")

    stamps.do([*blocks(10), ("w", 8198, 2), FLUSH, ("w", 20000, 128)])
    status = dcd.status()
    has(status, dirty_sectors=80, logged_writes=11, logged_sectors=82,
        overwritten_writes=1, overwritten_sectors=2, bypassed_writes=1,
        bypassed_sectors=128, flushes=1, commits=1, destaged_writes=0)
    assert status["log_used_sectors"] > 80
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
