"""Writes a file whole or not at all."""

import os
import uuid
from pathlib import Path

from .errors import SailError


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise SailError(f"Cannot write {os.fspath(path)!r}: {cause}. Give a file's name in an existing folder.")
    return target


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    target = check_writable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            os.chmod(draft, target.stat().st_mode)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
