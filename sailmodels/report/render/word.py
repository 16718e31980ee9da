"""Renders a report for Word, with real tables, numbered captions and figures of 300 dpi."""

import io
from datetime import UTC, datetime
from typing import Any

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from sailmodels._plain_text import one_line, visible
from sailmodels._types import Array
from sailmodels.report.tables.document import Table

from .content import Content, Heading, Paragraph, Picture

_WIDTH, _MOST_HEIGHT = 6.6, 8.0  # Inches that fit both A4 and letter paper.
_INCHES_PER_LETTER, _CELL_MARGINS = 0.0075, 0.16  # The first is for each point of the type's size.
_BOLD = 1.1
_LONGEST_PROPERTY = 255
_STYLES = {"body": "Normal", "lead": "Normal", "warning": "Warning", "note": "Note", "code": "Code"}


def as_word(content: Content) -> bytes:
    document = docx.Document()
    _set_up(document, one_line(content.title))
    numbered, pngs = list(content.numbered()), content.pngs(300)
    for (block, number), (following, _) in zip(numbered, [*numbered[1:], (None, 0)]):
        if isinstance(block, Table):
            _caption(document, "Table", number, block.title).paragraph_format.keep_with_next = True
            _table(document, block, isinstance(following, Paragraph) and following.kind == "note")
        elif isinstance(block, Picture):
            _picture(document, block, pngs[number - 1])
            _caption(document, "Figure", number, block.caption)
        elif isinstance(block, Heading):
            document.add_heading(one_line(block.text), 1)
        else:
            document.add_paragraph(visible(block.text), _STYLES[block.kind])
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _set_up(document: Any, title: str) -> None:
    section, properties = document.sections[0], document.core_properties
    section.left_margin = section.right_margin = (section.page_width - Inches(_WIDTH)) // 2
    properties.title, properties.author, properties.comments = title[:_LONGEST_PROPERTY], "", ""
    properties.created = properties.modified = datetime.now(UTC)
    for name, size in (
        ("Normal", 10.5),
        ("Title", 18),
        ("Heading 1", 13),
        ("Caption", 9.5),
        ("Note", 9),
        ("Warning", 10.5),
        ("Code", 8.5),
        ("Cell", 9),
    ):
        if name not in document.styles:
            document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = document.styles["Normal"]
        style = document.styles[name]
        style.font.size, style.font.color.rgb = Pt(size), RGBColor(0, 0, 0)
    styles = document.styles
    styles["Normal"].font.name, styles["Code"].font.name, styles["Warning"].font.bold = "Arial", "Courier New", True
    for name, before, after in (("Caption", 10, 5), ("Note", 4, 4), ("Cell", 1, 1), ("Normal", 6, 6)):
        spacing = styles[name].paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1.0
    document.add_heading(title, 0)


def _element(tag: str, *children: Any, **attributes: str) -> Any:
    element = OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})
    element.extend(children)
    return element


def _caption(document: Any, kind: str, number: int, text: str) -> Any:
    """The number is one of Word's fields, so that it stays right when the table or figure is moved."""
    paragraph = document.add_paragraph((f"{kind} " if number else ""), "Caption")
    if number:
        paragraph.add_run().element.append(_element("w:fldChar", fldCharType="begin"))
        instruction = _element("w:instrText")
        instruction.text = f"SEQ {kind} \\* ARABIC"
        paragraph.add_run().element.append(instruction)
        paragraph.add_run().element.append(_element("w:fldChar", fldCharType="separate"))
        paragraph.add_run(str(number))
        paragraph.add_run().element.append(_element("w:fldChar", fldCharType="end"))
    paragraph.add_run((". " if number else "") + one_line(text))
    return paragraph


def _picture(document: Any, picture: Picture, png: bytes) -> None:
    """One that is too large for the page is shrunk, and keeps its 300 dpi or more."""
    width, height = picture.figure.get_size_inches()
    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next, paragraph.alignment = True, WD_ALIGN_PARAGRAPH.CENTER
    paragraph.paragraph_format.space_before = Pt(12)
    run = paragraph.add_run()
    run.add_picture(io.BytesIO(png), Inches(width * min(1, _WIDTH / width, _MOST_HEIGHT / height)))
    run.element.xpath(".//wp:docPr")[0].set("descr", one_line(picture.caption))


def _table(document: Any, source: Table, has_note: bool) -> None:
    """Ruled above, below, and under the header, as journals rule them."""
    size, widths = _type_and_widths(source)
    table = document.add_table(0, len(widths))
    table.autofit, style = False, document.styles["Cell"].style_id
    for column, width in zip(table.columns, widths):
        column.width = Inches(width)
    for number, line in enumerate(source.lines):
        row, is_header = table.add_row(), source.has_header and not number
        is_last = number == len(source.lines) - 1
        flags = ["w:cantSplit", *["w:tblHeader"] * is_header]
        for cell, text, align in zip(row.cells, line, source.aligns):
            paragraph = cell.paragraphs[0]
            paragraph.paragraph_format.element.style = style  # Setting it by name would search all styles.
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if align == "l" else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.keep_with_next = has_note if is_last else len(source.lines) < 20 or number < 3
            run = paragraph.add_run(text)
            run.bold, run.font.size = is_header, Pt(size)
            sides = ["w:top"] * (not number) + ["w:bottom"] * (is_header or is_last)
            if sides:
                rules = (_element(side, val="single", sz="6", color="000000") for side in sides)
                cell_element = paragraph.paragraph_format.element.getparent()
                cell_element.get_or_add_tcPr().append(_element("w:tcBorders", *rules))
        paragraph.paragraph_format.element.getparent().getparent().get_or_add_trPr().extend(map(_element, flags))


def _room_for(word: str) -> float:
    """In average letters of Arial, of which capitals, m and w take about one and a half."""
    return sum(
        1.75 if sign in "MWmw%" else 1.45 if sign.isupper() else 0.6 if sign in "fijlt.,()" else 1.08 for sign in word
    )


def _type_and_widths(table: Table) -> tuple[float, Array]:
    """A column gets room for its longest word, and then its share of the rest. A crowded table gets smaller type."""
    columns = list(zip(*table.lines))
    words = np.array([min(max(_room_for(word) for cell in own for word in cell.split(" ")), 26) for own in columns])
    if table.has_header:  # It is bold, and has no limit.
        words = np.maximum(words, [_BOLD * max(map(_room_for, cell.split(" "))) for cell in table.lines[0]])
    wanted = np.maximum([min(max(map(len, own[table.has_header :]), default=0), 60) for own in columns], words)
    room = (_WIDTH - _CELL_MARGINS * len(columns)) / _INCHES_PER_LETTER
    size = float(np.clip(np.floor(2 * room / max(words.sum(), 0.8 * wanted.sum() * table.has_header, 1)) / 2, 6, 9))
    spare, given = max(room / size - words.sum(), 0), words.astype(float)
    for is_number in (True, False):  # A number should not wrap; a name may.
        lacking = (wanted - given) * (np.array(list(table.aligns)) == ("r" if is_number else "l"))
        lacking *= min(1, spare * (0.7 if is_number else 1) / max(lacking.sum(), 1e-9))
        given, spare = given + lacking, spare - lacking.sum()
    widths = given * size * _INCHES_PER_LETTER + _CELL_MARGINS
    return size, widths * _WIDTH / widths.sum()
