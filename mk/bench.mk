# SPDX-License-Identifier: GPL-2.0
#
# make demo
# make bench [ROW="physical.sync1 placement"] [ARGS="--system dm-dcd"]
# make bench-all [ARGS=...]

HOST_TESTS += tests/bench-tools tests/bench-check

.PHONY: demo bench bench-all

demo: setup
	@tests/demo

bench: setup
	@tests/benchmark $(ARGS) $(ROW)

bench-all: setup
	@tests/benchmark --all $(ARGS)

build/bench/load: $(wildcard tests/bench/load/*.[ch]) tests/model/random.h
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -pthread -o $@ $(filter %.c,$^) -lsqlite3 -lm

# The modelled disks' driver, for the kernel whose name is the stem.
build/bench/%/modeldisk.ko: $(wildcard tests/bench/driver/*) \
		$(addprefix tests/model/,platter.c platter.h random.h) build/bench/%/release
	cp $(filter tests/%,$^) $(@D)
	MAKEFLAGS= make -s -C $$(scripts/fetch-kernel $*)/build M=$(abspath $(@D)) modules \
		>$(@D)/build.log 2>&1 || { cat $(@D)/build.log >&2; exit 1; }

# This file changes only when the kernel does.
.PRECIOUS: build/bench/%/release
.PHONY: bench-always
build/bench/%/release: bench-always
	@mkdir -p $(@D)
	@release=$$(readlink -f $$(scripts/fetch-kernel $*)/vmlinuz); \
		[ "$$release" = "$$(cat $@ 2>/dev/null)" ] || echo "$$release" >$@
