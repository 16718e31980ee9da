"""One fitted model, and all that users ask of it. The work is done elsewhere; this is its front."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sailmodels._files import File
from sailmodels._parallel import Runner
from sailmodels._types import Truth
from sailmodels.errors import SailError, check_choice
from sailmodels.fitted.assemble import fit_of
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.prediction import predict, predict_levels, residuals
from sailmodels.fitted.survival import baseline_hazard, competing_fit, predict_survival
from sailmodels.inference.imputations import fit_each
from sailmodels.inference.plain_refit import plain_refit
from sailmodels.inference.split_inference import infer
from sailmodels.inference.stability import resample
from sailmodels.storage.saving import save_fit
from sailmodels.tuning.options import RULES, checked_lambda
from sailmodels.tuning.procedure import ADAPTIVE, ProcedureResult

from .imputations import SailImputations
from .inference import SailInference
from .path import SailPath
from .stability import SailStability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

    from .model import Sail


class SailResults:
    """A SAIL model at one lambda, from `Sail.fit` or `Sail.fit_auto`.

    Attributes
    ----------
    lam : float
    heredity, family : str
    path : SailPath
        The path that lambda was chosen from.
    nobs, n_dropped : int
        The rows used, and those dropped for a missing value or a weight of 0.
    deviance, null_deviance : float
        Weighted sums over the rows. The null model has the intercept and offset alone.
    df_model : int
        The number of non-zero coefficients, without the intercept or aliased columns.
    dispersion, theta : float or None
        Pearson's dispersion of a Poisson fit, and θ of a negative binomial one.
    converged : bool
    objective, kkt : float
        Q, and the largest optimality violation.
    cv : DataFrame or None
        The held-out deviance at each lambda: `lam`, `mean`, `se`, `n_terms`, `converged`, and `auc` or
        `concordance` where it applies. None if lambda was given.
    lambda_min, lambda_1se : float or None
    leaderboard : DataFrame or None
        After `fit_auto`, each candidate, best first. `behind` is its distance from the best, and `behind_se` the
        standard error of that distance.

    Examples
    --------
    >>> from sailmodels import datasets, sail
    >>> data = datasets.simulate("toy", n=300, p=5, seed=1).data
    >>> results = sail("y ~ bs(., df=5) | E", data).fit(rule="1se")
    >>> "bs(X2, df=5):E" in results.selected
    True
    """

    def __init__(self, fit: Fit, model: "Sail | None", run: ProcedureResult | None = None) -> None:
        self._fit, self.path = fit, SailPath(fit, model, run)
        solution, statistics, validation = fit.solution, fit.statistics, fit.validation
        self.leaderboard = None if fit.leaderboard is None else fit.leaderboard.copy()
        self.lam, self.heredity, self.family = fit.lam, solution.options.heredity, fit.family.name
        self.converged = bool(solution.converged[0])
        self.objective, self.kkt = float(solution.objective[0]), float(solution.kkt[0])
        self.nobs, self.n_dropped, self.df_model = statistics.nobs, statistics.n_dropped, statistics.df_model
        self.deviance, self.null_deviance = statistics.deviance, statistics.null_deviance
        self.dispersion, self.theta = statistics.dispersion, fit.family.parameter
        self.cv = validation.table.copy() if validation else None
        self.lambda_min = validation.lambda_min if validation else None
        self.lambda_1se = validation.lambda_1se if validation else None

    def __repr__(self) -> str:
        settings = f"{self.family}, heredity {self.heredity}, lambda {self.lam:.4g}"
        return f"<SailResults: {settings}, {len(self.selected)} selected>"

    @property
    def model(self) -> "Sail":
        """The `Sail` that was fitted. A loaded fit has one only if it was given its data."""
        return self.path.model

    @cached_property
    def params(self) -> pd.Series:
        """The intercept, adjusters, exposure, θ and τ. They multiply the centred columns, in the user's units."""
        return self._fit.coefficients.table().iloc[0].rename(None)

    @property
    def gamma(self) -> pd.Series | None:
        """γ for each term; None without heredity."""
        table = self._fit.solution.gamma_table()
        return None if table is None else table.iloc[0].rename(None)

    @property
    def terms(self) -> pd.DataFrame:
        """For each term, whether its main effect and interaction are in, and the SD of each one's part of η."""
        return self._fit.terms

    @property
    def selected(self) -> list[str]:
        """The labels in the model: the exposure, main effects, then interactions."""
        return self._fit.selected

    @property
    def thresholds(self) -> pd.Series:
        """Ordinal only: between each level and the next, the α of logit P(Y ≤ level) = α − η."""
        if not self._fit.family.has_ordered_levels:
            raise SailError(f"Thresholds need family='ordinal', and this fit is {self.family}.")
        return pd.Series(self._fit.thresholds)

    @property
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """`predict` for the rows that were fitted."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The outcome less its fitted mean. For Cox, martingale residuals; for levels, P(lower) − P(higher)."""
        return residuals(self._fit)

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str | None = None,
        exposure: Any = None,
        adjust: Any = None,
        offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict for new rows, or for those that were fitted.

        Parameters
        ----------
        newdata : table, optional
            It needs only the columns that the fit uses. A row that lacks one of their values gets NaN.
        which : {"mean", "linear"}
            The mean (for Cox, the hazard relative to the average row), or η. By default the mean; matched sets have
            none, and give the odds relative to the average row. An ordered outcome gives a column for each level's
            chance.
        exposure, adjust : array, optional
            For a model made from arrays, where `newdata` is the new `exog`.
        offset : array or float, optional
            In place of the model's offset. It is required if that was given as an array.

        Returns
        -------
        Series or DataFrame
            On the index of `newdata`.
        """
        if self._fit.family.has_ordered_levels and which in (None, "mean"):
            return predict_levels(self._fit, newdata, exposure, adjust, offset)
        return predict(self._fit, self._fit.coefficients, newdata, which, exposure, adjust, offset)[0].rename(None)

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """Cox only: the cumulative hazard and survival at each event time, for a row whose η is 0."""
        return baseline_hazard(self._fit)

    def predict_survival(self, newdata: Any = None, times: Any = None, **arrays: Any) -> pd.DataFrame:
        """Cox only: the chance of outlasting each time (columns) for each row. By default, at every event time.

        `arrays` are `exposure`, `adjust` and `offset`, as in `predict`, and `strata` if those were an array.

        With competing events it is one less the cumulative incidence. The first call then fits their hazard too.
        """
        return predict_survival(self._fits_of_causes, newdata, times, arrays)

    @cached_property
    def _fits_of_causes(self) -> list[Fit]:
        return [self._fit, competing_fit(self._fit)] if self._fit.family.has_competing_events else [self._fit]

    def at(self, lam: float | str) -> "SailResults":
        """The fit at "min", at "1se", or at any lambda. It is solved there, never interpolated.

        Returns
        -------
        SailResults
        """
        if isinstance(lam, str):
            check_choice("lam", lam, RULES)
            if self._fit.validation is None:
                raise SailError(
                    f"at({lam!r}) needs a tuned fit, and this one was given its lambda. Call fit() without lam=."
                )
        step = lam if isinstance(lam, str) else checked_lambda(lam)
        return self.path._then(step, self._fit.path, self._fit.validation)

    def adaptive(self) -> "SailResults":
        """Adaptive sail: penalise each effect by the inverse of its size here, then fit and tune again.

        Returns
        -------
        SailResults
            New results. These stay as they are.

        References
        ----------
        Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional interactions with an exposure
        variable. Comput Stat Data Anal 2023;179:107624.
        """
        return self.path._then(ADAPTIVE)

    def refit(self) -> Any:
        """statsmodels' results for the selected columns, without penalty. Its errors ignore the selection.

        Notes
        -----
        Weights are scaled to a mean of 1. It is not for imputed data or a weighted Cox model.
        """
        from sailmodels.report.tables.refit_summary import with_careful_summary

        return with_careful_summary(plain_refit(self._fit))

    def main_effect(self, term: str, *, at: Any = None, scale: str = "link") -> pd.DataFrame:
        """A term's fitted curve: its variable, and `estimate`.

        On the link scale this is Ψθ, the curve at the average exposure, centred over the rows. With
        `scale="difference"` or `"ratio"`, the variable is set to each value in every row, and the mean
        prediction is compared with that of the rows as they are.
        """
        return self._fit.main_effect(term, at, scale)

    def exposure_effect(
        self, *, by: str | None = None, at: Any = None, contrast: Any = None, scale: str | None = None
    ) -> pd.DataFrame:
        """The predictions at two exposure values, averaged over the rows and compared.

        Parameters
        ----------
        by : str, optional
            A modifier, which is set to each value of `at` in turn.
        at : sequence, optional
            By default the modifier's levels, or a grid over its range without any far outliers.
        contrast : (a, b), optional
            a against b. By default each level against the reference, or the upper quartile against the lower.
        scale : {"difference", "ratio", "link"}
            By default a difference, or for matched sets the link scale. On that, a further column gives the odds,
            rate or hazard ratio.

        Returns
        -------
        DataFrame
            An `estimate` for each `contrast` and each value of the modifier.

        Notes
        -----
        These estimates are shrunk, and have no intervals. `Sail.analyze` and `infer` give intervals.
        """
        return self._fit.exposure_effect(by, at, contrast, scale)

    def summary(self, *, coefficients: bool = False) -> "Summary":
        """The model, the exposure's effect and the selected terms, as text, HTML, LaTeX or CSV.

        With `coefficients`, it has the non-zero `params` too, and any `thresholds`.
        """
        from sailmodels.report.tables.fit_summary import summarise

        return summarise(self._fit, coefficients)

    def tidy(self) -> pd.DataFrame:
        """The summary's selected effects as a flat table, with a row for each comparison."""
        from sailmodels.report.tables.tidy import tidy

        return tidy(self._fit)

    def plot_cv(self, *, ax: "Axes | None" = None) -> "Figure":
        """The held-out deviance against lambda, with `lambda_min` and `lambda_1se`."""
        from sailmodels.report.plots.path_plots import plot_cv

        return plot_cv(self._fit, ax)

    def plot_path(self) -> "Figure":
        """Each effect's size against lambda, with the selected ones labelled."""
        from sailmodels.report.plots.path_plots import plot_path

        return plot_path(self._fit.path, self._fit.solution)

    def plot_main(self, term: str, *, ax: "Axes | None" = None, truth: Truth = None) -> "Figure":
        """A term's main effect. `truth(x)` is overlaid, shifted to the same mean."""
        from sailmodels.report.plots.effect_plots import plot_main

        return plot_main(self._fit, term, ax, truth)

    def plot_interaction(
        self, term: str, kind: str = "lines", *, ax: "Axes | None" = None, truth: Truth = None
    ) -> "Figure":
        """The joint effect of a term and the exposure, as "lines", "contour" or "surface".

        It includes both main effects. `truth(x, e)` is overlaid, shifted to the same mean.
        """
        from sailmodels.report.plots.interaction_plots import plot_interaction

        return plot_interaction(self._fit, term, kind, ax, truth)

    def plot_exposure_effect(
        self,
        by: str,
        *,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        ax: "Axes | None" = None,
        truth: Truth = None,
    ) -> "Figure":
        """`exposure_effect` along a modifier: by default a difference, or for Cox a hazard ratio."""
        from sailmodels.report.plots.effect_plots import plot_exposure_effect

        return plot_exposure_effect(self._fit, by, at, contrast, scale, ax, truth)

    def plot_effects(self, *, max_panels: int = 12) -> "Figure":
        """A grid of the selected effects, or of the largest `max_panels` of them."""
        from sailmodels.report.plots.effect_grids import plot_effects

        return plot_effects(self._fit, max_panels)

    def report(
        self,
        path: File,
        *,
        inference: SailInference | None = None,
        stability: SailStability | None = None,
        title: str | None = None,
        format: str | None = None,
    ) -> None:
        """Write the findings, tables, figures and methods: for Word if the name ends in .docx, else as HTML.

        `path` may be an open file, and `format` "html" or "docx".
        """
        from sailmodels.report.fit_report import fit_report
        from sailmodels.report.render.writing import write_report

        for name, extra in (("inference", inference), ("stability", stability)):
            other = getattr(extra, "results", None)
            if extra is not None and (other is None or (other.lam, other.deviance) != (self.lam, self.deviance)):
                raise SailError(f"{name}= must come from these same results, or the page would mix two analyses.")
        splits, resamples = inference._record if inference else None, stability._record if stability else None
        write_report(path, format, lambda: fit_report(self._fit, splits, resamples, title))

    def save(self, path: File) -> None:
        """Write the fit, without any participant's row, for `sailmodels.load`."""
        save_fit(self._fit, path)

    def infer(
        self, *, n_splits: int = 50, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> SailInference:
        """P-values and intervals that allow for the selection, by repeated sample splitting.

        Each split repeats on one half all that led to this fit, and refits without penalty on the other.

        Returns
        -------
        SailInference

        References
        ----------
        Meinshausen N, Meier L, Bühlmann P. P-values for high-dimensional regression. J Am Stat Assoc 2009;104:1671-81.
        """
        return SailInference(self, infer(self._fit, n_splits, seed, Runner(n_jobs, progress)))

    def stability(
        self,
        *,
        n_resamples: int = 200,
        method: str = "bootstrap",
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SailStability:
        """How often each effect is selected when all is repeated on a "bootstrap" sample or a half "subsample".

        Returns
        -------
        SailStability
        """
        return SailStability(self, resample(self._fit, n_resamples, method, seed, Runner(n_jobs, progress)))

    def per_imputation(self, *, n_jobs: int | None = None, progress: bool | None = None) -> SailImputations:
        """The same procedure on each imputed copy by itself.

        Returns
        -------
        SailImputations
        """
        runs = fit_each(self._fit, Runner(n_jobs, progress))
        return SailImputations([SailResults(fit_of(run), self.model._of(run.sample), run) for run in runs])
