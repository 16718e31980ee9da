"""The steps of an analysis, in order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.design.sample import Sample
from sailmodels.errors import DataWarning, SailError, check_choice, counted, warn
from sailmodels.tuning.cross_validation import LambdaChoice

from .average import average_effects, overall_cells
from .controls import choose_controls
from .hazards import proportional_hazards
from .heterogeneity import heterogeneity_tests
from .overlap import balance, check_not_determined, overlap_caution
from .record import Analysis, Answers
from .selection import select
from .study import TARGETS, Study
from .workbench import Workbench

_FEWEST_UNITS = 6
_FEW_EVENTS, _FEW_CLUSTERS = 10, 15


def analyze(sample: Sample, target: str, seeks_pairs: bool, tuning: LambdaChoice, runner: Runner) -> Analysis:
    check_choice("target", target, TARGETS)
    if not isinstance(seeks_pairs, bool | np.bool_):
        raise SailError(f"pairs must be True or False, not {seeks_pairs!r}.")
    quiet = Runner(runner.n_jobs)
    with one_blas_thread, runner.bar(4, "Analysis") as advance:
        bench = Workbench(sample)
        _check(bench, target)
        sample.warn_of_idle_columns(sample.coordinates(True, True))
        fit, selection = select(bench, tuning, quiet)
        advance(1)
        study = Study(bench, choose_controls(bench, selection, bool(seeks_pairs)), target)
        check_not_determined(study)
        advance(1)
        overall = overall_cells(study, bench.usual)
        averages = average_effects(study, overall)
        advance(1)
        tests, pvalue = heterogeneity_tests(study, selection, quiet)
        balances = balance(study)
        hazards = proportional_hazards(study) if bench.family.has_time else None
        cautions = [caution for caution in (overlap_caution(study, selection), *_cautions(study)) if caution]
        advance(1)
    for caution in cautions:
        warn(caution, DataWarning)
    answers = Answers({(None, scale): cells for scale, cells in overall.items()})
    return Analysis(
        fit,
        target,
        bool(seeks_pairs),
        bench.arm is None,
        bench.is_table,
        study.plan,
        averages.effects,
        averages.usual_errors,
        study.adjusted[0].bias_share > 0,
        tests,
        pvalue,
        balances,
        cautions,
        hazards,
        answers,
        runner,
        [study],
    )


def _check(bench: Workbench, target: str) -> None:
    exposure, arm, sampling = bench.design.exposure.label, bench.arm, bench.sampling
    if target != "all" and (arm is None or arm.max() != 1):
        kind = "is a dose" if arm is None else f"has {arm.max() + 1} levels"
        raise SailError(
            f"target={target!r} needs an exposure of two levels, and {exposure!r} {kind}. Use target='all'."
        )
    if sampling.n_independent < _FEWEST_UNITS:
        units = f"{sampling.unit_name}s"
        raise SailError(f"{sampling.n_independent:g} {units} are too few. analyze() needs at least {_FEWEST_UNITS}.")
    n_columns = 1 + len(bench.exposure) + (len(bench.joint_part(bench.adjusters)) if bench.adjusters else 0)
    if n_columns >= bench.n_people - (not bench.is_table):
        raise SailError(
            f"{bench.n_people:g} rows are too few for the {n_columns} columns of the exposure and the adjusters. Use "
            "fewer adjusters or df."
        )
    for level, people, size in _arms(bench):
        if size == 0:
            lacking = (
                "events" if bench.events[arm == bench.usual.exposure_values.index(level)].sum() == 0 else "non-events"
            )
            raise SailError(
                f"The outcome {bench.design.roles['outcome'].label!r} has no {lacking} in the "
                f"{counted(people, 'row')} where "
                f"{exposure!r} is {level!r}. That is separation: the ratio is 0 or infinite, and has no interval here. "
                "Merge levels, or use an exact method."
            )
        if people < 2:
            raise SailError(f"Only one row has {exposure!r} at {level!r}, so its effect has no interval. Merge levels.")


def _arms(bench: Workbench) -> list[tuple[Any, float, float]]:
    """Each level of the exposure, with its people and the number of events that a fit learns from."""
    if bench.arm is None:
        return []
    people = np.bincount(bench.arm, bench.sampling.counts) / bench.outcome.n_copies
    sizes = map(bench.family.effective_size, people, np.bincount(bench.arm, bench.events))
    return list(zip(bench.usual.exposure_values, people, sizes))


def _cautions(study: Study) -> Iterator[str]:
    bench, exposure = study.bench, study.bench.design.exposure.label
    everyone = bench.family.effective_size(bench.n_people, bench.events.sum())
    level, _, size = min(_arms(bench), key=lambda arm: arm[2], default=(None, 0, everyone / 2))
    if size < _FEW_EVENTS / 2 or everyone < 1.5 * _FEW_EVENTS:
        where = "" if level is None else f", {size:.0f} of them where {exposure!r} is {level!r}"
        is_event = everyone == bench.events.sum()
        yield (
            f"The outcome is rare: there are only {everyone:.0f} {'events' if is_event else 'non-events'}{where}. Few "
            "covariates can be adjusted for, and the intervals and tests are rough."
        )
    if bench.sampling.is_grouped and bench.sampling.n_units < _FEW_CLUSTERS:
        units = counted(bench.sampling.n_units, bench.sampling.unit_name)
        yield f"There are only {units}, so the intervals are rough and the tests are weak."
    if study.plan.n_left_out:
        yield (
            f"There are too few rows or events to adjust for {study.plan.n_left_out} of the selected terms, so "
            "confounding may remain. Name the confounders that matter most in adjust."
        )
