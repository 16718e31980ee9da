"""The file itself: a ZIP archive of one JSON document, in any version of the format."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sailmodels._files import write_atomically
from sailmodels._version import __version__
from sailmodels.errors import SailError

from . import version1, version2
from .codec import NotPlainData, decode, encode
from .records import built
from .schema import check

FORMAT, MEMBER = "sailmodels fit", "fit.json"
_SCHEMAS = {1: version1, 2: version2}
VERSION = max(_SCHEMAS)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, AttributeError, RuntimeError)


def write_archive(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    try:
        document = {"format": FORMAT, "version": VERSION, "written_by": __version__, **encode(content)}
    except NotPlainData as error:
        raise SailError(
            f"A transform's learned state holds a {type(error.value).__name__}, which a saved fit cannot. Keep "
            "numbers, text, lists and arrays in it, or use pickle."
        ) from None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MEMBER), json.dumps(document, allow_nan=False), zipfile.ZIP_DEFLATED)
    write_atomically(path, buffer.getvalue())


def read_archive(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content, checked against its own version's schema and made into objects."""
    with open(Path(path).expanduser(), "rb") as file, reporting_damage(path):
        try:
            text = zipfile.ZipFile(file).read(MEMBER)
        except OSError as error:  # An offset in a damaged archive.
            raise ValueError(error) from None
        header = json.loads(text)
        if header["format"] != FORMAT or header["version"] < 1:
            raise ValueError("it is of another format")
        if header["version"] > VERSION:
            raise SailError(
                f"{os.fspath(path)!r} has format version {header['version']}, from a newer sailmodels "
                f"({header.get('written_by')}). This one reads up to version {VERSION}. Upgrade sailmodels."
            )
        schema = _SCHEMAS[header["version"]]
        content = json.loads(text, object_hook=partial(decode, {record.tag(): record for record in schema.RECORDS}))
        check(content, schema.File, "the file")
        for version in range(header["version"] + 1, VERSION + 1):
            content = _SCHEMAS[version].migrate(content)
        return built(content)


@contextmanager
def reporting_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except SailError:
        raise
    except _DAMAGE as error:
        raise SailError(
            f"{os.fspath(path)!r} is damaged, or is not a fit written by save() ({type(error).__name__}: {error}). "
            "Copy it again, or refit and save."
        ) from None
