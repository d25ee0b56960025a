# SPDX-License-Identifier: GPL-2.0
"""Traces to replay: read from an fio log, or generated."""

import itertools
import random
from typing import Iterable, Iterator, NamedTuple

from harness import GiB, KiB, MiB

NO_TIME = -1
VM_DISK_BYTES = 32 * GiB
FIO_HEADERS = {"fio version 2 iolog": False, "fio version 3 iolog": True}
FIO_LETTERS = {"read": "R", "write": "W", "sync": "F", "datasync": "F"}
FIO_IGNORED = ("add", "open", "close", "trim", "wait")


class Request(NamedTuple):
    us: int  # when it is due, or NO_TIME
    letter: str  # load/replay.c lists the letters
    offset: int
    bytes: int


def has_times(requests: list[Request]) -> bool:
    return requests[0].us != NO_TIME


def extent(requests: Iterable[Request]) -> int:
    """The size of the device that the requests need, in whole MiB."""
    return -(-max(r.offset + r.bytes for r in requests) // MiB) * MiB


def for_load_generator(requests: list[Request]) -> str:
    return "".join(f"{r.us} {r.letter} {r.offset} {r.bytes}\n"
                   for r in requests)


def parse_fio_line(line: str, timed: bool) -> tuple[str, Request] | None:
    """The file and the request, widened to whole sectors."""
    words = line.split()
    us = int(words.pop(0)) if timed else NO_TIME
    file, action, *numbers = words
    if action in FIO_IGNORED:
        return None
    if FIO_LETTERS[action] == "F":
        return file, Request(us, "F", 0, 0)
    offset, size = map(int, numbers)
    if offset < 0 or size <= 0 or (timed and us < 0):
        raise ValueError
    start, end = offset // 512 * 512, -(-(offset + size) // 512) * 512
    return file, Request(us, FIO_LETTERS[action], start, end - start)


def parse_fio_log(text: str) -> list[Request]:
    """The log's files are laid on the device one after another."""
    header, *lines = text.splitlines() or [""]
    if header.strip() not in FIO_HEADERS:
        raise ValueError("it is not an fio log of version 2 or 3")
    entries = []
    for number, line in enumerate(lines, 2):
        try:
            if line.strip() and (entry := parse_fio_line(
                    line, FIO_HEADERS[header.strip()])):
                entries.append(entry)
        except (KeyError, ValueError):
            raise ValueError(f"line {number} is not a request") from None
    if not any(request.bytes for _, request in entries):
        raise ValueError("it has no reads or writes")

    starts, end = {}, 0
    for file in dict.fromkeys(file for file, _ in entries):
        starts[file] = end
        end += extent(request for name, request in entries if name == file)
    return join_durable_writes(
        request._replace(offset=request.offset + starts[file])
        if request.bytes else request for file, request in entries)


def join_durable_writes(requests: Iterable[Request]) -> list[Request]:
    """A write with a flush at the same instant is one durable write, which is
    how `dcdctl trace` logs FUA. Apart, the flush would overtake the write."""
    joined: list[Request] = []
    for request in requests:
        if (request.letter == "F" and joined and joined[-1].letter == "W"
                and joined[-1].us == request.us):
            joined[-1] = joined[-1]._replace(letter="U")
        else:
            joined.append(request)
    return joined


def extents(dice: random.Random, request_bytes: int,
            mean_requests: float) -> Iterator[tuple[int, int]]:
    """Requests that follow each other through scattered extents of files.
    Like those of an old guest system, they are not aligned to 4 KiB."""
    while True:
        length = max(round(dice.uniform(0.5, 1.5) * mean_requests), 1)
        start = dice.randrange(
            (VM_DISK_BYTES - length * request_bytes) // 512) * 512
        for number in range(length):
            yield start + number * request_bytes, request_bytes


def vm_burst(seed: int) -> list[Request]:
    """Twenty seconds of a virtual machine whose every write is durable.

    For 18 seconds it copies files at 4 to 18 MiB/s. For the last two it writes
    out about 80 MiB/s. One write in ten is a small one somewhere else.
    """
    dice = random.Random(seed)
    reads = extents(dice, 64 * KiB, 20)
    copies = extents(dice, 64 * KiB, 400)
    flood = extents(dice, 68 * KiB, 80)
    small = itertools.chain.from_iterable(
        zip(extents(dice, 512, 1), extents(dice, 4 * KiB, 1)))
    # Each seed has the same amount of work, in another order.
    rates = [70, 70, 80, 80, 90, 100, 130, 140, 140, 150, 150, 150, 170, 180,
             180, 190, 290, 290]
    dice.shuffle(rates)

    requests = []
    for second, rate in enumerate([*rates, 1400, 1050]):
        copying = second < len(rates)
        for number in range(rate):
            us = second * 10**6 + number * 10**6 // rate
            if dice.random() < 0.1:
                requests.append(Request(us, "U", *next(small)))
            elif copying:
                requests.append(Request(us, "R", *next(reads)))
                requests.append(Request(us + 10**6 // rate // 2, "U",
                                        *next(copies)))
            else:
                requests.append(Request(us, "U", *next(flood)))
    return requests
