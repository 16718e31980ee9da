"""How people came by their exposure. All that differs between a trial and an observational study is here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from sailmodels._parallel import Runner
from sailmodels._types import Array
from sailmodels.adjustment.adjustment_set import AdjustmentSet
from sailmodels.adjustment.choice import against_confounding, for_precision
from sailmodels.adjustment.lines import is_crowded
from sailmodels.adjustment.propensity import ExposureModels
from sailmodels.adjustment.selection import Selected
from sailmodels.adjustment.shrunk_model import PROPENSITY
from sailmodels.design.design import Design
from sailmodels.design.labels import named
from sailmodels.design.naming import adjuster_names
from sailmodels.errors import DataWarning, NotApplicable, counted, in_words, warn
from sailmodels.estimation.rows import RefitRows
from sailmodels.families.family import Family
from sailmodels.fitted.fit import Fit
from sailmodels.formula.terms import Term

from .exposure.exposure import Exposure
from .options import AnalysisOptions


class AssignmentWords(NamedTuple):
    effect: str = "The average effect"
    characteristics: str = "Characteristics"
    complete_cases: str = "Complete cases"
    among_complete: str = "In the {:,} complete records"
    of_missing: str = "Missing: among the rows supplied; those rows are not in the other columns."
    why_adjusted: str = ""
    adjusted: str = "the whole adjustment set, and no interaction"
    standardized: str = "that model with any interactions"
    source: str = "the adjusted model"
    assumption: str = (
        "These are effects of the exposure only if every confounder was measured, and if no covariate was affected by "
        "the exposure."
    )
    of_dropped: str = ""
    of_mediation: str = (
        "Mediation needs further assumptions. The exposure's effect on the mediator must not be confounded."
    )
    of_risks: str = "The risks are those of the rows. They hold only if people were not sampled by their outcome."


@dataclass(frozen=True)
class Assignment:
    """An observational study's."""

    exposure: Exposure
    options: AnalysisOptions

    words: ClassVar[AssignmentWords] = AssignmentWords()
    conditional_estimator: ClassVar[str] = "adjusted"  # Whose odds, rate or hazard ratio leads.
    has_like_arms: ClassVar[bool] = False

    @property
    def protocol(self) -> list[Term] | None:
        """The terms that the reported effects are adjusted for, where the data have no say."""
        return None

    @property
    def averaged_family(self) -> Family:
        return self.exposure.design.family

    @property
    def modelled_variables(self) -> list[str]:
        """Those of the exposure that the covariates may predict."""
        return self.exposure.design.exposure.variables

    def to_select_for(self, rows: RefitRows, models: ExposureModels) -> ExposureModels | None:
        """The exposure's models that need a sparse fit."""
        return models if is_crowded(rows) else None

    def choose(
        self, rows: RefitRows, models: ExposureModels, selected: Selected, seeks_products: bool, runner: Runner
    ) -> AdjustmentSet:
        return against_confounding(rows, models, selected, seeks_products, runner)

    def weighted_by(self, weights: Array | None) -> Array | None:
        """The weights that make the arms alike, from those of the propensity."""
        return weights

    def subgroup_ridge(self, rows: RefitRows) -> float:
        return rows.weak_ridge

    def check_target(self) -> None:
        self.exposure.check_target(self.options.target)
        if self.options.target == "treated" and (doubt := self.exposure.design.doubt_of_treated):
            warn(doubt, DataWarning)

    def check_is_random(self, asker: str) -> None:
        raise NotApplicable(f"{asker} is for a trial, with randomized=True.")

    def check_may_be_confounded(self, lacking: str) -> None:
        """It may."""

    def notes(self, fit: Fit, chosen: AdjustmentSet, has_products: bool, n_clusters: int | None) -> Iterator[str]:
        design = fit.design
        if design.adjuster_labels:
            yield f"We adjusted in every model but the crude one for {adjuster_names(design)}."
        if design.stratum_terms:
            constant = in_words([named(design, design.terms[index].label) for index in design.stratum_terms], 20)
            yield f"Comparing within strata controls for {constant}."
        settled = {*design.adjusted, *design.stratum_terms}
        candidates = [term for index, term in enumerate(design.terms) if index not in settled]
        listed = {name for term in design.prespecified for name in term.variables}
        names = dict.fromkeys(named(design, name) for own in candidates for name in own.variables if name not in listed)
        if names and chosen.unselected_share == 1:
            yield f"The adjusted model {'also ' if design.adjuster_labels else ''}held {in_words(list(names), 20)}."
        elif candidates and chosen.unselected_share < 1:
            kept = {term.label for term in candidates} & {term.label for term in chosen.terms if not term.ridge}
            share = chosen.unselected_share
            yield (
                f"The {counted(len(candidates), 'candidate term')} were too many to adjust for in full. We kept "
                f"{len(kept) or 'none'} that predicted the outcome or the exposure in sparse additive models (SAIL; "
                f"Bhatnagar et al. 2023), tuned by {fit.procedure.tuning.n_folds}-fold cross-validation. The others "
                f"were {f'shrunk to about {share:.0%} of their size' if share else 'left out'}, after a test of "
                "whether together they confounded the effect (Hausman 1978)."
            )
        if chosen.terms:
            yield (
                f"Curves in the numeric covariates{', and products of two covariates,' if has_products else ''} were "
                "added as far as they predicted the outcome or the exposure: a form of double selection (Belloni et "
                "al. 2014), with empirical Bayes shrinkage (Stephens 2017) in the place of thresholds."
            )
        if tangled := [named(design, name) for own in chosen.terms if own.is_tangle for name in own.term.variables]:
            yield (
                f"So were steps or joint functions of {in_words(list(dict.fromkeys(tangled)), 8)}, which a forward "
                "search found (Friedman 1991). The intervals allow for what it may have missed of them (Oster 2019)."
            )
        if any(adjusted.label == PROPENSITY for adjusted in chosen.terms):
            yield f"The model also had a curve in the {self.exposure.words.score}."


