"""Times, ratios and peak memory. Give the parts to run, or none for all. Needs Linux and an idle machine."""

import argparse
import tracemalloc
import warnings
from functools import partial

import against_adelie
import formulaic
from causaldata import nhefs_complete
from common import OUTCOMES, fastest, in_new_process, peak_megabytes, print_row, scenario_1a, shared_table, timed

from sailmodels import SeparationWarning, sail

FORMULA = "y ~ bs(., df=5) | E"


def warm_up():
    for family, outcome in OUTCOMES.items():
        sail(f"{outcome} ~ bs(.) | E", scenario_1a(5000, 4, family), family=family).fit(n_lambdas=3)


def wide_path_peak():
    sail(FORMULA, scenario_1a(200, 1000)).fit_path()
    return peak_megabytes()


def families():
    models = [
        sail(f"{y} ~ bs(., df=5) | E", scenario_1a(200, 1000, name), family=name)
        for name, y in list(OUTCOMES.items())[:3]
    ]
    paths = {f"{model.family}, strong": model.fit_path for model in models}
    paths |= {f"gaussian, {name}": partial(models[0].fit_path, heredity=name) for name in ("weak", "none")}
    print_row("Path, 200 × 1,000", "Seconds", "Over the first", is_header=True)
    first = timed(models[0].fit_path)[0]
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):  # At the binomial path's last lambda.
        times = fastest(list(paths.values()), 5)
    for name, seconds in zip(paths, times):
        print_row(name, f"{seconds:.2f}", f"{seconds / times[0]:.1f}")
    print(
        f"\nA model's first path also builds its columns: {first:.2f} s. "
        f"The process peaks at {in_new_process(wide_path_peak):.0f} MB."
    )


def design():
    data, wider = scenario_1a(200, 1000), scenario_1a(200, 10_000)
    terms = " + ".join(f"bs(X{j + 1}, df=5)" for j in range(1000))
    work = {
        "formulaic, 1,000 terms": lambda: formulaic.model_matrix(terms, data),
        "written out": lambda: sail(f"y ~ {terms} | E", data).exog,
        "by `.`": lambda: sail(FORMULA, data).exog,
        "by `.`, 10,000 terms": lambda: sail(FORMULA, wider).exog,
    }
    times = fastest(list(work.values()), 3)
    print_row("Formula to columns, 200 rows", "Seconds", "Over formulaic's 1,000", is_header=True)
    for name, seconds in zip(work, times):
        print_row(name, f"{seconds:.2f}", f"{seconds / times[0]:.3f}")


def tuning():
    print_row("10 folds, two cores", "One path, s", "fit(), s", "Ratio", is_header=True)
    for n, p in ((200, 1000), (20_000, 100), (100_000, 20)):
        model = sail(FORMULA, scenario_1a(n, p))
        path, tuned = fastest([model.fit_path, lambda model=model: model.fit(n_jobs=2)], 5)
        print_row(f"{n:,} × {p:,}", f"{path:.2f}", f"{tuned:.2f}", f"{tuned / path:.1f}")
    seconds = timed(lambda: sail("y ~ bs(., df=8) | E", scenario_1a(200, 1000)).fit_auto(n_jobs=2))[0]
    print(f"\nfit_auto(), 10 folds, 200 × 1,000 terms of 8 df: {seconds:.1f} s")
    confounders = "sex + race + bs(age) + education + bs(smokeintensity) + bs(smokeyrs) + exercise + active + bs(wt71)"
    results = sail(f"wt82_71 ~ {confounders} | qsmk", nhefs_complete.load_pandas().data, adjust=confounders).fit()
    seconds, inference = timed(lambda: results.infer(n_jobs=2))
    effect = inference.exposure_effect().iloc[0]
    print(
        f"infer(), 50 splits, NHEFS: {seconds:.1f} s; "
        f"{effect.estimate:.2f} kg ({effect.ci_lower:.2f} to {effect.ci_upper:.2f})"
    )


def whole_fit(n, p):
    """Seconds from formula to results, the process's peak, and the peak of what the fit allocates."""
    warm_up()
    data = scenario_1a(n, p)
    seconds, peak = timed(lambda: sail(FORMULA, data).fit(n_jobs=2))[0], peak_megabytes()
    tracemalloc.start()
    sail(FORMULA, data).fit(n_jobs=2)
    return seconds, peak, tracemalloc.get_traced_memory()[1] / 2**20


def size():
    print_row(
        "sail(...).fit()",
        "Seconds",
        "Process peak, MB",
        "Allocated, MB",
        "Over the main-effect columns",
        is_header=True,
    )
    for n, p in ((50_000, 100), (500_000, 100), (500, 2000), (500, 20_000)):
        seconds, peak, allocated = in_new_process(whole_fit, n, p)
        print_row(
            f"{n:,} × {p:,}",
            f"{seconds:.1f}",
            f"{peak:.0f}",
            f"{allocated:.0f}",
            f"{allocated * 2**20 / (n * p * 40):.2f}",
        )


def r_paths():
    print_row("R's path", "Our Q over R's, mean", "Worst", "Converged", "Seconds", is_header=True)
    for name, heredity, basis in (
        ("sailsim", "strong", "degree=5"),
        ("sailsim", "weak", "degree=5"),
        ("oasis", "strong", "df=5"),
    ):
        model = sail(f"y ~ bs(., {basis}) | E", shared_table(f"data/{name}.csv"))
        reference = shared_table(f"reference/r_path_{name}_{heredity}.csv")
        seconds, path = timed(
            lambda m=model, h=heredity, r=reference: m.fit_path(heredity=h, standardize=False, lambdas=r["lambda"])
        )
        ratio = path.objective / reference["objective"]
        print_row(
            f"{name}, {heredity}",
            f"{ratio.mean():.3f}",
            f"{ratio.max():.3f}",
            f"{path.converged.sum()} of {len(path)}",
            f"{seconds:.2f}",
        )


PARTS = {
    "adelie": against_adelie.run,
    "families": families,
    "design": design,
    "tuning": tuning,
    "size": size,
    "r": r_paths,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of: {', '.join(PARTS)}")
    warm_up()
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
