# SPDX-License-Identifier: GPL-2.0
"""Shell commands in a guest: the host's end of agent.c."""

import itertools
import select
import signal
import socket
import struct
import time
from dataclasses import dataclass

HEADER = struct.Struct("=4I")
HELLO = 0


class GuestError(Exception):
    """The guest died, hung or logged a kernel warning."""


@dataclass
class Result:
    command: str
    status: int
    data: bytes  # the output, undecoded
    err: str

    @property
    def out(self) -> str:
        return self.data.decode(errors="replace")


class CommandError(AssertionError):
    def __init__(self, result: Result) -> None:
        super().__init__(f"exit status {result.status}: {result.command}\n"
                         f"{result.out[-4000:]}{result.err[-4000:]}")
        self.result = result


class Channel:
    def __init__(self, port: socket.socket) -> None:
        self._port = port
        self._ids = itertools.count(HELLO + 1)
        self._received = bytearray()
        self._replies: dict[int, tuple[int, bytes, bytes]] = {}

    def close(self) -> None:
        self._port.close()

    def send(self, job: int, value: int, command: bytes = b"",
             stdin: bytes = b"") -> None:
        """Send one message, taking replies meanwhile so none can block it."""
        rest = memoryview(HEADER.pack(job, value, len(command), len(stdin))
                          + command + stdin)
        while rest:
            readable, writable, _ = select.select(
                [self._port], [self._port], [], 120)
            if readable:
                self._receive()
            elif writable:
                rest = rest[self._port.send(rest, socket.MSG_DONTWAIT):]
            else:
                raise GuestError("the guest takes no commands")

    def _receive(self) -> None:
        try:
            data = self._port.recv(1 << 20)
        except ConnectionError:
            data = b""
        if not data:
            raise GuestError("the guest has stopped")
        self._received += data
        while len(self._received) >= HEADER.size:
            job, status, out, err = HEADER.unpack_from(self._received)
            end = HEADER.size + out + err
            if len(self._received) < end:
                break
            body = bytes(self._received[HEADER.size:end])
            self._replies[job] = (status, body[:out], body[out:])
            del self._received[:end]

    def reply(self, job: int,
              timeout: float) -> tuple[int, bytes, bytes] | None:
        """The job's status, output and error output, if it ends in time."""
        deadline = time.monotonic() + timeout
        while job not in self._replies:
            left = max(deadline - time.monotonic(), 0)
            if not select.select([self._port], [], [], left)[0]:
                return None
            self._receive()
        return self._replies.pop(job)

    def start(self, command: str, stdin: bytes) -> "Job":
        job = Job(self, next(self._ids), command)
        self.send(job.id, 0, f"cd; {command}".encode(), stdin)
        return job

    def kill_all(self) -> None:
        self.send(0, signal.SIGKILL)


class Job:
    """A command that has been started."""

    def __init__(self, channel: Channel, job: int, command: str) -> None:
        self._channel = channel
        self._result: Result | None = None
        self.id = job
        self.command = command

    def poll(self, timeout: float = 0) -> Result | None:
        """The result, or None while the command runs."""
        if not self._result:
            if reply := self._channel.reply(self.id, timeout):
                status, out, err = reply
                self._result = Result(self.command, status, out,
                                      err.decode(errors="replace"))
        return self._result

    def wait(self, timeout: float = 180, check: bool = True) -> Result:
        result = self.poll(timeout)
        if not result:
            raise GuestError(f"no end after {timeout:g} s: {self.command}")
        if check and result.status:
            raise CommandError(result)
        return result

    def kill(self, signum: int = signal.SIGKILL) -> Result:
        """Signal the command's process group, and wait for the command."""
        self._channel.send(self.id, signum)
        return self.wait(check=False)
