"""Renders a report as one self-contained HTML page."""

import base64
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from sailmodels._plain_text import one_line, visible
from sailmodels.report.tables.document import Table

from .content import Block, Content, Heading, Picture


def as_page(content: Content) -> bytes:
    source = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True).from_string(source)
    pngs = content.pngs(150)
    blocks = [_fields(block, number, pngs) for block, number in content.numbered()]
    return page.render(title=one_line(content.title), blocks=blocks).encode()


def _fields(block: Block, number: int, pngs: list[bytes]) -> dict[str, Any]:
    if isinstance(block, Table):
        return {
            "kind": "table",
            "html": Markup(block.as_html(prefix=(f"Table {number}. " if number else ""))),
        }  # It escapes.
    if isinstance(block, Picture):
        png, width = base64.b64encode(pngs[number - 1]).decode(), round(block.figure.get_figwidth() * 96)
        return {"kind": "picture", "png": png, "width": width, "text": f"Figure {number}. {one_line(block.caption)}"}
    return {"kind": "heading" if isinstance(block, Heading) else block.kind, "text": visible(block.text)}
