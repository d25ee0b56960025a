# SPDX-License-Identifier: GPL-2.0
"""Usage, in a guest: files.py DIRECTORY MARKS ITEMS

Makes items durable in four streams at once, and after each writes the
stream's count to the disk MARKS: new files, files renamed into place, a file
that is appended to, and SQLite transactions.
"""

import mmap
import os
import sqlite3
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

SIZES = (100, 4096, 700, 20000, 5000, 90000, 1, 12288)


def item(stream, number):
    size = SIZES[number % len(SIZES)]
    return (b"%d.%d " % (stream, number) * size)[:size]


def write_file(name, data, flags=os.O_TRUNC, sync=os.fsync):
    fd = os.open(name, os.O_WRONLY | os.O_CREAT | flags)
    assert os.write(fd, data) == len(data)
    sync(fd)
    os.close(fd)


def sync_directory():
    fd = os.open(".", os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def create(number):
    write_file(f"created-{number}", item(0, number))
    sync_directory()


def rename(number):
    """Also frees blocks, for the file system to discard and use again."""
    write_file("scratch", item(0, number + 1))
    os.unlink("scratch")
    write_file("new", item(1, number))
    os.rename("new", f"renamed-{number}")
    sync_directory()


def append(number):
    write_file("appended", item(2, number), os.O_APPEND, os.fdatasync)
    if number == 0:
        sync_directory()


def commit(number):
    db = sqlite3.connect("db")
    # Only EXTRA makes the removal of the journal, and so the commit, durable.
    db.execute("PRAGMA synchronous = EXTRA")
    with db:
        db.execute("CREATE TABLE IF NOT EXISTS items (n PRIMARY KEY, data)")
        db.execute("INSERT INTO items VALUES (?, ?)",
                   (number, item(3, number)))
    db.close()


STREAMS = (create, rename, append, commit)


def main(directory, marks, items):
    def run(stream):
        mark = mmap.mmap(-1, 512)
        for number in range(int(items)):
            STREAMS[stream](number)
            struct.pack_into("=QQ", mark, 0, stream, number + 1)
            os.pwrite(fd, mark, 0)

    fd = os.open(marks, os.O_WRONLY | os.O_DIRECT)
    os.chdir(directory)
    with ThreadPoolExecutor(len(STREAMS)) as pool:
        list(pool.map(run, range(len(STREAMS))))


if __name__ == "__main__":
    main(*sys.argv[1:])
