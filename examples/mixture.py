"""
A mixture: three risk factors together
======================================

What goes with a quartile more of systolic pressure, diastolic pressure and cholesterol, all at once? The data are the
smokers of NHEFS, from the ``causaldata`` package, with their deaths over ten years.
"""

from pathlib import Path

from causaldata import nhefs

from sailmodels import sail

smokers = nhefs.load_pandas().data.dropna(subset=["sbp", "dbp", "cholesterol"])
labels = {"sbp": "systolic pressure", "dbp": "diastolic pressure", "smokeintensity": "cigarettes a day"}
formula = "death ~ age + sex + race + smokeintensity | mixture(sbp, dbp, cholesterol)"
analysis = sail(formula, smokers, family="binomial", link="log", labels=labels).analyze()
print(analysis.summary())

# %%
# Each part's own effect, with the others held fixed, and the curve of all together.
Path("output").mkdir(exist_ok=True)
analysis.plot_components().savefig("output/mixture_components.png")
analysis.plot_dose_response().savefig("output/mixture_curve.png")
