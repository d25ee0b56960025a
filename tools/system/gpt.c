// SPDX-License-Identifier: GPL-2.0
#include "dm-dcd-format.h"
#include "system/gpt.h"

/* In the first MiB, where no share lies. */
#define ASIDE_SECTOR	1024
#define CRC_POLYNOMIAL	0xedb88320

/* As in the UEFI specification. */
struct gpt_header {
	char signature[8];
	__le32 revision, header_bytes, crc, reserved;
	__le64 own_block, other_block, first_usable_block, last_usable_block;
	u8 uuid[16];
	__le64 entries_block;
	__le32 entries, entry_bytes, entries_crc;
	u8 rest[DCD_SECTOR_BYTES - 92];
};

static u32 crc_of(const void *bytes, size_t count)
{
	u32 crc = ~0U;

	for (const u8 *byte = bytes; count--; byte++) {
		crc ^= *byte;
		for (int bit = 0; bit < 8; bit++)
			crc = crc >> 1 ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
	}
	return ~crc;
}

const struct error *gpt_move_entries_aside(const struct disk *disk, unsigned int unit)
{
	static u8 entries[ASIDE_SECTOR / 2 * DCD_SECTOR_BYTES];
	struct gpt_header header;
	const struct error *error = disk_read(disk, &header, unit, 1);
	u64 from, to, sectors;

	if (error)
		return error;
	from = le64_to_cpu(header.entries_block) * unit;
	/* After a power cut the entries may still be aside, and libfdisk then writes them there. */
	to = from == ASIDE_SECTOR ? 2 * unit : ASIDE_SECTOR;
	sectors = DIV_ROUND_UP((u64)le32_to_cpu(header.entries) * le32_to_cpu(header.entry_bytes),
			       DCD_SECTOR_BYTES);
	if (memcmp(header.signature, "EFI PART", sizeof(header.signature)) ||
	    le32_to_cpu(header.header_bytes) > sizeof(header) || sectors > ASIDE_SECTOR / 2 ||
	    (from != ASIDE_SECTOR && from != 2 * unit))
		return fail(EXIT_DAMAGED, "the partition table of %s is damaged or unusual; see 'fdisk --list %s'",
			    disk->path, disk->path);
	header.entries_block = cpu_to_le64(to / unit);
	header.crc = 0;
	header.crc = cpu_to_le32(crc_of(&header, le32_to_cpu(header.header_bytes)));
	return disk_read(disk, entries, from, sectors) ?: disk_write(disk, entries, to, sectors) ?:
	       disk_flush(disk) ?: disk_write(disk, &header, unit, 1) ?: disk_flush(disk);
}
