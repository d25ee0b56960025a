# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Shared by the scripts in this directory.

TOP=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
DCD_CACHE=${DCD_CACHE:-$HOME/.cache/dm-dcd}
export TOP DCD_CACHE PATH=$PATH:/usr/sbin:/sbin

say() { echo "${0##*/}: $*" >&2; }
die() { say "$@"; exit 1; }

as_root() {
	if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# lock FILE: wait for FILE's lock and hold it until the script ends.
lock() {
	local fd

	mkdir -p "$(dirname "$1")"
	exec {fd}>"$1"
	flock "$fd"
}

# apt_retry CMD...: package lists may be missing or stale; refresh on failure.
apt_retry() {
	"$@" && return
	say "refreshing the package lists"
	as_root apt-get -qq update
	"$@"
}

# unpack DIR PACKAGE...: download packages and unpack them without installing.
unpack() {
	local dir=$1 deb

	shift
	mkdir -p "$dir/debs"
	(cd "$dir/debs" &&
		apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$@") ||
		return
	for deb in "$dir"/debs/*.deb; do
		dpkg-deb -x "$deb" "$dir" || return
	done
	rm -r "$dir/debs"
}
