# SPDX-License-Identifier: GPL-2.0
obj-m := dm-dcd.o

# dm-dcd.c cannot be compiled to dm-dcd.o, which is the name of the whole.
dm-dcd-y := dm-dcd-target.o
dm-dcd-y += dm-dcd-claim.o dm-dcd-commit.o dm-dcd-destage.o dm-dcd-env.o
dm-dcd-y += dm-dcd-format.o dm-dcd-io.o dm-dcd-keep.o dm-dcd-lookup.o
dm-dcd-y += dm-dcd-options.o dm-dcd-pass.o dm-dcd-placement.o dm-dcd-policy.o
dm-dcd-y += dm-dcd-read.o dm-dcd-recovery.o dm-dcd-replay.o dm-dcd-ring.o
dm-dcd-y += dm-dcd-segment.o dm-dcd-super.o dm-dcd-sweep.o dm-dcd-write.o
dm-dcd-y += dm-dcd-route.o

# The read cache.
dm-dcd-y += dm-dcd-ahead.o dm-dcd-blocks.o dm-dcd-budget.o dm-dcd-rcache.o dm-dcd-split.o

ccflags-y := -I$(src)/include
