/* SPDX-License-Identifier: GPL-2.0 */
/* The commands. Each returns an exit code; main.c has checked its options. */
#ifndef DCDCTL_COMMAND_H
#define DCDCTL_COMMAND_H

#include "output.h"

struct args {
	char **words;		/* the operands, and a NULL */
	const char *data;
	const char *options;	/* every --options, joined by commas */
	const char *tab;
	const char *fio_log, *hook, *mirror, *name;
	double interval, count, wait;

	/* How often each was given. */
	int force, json, save, forget, keep_log, records, salvage, no_data_check, initramfs, yes;
	int writes, active, all, degraded, names, no_freeze, patient, prometheus, test, wipe;
};

int cmd_format(const struct args *args);
int cmd_create(const struct args *args);
int cmd_remove(const struct args *args);
int cmd_attach(const struct args *args);
int cmd_detach(const struct args *args);
int cmd_setup_root(const struct args *args);
int cmd_replace(const struct args *args);
int cmd_mirror(const struct args *args);
int cmd_grow(const struct args *args);
int cmd_wipe(const struct args *args);
int cmd_probe(const struct args *args);
int cmd_status(const struct args *args);
int cmd_health(const struct args *args);
int cmd_scan(const struct args *args);
int cmd_watch(const struct args *args);
int cmd_trace(const struct args *args);
int cmd_monitor(const struct args *args);
int cmd_drain(const struct args *args);
int cmd_writeback(const struct args *args);
int cmd_quiesce(const struct args *args);
int cmd_set(const struct args *args);
int cmd_inspect(const struct args *args);
int cmd_check(const struct args *args);
int cmd_recover(const struct args *args);
int cmd_abandon(const struct args *args);
int cmd_tab(const struct args *args);
int cmd_start(const struct args *args);
int cmd_stop(const struct args *args);
int cmd_udev(const struct args *args);
int cmd_boot_needs(const struct args *args);

/* Ends 'dcdctl health' after any error, in the way that a monitoring system expects. */
void health_say_unknown(int code, const char *message);

#endif
