# SPDX-License-Identifier: GPL-2.0
"""Workloads on a file system: file patterns and real programs."""

import functools
import subprocess
import tarfile
import tempfile
from pathlib import Path

from harness.common import BUILD, script as run_script

from .bed import libraries
from .run import Figure, Run, Workload, figure_of
from .script import seconds_between
from .systems import create_device

MOUNT = "/mnt/fs"
TREE_FILES = 508
PACKAGE_FILES = 300
POSTGRES = "/usr/lib/postgresql/15/bin"
AS_NOBODY = "/usr/bin/setpriv --reuid 65534 --regid 65534 --clear-groups"

MKFS = {
    "ext4": "mkfs.ext4 -qF -b 4096 -E nodiscard,lazy_itable_init=1,"
            "lazy_journal_init=1",
    # dm-writecache has sectors of this size.
    "xfs": "mkfs.xfs -qfK -s size=4096",
}
# Without noinit_itable the kernel would zero the inode tables during the run.
MOUNT_OPTIONS = {"ext4": "noinit_itable", "xfs": "rw"}


def mount(run: Run, fs: str, device: str, options: str = "") -> None:
    words = filter(None, (MOUNT_OPTIONS[fs], options,
                          run.system.mount_options))
    run.sh(f"mount -t {fs} -o {','.join(words)} {device} {MOUNT}")


def set_up(run: Run, fs: str = "ext4", options: str = "",
           populate: str = "") -> None:
    """Make a file system on the bare disk and run `populate` in it. Then put
    the system under it, with an empty cache, and mount it."""
    run.bed.load_modules("crc32c", fs)
    run.bed.copy_programs(f"mkfs.{fs}")
    run.bed.copy_files([Path("/etc/mke2fs.conf")])
    more = run.system.prepare_ext4(run) if fs == "ext4" else ""
    # The file system has the same size whatever the system keeps for itself.
    create_device(run, "view", "0 $(($(blockdev --getsz $DATA) - 2048)) "
                  f"linear $DATA {run.system.data_offset // 512}")
    run.sh(f"{MKFS[fs]} {more} /dev/mapper/view >&2")
    if populate:
        mount(run, fs, "/dev/mapper/view")
        run.sh(populate, f"umount {MOUNT}")
    run.sh("dmsetup remove view")
    run.attach()
    mount(run, fs, "$DEVICE", options)
    run.at_end(f"umount {MOUNT}")


def files(kind: str, count: int, unit: str = "files/s", users: int = 1,
          fs: str = "ext4", mount_options: str = "",
          **options: object) -> Workload:
    def measure(run: Run) -> Figure:
        def command(name: str, what: str) -> str:
            return run.load_command(name, what, MOUNT, threads=users,
                                    count=count, **options)

        needs_tree = kind in ("copy", "remove")
        set_up(run, fs,
               "dirsync" if needs_tree or kind == "untar" else mount_options,
               command("tree", "untar") if needs_tree else "")
        run.sh(command("load", kind))
        return figure_of(run.execute()["load"])
    return Workload(measure, unit, on_ext4=fs == "ext4")


def install_postgres(run: Run) -> None:
    directory = Path(run_script("fetch-postgres"))
    run.bed.unpack(directory / "guest.tar")
    run.bed.copy_programs("setpriv")
    for program in "postgres", "pgbench":
        run.bed.copy_files(libraries(directory / program))


def start_postgres(run: Run, prefix: str = "", options: str = "") -> str:
    """Returns the command that runs pgbench."""
    run.sh(f"{prefix} {AS_NOBODY} {POSTGRES}/postgres -D {MOUNT}/cluster "
           f"{options} >&2 &",
           "server=$!",
           f"until grep -qs ready {MOUNT}/cluster/postmaster.pid; do "
           "kill -0 $server; usleep 100000; done")
    # SIGQUIT stops the server without a checkpoint.
    run.at_end("kill -QUIT $server", "wait $server")
    return (f"{AS_NOBODY} {POSTGRES}/pgbench postgres -h /tmp -U postgres "
            "--no-vacuum")


