# SPDX-License-Identifier: GPL-2.0
#
# Power cuts, the debug kernel and the mutations. See docs/reliability.md.

GUEST_PROGS += build/guest/crash-workload build/guest/crash-recover

build/guest/crash-%: tests/crash/%.c tests/crash/device.c tests/crash/device.h
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -pthread -o $@ $(filter %.c,$^) -ldevmapper -laio

.PHONY: test-long test-debug test-traps

test-long: setup
	@$(if $(K)$(T),,scripts/build-module backports-arm64 KCFLAGS=-Werror)
	@tests/run --long --jobs 2 $(addprefix --kernel ,$(or $(K),6.1 6.12 backports)) $(T)

test-debug: setup
	@scripts/debug-kernel
	@tests/run --no-host --kernel debug $(T)

test-traps: setup
	@tests/traps $(T)
