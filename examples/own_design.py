"""
A basis of your own
===================

A model may mix splines, polynomials, factors and any function of yours. It is written first as a formula, and then as
ready-made columns. The data are simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from sailmodels import Sail, sail

random, n = np.random.default_rng(0), 600
data = pd.DataFrame(
    {
        "age": random.uniform(30, 80, n),
        "bmi": random.normal(27, 4, n),
        "month": random.uniform(0, 12, n),
        "income": random.lognormal(10, 0.5, n),
        "clinic": random.choice(["north", "south", "west"], n),
        "treated": random.integers(0, 2, n),
    }
)
benefit = 5 + 4 * (data["clinic"] == "west") + 0.15 * (data["age"] - 55)
data["pressure"] = (
    120
    + 0.008 * (data["age"] - 30) ** 2
    + 3 * (data["clinic"] == "south")
    + 4 * np.cos(2 * np.pi * data["month"] / 12)
    - benefit * data["treated"]
    + random.normal(0, 4, n)
)


def season(month):
    """A basis is any function that gives a row of numbers for each value."""
    angle = 2 * np.pi * month / 12
    return np.column_stack([np.sin(angle), np.cos(angle)])


model = sail("pressure ~ ns(age, df=4) + poly(bmi, 2) + season(month) + log(income) + clinic | treated", data)
results = model.fit_auto()
print(results.summary(), end="\n\n")
print(results.exposure_effect(by="clinic"), end="\n\n")

# The same columns without a formula: `groups` says which of them form a term.
ready_made = Sail(data["pressure"], model.exog, data["treated"], groups=model.groups)
print("From ready-made columns:", ready_made.fit(heredity="none").adaptive().selected)

Path("output").mkdir(exist_ok=True)
results.plot_effects().savefig("output/own_design.png", dpi=110)
print("The figure is in output/own_design.png.")
