"""scikit-learn estimators. The exposure is one of the columns of X."""

import numbers
from typing import Any, Self

import numpy as np
import pandas as pd

from sailmodels.data.table import Table
from sailmodels.errors import counted
from sailmodels.formula.parsing import parse_formula, parse_terms

from ._types import Array
from .api.model import sail
from .data.table import as_frame, quoted
from .errors import DataWarning, SailError, check_choice, warn
from .formula.parsing import split_sides
from .tuning.options import PathOptions

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("sailmodels.sklearn needs scikit-learn 1.6 or later. Install the 'sklearn' extra.") from error

__all__ = ["SailClassifier", "SailRegressor"]

_OUTCOME = "_outcome"
_PATH_OPTIONS = ("heredity", "alpha", "penalty", "penalty_factor", "smoothing", "standardize", "n_lambdas", "max_terms")


class _SailEstimator(BaseEstimator):
    _families: tuple[str, ...]  # The first is the default.

    def __init__(
        self,
        formula: str = "bs(., df=5)",
        *,
        exposure: str | int | None = None,
        adjust: str | None = None,
        heredity: str = "strong",
        alpha: float = 0.5,
        penalty: str = "lasso",
        penalty_factor: Any = None,
        smoothing: float = 0.1,
        standardize: bool = True,
        n_lambdas: int = 100,
        max_terms: int | None = None,
        lam: float | None = None,
        cv: Any = 10,
        rule: str = "min",
        adaptive: bool = False,
        context: dict[str, Any] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        auto: bool = False,
        family: str | None = None,
    ) -> None:
        self.formula, self.exposure, self.adjust, self.context = formula, exposure, adjust, context
        self.heredity, self.alpha, self.penalty, self.penalty_factor = heredity, alpha, penalty, penalty_factor
        self.smoothing, self.standardize, self.n_lambdas, self.max_terms = smoothing, standardize, n_lambdas, max_terms
        self.lam, self.cv, self.rule, self.adaptive = lam, cv, rule, adaptive
        self.random_state, self.n_jobs, self.auto, self.family = random_state, n_jobs, auto, family

    def _table(self, x: Any, reset: bool) -> pd.DataFrame:
        """A table keeps its dtypes, so that factors stay factors. An array's columns are named x0, x1, …"""
        is_table = hasattr(x, "columns")
        checked = validate_data(
            self,
            x,
            reset=reset,
            skip_check_array=is_table,
            **({} if is_table else {"ensure_min_samples": 3 if reset else 1}),
        )
        names = getattr(self, "feature_names_in_", [f"x{number}" for number in range(self.n_features_in_)])
        return (as_frame(x, "X") if is_table else pd.DataFrame(checked)).set_axis(names, axis=1)

    def _fit(self, table: pd.DataFrame, y: Array, given: Any, sample_weight: Any) -> Self:
        check_consistent_length(table, y, sample_weight)
        (outcome, terms, has_bar), exposure = split_sides(self.formula), self.exposure
        if outcome and not outcome.replace(".", "_").isidentifier():
            raise SailError(f"The outcome is y, so the formula cannot make it {outcome}. Transform y first.")
        check_choice("family", family := self.family or self._families[0], self._families)
        if exposure is None and not has_bar:
            exposure = table.columns[0]
            warn(
                f"No exposure was named, so the first column of X, {exposure!r}, is taken for it. Name it with "
                "exposure=, or after a bar in the formula.",
                DataWarning,
            )
        if isinstance(exposure, numbers.Integral):
            if not -table.shape[1] <= int(exposure) < table.shape[1]:
                raise SailError(f"exposure={exposure} is not among the {table.shape[1]} columns of X.")
            exposure = table.columns[exposure]
        if not has_bar:
            terms += f" | {quoted(str(exposure)) if exposure in table.columns else exposure}"
        names = list(table.columns)
        copies = {outcome, *Table(table).columns_that_are(given)} & set(table.columns)
        table = table.drop(columns=list(copies - self._named_columns(terms, table) if copies else ()))
        weights = None if sample_weight is None else np.asarray(sample_weight)
        model = sail(
            f"{_OUTCOME} ~ {terms}",
            table.assign(**{_OUTCOME: y}),
            family=family,
            adjust=self.adjust,
            weights=weights,
            missing="raise",
            context=self.context,
        )
        seed = self.random_state
        results = (model.fit_auto if self.auto else model.fit)(
            cv=min(int(self.cv), model.nobs) if isinstance(self.cv, numbers.Integral) else self.cv,
            rule=self.rule,
            seed=int(seed) if isinstance(seed, numbers.Integral) else check_random_state(seed).randint(2**31),
            n_jobs=self.n_jobs,
            progress=False,
            **self._options(),
        )
        self.results_ = results.adaptive() if self.adaptive and not self.auto else results
        self.lam_, self.selected_ = self.results_.lam, self.results_.selected
        params, shape = self.results_.params.to_numpy(), (1,) * isinstance(self, ClassifierMixin)
        self.intercept_, self.coef_ = params[0] * np.ones(shape), params[1:].reshape(*shape, -1).copy()
        fit = self.results_._fit
        used = fit.design.variables_of(fit.coefficients.used_blocks)
        self._support = np.isin(np.asarray(names, object), used)
        return self

    def _options(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in _PATH_OPTIONS}
        if not self.auto:
            return options | {"lam": self.lam}
        if self.lam is not None:
            raise SailError("auto=True tunes lambda, so lam has no place beside it. Give one of them.")
        searched = [name for name in ("heredity", "smoothing") if options[name] == getattr(PathOptions, name)]
        fixed = {name: value for name, value in options.items() if name not in searched}
        return fixed | ({"adaptive": True, "refine": "smoothing" in searched} if self.adaptive else {})

    def get_support(self, indices: bool = False) -> Array:
        """Whether the fit uses each column of X; or with `indices`, the positions of those that it does."""
        check_is_fitted(self)
        return np.flatnonzero(self._support) if indices else self._support.copy()

    def _named_columns(self, terms: str, table: pd.DataFrame) -> set[str]:
        """Those that the user asked for by name. An outcome that is still in X is not for '.' to reach."""
        parsed = parse_formula(f"{_OUTCOME} ~ {terms}", [*table.columns, _OUTCOME])
        adjusters = [self.adjust] if isinstance(self.adjust, str) else self.adjust or []
        named = [{text} if text in table.columns else parse_terms(text, table.columns).columns for text in adjusters]
        return parsed.terms.columns.union(*named, *(part.columns for part in parsed.exposure))

    def _predict(self, x: Any, which: str) -> Array:
        check_is_fitted(self)
        table = self._table(x, reset=False)
        predicted = self.results_.predict(table, which=which).to_numpy(copy=True)
        if np.isnan(predicted).any():
            raise SailError(
                f"X has missing values (NaN) in {counted(np.isnan(predicted).sum(), 'row')}. Impute them first."
            )
        return predicted


