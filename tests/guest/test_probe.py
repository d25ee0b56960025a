# SPDX-License-Identifier: GPL-2.0
"""dcdctl probe. The benchmark's placement rows show how well it predicts."""

import json

from fixtures import dirty, small_cache, untouched
from harness import Dcd, options
from stamps import Stamps, blocks


@options(once=True)
def test_refuses_what_is_needed(g):
    def refused(device, reason):
        with untouched(g.data, g.cache):
            assert reason in g.fails(f"dcdctl probe {device}")

    dcd, _ = dirty(g)
    refused(g.cache, "in use")
    dcd.remove()
    refused(g.cache, "dirty")
    g.data.write(4096, b"x")
    refused(g.data, "unknown kind")
    g.sh(f"mkswap {g.data}; sync {g.data}")
    refused(g.data, "swap")


@options(once=True)
def test_leaves_a_clean_cache_as_it_was(g):
    cache = small_cache(g)
    dcd = Dcd(g, cache=cache)
    Stamps(g).commit(blocks(100))
    dcd.drain()
    dcd.remove()
    before = g.cache.digest()
    g.cache.set(kind="rotating")
    result = g.run(f"dcdctl probe --json {cache}")
    found = json.loads(result.out)
    assert found["flushes"] == "plausible" and not result.err, result
    assert found["rewrite_us"] > 7000, found
    assert found["appended_commits_per_s"] <= 121, found
    assert g.cache.stats()["writes"] > 100 and g.cache.digest() == before
