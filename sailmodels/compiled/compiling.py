"""How kernels are compiled and cached."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without reference counts (_nrt), threads do not contend for shared arrays and compiling takes far less.
_OPTIONS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_SOURCES = (
    path
    for folder in ("compiled", "families", "solver/kernels")
    for path in sorted((Path(__file__).parent.parent / folder).glob("*.py"))
)
_SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
    # numba would compile it once more for each constant, such as 0, that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(Function, dispatcher)


def spliced(function: Function) -> Function:
    """Splice a function into its one caller. numba compiles each callee again with every level above it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, as kernels also may, and cache it on disk."""
    return _cached(function)


def addressed(function: Function) -> Function:
    """Compile a function that is only called by its address, and cache it on disk."""
    return _cached(function, no_cpython_wrapper=True)


def _cached(function: Function, **options: bool) -> Function:
    # numba watches only this function's own file, so the cache's name must stand for the kernels it calls.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder can be written, so each process compiles for itself.
        dispatcher._cache = _cache_for(function)
    return cast(Function, dispatcher)


class _Cache(FunctionCache):
    """A cache that is damaged, or cannot be written, only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._is_slow = function.__name__ == "trace"

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = None
        try:
            found = super().load_overload(signature, context)
        except Exception:  # Unpickling a file that was cut short can raise anything.
            with suppress(OSError):
                self.flush()
        if found is None and self._is_slow:
            print("sailmodels: compiling the solver. This happens once, and is then cached.", file=sys.stderr)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def has_empty_cache(function: Any) -> bool:
    """Whether what another process compiled would be of use to this one."""
    if not isinstance(function._cache, _Cache):
        return False
    return not any(Path(function.stats.cache_path).glob(f"*.{function.py_func.__qualname__}-*.nbi"))


def _cache_for(function: Callable[..., Any]) -> _Cache:
    try:
        return _Cache(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_folder()
        try:
            return _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual


def _private_folder() -> str:
    """Return a temporary folder that only this user can write, since cached code is run; "" if none."""
    try:
        folder = Path(tempfile.gettempdir(), f"sailmodels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return ""
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""
