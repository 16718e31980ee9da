"""What the benchmarks share: data, timing and Markdown tables."""

import argparse
import multiprocessing
import re
import sys
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

from sailmodels import datasets

ROOT = Path(__file__).resolve().parent.parent
OUTCOMES = {"gaussian": "y", "binomial": "y", "poisson": "y", "cox": "Surv(time, y)"}


def with_outcome(data, eta, family, random):
    """Replace y by an outcome of another family, whose linear predictor is eta."""
    if family == "gaussian":
        return data.assign(y=eta + random.normal(size=len(data)))
    if family == "binomial":
        return data.assign(y=(random.random(len(data)) < expit(eta)).astype(float))
    if family == "poisson":
        return data.assign(y=random.poisson(np.exp(eta)).astype(float))
    event, censoring = random.exponential(np.exp(-eta)), random.exponential(3, len(data))
    return data.assign(time=np.minimum(event, censoring), y=(event <= censoring).astype(float))


def scenario_1a(n, p, family="gaussian"):
    simulation = datasets.simulate("1a", n=n, p=p, seed=0)
    if family == "gaussian":
        return simulation.data
    eta = (simulation.signal - simulation.signal.mean()) / simulation.signal.std()
    return with_outcome(simulation.data, eta.to_numpy(), family, np.random.default_rng(1))


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def fastest(functions, repeats):
    """The least time of each function. They take turns, so that a busy machine slows all alike."""
    return np.min([[timed(function)[0] for function in functions] for _ in range(repeats)], axis=0)


def peak_megabytes():
    """This process's greatest resident memory, on Linux."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def shared_path(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        print(f"Skipped: {name} is not in a folder 'shared' beside the project.")
        sys.exit()
    return path


@cache
def shared_table(name):
    return pd.read_csv(shared_path(name))


def mean_and_se(values, decimals=2):
    values = np.asarray(values, float)
    return f"{values.mean():.{decimals}f} ({values.std(ddof=1) / np.sqrt(len(values)):.{decimals}f})"


def print_row(*cells, is_header=False):
    if is_header:
        print()
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if is_header:
        print("|" + "---|" * len(cells))


def repeated(study, count, *arguments):
    """A table of study(seed, *arguments) for each seed, on every core. The studies' own warnings are not shown."""
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        return pd.DataFrame(pool.starmap(_quietly, [(study, seed, *arguments) for seed in range(count)], chunksize=2))


def _quietly(study, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return study(*arguments)


def percent(flags):
    return mean_and_se(100 * np.asarray(flags, float), 1)


def chosen_parts(parts, studies):
    """Run the parts that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--studies", type=int, default=studies, help="for each cell")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.studies)
