"""One analysis for each pair of an outcome and an exposure."""

import inspect
import itertools
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sailmodels._checks import number
from sailmodels._parallel import Runner, batches
from sailmodels.analysis.doses.questions import effect_per
from sailmodels.analysis.effects.estimators import readable
from sailmodels.analysis.options import AnalysisOptions
from sailmodels.data.complete import as_tables
from sailmodels.data.table import quoted
from sailmodels.errors import DataWarning, SailError, collected_warnings, counted, suggestion, warn
from sailmodels.families import find_family
from sailmodels.formula.functions import caller_scope
from sailmodels.formula.parsing import parse_formula, parse_terms, without_terms
from sailmodels.sampling.multiplicity import false_discovery_rates

from .analysis import SailAnalysis
from .model import Sail, sail

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_OF_MODEL = inspect.signature(sail).parameters.keys() - {"formula", "data", "context"}
_OF_ANALYSIS = inspect.signature(Sail.analyze).parameters.keys() - {"self"}
_COLUMNS = [
    "outcome",
    "exposure",
    "n",
    "estimate",
    "ci_lower",
    "ci_upper",
    "pvalue",
    "fdr",
    "heterogeneity_pvalue",
    "error",
]
_MOST_TASKS = 50  # Each carries the whole table to a worker.
_FURTHER_COLUMNS = ["contrast", "measure", "events", "warnings"]


@dataclass(frozen=True)
class _Plan:
    """All that a worker needs."""

    formula: str
    data: Any
    names: frozenset[str]  # Of the data's columns.
    families: dict[str, Any]  # By outcome.
    options: dict[str, Any]
    context: dict[str, Any]
    scale: str | None
    per: Any
    exposures: list[str]

    def _filled(self, outcome: str, exposure: str) -> str:
        written = {
            role: quoted(own) if own in self.names else own
            for role, own in (("outcome", outcome), ("exposure", exposure))
        }
        return re.sub(r"\{(outcome|exposure)\}", lambda found: written[found[1]], self.formula)

    def _columns(self, expressions: Iterable[str]) -> set[str]:
        """One that cannot be read is told in its own pairs."""
        found = set()
        for text in expressions:
            with suppress(SailError):
                found |= {text} if text in self.names else parse_terms(text, self.names).columns
        return found

    @cached_property
    def exposure_columns(self) -> set[str]:
        return self._columns(self.exposures)

    def _formula(self, outcome: str, exposure: str) -> str:
        """`.` leaves out every screened outcome, since one outcome is no confounder for another."""
        formula = self._filled(outcome, exposure)
        terms = parse_formula(formula, self.names).terms
        if not terms.has_wildcard:
            return formula
        others = sorted(self._columns(self.families) - self._columns([outcome]) - terms.columns)
        return without_terms(formula, others)

    def analysis(self, outcome: str, exposure: str) -> SailAnalysis:
        formula = self._formula(outcome, exposure)
        options: dict[str, Any] = self.options | {"family": self.families[outcome], "n_jobs": 1, "progress": False}
        of_model = _OF_MODEL if options.get("missing") == "impute" else _OF_MODEL - {"seed"}
        model = sail(
            formula, self.data, context=self.context, **{name: options[name] for name in options.keys() & of_model}
        )
        return model.analyze(**{name: options[name] for name in options.keys() & _OF_ANALYSIS})


def _rows_of_each(plan: _Plan, pairs: list[tuple[str, str]]) -> list[list[dict[Any, Any]]]:
    return [_rows_of(plan, pair) for pair in pairs]


