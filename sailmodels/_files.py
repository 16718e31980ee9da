"""Writes a file whole or not at all. A file is given by its path, or is one that the user has open."""

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .errors import SailError

File = str | os.PathLike[str] | IO[Any]


def name_of(file: File) -> str:
    """Empty for a buffer."""
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", "")
    return os.fspath(name) if isinstance(name, str | os.PathLike) else ""


def check_writable(file: File, may_be_text: bool = False) -> None:
    if isinstance(file, str | os.PathLike):
        target = Path(file).expanduser().resolve()
        if target.is_dir() or not target.parent.is_dir():
            cause = "it is a folder" if target.is_dir() else "its folder does not exist"
            raise SailError(f"Cannot write {name_of(file)!r}: {cause}. Give a file's name in an existing folder.")
    elif not hasattr(file, "write"):
        raise SailError(f"Give a file's name or an open file, not {type(file).__name__}.")
    elif (
        getattr(file, "closed", False)
        or not getattr(file, "writable", lambda: True)()
        or (_is_text(file) and not may_be_text)
    ):
        raise SailError("The file must be open for writing bytes. Open it with mode 'wb', or use io.BytesIO.")


def _is_text(file: IO[Any]) -> bool:
    return isinstance(file, io.TextIOBase) or hasattr(file, "encoding")


def write_atomically(file: File, content: bytes) -> None:
    if not isinstance(file, str | os.PathLike):
        # Only HTML goes to a text file, and references keep its characters whatever the encoding.
        file.write(content.decode().encode("ascii", "xmlcharrefreplace").decode() if _is_text(file) else content)
        return
    check_writable(file)
    target = Path(file).expanduser().resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as opened:
            opened.write(content)
            opened.flush()
            os.fsync(opened.fileno())
        if target.exists():
            os.chmod(draft, target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is None:
            raise
        raise type(error)(error.errno, error.strerror, name_of(file)) from None  # The draft's name would puzzle.
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def opened_for_reading(file: File) -> Iterator[IO[bytes]]:
    if isinstance(file, str | os.PathLike):
        with open(Path(file).expanduser(), "rb") as opened:
            yield opened
    elif not hasattr(file, "read") or _is_text(file):
        raise SailError("Give a file's name, or a file that is open for reading bytes, with mode 'rb'.")
    else:
        yield file if getattr(file, "seekable", bool)() else io.BytesIO(file.read())
