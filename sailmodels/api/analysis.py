"""The public face of an analysis."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sailmodels._checks import level_alpha
from sailmodels._files import File
from sailmodels._parallel import Runner
from sailmodels._types import Truth
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.analyze import analyze
from sailmodels.analysis.benefit.validation import benefit
from sailmodels.analysis.description.balance import BALANCE
from sailmodels.analysis.description.missing import MISSING, complete_cases_of
from sailmodels.analysis.description.table_one import CONTROLS
from sailmodels.analysis.doses import questions as doses
from sailmodels.analysis.doses.tests import DOSE_TESTS
from sailmodels.analysis.effects.components import COMPONENTS
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.effects.evalue import EVALUES
from sailmodels.analysis.effects.means import MEANS
from sailmodels.analysis.effects.ordered import LEVEL_CHANCES, PROPORTIONAL_ODDS
from sailmodels.analysis.effects.questions import coefficients, nnt
from sailmodels.analysis.effects.unmeasured import unmeasured
from sailmodels.analysis.mediation.mediation import mediation
from sailmodels.analysis.modifiers.curves import textbook_cells
from sailmodels.analysis.modifiers.product_terms import PRODUCT_TERMS
from sailmodels.analysis.modifiers.questions import bounds, effect, main_effect, predict_effect, subgroups
from sailmodels.analysis.modifiers.subgroups import BY_ARM
from sailmodels.analysis.placebo.check import placebo_check
from sailmodels.analysis.repeated.correlation import CORRELATION
from sailmodels.analysis.repeated.sensitivity import dropout_sensitivity
from sailmodels.analysis.repeated.visits import VISITS
from sailmodels.analysis.survival.competing import COMPETING
from sailmodels.analysis.survival.hazards import PROPORTIONAL_HAZARDS
from sailmodels.analysis.survival.periods import PERIODS, USUAL_PERIODS, checked_periods
from sailmodels.analysis.survival.questions import checked_time, curves_until, risks
from sailmodels.analysis.topics import account_of
from sailmodels.analysis.weighting.weighted import WEIGHTED, weights_of_rows
from sailmodels.design.naming import outcome_name
from sailmodels.errors import DataWarning, NeedsRows, SailError, check_choice, warn
from sailmodels.estimation.interaction_table import build_table, table_estimand, table_transform
from sailmodels.fitted.estimand import own_column
from sailmodels.fitted.survival import checked_times
from sailmodels.report.tables import side_by_side
from sailmodels.storage.saving import save_analysis

from .benefit import SailBenefit
from .dropout import SailDropoutSensitivity
from .including import checked_inclusions
from .interaction_table import InteractionTable
from .mediation import SailMediation
from .periods import PeriodTable
from .placebo import SailPlaceboCheck
from .printable import Printable
from .results import SailResults
from .unmeasured import SailUnmeasured

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


By = str | list[str] | Mapping[str, Any] | None


class SailAnalysis:
    """The exposure's effect, whether it varies and for whom, from `Sail.analyze`.

    Attributes
    ----------
    effects : DataFrame
        A row for each `estimator` (crude, prespecified, adjusted, standardized), `contrast` and `measure`, with its
        `estimate`, `ci_lower` and `ci_upper`, and `pvalue`. Ratios are ratios, not logs.
    controls : DataFrame
        Each term that was adjusted for, its `form`, and the `reason`.
    results : SailResults
        The sparse fit of the outcome.
    target : str

    Examples
    --------
    >>> from sailmodels import datasets, sail
    >>> analysis = sail("y ~ bs(., df=5) | E", datasets.simulate("toy", n=400, p=5).data).analyze()
    >>> analysis.heterogeneity.query("holm < 0.05").index.tolist()
    ['bs(X2, df=5)']
    """

    def __init__(self, record: Analysis, results: SailResults) -> None:
        self._record, self.results, self.target = record, results, record.options.target
        self.effects = record.effects.drop(columns=["se", "df"])
        self.controls = record[CONTROLS].set_index("term")
        side_by_side.register()

    @cached_property
    def heterogeneity(self) -> pd.DataFrame:
        """For each term its `pvalue`, that adjusted by `holm` and for the `fdr`, and whether the sparse fit `selected`
        its interaction.

        `weighted_fdr` gives half of the weight to the terms whose main effects were selected. It has more power where
        modifiers also predict the outcome, and less where they do not.

        For a number or two levels, `estimate`, `se`, `ci_lower` and `ci_upper` are those of its plain product with the
        exposure, on the link scale. Like the test, they allow for the other clear interactions and for those of
        correlated terms. A number's test also looks for a bend, which its product cannot show.

        References
        ----------
        Holm S. A simple sequentially rejective multiple test procedure. Scand J Stat 1979;6:65-70.
        """
        table = self._record.heterogeneity
        with suppress(NeedsRows):  # The earliest files lack them.
            table = table.join(self._record[PRODUCT_TERMS].set_axis(table.index))
        return table[sorted(table, key=lambda name: name == "weighted_fdr")]  # Other columns keep their places.

    @cached_property
    def heterogeneity_pvalue(self) -> float:
        """One test that no term modifies the effect, on the link scale. NaN if there is no term to test."""
        return self._record.heterogeneity_pvalue

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference, `before` and `after` weighting.

        The thirds of a dose are adjusted for the expected dose instead.
        """
        return self._record[BALANCE].set_index("covariate")

    def _alpha(self, alpha: float | None) -> float:
        return self._record.options.alpha if alpha is None else level_alpha(alpha)

    def __repr__(self) -> str:
        row = self._record.headline.iloc[0]
        interval = f"{row['estimate']:.3g} ({row['ci_lower']:.3g} to {row['ci_upper']:.3g})"
        return f"<SailAnalysis: {self._record.design.exposure.label}, {row['contrast']}, {row['measure']} {interval}>"

    @property
    def params(self) -> pd.Series:
        """The exposure's effect for each contrast, on the link scale: a difference in means, or the log of a ratio."""
        names, intervals = coefficients(self._record)
        return pd.Series(intervals.value, names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        names, intervals = coefficients(self._record)
        return pd.Series(intervals.se, names, copy=True)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided tests that each of `params` is 0."""
        names, intervals = coefficients(self._record)
        return pd.Series(intervals.pvalues, names)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The lower and upper limits of `params`, in the columns 0 and 1. By default at the analysis's own level."""
        names, intervals = coefficients(self._record)
        return pd.DataFrame(intervals.bounds(self._alpha(alpha))[1:].T, names)

    @property
    def nobs(self) -> int:
        """The number of rows that were analysed."""
        return self.results.nobs

    def main_effect(
        self, term: str, *, at: Any = None, alpha: float | None = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """A covariate's own curve at the average exposure, with its band.

        Parameters
        ----------
        term : str
            A term's label, or its column's name.
        at, alpha, simultaneous
            As in `exposure_effect`.

        Returns
        -------
        DataFrame
            The covariate's values, with `estimate`, `ci_lower` and `ci_upper` on the link scale. As in
            `SailResults.main_effect`, the curve is centred over the rows.

        Notes
        -----
        It comes from a refit with the whole adjustment set, so it is not shrunk toward 0 as the sparse fit's is. It is
        an association with the exposure held fixed. It is no causal effect, since the covariates were chosen to control
        the confounding of the exposure alone.

        References
        ----------
        Westreich D, Greenland S. The Table 2 fallacy. Am J Epidemiol 2013;177:292-8.
        """
        variable, at, limits = main_effect(self._record, term, at, self._alpha(alpha), simultaneous)
        columns = dict(zip(BOUNDS, limits))
        return pd.DataFrame({own_column(variable.name, columns): at, **columns})

    def plot_effects(self, *, max_panels: int = 12, alpha: float | None = None) -> "Figure":
        """A grid of the selected terms' curves and interactions with their bands, or of the largest `max_panels`."""
        from sailmodels.report.plots.effect_grids import plot_banded_effects

        return plot_banded_effects(self._record, max_panels, self._alpha(alpha))

    @property
    def propensity(self) -> pd.Series:
        """Each row's chance of being exposed; of its own level, among three or more; or its expected dose."""
        rows, scores = self._record.adjustment.rows, self._record.adjustment.scores
        return rows.sample.rows.by_subject(rows.exposure.propensity(rows.observed, scores), "propensity")

    @property
    def weights(self) -> pd.Series:
        """Each row's weight for the target, times any of `weights=`. They give `balance` and `weighted`.

        Where a row counts several people, it is the weight of each.

        References
        ----------
        Hainmueller J. Entropy balancing for causal effects. Polit Anal 2012;20:25-46.
        """
        return weights_of_rows(self._record)

    @property
    def weighted(self) -> pd.DataFrame:
        """The marginal effect in the target, from `weights`, with the columns of `effects`.

        With `adjust`, the `prespecified` rows come first. They have the textbook's weights, from a plain logistic
        regression on the adjusters, and a sandwich that takes those as known.
        """
        return self._record[WEIGHTED].table.drop(columns=["se", "df"])

    def exposure_effect(
        self,
        *,
        by: str | None = None,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float | None = None,
        simultaneous: bool = False,
        per: float | str | None = None,
    ) -> pd.DataFrame:
        """The effect in the target population, overall or with a modifier set to each value, and its interval.

        Parameters
        ----------
        by : str, optional
            A covariate, or "baseline" for the outcome that is predicted without exposure.
        at, contrast
            As in `SailResults.exposure_effect`.
        scale : {"difference", "ratio", "link"}
            By default a difference, or where the model has no absolute risks, the link scale with its ratio.
        simultaneous : bool
            Widen the intervals so that all of them hold at once.
        per : float or "sd", optional
            For a dose, the effect of so many units of the exposure as it is written: its mean slope across the
            contrast.

        Returns
        -------
        DataFrame
            A row for each `contrast` and each value of the modifier, with `estimate`, `ci_lower`, `ci_upper` and
            `measure`.

        Notes
        -----
        The modifier is set to each value in every row. For the effect among those who have a value, use `subgroups`.
        """
        record, alpha = self._record, self._alpha(alpha)
        estimand = record.estimand(by, at, contrast, scale)
        if per is None:
            table = estimand.table(effect(record, estimand, alpha, simultaneous))
        else:
            found, name = doses.effect_per(record, estimand, per, alpha, simultaneous)
            table = estimand.table(found).assign(contrast=name)
        return table.assign(measure=estimand.measure_in_analysis)

    def dose_response(
        self,
        at: Any = None,
        reference: float | None = None,
        by: str | Mapping[str, Any] | None = None,
        scale: str | None = None,
        simultaneous: bool = False,
        *,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """The effect of each dose against a reference dose.

        Parameters
        ----------
        at : sequence, optional
            By default, doses from the 1st percentile to the 99th.
        reference : float, optional
            By default the median.
        by : str or dict, optional
            A column, for a curve in each of its subgroups; or that with its cut points, as in `subgroups`.
        scale, simultaneous, alpha
            As in `exposure_effect`.

        Returns
        -------
        DataFrame
            `dose`, `estimate`, `ci_lower`, `ci_upper` and `measure`. Ratios are ratios, not logs. `support` is the
            share of people whose covariates would allow that dose; for the rest it is extrapolated.

        Notes
        -----
        A spline exposure keeps its own basis. A plain number gets a penalised spline, with a step where many people
        have the least dose. Its band allows for the smoothing.

        References
        ----------
        Marra G, Wood SN. Scand J Stat 2012;39:53-74.
        """
        return Printable(doses.dose_response(self._record, at, reference, by, scale, self._alpha(alpha), simultaneous))

    def plot_dose_response(
        self,
        at: Any = None,
        reference: float | None = None,
        by: str | Mapping[str, Any] | None = None,
        scale: str | None = None,
        simultaneous: bool = False,
        *,
        alpha: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """`dose_response` with its band, above a histogram of the doses. Doses of poor support are hatched."""
        from sailmodels.report.plots.dose_plot import plot_dose_response

        return plot_dose_response(self._record, at, reference, by, scale, self._alpha(alpha), simultaneous, ax)

    @property
    def dose_tests(self) -> pd.Series:
        """The p-values of the tests that a dose has any effect, `overall`, and that its curve is `nonlinear`."""
        return pd.Series(self._record[DOSE_TESTS], dtype=float, name="pvalue")

    def dose_categories(
        self, cuts: Any = 4, *, reference: float | None = None, scale: str | None = None, alpha: float | None = None
    ) -> pd.DataFrame:
        """The effect in each band of a dose, against the lowest band.

        Parameters
        ----------
        cuts : int or sequence
            A number of equal groups, or the doses at which each band but the first begins. Where many people have the
            least dose, they are the first of the groups. The groups are equal in people, not in weight.
        reference : float, optional
            A dose whose band is the reference.
        scale, alpha
            As in `exposure_effect`.

        Returns
        -------
        DataFrame
            Each `category` with its `median` dose, its people `n`, any `events`, and its `estimate`, `ci_lower`,
            `ci_upper`, `pvalue` and `measure`. `trend_pvalue` tests a straight line through the medians.
        """
        return Printable(doses.categories_table(self._record, cuts, reference, scale, self._alpha(alpha)))

    def plot_exposure_effect(
        self,
        by: str,
        *,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float | None = None,
        simultaneous: bool = False,
        ax: "Axes | None" = None,
        truth: Truth = None,
    ) -> "Figure":
        """`exposure_effect` along a modifier, with its band."""
        from sailmodels.report.plots.effect_plots import plot_curve

        return plot_curve(
            self._record, self._record.estimand(by, at, contrast, scale), self._alpha(alpha), simultaneous, ax, truth
        )

    def interaction_table(
        self,
        modifier: str,
        *,
        at: Any = None,
        contrast: Any = None,
        scale: str = "link",
        alpha: float | None = None,
        estimator: str = "adjusted",
    ) -> InteractionTable:
        """Each cell against one reference, and interaction on both scales. See `SailInference.interaction_table`.

        With `estimator="prespecified"` it is the textbook's: that of `adjust`, the modifier and its product.

        Returns
        -------
        InteractionTable
        """
        record, alpha = self._record, self._alpha(alpha)
        estimand = table_estimand(record.design, record.estimand, modifier, at, contrast, scale)
        check_choice("estimator", estimator, ("adjusted", "prespecified"))
        if estimator == "adjusted":
            limits, others = bounds(record, estimand, table_transform(estimand), alpha), "the analysis's adjustment set"
        else:
            cells, others = textbook_cells(record.adjustment, estimand), "the modifier"
            limits = cells.intervals(table_transform(estimand))[0].bounds(alpha)
        return InteractionTable._of(build_table(record.design, estimand, limits, alpha, others), record)

    @property
    def means(self) -> pd.DataFrame:
        """Each `level`'s standardised mean, risk or rate, as an `estimate` with its `ci_lower` and `ci_upper`.

        For an ordered outcome there is a row for the chance of each `outcome`.
        """
        return self._record[LEVEL_CHANCES if self._record.applies(LEVEL_CHANCES) else MEANS].copy()

    @property
    def nnt(self) -> pd.DataFrame:
        """For a binary outcome, the number who need the exposure for one event more or fewer, as `direction` says.

        Where the risk difference may be 0, the interval runs from `ci_lower` through infinity to a negative `ci_upper`,
        which is a number needed for the opposite effect (Altman 1998).
        """
        return nnt(self._record)

    def subgroups(self, by: By = None, *, scale: str | None = None, by_arm: bool = False) -> pd.DataFrame:
        """The effect among the rows of each level of a covariate, or each third of a number.

        `shrunk` pulls it toward the overall effect, as far as the spread among the subgroups warrants. A subgroup that
        cannot be estimated has NaN. An exposure with several contrasts adds the column `contrast`.

        Parameters
        ----------
        by : str, list or dict, optional
            Columns of the data, or "baseline". By default those of every term. A dict gives each its cut points, as in
            {"age": [65]} for under 65 and the rest, or a number of equal groups.
        scale : {"link", "difference", "ratio"}
            By default a mean difference, or an odds, rate or hazard ratio. The others are standardised in each
            subgroup.
        by_arm : bool
            Add the people and the events in the two arms of each contrast.

        Returns
        -------
        DataFrame
            Each `term` and `level` with its `n`, `estimate`, `ci_lower`, `ci_upper` and `shrunk`. By arm, it also has
            `n_exposed` and `n_reference`, with any `events_exposed` and `events_reference`.
        """
        record = self._record
        table, hidden = subgroups(record, by, scale), ["events", "pvalue"]
        if len(record.usual.pairs) == 1:
            hidden.append("contrast")
        if by_arm and not (record.exposure.arm_values and set(BY_ARM) <= set(table)):
            raise SailError("by_arm=True needs an exposure with levels, and a file saved by sailmodels 0.3 or later.")
        hidden += [name for name in BY_ARM if not by_arm or ("events" in name and not record.family.counts_events)]
        return Printable(table.drop(columns=hidden, errors="ignore"))

    def predict_effect(
        self,
        newdata: Any = None,
        *,
        contrast: Any = None,
        scale: str | None = None,
        adjust: Any = None,
        time: float | None = None,
        strata: Any = None,
    ) -> pd.Series:
        """Each row's own effect, for new rows or for those that were analysed. The first call fits its model.

        `contrast` and `scale` are those of `exposure_effect`; among several usual contrasts, the first is taken. For
        Cox, `time` asks for the difference in risk by then, under proportional hazards. For a model made from arrays,
        `newdata` is the new `exog`, and `adjust` and `strata` are the new rows' too.

        Returns
        -------
        Series
            An effect for each row. `benefit` checks whether such predictions hold.
        """
        return predict_effect(self._record, newdata, contrast, scale, adjust, time, strata)

    def mediation(self, mediator: str | list[str], at: Any = None, *, time: float | None = None) -> SailMediation:
        """How much of the effect goes through a column that came between the exposure and the outcome.

        Parameters
        ----------
        mediator : str or list
            A column of the data that is not in the model: a number, or one with two levels. Several are taken together.
        at : optional
            Where it is held for the controlled direct effect: by default its mean, or its first level. For several, a
            list or a dict.
        time : float
            For Cox, the time of the risk that is decomposed.

        Returns
        -------
        SailMediation

        Notes
        -----
        The covariates must hold every confounder of the mediator and the outcome, even in a trial, and none of those
        may be affected by the exposure.

        References
        ----------
        VanderWeele TJ. A unification of mediation and interaction. Epidemiology 2014;25:749-61.

        Imai K, Keele L, Yamamoto T. Stat Sci 2010;25:51-71.
        """
        return SailMediation(mediation(self._record, mediator, at, time), self._record)

    @property
    def components(self) -> pd.DataFrame:
        """For a `mixture()`: the adjusted effect of raising each part alone by one quantile.

        Each has its `estimate`, `ci_lower`, `ci_upper`, `pvalue` and `measure`. Its `weight` is its share of all
        effects in its direction, so the positive weights add up to 1, and the negative ones to -1.

        References
        ----------
        Keil AP, Buckley JP, O'Brien KM, et al. Environ Health Perspect 2020;128:047004.
        """
        return self._record[COMPONENTS].set_index("component")

    def plot_components(self, *, ax: "Axes | None" = None) -> "Figure":
        """A mixture's joint effect above its `components`."""
        from sailmodels.report.plots.parts_plots import plot_components

        return plot_components(self._record, ax)

    def benefit(
        self,
        cv: int = 5,
        seed: int = 0,
        *,
        time: float | None = None,
        better: str = "higher",
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SailBenefit:
        """Whether the model of `predict_effect` holds on rows that it has not seen, and what a rule from it would gain.

        The rows are dealt into `cv` folds, and each is scored by a model of those before it. For Cox the effect is the
        difference in risk at `time`: by default the latest at which a quarter of each arm is still followed. `better`
        is "higher" or "lower": the outcome that is wanted, which says whose effects are ranked first.

        Returns
        -------
        SailBenefit
        """
        record = self._record
        time = None if time is None else checked_time(record, time)
        if record.design.doubt_of_treated:
            warn(record.design.doubt_of_treated, DataWarning)
        return SailBenefit(benefit(record.adjustment, cv, seed, time, better, Runner(n_jobs, progress)), record)

    def risk(self, times: Any, *, alpha: float | None = None) -> pd.DataFrame:
        """Cox only: the standardised risk by each time under each exposure, with their differences and ratios.

        Each level of the exposure has its own baseline hazard, so this holds where the curves cross. With competing
        events, the risk is the cumulative incidence.

        Returns
        -------
        DataFrame
            Each risk, difference and ratio at each `time`, as an `estimate` with its `ci_lower` and `ci_upper`.

        References
        ----------
        Ozenne BMH, Scheike TH, Stærk L, Gerds TA. On the estimation of average treatment effects with right-censored
        time to event outcome and competing risks. Biom J 2020;62:751-63.
        """
        times = checked_times(times, may_be_negative=True)
        curves_until(self._record, times)
        return risks(self._record, times, self._alpha(alpha))

    def rmst(self, horizon: Any, *, alpha: float | None = None) -> pd.DataFrame:
        """Cox only: as `risk`, for the mean time without an event up to a horizon."""
        times = checked_times(horizon, may_be_negative=True)
        curves = curves_until(self._record, times, "a horizon")
        return curves.rmst(self._record.usual, times, self._alpha(alpha))

    @property
    def proportional_hazards(self) -> pd.Series:
        """Cox only: Schoenfeld's test that the exposure's hazard ratio is constant: `statistic`, `df` and `pvalue`.

        References
        ----------
        Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on weighted residuals. Biometrika
        1994;81:515-26.
        """
        return pd.Series(self._record[PROPORTIONAL_HAZARDS], dtype=float, name=self._record.design.exposure.label)

    def hazard_ratios(self, periods: Any = None) -> pd.DataFrame:
        """Cox only: the exposure's hazard ratio in each period of follow-up.

        Parameters
        ----------
        periods : float or sequence, optional
            The times at which each period but the last ends. By default there are two or three, of about equal events.

        Returns
        -------
        DataFrame
            For each `estimator`, period from `start` to `end`, and `contrast`: its `events`, and the `estimate`,
            `ci_lower`, `ci_upper` and `pvalue`. A period in which an arm has no events has NaN.
        """
        record = self._record
        table = record[USUAL_PERIODS] if periods is None else PERIODS.ask(record, checked_periods(periods))
        if len(empty := table.loc[table["estimate"].isna(), "end"].unique()):
            warn(
                f"An arm has no events in the period up to {empty[0]:g}, so that has no ratio. Merge periods.",
                DataWarning,
            )
        return PeriodTable._of(table, record)

    @property
    def proportional_odds(self) -> pd.Series:
        """Ordinal only: the score test that the exposure's odds ratio is the same at every cut.

        It has the `statistic`, `df` and `pvalue`.

        References
        ----------
        Peterson B, Harrell FE. Partial proportional odds models for ordinal response variables. Appl Stat
        1990;39:205-17.
        """
        return pd.Series(self._record[PROPORTIONAL_ODDS], dtype=float, name=self._record.design.exposure.label)

    def plot_levels(self, *, ax: "Axes | None" = None) -> "Figure":
        """Ordinal only: `means`, as stacked bars."""
        from sailmodels.report.plots.levels_plot import plot_levels

        return plot_levels(self._record, ax)

    @property
    def competing(self) -> pd.DataFrame:
        """With competing events: the hazard ratio of each other `cause`, and Fine and Gray's for the event.

        The other columns are those of `effects`. With delayed entry or matched sets, Fine and Gray's is left out.

        References
        ----------
        Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing risk. J Am Stat Assoc
        1999;94:496-509.
        """
        return self._record[COMPETING].drop(columns=["se", "df"], errors="ignore")

    def plot_survival(self, *, alpha: float | None = None, ax: "Axes | None" = None) -> "Figure":
        """Cox only: the standardised survival curves with their bands, and the numbers at risk.

        With competing events, they are curves of the cumulative incidence.
        """
        from sailmodels.report.plots.survival_plot import plot_survival

        return plot_survival(self._record, curves_until(self._record, np.empty(0)), self._alpha(alpha), ax)

    @property
    def visits(self) -> pd.DataFrame:
        """With `visit`: each `estimator`'s effect at each `visit`. With `time`, the visits are some round times.

        The other columns are `contrast`, `estimate`, `se`, `df`, `ci_lower`, `ci_upper` and `pvalue`. Ratios are
        ratios, and their `se` is that of the log.
        """
        return self._record[VISITS].table.copy()

    @property
    def visit_pvalue(self) -> float:
        """The test that the effect is the same at every visit."""
        return float(self._record[VISITS].pvalue)

    @property
    def covariance(self) -> pd.DataFrame:
        """The prespecified model's: of the visits, or of the random `intercept`, any `slope`, and the `residual`.

        Outside a numeric outcome it is that of Pearson's residuals.
        """
        found = self._record[CORRELATION]
        return pd.DataFrame(found.matrix, found.labels, found.labels, copy=True)

    @property
    def icc(self) -> float:
        """The intraclass correlation in `covariance`: the mean over pairs of visits, or that at the mean time."""
        return float(self._record[CORRELATION].icc)

    def plot_visits(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each arm's standardised mean at each visit with its interval, over the numbers who were seen."""
        from sailmodels.report.plots.visit_plots import plot_visits

        return plot_visits(self._record, ax)

    def dropout_sensitivity(self, shifts: Any = None, *, alpha: float | None = None) -> SailDropoutSensitivity:
        """For a numeric outcome with `visit`: the effect if the exposed who left did not go on like those who stayed.

        Parameters
        ----------
        shifts : sequence, optional
            What is added to their outcomes. By default some round numbers that go against the effect.
        alpha : float, optional
            By default the analysis's own.

        Returns
        -------
        SailDropoutSensitivity

        References
        ----------
        Carpenter JR, Roger JH, Kenward MG. J Biopharm Stat 2013;23:1352-71.

        Wolbers M, Noci A, Delmar P, et al. Pharm Stat 2022;21:1246-57.
        """
        return SailDropoutSensitivity(dropout_sensitivity(self._record, shifts, self._alpha(alpha)), self._record)

    def placebo_check(
        self, n: int = 200, *, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> SailPlaceboCheck:
        """Run the whole analysis `n` times more with an exposure that does nothing, and count the false findings.

        The outcomes and covariates stay as they are. Each placebo is drawn from the covariates alone, as the real
        exposure seems to have been: by its propensity, and for whole clusters if it is constant within them. `n_jobs`
        and `progress` are as in `Sail.fit`.

        Returns
        -------
        SailPlaceboCheck

        Notes
        -----
        It cannot see a confounder that is not in the data.
        """
        return SailPlaceboCheck(placebo_check(self._record, n, seed, Runner(n_jobs, progress)))

    def summary(self) -> "Summary":
        """The answer, then any warnings, the estimators, the modifiers and the settings."""
        from sailmodels.report.tables.analysis_summary import summarise_analysis

        return summarise_analysis(self._record)

    def table_one(self) -> pd.DataFrame:
        """The covariates, overall and by exposure (a dose in thirds), as text for a paper.

        A factor has n (%), a skewed number its median (quartiles), and any other its mean (SD). All but the counts use
        the weights. `Missing` counts the rows supplied that lacked a value, and `SMD` is the standardised difference.
        """
        from sailmodels.report.tables.study_tables import table_one

        return Printable(table_one(self._record))

    @property
    def flow(self) -> pd.DataFrame:
        """The `rows` supplied, dropped for each reason, and analysed; with any `people`, `events` and `person_time`."""
        from sailmodels.report.tables.study_tables import flow

        return flow(self._record)

    @property
    def missing(self) -> pd.DataFrame:
        """For each column: how many values were `missing`, their `share`, and their `handling`.

        A number that was imputed has its `observed_mean` beside its `imputed_mean`.
        """
        return self._record[MISSING].set_index("column")

    @cached_property
    def complete_cases(self) -> "SailAnalysis":
        """Under `missing="impute"`, the analysis that `missing="drop"` gives."""
        sample, tuning = complete_cases_of(self._record.fit)
        record = analyze(sample, self._record.options, tuning, self._record.runner)
        return SailAnalysis(record, SailResults(record.fit, self.results.model._of(record.fit.sample)))

    @property
    def evalue(self) -> pd.Series:
        """The E-values of the first contrast's headline `estimate`, and of its `limit` nearer the null.

        Its name is that contrast.

        References
        ----------
        VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the E-value. Ann Intern Med
        2017;167:268-74.
        """
        return self._record[EVALUES].iloc[0]

    @property
    def evalues(self) -> pd.DataFrame:
        """`evalue`, with a row for each contrast."""
        return self._record[EVALUES].rename_axis("contrast")

    def unmeasured(self, benchmark: str | list[str] | None = None, times: Any = (1, 2, 3)) -> SailUnmeasured:
        """How far a confounder that was not measured could move each estimate.

        Parameters
        ----------
        benchmark : str or list, optional
            A covariate that is adjusted for, or several taken together. By default the strongest confounder.
        times : float or sequence
            How many times as strong as that the confounder is, for both the exposure and the outcome.

        Returns
        -------
        SailUnmeasured

        References
        ----------
        Cinelli C, Hazlett C. Making sense of sensitivity. J R Stat Soc B 2020;82:39-67.

        Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V. Long story short. NBER Working Paper 30302, 2022.
        """
        return SailUnmeasured(unmeasured(self._record, benchmark, times), self._record)

    def plot_forest(self, by: By = None, *, scale: str | None = None, better: str | None = None) -> "Figure":
        """The overall effect and `subgroups(by, scale=scale)`. By default, as many of the likeliest modifiers as fit a
        page.

        With `better`, "lower" or "higher" for the outcome that is wanted, it says which side favours which arm.
        """
        from sailmodels.report.plots.forest import plot_forest

        return plot_forest(self._record, by, scale, better)

    def plot_overlap(self, *, ax: "Axes | None" = None) -> "Figure":
        """The spread of `propensity` in each level of the exposure, or each third of a dose."""
        from sailmodels.report.plots.overlap_plots import plot_overlap

        return plot_overlap(self._record, ax)

    def plot_balance(self, *, ax: "Axes | None" = None) -> "Figure":
        """The largest standardised differences in `balance`, before and after weighting."""
        from sailmodels.report.plots.overlap_plots import plot_balance

        return plot_balance(self._record, ax)

    def methods(self) -> str:
        """A manuscript's paragraphs on what this analysis did, in the words of the version that did it; and their
        references.
        """
        from sailmodels.report.text.references import references

        text = account_of(self._record).methods
        return "\n".join([text, "", "References", *references(text)])

    def report(
        self,
        path: File,
        *,
        title: str | None = None,
        format: str | None = None,
        checks: SailPlaceboCheck | None = None,
        subgroups: By = None,
        better: str | None = None,
        scale: str | None = None,
        horizon: Any = None,
        curves: str | list[str] | None = None,
        sensitivity: "Mapping[str, SailAnalysis] | None" = None,
        interactions: str | list[str] | None = None,
        include: Any = None,
    ) -> None:
        """Write the findings, tables, figures and methods: for Word if the name ends in .docx, else as HTML.

        Parameters
        ----------
        path : str, path or open file
        title : str, optional
        format : {"html", "docx"}, optional
        checks : SailPlaceboCheck, optional
            The result of `placebo_check`.
        subgroups, better : optional
            The `by` and `better` of `plot_forest`.
        scale : {"difference", "ratio", "link"}, optional
            Of the findings, the forest plot and every curve. By default a difference in means or risks, and otherwise a
            ratio. "link" gives odds ratios.
        horizon : float or sequence, optional
            The times at which a survival outcome's risks are given. The mean time without the event is to the last.
        curves : str or list, optional
            The covariates along which the effect is drawn. By default, those with evidence of modifying it.
        sensitivity : dict, optional
            Other analyses by name, to set beside this one.
        interactions : str or list, optional
            The modifiers that get an `interaction_table`.
        include : list, optional
            Results of `unmeasured`, `mediation`, `hazard_ratios`, `interaction_table` or `dropout_sensitivity`.
        """
        from sailmodels.report.analysis_report import analysis_report
        from sailmodels.report.render.writing import write_report
        from sailmodels.report.sections.options import ReportOptions

        if not isinstance(checks, SailPlaceboCheck | None):
            raise SailError(f"checks must be the result of placebo_check(), not {type(checks).__name__}.")
        if checks is not None:
            checks._record.check_is_of(self._record)
        others = {} if sensitivity is None else sensitivity
        if not isinstance(others, Mapping) or not all(isinstance(other, SailAnalysis) for other in others.values()):
            raise SailError("sensitivity must be a dict of analyses by name, such as {'Never smokers': other}.")
        modifiers = interactions if isinstance(interactions, list | tuple) else filter(None, [interactions])
        included = [*map(self.interaction_table, modifiers), *checked_inclusions(self._record, include)]
        options = ReportOptions(
            title,
            checks._record if checks else None,
            subgroups,
            better,
            scale,
            horizon,
            [curves] if isinstance(curves, str) else curves,
            {name: other._record for name, other in others.items()},
            [partial(result._section, self._record) for result in included],
        )
        write_report(path, format, lambda: analysis_report(self._record, options))

    def save(self, path: File) -> None:
        """Write the analysis, without any participant's row, for `sailmodels.load`."""
        save_analysis(self._record, path)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return side_by_side.coefficient_table(self._record).rename(side_by_side.key_of)

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        labels = [*side_by_side.coefficient_table(self._record).index, outcome_name(self._record.design)]
        return {side_by_side.key_of(label): label for label in labels}

    @property
    def __maketables_depvar__(self) -> str:
        return side_by_side.key_of(outcome_name(self._record.design))

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(side_by_side.STATISTICS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key in side_by_side.STATISTICS if self.__maketables_stat__(key) is not None]

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        cluster = self._record.design.cluster
        return {"vcov_type": "robust", "clustervar": cluster.label if cluster else None}

    def __maketables_stat__(self, key: str) -> Any:
        return side_by_side.statistic(self._record, key)
