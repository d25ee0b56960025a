# SPDX-License-Identifier: GPL-2.0
"""What a seed makes the user and the hardware do."""

import collections
import random
import re
import textwrap
import time

from .layouts import LAYOUTS
from .ledger import Ledger, Verdict
from .server import FAULTS, UNREADABLE
from .user import User

# Each command of dcdctl costs a third of a second without KVM.
STEPS = (3, 3, 4, 4, 7)


class History:
    """run() raises a Verdict if a rule is broken. `story` tells how."""

    def __init__(self, server, seed, user=User):
        self.server, self.rng = server, random.Random(seed)
        self.story = []
        self.events = collections.Counter()
        self.layout = LAYOUTS[seed % len(LAYOUTS)](server.data_disks)
        self.name = self.layout.name
        # The fingerprint covers the first sectors, and would hide some faults.
        self.ledger = Ledger(self.rng.choice([0, 8192, 8192, 8192]))
        self.user = user(server, self.layout, self.ledger, self.tell,
                         self.count)
        # Whether a cache has had a fault since the device's activation.
        self.troubled = False

    def tell(self, line, more=""):
        self.story.append(line)
        if more:
            self.story.append(textwrap.indent(more.rstrip(), "    "))

    def count(self, event):
        self.events[event] += 1

    def choose(self, *weighted):
        weights, choices = zip(*weighted)
        return self.rng.choices(choices, weights)[0]

    def run(self):
        server = self.server
        self.count(type(self.layout).__name__)
        server.renew(self.layout)
        self.set_up()
        for _ in range(self.rng.choice(STEPS)):
            if not server.line:
                if self.rng.random() < 0.5:
                    break
                self.begin_again()
            elif self.is_up():
                self.load()
                self.choose((8, self.fail), (5, self.administer),
                            (2 * bool(self.curable()), self.heal),
                            (8, self.reboot), (1, self.cut_a_command),
                            (4 * bool(self.layout.offset), self.use_layout))()
            else:
                self.bring_up()
        self.finish()

    # The load

    def is_up(self):
        return self.name in self.server.active and (
            self.user.started or not self.layout.attached)

    def load(self, device=None, writes=6):
        """Returns how many requests have failed."""
        if not device:
            self.user.must(self.layout.take(self.server.active))
        requests = self.ledger.requests(self.rng, writes)
        answers = self.server.sh(
            f"exec stamp-io {device or self.layout.device}",
            self.ledger.encode(requests)).splitlines()
        self.tell("load: " + " ".join(
            f"{block}#{stamp}" if letter == "w" else letter
            for letter, block, _, stamp in requests)
            + f" -> {answers.count('error')} errors")
        errors = self.ledger.record(requests, answers)
        self.judge_errors(errors)
        return errors

    def judge_errors(self, errors):
        if errors and not self.troubled:
            raise Verdict("failed", "requests fail, and no disk had a fault")

    # The hardware

    def curable(self):
        return [cache for cache in self.server.faults
                if cache not in self.server.for_good]

    def fail(self):
        server = self.server
        sound = [cache for cache in server.listed
                 if cache not in server.faults]
        if not sound:
            return
        cache, kind = self.rng.choice(sound), self.rng.choice(FAULTS)
        for_good = self.rng.random() < 0.6
        self.tell(f"FAULT: {cache} is {kind}{' for good' * for_good}")
        self.count(kind)
        server.fail(cache, kind, for_good)
        self.troubled = True

    def heal(self):
        if self.curable():
            cache = self.rng.choice(self.curable())
            self.tell(f"{cache} works again")
            self.count("returns")
            self.server.heal(cache)

    def power_cut(self):
        server = self.server
        self.tell("the power goes")
        server.power_cut(self.rng.randrange(1000))
        self.ledger.forget_unflushed()
        self.user.started = False
        self.choose((4, self.fail), (2, self.heal), (4, lambda: None))()
        if self.rng.random() < 0.2:
            self.tell("two disks change their names")
            self.count("renames")
            server.shuffle_names(self.rng)
        self.troubled = any(cache in server.faults for cache in server.listed)

    def reboot(self):
        clean = self.rng.random() < 0.5
        self.count("shutdowns" if clean else "cuts")
        if clean:
            self.user.must(self.user.command_line("stop --all"))
        self.power_cut()

    def cut_a_command(self, wish=None):
        """The power goes after a few of the command's writes."""
        def writes():
            return sum(disk.stats()["writes"] for disk in server.disks)

        server = self.server
        wish = wish or self.choose(
            (2, self.change_of_caches), (1, lambda: "stop --all"),
            (1, lambda: f"detach --forget {self.name}"))()
        server.sh(":")
        goal = writes() + self.rng.randint(1, 12)
        job = server.start(self.user.command_line(wish))
        deadline = time.monotonic() + 3
        while writes() < goal and time.monotonic() < deadline:
            if job.poll(0.005):
                break
        server.g.qemu.channel.kill_all()
        self.tell(f"dcdctl {wish} is cut short")
        self.count("cut_commands")
        server.perform(":")
        self.power_cut()

    # The user

    def spare(self, formatted=False, besides=()):
        """A cache that the line does not name. It may be a used one."""
        server = self.server
        cache = self.rng.choice([cache for cache in server.caches if cache
                                 not in (*server.listed, *besides)])
        if formatted or cache in server.faults or self.rng.random() < 0.5:
            self.tell(f"{cache} is a new disk")
            server.new_cache(cache, formatted)
        return cache

    def more_options(self):
        return []

    def set_up(self):
        server, layout, rng = self.server, self.layout, self.rng
        self.user.must(layout.assemble(server.active))
        caches = []
        for _ in range(self.choose((1, 1), (2, 2))):
            caches.append(self.spare(True, caches))
        options = ["background_destage=off",
                   f"shutdown_drain_s={self.choose((1, 0), (4, 1))}"]
        options += [f"mirror={cache}" for cache in caches[1:]]
        options += [option for option in ("keep_recent=off",
                                          "drain_if_degraded=off")
                    if rng.random() < 0.5]
        options += self.more_options()
        flags = f"{'--save ' * (rng.random() < 0.9)}-o {','.join(options)}"
        self.user.pursue(
            f"attach {flags} vg/db {caches[0]}" if layout.attached else
            f"create {flags} fast {layout.data} {caches[0]}", needed=True)
        self.user.started, self.troubled = True, False

    def begin_again(self):
        """The line is gone, so the data disk is used bare for a while."""
        server, layout = self.server, self.layout
        self.user.check_bare()
        if layout.name in server.active and not layout.attached:
            self.user.must(layout.release(server.active))
            self.user.pursue(f"remove {self.name}", needed=True)
        self.user.must(layout.assemble(server.active))
        self.troubled = False
        if layout.bare:
            self.load(layout.bare)
        self.ledger.forget_unflushed()
        self.set_up()

    def change_of_caches(self):
        again = [cache for cache in self.server.listed
                 if cache not in self.server.buried]
        verb, cache = self.choose(
            (2, ("replace", self.spare)), (3, ("mirror", self.spare)),
            (1, ("mirror", lambda: "none")),
            (2 * bool(again), ("mirror", lambda: self.rng.choice(again))))
        return f"{verb} {self.name} {cache()}"

    def administer(self):
        name = self.name
        wish = self.choose(
            (6, None), (1, f"drain {name}"), (1, f"writeback {name}"),
            (1, "start --active"), (1, f"start {name}"), (1, f"detach {name}"),
            (1, f"detach --forget {name}"), (1, f"stop {name}"),
            (1, f"remove {name}"), (1, f"remove --keep-log {name}"),
            (1, f"remove --forget {name}"), (1, f"abandon {name}"),
        ) or self.change_of_caches()
        self.count(wish.split()[0])
        load = None
        if wish.startswith(("stop", "remove", "abandon")):
            self.user.must(self.layout.release(self.server.active))
            self.ledger.forget_unflushed()
        elif not self.troubled:
            load = self.ledger.requests(self.rng, 6, pause_ms=40)
        self.user.pursue(wish, load=load)
        if load:
            self.judge_errors(self.user.failed_requests)
        self.look_at_the_pair()

    def use_layout(self):
        """LVM would drop a dirty cache that cannot be drained, unasked."""
        if not self.troubled:
            self.count("layout_commands")
            self.user.must(self.layout.command(self.rng, self.server.tab))

    def look_at_the_pair(self):
        server = self.server
        listed = set(server.listed)
        if (self.is_up() and listed & server.suspects
                and not listed & set(server.faults) and "mirror=paired"
                in server.sh(f"dmsetup status --noflush {self.name}")):
            server.suspects -= listed

    def bring_up(self, cut=True):
        server, name = self.server, self.name
        self.user.must(self.layout.assemble(server.active))
        present = [cache for cache in server.listed
                   if server.faults.get(cache) not in UNREADABLE]
        cache = self.rng.choice(present or server.caches)
        wish = self.choose(
            (6, None), (2, f"abandon {name}"), (1, f"remove --forget {name}"),
            (2 * bool(present), f"recover {self.layout.data} {cache}"),
            (bool(present), f"check {cache}"))
        if cut and self.rng.random() < 0.05:
            self.cut_a_command(wish or "start")
            return
        if wish:
            self.count(wish.split()[0])
            self.user.pursue(wish)
        if server.line:
            self.start()

    def start(self):
        server = self.server
        self.user.pursue(f"start {self.name}", needed=True)
        if server.line and server.saved and not self.is_up():
            raise Verdict("stuck", "start has succeeded, and nothing runs")
        self.look_at_the_pair()

    def finish(self):
        """The user is left with a running device or a complete data disk."""
        server = self.server
        if server.line and not self.is_up():
            self.bring_up(cut=False)
        if server.line and self.is_up():
            if not self.load(writes=0) and self.rng.random() < 0.7:
                return
        self.user.must(self.layout.assemble(server.active))
        self.user.must(self.layout.release(server.active))
        if server.line:
            verb = "detach" if self.layout.attached else "remove"
            self.user.pursue(f"{verb} --forget {self.name}", needed=True)
        self.user.check_bare()


class HistoryWithArea(History):
    """The caches have 10 MiB or more, and a read area whose size changes."""

    def more_options(self):
        eager = ["background_destage=on", "idle_ms=5"]
        return ["read_area_mb=1", *eager * (self.rng.random() < 0.5)]

    def load(self, device=None, writes=6):
        """It runs twice, so that what the first one has read can be hit."""
        errors = super().load(device, writes) + super().load(device, writes)
        if not device and re.search(r"read_area_hits=[1-9]", self.server.sh(
                f"dmsetup status --noflush {self.name}")):
            self.count("area_hits")
        return errors

    def administer(self):
        if self.troubled or self.rng.random() < 0.5:
            return super().administer()
        self.count("resizes")
        size = self.rng.choice(["off", 1, 2])
        self.user.pursue(f"set {self.name} read_area_mb={size}",
                         load=self.ledger.requests(self.rng, 6, pause_ms=40))
        self.judge_errors(self.user.failed_requests)
