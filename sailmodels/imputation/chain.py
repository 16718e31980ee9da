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
from .study import Codes, Study, Vacancies
from .ties import Tie, find_ties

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
        self._conditionals = {name: self._conditional(name) for name in study.missing_shares if name in self._spans}
        self._ties = find_ties(study, {name: self._x[span] for name, span in self._spans.items()})
        self._untied = {name: study.columns[name].vacancies for name in study.missing_shares}
        for tie in self._ties:
            lacking = np.concatenate([study.columns[name].vacancies.rows for name in tie.names])
            whole = np.setdiff1d(np.arange(len(study)), lacking)
            for name in tie.names:
                self._untied[name] = replace(own := self._untied[name], rows=np.setdiff1d(own.rows, tie.vacancies.rows))
                if len(whole):  # Stand-ins that break the tie would be donors for a while.
                    donors = np.random.default_rng(0).choice(whole, len(tie.vacancies.first_rows))
                    self.codes[name][tie.vacancies.rows] = self.codes[name][donors[tie.vacancies.unit]]
                    self._rescore(name)

    def _conditional(self, name: str) -> Conditional:
        column = self.study.columns[name]
        return conditional_of(column, self.study.group if column.vacancies.owner is None else None)

    def _rescore(self, name: str) -> None:
        if name in self._spans:
            self._x[self._spans[name]] = predictors_of(self.study, name, self.codes)[self.codes[name]].T

    def copy(self) -> "Chain":
        shared = (self.study, self._structure, self._outcomes, self._predictors, self._ties, self._untied)
        return copy.deepcopy(self, {id(part): part for part in shared})

    def use(self, structure: Structure) -> None:
        study, outcome = self.study, self.study.rows.outcome
        self._structure = structure
        self._predictors = {name: self._best_predictors(name) for name in self._conditionals}
        outcome = replace(outcome, weight=study.effective_weight[: len(outcome)])
        self._outcomes = outcome.by_cause(are_merged=True)
        # Strata and matched sets have baselines of their own.
        group = study.group[: len(outcome)] if study.group is not None and study.rows.sampling.is_clustered else None
        self._of_outcome = [Posterior(study.design.family.likelihood, group) for _ in self._outcomes]
        self._of_exposure = {name: self._conditional(name) for name in structure.exposures}

    def _best_predictors(self, name: str) -> Array:
        """The intercept, and the columns that correlate most with this one where it is known."""
        column, span = self.study.columns[name].vacancies, self._spans[name]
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
        for tie in self._ties:
            checkpoint()
            donors = self._donors(tie, random)
            self._choose({name: codes[name][donors] for name in tie.names}, 0.0, tie.vacancies, weighing, random)
        for name, vacancies in self._untied.items():
            checkpoint()
            if not len(vacancies.rows):
                continue
            if name in self._conditionals:
                candidates, log_weights = self._covariate_candidates(name, self._conditionals[name], random)
            else:
                candidates, log_weights = self._of_exposure[name].candidates(codes[name], vacancies.first_rows, random)
            self._choose({name: candidates}, log_weights, vacancies, weighing, random)

    def _donors(self, tie: Tie, random: np.random.Generator) -> Array:
        own = np.concatenate([np.arange(len(self._x))[self._spans[name]] for name in tie.names])
        others = np.setdiff1d(np.concatenate([self._predictors[name] for name in tie.names]), own)
        return tie.donors(
            self._x[own].T, self._x[others].T, self.study.effective_weight * self._share(tie.names[0]), random
        )

    def _share(self, name: str) -> Array | float:
        """An exposure of whole groups is seen once in each."""
        owner = self.study.columns[name].vacancies.owner
        return 1.0 if owner is None else 1 / np.bincount(owner, self.study.count)[owner]

    def _covariate_candidates(
        self, name: str, conditional: Conditional, random: np.random.Generator
    ) -> tuple[Array, Array]:
        column, x = self._untied[name], self._x[self._predictors[name]].T
        code, weight, rows = self.codes[name], self.study.effective_weight, column.rows
        if (owner := column.owner) is not None:
            averaging = sparse.csr_array((1 / np.bincount(owner)[owner], (owner, np.arange(len(owner)))))
            x, weight, rows = averaging @ x, averaging @ (weight / self.study.count), owner[column.first_rows]
            code = code[np.unique(owner, return_index=True)[1]]
        conditional.draw(code, x, np.full(x.shape[1], x.shape[1] / _PREDICTOR_VARIANCE), weight, random)
        return conditional.candidates(code, rows, random)

    def _choose(
        self,
        candidates: Codes,
        log_weights: Array | float,
        vacancies: Vacancies,
        weighing: list[tuple[Curves, Posterior]],
        random: np.random.Generator,
    ) -> None:
        """One of each unit's candidates, (units, C), for all the columns at once."""
        rows, by_row, moves = vacancies.rows, {name: own[vacancies.unit] for name, own in candidates.items()}, []
        losses = np.zeros(next(iter(by_row.values())).shape)
        for curves, posterior in weighing:
            n = np.searchsorted(rows, len(posterior.eta))  # Those without an outcome come last.
            if n and not curves.places.keys().isdisjoint(candidates):
                leading = {name: own[:n] for name, own in by_row.items()}
                shifts = curves.shifts(posterior.params, self.codes, rows[:n], leading)
                own, taken_up = posterior.losses(rows[:n], shifts, vacancies.owner is not None)
                losses[:n] += own * self._counting(posterior, rows[:n])
                moves.append((posterior, n, shifts, taken_up))
        log_weights = log_weights - (losses if vacancies.owner is None else vacancies.summing @ losses)
        reach = np.cumsum(np.exp(log_weights - np.max(log_weights, axis=1, keepdims=True)), axis=1)
        chosen = (reach < reach[:, -1:] * random.random((len(reach), 1))).sum(axis=1)[vacancies.unit]
        for name, own in by_row.items():
            self.codes[name][rows] = own[np.arange(len(chosen)), chosen]
            self._rescore(name)
        for posterior, n, shifts, taken_up in moves:
            posterior.move(rows[:n], shifts[np.arange(n), chosen[:n]], taken_up[np.arange(n), chosen[:n]])

    def _counting(self, posterior: Posterior, rows: Array) -> Array:
        """How much each row's likelihood counts: whole, but for an exposure that its group shares."""
        return np.asarray(posterior.outcome.weight[rows] / self.study.effective_weight[rows])[:, None]
