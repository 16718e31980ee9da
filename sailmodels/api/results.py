"""One fitted model, and all that users ask of it. The work is done elsewhere; this is its front."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sailmodels._checks import level_alpha, number
from sailmodels._files import File
from sailmodels._parallel import Runner
from sailmodels._types import Truth
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.discoveries import Discoveries
from sailmodels.errors import SailError, check_choice
from sailmodels.fitted import diagnostics, prediction
from sailmodels.fitted.assemble import fit_of
from sailmodels.fitted.calibration import calibration
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.survival import baseline_hazard, fits_of_causes, predict_survival
from sailmodels.resampling.held_out import HeldOut
from sailmodels.resampling.imputations import fit_each
from sailmodels.resampling.plain_refit import plain_refit
from sailmodels.resampling.split_inference import infer
from sailmodels.resampling.stability import resample
from sailmodels.storage.saving import save_fit
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.options import HELD_OUT_RULES, RULES, checked_lambda
from sailmodels.tuning.procedure import ADAPTIVE, ProcedureResult

from .imputations import SailImputations
from .inference import SailInference
from .path import SailPath
from .prediction import SailPrediction
from .stability import SailStability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_WITHOUT_ERRORS = ("bse", "pvalues", "tvalues", "conf_int", "cov_params")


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
        The number of non-zero coefficients, without the intercept or aliased columns. See also `df_effective`.
    rsquared : float
        The share of the null deviance that the fit explains.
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

    def __init__(self, fit: Fit, model: Any, run: ProcedureResult | None = None) -> None:
        self._fit = fit
        self.path: SailPath[SailResults] = SailPath(fit, model, run)
        solution, statistics, validation = fit.solution, fit.statistics, fit.validation
        self.leaderboard = None if fit.leaderboard is None else fit.leaderboard.copy()
        self.lam, self.heredity, self.family = fit.lam, fit.heredity, fit.family.name
        self.converged = bool(solution.converged[0])
        self.objective, self.kkt = float(solution.objective[0]), float(solution.kkt[0])
        self.nobs, self.n_dropped, self.df_model = statistics.nobs, statistics.n_dropped, statistics.df_model
        self.deviance, self.null_deviance = statistics.deviance, statistics.null_deviance
        self.rsquared = 1 - self.deviance / self.null_deviance if self.null_deviance else float("nan")
        self.dispersion, self.theta = statistics.dispersion, fit.family.parameter
        self.cv = validation.table.copy() if validation else None
        self.lambda_min = validation.lambda_min if validation else None
        self.lambda_1se = validation.lambda_1se if validation else None

    def __repr__(self) -> str:
        settings = f"{self.family}, heredity {self.heredity}, lambda {self.lam:.4g}"
        return f"<SailResults: {settings}, {len(self.selected)} selected>"

    def __getattr__(self, name: str) -> Any:
        if name in _WITHOUT_ERRORS:
            raise AttributeError(
                f"A sparse fit has no {name}: its coefficients are selected and shrunk, so the usual standard errors "
                "would be wrong. Call select() for tests of the effects, infer() for intervals that allow for the "
                "selection, or model.analyze() for the exposure's effect."
            )
        return object.__getattribute__(self, name)

    @property
    def model(self) -> Any:
        """The `Sail` that was fitted. A loaded fit has one only if it was given its data."""
        return self.path.model

    @cached_property
    def params(self) -> pd.Series:
        """The intercept, adjusters, exposure, θ and τ. They multiply the centred columns, in the user's units."""
        return self._fit.coefficients.table().iloc[0].rename(None)

    @property
    def gamma(self) -> pd.Series | None:
        """γ for each term; None without heredity, and after `select`."""
        table = self._fit.solution.gamma_table()
        return None if table is None else table.iloc[0].rename(None)

    @property
    def terms(self) -> pd.DataFrame:
        """For each term: whether its main effect and interaction are in, the SD of each one's part of η, and the
        effective df of each.

        A spline is `curved` if its bends are worth what BIC charges for them. Otherwise it is as good as straight.
        """
        return self._fit.terms

    @property
    def tests(self) -> pd.DataFrame | None:
        """After `select`: each candidate effect's `pvalue`, and the least `fdr` at which it would pass."""
        tests = self._fit.tests
        return None if tests is None else tests.set_axis(pd.Index(self._fit.design.effects, name="term")).dropna()

    @property
    def llf(self) -> float:
        """The log-likelihood, as statsmodels has it. For Cox it is the partial one."""
        return self._fit.likelihood.llf

    @property
    def df_effective(self) -> float:
        """The effective degrees of freedom, without the intercept. A shrunk coefficient counts for less than one."""
        return float(self._fit.likelihood.df.sum())

    @property
    def df_resid(self) -> float:
        """The people, less `df_effective` and the intercept."""
        return self._fit.likelihood.df_resid

    @property
    def aic(self) -> float:
        """Akaike's criterion, with `df_effective`."""
        return self._fit.likelihood.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `df_effective`. For Cox, its n is the number of events."""
        return self._fit.likelihood.bic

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
        return diagnostics.residuals(self._fit)

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's part of the deviance."""
        return diagnostics.scaled_residuals(self._fit)["deviance"].rename(None)

    @property
    def resid_pearson(self) -> pd.Series:
        """Each row's residual over the root of the family's variance function."""
        return diagnostics.scaled_residuals(self._fit)["pearson"].rename(None)

    @property
    def cv_predictions(self) -> pd.Series | pd.DataFrame:
        """What `predict` gives for each row, from a fit that did not see it.

        They come from the folds that chose lambda. A fit that had no folds is done again on ten, at the first call.
        """
        return prediction.held_out_predictions(self._fit, self._held_out.eta)

    @cached_property
    def _held_out(self) -> HeldOut:
        return HeldOut.of(self.path._current_run())

    def score(self, table: Any) -> pd.Series:
        """How well the fit predicts the rows of a table, which must have the outcome too.

        Every family has the mean `deviance`. A Gaussian outcome also has `r2`, a binary one `auc` and `brier`, and
        survival times and matched sets `concordance`. For a model made from arrays, give a tuple (endog, exog,
        exposure[, adjust]).
        """
        return diagnostics.score(self._fit, table)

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
        which : {"mean", "linear", "terms"}
            The mean (for Cox, the hazard relative to the average row), or η. By default the mean; matched sets have
            none, and give the odds relative to the average row. An ordered outcome gives a column for each level's
            chance. "terms" gives a column for each adjuster and selected effect. With the intercept and any offset,
            they add up to η.
        exposure, adjust : array, optional
            For a model made from arrays, where `newdata` is the new `exog`.
        offset : array or float, optional
            In place of the model's offset. It is required if that was given as an array.

        Returns
        -------
        Series or DataFrame
            On the index of `newdata`.
        """
        check_choice("which", which or "mean", ("mean", "linear", "terms"))
        fit, arrays = self._fit, (exposure, adjust, offset)
        if which == "terms":
            return prediction.predict_terms(fit, newdata, exposure, adjust)
        if fit.family.has_ordered_levels and which != "linear":
            return prediction.predict_levels(
                fit, prediction.predict(fit, fit.coefficients, newdata, "linear", *arrays)[0]
            )
        return prediction.predict(fit, fit.coefficients, newdata, which, *arrays)[0].rename(None)

    def get_prediction(
        self, newdata: Any = None, *, exposure: Any = None, adjust: Any = None, offset: Any = None
    ) -> SailPrediction:
        """Predictions whose `summary_frame` has intervals for the outcome. The arguments are those of `predict`.

        Returns
        -------
        SailPrediction
        """
        if self._fit.family.has_ordered_levels:
            raise SailError("An ordered outcome has no mean. predict() gives the chance of each level.")

        def interval(alpha: float) -> pd.DataFrame:
            new = prediction.rows_to_predict(self._fit, self._held_out.variables, newdata, exposure, adjust, offset)
            limits = self._held_out.interval(new.values, new.offset, alpha)
            return pd.DataFrame(new.spread(limits.T), new.index, ["obs_ci_lower", "obs_ci_upper"])

        mean = self.predict(newdata, exposure=exposure, adjust=adjust, offset=offset)
        return SailPrediction(mean, interval if self._fit.family.likelihood.has_free_dispersion else None)

    def predict_effect(
        self,
        newdata: Any = None,
        *,
        contrast: Any = None,
        scale: str | None = None,
        adjust: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """Each row's own effect of the exposure, for new rows or for those that were fitted.

        `contrast` and `scale` are those of `exposure_effect`; among several usual contrasts, the first is taken, and
        the result is named for it. The other arguments are those of `predict`. The rows need no exposure.
        """
        return prediction.predict_effect(self._fit, newdata, contrast, scale, adjust, offset)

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
        return fits_of_causes(self._fit)

    def at(self, lam: float | str) -> "SailResults":
        """The fit at "min", "1se", "bic" or "aic", or at any lambda. It is solved there, never interpolated.

        Returns
        -------
        SailResults
        """
        if isinstance(lam, str):
            check_choice("lam", lam, RULES)
            if self._fit.validation is None and lam in HELD_OUT_RULES:
                raise SailError(
                    f"at({lam!r}) needs a tuned fit, and no held-out rows chose the lambda of this one. "
                    "Call fit() without lam=, and before any select()."
                )
        step = lam if isinstance(lam, str) else checked_lambda(lam)
        return self.path._then(step, self._fit.path, self._fit.validation)

    def adaptive(self) -> "SailResults":
        """Adaptive sail: penalise each effect by the inverse of its size here, then fit and tune again.

        A fit that was given its lambda is tuned by ten-fold cross-validation, since the weights change lambda's scale.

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

    def select(self, fdr: float = 0.1, *, n_jobs: int | None = None, progress: bool | None = None) -> "SailResults":
        """Test every effect, and fit those that pass at a false discovery rate, with the parents that heredity needs.

        The tests are the analysis's. They use all rows, and depend on neither this fit's lambda nor a seed. After
        `fit_auto`, heredity is imposed only if it was held fixed. Each interaction that passes has a shape of its own.
        Lambda is the one of least AIC with all of those effects in.

        Returns
        -------
        SailResults
            New results, whose `tests` has every candidate effect.

        References
        ----------
        Genovese CR, Roeder K, Wasserman L. False discovery control with p-value weighting. Biometrika 2006;93:509-24.
        """
        fdr, start = number("fdr", fdr, lambda value: 0 < value < 1, "between 0 and 1"), self._fit.procedure.start
        selection, tuning = Discoveries(start.shared_options, fdr), LambdaChoice(rule="aic", seed=None)
        return self.model._results(self.model._run(selection, tuning, Runner(n_jobs, progress)))

    def refit(self) -> Any:
        """statsmodels' results for the selected columns, without penalty. Its errors ignore the selection.

        Notes
        -----
        Weights are scaled to a mean of 1. It is not for imputed data or a weighted Cox model. Its `predict` puts a
        table through the formula.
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
        """Each effect's signed size against lambda, with the selected ones labelled. A covariate has one colour."""
        from sailmodels.report.plots.path_plots import plot_path

        return plot_path(self._fit, self._fit.solution)

    def plot_main(self, term: str, *, ax: "Axes | None" = None, truth: Truth = None, against: Any = None) -> "Figure":
        """A term's main effect. `truth(x)` is overlaid, shifted to the same mean. For `against`, see `plot_effects`."""
        from sailmodels.report.plots.row_plots import plot_term

        return plot_term(self._fit, term, ax, truth, against)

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

    def plot_effects(
        self,
        *,
        max_panels: int = 12,
        bands: bool = False,
        residuals: bool = False,
        sharey: bool = True,
        alpha: float = 0.05,
        against: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """A grid of the selected effects, or of the largest `max_panels` of them.

        Parameters
        ----------
        bands : bool
            Draw these terms as `Sail.analyze` estimates them, with its pointwise intervals of level 1 − `alpha`. The
            first call runs that analysis.
        residuals : bool
            Add partial residuals to the main effects.
        sharey : bool
            Give all panels one scale, so that their sizes can be compared.
        against : dict, optional
            For a group of ready-made columns, what to draw each row's contribution against: a column's name, or a value
            for each row. By default the rows are sorted by their contributions. Such a group has no bands.
        """
        from sailmodels.report.plots.effect_grids import Panels, plot_effects
        from sailmodels.report.plots.row_plots import variables_against

        along = variables_against(self._fit, against) if against is not None else {}
        panels = Panels(self._fit, self._analysis if bands else None, level_alpha(alpha), residuals, along)
        return plot_effects(panels, max_panels, sharey)

    @cached_property
    def _analysis(self) -> Analysis:
        if self._fit.design.schedule:
            raise SailError(
                "This fit is of all visits, and an analysis is of one visit or a slope, so its bands do not belong "
                "here. Use model.analyze().plot_effects()."
            )
        return self.model.analyze()._record

    def plot_calibration(self, *, ax: "Axes | None" = None) -> "Figure":
        """The observed outcome against `cv_predictions`, in up to ten groups of rows.

        For Cox it is the risk by the median time of the events, against Kaplan and Meier's.
        """
        from sailmodels.report.plots.diagnostic_plots import plot_calibration

        return plot_calibration(self._fit, calibration(self._fit, self._held_out.eta), ax)

    def plot_diagnostics(self) -> "Figure":
        """The residuals, and the rows with the largest Cook's distances, by their labels in your table."""
        from sailmodels.report.plots.diagnostic_plots import plot_diagnostics

        return plot_diagnostics(self._fit, diagnostics.influence(self._fit, self.path._current_run()))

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
    ) -> "SailInference[SailResults]":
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
    ) -> "SailStability[SailResults]":
        """How often each effect is selected when all is repeated on a "bootstrap" sample or a half "subsample".

        Returns
        -------
        SailStability
        """
        return SailStability(self, resample(self._fit, n_resamples, method, seed, Runner(n_jobs, progress)))

    def per_imputation(
        self, *, n_jobs: int | None = None, progress: bool | None = None
    ) -> "SailImputations[SailResults]":
        """The same procedure on each imputed copy by itself.

        Returns
        -------
        SailImputations
        """
        runs = fit_each(self._fit, Runner(n_jobs, progress))
        return SailImputations([SailResults(fit_of(run), self.model._of(run.sample), run) for run in runs])
