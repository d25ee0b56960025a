/* SPDX-License-Identifier: GPL-2.0 */
/* The running system: its kernel command line, its initramfs and systemd. */
#ifndef DCDCTL_SYSTEM_H
#define DCDCTL_SYSTEM_H

#include "output.h"

/* The value of the last @key=VALUE among the blank-separated @words, or NULL. */
const char *system_last_value(const char *words, const char *key);
const char *system_command_line(void);
/* Does the kernel's command line say dcd.lost=NAME? */
bool system_cache_is_lost(const char *name);

bool system_is_initramfs(void);
bool system_has_initramfs_tool(void);
/* Rebuilds the initramfs of every kernel, if the system has a tool for that. */
bool system_update_initramfs(void);
/* The command that does so, for messages. */
const char *system_update_command(void);
/* Does the running kernel's initramfs have a file whose path has this @ending? */
bool system_initramfs_has(const char *ending);

bool system_runs_systemd(void);
bool system_is_shutting_down(void);
/* In a unit: asks systemd not to time it out during a wait of this length. */
void system_need_time(double seconds);
/* Starts or stops dcd@NAME.service, so that systemd knows what has been done by hand. */
void system_tell_unit(const char *verb, const char *name);

#endif
