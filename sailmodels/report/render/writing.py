"""Writes a report in the format that is asked for, or that its file's name asks for."""

from collections.abc import Callable
from pathlib import Path

from sailmodels._files import File, check_writable, name_of, write_atomically
from sailmodels.errors import SailWarning, check_choice, warn

from .content import Content
from .page import as_page

# A reader's program would not open HTML under these names.
_OTHER_FORMATS = {
    ".pdf",
    ".doc",
    ".odt",
    ".rtf",
    ".tex",
    ".md",
    ".xlsx",
    ".xls",
    ".csv",
    ".pptx",
    ".png",
    ".svg",
    ".json",
    ".ipynb",
}


def write_report(file: File, format: str | None, build: Callable[[], Content]) -> None:
    suffix = Path(name_of(file)).suffix.lower()
    chosen = format if format is not None else "docx" if suffix == ".docx" else "html"
    check_choice("format", chosen, ("html", "docx"))
    check_writable(file, may_be_text=chosen == "html")
    if format is None and suffix in _OTHER_FORMATS:
        warn(
            f"{name_of(file)!r} is written as HTML, since there is no {suffix} report. Name it .html, or .docx for "
            f"Word; a browser or Word can then save it as a PDF.",
            SailWarning,
        )
    if chosen == "docx":
        from .word import as_word

        write_atomically(file, as_word(build()))
    else:
        write_atomically(file, as_page(build()))
