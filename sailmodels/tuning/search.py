"""The automatic search: candidates compared on the same folds or validation rows."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels.design.design import Design
from sailmodels.errors import SailError
from sailmodels.formula.splines import Spline
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM
from sailmodels.solver.layout import Layout

from .criteria import misfit
from .cross_validation import CrossValidation
from .options import PathOptions, path_options
from .scores import Scores
from .tuned_path import TunedPath, adaptive_path, first_path, refined_path, screened_path

_SEARCHED = {"heredity": ["strong", "weak", "none"], "smoothing": [0.1, 1.0, np.inf]}
_ALWAYS_SHOWN = ("heredity", "smoothing", "alpha", "penalty")
_LISTS_BY_NATURE = ("lambdas", "penalty_factor")
_N_REFINED, _N_SCREENED = 4, 3
_CHARGE = 2.0  # For each effect, as AIC charges a coefficient.

CrossValidations = Mapping[tuple[bool, bool], CrossValidation]


@dataclass(frozen=True)
class Search:
    """Each set of options is tried as it is, adaptively, or both. With `refine`, the best adaptive fits go further."""

    candidates: tuple[PathOptions, ...]
    adaptive: tuple[bool, ...]
    refine: bool

    @property
    def shared_options(self) -> PathOptions:
        """What was held fixed. Where heredity was not, none is imposed."""
        first, default = self.candidates[0], PathOptions(heredity="none")
        varied = {
            name for name, value in vars(first).items() for other in self.candidates if vars(other)[name] != value
        }
        varied |= {"concavity"} if "penalty" in varied else set()
        return replace(first, **{name: getattr(default, name) for name in varied})


def plan_search(design: Design, given: Mapping[str, Any]) -> Search:
    choices = {**_SEARCHED, "adaptive": [False, True], **given}
    # Refining tunes the smoothing and the weights, so it is left off where the user has set either.
    refine = choices.pop("refine", not {"smoothing", "adaptive"} & given.keys())
    has_splines = any(isinstance(term.basis, Spline) for term in [design.exposure, *design.terms])
    if "smoothing" not in given and not (has_splines and given.get("standardize", True) is True):
        del choices["smoothing"]
    lists = {
        name: list(value) if isinstance(value, list | tuple | np.ndarray) and name not in _LISTS_BY_NATURE else [value]
        for name, value in choices.items()
    }
    for name in (name for name, values in lists.items() if not values):
        raise SailError(f"{name}=[] leaves nothing to search. Give one value, or a list of them.")
    adaptive = lists.pop("adaptive")
    if not all(isinstance(value, bool | np.bool_) for value in [refine, *adaptive]):
        raise SailError("refine must be True or False, and adaptive must be True, False or a list of both.")
    candidates = (path_options(design, dict(zip(lists, values))) for values in itertools.product(*lists.values()))
    return Search(tuple(dict.fromkeys(candidates)), tuple(sorted(set(map(bool, adaptive)))), bool(refine))


def run_search(search: Search, cvs: CrossValidations, runner: Runner) -> tuple[TunedPath, pd.DataFrame]:
    """Return the winner and the leaderboard."""
    shared = cvs, search.adaptive, runner.within(len(search.candidates))
    candidates = [*itertools.chain(*runner.map(_try, shared, search.candidates, "Searching"))]
    best = sorted((s for s in candidates if search.refine and s.n_adaptive and s.options.standardize), key=_error)[
        :_N_REFINED
    ]
    if best:
        candidates += itertools.chain(*runner.map(_refine, cvs, best, "Refining"))
    if best := sorted((s for s in candidates if search.refine and s.options.standardize), key=_error)[:_N_SCREENED]:
        candidates += runner.map(_screen, cvs, best, "Screening")
    return _ranked(candidates, cvs)


def _cv_of(cvs: CrossValidations, options: PathOptions) -> CrossValidation:
    return cvs[options.standardize, options.center]


def _try(shared: tuple[CrossValidations, tuple[bool, ...], Runner], options: PathOptions) -> list[TunedPath]:
    cvs, adaptive, runner = shared
    cv = _cv_of(cvs, options)
    first = first_path(cv, options, runner, stops_when_worse=True)
    return [adaptive_path(cv, first, runner, stops_when_worse=True) if wanted else first for wanted in adaptive]


def _refine(cvs: CrossValidations, adaptive: TunedPath) -> list[TunedPath]:
    cv = _cv_of(cvs, adaptive.options)
    reopened = refined_path(cv, adaptive, reopens=True)
    return [refined_path(cv, adaptive, reopens=False), reopened, refined_path(cv, reopened, reopens=False)]


def _screen(cvs: CrossValidations, tuned: TunedPath) -> TunedPath:
    return screened_path(_cv_of(cvs, tuned.options), tuned)


def _scored(tuned: TunedPath) -> tuple[Scores, int]:
    assert tuned.scores is not None
    return tuned.scores, tuned.position


def _error(tuned: TunedPath) -> float:
    """The held-out deviance, rounded so that ties are not broken by rounding error."""
    scores, chosen = _scored(tuned)
    return float(f"{scores.mean[chosen]:.7g}")


def _ranked(candidates: list[TunedPath], cvs: CrossValidations) -> tuple[TunedPath, pd.DataFrame]:
    """Order by held-out deviance. The fit that has the least after a charge for each of its effects goes first.

    A few false effects cost so little in prediction that the deviance alone would keep them about half of the time.
    """
    candidates = sorted(candidates, key=_error)
    varied = [
        name for name in vars(candidates[0].options) if len({getattr(tuned.options, name) for tuned in candidates}) > 1
    ]
    rows, by_part, sizes = [], [], []
    for tuned in candidates:
        scores, chosen = _scored(tuned)
        theta, tau = Layout(_cv_of(cvs, tuned.options).matrix, tuned.penalties[0]).norms(tuned.paths[0].point(chosen))
        by_part.append(scores.deviance[:, chosen])
        sizes.append(np.count_nonzero([theta[EXPOSURE:], tau[EXPOSURE:]]))
        rows.append(
            {name: getattr(tuned.options, name) for name in dict.fromkeys([*_ALWAYS_SHOWN, *varied])}
            | {"adaptive": tuned.n_adaptive > 0, "refinement": tuned.refinement or "none"}
            | {"screened": tuned.is_screened, "lam": tuned.lam}
            | {
                "n_terms": np.count_nonzero((theta + tau)[FIRST_TERM:]),
                "n_interactions": np.count_nonzero(tau),
                "mean": _error(tuned),
                "se": scores.se[chosen],
            }
        )

    board, cv = pd.DataFrame(rows), _cv_of(cvs, candidates[0].options)
    judged = cv.outcome if cv.tuning.validation is None else cv.tuning.validation.outcome
    winner = int(np.argmin(misfit(cv.family, judged, board["mean"].to_numpy()) + _CHARGE * np.array(sizes)))
    board["behind"] = board["mean"] - board["mean"][winner]
    board["behind_se"] = scores.standard_error(np.column_stack(by_part) - by_part[winner][:, None])
    order = [winner, *(row for row in range(len(candidates)) if row != winner)]
    return candidates[winner], board.iloc[order].reset_index(drop=True)
