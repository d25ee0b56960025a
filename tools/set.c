// SPDX-License-Identifier: GPL-2.0
/* dcdctl set */
#include "line.h"
#include "pair.h"
#include "runtime.h"
#include "save.h"
#include "set.h"

static struct options merged(struct options options, const struct options *changes)
{
	for (const struct setting *change = changes->settings; change; change = change->next)
		options_set(&options, change->key, change->value);
	return options;
}

/*
 * The module checks each change against the options that it has then. So a
 * change that needs another first, as one watermark may, waits for a second round.
 */
static void send_changes(const struct mapping *mapping, const struct options *changes)
{
	struct options live = options_from_table(mapping->table->params), left = *changes;

	for (int round = 0; round < 2; round++) {
		for (const struct setting *next = left.settings; next; next = next->next) {
			struct options trial = live;

			options_set(&trial, next->key, next->value);
			if (!round && options_check(&trial))
				continue;
			target_message(mapping, text("set %s %s", next->key, next->value));
			options_set(&left, next->key, NULL);
			live = trial;
		}
	}
}

static bool is_attached(const struct mapping *mapping)
{
	return target_moved_table(mapping) || runtime_get(mapping->name, RUN_ATTACHED);
}

void set_all_options(const struct mapping *mapping, const struct options *wanted)
{
	struct options live = options_from_table(mapping->table->params), changes = {};

	for (const struct setting *old = live.settings; old; old = old->next)
		options_set(&changes, old->key, options_default(old->key));
	/* These are what keeps an attached device safe, and no line asks for them. */
	options_set(&changes, "sync_writes", NULL);
	changes = merged(changes, wanted);
	if (is_attached(mapping))
		options_set(&changes, "drain_on_suspend", NULL);
	options_set(&changes, "salvage", NULL);
	for (const struct setting *change = changes.settings; change; change = change->next)
		if (!options_is_settable(change->key))
			options_set(&changes, change->key, NULL);
	send_changes(mapping, &changes);
}

/* Returns the operands as one list, as --options would have it. */
static const char *joined(char **words)
{
	const char *list = "";
	struct options one;

	for (; *words; words++) {
		if (!strchr(*words, '=') || strchr(*words, ',') || options_parse(&one, *words))
			die(EXIT_USAGE, "'%s' is not of the form KEY=VALUE", *words);
		list = options_list_with(list, *words);
	}
	return list;
}

static void require_settable(const struct mapping *mapping, const struct options *changes)
{
	struct options result = merged(options_from_table(mapping->table->params), changes);
	const char *error = options_check(&result);

	if (error)
		die(EXIT_REFUSED, "dm-dcd: %s", error);
	for (const struct setting *change = changes->settings; change; change = change->next)
		if (!options_is_settable(change->key))
			die(EXIT_REFUSED, "dm-dcd: %s can only be given when the device is created",
			    change->key);
	if (is_attached(mapping) && options_has(changes, "drain_on_suspend", "off"))
		die(EXIT_REFUSED, "an attached cache needs drain_on_suspend=on, or a new table would drop its dirty data");
}

/* Returns the line as it will be, in a table that is not written yet. */
static const struct tab_entry *changed_line(const struct tab_entry *entry, char **words)
{
	const char *list = entry->option_list;

	for (; *words; words++)
		list = options_list_with(list, *words);
	entry = tab_find(tab_with_field(entry, TAB_OPTIONS, list), entry->name);
	if (entry->error)
		die(EXIT_REFUSED, "cannot save: %s", entry->error);
	return entry;
}

int cmd_set(const struct args *args)
{
	const char *name = args->words[0], *list = joined(args->words + 1);
	struct options changes = pair_options(list);
	const struct tab_entry *old = NULL, *new = NULL;
	struct mapping *mapping;
	struct line line;

	if (!args->save && strcasestr(list, SHUTDOWN_DRAIN_KEY "="))
		die(EXIT_REFUSED, SHUTDOWN_DRAIN_KEY " is read from %s at shutdown; add --save",
		    args->tab);
	if (changes.mirror)
		die(EXIT_REFUSED, "use 'dcdctl mirror %s DEVICE' to add or change a mirror", name);
	if (args->save) {
		save_require_lasting(&changes);
		old = line_get(tab_read_locked(args->tab), name);
		new = changed_line(old, args->words + 1);
		line = line_locate(old);
		mapping = line_device(&line);
	} else {
		mapping = target_get(name);
	}

	if (target_is_dcd(mapping)) {
		require_settable(mapping, &changes);
		send_changes(mapping, &changes);
	}
	if (!new)
		return EXIT_SUCCESS;
	/* The initramfs reads the options of only those lines that it starts. */
	if (new->options.initramfs)
		save_tab(new->tab, old->tab);
	else
		tab_write(new->tab);
	if (mapping)
		runtime_set(mapping->name, RUN_OPTIONS, new->option_list);
	return EXIT_SUCCESS;
}
