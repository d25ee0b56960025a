# SPDX-License-Identifier: GPL-2.0
# scripts/build-rpms fills in the version from dkms.conf.

%global debug_package %{nil}
%global systemd_dir %{_prefix}/lib/systemd
%global install_settings PREFIX=%{_prefix} SBINDIR=%{_sbindir} INITRAMFS=dracut \\\
    UDEVDIR=%{_prefix}/lib/udev/rules.d UNITDIR=%{systemd_dir}/system

Name:           dm-dcd
Version:        @VERSION@
Release:        1%{?dist}
Summary:        Log-structured write cache for slow disks
License:        GPL-2.0-only
Group:          System Environment/Base
Source0:        %{name}-%{version}.tar.gz
BuildRequires:  gcc
BuildRequires:  make
BuildRequires:  pkgconfig(blkid)
BuildRequires:  pkgconfig(devmapper)
BuildRequires:  pkgconfig(fdisk)
BuildRequires:  pkgconfig(libudev)
BuildRequires:  pkgconfig(libxxhash)
BuildRequires:  pkgconfig(mount)
BuildRequires:  pkgconfig(uuid)
Requires:       device-mapper
Recommends:     %{name}-dkms = %{version}

%description
dm-dcd is a device-mapper target that makes small synchronous writes fast. It
appends them to a log on a cache disk, and moves them to the data disk when
that is idle.

This package has dcdctl, which sets up, watches, drains and recovers caches,
and the udev, systemd and dracut files that activate /etc/dcdtab at boot.

%package dkms
Summary:        Kernel module of the dm-dcd write cache
Group:          System Environment/Kernel
BuildArch:      noarch
Requires:       %{name} = %{version}
Requires:       dkms
Requires(preun): dkms
Requires(preun): %{name}
Requires(posttrans): dkms

%description dkms
This package has the source of the dm-dcd module, which DKMS builds for each
kernel from Linux 6.1 on whose headers are installed.

%prep
%setup -q

# A compiler that is newer than the source may have new warnings.
%build
%make_build tools CFLAGS="%{optflags} -fPIE" CPPFLAGS=-Wno-error \
    LDFLAGS="%{?build_ldflags} -pie"

%install
make install DESTDIR=%{buildroot} %{install_settings}
strip %{buildroot}%{_sbindir}/dcdctl
gzip -9n %{buildroot}%{_mandir}/man?/*

# The other tests boot virtual machines.
%check
truncate -s 8M cache
build/dcdctl format --tab none cache
build/dcdctl check --tab none cache

# Devices go on running through an upgrade. Only the monitor is restarted.
%post
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    systemctl try-restart dcd-monitor.service || :
fi

%preun
if [ "$1" = 0 ]; then
    %{_datadir}/dcd/may-remove || exit 1
    [ ! -d /run/systemd/system ] ||
        systemctl stop dcd-scrub.timer dcd-scrub.service dcd-monitor.service || :
fi

%preun dkms
if [ "$1" = 0 ] && [ -x %{_datadir}/dcd/may-remove ]; then
    %{_datadir}/dcd/may-remove || exit 1
fi
dkms remove -m %{name} -v %{version} --all || :

# In an upgrade, this runs after the old package has removed its module.
%posttrans dkms
for headers in /lib/modules/*/build; do
    [ -d "$headers" ] || continue
    kernel=${headers%%/build}
    dkms install -m %{name} -v %{version} -k "${kernel##*/}" ||
        echo "dm-dcd is not built for ${kernel##*/}" >&2
done

%files
%license COPYING
%doc README.md docs/*.md docs/*.rst docs/*.svg
%{_sbindir}/dcdctl
%{_datadir}/dcd/
%{_datadir}/bash-completion/completions/dcdctl
%{_mandir}/man5/dcdtab.5*
%{_mandir}/man8/dcdctl.8*
%{_prefix}/lib/dracut/modules.d/90dcd/
%{_prefix}/lib/udev/rules.d/63-storage-dcd.rules
%{systemd_dir}/system/dcd*
%{systemd_dir}/system-generators/dcd-generator

%files dkms
%license COPYING
%doc docs/dm-dcd.rst
%{_usrsrc}/%{name}-%{version}/

%changelog
* @DATE@ The dm-dcd project <dm-dcd@example.org> - @VERSION@-1
- debian/changelog in the source lists the changes.
