"""Opens what was saved."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sailmodels._files import File
from sailmodels.data.roles import ARGUMENTS
from sailmodels.storage.archive import read_archive, reporting_damage
from sailmodels.storage.loading import restore_analysis, restore_fit, with_rows

from .analysis import SailAnalysis
from .model import Sail
from .results import SailResults


def load(
    path: File,
    *,
    data: Any = None,
    context: Mapping[str, Any] | None = None,
    weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    freq_weights: Any = None,
    survey_strata: Any = None,
    subset: Any = None,
    id: Any = None,
    cv: Any = None,
    validation: Any = None,
) -> Any:
    """Open the `SailResults` or the `SailAnalysis` that `save` wrote. No code from the file is run.

    Parameters
    ----------
    data : table, optional
        The data that was fitted, for what needs rows, such as `infer`. For a model made from arrays, a tuple
        (endog, exog, exposure[, adjust]).
    context : dict, optional
        Your own functions that the formula calls, by the names that it uses.
    weights, offset, cluster, strata, freq_weights, survey_strata, subset, id, cv, validation : optional
        With `data`: whichever of these the fit was given as an array, a splitter or a table.

    Returns
    -------
    SailResults or SailAnalysis
        Whichever was saved.
    """
    saved, model = read_archive(path), None
    with reporting_damage(path):
        fit = restore_fit(saved, context or {})
    if data is not None:
        arrays = (weights, freq_weights, offset, cluster, strata, survey_strata, subset, id)
        fit = with_rows(fit, data, dict(zip(ARGUMENTS, arrays, strict=True)))
        model, tuning = Sail._of(fit.sample), fit.procedure.tuning
        if {"cv": cv, "validation": validation}.get(fit.withheld or "") is not None:
            given = model._tuning(None, cv, validation, tuning.rule, tuning.seed or 0)
            tuning = replace(tuning, cv=given.cv, validation=given.validation)
            fit = replace(fit, procedure=replace(fit.procedure, tuning=tuning), withheld=None)
    with reporting_damage(path):
        results = SailResults(fit, model)
        return SailAnalysis(restore_analysis(saved["analysis"], fit), results) if saved["analysis"] else results
