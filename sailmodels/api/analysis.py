"""The public face of an analysis."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from sailmodels._checks import level_alpha
from sailmodels._files import File
from sailmodels._parallel import Runner
from sailmodels._types import Truth
from sailmodels.analysis import questions
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.placebo.check import placebo_check
from sailmodels.errors import SailError
from sailmodels.fitted.survival import checked_times
from sailmodels.inference.interaction import build_table, table_estimand, table_transform
from sailmodels.report.tables import side_by_side
from sailmodels.report.text.naming import outcome_name
from sailmodels.storage.saving import save_analysis

from .interaction_table import InteractionTable
from .placebo import SailPlaceboCheck
from .results import SailResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


class SailAnalysis:
    """The exposure's effect, whether it varies and for whom, from `Sail.analyze`.

    Attributes
    ----------
    effects : DataFrame
        A row for each `estimator` (crude, prespecified, adjusted, standardized), `contrast` and `measure`, with its
        `estimate`, 95% `ci_lower` and `ci_upper`, and `pvalue`. Ratios are ratios, not logs.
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
        self.effects = record.effects.drop(columns="se")
        self.controls = record.record.adjustment_set.reasons.set_index("term")

    @cached_property
    def heterogeneity(self) -> pd.DataFrame:
        """For each term its `pvalue`, that adjusted by `holm` and for the `fdr`, and whether the sparse fit `selected`
        its interaction."""
        return self._record.heterogeneity

    @cached_property
    def heterogeneity_pvalue(self) -> float:
        """One test that no term modifies the effect, on the link scale. NaN if there is no term to test."""
        return self._record.heterogeneity_pvalue

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each covariate's standardised difference, `before` and `after` weighting.

        The thirds of a dose are adjusted for the expected dose instead.
        """
        return self._record.balance

    def __repr__(self) -> str:
        row = self._record.headline.iloc[0]
        interval = f"{row['estimate']:.3g} ({row['ci_lower']:.3g} to {row['ci_upper']:.3g})"
        return f"<SailAnalysis: {self._record.design.exposure.label}, {row['contrast']}, {row['measure']} {interval}>"

    @property
    def propensity(self) -> pd.Series:
        """Each row's chance of being exposed; of its own level, among three or more; or its expected dose."""
        rows, scores = self._record.adjustment.rows, self._record.adjustment.scores
        return rows.sample.rows.by_subject(rows.exposure.propensity(rows.observed, scores), "propensity")

    def exposure_effect(
        self,
        *,
        by: str | None = None,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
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
        """
        estimand = self._record.estimand(by, at, contrast, scale)
        table = estimand.table(questions.effect(self._record, estimand, alpha, simultaneous))
        return table.assign(measure=estimand.measure_in_analysis)

    def plot_exposure_effect(
        self,
        by: str,
        *,
        at: Any = None,
        contrast: Any = None,
        scale: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        ax: "Axes | None" = None,
        truth: Truth = None,
    ) -> "Figure":
        """`exposure_effect` along a modifier, with its band."""
        from sailmodels.report.plots.effect_plots import plot_curve

        return plot_curve(self._record, self._record.estimand(by, at, contrast, scale), alpha, simultaneous, ax, truth)

    def interaction_table(
        self, modifier: str, *, at: Any = None, contrast: Any = None, scale: str = "link", alpha: float = 0.05
    ) -> InteractionTable:
        """Each cell against one reference, and interaction on both scales. See `SailInference.interaction_table`."""
        record = self._record
        estimand = table_estimand(record.design, record.estimand, modifier, at, contrast, scale)
        bounds = questions.bounds(record, estimand, table_transform(estimand), alpha)
        return InteractionTable._of(build_table(record.design, estimand, bounds, alpha, "the analysis's controls"))

    def subgroups(self, by: str | list[str] | None = None) -> pd.DataFrame:
        """The effect among the rows of each level of a covariate, or each third of a number.

        It is a mean difference, or an odds, rate or hazard ratio. `shrunk` pulls it toward the overall effect, as far
        as the spread among all subgroups warrants. A subgroup that cannot be estimated has NaN. An exposure with
        several contrasts adds the column `contrast`.

        Parameters
        ----------
        by : str or list, optional
            Covariates, or "baseline". By default those of every term.
        """
        is_single = len(self._record.usual.pairs) == 1
        return questions.subgroups(self._record, by).drop(columns=["events", *["contrast"] * is_single])

    def predict_effect(
        self, newdata: Any = None, *, contrast: Any = None, scale: str | None = None, adjust: Any = None
    ) -> pd.Series:
        """Each row's own effect, for new rows or for those that were analysed. The first call fits its model.

        `contrast` and `scale` are those of `exposure_effect`; among several usual contrasts, the first is taken. For a
        model made from arrays, `newdata` is the new `exog`, and `adjust` the new adjusters.
        """
        return questions.predict_effect(self._record, newdata, contrast, scale, adjust)

    def risk(self, times: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Cox only: the standardised risk by each time under each exposure, with their differences and ratios.

        Each level of the exposure has its own baseline hazard, so this holds where the curves cross.
        """
        times = checked_times(times, may_be_negative=True)
        return questions.curves_until(self._record, times).risk(self._record.usual, times, level_alpha(alpha))

    def rmst(self, horizon: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Cox only: as `risk`, for the mean time without an event up to a horizon."""
        times = checked_times(horizon, may_be_negative=True)
        return questions.curves_until(self._record, times, "a horizon").rmst(
            self._record.usual, times, level_alpha(alpha)
        )

    @property
    def proportional_hazards(self) -> pd.Series:
        """Cox only: Schoenfeld's test that the exposure's hazard ratio is constant: `statistic`, `df` and `pvalue`."""
        if self._record.result("proportional_hazards") is None:
            raise SailError(str(self._record.result("survival")))
        return pd.Series(
            self._record.result("proportional_hazards"), dtype=float, name=self._record.design.exposure.label
        )

    def plot_survival(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Cox only: the standardised survival curves with their bands, and the numbers at risk."""
        from sailmodels.report.plots.survival_plot import plot_survival

        return plot_survival(self._record, level_alpha(alpha), ax)

    def placebo_check(
        self, n: int = 200, *, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> SailPlaceboCheck:
        """Run the whole analysis `n` times more with an exposure that does nothing, and count the false findings.

        The outcomes and covariates stay as they are. Each placebo is drawn from the covariates alone, as the real
        exposure seems to have been: by its propensity, for whole clusters, or within matched sets. `n_jobs` and
        `progress` are as in `Sail.fit`.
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

        return table_one(self._record)

    @property
    def flow(self) -> pd.DataFrame:
        """The `rows` supplied, dropped for each reason, and analysed; with any `people`, `events` and `person_time`."""
        from sailmodels.report.tables.study_tables import flow

        return flow(self._record)

    @property
    def evalue(self) -> pd.Series:
        """The E-values of the first contrast's headline `estimate`, and of its `limit` nearer the null.

        Its name is that contrast.
        """
        return questions.evalues(self._record).iloc[0]

    @property
    def evalues(self) -> pd.DataFrame:
        """`evalue`, with a row for each contrast."""
        return questions.evalues(self._record).rename_axis("contrast")

    def plot_forest(self, by: str | list[str] | None = None) -> "Figure":
        """The overall effect and `subgroups(by)`. By default, as many of the likeliest modifiers as fit a page."""
        from sailmodels.report.plots.forest import plot_forest

        return plot_forest(self._record, by)

    def plot_overlap(self, *, ax: "Axes | None" = None) -> "Figure":
        """The spread of `propensity` in each level of the exposure, or each third of a dose."""
        from sailmodels.report.plots.overlap_plots import plot_overlap

        return plot_overlap(self._record, ax)

    def plot_balance(self, *, ax: "Axes | None" = None) -> "Figure":
        """The largest standardised differences in `balance`, before and after weighting."""
        from sailmodels.report.plots.overlap_plots import plot_balance

        return plot_balance(self._record, ax)

    def methods(self) -> str:
        """A paragraph for a manuscript on what this analysis did, followed by its references."""
        from sailmodels.report.text.methods import account_of, references

        text = account_of(self._record).methods
        return "\n".join([text, "", "References", *references(text)])

    def report(
        self, path: File, *, title: str | None = None, format: str | None = None, checks: SailPlaceboCheck | None = None
    ) -> None:
        """Write the findings, tables, figures and methods: for Word if the name ends in .docx, else as HTML.

        `path` may be an open file, and `format` "html" or "docx". `checks` adds the result of `placebo_check`.
        """
        from sailmodels.report.analysis_report import analysis_report
        from sailmodels.report.render.writing import write_report

        if not isinstance(checks, SailPlaceboCheck | None):
            raise SailError(f"checks must be the result of placebo_check(), not {type(checks).__name__}.")
        write_report(path, format, lambda: analysis_report(self._record, title, checks._record if checks else None))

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
