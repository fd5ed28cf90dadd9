# Made by `resqueue completions bash`.
_resqueue() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD-1]}
    local command=${COMP_WORDS[1]} options= words= files=
    # Bash splits --method=exact into three words.
    [[ $current == = ]] && current=
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD-2]}
    ((COMP_CWORD == 1)) && command=
    case $command in
        '') options='--version --help' words='size check moments simulate replay fit completions' ;;
        size) options='--loss --method --radius --arrivals --seed --jobs --set --format --json --help' words='' files=1 ;;
        check) options='--loss --method --radius --capacity --strict --arrivals --seed --jobs --set --format --json --help' words='' files=1 ;;
        moments) options='--exact --at --set --format --json --help' words='' files=1 ;;
        simulate) options='--arrivals --seed --jobs --finite --capacity --trace-out --set --format --json --help' words='' files=1 ;;
        replay) options='--arrival --duration --end --class --demand --where --time-unit --from --to --date-order --decimal --capacity --format --json --help' words='' files=1 ;;
        fit) options='--arrival --duration --end --class --demand --where --time-unit --from --to --date-order --decimal --loss -o --output --help' words='' files=1 ;;
        completions) options='--help' words='bash zsh fish powershell' files= ;;
    esac
    case "$command $previous" in
        'size --loss') words='' files= ;;
        'size --method') words='ellipsoid exact blocking' files= ;;
        'size --radius') words='' files= ;;
        'size --arrivals') words='' files= ;;
        'size --seed') words='' files= ;;
        'size --jobs') words='' files= ;;
        'size --set') words='' files= ;;
        'size --format') words='table json csv markdown' files= ;;
        'check --loss') words='' files= ;;
        'check --method') words='ellipsoid exact blocking' files= ;;
        'check --radius') words='' files= ;;
        'check --capacity') words='' files= ;;
        'check --arrivals') words='' files= ;;
        'check --seed') words='' files= ;;
        'check --jobs') words='' files= ;;
        'check --set') words='' files= ;;
        'check --format') words='table json csv markdown' files= ;;
        'moments --at') words='' files= ;;
        'moments --set') words='' files= ;;
        'moments --format') words='table json csv markdown' files= ;;
        'simulate --arrivals') words='' files= ;;
        'simulate --seed') words='' files= ;;
        'simulate --jobs') words='' files= ;;
        'simulate --capacity') words='' files= ;;
        'simulate --trace-out') words='' files=1 ;;
        'simulate --set') words='' files= ;;
        'simulate --format') words='table json csv markdown' files= ;;
        'replay --arrival') words='' files= ;;
        'replay --duration') words='' files= ;;
        'replay --end') words='' files= ;;
        'replay --class') words='' files= ;;
        'replay --demand') words='' files= ;;
        'replay --where') words='' files= ;;
        'replay --time-unit') words='' files= ;;
        'replay --from') words='' files= ;;
        'replay --to') words='' files= ;;
        'replay --date-order') words='dmy mdy' files= ;;
        'replay --decimal') words='point comma' files= ;;
        'replay --capacity') words='' files= ;;
        'replay --format') words='table json csv markdown' files= ;;
        'fit --arrival') words='' files= ;;
        'fit --duration') words='' files= ;;
        'fit --end') words='' files= ;;
        'fit --class') words='' files= ;;
        'fit --demand') words='' files= ;;
        'fit --where') words='' files= ;;
        'fit --time-unit') words='' files= ;;
        'fit --from') words='' files= ;;
        'fit --to') words='' files= ;;
        'fit --date-order') words='dmy mdy' files= ;;
        'fit --decimal') words='point comma' files= ;;
        'fit --loss') words='' files= ;;
        'fit -o') words='' files=1 ;;
        'fit --output') words='' files=1 ;;
        *) [[ $current == -* ]] && words=$options files= ;;
    esac
    COMPREPLY=($(compgen -W "$words" -- "$current"))
    # With no reply, this hands over to the shell's own file name completion.
    [[ $files ]] && compopt -o default 2>/dev/null
    return 0
}
complete -F _resqueue resqueue
