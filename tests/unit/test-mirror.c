// SPDX-License-Identifier: GPL-2.0
/* Which of two caches is believed, and what a replay makes of two sides. */
#include "check.h"
#include "dm-dcd-mirror.h"
#include "dm-dcd-replay.h"

#define SEGMENTS	120U
#define RECORDS		200U
#define RECORD_BLOCKS	3U
#define FIRST_SEQ	DCD_GENERATION_GAP

static struct dcd_super make_super(u8 name, u8 partner, enum dcd_mirror_state state)
{
	const u8 uuid[16] = { name };
	struct dcd_super super;

	dcd_super_format(&super, DCD_LOG_START_SECTOR + SEGMENTS * DCD_SEGMENT_SECTORS, uuid, 7);
	super.partner_uuid[0] = partner;
	super.mirror_side = name > partner;
	dcd_mirror_set_state(&super, state);
	return super;
}

/* The answer must not depend on the order of the two, unless nothing tells them apart. */
static enum dcd_choice choose(struct dcd_candidate a, struct dcd_candidate b)
{
	enum dcd_choice choice = dcd_mirror_choose(&a, &b), reverse = dcd_mirror_choose(&b, &a);

	if (choice > DCD_USE_SECOND || a.dirty || b.dirty)
		CHECK_EQ(reverse, choice > DCD_USE_SECOND ? choice : !choice);
	return choice;
}

#define CACHE(name, partner, state, is_dirty)						\
	((struct dcd_candidate) { (struct dcd_super[]) { make_super(name, partner, state) },	\
				  false, is_dirty, is_dirty, false })

static void choices(void)
{
	const struct dcd_candidate blank = {}, unreadable = { .unreadable = true };
	struct dcd_candidate paired = CACHE(2, 1, DCD_PAIRED, false);
	struct dcd_super other_pairing = make_super(1, 2, DCD_PAIRED);
	struct dcd_super updated = make_super(2, 1, DCD_PAIRED);

	CHECK_EQ(choose(CACHE(1, 2, DCD_PAIRED, false), paired), DCD_USE_BOTH);
	CHECK_EQ(choose(CACHE(1, 2, DCD_ALONE, true), paired), DCD_USE_FIRST);
	CHECK_EQ(choose(paired, CACHE(1, 0, DCD_UNMIRRORED, false)), DCD_USE_SECOND);
	CHECK_EQ(choose(CACHE(2, 1, DCD_STALE, false), CACHE(1, 2, DCD_ALONE, false)),
		 DCD_USE_SECOND);

	/* An old image of the partner does not outvote a dirty cache that has been updated since. */
	updated.updates = cpu_to_le64(5);
	CHECK_EQ(choose((struct dcd_candidate) { &updated, false, true, true, false },
			CACHE(1, 0, DCD_UNMIRRORED, false)), DCD_BOTH_USED);
	CHECK_EQ(choose((struct dcd_candidate) { .super = &updated },
			CACHE(1, 0, DCD_UNMIRRORED, false)), DCD_USE_SECOND);

	other_pairing.nonce++;
	CHECK_EQ(choose(paired, (struct dcd_candidate) { .super = &other_pairing }),
		 DCD_PARTNER_ABSENT);
	CHECK_EQ(choose(paired, CACHE(1, 3, DCD_PAIRED, false)), DCD_PARTNER_ABSENT);
	CHECK_EQ(choose(paired, CACHE(3, 0, DCD_UNMIRRORED, false)), DCD_PARTNER_ABSENT);
	CHECK_EQ(choose(paired, CACHE(1, 2, DCD_STALE, false)), DCD_PARTNER_ABSENT);
	CHECK_EQ(choose(paired, blank), DCD_PARTNER_ABSENT);
	CHECK_EQ(choose(paired, unreadable), DCD_PARTNER_ABSENT);

	CHECK_EQ(choose(unreadable, CACHE(1, 2, DCD_ALONE, true)), DCD_USE_SECOND);
	CHECK_EQ(choose(unreadable, CACHE(1, 0, DCD_UNMIRRORED, true)), DCD_OTHER_UNREADABLE);
	CHECK_EQ(choose(blank, CACHE(1, 0, DCD_UNMIRRORED, false)), DCD_USE_SECOND);
	CHECK_EQ(choose(CACHE(1, 2, DCD_ALONE, false), CACHE(2, 1, DCD_ALONE, true)), DCD_BOTH_USED);
	CHECK_EQ(choose(CACHE(1, 0, DCD_UNMIRRORED, true), CACHE(2, 0, DCD_UNMIRRORED, true)),
		 DCD_BOTH_USED);
}

