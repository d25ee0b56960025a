# SPDX-License-Identifier: GPL-2.0
"""Seeded histories of administration. docs/testing.md explains the checker."""

import collections
import os
import re

from first_release import build_second_dcdctl
from harness import GuestError, MiB, options
from history import History, Server, Verdict
from history.steps import HistoryWithArea
from history.user import User

MAX_FAILURES = 10


class ServerWithArea(Server):
    cache_bytes = 10 * MiB


def run_history(server, seed, user=User):
    """Returns the history and the verdict on it, if there is one."""
    kind = HistoryWithArea if isinstance(server, ServerWithArea) else History
    history = kind(server, seed, user)
    try:
        history.run()
    except Verdict as verdict:
        return history, verdict
    except (AssertionError, GuestError, TimeoutError) as error:
        error.add_note(report(seed, history, ("broken", "see above")))
        raise
    return history, None


def report(seed, history, verdict):
    test = "read_area" if isinstance(history, HistoryWithArea) else "some"
    return "\n".join([
        f"seed {seed}: {': '.join(verdict)}", *history.story,
        f"repeat: DCD_ADMIN_SEED={seed} tests/run --kernel "
        f"{history.server.g.kernel.name} admin_histories.{test}\n"])


def check(g, seeds, kind=Server):
    events, failures = collections.Counter(), []
    with kind(g) as server:
        for seed in seeds:
            history, verdict = run_history(server, seed)
            events += history.events
            if verdict:
                failures.append(seed)
                print(report(seed, history, verdict.args), flush=True)
            if len(failures) == MAX_FAILURES:
                break
    print(f"# {len(seeds)} histories on {g.kernel.name}:", *(
        f"{key}={count}" for key, count in sorted(events.items())), flush=True)
    assert not failures, f"these seeds have failed: {failures}"
    return events


def check_some(g, seeds, must_meet, kind=Server):
    first, _, last = os.environ.get("DCD_ADMIN_SEED", "").partition("-")
    if first:
        check(g, range(int(first), int(last or first) + 1), kind)
        return
    events = check(g, seeds, kind)
    for event in must_meet.split():
        assert events[event], f"the histories met no {event}"


@options(once=True, timeout=4 * 3600)
def test_some(g):
    check_some(g, range(1, 26), "cuts shutdowns dead pulled protected worn "
               "returns renames advice consents")


@options(once=True, timeout=4 * 3600)
def test_read_area(g):
    check_some(g, range(1, 7), "area_hits", ServerWithArea)


@options(once=True, long=True, timeout=4 * 3600)
def test_many_read_areas(g):
    check(g, range(2001, 2201), ServerWithArea)


@options(once=True, long=True, timeout=4 * 3600)
def test_first_500(g):
    check(g, range(1001, 1501))


@options(once=True, long=True, timeout=4 * 3600)
def test_second_500(g):
    check(g, range(1501, 2001))


class UserOfRelease(User):
    """Release 0.2.0 quotes its advice, and leaves --tab out of it."""

    def advice(self, result):
        found = re.search(r"(.*?)'dcdctl ((?:start|abandon|recover) [^']*)'",
                          result.err)
        return found and (found[1], self.command_line(
            found[2].replace("abandon", "abandon --yes")))

    def command_line(self, wish):
        if wish.startswith(("recover", "check")):
            return f"dcdctl {wish}"
        return super().command_line(wish)


@options(once=True, long=True, timeout=3600)
def test_checker_finds_the_losses_of_a_release(g):
    """Release 0.2.0's `recover` believes one half of a mirror."""
    with Server(g) as server:
        server.environment += f"; PATH={build_second_dcdctl().parent}:$PATH"
        for seed in range(1, 500):
            history, verdict = run_history(server, seed, UserOfRelease)
            if (verdict and verdict.args[0] == "stale"
                    and re.search(r"dcdctl recover .* -> 0$",
                                  "\n".join(history.story[-2:]), re.M)):
                print(*(f"# {line}" for line in report(
                    seed, history, verdict.args).splitlines()[:-1]), sep="\n")
                return
    raise AssertionError("the checker has found no loss")
