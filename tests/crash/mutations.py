# SPDX-License-Identifier: GPL-2.0
"""Protections to take out of the module, and the test that must then fail.

Each edit is (file, old text, new text); the old text must occur exactly once.
"""

COMMIT, PASS, RCACHE, REPLAY, SUPER, SWEEP, WRITE = (
    "log/commit.c", "destage/pass.c", "rcache/rcache.c", "lib/replay.c",
    "log/metadata.c", "destage/sweep.c", "request/write.c")

MUTATIONS = {
    # Bypass over logged data
    "no_forget_entry": ("powercut.bypass", [(
        "dm-dcd-segment.c", "\tdcd_record_add(log->open_buffer->record, "
        "DCD_ENTRY_FORGET, sector, sectors, 0);", "")]),
    "destaged_is_not_logged": ("powercut.bypass", [(
        SWEEP, "\t\tbatch->live[i - start] = live;\n",
        "\t\tbatch->live[i - start] = live;\n"
        "\t\tif (live)\n\t\t\tdcd_lookup_remove(&log->lookup, &item->piece);\n"
    ), (PASS, "if (pass->sweep.items[i].seq < pass->end_seq)", "if (true)")]),

    # A forget entry too early
    "forget_before_data_flush": ("powercut.bypass", [(
        COMMIT, "if (buffer->forgets &&", "if (false &&")]),

    # Destaging against a bypass, or against itself
    "bypass_ignores_destage": ("races.bypass_waits_for_a_destage_in_flight", [(
        WRITE, "if (logged && claimed)", "if (false && claimed)")]),
    "destage_ignores_bypass": ("races.destage_waits_for_a_bypass_in_flight", [(
        WRITE, "if (!guard->landed)\n\t\t\t\treturn false;",
        "if (!guard->landed)\n\t\t\t\treturn true;")]),
    "overwritten_data_is_destaged": ("powercut.checkpoints", [(
        SWEEP, "live = dcd_lookup_live(&log->lookup, &item->piece);",
        "live = BIT(item->piece.sectors) - 1;")]),

    # Freeing a segment too early
    "free_before_overwrite_is_durable": ("powercut.free_after_overwrite", [(
        PASS, "\treturn dcd_commit_sync(pass->log);", "\treturn 0;")]),
    "free_before_data_flush": ("powercut.checkpoints", [(
        PASS, "if (pass->sweep.written_sectors &&\n", "if (false &&\n")]),
    "free_under_a_read": ("races.read_of_a_segment_that_is_reused", [(
        "request/read.c", "\tif (freed) {", "\tif (false && freed) {")]),
    "free_before_checkpoint": ("powercut.checkpoints", [(
        PASS, "if (dcd_superblock_checkpoint(", "if (false && "
        "dcd_superblock_checkpoint(")]),

    # Freeing out of order
    "pass_bounded_by_place": ("powercut.rotation", [(
        PASS, "min(number + DCD_WINDOW_SEGMENTS, ring->head)", "number")]),
    "hole_ends_the_log": ("powercut.rotation", [(
        REPLAY, "r->seen_end_segment + SCAN_GAP_SEGMENTS",
        "r->seen_end_segment + 1")]),

    # Ghost records
    "no_generations": ("test-replay", [
        ("lib/format.c", "max_t(u64, end_seq, le64_to_cpu(super->"
         "generation)) + DCD_GENERATION_GAP", "end_seq"),
        (REPLAY, "if (seq < r->next_seq || generation < r->generation)\n",
         "if (seq >= r->next_seq)\n\t\treturn false;\n\tif (true)\n"),
        (REPLAY, "\tr->generation = generation;\n", "")]),

    # Stale bytes that look like a header
    "header_without_nonce": ("test-replay", [(
        "lib/format.c", "\t\t\t\t seed));", "\t\t\t\t seed & 0));")]),
    "header_without_place": ("test-format", [(
        "lib/format.c", "le64_to_cpu(record->segment) == segment &&",
        "(segment | 1) &&")]),

    # A torn tail against damage
    "damage_is_a_torn_tail": (
        "faults.damage_is_reported_and_the_rest_salvaged", [(
            REPLAY, "if (seq < le64_to_cpu(r->super->salvaged_seq))",
            "if (true)")]),
    "torn_tail_is_damage": ("powercut.checkpoints", [(
        REPLAY, "(w->intact || durable)", "true")]),

    # A stale or foreign cache
    "no_fingerprint_check": ("mistakes.another_data_disk", [(
        "dm-dcd-recovery.c", "\tif (!matches)", "\tif (false)")]),
    "no_announcement": ("powercut.fingerprint_and_drain", [(
        SUPER, "return sb->watching ? store(sb) : 0;", "return 0;")]),

    # Stale blocks in the read cache
    "write_spares_a_fill": ("readcache.fill_loses_to_a_write", [(
        RCACHE, "\t\tother->spoiled |= write;\n", "")]),
    "nothing_is_spoiled": ("readcache_races.reads_race_with_writes", [(
        RCACHE, "good = !span->spoiled && ", "good = ")]),
    "early_write_is_unseen": ("readcache.write_in_flight_at_turn_on", [(
        RCACHE, " && !atomic_read_acquire(&cache->unseen_writes)", "")]),

    # Each flush and FUA not named above
    "lone_record_without_fua": ("powercut.checkpoints", [(
        COMMIT, "round->lone ? REQ_FUA : 0", "0")]),
    "fua_covers_earlier_records": ("powercut.native_fua", [(
        COMMIT, "log->durable_end_seq == log->written_end_seq", "true")]),
    "no_log_flush": ("powercut.checkpoints", [(
        COMMIT, "round->flush_log && !round->lone &&", "false &&")]),
    "no_data_flush_after_bypass": ("powercut.checkpoints", [(
        WRITE, "request_commit(write, atomic64_read(&writer->env->"
        "data_written))", "request_commit(write, 0)")]),
    "logged_fua_is_ignored": ("powercut.native_fua", [(
        WRITE, "return write->bio->bi_opf & REQ_FUA &&", "return false &&")]),
    "bypass_fua_ignores_forget": ("powercut.native_fua", [(
        WRITE, "if (!err && bio->bi_opf & REQ_FUA &&", "if (false &&")]),
    "superblock_without_fua": ("powercut.fingerprint_and_drain", [(
        SUPER, " | REQ_FUA", "")]),
    "fingerprint_without_flush": ("powercut.fingerprint_and_drain", [(
        SUPER, "int err = dcd_flush_data(sb->env);", "int err = 0;")]),
    "failed_fua_is_forgotten": (
        "faults.failed_flush_that_stands_in_for_fua", [(
            WRITE, "dcd_data_flush_failed(writer->env);", "(void)0;")]),
    "activation_without_flush": ("powercut.cut_after_a_host_crash", [(
        "dm-dcd-recovery.c", "if (!sb->blank && dcd_flush_cache(env))",
        "if (false)")]),
    "drain_without_flush": ("powercut.drain_flushes_bypassed_data", [(
        "dm-dcd-destage.c", "!done || dcd_commit_sync(log) ||", "!done ||")]),
    "suspend_without_commit": ("lifecycle.suspend_commits_and_quiesces", [(
        "dm-dcd-destage.c", "\tdcd_commit_sync(destager->log);\n", "")]),
    "rescue_without_flush": ("powercut.rescued_data_is_flushed", [(
        PASS, "\tdcd_flush_data(pass->env);\n", "")]),
}
