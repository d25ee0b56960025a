// SPDX-License-Identifier: GPL-2.0
#include "check.h"
#include "model-log.h"

#define DATA_SECTORS	BIT_ULL(34)

/* One for all logs: under ASan, a new one each time would take most of the run. */
static u8 ring[MODEL_MAX_SEGMENTS * DCD_SEGMENT_BYTES] __attribute__((aligned(8)));

void model_format(struct model_log *log, u32 nr_segments, u32 window)
{
	static const u8 uuid[16];

	memset(log, 0, sizeof(*log));
	log->nr_segments = nr_segments;
	log->window = window;
	log->ring = memset(ring, 0, nr_segments * DCD_SEGMENT_BYTES);
	dcd_super_format(&log->super, DCD_LOG_START_SECTOR + nr_segments * DCD_SEGMENT_SECTORS,
			 uuid, check_random(U64_MAX));
	log->super.data_sectors = cpu_to_le64(DATA_SECTORS);
	model_activate(log, 0, 0, true);
}

static void drop_records(struct model_log *log, u32 first, u32 end)
{
	for (u32 i = first; i < end; i++) {
		free(log->records[i].overwritten);
		free(log->records[i].entries);
	}
	memmove(log->records + first, log->records + end,
		(log->nr_records - end) * sizeof(*log->records));
	log->nr_records -= end - first;
}

void model_free(struct model_log *log)
{
	drop_records(log, 0, log->nr_records);
}

u8 *model_block(const struct model_log *log, u64 segment, u32 block)
{
	return log->ring + segment % log->nr_segments * DCD_SEGMENT_BYTES + block * DCD_BLOCK_BYTES;
}

static void write_super(struct model_log *log, u32 flags)
{
	log->super.flags = cpu_to_le32(flags);
	dcd_super_seal(&log->super);
	CHECK_EQ(dcd_super_check(&log->super), DCD_SUPER_VALID);
}

void model_activate(struct model_log *log, u64 end_seq, u64 head_segment, bool empty)
{
	dcd_super_begin_generation(&log->super, end_seq, head_segment, empty);
	write_super(log, 0);
	log->open_segment = head_segment;
	log->head_segment = head_segment;
	log->next_seq = le64_to_cpu(log->super.generation);
	log->durable_end_seq = log->next_seq;
	log->end_seq = empty ? log->next_seq : end_seq;
	memset(log->blocks_used, 0, sizeof(log->blocks_used));
	if (empty)
		drop_records(log, 0, log->nr_records);
}

/* Adds an entry to both @record and its @header, with data if @room allows. */
static void add_entry(struct model_log *log, struct model_record *record,
		      struct dcd_record *header, u32 room)
{
	struct model_entry *entry = &record->entries[record->nr_entries++];
	struct dcd_piece *piece = &entry->piece;
	u8 *data = (u8 *)header + record->sectors * DCD_SECTOR_BYTES;

	piece->sector = check_random(DATA_SECTORS - DCD_MAX_REVOKE_SECTORS);
	if (room && (record->nr_entries == 1 || check_random(5))) {
		entry->type = DCD_ENTRY_DATA;
		piece->sectors = 1 + check_random(min_t(u32, room, 8 - piece->sector % 8));
		piece->addr = (data - log->ring) / DCD_SECTOR_BYTES;
		for (u32 i = 0; i < piece->sectors; i++)
			check_random_bytes(data + i * DCD_SECTOR_BYTES, 16);
		piece->checksum = dcd_piece_checksum(piece->sector, data, piece->sectors);
		record->sectors += piece->sectors;
	} else {
		entry->type = DCD_ENTRY_REVOKE;
		piece->sectors = 1 + check_random(DCD_MAX_REVOKE_SECTORS);
	}
	dcd_record_add(header, entry->type, piece->sector, piece->sectors, piece->checksum);
}

struct model_record *model_write_at(struct model_log *log, u64 segment, u32 nr_entries)
{
	u8 *used = &log->blocks_used[segment % log->nr_segments];
	struct dcd_record *header = (void *)model_block(log, segment, *used);
	struct model_record *record = &log->records[log->nr_records];
	u32 room = (DCD_SEGMENT_BLOCKS - *used) * DCD_BLOCK_SECTORS;
	u32 bytes = min(room, (1 + nr_entries) * DCD_BLOCK_SECTORS) * DCD_SECTOR_BYTES;

	if (!room || segment >= le64_to_cpu(log->super.tail_segment) + log->nr_segments)
		return NULL;

