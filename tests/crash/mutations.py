# SPDX-License-Identifier: GPL-2.0
"""Protections to take out of the product, and the test that must then fail.

Each edit is (file, old text, new text); the old text must occur exactly once.
"""

COMMIT, LOST, METADATA, REPAIR, RETIRE = (
    f"log/{name}.c" for name in
    ("commit", "lost", "metadata", "repair", "retire"))
PAIRING = "store/pairing.c"
GUARDED, INTERLOCK, WRITE = (
    f"request/{name}.c" for name in ("guarded", "interlock", "write"))
DISK, FORMAT, RCACHE, REPLAY, SWEEP, VOLUME = (
    "base/disk.c", "format/format.c", "rcache/rcache.c", "format/replay.c",
    "destage/sweep.c", "target/volume.c")
SHELVES, TRANSFER = "area/shelves.c", "area/transfer.c"
PATH, SPAN = "data/path.c", "base/span.c"
NO_SPOILING = [(SPAN, "\t\tother->spoiled |= span->write;\n", "")]
NO_DROPPING = [(TRANSFER, "\tif (cell == DCD_NO_CELL)\n",
                "\tif (cell == DCD_NO_CELL || !transfer)\n")]
NO_CHECKSUM = [(TRANSFER, "if (!block->copy.disk ||", "if (block->data ||")]
DESTAGE_UNSEEN = [(PATH, "if (dcd_area_take(",
                   "if (!destages && dcd_area_take(")]
DEVICES_FILE_TEST = ("admin_setup_histories."
                     "lvm_with_a_devices_file_never_sees_both")

