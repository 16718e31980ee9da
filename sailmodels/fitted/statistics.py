"""What is known of a fit beyond its coefficients. None of it is a participant's row."""

from dataclasses import dataclass

import pandas as pd

from sailmodels._types import Array


@dataclass(frozen=True)
class Likelihood:
    """With the effective degrees of freedom."""

    llf: float
    aic: float
    bic: float
    df_resid: float
    df: Array  # Of each of `Design.effects`, and last of the adjusters.
    is_curved: Array  # Of each term.


@dataclass(frozen=True)
class Statistics:
    nobs: int
    n_dropped: int
    fingerprint: float  # `Rows.fingerprint`
    n_copies: int
    n_clusters: int | None
    n_events: float | None
    deviance: float
    null_deviance: float
    df_model: int
    choice: float | str  # The rule that chose lambda, or the lambda that was given.
    n_adaptive: int
    refinement: str
    sizes: Array  # The SD of each effect's part of η, in the order of `Design.effects`.
    follow_up: float  # The longest time; 0 outside Cox.
    event_times: Array | None
    cumulative_hazard: Array | None  # At those times, for η = 0.
    event_strata: Array | None  # Of those times, as positions in `strata`.
    strata: list[str]
    n_people: float  # Those that the rows stand for.
    n_strata: int | None  # Strata or matched sets.
    survey_df: float | None
    dispersion: float | None  # Pearson's, where counts may be overdispersed.
    dropped: dict[str, int]  # By reason.
    thresholds: Array | None  # Between the levels of an ordered outcome.
    likelihood: Likelihood | None  # A file of an earlier format lacks it.
    swayed: list[str]  # The effects that one outlying row makes most of.

    @property
    def pooling(self) -> list[str]:
        """The phrase for how intervals allow for imputed copies, where there are some."""
        return ["pooled by Rubin's rules"] if self.n_copies > 1 else []

    @property
    def stacking(self) -> list[str]:
        return [f"{self.n_copies} imputed copies, stacked"] if self.pooling else []


@dataclass(frozen=True)
class Validation:
    """The held-out error along the path, from `n_folds` folds or else from `n_rows` validation rows."""

    table: pd.DataFrame
    lambda_min: float
    lambda_1se: float
    n_folds: int
    n_rows: int
