"""Writes a report in the format that its file's name asks for."""

import os
from collections.abc import Callable
from pathlib import Path

from sailmodels._files import check_writable, write_atomically

from .content import Content
from .page import as_page


def write_report(path: str | os.PathLike[str], build: Callable[[], Content]) -> None:
    check_writable(path)
    if Path(path).suffix.lower() == ".docx":
        from .word import as_word

        write_atomically(path, as_word(build()))
    else:
        write_atomically(path, as_page(build()))