MUTATIONS = {
    # Bypass over logged data
    "no_revoke_entry": ("powercut.bypass", [(
        "log/buffer.c", "\tdcd_record_add(pool->open_buffer->record, "
        "DCD_ENTRY_REVOKE, sector, sectors, 0);", "")]),
    "destaged_is_not_logged": ("powercut.bypass", [(
        "log/map.c", "\treturn dcd_lookup_live(map->lookup, piece);\n",
        "\tu8 live = dcd_lookup_live(map->lookup, piece);\n"
        "\tdcd_lookup_remove(map->lookup, piece);\n\treturn live;\n")]),

    # A revoke entry too early
    "revoke_before_data_is_durable": ("powercut.bypass", [(
        GUARDED, "bool durably = logged || ", "bool durably = ")]),

    # Destaging against a bypass, or against itself
    "bypass_ignores_destage": ("races.bypass_waits_for_a_destage_in_flight", [(
        INTERLOCK, "if (in_batch)", "if (false && in_batch)")]),
    "destage_ignores_bypass": ("races.destage_waits_for_a_bypass_in_flight", [(
        INTERLOCK, "if (!range->landed)\n\t\t\t\treturn false;",
        "if (!range->landed)\n\t\t\t\treturn true;")]),
    "overwritten_data_is_destaged": ("powercut.checkpoints", [(
        INTERLOCK, "*live = dcd_log_live(interlock->log, piece);",
        "*live = dcd_piece_mask(piece);")]),

    # Freeing a segment too early
    "free_before_overwrite_is_durable": (
        "windows.overwritten_data_is_kept_until_the_new_is_durable", [(
            RETIRE, "if (dcd_log_commit(log) &&", "if (false &&")]),
    "free_before_data_flush": ("powercut.checkpoints", [(
        RETIRE, "if (unflushed &&", "if (false &&")]),
    "free_under_a_read": ("races.read_of_a_segment_that_is_reused", [(
        LOST, "err ? -EAGAIN : 0;", "err ? -EIO : 0;")]),
    "free_before_checkpoint": ("powercut.checkpoints", [(
        RETIRE, "if (dcd_metadata_checkpoint(",
        "if (false && dcd_metadata_checkpoint(")]),

    # Freeing out of order
    "tail_ignores_the_window": ("timing.checkpoints_among_placed_records", [(
        RETIRE, "min(number + DCD_WINDOW_SEGMENTS + 1, ring->head)",
        "min(number + 1, ring->head)")]),
    "hole_ends_the_log": ("powercut.rotation", [(
        REPLAY, "r->seen_end_segment + SCAN_GAP_SEGMENTS",
        "r->seen_end_segment + 1")]),

    # Orphans
    "no_generations": ("test-replay", [
        (FORMAT, "max_t(u64, end_seq, le64_to_cpu(super->"
         "generation)) + DCD_GENERATION_GAP", "end_seq"),
        (REPLAY, "if (seq < r->next_seq || generation < r->generation)\n",
         "if (seq >= r->next_seq)\n\t\treturn false;\n\tif (true)\n"),
        (REPLAY, "\tr->generation = generation;\n", "")]),
    "orphans_are_applied_early": ("test-replay", [(
        REPLAY, "bool overdue = r->at_end ||", "bool overdue = true ||")]),

    # Stale bytes that look like a header
    "header_without_nonce": ("test-replay", [(
        FORMAT, "\t\t\t\t seed));", "\t\t\t\t seed & 0));")]),
    "header_without_place": ("test-format", [(
        FORMAT, "dcd_record_place(record, super, side) == segment * "
        "DCD_SEGMENT_BLOCKS + block &&", "(side | block | 1) &&")]),

    # A torn tail against damage
    "damage_is_a_torn_tail": ("damage.missing_record_needs_consent", [(
        REPLAY, "if (salvaged_earlier(r, seq) && !r->suspect_sides)",
        "if (true)")]),
    "torn_tail_is_damage": ("powercut.checkpoints", [(
        REPLAY, "(overdue && !is_torn(r, w))", "overdue")]),

    # A stale or foreign cache
    "no_fingerprint_check": ("mistakes.another_data_disk", [(
        "dm-dcd-recovery.c", "\tif (!matches)", "\tif (false)")]),
    "no_announcement": ("powercut.fingerprint_and_drain", [(
        METADATA, "return metadata->has_fingerprint ? store(metadata) : 0;",
        "return 0;")]),

    # The elevator
    "marked_before_data_flush": ("powercut.elevator", [(
        RETIRE, "if (unflushed &&", "if (false &&")]),
    "tail_passes_pending_records": ("scale.elevator_under_writes_and_reads", [(
        RETIRE, "if (dcd_segment_pending(segment))", "if (false)")]),
    "fetched_data_is_trusted": ("scale.stream_reports_damage", [(
        "log/fetch.c", "dcd_piece_intact(&item->piece, item->data)", "true")]),
    "window_serves_old_data": ("scale.stream_sees_later_writes", [(
        "request/prefetch.c", "dcd_same_piece(&fetch->items[i].piece, piece)",
        "fetch->items[i].piece.sector == piece->sector")]),

    # A wrong index
    "index_of_any_generation": (
        "index.index_of_another_generation_is_ignored", [(
            FORMAT, "super->index_generation == super->generation", "true")]),
    "index_outlives_a_salvage": (
        "index.digests_do_not_outlive_a_shorter_log", [(
            METADATA, "if (keeps_index && !empty)", "if (true)"), (
            FORMAT, "\t\tdcd_super_drop_index(super);\n", "")]),
    "digest_without_checksum": ("index.damaged_index_costs_only_time", [(
        "format/digest.c", "digest->checksum == checksum(digest, super) &&",
        "super &&")]),
    "digest_of_an_open_segment": ("timing.index_waits_for_placed_records", [(
        "log/index.c", "min(index->map->ring.open, index->durable_end)",
        "index->durable_end")]),

    # Stale blocks in the read cache
    "write_spares_a_fill": ("readcache.fill_loses_to_a_write", NO_SPOILING),
    "nothing_is_spoiled": ("readcache_races.reads_race_with_writes", [(
        RCACHE, "good = !span->spoiled && ", "good = ")]),
    "early_write_is_unseen": ("readcache.write_in_flight_at_turn_on", [(
        RCACHE, " && !atomic_read_acquire(&cache->unseen_writes)", "")]),

    # Writes in doubt after an error
    "destaged_data_is_trusted": ("faults.reset_during_destaging", [(
        SWEEP, "settle_unflushed(sweep, DCD_ITEM_PENDING);",
        "settle_unflushed(sweep, DCD_ITEM_DURABLE);")]),
    "records_are_trusted": ("faults.reset_of_the_cache_loses_nothing", [(
        COMMIT, "if (!err && committer->pool->nr_unflushed &&",
        "if (false &&")]),
    "bypass_is_trusted": ("faults.failed_flush_that_stands_in_for_fua", [(
        DISK, "\tin_doubt = doubt_unflushed(disk);", "\tin_doubt = false;")]),
    "loss_ends_with_its_volume": (
        "faults.reset_of_the_data_disk_fails_the_next_flush", [(
            "target/registry.c", "dcd_disk_note_doubt(&volume->data);",
            "(void)0;")]),
    "fua_outlives_its_flush": (
        "faults.reset_of_the_data_disk_fails_the_next_flush", [(
            DISK, "(2 * HZ)", "0")]),
    "shared_disk_is_two_disks": (
        "faults.reset_of_a_shared_disk_counts_for_both_devices", [(
            DISK, "if (same_drive(disk, env->disks[i]))",
            "if (disk == env->disks[i])")]),
    "moved_records_keep_their_generation": (
        "faults.bad_places_in_the_log_are_passed", [(
            REPAIR, "dcd_metadata_new_generation(pool->state->metadata, "
            "map->durable_end_seq);", "map->durable_end_seq + 1;")]),

    # Lost sectors
    "lost_entry_is_not_logged": ("damage.rot_costs_one_block", [(
        LOST, "\tdcd_record_add_lost(", "\tif (false) dcd_record_add_lost(")]),
    "pinned_slot_is_reused": ("damage.unreadable_data_comes_back", [(
        "log/place.c", "skip_pinned(&map->ring),",
        "false ? skip_pinned(&map->ring) : U64_MAX,")]),
    "given_up_record_comes_back": ("test-replay", [(
        REPLAY, "if (err || dcd_super_given_up_end(r->super, "
        "le64_to_cpu(record->seq)))", "if (err)")]),

    # The mirror
    "mirror_is_not_flushed": ("mirror.long_commit_is_durable_on_both", [(
        "store/write.c", "\tdcd_batch_submit(&batch, &io);\n", "")]),
    "side_is_left_out_in_silence": ("mirror.stale_cache_is_never_believed", [(
        PAIRING, "if (write_as(store, good, DCD_ALONE, true))",
        "if (false)"), (
        PAIRING, "dcd_mirror_set_state(image, DCD_ALONE);\n\texport",
        "export")]),
    "lone_side_is_believed": ("mirror.stale_cache_is_never_believed", [(
        "store/choose.c", ".partner_lost = store->wants_mirror,",
        ".partner_lost = true,")]),
    "sides_are_not_mended": (
        "mirror.activation_mends_each_side_from_the_other", [(
            "store/mend.c", "if (whole && (changed || !readable))",
            "if (whole && readable && !changed)")]),
    "blind_cache_stays": ("mirror.cache_that_reads_as_zeros_is_left_out", [(
        "store/read.c", "++cache->misses >= MAX_MISSES", "!++cache->misses")]),
    "wrong_copy_is_kept": (
        "mirror.bad_sector_of_the_survivor_costs_one_block", [(
            "log/losses.c", "lost->copy_addr = copy_addr;", "")]),
    "replay_waits_for_no_twin": ("test-mirror", [(
        REPLAY, "r->sides == DCD_BOTH_SIDES && scanned <=",
        "false && scanned <=")]),

    # Each flush and FUA not named above
    "lone_record_without_fua": ("powercut.checkpoints", [(
        COMMIT, "round->lone ? REQ_FUA : 0", "0")]),
    "fua_covers_earlier_records": ("powercut.native_fua", [(
        COMMIT, "round->nr_records == 1 && !pool->nr_unflushed",
        "round->nr_records == 1")]),
    "no_log_flush": ("powercut.checkpoints", [(
        COMMIT, "if (!err && round->flush_log && !round->lone)",
        "if (false)")]),
    "flush_skips_unforced_writes": ("powercut.checkpoints", [(
        COMMIT, "max(pool->unforced_end_seq, pool->revoke_end_seq)",
        "pool->revoke_end_seq")]),
    "flush_skips_revokes": ("powercut.bypass", [(
        COMMIT, "max(pool->unforced_end_seq, pool->revoke_end_seq)",
        "pool->unforced_end_seq")]),
    "no_data_flush_after_bypass": ("powercut.checkpoints", [(
        DISK, "\t\tdisk->written++;\n", "")]),
    "through_write_is_not_flushed": ("powercut.copy_beside_commits", [(
        PATH, "err = dcd_disk_flush(path->env->data);", "err = 0;")]),
    "through_write_is_lost_in_a_reset": ("histories.copies", [
        (PATH, "give_back(bio, !err);", "give_back(bio, !err || true);"),
        (DISK, "(met_error || !flushed)", "!flushed")]),
    "logged_fua_is_ignored": ("powercut.native_fua", [(
        WRITE, "if (!write->sync ||", "if (true ||")]),
    "bypass_fua_ignores_revoke": ("powercut.native_fua", [(
        GUARDED, "if (err || !guarded->sync ||", "if (true ||")]),
    "superblock_without_fua": ("powercut.fingerprint_and_drain", [(
        "base/io.c", "REQ_FUA | flags", "(flags ?: REQ_FUA)")]),
    "fingerprint_without_flush": ("powercut.fingerprint_and_drain", [(
        "log/fingerprint.c", "int err = dcd_disk_flush(env->data);",
        "int err = 0;")]),
    "activation_without_flush": ("powercut.cut_after_a_host_crash", [(
        "store/replay.c", "!dcd_super_is_new(super)", "!super")]),
    "drain_without_flush": ("powercut.drain_flushes_bypassed_data", [(
        "dm-dcd-destage.c", "if (dcd_disk_sync(destager->env->data))",
        "if (false)")]),
    "suspend_without_commit": ("lifecycle.suspend_makes_writes_durable", [
        (VOLUME, "true);\n\t\tdcd_log_commit(volume->log);", "true);"),
        (VOLUME, "err = dcd_log_commit(volume->log);", "err = 0;")]),
    "reboot_without_commit": ("quiet.forced_reboot_keeps_unflushed_writes", [(
        VOLUME, "read_only) {\n\t\tdcd_log_commit(volume->log);",
        "read_only) {")]),
    "record_precedes_the_wake": (
        "quiet.cache_that_dies_at_rest_costs_nothing", [(
            "dm-dcd-segment.c", "DCD_RESTING ? -EIO", "DCD_RESTING ? 0")]),
    "read_error_fails_a_flush": (
        "faults.read_error_fails_no_fsync_of_another_file", [(
            DISK, "if (!by_read) {", "{")]),
    "rescue_without_flush": ("powercut.rescued_data_is_flushed", [(
        "destage/rescue.c", "dcd_disk_flush_since(engine->env->data, errors)",
        "(errors & 0)")]),

    # A mirrored power cut, a history, and a limit in time
    "twin_without_fua": ("powercut.mirror", [(
        "store/write.c", "DCD_COMMIT_WRITE | flags,",
        "DCD_COMMIT_WRITE | (side ? 0 : flags),")]),
    "activation_leaves_rot": ("histories.mending", [(
        "store/mend.c", "if (whole && (changed || !readable))",
        "if (whole && readable && !changed)")]),
    "fua_is_refused_for_too_long": (
        "faults.fua_works_again_two_seconds_after_a_failed_flush", [(
            DISK, "(2 * HZ)", "(4 * HZ)")]),

    # Windows that a gate holds open
    "commit_during_copy_out": (
        "windows.cache_recovers_while_a_failed_drain_copies_out", [(
            VOLUME, "\tdcd_log_suspend(volume->log, false);\n", "")]),
    "salvage_forgets_a_moved_piece": (
        "windows.salvage_gives_up_a_piece_that_the_tail_passes", [(
            LOST, "\tif (lost)\n\t\t*copy = *lost;\n", "\tif (lost)\n"
            "\t\t*copy = *lost, lost->consented = false;\n")]),
    "dead_piece_is_marked": (
        "windows.same_data_returns_to_its_old_place_in_the_log", [(
            SWEEP, "DCD_CLAIM_DEAD ? DCD_ITEM_SKIPPED",
            "DCD_CLAIM_DEAD ? DCD_ITEM_DURABLE")]),
    "index_waits_for_the_superblock": (
        "windows.commits_go_on_while_a_write_to_the_fingerprint_waits", [(
            METADATA, "if (!mutex_trylock(&metadata->sb->lock))",
            "if (mutex_lock_killable(&metadata->sb->lock))")]),
    "fetch_asks_for_the_sector_size_again": (
        "windows.sector_size_of_the_cache_changes_under_the_destager", [(
            "log/fetch.c", "atomic_long_sub(item->buffer_bytes,",
            "atomic_long_sub(max(roundup_pow_of_two(item->piece.sectors) << 9,"
            " (ulong)bdev_logical_block_size("
            "dcd_store_origin(fetch->log->store).disk->bdev)),")]),
    "resume_overtakes_a_drain": (
        "handover.resume_waits_for_the_drain_of_a_cancelled_handover", [
            (VOLUME, "\tdm_internal_suspend_fast(md);\n", ""),
            (VOLUME, "dm_internal_resume_fast(md);", "(void)md;")]),
    "reboot_waits_for_ever": (
        "quiet.forced_reboot_does_not_wait_for_a_hung_cache", [(
            VOLUME, "(30 * HZ)", "MAX_SCHEDULE_TIMEOUT")]),
    "resume_undoes_a_drain": (
        "handover.drain_on_suspend_is_undone_or_left_out", [(
            VOLUME, "\tWRITE_ONCE(volume->drained_for_suspend, false);\n",
            "")]),

    # The read area
    "area_fill_ignores_a_write": (
        "area_races.fill_against_a_write", NO_SPOILING),
    "area_fill_ignores_a_discard": (
        "area_races.fill_against_a_discard", NO_SPOILING),
    "area_fill_ignores_a_destage": (
        "area_races.fill_against_a_destage", NO_SPOILING),
    "area_fill_outlives_a_resize": ("area_races.fill_against_a_resize", [(
        SHELVES, "\tdcd_spans_spoil(&area->spans);\n", "")]),
    "area_fill_ignores_an_earlier_write": (
        "area_races.fill_during_a_write_that_began_with_the_area_off", [(
            SPAN, "\t\tspan->spoiled |= other->write;\n", "")]),
    "area_keeps_what_is_overwritten": ("area_races.power_cuts", NO_DROPPING),
    "area_misses_a_destage": ("admin_histories.read_area", DESTAGE_UNSEEN),
    "area_misses_a_guarded_write": (
        "area_races.every_kind_of_write_drops_the_copy", [(
            GUARDED, "dcd_data_submit_and_wait(guarded->queue->data_path, "
            "clone,\n\t\t\t\t       durably ? DCD_DATA_PLAIN : "
            "DCD_DATA_BYPASS)", "submit_bio_wait(clone)")]),
    "area_counts_an_error_late": (
        "area_races.failed_fill_is_counted_at_once", [
            (TRANSFER, "\tdcd_disk_note_status(env->data, bio);\n", ""),
            (TRANSFER, "\tif (parent && !span->write",
             "\tdcd_disk_note_status(transfer->area->env->data, bio);\n"
             "\tif (parent && !span->write")]),
    "area_outlives_a_reset_under_a_write": (
        "area_races.error_under_a_write_empties_the_area", [(
            DISK, "if (disk->errors != ticket->errors)", "if (false)")]),
    "area_loads_a_failed_write": ("area_races.failed_write_is_not_loaded", [
        (TRANSFER, " || transfer->bio.bi_status || ", " || "),
        (TRANSFER, "if (span->write && dcd_disk_errors(",
         "if (false && dcd_disk_errors("),
        (DISK, "if (disk->errors != ticket->errors)", "if (false)")]),
    "area_believes_rot": ("area.rot_and_old_data_are_misses", NO_CHECKSUM),
    "area_believes_a_failing_cache": ("histories.read_area", NO_CHECKSUM),
    "area_believes_a_reused_cell": (
        "area_races.hit_against_the_reuse_of_its_cell", NO_CHECKSUM),
    "area_completes_a_block_with_rot": ("area.rot_and_old_data_are_misses", [(
        "area/partial.c", "== partial->old.checksum)", "!= 0)")]),
    "area_keeps_overwritten_sectors": (
        "area.unaligned_writes_keep_whole_blocks", [(
            "area/partial.c", "\t\tpartial->have &= ~written;\n", "")]),
    "area_outlives_a_drain": (
        "area.drain_on_suspend_empties_it", [(
            VOLUME, "set_drained(area, mode == DCD_DRAINED)",
            "set_drained(area, false)")]),
    "area_hides_a_dropped_write": (
        "area.it_does_not_hide_a_write_that_the_data_disk_dropped", [(
            SHELVES, "if (area->on && area->data_resets",
            "if (false && area->data_resets")]),
    "scrub_leaves_damage_in_the_log": ("histories.scrubs", [(
        "log/scrub.c", "if (check->must_go) {", "if (false) {")]),
    "scrub_logs_nothing_again": (
        "scrub.data_is_logged_again_while_the_data_disk_is_away", [(
            "log/scrub.c", "if (fetch->items->data)", "if (false)")]),
    "discard_of_a_log_in_use": ("histories.discards", [
        ("log/discard.c", "log->state.mode == DCD_RESTING && ", ""),
        ("dm-dcd-destage.c", "\tif (state.empty)\n",
         "\tdcd_log_rest(destager->log);\n\tif (state.empty)\n")]),
    "record_follows_an_unflushed_discard": (
        "scrub.resting_log_is_discarded", [(
            "store/copies.c", "if (dcd_disk_sync(",
            "if (false && dcd_disk_sync(")]),
    "scrub_asks_a_silent_cache": (
        "scrub.silent_cache_is_not_asked_for_each_block", [(
            "log/scrub.c", "!dcd_origin_answers(",
            "!check && dcd_origin_answers(")]),
    "write_meets_a_discard": ("scrub.resting_log_is_discarded", [(
        "log/discard.c", "\tguard(mutex)(&log->state.mode_lock);\n", "")]),
    "log_keeps_its_size_in_ram": ("area.resize_while_in_use", [(
        "log/state.c", "\tdcd_ring_resize(&map->ring, "
        "le32_to_cpu(map->super->nr_segments));\n", "")]),

    # dcdctl's holds on caches
    "failed_start_holds_no_cache": ("decisions", [(
        "tools/decide/start.c", "\tplan_cache_holds_otherwise(plan);\n", "")]),
    "kept_log_is_not_held": ("decisions", [(
        "tools/decide/remove.c", "\t\tplan_hold_kept_log(plan);\n", "")]),
    "only_one_cache_is_held": ("decisions", [(
        "tools/decide/hold.c", "? 1 : DCD_SIDES;", "? 1 : 1U;")]),
    "late_cache_is_not_held": ("decisions", [(
        "tools/decide/hold.c", "\tif (plan->facts->line.entry)\n",
        "\tif (false)\n")]),

    # A former cache that has another owner
    "wipe_discards_another_owner": ("dcdctl-host", [(
        "tools/decide/format.c", "discard && !cache->only_a_cache",
        "discard && false")]),
    "partitioned_disk_counts_as_a_cache": ("dcdctl-host", [(
        "tools/offline/cache.c", "(cache->verdicts[0] < DCD_SUPER_VALID &&",
        "(false &&")]),
    "wipe_zeroes_a_partition_table": ("dcdctl-host", [(
        "tools/offline/format.c", "if (cache->verdict != DCD_SUPER_ABSENT ||",
        "if (true ||")]),
    # The order of dcdctl's steps
    "setup_logs_before_the_initramfs": ("admin_setup_histories.some", [
        ("tools/decide/setup.c", "\tif (now)\n\t\tplan_switch(plan, table);\n",
         ""),
        ("tools/decide/setup.c", "\t\tplan_bare_device(plan);\n",
         "\t\tplan_bare_device(plan), plan_switch(plan, table);\n")]),
    "teardown_forgets_before_the_drain": ("admin_setup_histories.some", [(
        "tools/decide/remove.c", "\terror = plan_detach(plan);\n",
        "\tplan_forget(plan);\n\terror = plan_detach(plan);\n")]),
    "setup_overlooks_a_dirty_cache": (
        "admin_setup.a_disk_that_came_with_a_dirty_cache_is_refused", [(
            "tools/decide/setup.c",
            "refuse_rival(plan, kept(plan_verdict(plan))) ?:", "")]),
    "teardown_looks_at_one_layer": (
        "admin_setup.teardown_finds_every_cache", [(
            "tools/cmd/setup.c", "error = wish->command == CMD_SETUP ? layer",
            "error = true ? layer")]),
    "teardown_overlooks_a_stopped_device_in_fstab": (
        "admin_setup.teardown_finds_every_cache", [(
            "tools/system/boot.c", "if (name && (", "if (device && (")]),
    "setup_formats_before_the_filter": (
        "admin_setup.refusals_leave_the_drive_alone", [
            ("tools/decide/setup.c", "\tplan_lvm_filter(plan, 0);\n", ""),
            ("tools/decide/setup.c", "\tif (now)\n\t\tplan_bare",
             "\tplan_lvm_filter(plan, 0);\n\tif (now)\n\t\tplan_bare")]),
    "dcdtab_always_before_the_initramfs": (
        "admin_setup_histories."
        "what_starts_a_line_gets_it_last_and_loses_it_first", [(
            "tools/decide/lines.c", "return tab_is_system(entry->tab) &&",
            "return false &&")]),
    "relogging_leaves_gaps": ("faults.full_log_turns_over_beside_flushes", [(
        "log/retire.c", "&item->piece, item->data);",
        "&item->piece, item->data);"
        "if (*next % 20 == 0) dcd_buffer_close(&log->pool);")]),
    "reserve_is_below_a_track": ("timing.full_log_of_placed_records_turns", [(
        "log/buffer.c", "4U, DCD_WINDOW_SEGMENTS) + 1", "4U, 8U) + 1")]),
    "early_stop_marks_clean": ("admin_boot.early_stop_only_drains", [(
        "tools/decide/stop.c", "if (plan->wish->early)", "if (false)")]),
    "initramfs_trusts_its_filter": (DEVICES_FILE_TEST, [(
        "tools/system/gather.c", "lvm_need_in_initramfs()",
        "LVM_NEEDS_NOTHING")]),
    "start_leaves_a_read_only_devices_file": (DEVICES_FILE_TEST, [(
        "tools/decide/start.c", "&& facts->lvm.has_devices_file &&",
        "&& false &&")]),
    "line_goes_before_its_disk_is_listed": (DEVICES_FILE_TEST, [(
        "tools/decide/lines.c", "entry->options.initramfs ? 0 : OPTIONAL",
        "OPTIONAL")]),
    "initramfs_is_built_beside_an_unmounted_boot": (
        "admin_setup_histories.no_line_is_saved_while_boot_is_unmounted", [(
            "tools/system/initramfs.c", 'if (fstab_awaits_mount("/boot"))',
            "if (false)")]),
    "partition_shrinks_before_its_cache": (
        "admin_setup_shares.kill_when_the_table_is_written", [(
            "tools/system/share.c", "shrink_cache(cache_probe(claim), sectors)"
            " ?:\n\t\tshrink_partition(&drive, share->dev, sectors)",
            "shrink_partition(&drive, share->dev, sectors) ?: "
            "shrink_cache(cache_probe(claim), sectors)")]),
    "table_shrinks_before_the_kernel_knows": (
        "admin_setup_shares.kill_when_the_table_is_written", [(
            "tools/system/share.c", "if (ioctl(", "if (false && ioctl(")]),
}
