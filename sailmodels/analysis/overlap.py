"""Whether the levels of the exposure can be compared: overlap of their propensities, and balance after weighting."""

import numpy as np
import pandas as pd

from sailmodels._types import Array
from sailmodels.data.levels import level_numbers
from sailmodels.data.table import Column, as_numbers
from sailmodels.data.variables import Variable
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, listing
from sailmodels.fitted.estimand import show
from sailmodels.inference.likelihood import inverse
from sailmodels.solver.kernels.structures import ADJUSTERS, FIRST_TERM

from .lines import as_line
from .selection import Selection, exposure_groups, exposure_outcomes
from .study import TARGETS, Study
from .workbench import Part, Workbench

# A chance is extreme below this share of its level's prevalence, which is 0.05 in an even split.
_EXTREME, _MOST_EXTREME_SHARE = 0.1, 0.1
_LEAST_EFFECTIVE_SHARE = 0.2
_LEAST_UNEXPLAINED = 0.1


def check_not_determined(study: Study) -> None:
    """Refuse an exposure that the controls give away, since no rows are then alike but for it."""
    bench = study.bench
    parts = {control.label: bench.part(control.term) for control in study.plan.controls}
    if not parts or _unexplained(bench, list(parts.values())) > 1e-6:
        return
    culprits = [label for label, part in parts.items() if _unexplained(bench, [part]) <= 1e-6]
    cause = (
        f"The term {listing(culprits)} determines" if culprits else f"Together, the terms {listing(parts)} determine"
    )
    raise SailError(
        f"{cause} the exposure {bench.design.exposure.label!r}, so there is no overlap: no rows are alike but for "
        "their exposure, and its effect cannot be told from theirs. Leave out a term that is no confounder."
    )


def _unexplained(bench: Workbench, parts: list[Part]) -> float:
    """The least share of any direction of the exposure that some parts leave."""
    x = np.hstack([part.columns for part in parts])
    weighted = x * bench.shares[:, None]
    crossed = weighted.T @ bench.exposure.columns
    explained = crossed.T @ inverse(weighted.T @ x + 1e-10 * np.eye(x.shape[1])) @ crossed
    return float(1 - np.linalg.eigvalsh(explained).max())


def overlap_caution(study: Study, selection: Selection) -> str | None:
    bench, arm, target = study.bench, study.bench.arm, study.target
    exposure, shares = bench.design.exposure.label, bench.shares
    blame = ""
    if selection.exposure.any():
        parts = {c.label: bench.part(c.term) for c in study.plan.controls if c.is_chosen}
        blame = f" It is predicted most by {min(parts, key=lambda label: _unexplained(bench, [parts[label]]))!r}."
    if arm is None or study.chances is None:
        left = _unexplained(bench, [bench.part_from((), lambda _: study.scores)]) if np.ptp(study.scores) else 1.0
        if left > _LEAST_UNEXPLAINED:
            return None
        return f"Poor overlap: the covariates explain {1 - left:.0%} of the variance of {exposure!r}.{blame}"
    prevalence = np.bincount(arm, shares)
    relative = study.chances / prevalence
    extreme = np.average(
        (relative[:, :1] if target == "treated" else relative).min(axis=1) < _EXTREME, weights=shares * study.membership
    )
    weights = study.inverse_weights(is_capped=False)
    assert weights is not None
    counts = bench.sampling.counts / bench.outcome.n_copies
    effective = np.bincount(arm, counts * weights) ** 2 / np.bincount(arm, counts * weights**2)
    sizes = np.bincount(arm, counts)
    causes = []
    if extreme > _MOST_EXTREME_SHARE:
        causes.append(f"the propensity is near 0 or 1 in {extreme:.0%} of the target")
    if effective.min() < _LEAST_EFFECTIVE_SHARE * sizes.min():
        worst = int(effective.argmin())
        level = show(bench.usual.exposure_values[worst])
        causes.append(f"after weighting, the {sizes[worst]:,.0f} rows at {level} count as {effective[worst]:,.0f}")
    if not causes:
        return None
    others = " or ".join(f"target={other!r}" for other in TARGETS[TARGETS.index(target) + 1 :])
    remedy = f"Consider {others}, or restrict" if others and len(sizes) == 2 else "Restrict"
    return (
        f"Poor overlap of {exposure!r} for target={target!r}: {', and '.join(causes)}.{blame} The effect then rests "
        f"on extrapolation. {remedy} the study to those who could have had each exposure."
    )


