"""The columns of a scan's table."""

import itertools

import numpy as np

from sailmodels._types import Array

from .carriers import Carriers
from .passes import MEAN, N_CALLED, PLOIDY, SD
from .pvalues import scan_pvalues


def frequencies(summary: Array) -> Array:
    """Of the counted allele."""
    return np.where(summary[:, N_CALLED] > 0, summary[:, MEAN] / summary[:, PLOIDY], np.nan)


def suffixes(names: list[str]) -> list[str]:
    """What tells the products' columns apart."""
    return [f"[{name}]" for name in names] if len(names) > 1 else [""]


def columns_of(carriers: Carriers, overall: Carriers) -> dict[str, Array]:
    """The tests of all products go by `overall`, whose contrasts do not depend on the user's reference level."""
    model, steps, summary, least = carriers.model, carriers.steps, carriers.summary, carriers.least_variances
    exposure, is_known, pvalues = model.exposure, carriers.are_enough, scan_pvalues(carriers)
    if overall is not carriers:
        pvalues[:, -2:] = scan_pvalues(overall)[:, -2:]
    per_allele = np.where(is_known[:, 0], model.unit / summary[:, SD], np.nan)
    columns = {
        "frequency": frequencies(summary),
        "n": summary[:, N_CALLED],
        "marginal": steps.score[:, 0] / steps.information[:, 0] * per_allele,
        "marginal_se": np.sqrt(np.maximum(steps.fitted_variance, least)[:, 0]) / steps.information[:, 0] * per_allele,
        "marginal_pvalue": pvalues[:, 0],
    }
    # From standardised columns to the user's, so that the marker's coefficient is its effect where those are 0.
    to_user = np.diag(np.append(1.0, 1 / exposure.sds))
    to_user[0, 1:] = -exposure.centres / exposure.sds
    values, covariance = steps.coefficients(least)
    is_known[:, 0] = is_known[:, 1:].any(axis=1)
    scale = np.where(is_known, per_allele[:, None], np.nan)
    values, covariance = (
        values @ to_user.T * scale,
        to_user @ covariance @ to_user.T * scale[:, None] * scale[..., None],
    )
    errors, names = np.sqrt(np.einsum("mkk->mk", covariance)), suffixes(exposure.names)
    for k, name in enumerate(names, 1):
        columns |= {f"interaction{name}": values[:, k], f"interaction_se{name}": errors[:, k]}
        columns[f"interaction_pvalue{name}"] = pvalues[:, k]
    columns |= {"interaction_pvalue": pvalues[:, -2], "joint_pvalue": pvalues[:, -1]}
    columns |= {"main": values[:, 0], "main_se": errors[:, 0]}
    columns |= {f"covariance{name}": covariance[:, 0, k] for k, name in enumerate(names, 1)}
    for (j, first), (k, second) in itertools.combinations(enumerate(exposure.names, 1), 2):
        columns[f"covariance[{first}, {second}]"] = covariance[:, j, k]
    return columns
