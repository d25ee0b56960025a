# SPDX-License-Identifier: GPL-2.0
#
# make demo
# make bench [ROW="physical.sync1 placement"] [ARGS="--system dm-dcd"]

HOST_TESTS += tests/bench-tools

.PHONY: demo bench

demo: setup
	@tests/demo

bench: setup
	@tests/benchmark $(ARGS) $(ROW)

build/bench/load: tests/bench/load.c
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -pthread -o $@ $< -lsqlite3
