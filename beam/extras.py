"""The optional dependencies, and the line that installs each."""

import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path, PurePath

_PACKAGES = {
    "madx": "cpymad tfs-pandas",
    "mpi": "mpi4py",
    "openpmd": "openpmd-api",
    "pyat": "accelerator-toolbox",
    "xarray": "xarray",
    "xsuite": "xsuite xtrack",
    "instruments": "npTDMS python-calamine RigolWFM spicelib tm-data-types",
}


def as_typed(path: PurePath) -> str:
    """A path in a command that the user is to copy. Windows' cmd knows only double quotes."""
    text = path.as_posix()
    if re.fullmatch(r"[\w./:-]+", text):
        return text
    return shlex.quote(text) if re.search(r'[$`"\\!]', text) else f'"{text}"'


def install_hint(extra: str) -> str:
    """It names this interpreter and the packages, so it holds however we were installed."""
    python = as_typed(Path(sys.executable))
    # An environment that uv made has no pip.
    command = f"{python} -m pip install" if find_spec("pip") else f"uv pip install -p {python}"
    return f"Install the extra ripplebeam[{extra}] with: {command} {_PACKAGES[extra]}"
