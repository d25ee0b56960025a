# SPDX-License-Identifier: GPL-2.0
#
# The simulator of the read area's policy. Without arguments it is a host test.

HOST_TESTS += build/host/simulate-area

build/host/simulate-area: $(wildcard tests/area/*.[ch] include/*.h) policy/catalog.c policy/curator.c
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -Iinclude -Itools -o $@ $(filter %.c,$^) -lxxhash -lm
