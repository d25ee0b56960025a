# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bash completion for dcdctl. Commands, options and operands come from --help.

# What the word under the cursor stands for: NAME, DATA, CACHE, FILE and so on.
_dcdctl_wanted() {
	local help=$1 i word value='' position=0 operands

	for ((i = 2; i < COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		if [[ $word = = ]]; then
			[[ $value ]] || value=joined
		elif [[ $value ]]; then
			value=
		elif [[ $word = -* ]]; then
			[[ $help =~ \ "$word"(,\ --[a-z-]+)?\ ([A-Z]+) ]] && value=${BASH_REMATCH[2]}
		else
			((++position))
		fi
	done
	read -ra operands <<<"${help#*\[OPTION\]...}"
	echo "${value:-${operands[position]-}}"
}

_dcdctl() {
	local word=${COMP_WORDS[COMP_CWORD]} command=${COMP_WORDS[1]} help choices=''

	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		choices="--help --version $("$1" --help | sed -n 's/^  \([a-z-]*\) .*/\1/p')"
	elif ! help=$("$1" "$command" --help 2>/dev/null); then
		return 0
	elif [[ $word = -* ]]; then
		choices=$(grep -oE -- '--[a-z-]+' <<<"$help")
	else
		case $command:$(_dcdctl_wanted "$help") in
		create:NAME) ;;
		start:*NAME* | abandon:NAME)
			choices=$("$1" tab --names 2>/dev/null) ;;
		*NAME*)
			choices=$(cat /sys/block/dm-*/dm/name 2>/dev/null) ;;
		*:DATA | *:CACHE | *:MIRROR | *:DEVICE | *:FILE)
			compopt -o filenames 2>/dev/null
			mapfile -t COMPREPLY < <(compgen -f -- "${word:-/dev/}")
			return 0 ;;
		esac
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -F _dcdctl dcdctl
