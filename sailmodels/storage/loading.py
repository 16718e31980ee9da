"""Makes a saved file's content into a record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sailmodels.analysis.record import Analysis
from sailmodels.data.rows import Rows
from sailmodels.design.arrays import table_from_arrays
from sailmodels.design.build import read_rows
from sailmodels.design.design import Design
from sailmodels.design.sample import Sample
from sailmodels.errors import SailError, listing
from sailmodels.families import find_family
from sailmodels.fitted.coefficients import Coefficients
from sailmodels.fitted.fit import Fit
from sailmodels.fitted.solutions import Solutions
from sailmodels.formula.functions import Names
from sailmodels.tuning.cross_validation import LambdaChoice
from sailmodels.tuning.procedure import Procedure


def restore_fit(saved: Mapping[str, Any], context: Mapping[str, Any]) -> Fit:
    """The record in a file's content, without rows."""
    lacking = [name for name in saved["functions"] if name not in context]
    if lacking:
        raise SailError(
            f"This fit's formula uses your own {listing(lacking)}, and a saved fit holds no code. Pass "
            f"context={{{lacking[0]!r}: ...}} to load()."
        )
    names = Names(saved["constants"] | {name: context[name] for name in saved["functions"]})
    design = Design(**saved["design"] | {"family": find_family(saved["design"]["family"]), "names": names})

    def solutions(stored: Mapping[str, Any]) -> Solutions:
        expected = (len(stored["lambdas"]), design.index.n_positions)
        if stored["coefficients"].shape != expected or saved["centres"].shape != (design.index.n_columns,):
            raise ValueError("its coefficients do not match its design")
        return Solutions(**{**stored, "coefficients": Coefficients(design, saved["centres"], stored["coefficients"])})

    done = saved["procedure"]
    tuning = LambdaChoice(lam=done["lam"], cv=done["n_folds"], rule=done["rule"], seed=done["seed"])
    return Fit(
        path=solutions(saved["path"]),
        procedure=Procedure(done["start"], tuning, done["steps"]),
        data=None,
        variables={variable.name: variable for variable in saved["variables"]},
        withheld=done["withheld"],
        solution=solutions(saved["solution"]),
        statistics=saved["statistics"],
        validation=saved["validation"],
        leaderboard=saved["leaderboard"],
        stored_effects=saved["effects"],
    )


def restore_analysis(saved: Mapping[str, Any], fit: Fit) -> Analysis:
    indexed = {
        "heterogeneity": saved["heterogeneity"].set_index("term"),
        "balance": saved["balance"].set_index("covariate"),
    }
    return Analysis(fit, **{**saved, **indexed})


def with_rows(fit: Fit, data: Any, arrays: Mapping[str, Any]) -> Fit:
    """A loaded fit with the data that it was fitted on. `arrays` holds the roles that were given as arrays."""
    design = fit.design
    if design.exog_names is not None and isinstance(data, tuple):
        data = table_from_arrays(design, *data)
    rows = read_rows(design, data, "data", arrays)
    _check_same_rows(rows, fit)
    return replace(fit, data=Sample(design, rows))


def _check_same_rows(rows: Rows, fit: Fit) -> None:
    if rows.n_records != fit.statistics.nobs:
        cause = f"it has {rows.n_records} complete rows, and the fit had {fit.statistics.nobs}"
    elif not np.isclose(
        fit.family.deviance(rows.outcome, fit.coefficients.linear(rows.values, len(rows))[:, 0]),
        fit.statistics.deviance,
        1e-6,
    ):
        cause = "the fit leaves another deviance on it"
    elif not np.isclose(rows.fingerprint, fit.statistics.fingerprint, rtol=0, atol=1e-6):
        cause = "its rows are in another order or in other clusters, so they would get other folds"
    else:
        return
    raise SailError(
        f"This is not the data that was fitted: {cause}. For new rows, load without data= and call predict()."
    )
