# SPDX-License-Identifier: GPL-2.0
#
# The test rig. Other files in mk/ may add to:
#   HOST_TESTS   programs that `make test` runs on the host
#   GUEST_PROGS  programs that must be built before a guest boots

HOST_TESTS += build/host/model-calibration tests/kernel-choice
GUEST_PROGS += build/guest/stamp-io $(patsubst tests/%.c,build/%,$(wildcard tests/guest/*.c))

.PHONY: setup test lint rig list-host-tests

setup:
	@scripts/setup

test: setup
	@tests/run $(addprefix --kernel ,$(K)) $(T)

lint: setup
	@scripts/lint

# Expanded late, when every file in mk/ has had its say.
.SECONDEXPANSION:
rig: build/rig/disk-model.so build/rig/agent $$(GUEST_PROGS)

list-host-tests:
	@echo $(HOST_TESTS)

MODEL_HEADERS := $(wildcard tests/model/*.h)

build/rig/disk-model.so: $(addprefix tests/model/,plugin.c control.c platter.c store.c) \
		$(MODEL_HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -Wno-unused-parameter -shared -fPIC -pthread \
		-o $@ $(filter %.c,$^) -lm

build/host/model-calibration: tests/model/calibration.c tests/model/platter.c $(MODEL_HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) $(SANITIZE) -o $@ $(filter %.c,$^) -lm

build/rig/agent: tests/harness/agent.c
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -static -s -o $@ $<

# An emulated CPU runs vector instructions more slowly than plain ones.
STAMP_CFLAGS = -fno-tree-vectorize

build/guest/stamp-io: $(wildcard tests/stamps/*.[ch])
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) $(STAMP_CFLAGS) -pthread -o $@ $(filter %.c,$^)

build/guest/%: tests/guest/%.c $(wildcard tests/guest/*.h)
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) -pthread -o $@ $< $(LDLIBS)
