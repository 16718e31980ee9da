"""The model: data and options in, results out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._checks import count
from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.analysis.analyze import analyze
from sailmodels.analysis.options import AnalysisOptions
from sailmodels.analysis.trial_checks import warn_of_late_covariates
from sailmodels.data.memory import reporting_lack_of_memory
from sailmodels.data.roles import ARGUMENTS
from sailmodels.design.aliasing import warn_of_overlap
from sailmodels.design.arrays import as_table, design_from_arrays
from sailmodels.design.build import learn_design, read_validation, spec_from_formula
from sailmodels.design.declarations import IMPUTATIONS, Declarations
from sailmodels.design.labels import labelled
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, check_choice, counted
from sailmodels.families import find_family
from sailmodels.fitted.assemble import fit_of, path_of
from sailmodels.fitted.solutions import Solutions
from sailmodels.fitted.statistics import Validation
from sailmodels.formula.functions import caller_scope
from sailmodels.imputation.impute import imputed_sample
from sailmodels.repeated.working_sample import working_sample
from sailmodels.scan.filters import Filters
from sailmodels.scan.scan import scan
from sailmodels.solver.blocks import FIRST_TERM
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.options import HELD_OUT_RULES, RULES, checked_lambda, path_options
from sailmodels.tuning.procedure import Procedure, ProcedureResult, Start
from sailmodels.tuning.search import plan_search

from .analysis import SailAnalysis
from .path import SailPath
from .results import SailResults
from .scan import SailScan

__all__ = ["Sail", "sail"]


class Sail:
    """A SAIL model of a ready-made design. For a formula, use `sail`.

    Parameters
    ----------
    endog : array, (n,)
        The outcome. For Cox, the time and the event, with any entry first. For a table, the cases and the controls.
    exog : array or DataFrame, (n, C)
        The main-effect columns, without an intercept.
    exposure : array, (n,) or (n, K)
    groups : sequence or dict, optional
        A label for each column of `exog`, or the columns of each label. Columns with one label form a term. By default
        each is its own.
    adjust : array or DataFrame, optional
        Columns that are always in, unpenalised.
    family, link, weights, offset, cluster, strata, freq_weights, survey_strata, subset, id
        As in `sail`, with arrays in place of names.
    event, censored, reference, aggregated, randomized, labels, missing, imputations, seed, n_jobs, progress
        As in `sail`.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> x, e = random.normal(size=(200, 4)), random.normal(size=200)
    >>> y = x[:, 0] + e + x[:, 0] * e + random.normal(size=200)
    >>> Sail(y, x, e, groups=["a", "a", "b", "b"]).fit(lam=0.3).selected
    ['E', 'a', 'a:E']
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        exposure: Any,
        *,
        groups: Any = None,
        family: Any = "gaussian",
        link: str | None = None,
        adjust: Any = None,
        weights: Any = None,
        offset: Any = None,
        cluster: Any = None,
        strata: Any = None,
        freq_weights: Any = None,
        survey_strata: Any = None,
        subset: Any = None,
        id: Any = None,
        event: Any = None,
        censored: Any = None,
        reference: Any = None,
        aggregated: bool | None = None,
        randomized: bool | None = None,
        labels: Mapping[str, str] | None = None,
        missing: str = "drop",
        imputations: int = IMPUTATIONS,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        extras = dict(
            zip(ARGUMENTS, (weights, freq_weights, offset, cluster, strata, survey_strata, subset, id), strict=True)
        )
        parts = endog, exog, exposure, groups, find_family(family, link), adjust, extras

        def read(said: Declarations, missing: str) -> Sample:
            return Sample(*design_from_arrays(*parts, said, missing, labels))

        said = Declarations(event, reference, aggregated, randomized, censored)
        self._sample = _sample(read, said, missing, imputations, seed, Runner(n_jobs, progress))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: Any = "gaussian",
        link: str | None = None,
        adjust: str | list[str] | None = None,
        weights: Any = None,
        offset: Any = None,
        cluster: Any = None,
        strata: Any = None,
        freq_weights: Any = None,
        survey_strata: Any = None,
        subset: Any = None,
        id: Any = None,
        visit: str | None = None,
        time: str | None = None,
        covariance: str | None = None,
        event: Any = None,
        censored: Any = None,
        reference: Any = None,
        aggregated: bool | None = None,
        randomized: bool | None = None,
        labels: Mapping[str, str] | None = None,
        missing: str = "drop",
        imputations: int = IMPUTATIONS,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> "Sail":
        """Make a SAIL model from a formula.

        Parameters
        ----------
        formula : str
            `outcome ~ terms | exposure`. Each term is selected or dropped as a whole.
        data : table, or a list of imputed copies of one
            From pandas, Polars or Arrow. It is never changed.
        family : {"gaussian", "binomial", "poisson", "negbin", "gamma", "ordinal", "cox"}
            Or the matching statsmodels family. A Cox outcome is `Surv(time, event)` or `Surv(entry, exit, event)`;
            a binomial one may be `cbind(cases, controls)`.
        link : {"logit", "log", "identity"}, optional
            Under "binomial", the last two give risk ratios and risk differences, with robust errors.
        adjust : str, optional
            Terms that are always in, unpenalised, such as "age + C(site)". One that is also in the formula stays a
            candidate for interaction.
        weights, offset, cluster : str or array, optional
            A column's name, or a value for each row. `offset` may be an expression, such as "log(years)".
        strata : str, list or array, optional
            Cox's strata, or under "binomial" the matched sets. Several columns make their combinations.
        freq_weights : str or array, optional
            How many people each row stands for.
        survey_strata : str or array, optional
            With `weights`, and `cluster` as the sampling unit, the design of a complex survey.
        subset : str or array, optional
            A condition such as "age >= 20". A survey keeps its whole design for the variance.
        id : str or array, optional
            Who a person is, where each has several rows. It is the cluster too, unless `cluster` names a larger unit.
        visit : str, optional
            With `id`, the column of planned visits. Each level of the exposure has its own mean at each.
        time : str, optional
            With `id`, the column of measured times. The effect is the difference in slope.
        covariance : {"unstructured", "toeplitz", "ar1", "exchangeable", "slopes", "independent"}, optional
            Of a person's outcomes. By default the first with `visit`, and "slopes" with `time`. With only `id` or
            `cluster`, "exchangeable" is a random intercept.
        event : optional
            The value that marks the event, under "binomial" and "cox".
        censored : optional
            With `event`, the value or values that mark censoring. Every other value is then a competing event.
        reference : optional
            The exposure's reference level. The other of two levels is then the treated.
        aggregated : bool, optional
            Whether the rows are the cells of a table of counts and person-time.
        randomized : bool, optional
            Whether the exposure was assigned at random; by `cluster`, if it is constant within each.
        labels : dict, optional
            The names that tables, plots and sentences give to columns. A pair names the levels too, as in
            `{"sex": ("Sex", {0: "men", 1: "women"})}`.
        missing : {"drop", "raise", "impute"}
            "impute" draws copies of the missing covariates and exposure, and weights those who have an outcome to
            stand for those who lack one.
        imputations, seed : int
            How many copies are drawn, and the seed of those draws.
        n_jobs, progress : optional
            Of the imputation, as in `fit`.
        context : dict, optional
            Functions and constants for the formula, beside those in the caller's scope.

        Returns
        -------
        Sail
            Nothing is fitted yet. Go on with `analyze`, `fit`, `fit_auto` or `scan`.

        References
        ----------
        Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional interactions with an exposure
        variable. Comput Stat Data Anal 2023;179:107624.

        Examples
        --------
        >>> from sailmodels import datasets
        >>> data = datasets.simulate("toy", seed=1).data
        >>> sail("y ~ bs(X1, df=5) + poly(X2, 3) | E", data).exog.shape
        (100, 8)
        """
        extras = dict(
            zip(ARGUMENTS, (weights, freq_weights, offset, cluster, strata, survey_strata, subset, id), strict=True)
        )
        scope = caller_scope(context)

        def read(said: Declarations, missing: str) -> Sample:
            spec = spec_from_formula(formula, data, find_family(family, link), adjust, extras, said, scope)
            design, rows = learn_design(spec, scope, missing)
            tables = [table.unread() for table in spec.tables]
            return Sample(labelled(design, labels, spec.tables[0]), rows, tables=tables)

        said = Declarations(event, reference, aggregated, randomized, censored, visit, time, covariance)
        return cls._of(_sample(read, said, missing, imputations, seed, Runner(n_jobs, progress)))

    @classmethod
    def _of(cls, sample: Sample) -> "Sail":
        model = cls.__new__(cls)
        model._sample = sample
        return model

    def __repr__(self) -> str:
        return f"<Sail: {self.family}, {self.nobs} rows, {counted(len(self._sample.design.terms), 'term')}>"

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model made from arrays."""
        return self._sample.design.formula

    @property
    def family(self) -> str:
        """The name of the outcome's family."""
        return self._sample.design.family.name

    @property
    def nobs(self) -> int:
        """The number of rows used. Imputed copies of a row count once."""
        return self._sample.rows.nobs

    @property
    def n_dropped(self) -> int:
        """The number of rows left out, as for a missing value or a weight of 0."""
        return len(self._sample.rows.index) - self.nobs

    @property
    def endog(self) -> pd.Series:
        """The outcome as fitted, with events as 1. For `cbind`, the share of cases."""
        rows = self._sample.rows.as_given
        return pd.Series(
            rows.outcome.y, rows.index[rows.source], name=self._sample.design.roles["outcome"].label, copy=True
        )

    @property
    def exog(self) -> pd.DataFrame:
        """The terms' main-effect columns, less their weighted means. They are built at each call."""
        sample, design, first = self._sample, self._sample.design, self._first_term_column
        values = np.empty((len(design.column_names), len(sample.rows)))
        for block in range(FIRST_TERM, len(design.blocks)):
            values[design.index.span(block)] = sample.centred_block(block).T
        given = sample.rows.given
        values = values if given is None else values[:, given.fitted_as]
        return pd.DataFrame(
            values[first:].T, sample.rows.index[(given or sample.rows).source], design.column_names[first:], copy=False
        )

    @property
    def groups(self) -> np.ndarray:
        """The label of the term that each column of `exog` belongs to."""
        design = self._sample.design
        return np.repeat(np.array([term.label for term in design.terms], object), design.index.widths[FIRST_TERM:])

    @property
    def _first_term_column(self) -> int:
        return int(self._sample.design.index.widths[:FIRST_TERM].sum())

    def fit_path(self, *, progress: bool | None = None, **options: Any) -> SailPath[SailResults]:
        """Fit along a decreasing sequence of lambdas.

        Parameters
        ----------
        heredity : {"strong", "weak", "none"}
            An interaction needs both of its main effects, either, or neither.
        alpha : float, default 0.5
            The interactions' share of the penalty. A small alpha lets more of them in.
        penalty : {"lasso", "mcp", "scad"}
        concavity : float, optional
            Of MCP (3) or SCAD (3.7). They near the lasso as it grows.
        penalty_factor : dict by label, or 1 + 2p numbers, optional
            Multiplies each effect's penalty: the exposure, the main effects, the interactions. 0 leaves it
            unpenalised, and infinity excludes it.
        standardize : bool, default True
            Solve in coordinates that do not depend on units. False solves the published objective as it stands.
        smoothing : float, default 0.1
            How much more a spline's rough parts are penalised. Infinity is linear sail. Needs `standardize`.
        lambdas : sequence, optional
            In place of `n_lambdas` (100) log-spaced values from λmax down to `lambda_min_ratio` times it: by default
            0.01 with fewer rows than coefficients, else 1e-4.
        max_terms : int, optional
            End the path before more penalised terms than this are in.
        center : bool, default True
            Centre the terms and the exposure before their products are formed.
        tol : float, default 0.01
            The largest optimality violation allowed, as a share of a group's threshold.
        max_iter : int, default 10,000
            The most sweeps for one lambda.
        progress : bool, optional
            By default a bar shows on long work in a terminal or notebook.

        Returns
        -------
        SailPath

        References
        ----------
        Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional interactions with an exposure
        variable. Comput Stat Data Anal 2023;179:107624.
        """
        run = self._run(path_options(self._sample.design, options), LambdaChoice(), Runner(1, progress))
        return SailPath(path_of(run), self, run)

    def fit(
        self,
        *,
        lam: float | None = None,
        cv: Any = 10,
        validation: Any = None,
        rule: str = "min",
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> SailResults:
        """Fit a path, choose lambda, and polish that fit to a tolerance of 1e-6.

        Parameters
        ----------
        lam : float, optional
            Fit at this lambda, without tuning.
        cv : int, a fold label for each row, a scikit-learn splitter, or a list of (train, test) positions
        validation : table, optional
            Tune on these rows instead. For a model made from arrays, a tuple (endog, exog, exposure[, adjust]).
        rule : {"min", "1se", "bic", "aic"}
            The lambda of least held-out deviance, the largest within one standard error of that, or that of the least
            information criterion. A criterion needs no folds, and `cv=None` spares them.
        seed : int
            Shuffles the folds.
        n_jobs : int, optional
            By default every core, or what `joblib.parallel_config` sets. It never changes the result.
        **options
            Those of `fit_path`.

        Returns
        -------
        SailResults

        Notes
        -----
        The fit selects for prediction, so its shrunk estimate of the exposure's effect can be confounded. Quote that of
        `analyze`.

        References
        ----------
        Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional interactions with an exposure
        variable. Comput Stat Data Anal 2023;179:107624.
        """
        start = path_options(self._sample.design, options)
        return self._results(self._run(start, self._tuning(lam, cv, validation, rule, seed), Runner(n_jobs, progress)))

    def fit_auto(
        self,
        *,
        cv: Any = 10,
        validation: Any = None,
        rule: str = "min",
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> SailResults:
        """Search over heredity, smoothing and adaptive weights, on shared folds or validation rows.

        An option of `fit_path`, or `adaptive`, is held fixed if given one value, and searched over if given a list.
        Unless `smoothing` or `adaptive` is given, or `refine=False`, the best adaptive fits are also refined, with a
        smoothing for each term. The other arguments are those of `fit`. `leaderboard` shows every candidate.

        Returns
        -------
        SailResults
            The best candidate, at its own lambda.
        """
        start = plan_search(self._sample.design, options)
        tuning = self._tuning(None, cv, validation, rule, seed)
        if not tuning.holds_out:
            raise SailError("fit_auto() compares its candidates on held-out rows. Give cv= or validation=.")
        return self._results(self._run(start, tuning, Runner(n_jobs, progress)))

    @reporting_lack_of_memory()
    def analyze(
        self,
        *,
        target: str = "all",
        pairs: bool = True,
        alpha: float = 0.05,
        at_visit: Any = None,
        cv: Any = 5,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SailAnalysis:
        """The exposure's effect, whether it varies and for whom, with intervals that allow for the selection.

        Any term may be adjusted for, so all must be measured before the exposure.

        Parameters
        ----------
        target : {"all", "treated", "overlap"}
            Whom the standardised effect averages over. The last two need an exposure of two levels.
        pairs : bool
            Also adjust for products and other joint functions of covariates, as far as the data call for them.
        alpha : float
            One less the level of every interval, in tables, plots and sentences.
        at_visit : optional
            With `visit`, the visit that the effects, modifiers and subgroups are of: the last by default, or "average".
        cv, seed, n_jobs, progress
            As in `fit`.

        Returns
        -------
        SailAnalysis

        Notes
        -----
        The analysis starts from the usual regression. It adds bends and products as far as they predict the outcome or
        the exposure, which is a form of double selection. No method mends a confounder that is not in the data.

        References
        ----------
        Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among high-dimensional
        controls. Rev Econ Stud 2014;81:608-50.

        Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat Assoc
        2018;113:390-400.
        """
        options = AnalysisOptions.checked(target, pairs, alpha, at_visit)
        record = analyze(self._sample, options, self._tuning(None, cv, None, "min", seed), Runner(n_jobs, progress))
        model = self._of(record.fit.sample) if record.design.of_visits else self
        return SailAnalysis(record, SailResults(record.fit, model))

    def scan(
        self,
        markers: Any,
        *,
        interact_covariates: bool = True,
        min_frequency: float = 0.0,
        min_calls: float = 0.0,
        sample_file: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SailScan:
        """Test each marker, and its product with the exposure, in a model with all the terms and adjusters.

        Parameters
        ----------
        markers : array, table, memmap, the path of a .bed, .pgen or .bgen file, or a list of paths
            A row for each person. A file's people are matched through `id`, a table's by its index, and an array's by
            position. A missing call is NaN or -127, and counts as the marker's mean.
        interact_covariates : bool
            Also adjust for the exposure's product with each covariate.
        min_frequency : float
            Leave out markers whose rarer allele has a lower frequency among the people who are analysed.
        min_calls : float
            Leave out markers with fewer calls. Up to 1 it is a share of those people, and above 1 their number.
        sample_file : path, optional
            The .sample file of .bgen files, where it does not share their name.
        n_jobs, progress
            As in `fit`.

        Returns
        -------
        SailScan

        Notes
        -----
        Nothing is selected or penalised. Each estimate is one Newton step from the model without markers, which is
        exact for a numeric outcome. Standard errors are robust, by cluster where there is one. Where few events lie
        behind a test, its p-value comes from a saddlepoint approximation, and is to be trusted over the standard error.

        References
        ----------
        Westerman KE, Pham DT, Hong L, et al. Bioinformatics 2021;37:3514-20.

        Keller MC. Biol Psychiatry 2014;75:18-24.

        Ma Y, Zhao Y, Zhang JF, Bi W. Nat Commun 2025;16:3064.
        """
        if not isinstance(interact_covariates, bool | np.bool_):
            raise SailError(f"interact_covariates must be True or False, not {interact_covariates!r}.")
        filters, runner = Filters.of(min_frequency, min_calls), Runner(n_jobs, progress)
        return SailScan(scan(self._sample, markers, sample_file, bool(interact_covariates), filters, runner))

    def _tuning(self, lam: float | None, cv: Any, validation: Any, rule: str, seed: int) -> LambdaChoice:
        check_choice("rule", rule, RULES)
        seed, design = count("seed", seed, 0), self._sample.design
        if lam is not None:
            if validation is not None:
                raise SailError("lam= fixes lambda, so validation= has nothing to tune. Give one of them.")
            return LambdaChoice(lam=checked_lambda(lam), seed=seed)
        if validation is None:
            if cv is None and rule in HELD_OUT_RULES:
                raise SailError("Nothing chooses lambda. Give cv=, validation=, lam= or rule='bic'.")
            return LambdaChoice(cv=list(cv) if isinstance(cv, Iterator) else cv, rule=rule, seed=seed)
        return LambdaChoice(validation=read_validation(design, as_table(design, validation)), rule=rule, seed=seed)

    @reporting_lack_of_memory()
    def _run(self, start: Start, tuning: LambdaChoice, runner: Runner) -> ProcedureResult:
        options = start.candidates[0]
        if all(candidate.heredity == "strong" for candidate in start.candidates):
            warn_of_overlap(self._sample.design)
        sample = working_sample(self._sample)
        with one_blas_thread:
            sample.warn_of_idle_columns(sample.coordinates(options.standardize, options.center))
            warn_of_late_covariates(self._sample)
        return ProcedureResult(sample, Procedure(start, tuning), runner)

    def _results(
        self, run: ProcedureResult, path: Solutions | None = None, validation: Validation | None = None
    ) -> SailResults:
        return SailResults(fit_of(run, path, validation), self, run)


def _sample(
    read: Callable[[Declarations, str], Sample],
    said: Declarations,
    missing: str,
    imputations: int,
    seed: int,
    runner: Runner,
) -> Sample:
    sample = read(said.imputing(missing, imputations, seed), missing)
    return imputed_sample(sample, lambda: read(said, "drop"), runner) if sample.design.imputes else sample


sail = Sail.from_formula
