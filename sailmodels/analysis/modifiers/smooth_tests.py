"""Score tests of many terms at once, each on several numbers of degrees of freedom (Neyman's smooth test)."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sailmodels._interrupts import checkpoint
from sailmodels._parallel import Runner, batches
from sailmodels._types import Array
from sailmodels.analysis import settings
from sailmodels.analysis.adjustment import Adjustment
from sailmodels.analysis.rows import AnalysedRows
from sailmodels.estimation.likelihood import Refit
from sailmodels.estimation.score_test import score_pvalues
from sailmodels.sampling.multiplicity import cauchy_rule, false_discovery_rates

from .shapes import Shape

DEGREE_WEIGHTS = list(settings.TEST_DEGREES.values())
_TERMS_PER_TASK, _VALUES_PER_BATCH = 200, 400_000


class SmoothTest(NamedTuple):
    null: Hashable  # Names the null model.
    shape: Shape
    nuisance: Array


def in_tasks(
    adjustment: Adjustment, test: Callable[[Any, list[Any]], Array], shared: Any, subjects: Sequence[Any]
) -> Array:
    """The p-values, (subjects, degrees), from batches that run side by side."""
    tasks = batches(subjects, int(np.clip(_VALUES_PER_BATCH // len(adjustment.rows), 4, _TERMS_PER_TASK)))
    found = Runner(adjustment.runner.n_jobs).map(test, shared, tasks, "Testing") if tasks else []
    return np.vstack([np.empty((0, len(DEGREE_WEIGHTS))), *found])


def smooth_pvalues(
    rows: AnalysedRows, tests: list[SmoothTest], null_fits: Callable[..., list[Refit]], multiplier: Array
) -> Array:
    """(tests, degrees), of each shape times the columns of `multiplier`. Tests that are alike are made together."""
    pvalues, alike = np.full((len(tests), len(DEGREE_WEIGHTS)), np.nan), defaultdict(list)
    for place, (null, shape, nuisance) in enumerate(tests):
        if shape.tested.size:
            alike[null, shape.is_nested, shape.tested.shape[1], nuisance.shape[1]].append(place)
    for (null, is_nested, width, n_nuisance), places in alike.items():
        fits = null_fits(null)
        degrees = [min(degree, width) if is_nested else width for degree in settings.TEST_DEGREES]
        widths, of_degree = np.unique(np.multiply(degrees, multiplier.shape[1]), return_inverse=True)
        step = max(_VALUES_PER_BATCH // (len(rows) * (n_nuisance + widths[-1])), 1)
        for batch in batches(places, step):
            checkpoint()
            tested = np.array([nested_products(tests[place].shape.tested, multiplier).T for place in batch])
            nuisance = np.array([tests[place].nuisance.T for place in batch])
            tested, nuisance = tested.transpose(2, 0, 1), nuisance.transpose(2, 0, 1)
            pvalues[batch] = score_pvalues(rows.variance, fits, tested, widths.tolist(), nuisance)[of_degree].T
    return pvalues


def over_degrees(pvalues: Array) -> Array:
    """One p-value for each test. It is 1 where nothing could be tested."""
    return np.nan_to_num([cauchy_rule(own, DEGREE_WEIGHTS) for own in pvalues], nan=1.0)


def worth_retesting(pvalues: Array, fewest: int) -> Array:
    """The positions of so many least p-values, and of any other that could pass for a discovery."""
    count = max(fewest, np.count_nonzero(false_discovery_rates(pvalues) <= settings.RETESTED_RATE))
    return np.sort(np.argsort(pvalues, kind="stable")[:count])


def nested_products(columns: Array, multiplier: Array) -> Array:
    """With the first column's products first, so that leading ones can be tested alone."""
    return np.multiply(columns.T[:, None], multiplier.T, order="C").reshape(-1, len(columns)).T
