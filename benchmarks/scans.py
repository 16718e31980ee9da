"""A scan of the genome: its p-values where no marker matters, and its time beside plink2, which must be on the path."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import create_bed
from common import chosen_parts, in_new_process, peak_megabytes, print_row, timed
from scipy.special import expit
from scipy.stats import chi2

from sailmodels import sail


def calls(random, n, p, frequency):
    """(p, n), in Hardy-Weinberg equilibrium."""
    limit = np.round(2**16 * np.reshape(frequency, (-1, 1))).astype(np.uint16)
    return (random.integers(0, 2**16, (2, p, n), np.uint16) < limit).sum(axis=0, dtype=np.int8)


def null_study(kind, seed, n=10_000, p=10_000):
    random = np.random.default_rng([seed, 25])
    data = pd.DataFrame({"x": random.normal(size=n), "E": random.integers(0, 2, n), "family": np.arange(n) // 4})
    if "levels" in kind:
        data["E"] = random.choice(4, n, p=[0.5, 0.25, 0.2, 0.05])
    markers, eta, options = calls(random, n, p, 0.01 if "allele" in kind else 0.2), data["x"] / 2 + data["E"] / 4, {}
    data["y"], outcome = eta + random.normal(size=n) * (1 + 2 * data["E"] * ("unequal" in kind)), "y"
    if "cases" in kind:
        data["y"], options = (random.random(n) < expit(eta - 4.85)) * 1, {"family": "binomial"}
    if "survival" in kind:
        event, censoring = random.exponential(10 * np.exp(-eta)), random.exponential(1, n)
        data["time"], data["y"] = np.minimum(event, censoring), (event <= censoring) * 1
        outcome, options = "Surv(time, y)", {"family": "cox"}
    if "clusters" in kind:  # Half of each family shares its genotype.
        data["y"] += random.normal(size=n // 4)[data["family"]]
        markers[:, 1::4], options = markers[:, ::4], {"cluster": "family"}
    return sail(f"{outcome} ~ x | C(E)", data, **options).scan(markers.T).table.filter(like="pvalue")


def nulls(studies):
    """Each study has 10,000 people and 10,000 markers."""
    tests = "marginal", "interaction", "joint"
    print_row(
        "Study", f"Inflation: {', '.join(tests)}", "Rate at 1e-4 over 1e-4", "Expected below 1e-4", is_header=True
    )
    kinds = (
        "1% cases",
        "allele of 1%",
        "1% cases, allele of 1%",
        "unequal variances, allele of 1%",
        "clusters",
        "survival",
        "four levels",
        "four levels, unequal variances, allele of 1%",
        "four levels, 1% cases",
        "four levels, clusters",
    )
    for kind in kinds:
        pvalues = pd.concat([null_study(kind, seed) for seed in range(studies)])[[f"{test}_pvalue" for test in tests]]
        df = [1, 3, 4] if "levels" in kind else [1, 1, 2]
        inflation = chi2.isf(pvalues.median(), df) / chi2.isf(0.5, df)
        rates = (pvalues < 1e-4).mean() / 1e-4
        print_row(
            kind,
            ", ".join(f"{own:.2f}" for own in inflation),
            ", ".join(f"{own:.1f}" for own in rates),
            len(pvalues) // 10_000,
        )


def write_study(folder, n=20_000, p=100_000):
    random, people = np.random.default_rng(0), [f"p{i}" for i in range(n)]
    with create_bed(folder / "study.bed", n, p, properties={"iid": people, "chromosome": ["1"] * p}) as bed:
        for _ in range(p // 1000):
            for marker in calls(random, n, 1000, random.uniform(0.05, 0.5, 1000)):
                bed.write(marker)
    data = pd.DataFrame(random.normal(size=(n, 10)), columns=[f"x{j}" for j in range(10)])
    data.insert(0, "E", random.integers(0, 2, n))
    data.insert(0, "IID", people)
    data.assign(y=data["x0"] + data["E"] + random.normal(size=n)).to_csv(folder / "people.txt", sep=" ", index=False)


def our_scan(folder, suffix):
    data = pd.read_csv(folder / "people.txt", sep=" ")
    sail(f"y ~ {' + '.join(data.filter(like='x'))} | E", data, id="IID").scan(folder / f"study.{suffix}")
    return peak_megabytes()


def speed(_):
    """Each is a new process. plink2 fits the marker, the exposure, ten covariates and the one product."""
    print_row("20,000 × 100,000", "Ours, s", "plink2, s", "Ratio", "Peak MB", is_header=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def plink(arguments):
            return timed(
                partial(subprocess.run, ["plink2", *arguments.split()], cwd=folder, check=True, capture_output=True)
            )[0]

        write_study(folder)
        plink("--bfile study --make-pgen --export bgen-1.2 bits=8 ref-first --out study")
        model = "--pheno people.txt --pheno-name y --covar people.txt --covar-name E,x0-x9 "
        model += "--glm interaction hide-covar --parameters 1-13"
        sources = {
            "bed": "--bfile study",
            "pgen": "--pfile study",
            "bgen": "--bgen study.bgen ref-first --sample study.sample",
        }
        for suffix, source in sources.items():
            ours, peak = min(timed(partial(in_new_process, our_scan, folder, suffix)) for _ in range(2))
            theirs = plink(f"{source} {model}")
            print_row(f".{suffix}", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}", f"{peak:.0f}")


if __name__ == "__main__":
    chosen_parts({"nulls": nulls, "speed": speed}, 20)