def _rows_of(plan: _Plan, pair: tuple[str, str]) -> list[dict[Any, Any]]:
    from sailmodels.analysis.effects.estimators import BOUNDS
    from sailmodels.report.tables.several import effect_rows

    with collected_warnings() as told:
        try:
            record = plan.analysis(*pair)._record
            rows = effect_rows(record, plan.scale)
            if plan.per is not None and not record.exposure.arm_values:
                estimand = record.estimand(None, None, None, plan.scale or record.family.leading_scale)
                found, name = effect_per(record, estimand, plan.per, record.options.alpha, False)
                bounds = np.array(list(found.values()))[..., 0]
                bounds = bounds if estimand.scale != "link" else np.array(list(readable(estimand, bounds).values()))
                rows = rows.assign(**dict(zip(BOUNDS, bounds)), contrast=name, shown_contrast=name)
            covariates = set(record.design.variables) - set(record.design.exposure.variables)
            found_rows = rows.assign(has_other_exposures=bool(covariates & plan.exposure_columns)).to_dict("records")
        except (SailError, np.linalg.LinAlgError) as error:
            found_rows = [{"error": str(error)}]
    shared = {"outcome": pair[0], "exposure": pair[1], "warnings": " ".join(dict.fromkeys(map(str, told))) or None}
    return [shared | row for row in found_rows]


class SailScreen:
    """The analyses of many pairs, from `screen`. `screen[outcome, exposure]` works out that pair's `SailAnalysis`.

    Attributes
    ----------
    table : DataFrame
        For each `outcome`, `exposure` and `contrast`: the people `n` and their `events`; the `measure`, with its
        `estimate`, `ci_lower`, `ci_upper` and `pvalue`; the `fdr` among all of them; and the `heterogeneity_pvalue`. A
        pair that could not be analysed has its message in `error`. Any `warnings` of a pair are there too.
    """

    def __init__(self, plan: _Plan, rows: pd.DataFrame) -> None:
        self._plan, self._rows, self.table = plan, rows, rows[[*_COLUMNS, *_FURTHER_COLUMNS]].copy()
        self._analyses: dict[tuple[str, str], SailAnalysis] = {}

    def __repr__(self) -> str:
        return f"<SailScreen: {counted(len(self.table), 'row')}, {self.table['error'].notna().sum()} failed>"

    def __getitem__(self, pair: tuple[str, str]) -> SailAnalysis:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise SailError("Name a pair, as in screen[outcome, exposure].")
        for role, name in zip(("outcome", "exposure"), pair):
            if name not in (screened := self._rows[role].unique().tolist()):
                raise SailError(f"The {role} {name!r} was not screened. {suggestion(name, screened)}")
        if pair not in self._analyses:
            self._analyses[pair] = self._plan.analysis(*pair)
        return self._analyses[pair]

    def summary(self) -> "Summary":
        """The strongest effects, and the pairs that failed."""
        from sailmodels.report.tables.several import summarise_screen

        return summarise_screen(self._rows)

    def plot(self) -> "Figure":
        """A forest plot of up to 30 effects. More are drawn by their p-values, with the discoveries marked."""
        from sailmodels.report.plots.several_plots import plot_screen

        return plot_screen(self._rows)