/* A drained pair no longer names each other, so only the nonce shows that it was one. */
static void drained_pair_that_went_separate_ways(void)
{
	struct dcd_super stranger = make_super(2, 0, DCD_ALONE);

	CHECK_EQ(choose(CACHE(1, 0, DCD_ALONE, true), CACHE(2, 0, DCD_ALONE, false)), DCD_BOTH_USED);
	stranger.nonce++;
	CHECK_EQ(choose(CACHE(1, 0, DCD_ALONE, true), (struct dcd_candidate) { .super = &stranger }),
		 DCD_USE_FIRST);
}

/* A failing disk may not be able to show that its log is empty. */
static void drained_cache_that_cannot_be_read(void)
{
	struct dcd_super super = make_super(1, 0, DCD_UNMIRRORED);
	struct dcd_candidate failing = { .super = &super, .dirty = true };

	CHECK_EQ(choose(failing, CACHE(2, 0, DCD_UNMIRRORED, false)), DCD_USE_SECOND);
	CHECK_EQ(choose(failing, CACHE(2, 0, DCD_ALONE, true)), DCD_USE_SECOND);
	dcd_super_begin_generation(&super, 0, 0, true);
	CHECK_EQ(choose(failing, CACHE(2, 0, DCD_UNMIRRORED, false)), DCD_USE_FIRST);
}

static struct dcd_verdict judge(struct dcd_candidate a, struct dcd_candidate b, bool marked_clean)
{
	return dcd_mirror_judge(&(struct dcd_evidence) {
		.caches = { a, b }, .mirrored = true, .marked_clean = marked_clean,
	});
}

/* A format has given the partner a new start, so only dcdctl's records tell which log is later. */
static void half_beside_its_formatted_partner(void)
{
	struct dcd_super super = make_super(2, 1, DCD_PAIRED);
	struct dcd_candidate half = { .super = &super, .dirty = true, .has_records = true };
	struct dcd_candidate formatted = CACHE(1, 0, DCD_UNMIRRORED, false);

	super.updates = cpu_to_le64(5);
	CHECK_EQ(judge(half, formatted, false).choice, DCD_BOTH_USED);
	CHECK(!judge(half, formatted, false).complete);
	CHECK_EQ(judge(half, formatted, true).choice, DCD_USE_SECOND);
	CHECK_EQ(judge(formatted, half, true).choice, DCD_USE_FIRST);
	half.outdated = true;
	CHECK_EQ(judge(half, formatted, false).choice, DCD_USE_SECOND);
	CHECK(judge(half, formatted, false).complete);
}

static void lone_cache_beside_a_half_of_another_pair(void)
{
	struct dcd_candidate alone = CACHE(1, 0, DCD_ALONE, true);
	struct dcd_candidate half = CACHE(2, 3, DCD_PAIRED, true);

	CHECK_EQ(judge(alone, half, false).choice, DCD_PARTNER_ABSENT);
	half.outdated = true;
	CHECK_EQ(judge(alone, half, false).choice, DCD_USE_FIRST);
	CHECK_EQ(judge(half, alone, false).choice, DCD_USE_SECOND);
	CHECK(!judge(half, alone, false).complete);
}

/* Record n holds two whole lines, which start at sector 16 n. */
static struct {
	struct dcd_super super;
	u8 rings[DCD_SIDES][SEGMENTS * DCD_SEGMENT_BYTES];
	u64 places[DCD_SIDES][RECORDS];
	u64 unreadable_block[DCD_SIDES];

	u32 pieces, lost;
	u8 lacking[RECORDS];
} pair __attribute__((aligned(8)));

