// SPDX-License-Identifier: GPL-2.0
/* Kbuild cannot compile dm-dcd.c to dm-dcd.o, which is the name of the whole module. */
#include "dm-dcd.c"
