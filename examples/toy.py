"""
The paper's toy example
=======================

The data are simulated, so the true curves can be drawn over the fitted ones.
"""

from pathlib import Path

from matplotlib.figure import Figure

from sailmodels import datasets, sail

# y = −3·X1 + g(X2) + 1.75·E + 1.5·E·g(X2) + noise, among 20 covariates and 100 rows.
truth = datasets.simulate("toy")
results = sail("y ~ bs(., df=5) | E", truth.data).fit_auto()
print(results.summary())


def effect_of_exposure(x2):
    return truth.exposure_coefficient + truth.interactions["X2"](x2)


figure = Figure(figsize=(13, 3.6), layout="constrained")
left, middle, right = figure.subplots(1, 3)
results.plot_main("X1", ax=left, truth=truth.main_effects["X1"])
results.plot_interaction("X2", ax=middle, truth=lambda x2, e: truth.main_effects["X2"](x2) + e * effect_of_exposure(x2))
results.plot_exposure_effect("X2", ax=right, truth=effect_of_exposure)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/toy.png", dpi=110)
print("\nThe figure is in output/toy.png.")
