"""What an analysis found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sailmodels._rounding import fixed, interval, level_of, number_needed, p_equals, percent, ratio
from sailmodels.analysis.analysis import Analysis
from sailmodels.analysis.description.missing import COMPLETE_CASES, IMPUTED, MISSING, times_imputed
from sailmodels.analysis.description.table_one import ARMS
from sailmodels.analysis.doses.curve import DOSE_CURVE
from sailmodels.analysis.doses.questions import dose_response
from sailmodels.analysis.doses.tests import DOSE_TESTS
from sailmodels.analysis.effects.estimators import BOUNDS
from sailmodels.analysis.effects.evalue import EVALUES
from sailmodels.analysis.effects.means import MEANS
from sailmodels.analysis.effects.questions import effect_on, nnt
from sailmodels.analysis.repeated.correlation import dropout_assumption
from sailmodels.analysis.weighting.weighted import leads
from sailmodels.data.gaps import LOST
from sailmodels.design.labels import named
from sailmodels.design.naming import in_prose, outcome_name
from sailmodels.errors import counted, in_words
from sailmodels.fitted.estimand import show

from .naming import comparing, dose_name, group_headings, is_flag

_MOST_NAMED = 12


def answer(analysis: Analysis, scale: str | None = None) -> list[str]:
    """The effect with its interval, and then whether it varies. A curve that bends comes before any one contrast."""
    leading = analysis.family.effect_name(analysis.family.leading_scale)
    headline = analysis.headline if scale is None else effect_on(analysis, scale)
    headline = headline.iloc[np.argsort(headline["measure"] != leading, kind="stable")]
    effects = [_effect(analysis, str(contrast), rows) for contrast, rows in headline.groupby("contrast", sort=False)]
    sentences = [
        *effects,
        _adjusted_for(analysis, len(headline), scale),
        *_geometric_means(analysis),
        *_by_arm(analysis),
    ]
    sentences += analysis.plan.outcome.meaning()
    bends = analysis[DOSE_TESTS]["nonlinear"] if analysis.has(DOSE_TESTS) else np.nan
    if bends < analysis.options.alpha:
        sentences[:0] = _bend(analysis, bends, scale or analysis.family.leading_scale)
    elif not np.isnan(bends):
        sentences.append(f"There is no clear evidence that the curve bends ({p_equals(bends)}).")
    return [" ".join(sentences), *filter(None, [" ".join(_missing_values(analysis))]), _variation(analysis)]


def _stated(analysis: Analysis, row: pd.Series, with_test: bool = False) -> str:
    """An estimate with its unit and its interval."""
    measure = analysis.measure(row["measure"])
    estimate, limits = measure.shown(row[BOUNDS])
    details = limits if np.isnan(row["ci_lower"]) else f"{level_of(analysis.options.alpha)} CI {limits}"
    if with_test and not np.isnan(row["pvalue"]):
        details += f"; {p_equals(row['pvalue'])}"
    return f"{f'{estimate} {measure.unit}'.strip()} ({details})" if details else estimate


def _effect(analysis: Analysis, contrast: str, rows: pd.DataFrame) -> str:
    first, *others = (row for _, row in rows.iterrows())
    subject = f"{analysis.plan.outcome.subject_of(analysis.measure(first['measure']))} {outcome_name(analysis.design)}"
    phrases = [f"the {subject} was {_stated(analysis, first, with_test=True)}"]
    phrases += [f"the {row['measure']} {_stated(analysis, row)}" for row in others if not np.isnan(row["estimate"])]
    return f"{comparing(analysis, contrast)}, {' and '.join(phrases)}."


def _bend(analysis: Analysis, pvalue: float, scale: str) -> Iterator[str]:
    _, low, median, high, _ = analysis[DOSE_CURVE].percentiles
    doses = [dose for dose in (low, high) if dose != median] or [high]
    values = [
        f"{_stated(analysis, row)} at {show(row['dose'], 3)} (the {5 if row['dose'] < median else 95}th percentile)"
        for _, row in dose_response(analysis, doses, None, None, scale, analysis.options.alpha, False).iterrows()
    ]
    yield (
        f"The curve of {outcome_name(analysis.design)} on {dose_name(analysis)} bends ({p_equals(pvalue)} against a "
        "straight line), so no one contrast sums it up."
    )
    yield f"Against the median of {show(median, 3)}, the {analysis.measure_on(scale).name} was {in_words(values)}."
    if analysis.design.exposure.is_column or analysis.design.exposure.mixture:
        yield "The next contrast comes from a straight line, so it gives only an average slope."


def _missing_values(analysis: Analysis) -> Iterator[str]:
    """What was imputed or weighted for, with the complete cases' answer."""
    if not analysis.design.imputes:
        return
    design, table, statistics = analysis.design, analysis[MISSING], analysis.fit.statistics
    if len(imputed := table[table["handling"] == IMPUTED].sort_values("share", ascending=False)):
        names = [f"{named(design, row.column)} ({percent(row.share)})" for row in imputed.itertuples()]
        yield f"Missing values of {in_words(names, 6)} were {times_imputed(analysis)}."
    if lost := statistics.dropped.get(LOST):
        yield f"The outcome was missing in {counted(lost, 'record')}, and the others were weighted to stand for those."
    if (len(imputed) or lost) and analysis.has(COMPLETE_CASES):
        plain, contrasts = analysis[COMPLETE_CASES], analysis.usual.contrasts
        rows = plain.effects[plain.effects["estimator"] == analysis.headline["estimator"].iloc[0]]
        row = rows[rows["measure"] == analysis.measure_on(analysis.family.leading_scale).name].iloc[0]
        which = "" if list(rows["contrast"].unique()) == contrasts[:1] == contrasts else f" for {row['contrast']}"
        who = analysis.plan.assignment.words.among_complete.format(plain.nobs)
        yield f"{who}, the {row['measure']}{which} was {_stated(analysis, row)}."


