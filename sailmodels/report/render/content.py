"""What a report says, apart from any format. `page` and `word` only render it."""

import io
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from matplotlib.figure import Figure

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

    def png(self, dpi: int) -> bytes:
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
        return buffer.getvalue()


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


def notes(*texts: str) -> list[Block]:
    return [Paragraph(text, "note") for text in texts if text]


def blocks_of(summary: Document) -> list[Block]:
    return [*summary.tables, *notes(*summary.notes)]


def summarised(heading: str, summary: Document) -> list[Block]:
    return [Heading(heading), *map(Paragraph, summary.lead), *blocks_of(summary)]


def absence(title: str, obstacle: SailError) -> Paragraph:
    reason = "The saved file does not hold it." if isinstance(obstacle, NeedsRows) else obstacle
    return Paragraph(f"{title} could not be shown. {reason}", "warning")
