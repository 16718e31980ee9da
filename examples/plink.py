"""
A scan: genes and an exposure
=============================

This finds a gene-environment interaction in PLINK files, adjusting for ancestry. It scans every marker, fits a sparse
model of the leading ones, and writes a report of each step into ``output``::

    python examples/plink.py [study.bed]

The outcome is the phenotype in the .fam file, and the exposure is sex. Without a file, a study is simulated and written
first: two ancestries, 1% of calls missing, and rs100 as the one marker whose effect differs between the sexes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from scipy.sparse.linalg import svds

from sailmodels import sail


def simulate(path, n=2000, p=10_000):
    random = np.random.default_rng(0)
    ancestry, sex = random.integers(0, 2, (2, n))
    frequency = np.clip(random.uniform(0.2, 0.5, p) + random.normal(0, 0.06, (2, p)), 0.02, 0.98)
    calls = np.array([random.binomial(2, frequency[own]) for own in ancestry], np.int8)
    trait = ancestry + 0.3 * calls[:, 7] + 0.3 * sex + 0.6 * sex * calls[:, 100] + random.normal(size=n)
    calls[random.random(calls.shape, np.float32) < 0.01] = -127
    properties = {
        "iid": [f"person{i}" for i in range(n)],
        "sex": sex + 1,
        "pheno": trait.astype(str),
        "sid": [f"rs{j}" for j in range(p)],
        "chromosome": (1 + 22 * np.arange(p) // p).astype(str),
        "bp_position": 10_000 * (1 + np.arange(p)),
    }
    to_bed(path, calls, properties=properties)


def principal_components(bed, count=4, most_markers=5000):
    """From evenly spaced markers, which are nearly unlinked."""
    some = np.ma.masked_invalid(bed.read(np.s_[:, :: max(bed.sid_count // most_markers, 1)]))
    scaled = ((some - some.mean(axis=0)) / some.std(axis=0)).filled(0)
    return pd.DataFrame(svds(scaled, count, random_state=0)[0][:, ::-1], columns=[f"PC{k + 1}" for k in range(count)])


def read_people(path):
    """A row for each person, and the family that suits the phenotype."""
    with open_bed(path) as bed:
        people = principal_components(bed).assign(iid=bed.iid, sex=pd.Series(bed.sex).map({1: "male", 2: "female"}))
        trait = pd.to_numeric(pd.Series(bed.pheno), errors="coerce").replace(-9, np.nan)
    if trait.dropna().isin([0, 1, 2]).all():  # Cases are 2 and controls 1, and 0 is missing too.
        return people.assign(trait=trait.map({1: 0, 2: 1})), "binomial"
    return people.assign(trait=trait), "gaussian"


def main(path):
    people, family = read_people(path)
    ancestry = "PC1 + PC2 + PC3 + PC4"
    Path("output").mkdir(exist_ok=True)

    # The scan reads the file in blocks, and finds each person in it by `id`.
    scan = sail(f"trait ~ {ancestry} | sex", people, family=family, id="iid").scan(path)
    print(scan.summary(), end="\n\n")
    scan.plot_manhattan().savefig("output/plink_manhattan.png")
    scan.plot_qq().savefig("output/plink_qq.png")
    scan.report("output/plink_scan.html")

    # Markers that were chosen on this outcome look good even in cross-validation, so only those that pass Bonferroni's
    # threshold go on, or else the best one. Without heredity, an interaction need not wait for its main effects.
    n_found = (scan.table["joint_pvalue"] < 0.05 / len(scan.table)).sum()
    top = scan.top(int(np.clip(n_found, 1, 50)))
    markers = " + ".join(f"`{name}`" for name in top)
    model = sail(f"trait ~ {markers} | sex", people.join(top), family=family, adjust=ancestry)
    results = model.fit(cv=5, heredity="none").adaptive().at("1se")
    print(results.tidy()[["term", "comparison", "contrast", "estimate"]].round(2).to_string(index=False))
    results.report("output/plink_fit.html")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if len(sys.argv) == 1:
            simulate(Path(folder, "study.bed"))
        main(sys.argv[1] if len(sys.argv) > 1 else Path(folder, "study.bed"))
