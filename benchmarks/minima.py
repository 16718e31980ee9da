"""Whether the sparse fit reaches its best minimum: crossovers, rivals on one path, and R's paths."""

import numpy as np
import pandas as pd
from common import OUTCOMES, chosen_parts, mean_and_se, percent, print_row, repeated, shared_table, with_outcome
from support_study import PLAIN, SMOOTH, read

from sailmodels import datasets, sail
from sailmodels.solver.envelope import objectives
from sailmodels.solver.layout import Layout


def crossover_study(seed, family, strength):
    """The exposure helps where X3 is low and harms where it is high, and does nothing on average."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(400, 50)), columns=[f"X{j + 1}" for j in range(50)])
    data["E"] = random.choice([-0.5, 0.5], 400)
    eta = strength * data.eval("0.5 * X1 + 0.5 * X2 + 0.4 * X3 + 0.3 * X4 + 0.9 * E * X3").to_numpy()
    model = sail(f"{OUTCOMES[family]} ~ . | E", with_outcome(data, eta, family, random), family=family)
    fit = model.fit(n_jobs=1)
    found = {}
    for name, results in {"fit()": fit, "fit().adaptive()": fit.adaptive()}.items():
        interactions = results.terms["interaction"]
        found |= {f"{name} finds": interactions["X3"], f"{name} false": interactions.drop("X3").sum()}
    return found


def crossover(studies):
    print_row("Outcome", "fit() finds it, %", "False ones", "adaptive() finds it, %", "False ones", is_header=True)
    cells = {
        "numeric": ("gaussian", 1),
        "survival": ("cox", 1),
        "binary, with twice the predictor": ("binomial", 2),  # A binary row has a quarter of the information.
        "binary": ("binomial", 1),
    }
    for title, cell in cells.items():
        table = repeated(crossover_study, studies, *cell)
        print_row(title, *(percent(own) if "finds" in name else mean_and_se(own) for name, own in table.items()))


def worst_gap(results):
    """How far Q is above that of another solution of the same path, as a share of the null's Q, in any fold."""
    run, gaps = results.path._run, []
    for loss, penalty, path in zip(run.cv.losses, run.tuned.penalties, run.tuned.paths):
        rivals = objectives(loss, Layout(loss.matrix, penalty), path, path.lambdas)
        gaps.append((path.objective - rivals.min(axis=0)).max() / loss.null_loss)
    return max(gaps)


def rivals_study(seed, family, options):
    simulation = datasets.simulate(["1a", "1b", "1c", "2"][seed % 4], n=200, p=20, seed=seed)
    eta = (simulation.signal - simulation.signal.mean()) / simulation.signal.std()
    data = with_outcome(simulation.data, eta.to_numpy(), family, np.random.default_rng(seed))
    model = sail(f"{OUTCOMES[family]} ~ bs(., df=4) | E", data, family=family)
    fit = model.fit(cv=3, n_jobs=1, **options)
    alone = model.fit(lam=fit.lam, **options)
    return {"path": worst_gap(fit), "alone": (alone.objective - fit.objective) / fit.path.objective[0]}


def rivals(studies):
    print_row("Outcome", "Fit", "Worst gap on a path, %", "fit(lam=) is over 0.1% above it, %", is_header=True)
    fits = {"strong": {}, "weak": {"heredity": "weak"}, "MCP": {"heredity": "none", "penalty": "mcp"}}
    for family in ("gaussian", "binomial", "cox"):
        for name, options in fits.items():
            table = repeated(rivals_study, studies, family, options)
            print_row(family, name, f"{100 * table['path'].max():.3f}", percent(table["alone"] > 1e-3))


def recorded(_):
    print_row("R's path", "Worst Q over R's", "Mean", is_header=True)
    for name, heredity, basis in [
        ("sailsim", "strong", "degree=5"),
        ("sailsim", "weak", "degree=5"),
        ("oasis", "strong", "df=5"),
    ]:
        reference = shared_table(f"reference/r_path_{name}_{heredity}.csv")
        model = sail(f"y ~ bs(., {basis}) | E", shared_table(f"data/{name}.csv"))
        ratio = model.fit_path(heredity=heredity, standardize=False, lambdas=reference["lambda"]).objective
        ratio = ratio / reference["objective"]
        print_row(f"{name}, {heredity}", f"{ratio.max():.4f}", f"{ratio.mean():.3f}")
    terms = " + ".join([*(f"bs({name}, df=3)" for name in SMOOTH), *PLAIN])
    fit = sail(f"alive ~ {terms} | arf", read(), family="binomial").fit(cv=5)
    print(f"\nSUPPORT: the worst gap is {100 * worst_gap(fit):.3f}%.")
    for name, results in {"min": fit, "1se": fit.at("1se"), "adaptive": fit.adaptive()}.items():
        print(f"Interactions at {name}: {', '.join(results.terms.query('interaction').index)}")


if __name__ == "__main__":
    chosen_parts({"crossover": crossover, "rivals": rivals, "recorded": recorded}, 200)
