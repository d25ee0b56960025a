// SPDX-License-Identifier: GPL-2.0
/*
 * The commands that are written to /sys/module/modeldisk/parameters/control:
 *
 *   add LETTER KEY=NUMBER...   creates /dev/modelLETTER, full of zeros
 *   set LETTER KEY=NUMBER...   changes its settings while it runs
 *   remove LETTER              removes it; nothing may have it open
 *
 * The kernel runs one command at a time. The module cannot be unloaded.
 */
#include <linux/module.h>
#include <linux/slab.h>

#include "modeldisk.h"

#define SETTING(name)	{ #name, offsetof(struct disk_settings, name) }
#define GEOMETRY(name)	{ #name, offsetof(struct disk_settings, geometry.name) }

static const struct {
	const char *key;
	size_t offset;
} keys[] = {
	GEOMETRY(size_bytes), GEOMETRY(track_bytes), GEOMETRY(zones), GEOMETRY(skew_us),
	GEOMETRY(turn_ns), GEOMETRY(phase_ns), GEOMETRY(retry_permille),
	GEOMETRY(foreign_permille), GEOMETRY(streams_writes), GEOMETRY(writes_at_flush),
	GEOMETRY(band_tracks), GEOMETRY(wander_ppm), GEOMETRY(command_ns), GEOMETRY(flush_ns),
	GEOMETRY(unqueued_flush), GEOMETRY(fua), GEOMETRY(media_cache_ns), GEOMETRY(shingled),
	GEOMETRY(late_us), GEOMETRY(doze_after_ms), GEOMETRY(doze_exit_us),
	GEOMETRY(unload_after_ms), GEOMETRY(unload_exit_us), GEOMETRY(ideal_placer),
	SETTING(read_ns), SETTING(write_ns), SETTING(mb_per_s),
	SETTING(write_cache), SETTING(jitter_us), SETTING(ignore_writes), SETTING(ignore_flush),
	SETTING(seed),
};

static struct model_disk *disks['z' - 'a' + 1];

static u64 *find_setting(struct disk_settings *settings, const char *key)
{
	for (int i = 0; i < ARRAY_SIZE(keys); i++)
		if (!strcmp(key, keys[i].key))
			return (void *)settings + keys[i].offset;
	return NULL;
}

static int parse_settings(struct disk_settings *settings, const char *words)
{
	const struct geometry *g = &settings->geometry;
	u64 number, *setting;
	char key[32];
	int used;

	for (; sscanf(words, " %31[^=]=%llu%n", key, &number, &used) == 2; words += used) {
		setting = find_setting(settings, key);
		if (!setting)
			return -EINVAL;
		*setting = number;
	}
	if (*skip_spaces(words) || !g->size_bytes)
		return -EINVAL;
	if (!g->turn_ns)
		return settings->mb_per_s ? 0 : -EINVAL;
	return g->track_bytes >= 4096 && g->zones && g->zones <= PLATTER_MAX_ZONES ? 0 : -EINVAL;
}

static int add(struct model_disk **slot, char letter, const char *words)
{
	struct model_disk *disk = kzalloc(sizeof(*disk), GFP_KERNEL);
	char name[DISK_NAME_LEN];
	int error;

	if (!disk)
		return -ENOMEM;
	snprintf(name, sizeof(name), "model%c", letter);
	error = parse_settings(&disk->settings, words) ?: model_disk_add(disk, name);
	if (error)
		kfree(disk);
	else
		*slot = disk;
	return error;
}

static int change(struct model_disk *disk, const char *words)
{
	struct disk_settings settings;
	int error;

	spin_lock_irq(&disk->lock);
	settings = disk->settings;
	error = parse_settings(&settings, words);
	/* A rotating disk cannot become a flash drive, nor the other way round. */
	if (!settings.geometry.turn_ns != !disk->settings.geometry.turn_ns)
		error = -EINVAL;
	if (!error)
		disk->settings = settings;
	spin_unlock_irq(&disk->lock);
	return error;
}

static int execute(const char *line, const struct kernel_param *unused)
{
	struct model_disk **slot;
	char verb[8], letter;
	int used;

	if (sscanf(line, "%7s %c%n", verb, &letter, &used) != 2 || letter < 'a' || letter > 'z')
		return -EINVAL;
	slot = &disks[letter - 'a'];
	if (!strcmp(verb, "add"))
		return *slot ? -EEXIST : add(slot, letter, line + used);
	if (!*slot)
		return -ENODEV;
	if (!strcmp(verb, "set"))
		return change(*slot, line + used);
	if (strcmp(verb, "remove"))
		return -EINVAL;
	if (disk_openers((*slot)->gendisk))
		return -EBUSY;
	model_disk_remove(*slot);
	kfree(*slot);
	*slot = NULL;
	return 0;
}

static const struct kernel_param_ops control_ops = { .set = execute };
module_param_cb(control, &control_ops, NULL, 0200);

/* A module that has an init function and no exit function stays loaded. */
static int __init modeldisk_init(void)
{
	return 0;
}
module_init(modeldisk_init);

MODULE_DESCRIPTION("Modelled disks for dm-dcd's benchmark");
MODULE_LICENSE("GPL");