def adjusted_names(analysis: Analysis, estimator: str | None = None) -> list[str]:
    """Of the covariates that an estimator is adjusted for; by default the headline's."""
    design = analysis.design
    by_estimator = {"crude": [], "prespecified": design.prespecified, "adjusted": None}
    terms = by_estimator.get(estimator or "", analysis.plan.assignment.protocol)
    terms = [adjusted.term for adjusted in analysis.adjustment_set.terms] if terms is None else terms
    names = dict.fromkeys(name for term in terms for name in term.variables)
    covariates = design.blocks_of_variable.keys() - design.exposure.variables
    return [named(design, name) for name in names if name in covariates and not design.is_constant_in_strata(name)]


def _adjusted_for(analysis: Analysis, n_estimates: int, scale: str | None) -> str:
    family, names = analysis.family, adjusted_names(analysis)
    these = "This is" if n_estimates == 1 else "These are"
    if not names:
        return f"{these} not adjusted for any covariate."
    covariates = in_words(names) if len(names) <= _MOST_NAMED else counted(len(names), "covariate")
    text = f"{these} adjusted for {covariates}{analysis.plan.assignment.words.why_adjusted}"
    if family.standardized_scales and not (scale == "link" and family.link.gives_ratios):
        text += f", and standardised to {analysis.options.population}"
    elif leads(analysis):
        text += f" by weighting, and so marginal in {analysis.options.population}"
    return f"{text}."


def _geometric_means(analysis: Analysis) -> Iterator[str]:
    if base := analysis.design.log_base:
        for row in analysis.headline.itertuples():
            estimate, lower, upper = base ** np.clip([row.estimate, row.ci_lower, row.ci_upper], -100, 100)
            which = f" for {row.contrast}" if len(analysis.headline) > 1 else ""
            shifted = ", with the constant added to each value," * analysis.design.is_shifted_log
            yield f"The ratio of geometric means{which}{shifted} is {interval(estimate, lower, upper, True)}."


def _by_arm(analysis: Analysis) -> Iterator[str]:
    if not (analysis.applies(ARMS) and analysis.family.has_risks and analysis.has(MEANS)):
        return
    means, name = analysis[MEANS], analysis.exposure.name
    arms = [f"with {arm}" for arm in (group_headings(analysis) if analysis.exposure.arm_values else means["level"])]
    if is_flag(analysis):
        arms = [f"without {name}", "with it"]
    risks = [f"{fixed(100 * risk, 1)}% {arm}" for risk, arm in zip(means["estimate"], arms)]
    yield f"The standardised risks were {in_words(risks)}."
    for row in nnt(analysis).itertuples():
        if row.ci_upper > 0:  # Otherwise the number may be infinite, and says no more than the difference does.
            which = f" for {row.contrast}" if len(analysis.usual.pairs) > 1 else ""
            yield (
                f"The number needed to treat{which}, for {row.direction}, is "
                f"{number_needed(row.estimate, row.ci_lower, row.ci_upper)}."
            )


def _variation(analysis: Analysis) -> str:
    design, tests, overall = analysis.design, analysis.heterogeneity, analysis.heterogeneity_pvalue
    if np.isnan(overall):
        return "No term could be tested as a modifier of the effect."
    effect, alpha = design.family.ratio_name or "effect", analysis.options.alpha
    found = [in_prose(design, label) for label in tests[tests["holm"] < alpha].sort_values("pvalue").index]
    test = f"global test of {counted(len(tests), 'term')}, {p_equals(overall)}"
    if overall < alpha:
        which = f"It varies with {in_words(found, 6)}" if found else "No single term stands out"
        return f"There is evidence that the {effect} varies ({test}). {which}, after Holm's correction."
    alone = f" By itself, {in_words(found, 6)} passed Holm's correction." if found else ""
    return f"There is no clear evidence that the {effect} varies ({test}); that does not show it to be constant.{alone}"


def assumptions(analysis: Analysis) -> str:
    words = analysis.plan.assignment.words
    if of_dropout := dropout_assumption(analysis.design.as_declared):
        return f"{words.assumption} {of_dropout}"
    if analysis.design.imputes and analysis[MISSING]["missing"].any():
        return f"{words.assumption} Whether a value is missing must depend only on what was observed."
    return (
        f"{words.assumption} {words.of_dropped}".strip()
        if "missing values" in analysis.fit.statistics.dropped
        else words.assumption
    )


def sensitivity(analysis: Analysis) -> list[str]:
    """What each E-value means."""
    sentences, is_only_one = [], len(analysis.exposure.arm_values) == 2
    for contrast, estimate, limit in analysis[EVALUES].itertuples():
        sentences.append(f"The E-value{'' if is_only_one else f' for {contrast}'} is {ratio(estimate) or 'not known'}.")
        if limit == 1:
            sentences.append("The interval already includes no effect.")
        elif not np.isnan(limit):
            sentences.append(f"For its limit nearer the null it is {ratio(limit)}.")
    meaning = (
        "To explain an estimate away, an unmeasured confounder would need a risk ratio of at least its E-value with "
        "the exposure or with the outcome, beyond the covariates. That ratio with both could be enough."
    )
    return [" ".join([*sentences, meaning])]
