#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# dracut reads this script each time udev has settled, until dcd-started.sh is
# content. It tries once and returns, since dracut's other jobs may be what
# brings the disks.

# shellcheck source=system/early-boot.sh
. /lib/dcd-early-boot.sh

if [ ! -e /run/dcd-started ]; then
	if [ -z "${dcd_since-}" ]; then
		modprobe -q dm-mod
		dcd_since=$(dcd_now)
		dcd_limit=$(getarg rootdelay=)
	fi
	dcd_try "$dcd_since" "${dcd_limit:-90}" >&2
	case $? in
	0) : >/run/dcd-started ;;
	1)
		echo "$DCD_ADVICE" >&2
		emergency_shell -n dcd "dm-dcd cannot start"
		dcd_since=$(dcd_now)
		;;
	# dracut gives up after a number of rounds, and rootdelay= may ask for longer.
	*) [ "${dcd_limit:-0}" -le 90 ] || export main_loop=0 ;;
	esac
fi
