# SPDX-License-Identifier: GPL-2.0
"""The workloads of the power-cut tests, each aimed at a part of the target."""

from .chain import Round

PAST_FINGERPRINT = 2304  # sectors
ROTATING = {"kind": "rotating"}
JITTER = {"jitter_us": 1500}  # so that requests overtake each other
EAGER = {"idle_ms": 2}
LAZY = {"background_destage": "off"}

MIX = dict(threads=4, small=120, large=14, discard=10, read=20, flush=16,
           fua_percent=8, margin=PAST_FINGERPRINT)

ROUNDS = {round.name: round for round in [
    # Everything at once, with idle moments for destaging and checkpoints.
    Round("mixed", dict(MIX, steps=400, pause=3, pause_ms=60, reload=1),
          EAGER, JITTER),
    # Twice round the log, with destaging only because it is full.
    Round("wrap", dict(MIX, steps=1100, small=400, margin=0),
          LAZY),
    # More is dirty than a pass holds, so the elevator destages it.
    Round("elevator", dict(MIX, steps=900, small=400, fua_percent=4),
          dict(pass_mb=1, high_watermark=40, low_watermark=25), JITTER),
    # A long log that stays dirty, so that the next round starts from an index.
    Round("index", dict(MIX, steps=350, small=400, large=4, discard=4,
                        flush=100), LAZY, cache=JITTER),
    # Large writes that somebody waits for go both ways, over each other.
    Round("large", dict(MIX, steps=150, large=150, fua_percent=70,
                        sync_percent=50, margin=6144), LAZY, JITTER, JITTER),
    # A copy beside commits, so that some of its writes are through writes.
    Round("copy", dict(threads=6, steps=900, small=2, small_max=8, large=6,
                       flush=1, read=1, margin=PAST_FINGERPRINT),
          dict(LAZY, bypass_kb=64), JITTER),
    # Bypass and discard over data that is logged, or being destaged.
    Round("bypass", dict(MIX, steps=250, large=40, discard=30, flush=30,
                         margin=7168, pause=8, pause_ms=15, fua_percent=15),
          EAGER, JITTER, JITTER),
    # The same with slow disks, which hold the races open.
    Round("slow", dict(MIX, steps=150, large=30, discard=20, margin=6656,
                       pause=12, pause_ms=40), EAGER, ROTATING, ROTATING),
    # No flush at all: only FUA promises anything.
    Round("fua", dict(MIX, steps=200, flush=0, fua_percent=50, margin=7168),
          LAZY),
    # Writes of every kind to the sectors that the target fingerprints.
    Round("fingerprint", dict(MIX, steps=200, margin=0, hot=256, large=25,
                              discard=15, pause=8, pause_ms=50),
          EAGER),
    Round("drain", dict(MIX, steps=250, drain=4, margin=0),
          {}, JITTER),
    # Drains with an empty log, and only the data disk's cache to flush.
    Round("bypass_then_drain", dict(threads=1, steps=30, large=3, drain=1,
                                    margin=PAST_FINGERPRINT)),
    # Rare flushes, and passes whose data is overwritten in RAM as they run.
    Round("overwrite", dict(threads=2, steps=500, small=80, small_max=8,
                            flush=1, pause=20, pause_ms=8, margin=7680),
          EAGER, ROTATING),
    # Many records in flight and few flushes leave holes in the log.
    Round("holes", dict(threads=4, steps=80, small=40, flush=1, margin=7168),
          LAZY, cache=JITTER),
    # A few flushed writes: the superblock and the last life's data matter.
    Round("brief", dict(threads=1, steps=3, small=1, small_max=8,
                        sync_percent=100, margin=PAST_FINGERPRINT), LAZY),
    # Small commits that share records.
    Round("commits", dict(threads=12, steps=300, small=1, small_max=8,
                          sync_percent=100), cache=JITTER),
    # One writer on a rotating cache: records are placed out of order.
    Round("rotation", dict(threads=1, steps=700, small=1, small_max=8,
                           sync_percent=100, margin=PAST_FINGERPRINT),
          {"max_age_s": 1}, ROTATING, ROTATING),
]}

# Many reads, while the log's end moves back and forth. It needs a read area.
RESIZE = Round("resize", dict(MIX, steps=350, read=120, resize=5, drain=2,
                              pause=3, pause_ms=30, margin=5120),
               EAGER, JITTER, JITTER)
