"""The steps of an analysis, in order."""

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, warn
from sailmodels.tuning.cross_validation import LambdaChoice

from .adjustment.adjustment import Adjustment
from .adjustment.choice import choose_adjustment_set
from .adjustment.lines import is_crowded
from .adjustment.selection import select
from .analysis import Analysis
from .checks import check_not_determined, check_study
from .options import AnalysisOptions
from .record import AnalysisRecord
from .rows import AnalysedRows

_AT_ONCE = ("effects", "heterogeneity", "proportional_hazards", "cautions")


def analyze(sample: Sample, options: AnalysisOptions, tuning: LambdaChoice, runner: Runner) -> Analysis:
    with one_blas_thread, runner.bar(1 + len(_AT_ONCE), "Analysis") as advance:
        rows = AnalysedRows(sample)
        check_study(rows, options)
        sample.warn_of_idle_columns(sample.coordinates(True, True))
        adjustment = adjust(rows, options, tuning, runner)
        analysis = Analysis(adjustment.record, runner, adjustment=adjustment)
        advance(1)
        for name in _AT_ONCE:
            analysis.result(name)
            advance(1)
    for caution in analysis.result("cautions"):
        warn(caution, DataWarning)
    return analysis


def adjust(rows: AnalysedRows, options: AnalysisOptions, tuning: LambdaChoice, runner: Runner) -> Adjustment:
    """Every step that chooses."""
    fit, strength = select(rows, tuning, Runner(runner.n_jobs), for_exposure=is_crowded(rows))
    is_prognostic = fit.terms[["main", "interaction"]].any(axis=1).to_numpy()
    adjustment_set = choose_adjustment_set(rows, strength, is_prognostic, options.pairs)
    adjustment = Adjustment(AnalysisRecord(fit, options, rows.exposure, adjustment_set), rows, runner)
    check_not_determined(adjustment)
    return adjustment
