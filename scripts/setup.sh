#!/usr/bin/env bash
# Make .venv and install fenicsplas into it, with the system libraries that it needs.
# Usage: setup.sh fenics   for the main job and its pictures
#        setup.sh docs     for the site of the manual too
#        setup.sh dev      for everything, tests and benchmarks included
set -euo pipefail
cd "$(dirname "$0")/.."
case ${1:-} in
    dev | docs) extra=$1 ;;
    *) extra=fenics,plot ;;
esac

# Print the Debian packages whose library or program is absent.
missing_packages() {
    local libraries need
    libraries=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p)
    local needs=(
        cc:gcc cc:libc6-dev libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1
        libXcursor.so.1:libxcursor1 libXfixes.so.3:libxfixes3 libXft.so.2:libxft2
        libXinerama.so.1:libxinerama1 libgomp.so.1:libgomp1 libEGL.so.1:libegl1
    )
    [ "$extra" != dev ] || needs+=(ccx:calculix-ccx chromium:chromium chromedriver:chromium-driver)
    for need in "${needs[@]}"; do
        grep -qF "${need%:*} (" <<<"$libraries" || command -v "${need%:*}" >/dev/null || echo "${need#*:}"
    done
}

install_system_packages() {
    local packages as_root=()
    packages=$(missing_packages | xargs)
    [ -n "$packages" ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    echo "Installing system packages: $packages"
    # shellcheck disable=SC2086
    if ! { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends $packages; } >/dev/null; then
        echo "Some system libraries are missing. Install them, or your distribution's equivalents:" >&2
        echo "    sudo apt-get install $packages" >&2
        return 1
    fi
}

# Forms are compiled at run time, so a Python without its headers will not do.
is_usable() {
    "$1" -c 'import ensurepip, os, sys, sysconfig
headers = os.path.join(sysconfig.get_path("include"), "Python.h")
sys.exit(sys.version_info < (3, 12) or not os.path.exists(headers))' 2>/dev/null
}

find_python() {
    local candidate pyenv_root
    pyenv_root=$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")
    for candidate in ${PYTHON:-} python3 python3.{12..15} "$pyenv_root"/versions/*/bin/python; do
        if is_usable "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    if command -v uv >/dev/null && uv python install 3.12 >&2; then
        uv python find --managed-python 3.12
        return
    fi
    echo "No Python of 3.12 or later, with venv and its headers, was found." >&2
    echo "Install one (apt-get install python3-venv python3-dev; or uv python install 3.12)," >&2
    echo "or name it: make PYTHON=/path/to/python" >&2
    return 1
}

install_python_packages() {
    if ! is_usable .venv/bin/python; then
        local python
        python=$(find_python)
        "$python" -m venv --clear .venv
    fi
    echo "Installing fenicsplas[$extra] into .venv"
    # uv is several times faster, but only pip reads pip's own settings, such as a private index.
    { .venv/bin/python -m pip install -q uv && .venv/bin/uv pip install -q --compile-bytecode -p .venv -e ".[$extra]"; } ||
        .venv/bin/python -m pip install -q -e ".[$extra]"
}

install_system_packages &
system=$!
install_python_packages
wait $system
