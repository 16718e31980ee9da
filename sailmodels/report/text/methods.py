"""A manuscript's account of what one analysis did."""

from collections.abc import Iterator

import numpy as np

from sailmodels._version import __version__
from sailmodels.analysis.analysis import Account, Analysis
from sailmodels.analysis.effects.estimators import MODEL_BASED
from sailmodels.analysis.effects.evalue import conversion
from sailmodels.design.labels import named
from sailmodels.errors import counted

from .findings import TARGET_WORDS
from .naming import in_words, outcome_name
from .plain_text import one_line

MOST_CURVES = 4  # In a report.
REFERENCES = {
    "Belloni et al. 2014": "Belloni A, Chernozhukov V, Hansen C. Inference on treatment effects after selection among "
    "high-dimensional controls. Rev Econ Stud 2014;81:608-50.",
    "Bhatnagar et al. 2023": "Bhatnagar SR, Lu T, Lovato A, et al. A sparse additive model for high-dimensional "
    "interactions with an exposure variable. Comput Stat Data Anal 2023;179:107624.",
    "Grambsch and Therneau 1994": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on "
    "weighted residuals. Biometrika 1994;81:515-26.",
    "Holm 1979": "Holm S. A simple sequentially rejective multiple test procedure. Scand J Stat 1979;6:65-70.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat "
    "Assoc 2018;113:390-400.",
    "Liu and Xie 2020": "Liu Y, Xie J. Cauchy combination test: a powerful test with analytic p-value calculation "
    "under arbitrary dependency structures. J Am Stat Assoc 2020;115:393-402.",
    "Marra and Wood 2012": "Marra G, Wood SN. Coverage properties of confidence intervals for generalized additive "
    "model components. Scand J Stat 2012;39:53-74.",
    "Meinshausen et al. 2009": "Meinshausen N, Meier L, Bühlmann P. P-values for high-dimensional regression. "
    "J Am Stat Assoc 2009;104:1671-81.",
    "Rubin 1987": "Rubin DB. Multiple imputation for nonresponse in surveys. Wiley, 1987.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing "
    "the E-value. Ann Intern Med 2017;167:268-74.",
}


def references(text: str) -> list[str]:
    """Those that a text cites."""
    return [reference for citation, reference in REFERENCES.items() if citation in text]


def account_of(analysis: Analysis) -> Account:
    """That of the version which made the analysis."""
    if analysis.account is not None:
        return analysis.account
    tuning = analysis.fit.procedure.tuning
    steps = (model, rows, _adjustment, _effects, _errors, _modifiers, checks)
    sentences = [sentence for step in steps for sentence in step(analysis)]
    methods = " ".join([*sentences, f"We used sailmodels {__version__}, with seed {tuning.seed}."])
    selection = f"adaptive group lasso of the outcome and of the exposure; {tuning.n_folds} folds, seed {tuning.seed}"
    pooled = "; pooled by Rubin's rules" if analysis.fit.statistics.n_copies > 1 else ""
    return Account(
        __version__, one_line(methods), [["Selection:", selection], ["Errors:", _kind_of_errors(analysis) + pooled]]
    )


def _kind_of_errors(analysis: Analysis) -> str:
    if analysis.fit.statistics.survey_df:
        return "from the survey's design"
    if analysis.design.is_aggregated:
        return "model-based, and scaled for any overdispersion"
    is_model_based = analysis.result("effects").prespecified_errors == MODEL_BASED
    return "robust, but model-based for the prespecified estimate" if is_model_based else "robust"


def model(analysis: Analysis) -> Iterator[str]:
    design = analysis.design
    role = {name: named(design, own.label) for name, own in design.roles.items()}
    outcome = ("the hazard of " if design.family.has_time else "") + outcome_name(design)
    details = {
        "entry": "delayed entry at {}",
        "strata": "sets matched by {}" if design.family.has_matched_sets else "a baseline hazard for each level of {}",
        "offset": "{} as an offset",
        "weights": "weights {}",
        "freq_weights": "each row counted {} times",
    }
    own = in_words([words.format(role[name]) for name, words in details.items() if name in role])
    yield (
        f"We related {outcome} to {analysis.exposure.name} by "
        f"{design.family.regression_name}{f', with {own}' if own else ''}."
    )
    if design.family.parameter_name:
        yield "The dispersion was estimated by maximum likelihood in each model."


