"""The error of predict_effect() on IHDP (Hill 2011) and on ACIC 2017 (Hahn, Dorie and Murray 2019)."""

import numpy as np
import pandas as pd
from common import chosen_parts, mean_and_se, print_row, repeated, shared_path, shared_table

from sailmodels import sail


def errors(data, true):
    analysis = sail("y ~ bs(., df=5) | E", data).analyze(target="treated", n_jobs=1)
    return {
        "pehe": np.sqrt(np.mean((analysis.predict_effect().to_numpy() - true) ** 2)),
        "treated": abs(analysis.effects["estimate"].iloc[-1] - true[data["E"] == 1].mean()),
    }


def ihdp_study(replication):
    file = np.load(shared_path("data/ihdp/ihdp.npz"))
    data = pd.DataFrame(file["x"]).add_prefix("x").assign(E=file["t"], y=file["yf"][replication])
    return errors(data, file["mu1"][replication] - file["mu0"][replication])


def acic_study(number):
    setting = shared_table("data/acic2017/sims.csv.gz").query(f"setting == {17 + number}")
    data = shared_table("data/acic2017/x.csv").assign(E=setting["z"].to_numpy(), y=setting["y"].to_numpy())
    return errors(data, setting["alpha"].to_numpy())


def report(name, study, count):
    found = repeated(study, count)
    print_row("Data", "Studies", "√PEHE", "Error of the effect in the treated", is_header=True)
    print_row(name, count, mean_and_se(found["pehe"], 3), mean_and_se(found["treated"], 3))


if __name__ == "__main__":
    shared_path("data/ihdp/ihdp.npz")
    parts = {
        "ihdp": lambda studies: report("IHDP", ihdp_study, min(studies, 100)),
        "acic": lambda studies: report("ACIC 2017", acic_study, min(studies, 8)),
    }
    chosen_parts(parts, 100)
