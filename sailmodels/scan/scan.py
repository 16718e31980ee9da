"""The steps of a scan, and its record."""

import keyword
import re
from dataclasses import dataclass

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
from sailmodels.solver.blocks import EXPOSURE

from . import passes
from .carriers import FEWEST_CARRIERS, OWN_SANDWICH, Carriers
from .markers import Calls, Markers, open_markers
from .null_model import NullModel, null_model
from .pvalues import scan_pvalues

TESTS = ("marginal", "interaction", "joint")
_CALLS_PER_TASK = 8_000_000
_LEAST_NEW = 1e-5  # The share of a column's information that must be left; less is single precision's rounding.
_FEWEST_UNITS = 6
_MANY_ABSENT = 0.1


@dataclass(frozen=True)
class Scan:
    design: Design
    table: pd.DataFrame
    counts: dict[str, int]
    markers: Markers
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
        df = np.array([1, 1, 2])
        return pd.Series(special.chdtri(df, medians) / special.chdtri(df, 0.5), TESTS, name="inflation")

    def leading(self, k: int, test: str) -> Array:
        """The positions of those with the least p-values."""
        pvalues = self.table[f"{test}_pvalue"].to_numpy()
        return np.argsort(pvalues, kind="stable")[: min(k, int((~np.isnan(pvalues)).sum()))]

    def calls_of(self, positions: Array) -> pd.DataFrame:
        """For the user's rows. A missing call is the marker's mean, and someone who has no markers has NaN."""
        place, values = self.markers.place, np.full((len(self.index), len(positions)), np.nan)
        calls = self.markers.calls.read(place[place >= 0], positions).T.astype(float)
        means = 2 * self.table["frequency"].to_numpy()[positions]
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
def scan(sample: Sample, given: object, interacts: bool, runner: Runner) -> Scan:
    design, rows = sample.design, sample.rows
    _check(design, rows)
    markers = open_markers(given, sample)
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
    people, n_markers, step = (
        markers.place[fitted.source],
        len(markers.described),
        max(_CALLS_PER_TASK // len(fitted), 1),
    )
    blocks = [slice(first, first + step) for first in range(0, n_markers, step)]
    found = np.vstack(runner.map(_block, (model, markers.calls, people), blocks, "Scanning"))
    _check_calls(found, markers.described.index)
    n_people = len(np.unique(people))
    with np.errstate(all="ignore"):
        carriers = Carriers(model, found)
        table, behind = markers.described.assign(**_columns(model, found, carriers)), carriers.counts.min(axis=1)
        is_untested = table["interaction"].isna().to_numpy() & (found[:, passes.SD] > 0)
        is_rare = is_untested & (behind < FEWEST_CARRIERS) & (carriers.frequency < 0.25)
    table["n"] = np.round(table["n"] * n_people / len(people)).astype(int)
    counts = {
        "people": n_people,
        **({"events": round(fitted.outcome.n_events)} if design.family.counts_events else {}),
        "rows with missing values": len(rows.index) - rows.nobs,
        "people without markers": int(rows.sampling.first_of_each_person()[~has_markers].sum()),
        "people without data": markers.n_people - len(np.unique(markers.place[markers.place >= 0])),
        "markers": n_markers,
        "constant markers": int((found[:, passes.SD] == 0).sum()),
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
        rows.index,
        interacts,
        fitted.sampling.n_units if fitted.sampling.is_clustered else None,
        int(is_rare.sum()),
        behind >= OWN_SANDWICH[1],
    )


def _check(design: Design, rows: Rows) -> None:
    if design.index.widths[EXPOSURE] != 1:
        raise SailError(
            f"A scan has one interaction for each marker, and the exposure {design.exposure.label!r} has "
            f"{design.index.widths[EXPOSURE]} columns. Give it as a number, or compare two levels with subset=."
        )
    if design.working_covariance:
        raise SailError("A scan has no working covariance. Give id= alone, or scan one visit with subset=.")
    rows.sampling.check_is_one_copy("A scan", "Scan the complete cases, and impute for top().")
    if rows.outcome.count is not None or rows.sampling.is_aggregated:
        raise SailError(
            "A scan needs a row for each person, since each has their own markers. These rows count several."
        )


def _block(shared: tuple[NullModel, Calls, Array], markers: slice) -> Array:
    model, calls, people = shared
    with np.errstate(all="ignore"):
        return passes.block_statistics(model, calls.read(people, markers))


def _check_calls(found: Array, names: pd.Index) -> None:
    least, most = found[:, passes.LEAST], found[:, passes.MOST]
    if (is_infinite := np.isinf(least) | np.isinf(most)).any():
        raise SailError(f"The marker {listing(names[is_infinite], 3)} is infinite in some rows. Set those to NaN.")
    is_low = (np.isin(least, (-9, -99, -128, -999)) & (most >= 0)) | ((least == -1) & (most > 1))
    if (is_coded := (is_low & (most <= 2)) | ((least >= 0) & (least <= 2) & np.isin(most, (9, 99, 255, 999)))).any():
        warn(
            f"The marker {listing(names[is_coded], 3)} has a value such as -1, -9, -128 or 9, which was taken as a "
            f"number. If it marks a missing call, set it to NaN, or in int8 to -127.",
            DataWarning,
        )


def _columns(model: NullModel, found: Array, carriers: Carriers) -> dict[str, Array]:
    information, sd = found[:, passes.INFORMATION], found[:, [passes.SD]]
    is_known = (information > _LEAST_NEW * model.curvature.sum()) & (carriers.counts >= FEWEST_CARRIERS)
    is_new = np.logical_and.accumulate(is_known, axis=1)
    found = found.copy()
    for pair in (passes.INFORMATION, passes.SCORE):
        found[:, pair] = np.where(is_new, found[:, pair], np.nan)
    per_unit = model.unit / (found[:, passes.INFORMATION] * sd * [1.0, model.exposure_sd])
    variances = np.maximum(found[:, passes.FITTED_VARIANCE], carriers.least_variances)
    estimates, errors = found[:, passes.SCORE] * per_unit, np.sqrt(variances) * np.abs(per_unit)
    frequency = np.where(found[:, passes.N_CALLED] > 0, found[:, passes.MEAN] / 2, np.nan)
    pvalues = scan_pvalues(model, found, carriers.frequency)
    columns = {"frequency": frequency, "n": found[:, passes.N_CALLED]}
    for k, test in enumerate(TESTS[:2]):
        columns |= {
            test: estimates[:, k],
            f"{test}_se": errors[:, k],
            f"{test}_pvalue": np.where(is_new[:, k], pvalues[:, k], np.nan),
        }
    return columns | {"joint_pvalue": np.where(is_new[:, 1], pvalues[:, 2], np.nan)}
