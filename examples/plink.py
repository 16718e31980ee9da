"""Find a gene-environment interaction in PLINK files, adjusting for ancestry.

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

from sailmodels import Sail


def simulate(path, n=2000, p=10_000):
    random = np.random.default_rng(0)
    ancestry, sex = random.integers(0, 2, (2, n))
    frequency = np.clip(random.uniform(0.2, 0.5, p) + random.normal(0, 0.06, (2, p)), 0.02, 0.98)
    calls = np.array([random.binomial(2, frequency[own]) for own in ancestry], np.int8)
    trait = ancestry + 0.3 * calls[:, 7] + 0.3 * sex + 0.6 * sex * calls[:, 100] + random.normal(size=n)
    calls[random.random(calls.shape, np.float32) < 0.01] = -127
    to_bed(path, calls, properties={"sid": [f"rs{j}" for j in range(p)], "sex": sex + 1, "pheno": trait.astype(str)})


def principal_components(calls, count=4, most_markers=5000):
    """From evenly spaced markers, which are nearly unlinked."""
    some = np.ma.masked_equal(calls[:, :: max(calls.shape[1] // most_markers, 1)], -127).astype(np.float32)
    scaled = ((some - some.mean(axis=0)) / some.std(axis=0)).filled(0)
    return pd.DataFrame(svds(scaled, count, random_state=0)[0][:, ::-1], columns=[f"PC{k + 1}" for k in range(count)])


def main(path):
    family = "gaussian"
    with open_bed(path) as bed:
        calls = pd.DataFrame(bed.read(dtype="int8"), columns=bed.sid, copy=False)
        trait = pd.to_numeric(pd.Series(bed.pheno, name="trait"), errors="coerce").replace(-9, np.nan)
        if trait.dropna().isin([0, 1, 2]).all():  # Cases are 2 and controls 1, and 0 is missing too.
            trait, family = trait.map({1: 0, 2: 1}), "binomial"
        sex = pd.Series(bed.sex, name="sex").map({1: "male", 2: "female"})
    model = Sail(trait, calls, sex, family=family, adjust=principal_components(calls.to_numpy()))
    # Without heredity an interaction need not wait for its main effects, so a short path can find it.
    results = model.fit(cv=5, heredity="none", max_terms=50).adaptive().at("1se")
    print(results.tidy()[["term", "comparison", "contrast", "estimate"]].round(2).to_string(index=False))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if len(sys.argv) == 1:
            simulate(Path(folder, "study.bed"))
        main(sys.argv[1] if len(sys.argv) > 1 else Path(folder, "study.bed"))
