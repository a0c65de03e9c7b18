# Sourced by ./start, ./check and the scripts here. All writes to stderr, so --json stays clean.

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

need_packages() {
    install_packages "$@" || {
        echo "This needs Debian's packages $*, and could not install them." >&2
        exit 2
    }
}

# prepare_emulation NAME: build the wheel in $prefix, which is kept for the next time, under
# $EMULATION_FOLDER if that is set. $HOST_PYTHON may name an environment to use instead of .venv.
prepare_emulation() {
    command -v micromamba >/dev/null || {
        echo "This needs micromamba, to fetch another system's Python from conda-forge." >&2
        exit 2
    }
    find_uv
    [ -n "${HOST_PYTHON:-}" ] || build_environment --no-dev
    host_python=${HOST_PYTHON:-$root/.venv/bin/python}
    prefix=${EMULATION_FOLDER:-${XDG_CACHE_HOME:-$HOME/.cache}/ripplebeam-emulation}/$1
    mkdir -p "$prefix"
    rm -rf "$prefix/wheel" "$prefix/work"
    "$uv" build --quiet --wheel --python "$host_python" --out-dir "$prefix/wheel" "$root"
    unset PYTHONPATH PYTHONDONTWRITEBYTECODE
}

# fetch_python CONDA_PLATFORM: put that system's Python into $prefix/python.
fetch_python() {
    [ -d "$prefix/python/conda-meta" ] || micromamba create --quiet --yes --platform "$1" \
        --prefix "$prefix/python" --override-channels --channel conda-forge python=3.11
}

# install_wheels UV_PLATFORM FOLDER [UV_EXPORT_ARGS]: pip, and the dependencies of the lock file.
install_wheels() {
    "$uv" export --quiet --project "$root" --frozen --no-dev --no-emit-project --no-hashes "${@:3}" |
        "$uv" pip install --quiet --python "$host_python" --python-platform "$1" \
            --python-version 3.11 --only-binary :all: --target "$2" --requirements - pip
}

# keep_kernels FOLDER: numba compiles a file with a new date again. A change renames the kernels.
keep_kernels() {
    touch -t 202001010000 "$1"/beam/kernels/*.py
    export NUMBA_CACHE_DIR=$prefix/kernels
}

# compare_with_host: if chain.py has tracked its beam on threads, track it on this machine too.
compare_with_host() {
    compgen -G "$prefix/work/*/threads" >/dev/null || return 0
    env -u NUMBA_CACHE_DIR PYTHONPATH="$root" "$host_python" "$root/.ci/chain.py" "$prefix/work" compare
}
