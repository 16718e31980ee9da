import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from statsmodels.iolib.summary import Summary
from support import FAMILIES, formula, study

from sailmodels import SailError, compare, datasets, sail
from sailmodels.report.text.reproducing import reproducing_code

NAMES = {"x1": "<b>", "x2": "a_b & 5%", "g": "=1+1", "E": "$x$", "y": r"$\frac{$"}


@pytest.fixture(scope="module")
def awkward():
    data = study(400).assign(g=lambda d: d["g"].map({"a": "$x$", "b": "<script>", "c": "_[c]"}))
    terms = "bs(`<b>`) + `a_b & 5%` + `=1+1`"
    return sail(f"`{NAMES['y']}` ~ {terms} | `$x$`", data.rename(columns=NAMES)).fit(
        lambdas=[0.01, 0.005], heredity="none"
    )


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def every_plot(results, terms):
    yield from (results.plot_cv(), results.plot_path(), results.path.plot(), results.plot_effects())
    for term in terms:
        yield from (results.plot_main(term), results.plot_exposure_effect(term))
        yield from (results.plot_interaction(term, kind=kind) for kind in ("lines", "contour", "surface"))


def texts(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_summary_tells_the_fit(data):
    results = sail(formula("binomial"), data, family="binomial", adjust="x4").fit(n_lambdas=20)
    summary = results.summary()
    text = " ".join(summary.as_text().split())
    assert isinstance(summary, Summary) and "P>" not in text
    for phrase in (
        "binomial",
        "300 used",
        "Adjusters: x4",
        "strong",
        "10-fold",
        "AUC",
        "Converged: yes",
        *results.selected,
    ):
        assert phrase in text
    assert f"risk difference {results.exposure_effect()['estimate'][0]:.3f}" in text


def test_tidy_rows_are_differences_of_predictions(data):
    results = sail(formula(), data).fit(lam=0.01)
    estimates = results.tidy().set_index(["term", "comparison"])["estimate"]
    low, high = data["x1"].quantile([0.25, 0.75])

    def mean(**changes):
        return results.predict(data.assign(**changes)).mean()

    at_average = {"E": data["E"].mean()}
    assert estimates["g", "c vs a"] == pytest.approx(mean(g="c", **at_average) - mean(g="a", **at_average))
    change = mean(x1=high, E=1) - mean(x1=high, E=0) - mean(x1=low, E=1) + mean(x1=low, E=0)
    assert estimates["bs(x1, df=4):E"].iloc[0] == pytest.approx(change)


def test_the_summary_stays_short_with_a_thousand_candidates():
    results = sail("y ~ bs(.) | E", datasets.simulate("1a").data).fit(lam=0.25)
    assert len(results.summary().as_text().splitlines()) < 35 + len(results.selected) < 70


def test_names_stay_text_in_html_and_csv(awkward, tmp_path):
    inference = awkward.infer(n_splits=2, n_jobs=1)
    stability = awkward.stability(n_resamples=2, n_jobs=1)
    awkward.report(tmp_path / "study.html", inference=inference, stability=stability, title="<b>")
    page = Page((tmp_path / "study.html").read_text("utf-8"))
    assert all(name in page.text for name in NAMES.values()) and "sailmodels 0." in page.text
    assert len(page.links) > 4 and all(link.startswith("data:image/png") for link in page.links)
    assert not page.tags & {"b", "script"}
    for summary in (
        awkward.summary(),
        compare({"<b>": awkward}),
        stability.summary(),
        inference.interaction_table("=1+1").summary(),
    ):
        assert not Page(summary.as_html() + summary.tables[1].as_html()).tags & {"b", "script"}
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_latex(awkward):
    latex = awkward.summary().as_latex()
    assert (
        r"a\_b \& 5\%" in latex
        and r"\$x\$" in latex
        and r"\textless{}b\textgreater{}" in latex
        and r"\frac" not in latex
    )


def test_latex_spells_out_greek_and_symbols(data):
    latex = sail(formula(), data, labels={"y": "Δθ ≠ é"}).fit(lam=0.1).summary().as_latex()
    assert latex.isascii() and all(command in latex for command in (r"\Delta", r"\theta", r"\ne"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(awkward, tmp_path):
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{awkward.summary().as_latex()}\end{{document}}"
    )
    assert subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "t"], cwd=tmp_path).returncode == 0


def test_names_stay_text_in_plots(awkward):
    shown = {text for figure in every_plot(awkward, ["=1+1"]) for text in texts(figure)}
    assert {r"\$x\$", "_[c]", "=1+1"} <= shown and not any(re.search(r"(?<!\\)\$x", text) for text in shown)


