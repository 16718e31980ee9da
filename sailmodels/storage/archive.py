"""The file itself: a ZIP archive of one JSON document, in any version of the format."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from sailmodels._files import File, name_of, opened_for_reading, write_atomically
from sailmodels._version import __version__
from sailmodels.errors import SailError

from . import version1, version2, version3, version4
from .codec import NotPlainData, decode, encode
from .records import built
from .schema import check

FORMAT, MEMBER = "sailmodels fit", "fit.json"
_SCHEMAS = {1: version1, 2: version2, 3: version3, 4: version4}
VERSION = max(_SCHEMAS)
_MOST_BYTES = 500_000_000  # Unpacked.
_QUICKEST = 1  # Of zlib's levels. On digits, its default takes five times as long and saves a tenth.


def write_archive(path: File, content: dict[str, Any]) -> None:
    try:
        document = {"format": FORMAT, "version": VERSION, "written_by": __version__, **encode(content)}
    except NotPlainData as error:
        raise SailError(
            f"A transform's learned state holds a {type(error.value).__name__}, which a saved fit cannot. Keep "
            "numbers, text, lists and arrays in it, or use pickle."
        ) from None
    buffer, text = io.BytesIO(), json.dumps(document, allow_nan=False)
    if len(text) > _MOST_BYTES:
        raise SailError(
            f"This fit takes {len(text) / 1e6:,.0f} MB, and a saved one may take {_MOST_BYTES / 1e6:,.0f} MB. Refit "
            "with only the selected terms and save that, or use pickle."
        )
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MEMBER), text, zipfile.ZIP_DEFLATED, _QUICKEST)
    write_atomically(path, buffer.getvalue())


def read_archive(path: File) -> dict[str, Any]:
    """The content, checked against its own version's schema and made into objects."""
    with opened_for_reading(path) as file, reporting_damage(path):
        text = _unpacked(zipfile.ZipFile(file))
        header = {key: value for key, value in json.loads(text).items() if key in ("format", "version", "written_by")}
        if header["format"] != FORMAT or header["version"] < 1:
            raise ValueError("it is of another format")
        if header["version"] > VERSION:
            raise SailError(
                f"{name_of(path) or 'The file'!r} has format version {header['version']}, from a newer sailmodels "
                f"({header.get('written_by')}). This one reads up to version {VERSION}. Upgrade sailmodels."
            )
        schema = _SCHEMAS[header["version"]]
        content = json.loads(text, object_hook=partial(decode, {record.tag(): record for record in schema.RECORDS}))
        check(content, schema.File, "the file")
        for version in range(header["version"] + 1, VERSION + 1):
            content = _SCHEMAS[version].migrate(content)
        return built(content)


def _unpacked(archive: zipfile.ZipFile) -> bytes:
    member = archive.getinfo(MEMBER)
    if member.file_size > _MOST_BYTES or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"it unpacks to more than {_MOST_BYTES / 1e6:,.0f} MB, or is packed in another way")
    return archive.open(member).read(member.file_size + 1)  # Without a bound, a false size would be unpacked whole.


@contextmanager
def reporting_damage(path: File) -> Iterator[None]:
    try:
        yield
    except SailError:
        raise
    except Exception as error:  # Arbitrary bytes can make zipfile, json and NumPy raise nearly anything.
        raise SailError(
            f"{name_of(path) or 'The file'!r} is damaged, or is not a fit written by save() ({type(error).__name__}: "
            f"{error}). Copy it again, or refit and save."
        ) from None
