# SPDX-License-Identifier: GPL-2.0
"""Writes a dirty log into a formatted image, without dm-dcd's own code."""

import ctypes
import struct

SECTOR, BLOCK, SEGMENT_BLOCKS, LOG_START = 512, 4096, 32, 1 << 20
SUPERS = (0, 512 << 10)
GENERATION = 1 << 32
DATA, FORGET = 1, 2

_xxh64 = ctypes.CDLL("libxxhash.so.0").XXH64
_xxh64.restype = ctypes.c_uint64
_xxh64.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64


def xxh64(data, seed=0):
    return _xxh64(bytes(data), len(data), seed)


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def edit_super(cache, offset, data):
    block = bytearray(cache.read_bytes()[:BLOCK])
    block[offset:offset + len(data)] = data
    block[8:16] = struct.pack("<Q", xxh64(block[16:]))
    for place in SUPERS:
        patch(cache, place, block)


class Log:
    """`expected` is the data disk as a recovery must leave it."""

    def __init__(self, data, cache):
        self.data, self.cache = data, cache
        self.expected = bytearray(data.read_bytes())
        self.nonce, = struct.unpack_from("<Q", cache.read_bytes(), 48)
        self.seq = GENERATION
        self.block = 0
        edit_super(cache, 20, bytes(4))
        edit_super(cache, 72, struct.pack(
            "<7Q", len(self.expected) // SECTOR, 0, GENERATION, 0, GENERATION,
            0, GENERATION))
        edit_super(cache, 1024, b"".join(
            struct.pack("<II", xxh64(self.expected[at:at + SECTOR])
                        & 0xffffffff, 0)
            for start in (0, 1 << 20)
            for at in range(start, start + 192 * SECTOR, SECTOR)))

    def _record(self, kind, sector, content):
        """Appends a flushed record. Returns where its data lies."""
        logged = content if kind == DATA else b""
        blocks = 1 + bool(logged)
        if self.block % SEGMENT_BLOCKS + blocks > SEGMENT_BLOCKS:
            self.block += 1
        segment, block = divmod(self.block, SEGMENT_BLOCKS)
        summed = struct.pack(
            "<5Q3H66xQIHBx", segment, self.seq, GENERATION, 0, self.seq,
            block, 1, len(logged) // SECTOR, sector,
            xxh64(logged, sector) & 0xffffffff, len(content) // SECTOR - 1,
            kind)
        header = b"DM-DCDRC" + struct.pack("<Q", xxh64(summed, self.nonce))
        at = LOG_START + self.block * BLOCK
        patch(self.cache, at, (header + summed).ljust(BLOCK, b"\0") + logged)
        self.expected[sector * SECTOR:sector * SECTOR + len(content)] = content
        self.seq += 1
        self.block += blocks
        return at + BLOCK

    def write(self, sector, content):
        return self._record(DATA, sector, content)

    def bypass(self, sector, content):
        patch(self.data, sector * SECTOR, content)
        return self._record(FORGET, sector, content)

    def scribble(self, rng, records):
        """Overlapping fragments and bypasses, in the fingerprint too."""
        for _ in range(records):
            sector = rng.choice((0, 2048, 5000)) + rng.randrange(120)
            if sector > 4096 and rng.random() < 0.1:
                self.bypass(sector, rng.randbytes(rng.randint(1, 40) * SECTOR))
            else:
                self.write(sector, rng.randbytes(
                    rng.randint(1, 8 - sector % 8) * SECTOR))
