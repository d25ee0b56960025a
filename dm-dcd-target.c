// SPDX-License-Identifier: GPL-2.0
/* Gives dm-dcd.c an object name of its own: see Kbuild. */
#include "dm-dcd.c"
