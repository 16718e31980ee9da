"""The bands of `analysis.main_effect`, in the paper's five scenarios: 200 rows and 1,000 terms."""

import numpy as np
from common import chosen_parts, mean_and_se, percent, print_row, repeated

from sailmodels import datasets, sail


def true_curve(truth, name, at):
    """At the average exposure, and centred over the rows."""

    def curve(x):
        main, interaction = (own.get(name, np.zeros_like) for own in (truth.main_effects, truth.interactions))
        return main(x) + truth.data["E"].mean() * interaction(x)

    return curve(at) - curve(truth.data[name].to_numpy()).mean()


def study(seed, scenario):
    """Means over the terms that are selected and real."""
    truth = datasets.simulate(scenario, seed=seed)
    analysis, found = sail("y ~ bs(., df=5) | E", truth.data).analyze(n_jobs=1), []
    for name in sorted({*truth.main_effects, *truth.interactions}):
        if not analysis.results.terms.loc[f"bs({name}, df=5)", "main"]:
            continue
        pointwise, whole = (analysis.main_effect(name, simultaneous=flag) for flag in (False, True))
        curve = true_curve(truth, name, pointwise[name].to_numpy())
        covers = [(band["ci_lower"] <= curve) & (curve <= band["ci_upper"]) for band in (pointwise, whole)]
        width, square = (
            (pointwise["ci_upper"] - pointwise["ci_lower"]).mean(),
            ((pointwise["estimate"] - curve) ** 2).mean(),
        )
        found.append((covers[0].mean(), covers[1].all(), width, square))
    means = np.mean(found, axis=0) if found else [np.nan] * 4
    return dict(zip(("pointwise", "whole", "width", "square"), means), terms=len(found))


def bands(studies):
    print_row("Scenario", "Real terms shown", "Pointwise", "Simultaneous", "Width over 3.92 RMSE", is_header=True)
    for scenario in ("1a", "1b", "1c", "2", "3"):
        found = repeated(study, studies, scenario)
        if (shown := found.dropna()).empty:
            print_row(scenario, "none", "", "", "")
            continue
        width = shown["width"].mean() / 3.92 / np.sqrt(shown["square"].mean())
        print_row(
            scenario,
            mean_and_se(found["terms"], 1),
            percent(shown["pointwise"]),
            percent(shown["whole"]),
            f"{width:.2f}",
        )


if __name__ == "__main__":
    chosen_parts({"bands": bands}, 100)