class Randomised(Assignment):
    """With no adjusters named. A marginal effect stays the same whatever is adjusted for, so the data may choose."""

    words = AssignmentWords(
        effect="The primary effect",
        characteristics="Baseline characteristics",
        complete_cases="Without imputation or weights",
        among_complete="Without imputation or weights",
        of_missing="",
        of_mediation="The mediator was not randomised, so a trial needs further assumptions too.",
        of_risks="",
        why_adjusted=", as far as each predicted the outcome",
        adjusted="any covariates that predicted the outcome",
        assumption="The exposure was assigned at random. Every covariate must have been measured before that.",
        of_dropped="Those who lack an outcome are taken to be like the others in their arm.",
    )
    has_like_arms = True

    @property
    def averaged_family(self) -> Family:
        return self.exposure.design.family.canonical

    @property
    def modelled_variables(self) -> list[str]:
        return []

    def to_select_for(self, rows: RefitRows, models: ExposureModels) -> None:
        """None."""

    def choose(
        self, rows: RefitRows, models: ExposureModels, selected: Selected, seeks_products: bool, runner: Runner
    ) -> AdjustmentSet:
        return for_precision(rows, models, selected, seeks_products, runner)

    def weighted_by(self, weights: Array | None) -> None:
        """None."""

    def subgroup_ridge(self, rows: RefitRows) -> float:
        return rows.slight_ridge

    def check_target(self) -> None:
        self.exposure.check_target(self.options.target)

    def check_is_random(self, asker: str) -> None:
        """It is."""

    def check_may_be_confounded(self, lacking: str) -> None:
        raise NotApplicable(f"A randomised exposure has no confounders, and so no {lacking}.")

    def notes(self, fit: Fit, chosen: AdjustmentSet, has_products: bool, n_clusters: int | None) -> Iterator[str]:
        design, purpose = fit.design, "To gain precision, the analysis"
        by = ""
        if n_clusters and design.cluster:
            by = f" by {named(design, design.cluster.label)} ({n_clusters:,} units)"
        yield (
            f"The exposure was assigned at random{by}. Taking it as the arm that each person was assigned to, the "
            "analysis is by intention to treat."
        )
        if self.protocol is not None:
            purpose = "A secondary analysis"
            covariates = f"{adjuster_names(design)} alone" if design.prespecified else "no covariate"
            yield f"The primary analysis adjusted for {covariates}."
        if design.terms:
            yield (
                f"{purpose} added each baseline covariate, its curvature and its products with others as far as they "
                "predicted the outcome, by empirical Bayes shrinkage (Stephens 2017)."
            )


class RandomisedByProtocol(Randomised):
    """Its effects are adjusted for `adjust` alone."""

    words = Randomised.words._replace(
        why_adjusted=", as prespecified",
        adjusted="any covariates that predicted the outcome, as a secondary analysis",
        standardized="the prespecified model",
        source="the primary model",
    )
    conditional_estimator = "prespecified"

    @property
    def protocol(self) -> list[Term]:
        return self.exposure.design.always_in


def assignment_kind(design: Design) -> type[Assignment]:
    if not design.is_randomized:
        return Assignment
    return RandomisedByProtocol if design.adjuster_labels or not design.family.standardized_scales else Randomised
