"""Finds an installed font for characters that a figure's own font lacks, such as Chinese or Japanese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def use_fallback_fonts(figure: Figure) -> None:
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            families = list(text.get_fontfamily())
            lacking = _lacking(font_manager.findfont(text.get_fontproperties()), frozenset(text.get_text()))
            text.set_fontfamily([*families, *(name for name in _families_with(lacking) if name not in families)])


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    font = font_manager.get_font(path)
    return frozenset(letter for letter in characters if letter.isprintable() and not font.get_char_index(ord(letter)))


@cache
def _families_with(characters: frozenset[str]) -> tuple[str, ...]:
    families = []
    for font in _installed() if characters else ():
        with suppress(OSError, RuntimeError):  # A font may be damaged, or gone.
            if characters and (left := _lacking(font.fname, characters)) != characters:
                families.append(font.name)
                characters = left
    return tuple(families)


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Plain sans-serif ones first. matplotlib's list lacks those that were installed after it was made."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    fonts = (font for font in manager.ttflist if font.style == "normal" and "Last Resort" not in font.name)
    return sorted(fonts, key=lambda font: ("Sans" not in font.name, font.weight not in (400, "normal"), font.name))