static u8 *block_of(unsigned int side, u32 n, u32 block)
{
	return pair.rings[side] + (pair.places[side][n] + block) * DCD_BLOCK_BYTES;
}

static u64 free_place(unsigned int side, u32 n)
{
	for (;;) {
		u64 segment = n / 4 + check_random(DCD_WINDOW_SEGMENTS / 2);

		pair.places[side][n] = segment * DCD_SEGMENT_BLOCKS +
				      check_random(DCD_SEGMENT_BLOCKS / RECORD_BLOCKS) * RECORD_BLOCKS;
		if (!*block_of(side, n, 0))
			return pair.places[side][n];
	}
}

/* Each record proves the one before it, and nothing proves the last. */
static void write_log(void)
{
	memset(&pair, 0, sizeof(pair));
	pair.unreadable_block[0] = U64_MAX;
	pair.unreadable_block[1] = U64_MAX;
	pair.super = make_super(1, 2, DCD_PAIRED);
	pair.super.flags = 0;
	pair.super.data_sectors = cpu_to_le64(16 * RECORDS);
	dcd_super_begin_generation(&pair.super, 0, 0, true);

	for (u32 n = 0; n < RECORDS; n++) {
		u64 place = free_place(0, n), twin = free_place(1, n);
		struct dcd_record *record = (void *)block_of(0, n, 0);

		record->segment = cpu_to_le64(place / DCD_SEGMENT_BLOCKS);
		record->block = cpu_to_le16(place % DCD_SEGMENT_BLOCKS);
		record->twin_offset = cpu_to_le16(twin - place);
		record->seq = cpu_to_le64(FIRST_SEQ + n);
		record->generation = pair.super.generation;
		record->durable_end_seq = record->seq;
		for (u32 i = 0; i < 2; i++) {
			u8 *data = block_of(0, n, 1 + i);

			check_random_bytes(data, DCD_BLOCK_BYTES);
			dcd_record_add(record, DCD_ENTRY_DATA, 16 * n + 8 * i, 8,
				       dcd_piece_checksum(16 * n + 8 * i, data, 8));
		}
		dcd_record_seal(record, le64_to_cpu(pair.super.nonce));
		memcpy(block_of(1, n, 0), record, RECORD_BLOCKS * DCD_BLOCK_BYTES);
	}
}

static int on_read(void *context, unsigned int side, u64 segment, u64 limit, const void **data,
		   struct dcd_unreadable *unreadable)
{
	CHECK(context == &pair && segment < limit);
	*data = pair.rings[side] + segment * DCD_SEGMENT_BYTES;
	if (pair.unreadable_block[side] / DCD_SEGMENT_BLOCKS == segment)
		unreadable->blocks[pair.unreadable_block[side] % DCD_SEGMENT_BLOCKS] = 0xff;
	return 0;
}

static int on_data(void *context, const struct dcd_piece *piece)
{
	u32 line = pair.pieces++ + pair.lost;

	CHECK(context == &pair);
	CHECK_EQ(piece->sector, line * DCD_BLOCK_SECTORS);
	CHECK_EQ(piece->addr, (pair.places[0][line / 2] + 1 + line % 2) * DCD_BLOCK_SECTORS);
	return 0;
}

static int on_lost(void *context, const struct dcd_lost *lost, bool carried)
{
	CHECK(context == &pair && lost->live && !carried);
	pair.lost++;
	return 0;
}

static int on_unmirrored(void *context, const struct dcd_record *record, unsigned int sides,
			 u32 intact_pieces)
{
	CHECK(context == &pair && intact_pieces);
	pair.lacking[le64_to_cpu(record->seq) - FIRST_SEQ] = sides;
	return 0;
}

static int on_damage(void *context, const struct dcd_damage *damage)
{
	CHECK(context == &pair && damage->seq >= FIRST_SEQ);
	return -EBADMSG;
}

static int replay(unsigned int sides)
{
	static const struct dcd_replay_ops ops = {
		.read = on_read, .data = on_data, .lost = on_lost, .unmirrored = on_unmirrored,
		.damage = on_damage,
	};
	struct dcd_replay_result result;

	pair.pieces = 0;
	pair.lost = 0;
	return dcd_replay(&pair.super, sides, &ops, &pair, &result);
}

