"""Several fits, or several analyses, side by side."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from sailmodels.errors import DataWarning, SailError, warn

from .analysis import SailAnalysis
from .results import SailResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailComparison:
    """Several analyses in one table, from `compare`. It prints as its `summary`, and has that one's `as_` methods.

    Attributes
    ----------
    table : DataFrame
        For each `analysis` and `contrast`: the `measure`, its `estimate`, `ci_lower`, `ci_upper` and `pvalue`; the
        people `n` and their `events`; the `heterogeneity_pvalue`; and what it is `adjusted_for`.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        from sailmodels.report.tables.several import PRINTED

        self._rows, self.table = rows, rows.drop(columns=PRINTED)

    def summary(self) -> "Summary":
        """The table as a paper has it, with a note on what each analysis adjusted for."""
        from sailmodels.report.tables.several import summarise_comparison

        return summarise_comparison(self._rows)

    def plot(self) -> "Figure":
        """A forest plot, with a panel for each measure."""
        from sailmodels.report.plots.several_plots import plot_effects_of

        return plot_effects_of(self._rows, self._rows["analysis"])

    def as_text(self) -> str:
        """`summary` as plain text."""
        return str(self.summary().as_text())

    def as_html(self) -> str:
        """`summary` as HTML."""
        return str(self.summary().as_html())

    def as_latex(self) -> str:
        """`summary` as LaTeX."""
        return str(self.summary().as_latex())

    def as_csv(self) -> str:
        """`summary` as CSV."""
        return str(self.summary().as_csv())

    __repr__, _repr_html_ = as_text, as_html


def compare(
    fits: Mapping[str, SailResults] | Mapping[str, SailAnalysis],
    *,
    scale: str | None = None,
    estimator: str | None = None,
) -> Any:
    """Set fits or analyses side by side.

    Parameters
    ----------
    fits : dict
        `SailResults` by name, or `SailAnalysis` by name.
    scale : {"difference", "ratio", "link"}, optional
        For analyses. By default a difference in means or risks, and otherwise a ratio. "link" gives odds ratios.
    estimator : {"crude", "prespecified", "adjusted", "standardized"}, optional
        For analyses. By default each one's headline, which is adjusted for the formula's terms too. "prespecified" is
        adjusted for `adjust` alone, as the models of a Table 2 are.

    Returns
    -------
    Summary or SailComparison
        Fits get a column each, with their settings, their fit, and the size of each selected effect. Analyses get a row
        for each effect, as in a paper's Table 2.

    Examples
    --------
    >>> from sailmodels import datasets, sail
    >>> model = sail("y ~ bs(X1) + bs(X2) | E", datasets.simulate("toy").data)
    >>> table = compare({"strong": model.fit(), "none": model.fit(heredity="none")})
    >>> "Held-out deviance" in table.as_text()
    True
    """
    from sailmodels.report.tables.comparison import compare_fits
    from sailmodels.report.tables.several import compared_rows

    given: Mapping[str, Any] = fits if isinstance(fits, Mapping) else {}
    if given and all(isinstance(own, SailAnalysis) for own in given.values()):
        _warn_of_other_rows({name: own.results for name, own in given.items()})
        return SailComparison(compared_rows({name: own._record for name, own in given.items()}, scale, estimator))
    if not given or not all(isinstance(own, SailResults) for own in given.values()):
        raise SailError(
            "compare() takes a dict of results by name, such as compare({'strong': first, 'weak': second}), or a dict "
            "of analyses. It cannot mix the two."
        )
    for name in (name for name, value in (("scale", scale), ("estimator", estimator)) if value is not None):
        raise SailError(f"{name}= is for comparing analyses, and these are fits. Drop it, or call analyze().")
    _warn_of_other_rows(given)
    return compare_fits({name: own._fit for name, own in given.items()})


def _warn_of_other_rows(fits: Mapping[str, SailResults]) -> None:
    """Models of one table, outcome and exposure, whose covariates cost them different rows."""
    alike: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    for name, results in fits.items():
        design, counts = results._fit.design, results._fit.statistics
        lacking = counts.dropped.get("missing values", 0)
        key = (*design.response_labels, design.exposure.label, counts.nobs + lacking)
        alike[key][name] = counts.nobs
    for sizes in (own for own in alike.values() if len(set(own.values())) > 1):
        warn(
            f"The models lack different values, so they are of different rows: "
            f"{', '.join(f'{name!r} has {n:,}' for name, n in sizes.items())}. They may differ for that reason alone. "
            "Give them all the same complete rows, or pass missing='impute'.",
            DataWarning,
        )