def rows(analysis: Analysis) -> Iterator[str]:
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
            f"Estimates were pooled over {statistics.n_copies} imputed data sets (Rubin 1987), with one choice of "
            f"controls."
        )


def _adjustment(analysis: Analysis) -> Iterator[str]:
    design, chosen, tuning = analysis.design, analysis.record.adjustment_set, analysis.fit.procedure.tuning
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


def _effects(analysis: Analysis) -> Iterator[str]:
    family, chosen, target = analysis.family, analysis.record.adjustment_set, analysis.options.target
    ridge = ", with only a weak ridge penalty on the controls" if family.link.gives_ratios and chosen.terms else ""
    yield f"The adjusted {family.effect_name('link')} comes from a refit on all analysed records{ridge}."
    if analysis.result("effects").corrects_bias:
        yield "With under 20 events for each coefficient, it was corrected for bias by the infinitesimal jackknife."
    details = ""
    if analysis.adjustment.standardizing_weights is not None:
        details = ", weighted by the inverse of the propensity score with large weights capped"
    if chosen.interactions:
        details += f", with {counted(len(chosen.interactions), 'selected interaction')} shrunk toward zero"
    population = TARGET_WORDS[target] + (" (Li et al. 2018)" if target == "overlap" else "")
    if family.standardized_scales:
        details += "," if details else ""
        yield f"For the standardised effect, predictions from that model{details} were averaged over {population}."
    elif not isinstance(analysis.result("survival"), str):
        hazards = analysis.exposure.words.baseline_hazards
        yield f"Survival curves come from that model {hazards}{details}, and were averaged over {population}."


def _errors(analysis: Analysis) -> Iterator[str]:
    design, statistics = analysis.design, analysis.fit.statistics
    if statistics.survey_df:
        yield (
            f"Variances follow the survey's design, by Taylor linearisation, with {statistics.survey_df:.0f} degrees "
            f"of freedom."
        )
    elif analysis.design.is_aggregated:
        yield "Intervals use the model's variance, scaled up where the counts were clearly overdispersed."
    else:
        unit = (
            f", clustered by {named(design, design.cluster.label)}" if design.cluster and statistics.n_clusters else ""
        )
        yield f"Intervals use a sandwich variance with a correction for leverage{unit}."
        if analysis.result("effects").prespecified_errors == MODEL_BASED:
            yield "Those of the prespecified estimate use the model's own variance."


def _modifiers(analysis: Analysis) -> Iterator[str]:
    if np.isnan(analysis.heterogeneity_pvalue):
        return
    yield (
        f"We tested {counted(len(analysis.heterogeneity), 'term')} for modification of the "
        f"{analysis.family.effect_name('link')}, by score tests of the product with the exposure, corrected for their "
        f"number (Holm 1979), and joined such tests in one global test (Liu and Xie 2020)."
    )
    yield "Subgroups are the levels of a factor or the thirds of a number; they are exploratory."
    if any(analysis.fit.variable(name).levels is None for name in analysis.leading_variables[:MOST_CURVES]):
        yield (
            "Curves of the effect are penalised splines, with intervals that allow for the smoothing (Marra and Wood "
            "2012)."
        )


def checks(analysis: Analysis) -> Iterator[str]:
    if analysis.result("proportional_hazards"):
        yield (
            "Proportional hazards for the exposure were tested with Schoenfeld residuals (Grambsch and Therneau 1994)."
        )
    words = conversion(analysis.family, analysis.description).words
    yield f"E-values (VanderWeele and Ding 2017) were computed {words}."
