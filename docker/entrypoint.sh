#!/bin/sh
# Usage: [-n RANKS] COMMAND...   or   [-n RANKS] CASE.toml [OPTIONS]
set -eu
ranks=${RANKS:-1}
if [ "${1:-}" = -n ]; then
    ranks=${2:?-n needs the number of ranks}
    shift 2
fi
case ${1:-} in *.toml) set -- run "$@" ;; esac

# Apptainer mounts the image read-only, and numba ignores a cache that it cannot write to.
if ! touch /opt/cache/.writable 2>/dev/null; then
    cache=$(mktemp -d)
    trap 'rm -rf "$cache"' EXIT
    cp -R --no-preserve=mode /opt/cache/. "$cache"
    export XDG_CACHE_HOME="$cache" NUMBA_CACHE_DIR="$cache/numba" MPLCONFIGDIR="$cache/matplotlib"
    mpirun -n "$ranks" fenicsplas "$@"
else
    exec mpirun -n "$ranks" fenicsplas "$@"
fi
