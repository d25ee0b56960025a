// SPDX-License-Identifier: GPL-2.0
/* The replay must report exactly the entries that the model log still holds, in order. */
#include "check.h"
#include "dm-dcd-replay.h"
#include "model-log.h"

static struct model_log model;
static struct dcd_replay_result result;

/* What the callbacks are to do. */
static struct {
	bool salvage;
	bool unchecked;
	u64 unreadable_segment;
	u64 bad_sector;			/* in the ring; it alone is unreadable */
	bool pinned;
	u32 failing_call;
	u32 digest_percent;		/* of the closed and flushed segments */
} plan;

/* What they have seen. */
static struct {
	u32 record, entry;
	u32 calls, reads, digests;
	u32 lost;
	struct dcd_lost last_lost;
	struct dcd_damage damage;
} seen;

static u8 segment_data[DCD_SEGMENT_BYTES] __attribute__((aligned(8)));

static int verdict(void)
{
	CHECK(!plan.failing_call || seen.calls < plan.failing_call);
	return ++seen.calls == plan.failing_call ? -EINTR : 0;
}

static int on_read(void *context, unsigned int side, u64 segment, u64 limit, const void **data,
		   struct dcd_unreadable *unreadable)
{
	u64 bad = plan.bad_sector - dcd_log_addr(segment, 0, model.nr_segments);

	CHECK(context == &model && !side);
	CHECK_EQ(segment, le64_to_cpu(model.super.tail_segment) + seen.digests + seen.reads++);
	CHECK_OP(segment, <, limit);
	CHECK_OP(seen.reads, <=, model.nr_segments);

	*data = model_block(&model, segment, 0);
	if (segment == plan.unreadable_segment) {
		memset(unreadable, 0xff, sizeof(*unreadable));
		*data = memset(segment_data, 0, DCD_SEGMENT_BYTES);
	} else if (bad < DCD_SEGMENT_SECTORS) {
		unreadable->blocks[bad / DCD_BLOCK_SECTORS] = BIT(bad % DCD_BLOCK_SECTORS);
		*data = memcpy(segment_data, *data, DCD_SEGMENT_BYTES);
		memset(segment_data + bad * DCD_SECTOR_BYTES, 0, DCD_SECTOR_BYTES);
	}
	return verdict();
}

/* Builds the digest as the module does: from the durable records of a closed segment. */
static const struct dcd_digest *on_digest(void *context, u64 segment, u64 limit)
{
	static struct dcd_digest digest;
	bool before_last = false;
	u32 used = 0;

	CHECK(context == &model && segment < limit);
	if (!plan.digest_percent || check_random(100) >= plan.digest_percent)
		return NULL;
	memset(&digest, 0, sizeof(digest));
	for (u32 i = 0; i < model.nr_records; i++) {
		const struct model_record *r = &model.records[i];

		before_last |= r->segment >= segment;
		if (r->segment != segment)
			continue;
		dcd_digest_add(&digest, (void *)model_block(&model, segment, r->block));
		used |= dcd_record_mask((void *)model_block(&model, segment, r->block));
	}
	if (!before_last || le32_to_cpu(digest.used) != used)
		return NULL;
	dcd_digest_seal(&digest, &model.super, segment);
	CHECK(dcd_digest_valid(&digest, &model.super, segment));
	seen.digests++;
	return &digest;
}

static const struct model_entry *next_entry(void)
{
	for (; seen.record < model.nr_records; seen.record++, seen.entry = 0) {
		const struct model_record *record = &model.records[seen.record];

		while (!record->lost && seen.entry < record->nr_entries)
			if (!record->entries[seen.entry++].lost)
				return &record->entries[seen.entry - 1];
	}
	return NULL;
}

static const struct dcd_piece *expect(enum dcd_entry_type type, u64 sector, u32 sectors)
{
	const struct model_entry *entry = next_entry();

	CHECK(entry);
	CHECK_EQ(sector, entry->piece.sector);
	CHECK_EQ(sectors, entry->piece.sectors);
	CHECK_EQ(type, entry->type);
	return &entry->piece;
}

static int on_data(void *context, const struct dcd_piece *piece)
{
	const struct dcd_piece *wanted;

	CHECK(context == &model);
	if (plan.unchecked)
		return 0;
	wanted = expect(DCD_ENTRY_DATA, piece->sector, piece->sectors);
	CHECK_EQ(piece->addr, wanted->addr);
	CHECK_EQ(piece->checksum, wanted->checksum);
	return verdict();
}

