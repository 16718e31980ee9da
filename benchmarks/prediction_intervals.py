"""95% prediction intervals on ten real tables. Each row is predicted once, from the other four fifths."""

import numpy as np
import pandas as pd
from common import percent, print_row, repeated
from real_tables import TABLES, real_table

from sailmodels import sail


def fifth(part, name):
    data = real_table(name)
    is_new = np.random.default_rng(0).permutation(len(data)) % 5 == part
    fit, y = sail("y ~ bs(., df=4) | E", data[~is_new]).fit(n_jobs=1), data["y"][is_new]
    frame = fit.get_prediction(data[is_new]).summary_frame()
    return {"rows": frame.assign(y=y)}


if __name__ == "__main__":
    print_row("Table", "Rows", "Covers, %", "Median width over 3.92 × the test RMSE", is_header=True)
    rates = []
    for name in [name for name in TABLES if pd.api.types.is_numeric_dtype(real_table(name)["y"])]:
        rows = pd.concat(list(repeated(fifth, 5, name)["rows"]))
        covers = rows["y"].between(rows["obs_ci_lower"], rows["obs_ci_upper"])
        normal = 3.92 * np.sqrt(np.mean((rows["y"] - rows["mean"]) ** 2))
        print_row(
            name, len(rows), percent(covers), f"{(rows['obs_ci_upper'] - rows['obs_ci_lower']).median() / normal:.2f}"
        )
        rates.append(covers.mean())
    print(f"\nThe mean is {100 * np.mean(rates):.1f}%, and the least {100 * min(rates):.1f}%.")
