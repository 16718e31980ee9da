"""statsmodels summaries in which users' text stays text, in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sailmodels._plain_text import one_line, visible

from .latex import as_latex_text

_WIDTH = 88
_NO_MATH = "tex2jax_ignore mathjax_ignore"  # Or a notebook would typeset a name such as $x$.
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf|∞)( to -?[\d,.∞]+)?")


def digits(value: float) -> str:
    """Three significant digits, without an exponent at ordinary sizes."""
    if value != value:
        return ""
    if value == 0 or abs(value) == float("inf"):
        return f"{value:g}"
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}".rstrip(".")


def _csv(rows: Sequence[Sequence[str]]) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe marks it as text."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [f"'{cell}" if re.match(r"\s*[=+\-@]", cell) and not _NUMBER.fullmatch(cell) else cell for cell in row]
        for row in rows
    )
    return buffer.getvalue()


class Table(SimpleTable):
    """`aligns` has "l" or "r" for each column. Without a header, it is a list of facts whose values may wrap."""

    def __init__(self, title: str, header: Sequence[str] | None, rows: Sequence[Sequence[str]], aligns: str) -> None:
        self.lines = [[one_line(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
        self.has_header, self.aligns = header is not None, aligns
        super().__init__(self.lines[self.has_header :], self.lines[0] if header else None, title=one_line(title))

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (
            self.title,
            self.lines[0] if self.has_header else None,
            self.lines[self.has_header :],
            self.aligns,
        )

    def as_text(self, **_: Any) -> str:
        widths = [max(map(len, column)) for column in zip(*self.lines)]
        if self.has_header:
            lines = [
                "  ".join(
                    f"{cell:{'<' if align == 'l' else '>'}{width}}"
                    for cell, align, width in zip(row, self.aligns, widths)
                )
                for row in self.lines
            ]
            lines.insert(1, "-" * max(_WIDTH, len(lines[0])))
        else:
            indent = " " * (widths[0] + 2)
            lines = [
                textwrap.fill(value, _WIDTH, initial_indent=name.ljust(len(indent)), subsequent_indent=indent)
                for name, value in self.lines
            ]
        return "\n".join([self.title, "=" * max(_WIDTH, len(lines[0]) * self.has_header), *map(str.rstrip, lines)])

    def as_html(self, prefix: str = "", **_: Any) -> str:
        def cell(text: str, is_heading: bool, align: str) -> str:
            tag = "th" if is_heading else "td"
            style = "left" if align == "l" else "right" + ("; white-space: nowrap" if not is_heading else "")
            return f'<{tag} style="text-align: {style}">{html.escape(text)}</{tag}>'

        rows = (
            "".join(cell(text, not (r if self.has_header else c), self.aligns[c]) for c, text in enumerate(row))
            for r, row in enumerate(self.lines)
        )
        body = "\n".join(f"<tr>{row}</tr>" for row in rows)
        title = html.escape(prefix + self.title)
        return f'<table class="simpletable {_NO_MATH}">\n<caption>{title}</caption>\n{body}\n</table>'

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        rows = [" & ".join(map(as_latex_text, row)) + r" \\" for row in self.lines]
        if self.has_header:
            rows.insert(1, r"\hline")
        columns = self.aligns if self.has_header else r"lp{0.68\linewidth}"
        title = rf"\multicolumn{{{len(self.aligns)}}}{{l}}{{\textbf{{{as_latex_text(self.title)}}}}} \\"
        tabular = "\n".join([rf"\begin{{tabular}}{{{columns}}}", title, r"\hline", *rows, r"\hline", r"\end{tabular}"])
        return f"\\begin{{center}}\\footnotesize\n{tabular}\n\\end{{center}}" if center else tabular

    def as_csv(self, **_: Any) -> str:
        return _csv([[self.title], *self.lines])

    def _repr_html_(self) -> str:
        return self.as_html()


class Document(Summary):
    """Tables, with any leading paragraphs above them and notes below. The LaTeX needs no package."""

    def __init__(self, tables: list[Table], notes: Sequence[str], lead: Sequence[str] = ()) -> None:
        super().__init__()
        self.lead = [" ".join(visible(paragraph).split()) for paragraph in lead]
        self.tables, self.extra_txt = tables, "\n".join(" ".join(visible(note).split()) for note in notes)

    @property
    def notes(self) -> list[str]:
        return self.extra_txt.splitlines()

    def as_text(self) -> str:
        notes = "\n".join(textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self.notes)
        lead = (textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False) for paragraph in self.lead)
        return "\n\n".join([*lead, *(table.as_text() for table in self.tables), notes]).rstrip()

    def as_html(self) -> str:
        notes = (f'<p class="note {_NO_MATH}">{html.escape(note)}</p>' for note in self.notes)
        lead = (f'<p class="lead {_NO_MATH}">{html.escape(paragraph)}</p>' for paragraph in self.lead)
        return "\n".join([*lead, *(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = (rf"\noindent{{\footnotesize {as_latex_text(note)}\par}}" for note in self.notes)
        lead = (rf"\noindent {as_latex_text(paragraph)}\par\medskip" for paragraph in self.lead)
        return "\n".join([*lead, *(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        lead = [_csv([[paragraph] for paragraph in self.lead])] * bool(self.lead)
        return "\n".join([*lead, *(table.as_csv() for table in self.tables), _csv([[note] for note in self.notes])])

    def __repr__(self) -> str:
        return self.as_text()
