"""Chained equations that are compatible with the models of the outcome and the exposure (Bartlett et al. 2015).

A missing covariate x is drawn from p(x | other covariates) · p(exposure | covariates) · p(outcome | exposure,
covariates). The first proposes candidates, and the others weigh them. So an interaction or a curve in x is kept, which
a regression of x on the outcome would flatten.
"""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from sailmodels._interrupts import checkpoint
from sailmodels._types import Array

from .conditionals import Conditional, conditional_of
from .curves import Curves
from .posterior import Posterior
from .structure import Structure, design_columns, predictors_of
from .study import Study

# Of a covariate's own model. More add little (van Buuren 2018, section 6.3.2), and cost their square.
_MOST_PREDICTORS, _ROWS_PER_PREDICTOR = 40, 10
_PREDICTOR_VARIANCE = 8.0  # The prior variance of its η, in units of the dispersion.


class Chain:
    """One completed table, with the state of every model."""

    def __init__(self, study: Study) -> None:
        self.study, self.codes = study, {name: code.copy() for name, code in study.stand_ins.items()}
        names = [name for name in study.columns if name not in study.design.exposure.variables]
        tables = [predictors_of(study, name, self.codes)[self.codes[name]].T for name in names]
        self._x = np.vstack([np.ones(len(study)), design_columns(study, with_lost=True).T, *tables])
        ends = len(self._x) - np.cumsum([0, *map(len, tables[::-1])])[::-1]
        self._spans = {name: slice(first, last) for name, first, last in zip(names, ends, ends[1:])}
        self._conditionals = {
            name: conditional_of(study.columns[name], study.group if study.columns[name].owner is None else None)
            for name in study.missing_shares
            if name in self._spans
        }

    def copy(self) -> "Chain":
        shared = (self.study, self._structure, self._outcomes, self._predictors)
        return copy.deepcopy(self, {id(part): part for part in shared})

    def use(self, structure: Structure) -> None:
        study, outcome = self.study, self.study.rows.outcome
        self._structure = structure
        self._predictors = {name: self._best_predictors(name) for name in self._conditionals}
        outcome = replace(outcome, weight=study.effective_weight[: len(outcome)])
        self._outcomes = outcome.by_cause(are_merged=True)
        # Strata and matched sets have baselines of their own.
        group = study.group[: len(outcome)] if study.group is not None and study.rows.sampling.is_clustered else None
        self._of_outcome = [Posterior(study.design.family, group) for _ in self._outcomes]
        self._of_exposure = {
            name: conditional_of(study.columns[name], study.group if study.columns[name].owner is None else None)
            for name in structure.exposures
        }

    def _best_predictors(self, name: str) -> Array:
        """The intercept, and the columns that correlate most with this one where it is known."""
        column, span = self.study.columns[name], self._spans[name]
        known = np.delete(self._x, column.rows, axis=1)
        known = known - known.mean(axis=1, keepdims=True)
        sizes = np.abs(known @ known[span].T).max(axis=1) / np.maximum(np.linalg.norm(known, axis=1), 1e-9)
        sizes[0], sizes[span] = np.inf, -1.0
        n = self.study.count.sum() if column.owner is None else column.owner.max() + 1
        most = min(1 + _MOST_PREDICTORS, 2 + int(n / _ROWS_PER_PREDICTOR), int((sizes >= 0).sum()))
        return np.sort(np.argsort(-sizes, kind="stable")[:most])

    def sweep(self, random: np.random.Generator) -> None:
        study, codes, structure = self.study, self.codes, self._structure
        x = structure.outcome.columns(codes, len(study.rows))
        for posterior, outcome in zip(self._of_outcome, self._outcomes):
            posterior.draw(x, structure.outcome.ridge, outcome, random)
        weighing = [(structure.outcome, posterior) for posterior in self._of_outcome]
        for name, curves in structure.exposures.items():
            conditional, x = self._of_exposure[name], curves.columns(codes, len(study))
            conditional.draw(codes[name], x, curves.ridge, study.effective_weight * self._share(name), random)
            weighing += [(curves, posterior) for posterior in conditional.posteriors]
        for name in study.missing_shares:
            checkpoint()
            column = study.columns[name]
            if name in self._conditionals:
                candidates = self._covariate_candidates(name, self._conditionals[name], random)
            else:
                candidates = self._of_exposure[name].candidates(codes[name], column.first_rows, random)
            self._choose(name, *candidates, [pair for pair in weighing if name in pair[0].places], random)
            if name in self._spans:
                self._x[self._spans[name]] = predictors_of(study, name, codes)[codes[name]].T

    def _share(self, name: str) -> Array | float:
        """An exposure of whole groups is seen once in each."""
        owner = self.study.columns[name].owner
        return 1.0 if owner is None else 1 / np.bincount(owner, self.study.count)[owner]

    def _covariate_candidates(
        self, name: str, conditional: Conditional, random: np.random.Generator
    ) -> tuple[Array, Array]:
        column, x = self.study.columns[name], self._x[self._predictors[name]].T
        code, weight, rows = self.codes[name], self.study.effective_weight, column.rows
        if (owner := column.owner) is not None:
            averaging = sparse.csr_array((1 / np.bincount(owner)[owner], (owner, np.arange(len(owner)))))
            x, weight, rows = averaging @ x, averaging @ (weight / self.study.count), owner[column.first_rows]
            code = code[np.unique(owner, return_index=True)[1]]
        conditional.draw(code, x, np.full(x.shape[1], x.shape[1] / _PREDICTOR_VARIANCE), weight, random)
        return conditional.candidates(code, rows, random)

    def _choose(
        self,
        name: str,
        candidates: Array,
        log_weights: Array,
        weighing: list[tuple[Curves, Posterior]],
        random: np.random.Generator,
    ) -> None:
        column, moves = self.study.columns[name], []
        losses, by_row = np.zeros((len(column.rows), candidates.shape[1])), candidates[column.unit]
        for curves, posterior in weighing:
            n = np.searchsorted(column.rows, len(posterior.eta))  # Those without an outcome come last.
            if n:
                shifts = curves.shifts(posterior.params, self.codes, name, column.rows[:n], by_row[:n])
                own, taken_up = posterior.losses(column.rows[:n], shifts, column.owner is not None)
                losses[:n] += own * self._counting(posterior, column.rows[:n])
                moves.append((posterior, n, shifts, taken_up))
        log_weights = log_weights - (losses if column.owner is None else column.summing @ losses)
        reach = np.cumsum(np.exp(log_weights - log_weights.max(axis=1, keepdims=True)), axis=1)
        chosen = (reach < reach[:, -1:] * random.random((len(reach), 1))).sum(axis=1)[column.unit]
        self.codes[name][column.rows] = by_row[np.arange(len(chosen)), chosen]
        for posterior, n, shifts, taken_up in moves:
            posterior.move(column.rows[:n], shifts[np.arange(n), chosen[:n]], taken_up[np.arange(n), chosen[:n]])

    def _counting(self, posterior: Posterior, rows: Array) -> Array:
        """How much each row's likelihood counts: whole, but for an exposure that its group shares."""
        return np.asarray(posterior.outcome.weight[rows] / self.study.effective_weight[rows])[:, None]
