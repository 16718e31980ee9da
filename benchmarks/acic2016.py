"""The effect in the treated in the 77 settings of the 2016 ACIC data challenge (Dorie et al. 2019), beside its
entries.
"""

import numpy as np
import pandas as pd
from common import percent, print_row, repeated, shared_table

from sailmodels import sail


def one_setting(number):
    outcomes = shared_table("data/acic2016/zy.csv.gz")
    data = shared_table("data/acic2016/x.csv.gz").assign(E=outcomes[f"z{number + 1}"], y=outcomes[f"y{number + 1}"])
    row = sail("y ~ bs(., df=6) | E", data).analyze(target="treated", n_jobs=1).effects.iloc[-1]
    return {"setting": number + 1, "est": row["estimate"], "lower": row["ci_lower"], "upper": row["ci_upper"]}


if __name__ == "__main__":
    truth = shared_table("data/acic2016/truth.csv")
    ours = repeated(one_setting, len(truth)).assign(method="analyze()")
    every = pd.concat([ours, shared_table("data/acic2016/rivals.csv")]).merge(truth, on="setting")
    every["square"] = ((every["est"] - every["satt"]) / every["sd_y"]) ** 2
    ranking = every.groupby("method")["square"].mean().sort_values()
    print_row("Method", "Rank", "RMSE, in outcome SDs", "Covers, %", "Width, in outcome SDs", is_header=True)
    for rank, method in enumerate(ranking.index, start=1):
        found = every[every["method"] == method]
        if rank <= 3 or method == "analyze()":
            rmse = np.sqrt(found["square"].mean())
            covers = (found["lower"] < found["satt"]) & (found["satt"] < found["upper"])
            error, width = found["square"].sem() / 2 / rmse, ((found["upper"] - found["lower"]) / found["sd_y"]).mean()
            print_row(method, f"{rank} of {len(ranking)}", f"{rmse:.4f} ({error:.4f})", percent(covers), f"{width:.3f}")