def propensity_of_rows(study: Study) -> Array:
    """The chance of the second of two levels, or of the row's own among more, or the expected dose."""
    bench = study.bench
    if study.chances is None or bench.arm is None:
        line = as_line(bench.design.exposure)
        dose = (
            line.factors[0].argument(bench.values, bench.design.names)
            if line.basis
            else bench.exposure.raw(bench.values)
        )
        dose, standard = dose.reshape(len(dose), -1)[:, 0], exposure_outcomes(bench)[0]
        values = bench.shares @ dose + study.scores[:, 0] * (bench.shares @ (dose * standard))
    else:
        values = (
            study.chances[:, 1] if study.chances.shape[1] == 2 else study.chances[np.arange(len(bench.arm)), bench.arm]
        )
    return np.asarray(values)


def balance(study: Study) -> pd.DataFrame:
    """Standardised differences. A dose is cut in thirds, and `after` compares them at the same expected dose."""
    bench, group = study.bench, exposure_groups(study.bench)
    adjusted_means, rows = _adjusted_means(study, group), {}
    for name in covariates(bench.sample):
        for label, column in _indicators(bench.sample.variable(name), bench.values[name]).items():
            means, variances = group_moments(column, group, bench.shares)
            rows[label] = [standardised_difference(own, variances) for own in (means, adjusted_means @ column)]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="covariate"), ["before", "after"], float)


def _adjusted_means(study: Study, group: Array) -> Array:
    """The weights, (groups, n), that give a column's means: inverse propensities, or a regression on the propensity."""
    bench, weights, members = study.bench, study.inverse_weights(), np.eye(group.max() + 1)[group]
    controls = [bench.part(term).columns for term in study.plan.propensity.terms if weights is None]
    x = np.hstack([members, *controls])
    weighted = x.T * (bench.shares if weights is None else bench.shares * weights)
    return np.asarray(inverse(weighted @ x)[: members.shape[1]] @ weighted)


def covariates(sample: Sample) -> list[str]:
    """Those of the terms, and then those that are only adjusters. Identifiers describe no one."""
    names = sample.design.variables_of([*range(FIRST_TERM, len(sample.design.blocks)), ADJUSTERS])
    return [name for name in names if name not in sample.identifiers]


def _indicators(variable: Variable, column: Column) -> dict[str, Array]:
    if variable.levels is None:
        return {variable.name: as_numbers(column, variable.name)}
    level = level_numbers(column, variable.levels)
    if len(variable.levels) <= 2 and not isinstance(variable.levels[0], str):
        return {variable.name: level.astype(float)}
    shown = range(len(variable.levels) == 2, len(variable.levels))
    return {f"{variable.name} = {show(variable.levels[k])}": (level == k).astype(float) for k in shown}


def group_moments(values: Array, group: Array, weights: Array) -> tuple[Array, Array]:
    totals = np.bincount(group, weights)
    means = np.bincount(group, weights * values) / totals
    return means, np.bincount(group, weights * (values - means[group]) ** 2) / totals


def standardised_difference(means: Array, variances: Array) -> float:
    """The second group's mean less the first's, over their pooled SD. Among more groups, the widest gap."""
    gap, spread = means[1] - means[0] if len(means) == 2 else np.ptp(means), np.sqrt(variances.mean())
    return float(gap / spread) if spread > 1e-12 * np.abs(means).max() else 0.0
