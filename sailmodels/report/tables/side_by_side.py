"""An analysis as the maketables package reads it."""

import importlib.util
import sys
from typing import Any

import numpy as np
import pandas as pd

from sailmodels._rounding import pvalue
from sailmodels.analysis.analysis import Analysis

STATISTICS = {"N": "Observations", "events": "Events", "controls": "Controls", "heterogeneity": "P for heterogeneity"}


def key_of(label: str) -> str:
    """maketables reads a colon in a name as an interaction, and a bracket as a level, but leaves a name's label
    alone.
    """
    return label.replace(":", "∶").replace("[", "［").replace("C(", "C（")


def coefficient_table(analysis: Analysis) -> pd.DataFrame:
    """A ratio's standard error is on its own scale, by the delta method. Its test is that of its log."""
    effects = analysis.effects
    is_ratio = effects["measure"].map(lambda name: analysis.measure(name).is_ratio)
    with np.errstate(all="ignore"):
        tested = np.where(is_ratio, np.log(effects["estimate"]), effects["estimate"])
    table = pd.DataFrame(
        {
            "b": effects["estimate"],
            "se": effects["se"] * effects["estimate"].where(is_ratio, 1.0),
            "t": tested / effects["se"],
            "p": effects["pvalue"],
            "ci95l": effects["ci_lower"],
            "ci95u": effects["ci_upper"],
        }
    )
    labels = [
        f"{analysis.exposure.name}, {row.contrast}, {row.estimator.replace('ized', 'ised')} {row.measure}"
        for row in effects.itertuples()
    ]
    return table.set_axis(pd.Index(labels, name="Coefficient"))


def statistic(analysis: Analysis, key: str) -> Any:
    statistics = analysis.fit.statistics
    events = None if statistics.n_events is None else round(statistics.n_events)
    values = (
        round(statistics.n_people),
        events,
        len(analysis.adjustment_set.labels),
        pvalue(analysis.heterogeneity_pvalue),
    )
    return dict(zip(STATISTICS, values)).get(key)


class _Registration:
    """maketables takes whatever has `params`, `bse` and `pvalues` for statsmodels' own, before it looks for a plug-in.
    So ours must head its list of extractors. It is slow to import, and this waits until the user has done that."""

    is_done = False

    def find_spec(self, name: str, *_: Any) -> None:
        """As a finder of modules, it finds none, and only sees them go by."""
        extractors = sys.modules.get("maketables.extractors")
        if not self.is_done and (registry := getattr(extractors, "_EXTRACTOR_REGISTRY", None)):
            plug_in = vars(extractors)["PluginExtractor"]()
            plug_in.can_handle = lambda model: (
                type(model).__module__.startswith("sailmodels.") and hasattr(model, "effects")
            )
            registry.insert(0, plug_in)
            self.is_done = True


_REGISTRATION = _Registration()


def register() -> None:
    _REGISTRATION.find_spec("")
    if not _REGISTRATION.is_done and _REGISTRATION not in sys.meta_path and importlib.util.find_spec("maketables"):
        sys.meta_path.insert(0, _REGISTRATION)
