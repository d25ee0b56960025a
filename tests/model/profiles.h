/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Drives as they are sold. Each profile lists the fields of struct geometry in which it differs
 * from PLATTER_REFERENCE. docs/testing.md says which numbers have a source; all others are assumed.
 *
 * tests/bench/disks.py reads this file too, so a value must be a plain number, and a profile may
 * include only those above it.
 */
#ifndef MODEL_PROFILES_H
#define MODEL_PROFILES_H

#define IDLE_STATES \
	.doze_after_ms = 100, .doze_exit_us = 2000, \
	.unload_after_ms = 120000, .unload_exit_us = 500000

#define SATA_COSTS \
	.command_ns = 300000, .flush_ns = 300000, .unqueued_flush = 1

#define PROFILE_DESKTOP \
	SATA_COSTS, IDLE_STATES

#define PROFILE_ENTERPRISE \
	IDLE_STATES, .fua = 1

#define PROFILE_MEDIA_CACHE \
	PROFILE_DESKTOP, .media_cache_ns = 140000

#define PROFILE_SHINGLED \
	PROFILE_DESKTOP, .shingled = 1

#define PROFILE_USB \
	PROFILE_DESKTOP, .late_us = 1000

#endif
