"""How an analysis in a file of version 2 was done. Those files held no account, so this is that release's. It never
changes.
"""

import re
from collections.abc import Iterator

import numpy as np

from sailmodels._plain_text import one_line
from sailmodels.analysis.analysis import Account, Analysis
from sailmodels.analysis.effects.estimators import EFFECTS
from sailmodels.analysis.effects.evalue import conversion
from sailmodels.analysis.modifiers.tests import leading_variables
from sailmodels.analysis.survival.hazards import PROPORTIONAL_HAZARDS
from sailmodels.analysis.survival.standardized import SURVIVAL
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.errors import counted, in_words
from sailmodels.fitted.estimand import show


def account_of_version2(analysis: Analysis, version: str, is_dose: bool, errors: str) -> Account:
    is_model_based = errors == "model-based"
    tuning, statistics = analysis.fit.procedure.tuning, analysis.fit.statistics
    steps = [
        _model(analysis),
        _rows(analysis),
        _adjustment(analysis),
        _effects(analysis, is_dose),
        _errors(analysis, is_model_based),
    ]
    steps += [
        _modifiers(analysis),
        _checks(analysis),
        iter([f"We used sailmodels {version}, with seed {tuning.seed}."]),
    ]
    if statistics.survey_df:
        errors = "from the survey's design"
    elif analysis.design.is_aggregated:
        errors = "model-based, and scaled for any overdispersion"
    else:
        errors = "robust, but model-based for the prespecified estimate" if is_model_based else "robust"
    selection = f"adaptive group lasso of the outcome and of the exposure; {tuning.n_folds} folds, seed {tuning.seed}"
    pooled = "; pooled by Rubin's rules" if statistics.n_copies > 1 else ""
    methods = one_line(" ".join(sentence for step in steps for sentence in step))
    return Account(version, methods, [["Selection:", selection], ["Errors:", errors + pooled]])


def _model(analysis: Analysis) -> Iterator[str]:
    design = analysis.design
    role = {name: named(design, own.label) for name, own in design.roles.items()}
    outcome = ("the hazard of " if design.family.has_time else "") + _outcome_name(design)
    details = {
        "entry": "delayed entry at {}",
        "strata": "sets matched by {}" if design.family.has_matched_sets else "a baseline hazard for each level of {}",
        "offset": "{} as an offset",
        "weights": "weights {}",
        "freq_weights": "each row counted {} times",
    }
    own = in_words([words.format(role[name]) for name, words in details.items() if name in role])
    yield (
        f"We related {outcome} to {_exposure_name(analysis)} by "
        f"{design.family.regression_name}{f', with {own}' if own else ''}."
    )
    if design.family.parameter_name:
        yield "The dispersion was estimated by maximum likelihood in each model."


def _rows(analysis: Analysis) -> Iterator[str]:
    statistics = analysis.fit.statistics
    reasons = in_words(
        [f"{reason.replace('outside', 'lying outside')} ({count:,})" for reason, count in statistics.dropped.items()]
    )
    if reasons:
        supplied = statistics.nobs + statistics.n_dropped
        yield (
            f"Of {supplied:,} records we analysed {statistics.nobs:,}; the reasons for leaving out the rest were "
            f"{reasons}."
        )
    else:
        yield f"We analysed all {statistics.nobs:,} records."
    if statistics.n_copies > 1:
        yield (
            f"Estimates were pooled over {statistics.n_copies} imputed data sets (Rubin 1987), with one adjustment set."
        )


def _checks(analysis: Analysis) -> Iterator[str]:
    if analysis.applies(PROPORTIONAL_HAZARDS):
        yield (
            "Proportional hazards for the exposure were tested with Schoenfeld residuals (Grambsch and Therneau 1994)."
        )
    if not analysis.design.is_randomized:
        yield (f"E-values (VanderWeele and Ding 2017) were computed {conversion(analysis).words}.")


def _exposure_name(analysis: Analysis) -> str:
    as_written = re.sub(r"^I\((.*)\)$", r"\1", named(analysis.design, analysis.exposure.label))
    return as_written if analysis.usual.classes else analysis.exposure.name


def _outcome_name(design: Design) -> str:
    name = named(design, design.roles["outcome"].label)
    return name if design.event in (None, 1) else f"{name} = {show(design.event)}"


