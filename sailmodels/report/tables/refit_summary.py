"""statsmodels' own summary of a refit, with a caution, and with users' text kept as text."""

import copy
import html
import re
from functools import partial
from typing import Any

import pandas as pd

from sailmodels._plain_text import visible

from .latex import as_latex_text

_CAUTION = (
    "These terms were selected on the same rows. The standard errors, p-values and intervals ignore "
    "that selection, so they are too small. For valid ones, use infer()."
)


def with_careful_summary(results: Any) -> Any:
    inner = getattr(results, "_results", results)
    for method in ("summary", "summary2"):
        if hasattr(inner, method):
            setattr(inner, method, partial(_summary, inner, method))
    return results


def _summary(results: Any, method: str, *arguments: Any, **options: Any) -> Any:
    summary = getattr(type(results), method)(results, *arguments, **options)
    if hasattr(summary, "add_text"):
        summary.add_text(_CAUTION)
    else:
        lines = _CAUTION.replace("ignore ", "ignore\n").split("\n")
        summary.add_extra_txt([*filter(None, [summary.extra_txt]), "", *lines])
        for table in summary.tables:
            table.as_html = partial(_table_as_html, table)
    if isinstance(summary.tables[0], pd.DataFrame):
        summary.as_html = partial(_frames_as_html, summary)
    summary.as_latex = partial(_as_latex, summary)
    return summary


def _escaped(value: Any) -> Any:
    return html.escape(visible(value), quote=False) if isinstance(value, str) else value


def _table_as_html(table: Any, **options: Any) -> str:
    escaped = copy.deepcopy(table)
    for cell in (cell for row in escaped for cell in row):
        cell.data = _escaped(cell.data)
    return str(type(table).as_html(escaped, **options))


def _frames_as_html(summary: Any) -> str:
    escaped = copy.copy(summary)
    escaped.tables = [frame.map(_escaped).rename(index=_escaped, columns=_escaped) for frame in summary.tables]
    return str(type(summary).as_html(escaped))


def _as_latex(summary: Any, *arguments: Any, **options: Any) -> str:
    """statsmodels escapes ASCII itself."""
    text = type(summary).as_latex(summary, *arguments, **options)
    return re.sub(r"[^\x00-\x7f]+", lambda match: as_latex_text(match[0]), text)
