"""The content of a fit's report."""

import platform
from importlib import metadata

from sailmodels._version import __version__
from sailmodels.design.labels import named
from sailmodels.design.naming import outcome_name
from sailmodels.errors import in_words
from sailmodels.fitted.fit import Fit
from sailmodels.report.plots.effect_grids import Panels, plot_effects
from sailmodels.report.plots.effect_plots import plot_banded_effect
from sailmodels.report.plots.path_plots import plot_cv, plot_path
from sailmodels.report.plots.resampling_plots import plot_frequencies
from sailmodels.report.render.content import Block, Content, Heading, Paragraph, Picture, blocks_of, notes
from sailmodels.report.tables.fit_summary import effect_cells, summarise
from sailmodels.report.tables.inference_summary import summarise_inference, summarise_stability
from sailmodels.report.text import wording
from sailmodels.report.text.references import references
from sailmodels.report.text.reproducing import reproducing_code
from sailmodels.resampling.split_inference import SplitInference
from sailmodels.resampling.stability import Stability

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels")
_MOST_BANDS = 4


def fit_report(fit: Fit, inference: SplitInference | None, stability: Stability | None, title: str | None) -> Content:
    design, summary = fit.design, summarise(fit)
    settings, *tables = summary.tables
    blocks: list[Block] = [Heading("Findings"), *(Paragraph(text, "lead") for text in _findings(fit, inference))]
    blocks += [*tables, *notes(*summary.notes)]
    blocks.append(
        Picture(
            plot_effects(Panels(fit), 12), "The selected effects, on the link scale. Grey bars show where the data lie."
        )
    )
    if inference is not None:
        blocks += [Heading("Inference"), *blocks_of(summarise_inference(inference))]
        largest = fit.terms.query("interaction").nlargest(_MOST_BANDS, "interaction_size").index
        for by in dict.fromkeys(fit.term(label)[1][0].name for label in largest):
            figure = plot_banded_effect(inference, by, None, None, None, 0.05, None, None)
            blocks.append(Picture(figure, f"The exposure's effect along {named(design, by)}, unpenalised."))
    if stability is not None:
        blocks += [Heading("Stability"), *blocks_of(summarise_stability(stability))]
        blocks.append(Picture(plot_frequencies(stability, 20, None), "How often each effect was selected."))
    blocks += [Heading("Model"), settings]
    if fit.validation is not None:
        blocks.append(Picture(plot_cv(fit, None), "The held-out error at each lambda."))
    blocks.append(Picture(plot_path(fit, fit.solution), "The size of each effect as the penalty is relaxed."))
    account = _methods(fit, inference, stability)
    blocks += [
        Heading("Methods"),
        Paragraph(account),
        *notes(*references(account)),
        Paragraph(reproducing_code(fit), "code"),
    ]
    return Content(str(title or f"{wording.outcome_label(design)} and {named(design, design.exposure.label)}"), blocks)


def _findings(fit: Fit, inference: SplitInference | None) -> list[str]:
    design, estimand = fit.design, fit.estimand(None, None, None, fit.family.summary_scales[0])
    values = inference.effect(estimand, 0.05) if inference else {"estimate": fit.answer(estimand, is_usual=True)}
    exposure, sentences = named(design, design.exposure.label), []
    for _, row in estimand.table(values).iterrows():
        measure, estimate, *limits = effect_cells(row, fit.family)
        bounds = f" (95% CI {' to '.join(limits)}, by sample splitting)" if limits else ", a penalised estimate"
        sentences.append(
            f"For {exposure}, {row['contrast']}, the {measure} of {outcome_name(design)} was {estimate}{bounds}."
        )
    terms = fit.terms
    mains, modifiers = (
        in_words(
            [named(design, label) for label in terms[terms[kind]].sort_values(f"{kind}_size", ascending=False).index], 8
        )
        for kind in ("main", "interaction")
    )
    selected = f"The model has main effects of {mains}." if mains else "No covariate's main effect was selected."
    varies = f"It lets the effect vary with {modifiers}." if modifiers else "It has no modifier of the effect."
    caution = "Being selected is not a test of significance."
    if tested := wording.describe_selection(fit):
        caution = f"Of the candidates, {tested}."
    return [" ".join(sentences), f"{selected} {varies} {caution}"]


def _methods(fit: Fit, inference: SplitInference | None, stability: Stability | None) -> str:
    design = fit.design
    sentences = [
        f"We modelled {wording.outcome_label(design)} by sparse additive interaction learning (SAIL; Bhatnagar et "
        f"al. 2023), in the {design.family.description} family, with {named(design, design.exposure.label)} as the "
        f"exposure and {len(design.terms)} candidate terms (rows: {wording.describe_rows(fit)}).",
        f"We adjusted for {wording.describe_adjusters(design)} without penalty." if design.adjuster_labels else None,
        (selection := wording.describe_selection(fit))
        and f"Each effect had a score test beside the others, and {selection} (Genovese et al. 2006). The model was "
        "cut down to those, with any parents that heredity needs, and each interaction had a shape of its own.",
        f"The fit assumed {fit.heredity.replace('none', 'no')} heredity, and used the {wording.describe_penalty(fit)}.",
        f"The strength of the penalty, lambda = {fit.lam:.4g}, was set {wording.describe_tuning(fit)}.",
        wording.describe_search(fit),
    ]
    if inference is not None:
        sentences.append(
            f"Intervals and p-values come from {len(inference.splits)} random splits (seed {inference.seed}), each "
            "selecting on one half and refitting on the other with robust covariance "
            "(Meinshausen et al. 2009)."
        )
    if stability is not None:
        sentences.append(
            f"Stability was assessed on {stability.n_resamples} {stability.method} resamples (seed {stability.seed})."
        )
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    sentences.append(
        f"This report was made with sailmodels {__version__}, Python {platform.python_version()}, {versions}."
    )
    return " ".join(filter(None, sentences))