def _adjustment(analysis: Analysis) -> Iterator[str]:
    design, chosen, tuning = analysis.design, analysis.adjustment_set, analysis.fit.procedure.tuning
    if design.adjuster_labels:
        adjusters = in_words([named(design, label) for label in design.adjuster_labels], 20)
        yield f"We adjusted in every model but the crude one for {adjusters}."
    if design.stratum_terms:
        constant = in_words([named(design, design.terms[index].label) for index in design.stratum_terms], 20)
        yield f"Comparing within strata controls for {constant}."
    settled = {*design.adjusted, *design.stratum_terms}
    candidates = {term.label for index, term in enumerate(design.terms) if index not in settled}
    if candidates:
        terms = [adjusted for adjusted in chosen.terms if adjusted.label in candidates]
        n_chosen = sum(adjusted.is_chosen for adjusted in terms)
        yield (
            f"Among {counted(len(candidates), 'candidate term')}, controls were chosen by double selection (Belloni "
            "et al. 2014): we kept those that predicted the outcome or the exposure in sparse additive models (SAIL; "
            f"Bhatnagar et al. 2023), fitted by the adaptive group lasso and tuned by {tuning.n_folds}-fold "
            f"cross-validation. This kept {counted(n_chosen, 'term') if n_chosen else 'none'}."
        )
        if len(terms) > n_chosen:
            yield f"The sample was large enough to add {counted(len(terms) - n_chosen, 'unselected term')}."
        if n_lines := sum(adjusted.label != adjusted.term.label for adjusted in terms):
            yield f"Of the splines among the controls, {n_lines:,} entered as straight lines."
    if chosen.products:
        yield (
            f"We added {counted(len(chosen.products), 'product')} of two controls that passed a Bonferroni score test."
        )
    if degree := chosen.propensity.degree:
        yield (
            f"A polynomial of degree {degree} in the rank of the {analysis.exposure.words.score} was a further control."
        )


def _effects(analysis: Analysis, is_dose: bool) -> Iterator[str]:
    family, chosen, target = analysis.family, analysis.adjustment_set, analysis.options.target
    ridge = ", with only a weak ridge penalty on the controls" if family.link.gives_ratios and chosen.labels else ""
    yield f"The adjusted {family.effect_name('link')} comes from a refit on all analysed records{ridge}."
    if analysis[EFFECTS].corrects_bias:
        yield "With under 20 events for each coefficient, it was corrected for bias by the infinitesimal jackknife."
    details = ""
    if not is_dose and not analysis.design.is_aggregated:
        details = ", weighted by the inverse of the propensity score with large weights capped"
    if chosen.interactions:
        details += f", with {counted(len(chosen.interactions), 'selected interaction')} shrunk toward zero"
    population = analysis.options.population + (" (Li et al. 2018)" if target == "overlap" else "")
    if family.standardized_scales:
        details += "," if details else ""
        yield f"For the standardised effect, predictions from that model{details} were averaged over {population}."
    elif analysis.has(SURVIVAL):
        hazards = analysis.exposure.words.baseline_hazards
        yield f"Survival curves come from that model {hazards}{details}, and were averaged over {population}."


def _errors(analysis: Analysis, is_model_based: bool) -> Iterator[str]:
    design, statistics = analysis.design, analysis.fit.statistics
    if df := statistics.survey_df:
        yield f"Variances follow the survey's design, by Taylor linearisation, with {df:.0f} degrees of freedom."
    elif analysis.design.is_aggregated:
        yield "Intervals use the model's variance, scaled up where the counts were clearly overdispersed."
    else:
        unit = (
            f", clustered by {named(design, design.cluster.label)}" if design.cluster and statistics.n_clusters else ""
        )
        yield f"Intervals use a sandwich variance with a correction for leverage{unit}."
        if is_model_based:
            yield "Those of the prespecified estimate use the model's own variance."


def _modifiers(analysis: Analysis) -> Iterator[str]:
    if np.isnan(analysis.heterogeneity_pvalue):
        return
    yield (
        f"We tested {counted(len(analysis.heterogeneity), 'term')} for modification of the "
        f"{analysis.family.effect_name('link')}, by score tests of the product with the exposure, corrected for their "
        "number (Holm 1979), and joined such tests in one global test (Liu and Xie 2020). Subgroups are the levels of "
        "a factor or the thirds of a number; they are exploratory."
    )
    if any(analysis.fit.variable(name).levels is None for name in leading_variables(analysis)[:4]):
        yield (
            "Curves of the effect are penalised splines, with intervals that allow for the smoothing (Marra and Wood "
            "2012)."
        )