class SailRegressor(RegressorMixin, _SailEstimator):
    """SAIL for a numeric outcome or a count.

    Parameters
    ----------
    formula : str
        The terms, such as "bs(age) + sex". It may end with "| exposure". An array's columns are x0, x1, …
    exposure : str or int
        The exposure's column or position, where the formula has no bar. Without either, the first column is taken, with
        a warning.
    family : {"gaussian", "poisson", "negbin", "gamma"}, optional
        By default Gaussian. The next two are for counts.
    auto : bool
        Use `Sail.fit_auto`. It searches over `heredity` and `smoothing` where they are at their defaults, and over any
        option that is a list.
    adaptive : bool
        Follow the fit with `SailResults.adaptive`.
    random_state : int
        Shuffles the folds.
    adjust, context
        As in `sail`.
    lam, cv, rule, n_jobs
        As in `Sail.fit`.
    heredity, alpha, penalty, penalty_factor, smoothing, standardize, n_lambdas, max_terms
        As in `Sail.fit_path`.

    Attributes
    ----------
    results_ : SailResults
    lam_ : float
    selected_ : list of str
    intercept_, coef_ : ndarray
        The first of `results_.params`, and the rest. They multiply the formula's centred columns, and not those of X.

    Examples
    --------
    >>> from sailmodels import datasets
    >>> data = datasets.simulate("toy", n=300, p=5).data
    >>> X, y = data.drop(columns="y"), data["y"]
    >>> SailRegressor(exposure="E").fit(X, y).score(X, y) > 0.6
    True
    """

    _families = ("gaussian", "poisson", "negbin", "gamma")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family in self._families[1:]
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit and tune the model, and return the estimator. A missing value is an error."""
        table = self._table(X, reset=True)
        return self._fit(table, check_array(_target(y), ensure_2d=False, dtype=float, input_name="y"), y, sample_weight)

    def predict(self, X: Any) -> Array:
        """Each row's predicted mean."""
        return self._predict(X, "mean")


class SailClassifier(ClassifierMixin, _SailEstimator):
    """SAIL for two classes. The parameters are those of `SailRegressor`; it also has `classes_`."""

    _families = ("binomial",)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit and tune the model, and return the estimator. A missing value is an error."""
        table, given = self._table(X, reset=True), y
        y = check_array(_target(y), ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(y)
        self.classes_, events = np.unique(y, return_inverse=True)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight)
        counted = events[weights != 0] if weights.shape == y.shape else events
        if len(self.classes_) > 2 or len(np.unique(counted)) == 1:
            raise SailError(
                f"Only binary classification is supported. y has {len(np.unique(counted))} class(es) with weight."
            )
        return self._fit(table, events, given, sample_weight)

    def decision_function(self, X: Any) -> Array:
        """Each row's log odds of the second of `classes_`."""
        return self._predict(X, "linear")

    def predict_proba(self, X: Any) -> Array:
        """Each row's chance of each class, in the order of `classes_`."""
        risk = self._predict(X, "mean")
        return np.column_stack([1 - risk, risk])

    def predict(self, X: Any) -> Array:
        """Each row's likelier class."""
        is_event = self.decision_function(X) > 0
        return self.classes_[is_event.astype(int)]


def _target(y: Any) -> Array:
    if y is None:
        raise SailError("This estimator requires y to be passed, but the target y is None.")
    return column_or_1d(y, warn=True)