@pytest.mark.parametrize(("family", "exposure"), list(zip(FAMILIES, ["dose", "arm", "bs(dose, df=3)", "E"])))
def test_plots_fit_their_figures_and_leave_matplotlib_alone(data, family, exposure):
    import matplotlib.pyplot as plt

    settings = dict(matplotlib.rcParams)
    results = sail(formula(family, exposure=exposure), data, family=family).fit(n_lambdas=15, cv=3)
    for figure in every_plot(results, ["x1", "g"]):
        figure.canvas.draw()
        box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(box.x0, box.y0) > -0.02 and box.x1 < width + 0.02 and box.y1 < height + 0.02
    assert results.plot_main("x1").axes[0].get_yscale() == ("linear" if family == "gaussian" else "log")
    assert dict(matplotlib.rcParams) == settings and not plt.get_fignums()


def test_plots_draw_the_effects_on_the_users_axes(data):
    results, figure = sail(formula(), data).fit(lam=0.01), Figure()
    left, right = figure.subplots(1, 2)
    assert results.plot_main("x1", ax=left, truth=np.sin) is figure is results.plot_exposure_effect("x1", ax=right)
    np.testing.assert_allclose(left.lines[0].get_xydata(), results.main_effect("x1"))
    assert np.ptp(left.lines[1].get_ydata() - np.sin(left.lines[1].get_xdata())) < 1e-12
    np.testing.assert_allclose(right.lines[0].get_ydata(), results.exposure_effect(by="x1")["estimate"])
    with pytest.raises(SailError, match="no cross-validation"):
        results.plot_cv()


def test_a_fit_that_selected_nothing(data, tmp_path):
    results = sail("y ~ bs(x1) + C(code) | E", data.assign(code=2 + data["case"])).fit(lambdas=[9, 8])
    assert "No term was selected" in results.summary().as_text() and results.tidy().empty
    assert all(texts(figure) for figure in every_plot(results, ["x1", "code"]))
    flat = results.plot_main("code")
    assert "Not selected" in texts(flat) and not flat.axes[0].lines[0].get_ydata().any()
    assert [label.get_text() for label in flat.axes[0].get_xticklabels()] == ["2", "3"]
    results.report(tmp_path / "empty.html")


def test_resampling_plots(data):
    results = sail(formula("binomial"), [data, data.assign(x2=-data["x3"])], family="binomial").fit(lam=0.03)
    stability = results.stability(n_resamples=5, n_jobs=1)
    assert len(stability.plot_curves("x1:E").axes[0].lines) > 5
    for figure in (stability.plot(), stability.plot_sets(), results.per_imputation().plot()):
        assert "bs(x1, df=4)" in texts(figure)
    assert results.infer(n_splits=3, n_jobs=1).plot_exposure_effect("x1").axes[0].collections


@pytest.mark.parametrize(
    "fit",
    [
        lambda model: model.fit(cv=4, seed=3, penalty_factor={"E": 0, "g": np.inf}).adaptive().at("1se"),
        lambda model: model.fit_auto(cv=3, n_lambdas=10, heredity="none"),
        lambda model: model.fit_path(standardize=False).at(0.05),
    ],
)
def test_the_reports_code_reproduces_the_fit(data, fit):
    results, scope = fit(sail(formula(), data, adjust="x4 + x2", weights="w")), {"sail": sail, "data": data}
    exec(reproducing_code(results._fit), scope)
    assert scope["results"].params.equals(results.params)


def test_a_path_gives_a_covariate_one_colour_and_keeps_signs(data):
    fit = sail("I(-y) ~ x2 + x3 + bs(x1) | E", data).fit(lam=0.02)
    mains, interactions = (
        dict(zip((text.get_text() for text in ax.get_legend().get_texts()), ax.lines)) for ax in fit.plot_path().axes
    )
    assert mains["bs(x1)"].get_color() == interactions["bs(x1):E"].get_color() != mains["x2"].get_color()
    assert all(line.get_ydata()[-1] < 0 for line in (mains["x2"], mains["bs(x1)"], interactions["bs(x1):E"]))


@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("case", "binomial")])
def test_a_fits_panels_share_a_scale_and_take_the_analysiss_bands(data, outcome, family):
    model = sail(f"{outcome} ~ bs(x1) + x2 + x3 | E", data, family=family)
    fit = model.fit(lam=0.01)
    assert len({ax.get_ylim() for ax in fit.plot_effects().axes}) == 1
    assert len({ax.get_ylim() for ax in fit.plot_effects(sharey=False).axes}) > 1
    axes = fit.plot_effects(bands=True).axes
    band, upper = axes[1].collections[0].get_paths()[0].vertices[:, 1], model.analyze().main_effect("x1")["ci_upper"]
    assert len(axes) == len(fit.selected)
    assert band.max() == pytest.approx(upper.max() if family == "gaussian" else np.exp(upper.max()))
