# SPDX-License-Identifier: GPL-2.0
#
# `make tools` builds build/dcdctl.

DCD_VERSION := $(shell sed -n 's/^PACKAGE_VERSION="\(.*\)"/\1/p' dkms.conf)
PKG_CONFIG ?= pkg-config

TOOL_LIBRARIES := devmapper blkid fdisk mount uuid libudev libxxhash
TOOL_SHARED := dm-dcd-lookup.c $(wildcard format/*.c) \
	$(addprefix policy/,lead.c options.c placement.c rotation.c tracks.c window.c)
TOOL_SOURCES := $(wildcard tools/*.c tools/*/*.c) $(TOOL_SHARED)
TOOL_HEADERS := $(wildcard tools/*.h tools/*/*.h include/*.h)
TOOL_CFLAGS = $(HOST_CFLAGS) $(CPPFLAGS) -Iinclude -Itools -D_FILE_OFFSET_BITS=64 \
	-DDCD_VERSION='"$(DCD_VERSION)"' $(shell $(PKG_CONFIG) --cflags $(TOOL_LIBRARIES))
TOOL_LDLIBS = $(LDFLAGS) $(shell $(PKG_CONFIG) --libs $(TOOL_LIBRARIES))

.PHONY: tools tool-libraries
tools: build/dcdctl

tool-libraries:
	@$(PKG_CONFIG) --exists $(TOOL_LIBRARIES) || { echo "dcdctl needs (on Debian): pkgconf" \
		"libdevmapper-dev libblkid-dev libfdisk-dev libmount-dev libudev-dev uuid-dev" \
		"libxxhash-dev" >&2; exit 1; }

build/tools/%.o: %.c $(TOOL_HEADERS) dkms.conf | tool-libraries
	@mkdir -p $(@D)
	$(CC) $(TOOL_CFLAGS) -c -o $@ $<

build/dcdctl: $(TOOL_SOURCES:%.c=build/tools/%.o)
	$(CC) $(CFLAGS) -o $@ $^ $(TOOL_LDLIBS)

GUEST_PROGS += build/guest/dcdctl

build/guest/dcdctl: build/dcdctl
	install -D $< $@

# The host tests run a copy under the sanitizers, which leaves the host's /run and /sys alone.
HOST_TESTS += tests/dcdctl/dcdctl-host tests/dcdctl/dcdctl-machine

tests/dcdctl/dcdctl-host tests/dcdctl/dcdctl-machine: | build/host/dcdctl build/dcdctl

build/host/tools/%.o: %.c $(TOOL_HEADERS) dkms.conf | tool-libraries
	@mkdir -p $(@D)
	$(CC) $(TOOL_CFLAGS) -O0 $(SANITIZE) -DRUNTIME_DIR='"../run"' -DKERNEL_FILES='".."' \
		-c -o $@ $<

build/host/dcdctl: $(TOOL_SOURCES:%.c=build/host/tools/%.o)
	$(CC) $(SANITIZE) -o $@ $^ $(TOOL_LDLIBS)

build/host/test-estimate: build/unit/tools/advise/estimate.o
build/unit/tests/unit/test-estimate.o build/unit/tools/advise/estimate.o: tools/advise/estimate.h

# Watches the bare disk under the benchmark's loads, and compares with the published figures.
HOST_TESTS += tests/advise-check

# The planners link without system/ and offline/, which shows that they do no I/O. The checker has
# an allocator of its own, and so cannot run under the address sanitizer.
HOST_TESTS += build/host/decisions

DECIDE_SOURCES := $(wildcard tools/decide/*.c) format/mirror.c format/format.c policy/options.c \
	$(filter-out %/output.c,$(wildcard tools/base/*.c))

build/host/decisions: $(wildcard tests/decide/*.[ch]) $(DECIDE_SOURCES:%.c=build/tools/%.o)
	@mkdir -p $(@D)
	$(CC) $(TOOL_CFLAGS) -fno-builtin-malloc -o $@ $(filter %.c %.o,$^) -lblkid -luuid -lxxhash

.PHONY: decisions-long advise-long
test-long: $(if $(K)$(T),,decisions-long advise-long)

advise-long: setup
	@tests/advise-check --all

decisions-long: build/host/decisions
	@$< --long