static void either_side_is_enough(void)
{
	write_log();
	for (unsigned int sides = 1; sides <= DCD_BOTH_SIDES; sides++) {
		CHECK_EQ(replay(sides), 0);
		CHECK_EQ(pair.pieces, 2 * RECORDS);
		CHECK(!memchr_inv(pair.lacking, 0, RECORDS));
	}
}

static void each_side_covers_the_other(void)
{
	u8 lacking[RECORDS] = {};

	write_log();
	for (u32 n = 0; n < RECORDS; n++) {
		unsigned int side = check_random(DCD_SIDES), block = check_random(RECORD_BLOCKS);

		if (n < RECORDS - 1 && check_random(2))
			continue;
		block_of(side, n, block)[20] ^= 1;
		lacking[n] = BIT(side);
		if (block && check_random(2)) {
			block_of(!side, n, RECORD_BLOCKS - block)[20] ^= 1;
			lacking[n] = DCD_BOTH_SIDES;
		}
	}
	CHECK_EQ(replay(DCD_BOTH_SIDES), 0);
	CHECK_EQ(pair.pieces, 2 * RECORDS);
	CHECK(!memcmp(lacking, pair.lacking, RECORDS));
}

static void damage_to_both_is_a_loss(void)
{
	u32 n = check_random(RECORDS - 1);

	write_log();
	block_of(0, n, 1)[0] ^= 1;
	block_of(1, n, 1)[9] ^= 1;
	CHECK_EQ(replay(DCD_BOTH_SIDES), 0);
	CHECK_EQ(pair.lost, 1);
	block_of(0, n, 0)[20] ^= 1;
	block_of(1, n, 0)[20] ^= 1;
	CHECK_EQ(replay(DCD_BOTH_SIDES), -EBADMSG);
}

static void make_unreadable(unsigned int side, u32 n, u32 block)
{
	pair.unreadable_block[side] = pair.places[side][n] + block;
	memset(block_of(side, n, block), 0, DCD_BLOCK_BYTES);
}

static void end_is_hidden_only_if_both_hide_it(void)
{
	write_log();
	for (unsigned int side = 0; side < DCD_SIDES; side++) {
		CHECK_EQ(replay(DCD_BOTH_SIDES), 0);
		CHECK_EQ(pair.pieces, 2 * RECORDS);
		make_unreadable(side, RECORDS - 1, 0);
	}
	CHECK_EQ(replay(DCD_BOTH_SIDES), -EBADMSG);
}

/* A power cut can leave a sector unreadable. The other side shows that its record is no loss. */
static void torn_record_with_an_unreadable_piece(void)
{
	for (unsigned int side = 0; side < DCD_SIDES; side++) {
		for (u32 unwritten = 0; unwritten < 2; unwritten++) {
			write_log();
			make_unreadable(side, RECORDS - 1, 1);
			memset(block_of(!side, RECORDS - 1, unwritten), 0, DCD_BLOCK_BYTES);
			CHECK_EQ(replay(DCD_BOTH_SIDES), 0);
			CHECK_EQ(pair.pieces, 2 * RECORDS - 2);
			CHECK_EQ(pair.lost, 0);

			/* If the other side cannot be read there either, it may have been durable. */
			make_unreadable(!side, RECORDS - 1, unwritten);
			CHECK_EQ(replay(DCD_BOTH_SIDES), 0);
			CHECK_EQ(pair.lost, 1);
		}
	}
}

int main(void)
{
	RUN(choices);
	RUN(drained_cache_that_cannot_be_read);
	RUN(drained_pair_that_went_separate_ways);
	RUN(half_beside_its_formatted_partner);
	RUN(lone_cache_beside_a_half_of_another_pair);
	RUN_SEEDS(either_side_is_enough, 3);
	RUN_SEEDS(each_side_covers_the_other, 10);
	RUN_SEEDS(damage_to_both_is_a_loss, 3);
	RUN_SEEDS(end_is_hidden_only_if_both_hide_it, 3);
	RUN_SEEDS(torn_record_with_an_unreadable_piece, 3);
	return check_status();
}