static int on_revoke(void *context, u64 sector, u32 sectors)
{
	CHECK(context == &model);
	if (!plan.unchecked)
		expect(DCD_ENTRY_REVOKE, sector, sectors);
	return verdict();
}

/* The model marks a damaged entry as lost, so that it is not expected among the data. */
static int on_lost(void *context, const struct dcd_lost *lost, bool carried)
{
	CHECK(context == &model);
	CHECK(carried || lost->live == dcd_piece_mask(&lost->piece));
	seen.lost++;
	seen.last_lost = *lost;
	return 0;
}

static bool is_pinned(void *context, u32 addr)
{
	CHECK(context == &model);
	return plan.pinned && addr / DCD_SEGMENT_SECTORS == plan.bad_sector / DCD_SEGMENT_SECTORS;
}

static int on_damage(void *context, const struct dcd_damage *damage)
{
	CHECK(context == &model);
	seen.damage = *damage;
	if (plan.salvage && damage->kind == DCD_DAMAGE_MISSING)
		CHECK(dcd_super_give_up(&model.super, damage->seq, damage->end_seq));
	return plan.salvage ? 0 : -EBADMSG;
}

static int replay(void)
{
	static const struct dcd_replay_ops ops = {
		.read = on_read, .data = on_data, .revoke = on_revoke, .lost = on_lost,
		.damage = on_damage, .is_pinned = is_pinned, .digest = on_digest,
	};

	memset(&seen, 0, sizeof(seen));
	return dcd_replay(&model.super, BIT(0), &ops, &model, &result);
}

static void check_replay(void)
{
	u64 head = le64_to_cpu(model.super.tail_segment), records = 0;

	CHECK_EQ(replay(), 0);
	CHECK(!next_entry());
	for (u32 i = 0; i < model.nr_records; i++) {
		if (!model.records[i].lost) {
			head = max(head, model.records[i].segment + 1);
			records++;
		}
	}
	CHECK_EQ(result.records, records);
	CHECK_EQ(result.head_segment, head);
	CHECK_EQ(result.end_seq, model.end_seq);
}

static void recover(void)
{
	check_replay();
	model_activate(&model, result.end_seq, result.head_segment, false);
}

/* The replay must refuse, keep the rest on request, and then never complain again. */
static void refuse_then_salvage(enum dcd_damage_kind kind, u64 seq)
{
	CHECK_EQ(replay(), -EBADMSG);
	CHECK_EQ(seen.damage.kind, kind);
	CHECK_OP(seen.damage.seq, <=, seq);
	plan.salvage = true;
	recover();
	plan.salvage = false;
	CHECK_OP(result.damages, >, 0);
}

static void start(u32 nr_segments, u32 window)
{
	plan = (typeof(plan)) { .unreadable_segment = U64_MAX, .bad_sector = U32_MAX };
	model_format(&model, nr_segments, window);
}

static void start_any(void)
{
	static const u32 windows[] = { 1, 2, 12, DCD_WINDOW_SEGMENTS };

	start(DCD_MIN_SEGMENTS + check_random(150), windows[check_random(ARRAY_SIZE(windows))]);
}

static void checkpoint_anywhere(void)
{
	u64 tail = le64_to_cpu(model.super.tail_segment);

	model_checkpoint(&model, tail + check_random(model.open_segment - tail + 1));
}

static void work(u32 records)
{
	while (records--) {
		if (!model_write(&model) || !check_random(300))
			checkpoint_anywhere();
		if (!check_random(8))
			model_flush(&model);
	}
}

/* Short generations leave orphans of several of them side by side. */
static u32 live_a_generation(void)
{
	work(check_random(3) ? check_random(6) : check_random(400));
	if (check_random(6))
		return model_power_cut(&model, 30);
	model_shut_down(&model);
	return 0;
}

static u32 all_orphans, all_laps;

static void power_cuts(void)
{
	start_any();
	for (int generation = 0; generation < 30; generation++) {
		all_orphans += live_a_generation();
		check_replay();
		model_activate(&model, result.end_seq, result.head_segment, !check_random(15));
	}
	all_laps += model.head_segment / model.nr_segments;
	model_free(&model);
}

static void power_cuts_met_orphans_and_wrapped(void)
{
	CHECK_OP(all_orphans, >, 100);
	CHECK_OP(all_laps, >, 20);
}