def screen(
    formula: str,
    data: Any,
    outcomes: str | Iterable[str] | Mapping[str, Any] | None = None,
    exposures: str | Iterable[str] | None = None,
    *,
    scale: str | None = None,
    per: float | str | None = None,
    context: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> SailScreen:
    """Analyse each pair of an outcome and an exposure, and control the false discovery rate among them.

    Parameters
    ----------
    formula : str
        With `{outcome}` and `{exposure}` where those stand, as in "{outcome} ~ bs(age) + sex | {exposure}". One that is
        the same in every pair may be written out instead. `.` leaves out every outcome, and keeps the other exposures.
    data : table
    outcomes : list or dict
        Columns or expressions, such as "Surv(time, died)". A dict gives each its family.
    exposures : list
    scale : {"difference", "ratio", "link"}, optional
        As in `compare`.
    per : float or "sd", optional
        For doses, as in `SailAnalysis.exposure_effect`. By default their quartiles are compared.
    n_jobs, progress : optional
        As in `Sail.fit`. The pairs run through joblib, and so on Dask too. That never changes the result.
    **options
        Those of `sail` and `Sail.analyze`.

    Returns
    -------
    SailScreen

    References
    ----------
    Benjamini Y, Hochberg Y. J R Stat Soc B 1995;57:289-300.
    """
    from sailmodels.report.tables.several import PRINTED

    _check_options(formula, options, scale, per)
    if isinstance(outcomes, Mapping) and "family" in options:
        raise SailError("The families are given twice, in outcomes= and as family=. Keep one.")
    formula, outcome_names = _with_slot(formula, "outcome", outcomes)
    formula, exposure_names = _with_slot(formula, "exposure", exposures)
    families = (
        dict(outcomes)
        if isinstance(outcomes, Mapping)
        else dict.fromkeys(outcome_names, options.get("family", "gaussian"))
    )
    for family in families.values():
        find_family(family)
    tables = as_tables(data)
    frames = [table.frame.copy() for table in tables]
    words = set(
        re.findall(
            r"[^\W\d]\w*",
            " ".join(
                map(
                    str,
                    [
                        formula,
                        *outcome_names,
                        *exposure_names,
                        *(options.get(name) for name in ("adjust", "offset", "subset")),
                    ],
                )
            ),
        )
    )
    scope = caller_scope(context)
    used = {name: scope[name] for name in words & scope.keys() if name in scope.given or name not in tables[0].names}
    plan = _Plan(
        formula,
        frames if len(frames) > 1 else frames[0],
        frozenset(tables[0].names),
        families,
        options,
        used,
        scale,
        per,
        exposure_names,
    )
    pairs = list(itertools.product(outcome_names, exposure_names))
    tasks = batches(pairs, -(-len(pairs) // _MOST_TASKS))
    done = Runner(n_jobs, progress).map(_rows_of_each, plan, tasks, "Screening", prefer="processes")
    found = list(itertools.chain(*done))
    rows = pd.DataFrame(
        [row for of_pair in found for row in of_pair],
        columns=[*_COLUMNS, *_FURTHER_COLUMNS, *PRINTED, "has_other_exposures"],
    )
    is_tested = rows["pvalue"].notna()
    rows.loc[is_tested, "fdr"] = false_discovery_rates(rows.loc[is_tested, "pvalue"].to_numpy(float))
    if n_warned := sum(bool(of_pair[0]["warnings"]) for of_pair in found):
        warn(
            f"{counted(n_warned, 'pair')} of the screen had warnings, which are in its table. The first: "
            f"{rows['warnings'].dropna().iloc[0]}",
            DataWarning,
        )
    return SailScreen(plan, rows)


def _check_options(formula: Any, options: Mapping[str, Any], scale: str | None, per: Any) -> None:
    """What would fail in every pair is told at once."""
    if not isinstance(formula, str):
        raise SailError("formula must be text, such as '{outcome} ~ bs(age) + sex | {exposure}'.")
    for name in options.keys() - _OF_MODEL - _OF_ANALYSIS:
        raise SailError(
            f"{name}= is no option of sail() or analyze(). {suggestion(name, sorted(_OF_MODEL | _OF_ANALYSIS))}"
        )
    AnalysisOptions.checked(options.get("target", "all"), options.get("pairs", True), options.get("alpha", 0.05))
    find_family("gaussian").check_scale(scale or "link")
    if per is not None and str(per).lower() != "sd":
        number("per", per, lambda value: np.isfinite(value) and value != 0, "other than 0, or 'sd'")


def _with_slot(formula: str, role: str, given: Any) -> tuple[str, list[str]]:
    """The formula with a slot for the role, and what goes into it."""
    slot = f"{{{role}}}"
    if (
        given is None
        and slot not in formula
        and (found := re.search(r"^[^~]+(?=~)" if role == "outcome" else r"(?<=\|)[^|]+$", formula))
    ):
        return formula[: found.start()] + slot + formula[found.end() :], [found[0].strip()]
    names = [given] if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    if slot not in formula or not names or not all(isinstance(name, str) for name in names):
        raise SailError(f"Write {slot} in the formula, and give {role}s= as a list of one or more names.")
    return formula, list(dict.fromkeys(names))
