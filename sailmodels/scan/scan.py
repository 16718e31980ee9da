"""The steps of a scan, and its record."""

import keyword
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels._types import Array
from sailmodels.compiled.vectors import MISSING_CALL
from sailmodels.data.memory import reporting_lack_of_memory
from sailmodels.data.rows import Rows
from sailmodels.data.table import quoted
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, SailError, counted, listing, warn

from . import passes
from .calls import Calls
from .carriers import FEWEST_CARRIERS, OWN_SANDWICH, Carriers
from .exposure import Multipliers
from .filters import Filters
from .markers import Markers, open_markers
from .null_model import NullModel, null_model
from .steps import Steps
from .table import columns_of

TESTS = ("marginal", "interaction", "joint")
_CALLS_PER_TASK = 8_000_000
_FEWEST_UNITS = 6
_MANY_ABSENT = 0.1
_ROUNDING = 0.01  # Of dosages.


@dataclass(frozen=True)
class Scan:
    design: Design
    table: pd.DataFrame
    counts: dict[str, int]
    markers: Markers
    kept: Array  # The place of each of the table's markers among those.
    means: Array  # Of their calls.
    filters: Filters
    exposure: Multipliers
    index: pd.Index  # Of the user's table.
    interacts: bool
    n_clusters: int | None
    n_too_rare: int  # Of the untested markers.
    has_many_carriers: Array

    @property
    def inflation(self) -> pd.Series:
        """The median χ² of each test over that of no effect (Devlin and Roeder 1999)."""
        return self.inflation_among(slice(None))

    def inflation_among(self, markers: Array | slice) -> pd.Series:
        medians = self.table.iloc[markers][[f"{test}_pvalue" for test in TESTS]].median().to_numpy()
        df = np.array([1, len(self.exposure.names), len(self.exposure.names) + 1])
        return pd.Series(special.chdtri(df, medians) / special.chdtri(df, 0.5), TESTS, name="inflation")

    def leading(self, k: int, test: str) -> Array:
        """The positions of those with the least p-values."""
        pvalues = self.table[f"{test}_pvalue"].to_numpy()
        return np.argsort(pvalues, kind="stable")[: min(k, int((~np.isnan(pvalues)).sum()))]

    def calls_of(self, positions: Array) -> pd.DataFrame:
        """For the user's rows. A missing call is the marker's mean, and someone who has no markers has NaN."""
        place, values = self.markers.place, np.full((len(self.index), len(positions)), np.nan)
        with closing(self.markers.calls) as source:
            calls = (
                source.read(place[place >= 0], self.kept[positions]).T.astype(float)
                if len(positions)
                else values[place >= 0]
            )
        means = self.means[positions]
        values[place >= 0] = np.where(np.isnan(calls) | (calls == MISSING_CALL), means, calls)
        return pd.DataFrame(values, self.index, self._names_for_formulas(positions))

    def _names_for_formulas(self, positions: Array) -> list[str]:
        """A name that a formula could not read becomes one, and a name that repeats gets the marker's number."""
        names, found = self.table.index, []
        is_repeated = names.duplicated(keep=False)
        for position in positions.tolist():
            name = names[position]
            if name == "." and "position" in self.table:
                name = "chr{}_{}".format(*self.table.iloc[position][["chromosome", "position"]])
            elif is_repeated[position]:
                name = f"{name}_{position + 1}"
            if quoted(name) != name or keyword.iskeyword(name):
                name = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")
                name = name if name.isidentifier() and not keyword.iskeyword(name) else f"m_{name}"
            while name in found or (name != names[position] and name in names):
                name = f"{name}_{position + 1}"
            found.append(name)
        return found