static void digests_stand_in_for_segments(void)
{
	u64 digests = 0;

	start_any();
	work(200);
	for (int generation = 0; generation < 15; generation++) {
		live_a_generation();
		plan.digest_percent = check_random(2) ? 100 : 50;
		recover();
		CHECK_EQ(result.digests, seen.digests);
		CHECK_OP(result.digests_end, <=, result.head_segment);
		digests += result.digests;
	}
	CHECK(digests);
	model_free(&model);
}

static void digest_belongs_to_one_segment_and_epoch(void)
{
	struct dcd_digest digest = {};

	start_any();
	model_write_at(&model, 0, 3);
	dcd_digest_add(&digest, (void *)model_block(&model, 0, 0));
	dcd_digest_seal(&digest, &model.super, 0);
	CHECK(dcd_digest_valid(&digest, &model.super, 0));
	CHECK(!dcd_digest_valid(&digest, &model.super, model.nr_segments));
	for (size_t i = 0; i < sizeof(digest); i++) {
		((u8 *)&digest)[i] ^= 1;
		CHECK(!dcd_digest_valid(&digest, &model.super, 0));
		((u8 *)&digest)[i] ^= 1;
	}
	model.super.index_epoch ^= 1;
	CHECK(!dcd_digest_valid(&digest, &model.super, 0));
	model_free(&model);
}

static void damage_header(struct model_record *record)
{
	model_block(&model, record->segment, record->block)[check_random(128 + 16)] ^= 0x10;
	record->lost = true;
}

static void damage_data(struct model_entry *entry)
{
	model.ring[(size_t)entry->piece.addr * DCD_SECTOR_BYTES +
		   check_random(entry->piece.sectors * DCD_SECTOR_BYTES)] ^= 1;
	entry->lost = true;
}

/* Each of the three kinds of proof in turn shows that the victim had been durable. */
static void damage_is_reported_and_salvaged(void)
{
	struct model_record *victim;
	struct model_entry *entry;
	u32 candidates;

	start_any();
	do {
		live_a_generation();
		recover();
		work(check_random(100));
		model_flush(&model);
		candidates = model.nr_records;
	} while (!candidates || check_random(3));

	if (check_random(2) && model_write(&model)) {
		model_power_cut(&model, 0);
	} else if (check_random(2)) {
		model_shut_down(&model);
	} else {
		model_power_cut(&model, 0);
		recover();
	}

	victim = &model.records[check_random(2) ? candidates - 1 : check_random(candidates)];
	entry = &victim->entries[check_random(victim->nr_entries)];
	if (entry->type == DCD_ENTRY_DATA && check_random(2)) {
		damage_data(entry);
		recover();
		CHECK_EQ(seen.lost, 1);
		CHECK_EQ(seen.last_lost.piece.sector, entry->piece.sector);
		CHECK_EQ(seen.last_lost.piece.addr, entry->piece.addr);
	} else {
		damage_header(victim);
		refuse_then_salvage(DCD_DAMAGE_MISSING, victim->seq);
	}

	for (int generation = 0; generation < 3; generation++) {
		live_a_generation();
		recover();
	}
	model_free(&model);
}

static void write_flushed(u64 segment)
{
	CHECK(model_write_at(&model, segment, 3));
	model_flush(&model);
}

static void salvage_does_not_excuse_later_damage(void)
{
	start(DCD_MIN_SEGMENTS, 1);
	for (u32 i = 0; i < 6; i++)
		write_flushed(model.head_segment);
	for (u32 i = 0; i < 3; i++) {
		struct model_record *victim = &model.records[(u32[]) { 3, 0, 2 }[i]];

		damage_header(victim);
		refuse_then_salvage(DCD_DAMAGE_MISSING, victim->seq);
		CHECK_EQ(seen.damage.seq, victim->seq);
	}
	model_free(&model);
}

/* Later bypass writes have not revoked its data, so it must stay out. */
static void record_that_was_given_up_stays_out(void)
{
	start(DCD_MIN_SEGMENTS, 1);
	for (u32 i = 0; i < 3; i++)
		write_flushed(i);
	model_shut_down(&model);
	plan.unreadable_segment = 1;
	model.records[1].lost = true;
	refuse_then_salvage(DCD_DAMAGE_MISSING, model.records[1].seq);
	plan.unreadable_segment = U64_MAX;
	recover();

	model_activate(&model, result.end_seq, result.head_segment, true);
	CHECK_EQ(model.super.incompat_features, 0);
	CHECK(!memchr_inv(model.super.given_up, 0, sizeof(model.super.given_up)));
	model_free(&model);
}

