"""The compiler options of every kernel, and their cache."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they go without reference counts, on which threads would contend.
# No fastmath: NaN marks a lost particle, and sums must keep their order.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# numba renews a cached function only when its own file changes, not when one that it calls does.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


def inline(function: Function) -> Function:
    """A few operations on lanes, merged into the loop that calls them."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A loop that only other kernels call."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def merged(function: Function) -> Function:
    """Compiled only as a part of its caller: it may return a view, and is not optimised twice."""
    return cast(Function, njit(inline="always", **_OPTIONS)(function))


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    compiled = njit(nogil=True, **_OPTIONS)(function)
    # It raises where neither the installation nor the user's cache folder is writable.
    with suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)
