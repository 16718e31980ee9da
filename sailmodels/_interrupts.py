"""Lets Ctrl-C, which only the main thread receives, stop the work of other threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Tasks run in their callers' context, so a task of a task watches the flags of both.
_FLAGS: ContextVar[tuple[threading.Event, ...]] = ContextVar("flags of abandoned work", default=())


class Abandoned(Exception):
    """Nobody waits for this thread's result any longer."""


@contextmanager
def watching(flag: threading.Event | None) -> Iterator[None]:
    """Make `checkpoint` raise in this thread and its tasks once the flag is set."""
    token = _FLAGS.set((*_FLAGS.get(), *filter(None, [flag])))
    try:
        yield
    finally:
        _FLAGS.reset(token)


def checkpoint() -> None:
    """Long loops call this several times a second."""
    if any(flag.is_set() for flag in _FLAGS.get()):
        raise Abandoned