def time_transactions(run: Run, client: str, warming: int,
                      count: int) -> Figure:
    run.sh(f"{client} --random-seed={run.seed} -t {warming} >&2",
           f"{client} --random-seed={run.seed + 1} -t {count} >/tmp/pgbench")
    run.note("pgbench", r"sed -n 's/^tps = /tps=/p' /tmp/pgbench")
    return Figure({"value": float(run.execute()["pgbench"]["tps"])})


def pgbench(run: Run) -> Figure:
    install_postgres(run)
    set_up(run, populate=f"cp -a /cluster {MOUNT}/")
    client = start_postgres(run)
    # A server that has run for a while has so small a database in RAM.
    run.sh(f"cat {MOUNT}/cluster/base/*/* {MOUNT}/cluster/pg_wal/0* "
           ">/dev/null")
    return time_transactions(run, client, 300, 500)


@functools.cache
def make_package() -> Path:
    """An archive that holds /package.deb, which has only small files."""
    archive = BUILD / "bench/package.tar"
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        (tree / "DEBIAN").mkdir(parents=True)
        (tree / "DEBIAN").chmod(0o755)
        (tree / "DEBIAN/control").write_text(
            "Package: sample\nVersion: 1\nArchitecture: all\n"
            "Maintainer: nobody\nDescription: files for the benchmark\n")
        for number in range(PACKAGE_FILES):
            file = tree / f"usr/share/sample/{number // 20}/{number}"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(b"x" * (1000 << number % 6))
        package = Path(scratch, "package.deb")
        subprocess.run(["dpkg-deb", "-Znone", "--root-owner-group", "-b", tree,
                        package], check=True, stdout=subprocess.DEVNULL)
        with tarfile.open(archive, "w") as tar:
            tar.add(package, package.name)
    return archive


def dpkg(run: Run) -> Figure:
    run.bed.unpack(make_package())
    run.bed.copy_programs("dpkg", "dpkg-deb", "dpkg-split", "tar")
    run.bed.copy_files(Path("/usr/share/dpkg").glob("*table"))
    database = f"{MOUNT}/var/lib/dpkg"
    set_up(run, populate=f"mkdir -p {database}/info {database}/updates; "
           f"touch {database}/status")
    run.clock("start")
    # The package has no scripts, so programs such as ldconfig may be missing.
    run.sh(f"/usr/bin/dpkg --root={MOUNT} --force-bad-path "
           "-i /package.deb >&2")
    run.clock("end")
    seconds = seconds_between(run.execute(), "start", "end")
    return Figure({"value": PACKAGE_FILES / seconds})


FILE_SYSTEM = {
    "ext4-files": files("files", 600),
    "xfs-files": files("files", 600, fs="xfs"),
    "untar": files("untar", TREE_FILES),
    "sqlite": files("sqlite", 200, "commits/s"),
    "sqlite-wal": files("sqlite", 600, "commits/s", journal_mode="wal"),
    "mail": files("mail", 100, "messages/s", users=4),
    "pgbench": Workload(pgbench, "transactions/s", on_ext4=True),
    "dpkg": Workload(dpkg, "files/s", on_ext4=True),
}

# With these options a journal commit has no flush before its last block.
ASYNC_COMMIT = "data=writeback,journal_async_commit"
ASYNC = {
    "ext4-files": files("files", 600, mount_options=ASYNC_COMMIT),
    "sqlite": files("sqlite", 200, "commits/s", mount_options=ASYNC_COMMIT),
}

# The Solaris paper's three workloads. Its untar with one user is above.
TREES = {f"{kind}-{users}": files(kind, TREE_FILES, users=users)
         for kind in ("untar", "copy", "remove") for users in (1, 4)
         if (kind, users) != ("untar", 1)}
