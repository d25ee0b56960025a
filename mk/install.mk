# SPDX-License-Identifier: GPL-2.0
#
#   make install       dcdctl, the boot files, and the module's source for DKMS
#   make uninstall     the reverse, once /etc/dcdtab lists no device
#   make deb           build/deb/dm-dcd-dkms_*.deb and dcd-tools_*.deb
#   make rpm           build/rpm/dm-dcd-*.rpm, checked with rpmlint
#   make test-install  boot Debian guests from the Debian packages; SYSTEM= picks some
#   make test-packages install by each route, and run the result; ROUTE= picks some

PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
# Debian 12's packages keep these in /lib, and both initramfs tools ignore /usr/local.
UDEVDIR ?= $(if $(filter /usr,$(PREFIX)),,$(PREFIX))/lib/udev/rules.d
UNITDIR ?= $(if $(filter /usr,$(PREFIX)),,$(PREFIX))/lib/systemd/system
GENERATORDIR ?= $(UNITDIR)-generators
DRACUTDIR ?= /usr/lib/dracut/modules.d
INITRAMFSDIR ?= $(if $(filter /usr,$(PREFIX)),/usr/share,/etc)/initramfs-tools
INITCPIODIR ?= $(if $(filter /usr,$(PREFIX)),/usr/lib,/etc)/initcpio
# The builders of an initramfs whose hooks are installed.
INITRAMFS ?= dracut initramfs-tools $(if $(wildcard /usr/bin/mkinitcpio),mkinitcpio)
DKMSDIR ?= /usr/src/dm-dcd-$(DCD_VERSION)

# source:mode:destination
INSTALLED = \
	tools/dcdctl.8:644:$(DATADIR)/man/man8/dcdctl.8 \
	tools/dcdtab.5:644:$(DATADIR)/man/man5/dcdtab.5 \
	tools/dcdctl.bash:644:$(DATADIR)/bash-completion/completions/dcdctl \
	system/63-storage-dcd.rules:644:$(UDEVDIR)/63-storage-dcd.rules \
	system/dcd@.service:644:$(UNITDIR)/dcd@.service \
	system/dcd-shutdown.service:644:$(UNITDIR)/dcd-shutdown.service \
	system/dcd-early-drain.service:644:$(UNITDIR)/dcd-early-drain.service \
	system/dcd-monitor.service:644:$(UNITDIR)/dcd-monitor.service \
	system/dcd-scrub.service:644:$(UNITDIR)/dcd-scrub.service \
	system/dcd-scrub.timer:644:$(UNITDIR)/dcd-scrub.timer \
	system/dcd-generator:755:$(GENERATORDIR)/dcd-generator \
	system/early-boot.sh:644:$(DATADIR)/dcd/early-boot.sh \
	system/may-remove:755:$(DATADIR)/dcd/may-remove \
	$(foreach builder,$(INITRAMFS),$(INSTALLED_FOR_$(builder)))
INSTALLED_FOR_dracut = \
	system/dracut/module-setup.sh:755:$(DRACUTDIR)/90dcd/module-setup.sh \
	system/dracut/dcd-start.sh:755:$(DRACUTDIR)/90dcd/dcd-start.sh \
	system/dracut/dcd-started.sh:755:$(DRACUTDIR)/90dcd/dcd-started.sh
INSTALLED_FOR_initramfs-tools = \
	system/initramfs/hook:755:$(INITRAMFSDIR)/hooks/dcd \
	system/initramfs/local-top:755:$(INITRAMFSDIR)/scripts/local-top/dcd \
	system/initramfs/local-bottom:755:$(INITRAMFSDIR)/scripts/local-bottom/dcd
INSTALLED_FOR_mkinitcpio = \
	system/mkinitcpio/install:644:$(INITCPIODIR)/install/dcd \
	system/mkinitcpio/hook:644:$(INITCPIODIR)/hooks/dcd \
	system/mkinitcpio/dcd-initrd.service:644:$(DATADIR)/dcd/dcd-initrd.service \
	system/mkinitcpio/zz-dcd.conf:644:/etc/mkinitcpio.conf.d/zz-dcd.conf

MODULE_SOURCES = Makefile dkms.conf \
	$(filter-out %.mod.c,$(wildcard Kbuild *.[ch] $(MODULE_DIRS:%=%/*.[ch])))

.PHONY: install install-tools install-dkms uninstall deb rpm test-install test-packages

install: install-tools install-dkms
	@test -n "$(DESTDIR)" || echo "Build the module with: dkms install dm-dcd/$(DCD_VERSION)"

install-tools: build/dcdctl
	install -D build/dcdctl "$(DESTDIR)$(SBINDIR)/dcdctl"
	@set -e; for item in $(INSTALLED); do \
		from=$${item%%:*} mode=$${item#*:} to="$(DESTDIR)$${item#*:*:}"; \
		echo "install $$from $$to"; \
		install -D -m $${mode%%:*} $$from "$$to"; \
		sed -i 's|@SBINDIR@|$(SBINDIR)|g; s|@UDEVDIR@|$(UDEVDIR)|g' "$$to"; \
		sed -i 's|@DATADIR@|$(DATADIR)|g' "$$to"; \
	done

install-dkms:
	set -e; for file in $(MODULE_SOURCES); do \
		install -D -m 644 $$file "$(DESTDIR)$(DKMSDIR)/$$file"; \
	done

# Without these files the next boot would mount the data disks without their caches.
uninstall:
	@dcdctl="$(DESTDIR)$(SBINDIR)/dcdctl"; \
	if [ -x "$$dcdctl" ] && { "$$dcdctl" tab --names --tab "$(DESTDIR)/etc/dcdtab"; \
		"$$dcdctl" tab --names --tab "$(DESTDIR)/etc/dcdtab.unsaved"; \
		[ -n "$(DESTDIR)" ] || dmsetup ls --target dcd 2>/dev/null | grep '('; } | grep .; then \
		echo "These devices still have caches: run 'dcdctl remove --forget' on each" >&2; \
		exit 1; \
	fi
	@if [ -z "$(DESTDIR)" ] && [ -d /var/lib/dkms/dm-dcd/$(DCD_VERSION) ]; then \
		dkms remove dm-dcd/$(DCD_VERSION) --all; \
	fi
	rm -f "$(DESTDIR)$(SBINDIR)/dcdctl"
	@for item in $(INSTALLED); do rm -fv "$(DESTDIR)$${item#*:*:}"; done
	rm -rf "$(DESTDIR)$(DKMSDIR)" "$(DESTDIR)$(DRACUTDIR)/90dcd"

deb:
	@scripts/build-debs

rpm:
	@scripts/build-rpms

test-packages: setup
	@tests/install/packages $(addprefix --route ,$(ROUTE))

test-install: setup deb
	@tests/install/run $(addprefix --system ,$(SYSTEM))
