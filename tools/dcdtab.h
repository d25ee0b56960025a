/* SPDX-License-Identifier: GPL-2.0 */
/* Reads and edits the text of /etc/dcdtab. line.h finds the disks and devices that it names. */
#ifndef DCDCTL_DCDTAB_H
#define DCDCTL_DCDTAB_H

#include "options.h"

#define DEFAULT_TAB "/etc/dcdtab"

enum tab_field { TAB_NAME, TAB_DATA, TAB_CACHE, TAB_OPTIONS, TAB_FIELDS };

struct span {
	size_t start, end;
};

/* A bad line is an entry too, so that its data disk stays hidden. */
struct tab_entry {
	struct tab_entry *next;
	const struct tab *tab;		/* the file that it is in */
	const char *name, *data, *cache, *option_list;	/* "" if absent */
	struct options options;
	const char *error;		/* with the file's name and the line's number */
	unsigned int line;
	struct span whole, fields[TAB_FIELDS];		/* in the file's text */
};

struct tab {
	const char *path;
	const char *text;
	struct tab_entry *entries;
	bool unsaved;			/* see unsaved.h */
};

/* A file that does not exist is empty. */
struct tab *tab_read(const char *path);
struct tab_entry *tab_find(const struct tab *tab, const char *name);
/* Is it the file that the boot uses, and not one given with --tab? */
bool tab_is_system(const struct tab *tab);

/*
 * To change the file: read it with tab_read_locked(), which keeps other writers
 * out, make a changed copy with one of the next three, and write that.
 */
struct tab *tab_read_locked(const char *path);
/* The new line is the last entry. The caller checks its error. */
struct tab *tab_with_line(const struct tab *tab, const char *name, const char *data,
			  const char *cache, const char *option_list);
struct tab *tab_with_field(const struct tab_entry *entry, enum tab_field field, const char *value);
struct tab *tab_without(const struct tab_entry *entry);
struct tab_entry *tab_last(const struct tab *tab);
void tab_write(const struct tab *tab);

#endif
