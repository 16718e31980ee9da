"""The code −127, which marks a genotype's missing call. It is no number, in whatever table or type it comes."""

from collections.abc import Iterable, Mapping

import numpy as np

from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.errors import DataWarning, counted, warn

from .table import Column, Table


def _has_missing_calls(column: Column) -> bool:
    if not isinstance(column, np.ndarray) or not (column == MISSING_CALL).any():
        return False
    return bool((np.isin(column, (0, 1, 2, MISSING_CALL)) | np.isnan(column)).all())


def with_calls_filled(name: str, column: Column, mean_calls: Mapping[str, float]) -> Column:
    """A missing call is its marker's mean where that is known, and otherwise a missing value like any other."""
    if not _has_missing_calls(column):
        return column
    return np.where(column == MISSING_CALL, mean_calls.get(name, np.nan), column)


def learn_mean_calls(table: Table, names: Iterable[str], whole: set[str]) -> dict[str, float]:
    """Of the markers that lack calls. `whole` are those that must keep whole numbers."""
    names = list(names)
    table.read_ahead(names)
    markers = {name: table[name] for name in names if name not in whole and _has_missing_calls(table[name])}
    if markers:
        warn_of_missing_calls(
            {name: int((calls == MISSING_CALL).sum()) for name, calls in markers.items()}, len(table.frame)
        )
    return {name: float(calls[calls >= 0].sum() / max((calls >= 0).sum(), 1)) for name, calls in markers.items()}


def warn_of_missing_calls(n_missing: Mapping[str, int], n_rows: int) -> None:
    total, worst = sum(n_missing.values()), max(n_missing, key=n_missing.__getitem__)
    warn(
        f"{counted(total, 'genotype call')} in {counted(len(n_missing), 'marker')} {'is' if total == 1 else 'are'} "
        f"missing (-127), most often in {worst!r} ({n_missing[worst] / n_rows:.1%}). Each is given its marker's mean. "
        f"Drop the markers that lack many.",
        DataWarning,
    )
