"""What a report says, apart from any format. `page` and `word` only render it."""

import io
import itertools
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sailmodels.errors import NeedsRows, SailError
from sailmodels.report.tables.document import Document, Table


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str
    kind: Literal["body", "lead", "warning", "note", "code"] = "body"


class Picture(NamedTuple):
    figure: Figure
    caption: str

    def drawn(self, dpi: int) -> Image.Image:
        """`savefig` would draw it twice."""
        self.figure.set_dpi(dpi)
        return Image.frombytes("RGBA", *FigureCanvasAgg(self.figure).print_to_buffer()[::-1])


Block = Heading | Paragraph | Picture | Table


class Content(NamedTuple):
    title: str
    blocks: list[Block]

    def numbered(self) -> Iterator[tuple[Block, int]]:
        """Each block with its number among the figures or the tables. A list of facts has 0."""
        counts: Counter[type] = Counter()
        for block in self.blocks:
            is_counted = isinstance(block, Picture) or (isinstance(block, Table) and block.has_header)
            counts[type(block)] += is_counted
            yield block, counts[type(block)] * is_counted

    def pngs(self, dpi: int) -> list[bytes]:
        """Of its pictures, in order. Each is packed while the next is drawn."""
        with ThreadPoolExecutor(1) as packer:
            pictures = (block.drawn(dpi) for block in self.blocks if isinstance(block, Picture))
            return list(packer.map(_png, pictures, itertools.repeat(dpi)))


def _png(image: Image.Image, dpi: int) -> bytes:
    buffer = io.BytesIO()
    image.convert("RGB").save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()


def notes(*texts: str) -> list[Block]:
    return [Paragraph(text, "note") for text in texts if text]


def blocks_of(summary: Document) -> list[Block]:
    return [*summary.tables, *notes(*summary.notes)]


def summarised(heading: str, summary: Document) -> list[Block]:
    return [Heading(heading), *map(Paragraph, summary.lead), *blocks_of(summary)]


def absence(title: str, obstacle: SailError) -> Paragraph:
    reason = "The saved file does not hold it." if isinstance(obstacle, NeedsRows) else obstacle
    return Paragraph(f"{title} could not be shown. {reason}", "warning")
