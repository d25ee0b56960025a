/* SPDX-License-Identifier: GPL-2.0 */
/* Adds, changes and forgets lines of dcdtab, with all that depends on them. */
#ifndef DCDCTL_SAVE_H
#define DCDCTL_SAVE_H

#include "cache.h"
#include "dcdtab.h"

/* Dies if @options has one that gives consent for a single activation. */
void save_require_lasting(const struct options *options);
/* Returns @tab with one more line, not yet written. Dies if that line would be bad. */
struct tab *save_prepare_line(const struct tab *tab, const char *name, const struct disk *data,
			      const char *data_spec, const struct cache *cache,
			      const char *option_list);

/* Writes @tab and rebuilds the initramfs. If that fails, it puts @old back and dies. */
void save_tab(const struct tab *tab, const struct tab *old);
/* Takes save_tab() back. */
void save_undo(const struct tab *old);

/* Takes the line out, and gives its data disk back to the system. */
void save_forget(const struct tab_entry *entry);

#endif
