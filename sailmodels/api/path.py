"""The fits along a sequence of lambdas."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.fitted.fit import FittedPath, needs_rows
from sailmodels.fitted.prediction import predict
from sailmodels.fitted.solutions import Solutions
from sailmodels.fitted.statistics import Validation
from sailmodels.solver.blocks import EXPOSURE, FIRST_TERM
from sailmodels.tuning.options import checked_lambda
from sailmodels.tuning.procedure import ProcedureResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Results = TypeVar("Results")  # SailResults, which holds a path.


class SailPath(Generic[Results]):
    """The fits along a decreasing sequence of lambdas, from `Sail.fit_path`.

    Attributes
    ----------
    lambdas, objective, kkt, converged, deviance_ratio : ndarray
        For each lambda: Q, the largest optimality violation, whether that is within `tol`, and the share of the
        null deviance explained. The first three belong to the standardised problem where `standardize=True`.
    stop_reason : str
        Why the path ends where it does.
    heredity : str
    """

    def __init__(self, record: FittedPath, model: Any, run: ProcedureResult | None) -> None:
        self._record, self._model, self._run = record, model, run
        self._solutions = solutions = record.path
        self.lambdas, self.objective, self.kkt, self.converged, self.deviance_ratio = (
            _read_only(getattr(solutions, name))
            for name in ("lambdas", "objective", "kkt", "converged", "deviance_ratio")
        )
        self.stop_reason, self.heredity = solutions.stop_reason, solutions.options.heredity

    def __len__(self) -> int:
        return len(self.lambdas)

    def __repr__(self) -> str:
        return (
            f"<SailPath: {len(self)} lambdas from {self.lambdas[0]:.4g} to {self.lambdas[-1]:.4g}; {self.stop_reason}>"
        )

    @property
    def model(self) -> Any:
        """The `Sail` that was fitted. A loaded path has one only if it was given its data."""
        if self._model is None:
            raise needs_rows()
        return self._model

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.lambdas, name="lam")

    @cached_property
    def params(self) -> pd.DataFrame:
        """A row for each lambda: the intercept, adjusters, exposure, θ and τ, for the centred columns."""
        return self._solutions.coefficients.table().set_axis(self._index)

    @property
    def gamma(self) -> pd.DataFrame | None:
        """γ, with a row for each lambda and a column for each term; None without heredity."""
        table = self._solutions.gamma_table()
        return None if table is None else table.set_axis(self._index)

    def summary(self) -> pd.DataFrame:
        """For each lambda: how many main effects, interactions and exposures are in, and the deviance explained."""
        nonzero = self._solutions.coefficients.is_nonzero
        return pd.DataFrame(
            {
                "df_main": nonzero[:, 0, FIRST_TERM:].sum(axis=1),
                "df_interaction": nonzero[:, 1].sum(axis=1),
                "df_exposure": nonzero[:, 0, EXPOSURE].astype(int),
                "deviance_ratio": self.deviance_ratio,
                "lam": self.lambdas,
                "converged": self.converged,
            }
        )

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str | None = None,
        exposure: Any = None,
        adjust: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Predictions with a column for each lambda. The arguments are those of `SailResults.predict`."""
        coefficients = self._solutions.coefficients
        return predict(self._record, coefficients, newdata, which, exposure, adjust, offset).set_axis(
            self._index, axis=1
        )

    def at(self, lam: float) -> Results:
        """The fit at any lambda. It is solved there, never interpolated."""
        return self._then(checked_lambda(lam), self._solutions)

    def _then(self, step: float | str, path: Solutions | None = None, validation: Validation | None = None) -> Results:
        """Go one step further. A file of an earlier version may have another path than today's solver finds."""
        run = self._current_run().then(step)
        lambdas = run.tuned.paths[0].lambdas
        is_same = path is not None and len(lambdas) == len(path.lambdas) and np.allclose(lambdas, path.lambdas, 1e-9, 0)
        return self.model._results(run, *((path, validation) if is_same else ()))

    def _current_run(self) -> ProcedureResult:
        """A loaded fit first does its procedure again."""
        if self._run is None:
            procedure = self._record.repeatable(on_other_rows=False)
            self._run = ProcedureResult(self._record.sample, procedure, Runner(None, None))
        return self._run

    def plot(self) -> "Figure":
        """Each effect's signed size against lambda, with main effects and interactions in two panels."""
        from sailmodels.report.plots.path_plots import plot_path

        return plot_path(self._record, None)


def _read_only(values: Array) -> Array:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