/* Release 0.1.0 noted a salvage in salvaged_seq. */
static void earlier_salvage_covers_no_read_error(void)
{
	start(DCD_MIN_SEGMENTS, 1);
	for (u32 i = 0; i < 4; i++)
		write_flushed(i);
	recover();
	model.super.salvaged_seq = model.super.generation;
	model_shut_down(&model);
	damage_header(&model.records[0]);
	damage_data(&model.records[1].entries[0]);
	check_replay();
	CHECK_EQ(seen.lost, 0);

	plan.bad_sector = model.records[2].entries[0].piece.addr;
	model.records[2].entries[0].lost = true;
	check_replay();
	CHECK_EQ(seen.lost, 1);
	plan.bad_sector = 3 * DCD_SEGMENT_SECTORS;
	plan.unchecked = true;
	CHECK_EQ(replay(), -EBADMSG);
	model_free(&model);
}

/* After a crash, a bad sector hides the log's end only if a header could begin in it. */
static void one_unreadable_sector(void)
{
	struct model_record *last;

	start(DCD_MIN_SEGMENTS, 1);
	write_flushed(0);
	last = &model.records[0];
	plan.bad_sector = 1;
	check_replay();
	plan.bad_sector = DCD_SEGMENT_SECTORS + 1;
	check_replay();
	plan.bad_sector = DCD_SEGMENT_SECTORS;
	CHECK_EQ(replay(), -EBADMSG);
	plan.pinned = true;
	check_replay();

	plan.pinned = false;
	plan.bad_sector = last->entries[0].piece.addr;
	last->entries[0].lost = true;
	check_replay();
	CHECK_EQ(seen.lost, 1);
	model_free(&model);
}

static void lost_entries_are_replayed(void)
{
	struct dcd_lost lost = {
		.piece = { .sector = 810, .sectors = 5, .checksum = 7, .addr = 3 * 256 + 17 },
		.live = 0x16,
	};
	struct dcd_record *header;

	for (u32 kept = 0; kept < 2; kept++) {
		start(DCD_MIN_SEGMENTS, 1);
		write_flushed(0);
		header = (void *)model_block(&model, 0, 0);
		lost.segment = kept ? 3 + DCD_MIN_SEGMENTS : DCD_NO_SEGMENT;
		dcd_record_add_lost(header, &lost);
		dcd_record_seal(header, le64_to_cpu(model.super.nonce));
		CHECK(!dcd_record_valid(header, &model.super, 0, 0, 0));

		model.super.incompat_features = cpu_to_le32(DCD_INCOMPAT_LOST);
		check_replay();
		CHECK_EQ(seen.lost, 1);
		CHECK_EQ(seen.last_lost.segment, lost.segment);
		CHECK_EQ(seen.last_lost.live, lost.live);
		CHECK_EQ(seen.last_lost.piece.checksum, lost.piece.checksum);
		CHECK_EQ(seen.last_lost.piece.addr, kept ? lost.piece.addr : 0);
		model_free(&model);
	}
}

static void lost_record_hides_no_distant_one(void)
{
	start(MODEL_MAX_SEGMENTS, DCD_WINDOW_SEGMENTS);
	for (int i = 0; i < 3; i++)
		write_flushed(model.head_segment + DCD_WINDOW_SEGMENTS - 1);
	damage_header(&model.records[1]);
	refuse_then_salvage(DCD_DAMAGE_MISSING, model.records[1].seq);
	model_free(&model);
}

static u32 torn_sector;

static bool is_torn_sector(u32 sector)
{
	return sector == torn_sector;
}

/* Whichever sector of a record is lost, the one after it is an orphan for good. */
static void torn_tail_is_no_damage(void)
{
	for (torn_sector = 0; torn_sector < 8 + 12; torn_sector++) {
		struct model_record *torn;

		start(DCD_MIN_SEGMENTS, 8);
		write_flushed(0);
		torn = model_write_at(&model, 0, 30);
		CHECK_OP(torn->sectors, >, torn_sector);
		model_write_at(&model, 5, 1);
		model_tear(&model, torn, is_torn_sector);
		model_power_cut(&model, 0);
		recover();
		if (torn_sector < 2 || torn_sector >= DCD_BLOCK_SECTORS)
			CHECK_EQ(result.records, 1);
		for (int generation = 0; generation < 3; generation++) {
			write_flushed(model.head_segment);
			recover();
		}
		model_free(&model);
	}
}