	log->nr_records++;
	*record = (struct model_record) {
		.seq = log->next_seq++,
		.segment = segment,
		.block = *used,
		.sectors = DCD_BLOCK_SECTORS,
		.overwritten = memcpy(malloc(bytes), header, bytes),
		.entries = calloc(nr_entries, sizeof(*record->entries)),
	};
	memset(header, 0, DCD_BLOCK_BYTES);
	while (nr_entries--)
		add_entry(log, record, header, room - record->sectors);
	header->segment = cpu_to_le64(segment);
	header->block = cpu_to_le16(record->block);
	header->seq = cpu_to_le64(record->seq);
	header->generation = log->super.generation;
	header->prior_end_seq = log->super.prior_end_seq;
	header->durable_end_seq = cpu_to_le64(log->durable_end_seq);
	dcd_record_seal(header, le64_to_cpu(log->super.nonce));

	*used += DIV_ROUND_UP(record->sectors, DCD_BLOCK_SECTORS);
	log->end_seq = log->next_seq;
	log->head_segment = max(log->head_segment, segment + 1);
	if (log->head_segment > log->open_segment + log->window)
		log->open_segment = log->head_segment - log->window;
	return record;
}

struct model_record *model_write(struct model_log *log)
{
	u32 nr_entries = 1 + check_random(check_random(8) ? 4 : DCD_RECORD_ENTRIES);
	u64 segment = log->open_segment + check_random(log->window);
	struct model_record *record = NULL;

	if (!check_random(20))
		segment = log->head_segment + check_random(log->window);
	for (; !record && segment < log->head_segment + log->window; segment++)
		record = model_write_at(log, segment, nr_entries);
	return record;
}

void model_flush(struct model_log *log)
{
	for (u32 i = log->nr_records; i-- && log->records[i].overwritten;) {
		free(log->records[i].overwritten);
		log->records[i].overwritten = NULL;
	}
	log->durable_end_seq = log->next_seq;
}

static void note_extent(struct model_log *log, u32 flags)
{
	model_flush(log);
	log->super.head_segment = cpu_to_le64(log->head_segment);
	log->super.durable_end_seq = cpu_to_le64(log->durable_end_seq);
	write_super(log, flags);
}

void model_checkpoint(struct model_log *log, u64 tail_segment)
{
	u32 done = log->nr_records;

	while (done && log->records[done - 1].segment >= tail_segment)
		done--;
	if (done)
		log->super.tail_seq = cpu_to_le64(log->records[done - 1].seq + 1);
	drop_records(log, 0, done);
	for (u64 segment = le64_to_cpu(log->super.tail_segment); segment < tail_segment; segment++)
		log->blocks_used[segment % log->nr_segments] = 0;
	log->super.tail_segment = cpu_to_le64(tail_segment);
	note_extent(log, 0);
}

void model_shut_down(struct model_log *log)
{
	note_extent(log, DCD_SUPER_CLEAN);
}

void model_tear(struct model_log *log, struct model_record *record, bool (*lose)(u32 sector))
{
	size_t header_bytes = 128 + 16 * record->nr_entries;

	for (u32 sector = 0; sector < record->sectors; sector++) {
		size_t offset = sector * DCD_SECTOR_BYTES, vital = DCD_SECTOR_BYTES;
		u8 *now = model_block(log, record->segment, record->block) + offset;

		if (!lose(sector))
			continue;
		if (sector < DCD_BLOCK_SECTORS)
			vital = offset < header_bytes ? min(header_bytes - offset, vital) : 0;
		record->lost |= !!memcmp(now, record->overwritten + offset, vital);
		memcpy(now, record->overwritten + offset, DCD_SECTOR_BYTES);
	}
}

static u32 tear_percent;

static bool by_chance(u32 sector)
{
	(void)sector;
	return check_random(100) < tear_percent;
}

u32 model_power_cut(struct model_log *log, u32 percent)
{
	u32 end = log->nr_records, orphans = 0, intact = 0;

	for (u32 i = log->nr_records; i-- && log->records[i].overwritten;) {
		struct model_record *record = &log->records[i];

		if (check_random(100) < percent) {
			tear_percent = check_random(2) ? 100 : 10;
			model_tear(log, record, by_chance);
		}
		if (record->lost) {
			end = i;
			orphans = intact;
		} else {
			intact++;
		}
	}
	if (end < log->nr_records) {
		log->end_seq = log->records[end].seq;
		if (log->end_seq == le64_to_cpu(log->super.generation))
			log->end_seq = max(le64_to_cpu(log->super.prior_end_seq),
					   le64_to_cpu(log->super.tail_seq));
	}
	drop_records(log, end, log->nr_records);
	model_flush(log);
	return orphans;
}
