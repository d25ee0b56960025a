# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# Starts the lines of /etc/dcdtab that have the option initramfs. The scripts
# for initramfs-tools and for dracut both use these functions.

DCD_EXIT_MISSING=4
# As long as systemd waits for the missing member of an array.
DCD_DEGRADED_AFTER_S=30
# shellcheck disable=SC2034 # for the scripts that read this one
DCD_ADVICE="dm-dcd: cannot start. Fix this with dcdctl, then exit to try again.
If one cache of a mirror is lost, use: dcdctl start --degraded NAME
If the only cache is lost for good, boot with dcd.lost=NAME fsck.mode=force."

dcd_now() {
	IFS=. read -r dcd_seconds _ </proc/uptime
	echo "$dcd_seconds"
}

# dcd_assemble WAITED LIMIT: the system's own configuration may not list the
# arrays and volumes under a cache, so they are started here too.
dcd_assemble() {
	while read -r dcd_kind dcd_value _; do
		case $dcd_kind in
		md)
			for dcd_member in $(blkid -c /dev/null -t UUID="$dcd_value" -o device); do
				mdadm --quiet --incremental "$dcd_member"
			done
			if [ "$1" -ge $DCD_DEGRADED_AFTER_S ] || [ "$1" -ge $(($2 * 2 / 3)) ]; then
				mdadm --quiet --incremental --run --scan
			fi
			;;
		lv)
			[ -e "/dev/$dcd_value" ] || lvm lvchange --sysinit -ay "$dcd_value"
			;;
		esac </dev/null >/dev/null 2>&1
	done </etc/dcdtab.needs
}

# dcd_try SINCE LIMIT: one attempt, in a wait that began at the time SINCE and
# may last LIMIT seconds. Returns 0 if the boot can go on, 1 if it cannot, and
# 2 if another attempt should follow.
dcd_try() {
	dcd_waited=$(($(dcd_now) - $1))
	dcd_said=$(@SBINDIR@/dcdctl start --initramfs --patient 2>&1)
	dcd_status=$?
	if [ $dcd_status = $DCD_EXIT_MISSING ] && [ $dcd_waited -lt "$2" ]; then
		if [ $dcd_waited -ge 2 ] && [ -z "${dcd_told-}" ]; then
			echo "dm-dcd: waiting up to $2 s for its disks"
			dcd_told=yes
		fi
		dcd_assemble $dcd_waited "$2"
		return 2
	fi
	[ $dcd_status = $DCD_EXIT_MISSING ] || [ -z "$dcd_said" ] || echo "$dcd_said"
	[ $dcd_status = 0 ] || [ $dcd_status = $DCD_EXIT_MISSING ] || return 1
	# The last try, for the lines whose cache is still missing.
	@SBINDIR@/dcdctl start --initramfs 2>&1 || return 1
}