/* A whole window of one-block records, in the order that is hardest to sort. */
static void records_in_reverse_order(void)
{
	start(DCD_MIN_SEGMENTS, DCD_WINDOW_SEGMENTS);
	for (u64 segment = DCD_WINDOW_SEGMENTS; segment--;)
		while (model_write_at(&model, segment, 1))
			model_flush(&model);
	check_replay();
	model_free(&model);
}

static void unreadable_end_is_reported(void)
{
	start(MODEL_MAX_SEGMENTS, 1);
	write_flushed(0);
	write_flushed(1);
	plan.unreadable_segment = 1;
	model.records[1].lost = true;
	model.end_seq--;
	refuse_then_salvage(DCD_DAMAGE_UNREADABLE, model.records[1].seq);
	model_free(&model);
}

static void unreadable_space_is_harmless(void)
{
	start(MODEL_MAX_SEGMENTS, DCD_WINDOW_SEGMENTS);
	for (u64 segment = 0; segment < 100; segment += 2)
		write_flushed(segment);
	plan.unreadable_segment = 1;
	check_replay();
	plan.unreadable_segment = 97;
	model_shut_down(&model);
	check_replay();
	model_free(&model);
}

/* A disk that answers differently later must not bring an orphan to life. */
static void record_that_reappears(void)
{
	u8 *header;

	start(DCD_MIN_SEGMENTS, 8);
	write_flushed(0);
	model_write_at(&model, 5, 1);
	header = model_block(&model, 5, 0);
	*header ^= 1;
	model.records[1].lost = true;
	model_power_cut(&model, 0);
	recover();

	*header ^= 1;
	write_flushed(7);
	recover();
	check_replay();
	model_free(&model);
}

static void another_formats_records_are_ignored(void)
{
	start(DCD_MIN_SEGMENTS, 1);
	write_flushed(0);
	model.super.nonce ^= 1;
	model.records[0].lost = true;
	model.end_seq--;
	check_replay();
	CHECK_EQ(result.records, 0);
	model_free(&model);
}

static void scan_is_bounded(void)
{
	start(MODEL_MAX_SEGMENTS, 1);
	check_replay();
	CHECK_OP(seen.reads * DCD_SEGMENT_BYTES, <, 15 << 20);
	for (u64 segment = 0; segment < 20; segment++)
		write_flushed(segment);
	model_checkpoint(&model, 15);
	model_shut_down(&model);
	check_replay();
	CHECK_EQ(seen.reads, 5);
	model_free(&model);
}

static void failure_ends_the_replay(void)
{
	start_any();
	work(300);
	model_power_cut(&model, 30);
	check_replay();
	plan.failing_call = 1 + check_random(seen.calls);
	CHECK_EQ(replay(), -EINTR);

	plan.failing_call = 0;
	check_failing_percent = model.nr_records > 50 ? 30 : 100;
	CHECK_EQ(replay(), -ENOMEM);
	check_failing_percent = 0;
	check_replay();
	model_free(&model);
}

int main(void)
{
	RUN_SEEDS(power_cuts, 30);
	if (!getenv("DCD_SEED"))
		RUN(power_cuts_met_orphans_and_wrapped);
	RUN_SEEDS(digests_stand_in_for_segments, 20);
	RUN(digest_belongs_to_one_segment_and_epoch);
	RUN_SEEDS(damage_is_reported_and_salvaged, 100);
	RUN(salvage_does_not_excuse_later_damage);
	RUN(record_that_was_given_up_stays_out);
	RUN(earlier_salvage_covers_no_read_error);
	RUN(one_unreadable_sector);
	RUN(lost_entries_are_replayed);
	RUN(lost_record_hides_no_distant_one);
	RUN(torn_tail_is_no_damage);
	RUN(records_in_reverse_order);
	RUN(unreadable_end_is_reported);
	RUN(unreadable_space_is_harmless);
	RUN(record_that_reappears);
	RUN(another_formats_records_are_ignored);
	RUN(scan_is_bounded);
	RUN_SEEDS(failure_ends_the_replay, 20);
	return check_status();
}
