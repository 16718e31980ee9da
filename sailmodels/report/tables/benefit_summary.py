"""The summary of a check of predicted effects."""

from sailmodels._rounding import decimals_for, fixed, interval, level_of, p_equals
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.benefit.validation import Benefit
from sailmodels.design.naming import outcome_name

from .document import Document, Table


def benefit_measure(benefit: Benefit, analysis: Analysis) -> tuple[str, int]:
    """What an effect is called, and what it is multiplied by to be shown."""
    if benefit.time is not None:
        return f"risk difference at {benefit.time:,g}, percentage points", 100
    measure = analysis.measure_on("difference")
    return measure.heading, measure.times


def summarise_benefit(benefit: Benefit, analysis: Analysis) -> Document:
    (measure, times), groups, rows = benefit_measure(benefit, analysis), benefit.groups, []
    margin = times * (groups["ci_upper"] - groups["ci_lower"]).mean() / 2
    for row in groups.itertuples():
        shown = interval(times * row.estimate, times * row.ci_lower, times * row.ci_upper, False, margin)
        rows.append([str(row.Index), f"{row.n:,}", fixed(times * row.predicted, decimals_for(margin)), *shown])
    header = ["Quarter", "No.", "Predicted", "Estimated", f"{level_of(benefit.alpha)} CI"]
    title = f"{outcome_name(analysis.design)}, {analysis.usual.contrasts[0]}, by predicted effect: {measure}"
    value, lower, upper = times * benefit.autoc.bounds(benefit.alpha)[:, 0]
    test = f"AUTOC {interval(value, lower, upper, False)}; one-sided {p_equals(benefit.pvalue)}"
    if not benefit.autoc.se[0]:
        lead = (
            "The models predicted the same effect for everyone, so there is no ranking to test, and the quarters are "
            "random."
        )
    elif lower > 0:
        lead = f"The ranking by predicted effect held on people whom the model had not seen: {test}."
    else:
        lead = f"There is no clear evidence that the ranking by predicted effect holds on new people: {test}."
    note = (
        f"Each of {benefit.fold.max()} folds was scored by a model of the folds before it, and one more only served "
        f"for fitting. So these models saw fewer rows than the one behind predict_effect(), and may do worse. AUTOC "
        f"is how far the effect in the first ranked is {'above' if benefit.sign > 0 else 'below'} the average, over "
        f"all cut-offs. People with equal predictions are ranked by the modifiers that were too weak to be selected."
    )
    return Document([Table(title, header, rows, "lrrrr")], [note], [lead])
