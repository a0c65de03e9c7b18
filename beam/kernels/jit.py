"""How kernels are compiled and cached.

Left to itself, numba optimises every function and turns it into machine code, and does both again
in each of its callers. Here only an `entry` gets machine code, once, with all that it calls.
"""

import gc
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from filelock import FileLock
from numba import types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they go without reference counts, on which threads would contend.
# No fastmath: NaN marks a lost particle, and sums must keep their order.
_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PATIENCE = 60  # s that a process waits for another's compilation

# numba renews a cached function only when its own file changes, not when one that it calls does.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


class _PartLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into that of its callers."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LoopLibrary(_PartLibrary):
    def add_ir_module(self, module: Any) -> None:
        """A loop keeps a function of its own, and so has all the registers to itself."""
        for function in module.functions:
            if not function.is_declaration and function.linkage in ("", "external"):
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _EntryLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Once the parts are private, LLVM drops the fields of their arguments that go unread."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _Compiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        flags = self.state.flags
        part = _PartLibrary if flags.forceinline else _LoopLibrary
        kind = part if flags.no_cpython_wrapper else _EntryLibrary
        self.state.library = kind(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _Part(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves every constant that a caller passes."""
        return super().get_call_template([types.unliteral(kind) for kind in args], kws)


class _SharedCache(FunctionCache):
    """Of the processes that miss a kernel at the same time, one compiles it and the others wait."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self.lock = FileLock(Path(self.cache_path, f"{function.__name__}.lock"), _PATIENCE)

    def load_overload(self, *key: Any) -> Any:
        if (compiled := super().load_overload(*key)) is not None:
            return compiled
        self.lock = FileLock(self.lock.lock_file, _PATIENCE)  # a forked process needs its own
        with suppress(OSError, NotImplementedError):  # too long a wait, or a disk without locks
            self.lock.acquire()
        return super().load_overload(*key)


class _Entry(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if isinstance(self._cache, _SharedCache):
                self._cache.lock.release()
            if collecting:
                gc.enable()


def _dispatcher(kind: type[CPUDispatcher], function: Any, **options: Any) -> Any:
    return kind(function, targetoptions=_OPTIONS | options, pipeline_class=_Compiler)


def inline(function: Function) -> Function:
    """A few operations on lanes, merged into the loop that calls them."""
    return cast(Function, _dispatcher(_Part, function, no_cpython_wrapper=True, forceinline=True))


def kernel(function: Function) -> Function:
    """A loop that only other kernels call."""
    return cast(Function, _dispatcher(_Part, function, no_cpython_wrapper=True))


def merged(function: Function) -> Function:
    """Typed only as a part of its caller, so that it may return a view of an array."""
    return cast(Function, _dispatcher(_Part, function, inline="always"))


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, and is cached on disk."""
    function.__qualname__ += f"_{_SOURCES}"
    compiled = _dispatcher(_Entry, function, nogil=True)
    # It raises where neither the installation nor the user's cache folder is writable.
    with suppress(RuntimeError):
        compiled._cache = _SharedCache(function)
    return cast(Function, compiled)
