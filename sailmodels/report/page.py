"""The self-contained HTML report."""

import base64
import io
import os
import platform
from importlib import metadata, resources
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from sailmodels._files import write_atomically
from sailmodels._version import __version__
from sailmodels.fitted.fit import Fit
from sailmodels.inference.split_inference import SplitInference
from sailmodels.inference.stability import Stability

from . import wording
from .document import Document
from .effect_plots import plot_banded_effect, plot_effects
from .fit_summary import summarise
from .inference_summary import summarise_inference, summarise_stability
from .path_plots import plot_cv, plot_path
from .reproducing import reproducing_code
from .resampling_plots import plot_frequencies

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels")
_MOST_BANDS = 4


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    inference: SplitInference | None,
    stability: Stability | None,
    title: str | None,
) -> None:
    design = fit.design
    figures = [
        _figure(plot_effects(fit, 12), "The selected effects, on the link scale. Grey bars show where the data lie.")
    ]
    if fit.validation is not None:
        figures.append(_figure(plot_cv(fit, None), "The held-out error at each lambda."))
    figures.append(_figure(plot_path(fit.path, fit.solution), "The size of each effect as the penalty is relaxed."))
    sections = [_section("Model", summarise(fit)), {"title": "Figures", "summary": "", "figures": figures}]
    if inference is not None:
        largest = fit.terms.query("interaction").nlargest(_MOST_BANDS, "interaction_size").index
        modifiers = dict.fromkeys(fit.term(label)[1][0].name for label in largest)
        bands = [
            _figure(
                plot_banded_effect(inference, by, None, None, None, 0.05, None, None),
                f"The exposure's effect along {by}, unpenalised.",
            )
            for by in modifiers
        ]
        sections.append(_section("Inference", summarise_inference(inference), *bands))
    if stability is not None:
        sections.append(
            _section(
                "Stability",
                summarise_stability(stability),
                _figure(plot_frequencies(stability, 20, None), "How often each effect was selected."),
            )
        )
    source = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(source)
    html = page.render(
        title=title or f"{wording.outcome_label(design)} and {design.exposure.label}",
        sections=sections,
        methods=_methods(fit, inference, stability),
        code=reproducing_code(fit),
    )
    write_atomically(path, html.encode())


def _section(title: str, summary: Document, *figures: dict[str, Any]) -> dict[str, Any]:
    return {"title": title, "summary": Markup(summary.as_html()), "figures": figures}  # as_html() escapes.


def _figure(figure: Figure, caption: str) -> dict[str, Any]:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return {
        "png": base64.b64encode(buffer.getvalue()).decode(),
        "caption": caption,
        "width": round(figure.get_figwidth() * 96),
    }


def _methods(fit: Fit, inference: SplitInference | None, stability: Stability | None) -> str:
    design = fit.design
    sentences = [
        f"We modelled {wording.outcome_label(design)} by sparse additive interaction learning (SAIL; Bhatnagar et "
        f"al.), in the {design.family.description} family, with {design.exposure.label} as the exposure and "
        f"{len(design.terms)} candidate terms (rows: {wording.describe_rows(fit)}).",
        f"We adjusted for {wording.short_list(design.adjuster_labels)} without penalty."
        if design.adjuster_labels
        else None,
        f"The fit assumed {fit.solution.options.heredity.replace('none', 'no')} heredity, "
        f"and used the {wording.describe_penalty(fit)}.",
        f"The strength of the penalty, lambda = {fit.lam:.4g}, was set {wording.describe_tuning(fit)}.",
        wording.describe_search(fit),
    ]
    if inference is not None:
        sentences.append(
            f"Intervals and p-values come from {len(inference.splits)} random splits (seed {inference.seed}), each "
            "selecting on one half and refitting on the other with robust covariance (Meinshausen, Meier and "
            "Bühlmann 2009)."
        )
    if stability is not None:
        sentences.append(
            f"Stability was assessed on {stability.n_resamples} {stability.method} resamples (seed {stability.seed})."
        )
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    sentences.append(
        f"This page was made with sailmodels {__version__}, Python {platform.python_version()}, {versions}."
    )
    return " ".join(filter(None, sentences))
