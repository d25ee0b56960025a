/* SPDX-License-Identifier: GPL-2.0 */
/* Rebuilds the initramfs and looks into it, with the tool that this system uses for that. */
#ifndef DCDCTL_SYSTEM_INITRAMFS_H
#define DCDCTL_SYSTEM_INITRAMFS_H

#include <stdbool.h>

/* The command that rebuilds the image of every kernel, for messages. It is never NULL. */
const char *initramfs_command(void);
bool initramfs_has_builder(void);

/* Runs that command and makes /boot durable. A system without a builder counts as a success. */
bool initramfs_rebuild(void);
/* The same, but the images get these @lines in place of /etc/dcdtab, which stays as it is. */
bool initramfs_rebuild_with(const char *lines);

/* Does the running kernel's image have a file whose path has this @ending? */
bool initramfs_contains(const char *ending);

#endif
