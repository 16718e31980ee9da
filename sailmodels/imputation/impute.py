"""From rows with stand-ins to imputed copies of them, stacked as a user's own would be."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.data.memory import check_memory, reporting_lack_of_memory
from sailmodels.data.rows import Given, Rows
from sailmodels.data.table import stack
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, collected_warnings

from .chain import Chain
from .loss import LossModel
from .structure import structure_of
from .study import Codes, Study, study_of

# A sweep leaves about the share of missing information of what went before (Schafer 1997, section 4.4). That share is
# taken to be the largest share of missing values plus a margin, since interactions lose more.
_MARGIN, _FORGOTTEN = 0.2, 0.05
_SWEEPS = (5, 20)


def sweeps_for(study: Study) -> int:
    """For each copy, from a start that all share."""
    memory = min(max(study.missing_shares.values()) + _MARGIN, 0.99)
    return int(np.clip(np.ceil(np.log(_FORGOTTEN) / np.log(memory)), *_SWEEPS))


@reporting_lack_of_memory()
def imputed(design: Design, rows: Rows, runner: Runner) -> Rows:
    """Each copy has a random stream of its own, so the result does not depend on the workers."""
    design = replace(design, family=replace(design.family, parameter=None))  # A saved fit has its estimate.
    study, n_copies, seed = study_of(design, rows), design.declared["imputations"], design.declared["seed"]
    if not study.missing_shares:
        with one_blas_thread:
            return _completed(study, LossModel(study, study.stand_ins) if study.has_lost else None, study.stand_ins)
    needed = n_copies * len(study.rows) * design.index.n_columns
    check_memory(needed, f"{n_copies:,} copies of {len(study.rows):,} rows", "Use fewer imputations.")
    chain, random, n_sweeps = Chain(study), np.random.default_rng([seed, 0]), sweeps_for(study)
    with one_blas_thread, runner.bar(2 * n_sweeps, "Learning the imputation") as advance:
        for is_final in (False, True):  # Stand-ins flatten every relation, so the models are chosen a second time.
            chain.use(structure_of(study, chain.codes, seeks_products=is_final))
            for _ in range(n_sweeps):
                chain.sweep(random)
                advance(1)
        loss = LossModel(study, chain.codes) if study.has_lost else None
    return _stacked(runner.map(_copy, (chain, loss, seed), range(1, n_copies + 1), "Imputing"))


def _copy(shared: tuple[Chain, LossModel | None, int], number: int) -> Rows:
    chain, random = shared[0].copy(), np.random.default_rng([shared[2], number])
    for _ in range(sweeps_for(chain.study)):
        chain.sweep(random)
    return _completed(chain.study, shared[1], chain.codes)


def _completed(study: Study, loss: LossModel | None, codes: Codes) -> Rows:
    rows = study.fitted_rows(codes)
    if loss is None:
        return rows
    weights, given = loss.weights(codes), rows.given
    given = given and given._replace(outcome=given.outcome.weighted(weights[given.fitted_as]))
    return replace(
        rows, outcome=rows.outcome.weighted(weights), sampling=replace(rows.sampling, is_weighted=True), given=given
    )


def _stacked(copies: list[Rows]) -> Rows:
    first, m = copies[0], len(copies)
    again, number = np.tile(np.arange(len(first)), m), np.repeat(np.arange(m), len(first))
    rows = first.take(again)
    outcome = replace(rows.outcome, weight=np.concatenate([own.outcome.weight for own in copies]) / m, n_copies=m)
    if outcome.stratum is not None and outcome.time is None:  # Each copy has matched sets of its own.
        outcome = replace(outcome, stratum=outcome.stratum + number * (outcome.stratum.max() + 1))
    given = first.given
    if given is not None:
        own_rows = np.tile(np.arange(len(given.source)), m)
        weight = np.concatenate([own.as_given.outcome.weight for own in copies]) / m
        fitted_as = (given.fitted_as + len(first) * np.arange(m)[:, None]).ravel()
        given = Given(
            fitted_as, replace(given.outcome.take(own_rows), weight=weight, n_copies=m), given.source[own_rows]
        )
    values = {name: stack([own.values[name] for own in copies], name) for name in first.values}
    return replace(rows, values=values, outcome=outcome, sampling=replace(rows.sampling, copy=number), given=given)


def imputed_sample(sample: Sample, complete_cases: Callable[[], Sample], runner: Runner) -> Sample:
    """With the plain sample beside it. That has the same faults, which have been told."""
    plain: Sample | str
    try:
        with collected_warnings():
            plain = complete_cases()
    except SailError as error:
        plain = f"The complete cases cannot be analysed. {error}"
    rows = imputed(sample.design, sample.rows, runner)
    return Sample(sample.design, rows, None, list(sample.tables) * rows.n_copies, plain)
