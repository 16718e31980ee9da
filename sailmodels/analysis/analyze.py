"""The steps of an analysis, in order."""

from functools import partial
from typing import Any

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.analysis.topic import Topic
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, warn
from sailmodels.tuning.cross_validation import LambdaChoice

from .analysis import Analysis
from .checks import CAUTIONS, adjust
from .effects.estimators import EFFECTS
from .modifiers.tests import HETEROGENEITY
from .options import AnalysisOptions
from .topics import TOPICS

_WITH_CAUTIONS = [topic for topic in TOPICS if topic.cautions]


def analyze(sample: Sample, options: AnalysisOptions, tuning: LambdaChoice, runner: Runner) -> Analysis:
    with one_blas_thread, runner.bar(3, "Analysis") as advance:
        analysis = Analysis.of(adjust(sample, options, tuning, runner))
        analysis.fit.sample.warn_of_idle_columns(analysis.fit.sample.coordinates(True, True))
        advance(1)
        with runner.beside(partial(_work_out, analysis, EFFECTS)):
            _work_out(analysis, HETEROGENEITY)
        advance(1)
        for topic in _WITH_CAUTIONS:
            _work_out(analysis, topic)
        advance(1)
    for caution in analysis[CAUTIONS]:
        warn(caution.for_caller(), DataWarning)
    return analysis


def _work_out(analysis: Analysis, topic: Topic[Any]) -> None:
    if analysis.applies(topic) and (failure := analysis.obstacle(topic)):
        raise failure
