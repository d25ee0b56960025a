# SPDX-License-Identifier: GPL-2.0
#
# Every tests/unit/test-*.c is a host test. It is linked with the module's
# portable sources and with the other C files in tests/unit/.

UNIT_MAINS := $(wildcard tests/unit/test-*.c)
UNIT_SOURCES := $(wildcard format/*.c policy/*.c) \
	$(filter-out $(UNIT_MAINS),$(wildcard tests/unit/*.c))
UNIT_OBJECTS := $(UNIT_SOURCES:%.c=build/unit/%.o)
UNIT_HEADERS := $(wildcard include/*.h tools/dm-dcd-*.h tests/unit/*.h) \
	tests/model/random.h tests/model/platter.h tests/model/profiles.h

HOST_TESTS += $(UNIT_MAINS:tests/unit/%.c=build/host/%)

.PRECIOUS: build/unit/%.o
build/unit/%.o: %.c $(UNIT_HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_CFLAGS) $(SANITIZE) -Iinclude -Itools -DDCD_USER_CALLOC=check_calloc -c -o $@ $<

build/unit/tests/unit/test-lookup.o: dm-dcd-lookup.c
build/host/test-placement: build/unit/tests/model/platter.o

build/host/test-%: build/unit/tests/unit/test-%.o $(UNIT_OBJECTS)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(SANITIZE) -o $@ $^ -lxxhash -lm
