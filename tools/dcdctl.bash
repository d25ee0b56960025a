# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bash completion for dcdctl. Commands, options, operands and keys come from --help.

# What the word under the cursor stands for: NAME, DATA, CACHE, FILE and so on.
_dcdctl_wanted() {
	local help=$1 i word value='' position=0 operands

	for ((i = 2; i < COMP_CWORD; i++)); do
		word=${COMP_WORDS[i]}
		if [[ $word = = || ${COMP_WORDS[i + 1]} = = ]]; then
			# It is all one word to dcdctl.
			[[ $word = -* ]] || continue
		fi
		if [[ $value ]]; then
			value=
		elif [[ $word = -* ]]; then
			[[ $help =~ \ "$word"(,\ --[a-z-]+)?\ ([A-Z]+) ]] && value=${BASH_REMATCH[2]}
		else
			((++position))
		fi
	done
	read -ra operands <<<"${help#*\[OPTION\]...}"
	# An operand that ends with dots may be repeated.
	[[ ${operands[position]-} || ${operands[*]} != *...* ]] || position=-1
	echo "${value:-${operands[position]-}}"
}

# _dcdctl_settings HELP: completes the last part of KEY=VALUE,KEY=VALUE. Bash cuts
# words at each '=' and not at commas, so the key is the word before the '='.
_dcdctl_settings() {
	local word=${COMP_WORDS[COMP_CWORD]} key='' keys

	keys=$(sed -n '/^Keys/,$s/^  \([a-z_]*=\?[^ ]*\).*/\1/p' <<<"$1")
	if [[ $word = = ]]; then
		key=${COMP_WORDS[COMP_CWORD - 1]} word=''
	elif [[ $word != *,* && ${COMP_WORDS[COMP_CWORD - 1]} = = ]]; then
		key=${COMP_WORDS[COMP_CWORD - 2]}
	fi
	if [[ $key && $key != -* ]]; then
		keys=$(sed -n "s/^${key##*,}=//p" <<<"$keys" | tr '|' '\n' | grep '^[a-z]')
		mapfile -t COMPREPLY < <(compgen -W "$keys" -- "$word")
		return
	fi
	# shellcheck disable=SC2001 # each line is cut
	mapfile -t COMPREPLY < <(compgen -P "${word%"${word##*,}"}" \
		-W "$(sed 's/=.*/=/' <<<"$keys")" -- "${word##*,}")
	[[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace 2>/dev/null || true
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
		*:KEY*)
			_dcdctl_settings "$help"
			return 0 ;;
		start:*NAME* | abandon:NAME)
			choices=$("$1" tab --names 2>/dev/null) ;;
		*NAME*)
			choices=$(cat /sys/block/dm-*/dm/name 2>/dev/null) ;;
		setup:DATA* | teardown:DATA*)
			compopt -o filenames 2>/dev/null
			mapfile -t COMPREPLY < <(compgen -f -- "${word:-/}"
				compgen -W "$(vgs --noheadings -o vg_name 2>/dev/null)" -- "$word")
			return 0 ;;
		*:DATA | *:CACHE | *:MIRROR | *DEVICE* | *FILE*)
			compopt -o filenames 2>/dev/null
			mapfile -t COMPREPLY < <(compgen -f -- "${word:-/dev/}")
			return 0 ;;
		esac
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -F _dcdctl dcdctl