@reporting_lack_of_memory()
def scan(sample: Sample, given: object, sample_file: object, interacts: bool, filters: Filters, runner: Runner) -> Scan:
    design, rows = sample.design, sample.rows
    _check(design, rows)
    markers = open_markers(given, sample, sample_file)
    has_markers = markers.place[rows.source] >= 0
    if not has_markers.any():
        raise SailError("No one in the model is among the markers' rows. Check their index, or the ids.")
    fitted = rows if has_markers.all() else rows.take(np.flatnonzero(has_markers))
    if fitted.sampling.n_independent < _FEWEST_UNITS:
        raise SailError(
            f"{counted(fitted.sampling.n_independent, fitted.sampling.unit_name)} with markers are too few for a scan."
        )
    with one_blas_thread:
        model = null_model(design, fitted, interacts)
    people, n_markers = markers.place[fitted.source], len(markers.described)
    n_people, step = len(np.unique(people)), max(_CALLS_PER_TASK // len(fitted), 1)
    is_kept = partial(filters.are_kept, n_rows=len(people), n_people=n_people)
    blocks = [range(first, min(first + step, n_markers)) for first in range(0, n_markers, step)]
    with closing(markers.calls) as calls:
        summaries, sums = zip(*runner.map(_block, (model, calls, people, is_kept), blocks, "Scanning"))
    summary = np.vstack(summaries)
    _check_calls(summary, markers.described.index, filters)
    with np.errstate(all="ignore"):
        kept, n_poorly_called = (
            np.flatnonzero(is_kept(summary)),
            filters.lack_calls(summary, len(people), n_people).sum(),
        )
        if not len(kept):
            raise SailError(
                f"No marker passes the filters: {n_poorly_called:,} of {n_markers:,} have too few calls, and any "
                "others are too rare. Lower min_calls or min_frequency."
            )
        summary, all_sums, plain = summary[kept], passes.joined(list(sums)), np.eye(len(model.exposure.names))
        overall = carriers = Carriers(model, summary, Steps(model, all_sums, plain))
        if (model.exposure.against_commonest != plain).any():
            overall = Carriers(model, summary, Steps(model, all_sums, model.exposure.against_commonest))
        table = markers.described.iloc[kept].assign(**columns_of(carriers, overall))
        behind = np.minimum(overall.counts[:, 0], overall.counts[:, 1:].max(axis=1))
        is_untested = table["interaction_pvalue"].isna().to_numpy() & (summary[:, passes.SD] > 0)
        is_rare = is_untested & (behind < FEWEST_CARRIERS) & (carriers.frequency < 0.25)
    table["n"] = np.round(table["n"] * n_people / len(people)).astype(int)
    counts = {
        "people": n_people,
        **({"events": round(fitted.outcome.n_events)} if design.family.counts_events else {}),
        "rows with missing values": len(rows.index) - rows.nobs,
        "people without markers": int(rows.sampling.first_of_each_person()[~has_markers].sum()),
        "people without data": markers.n_people - len(np.unique(markers.place[markers.place >= 0])),
        "markers": n_markers,
        **({"markers with too few calls": int(n_poorly_called)} if filters.least_calls else {}),
        **({"rare markers": int(n_markers - len(kept) - n_poorly_called)} if filters.least_frequency else {}),
        "constant markers": int((summary[:, passes.SD] == 0).sum()),
        "other untested markers": int(is_untested.sum()),
        "missing calls": int((n_people - table["n"]).sum()),
    }
    if (absent := counts["people without markers"]) > _MANY_ABSENT * (n_people + absent):
        warn(
            f"{absent:,} of {n_people + absent:,} people have no markers, and were left out. Check their ids.",
            DataWarning,
        )
    return Scan(
        design,
        table,
        counts,
        markers,
        kept,
        summary[:, passes.MEAN],
        filters,
        model.exposure._replace(columns=np.empty(0)),
        rows.index,
        interacts,
        fitted.sampling.n_units if fitted.sampling.is_clustered else None,
        int(is_rare.sum()),
        behind >= OWN_SANDWICH[1],
    )


def _check(design: Design, rows: Rows) -> None:
    if design.exposure.mixture:
        raise SailError("A scan takes one exposure, and no mixture. Scan its parts one at a time, or a score of them.")
    if design.working_covariance:
        raise SailError("A scan has no working covariance. Give id= alone, or scan one visit with subset=.")
    rows.sampling.check_is_one_copy("A scan", "Scan the complete cases, and impute for top().")
    if rows.outcome.count is not None or rows.sampling.is_aggregated:
        raise SailError(
            "A scan needs a row for each person, since each has their own markers. These rows count several."
        )


def _block(shared: tuple[NullModel, Calls, Array, Callable[[Array], Array]], block: range) -> tuple[Array, passes.Sums]:
    (model, calls, people, is_kept), markers = shared, np.array(block)
    with np.errstate(all="ignore"):
        return passes.block_sums(model, calls.read(people, markers), calls.ploidy(people, markers), is_kept)


def _check_calls(summary: Array, names: pd.Index, filters: Filters) -> None:
    least, most = summary[:, passes.LEAST], summary[:, passes.MOST]
    if (is_infinite := np.isinf(least) | np.isinf(most)).any():
        raise SailError(f"The marker {listing(names[is_infinite], 3)} is infinite in some rows. Set those to NaN.")
    if filters.least_frequency and (is_other := (least < -_ROUNDING) | (most > 2 + _ROUNDING)).any():
        raise SailError(
            f"The marker {listing(names[is_other], 3)} is no count of an allele, from 0 to 2, so it has no frequency. "
            "Set its missing calls to NaN, or drop min_frequency."
        )
    is_low = (np.isin(least, (-9, -99, -128, -999)) & (most >= 0)) | ((least == -1) & (most > 1))
    is_high = np.isin(most, (9, 99, 255, 999)) | ((most == 3) & ~(most > 3).any())
    if (is_coded := (is_low & (most <= 2)) | ((least >= 0) & (least <= 2) & is_high)).any():
        warn(
            f"The marker {listing(names[is_coded], 3)} has a value such as -1, -9, -128, 3 or 9, which was taken as a "
            f"number. If it marks a missing call, set it to NaN, or in int8 to -127.",
            DataWarning,
        )
