/* SPDX-License-Identifier: GPL-2.0 */
#ifndef FAULTS_HISTORY_H
#define FAULTS_HISTORY_H

/* Runs the history of a seed on blank disks. It returns if it passes, and calls fail() if not. */
void run_history(unsigned int seed);

#endif
