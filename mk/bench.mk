# SPDX-License-Identifier: GPL-2.0
#
# make demo
# make bench [ROW="physical.sync1 placement"] [ARGS="--system dm-dcd"]

HOST_TESTS += tests/bench-tools

.PHONY: demo bench

demo: setup
	@bench/demo

bench: setup
	@bench/run $(ARGS) $(ROW)

build/bench/load: bench/load.c
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -pthread -o $@ $< -lsqlite3
