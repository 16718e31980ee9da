"""Compiling several kernels at once. numba compiles one at a time, so other processes put the rest in its cache."""

import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import numba

from .compiling import has_empty_cache

_LOCK = threading.Lock()
_LONGEST_WAIT = 120  # Seconds. Whatever a helper fails to do is done here, when it is needed.


def is_compiled(function: Any) -> bool:
    return bool(function.overloads)


def compile_together(signatures: dict[Any, tuple[Any, ...]]) -> None:
    """The first is compiled in this process. The others are then in the cache, if there are cores for them."""
    (first, signature), *others = signatures.items()
    with _LOCK:
        is_collecting = gc.isenabled()
        helpers: list[subprocess.Popen[bytes]] = []
        try:
            gc.disable()  # The compiler's many small objects make each collection slow.
            wanted = [
                (own.py_func.__module__, own.py_func.__name__, kinds) for own, kinds in others if has_empty_cache(own)
            ]
            count = min(numba.config.NUMBA_DEFAULT_NUM_THREADS - 1, len(wanted))
            if sys.executable and not hasattr(sys, "frozen"):
                with suppress(OSError):
                    helpers.extend(_helper(wanted[number::count]) for number in range(count))
            first.compile(signature)
            with suppress(subprocess.TimeoutExpired):
                for helper in helpers:
                    helper.wait(_LONGEST_WAIT)
        finally:
            if is_collecting:
                gc.enable()
            for helper in helpers:
                helper.kill()
                helper.wait()


def _helper(kernels: list[tuple[str, str, tuple[Any, ...]]]) -> "subprocess.Popen[bytes]":
    settings = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }
    command = [sys.executable, "-P", "-m", __name__]
    silent = subprocess.DEVNULL
    helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent, env=os.environ | settings)
    assert helper.stdin is not None
    with suppress(OSError), helper.stdin:
        pickle.dump(kernels, helper.stdin)
    return helper


if __name__ == "__main__":
    gc.disable()
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(importlib.import_module(module), name).compile(signature)
