"""The steps of an analysis, in order."""

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, warn
from sailmodels.tuning.cross_validation import LambdaChoice

from .adjusting import adjust
from .analysis import Analysis
from .checks import check_study
from .options import AnalysisOptions
from .rows import AnalysedRows

_AT_ONCE = ("effects", "heterogeneity", "proportional_hazards", "proportional_odds", "cautions")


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
