"""Several fits side by side."""

from collections.abc import Mapping

import numpy as np

from sailmodels.design.labels import named
from sailmodels.fitted.fit import Fit
from sailmodels.report.text import wording

from .document import Document, Table, digits


def compare_fits(fits: Mapping[str, Fit]) -> Document:
    def facts(fit: Fit) -> dict[str, str]:
        cv = fit.validation.table if fit.validation else None
        held_out = [] if cv is None else cv.loc[cv["lam"] == fit.lam, ["mean", "se"]].to_numpy()
        options = fit.solution.options
        return {
            "Outcome": wording.outcome_label(fit.design),
            "Family": fit.family.name,
            "Rows": str(fit.statistics.nobs),
            "Heredity": fit.heredity,
            "Penalty": ("adaptive " if fit.statistics.n_adaptive else "") + options.penalty,
            "Smoothing": wording.describe_smoothing(fit).removeprefix("smoothing "),
            "Lambda": f"{fit.lam:.4g}",
            "Main effects": str(fit.terms["main"].sum()),
            "Interactions": str(fit.terms["interaction"].sum()),
            "Deviance explained": f"{1 - fit.statistics.deviance / fit.statistics.null_deviance:.1%}",
            "Held-out deviance (SE)": "".join(f"{digits(mean)} ({digits(se)})" for mean, se in held_out),
        }

    columns, names, aligns = [facts(fit) for fit in fits.values()], list(map(str, fits)), "l" + "r" * len(fits)
    tables = [
        Table("SAIL models", ["", *names], [[key, *(column[key] for column in columns)] for key in columns[0]], aligns)
    ]
    sizes = [dict(zip(fit.design.effects, fit.statistics.sizes)) for fit in fits.values()]
    labels = dict.fromkeys(label for size in sizes for label in size if any(other.get(label) for other in sizes))
    shown = {
        label: named(fit.design, label) for fit in fits.values() for label in labels if label in fit.design.effects
    }
    rows = [[shown[label], *(digits(size.get(label) or np.nan) for size in sizes)] for label in labels]
    if rows:
        tables.append(Table("Size of each selected effect", ["Term", *names], rows, aligns))
    notes = ["Size is the SD of an effect's contribution to the linear predictor."]
    if any(len({column[key] for column in columns}) > 1 for key in ("Outcome", "Family", "Rows")):
        notes.append("These fits differ in outcome, family or rows, so their deviances cannot be compared.")
    return Document(tables, notes)
