/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A wish is a command line as data: what the operator has typed, or what a refusal recommends.
 * Parsing, --help, bash completion and the text of advice all follow the two tables here.
 */
#ifndef DCDCTL_WISH_H
#define DCDCTL_WISH_H

#include "base/text.h"

#define DEFAULT_TAB "/etc/dcdtab"

/* --help lists the commands in this order, under the headings that arguments.c has. */
enum command {
	CMD_ADVISE, CMD_SETUP, CMD_HEALTH, CMD_STATUS, CMD_TEARDOWN,
	CMD_FORMAT, CMD_CREATE, CMD_REMOVE, CMD_ATTACH, CMD_DETACH, CMD_SETUP_ROOT, CMD_PROBE,
	CMD_WIPE,
	CMD_WATCH, CMD_TRACE, CMD_SCAN, CMD_MONITOR, CMD_SCRUB,
	CMD_SET, CMD_REPLACE, CMD_MIRROR, CMD_GROW, CMD_SHRINK, CMD_DRAIN, CMD_WRITEBACK,
	CMD_QUIESCE,
	CMD_INSPECT, CMD_CHECK, CMD_RECOVER, CMD_ABANDON, CMD_REPORT,
	CMD_TAB, CMD_START, CMD_STOP, CMD_UDEV, CMD_BOOT_NEEDS,
	COMMANDS
};

struct wish {
	enum command command;
	const char * const *words;	/* the operands, and a NULL */
	const char *data;
	const char *options;		/* every --options, joined by commas */
	const char *tab;
	const char *cache, *fio_log, *hook, *mirror, *name, *size;
	double interval, count, time, wait;

	/* How often each was given. */
	int force, json, save, forget, keep_log, records, salvage, no_data_check, initramfs, yes;
	int writes, active, all, degraded, names, no_freeze, patient, prometheus, test, wipe;
	int activate, discard, early, hold, serials, trace, dry_run, help;

	/* 'stop --all' asks for every drain before it waits for any. */
	bool only_begin;
	/*
	 * For one disk of 'setup': how many still need a share, the plan of the disk before it while
	 * that has not been carried out, and the size that was shown.
	 */
	unsigned int sharers;
	const struct plan *before;
	u64 share_sectors;
};

enum flag_kind { FLAG_SWITCH, FLAG_STRING, FLAG_LIST, FLAG_NUMBER, FLAG_TIME };

struct flag {
	const char *name;
	char letter;
	enum flag_kind kind;
	size_t field;			/* its offset in struct wish */
	const char *value, *help;
};

struct syntax {
	const char *name, *operands;
	int min_operands, max_operands;
	const char *flags;		/* each between spaces */
	const char *help;
};

/* The first ends with a flag that has no name. */
extern const struct flag wish_flags[];
extern const struct syntax wish_syntax[COMMANDS];

#define for_each_flag(flag) for (const struct flag *flag = wish_flags; flag->name; flag++)

bool wish_takes(enum command command, const struct flag *flag);

/* A new wish with up to three operands, which uses the same dcdtab as @origin. */
#define wish_for(origin, command, ...) wish_new((origin)->tab, command, \
						(const char *[4]) { __VA_ARGS__ })
struct wish *wish_new(const char *tab, enum command command, const char * const *words);

/* The command line, quoted for a shell. */
const char *wish_text(const struct wish *wish);
const char *shell_word(const char *word);

#endif
