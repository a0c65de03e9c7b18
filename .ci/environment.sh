# Sourced by ./start, ./check and .ci/lowest. All here writes to stderr, so --json stays clean.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# find_uv: set $uv to the program, fetching it first if need be.
find_uv() {
    local python
    uv=$(command -v uv || echo "$root/.uv/bin/uv")
    if [ ! -x "$uv" ]; then
        python=$(command -v python3.11 || command -v python3) || {
            echo "Ripplebeam needs Python 3.11 to 3.14, and found no python3." >&2
            exit 2
        }
        echo "Installing uv into .uv" >&2
        "$python" -m venv "$root/.uv" >&2
        "$root/.uv/bin/pip" install --quiet uv >&2
    fi
}

# build_environment [UV_SYNC_ARGS]: make .venv from the lock file.
build_environment() {
    find_uv
    if [ ! -e "$root/.venv" ]; then
        echo "Building the environment in .venv" >&2
        "$uv" venv --project "$root" --seed --quiet "$root/.venv" >&2
    fi
    UV_PROJECT_ENVIRONMENT="$root/.venv" \
        "$uv" sync --project "$root" --frozen --inexact --compile-bytecode --quiet "$@" >&2 ||
        return
    # Python would compile these at every start where it is told not to write its own cache.
    "$root/.venv/bin/python" -m compileall -q "$root"/{beam,circuits,powersupply,ripplebeam} >&2
}

# install_packages NAME...: install Debian packages, if that can be done without a prompt.
install_packages() {
    local sudo=()
    command -v apt-get >/dev/null || return 1
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        sudo=(sudo -n)
    fi
    echo "Installing with apt-get: $*" >&2
    "${sudo[@]}" apt-get update -qq >/dev/null &&
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

has_ngspice_library() {
    [ -n "${NGSPICE_LIBRARY_PATH:-}" ] ||
        "$root/.venv/bin/python" -c \
            'import ctypes.util, sys; sys.exit(not ctypes.util.find_library("ngspice"))'
}
