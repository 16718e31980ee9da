"""Table 1, the flow of rows, E-values, the figures and the two formats of an analysis's report."""

import io
import os

import docx
import maketables
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from PIL import Image
from support import designed, effect_row, formula, study

from sailmodels import DataWarning, datasets, load, sail
from sailmodels._rounding import interval, pvalue
from sailmodels.analysis.effects.evalue import evalue_of

AWKWARD = ["<b>", "a_b & 5%", "$x$", "=1+1", "Δ", "bell\x07"]


def words_of(path):
    document = docx.Document(path)
    cells = (cell.text for table in document.tables for row in table.rows for cell in row.cells)
    return "\n".join([*(paragraph.text for paragraph in document.paragraphs), *cells])


def test_table_one_equals_pandas(data):
    data["skewed"] = np.exp(2 * data["x4"])
    data.loc[:9, "x2"] = np.nan
    table, used = sail("y ~ x2 + g + skewed | E", data, labels={"x2": "Age"}).analyze().table_one(), data.dropna()
    for column, own in {"Overall": used, "E = 0": used.query("E == 0"), "E = 1": used.query("E == 1")}.items():
        cells, count = table[column], (own["g"] == "b").sum()
        assert cells["n", ""] == str(len(own)) and cells["g, n (%)", "b"] == f"{count} ({count / len(own):.1%})"
        mean, sd = map(float, cells["Age, mean (SD)", ""].strip(")").split(" ("))
        np.testing.assert_allclose([mean, sd], [own["x2"].mean(), own["x2"].std()], atol=0.05)
        assert cells["skewed, median (quartiles)", ""] == "{:.1f} ({:.1f} to {:.1f})".format(
            *own["skewed"].quantile([0.5, 0.25, 0.75])
        )
    groups = used.groupby("E")["x2"]
    assert float(table["SMD"].iloc[1]) == pytest.approx(groups.mean().diff()[1] / groups.var().mean() ** 0.5, abs=0.006)
    assert table["Missing"].iloc[1] == "10"


def test_table_one_uses_the_weights_and_cuts_a_dose_in_thirds(data):
    table = sail("y ~ g | dose", data, weights="w").analyze().table_one()
    is_a = data["g"] == "a"
    assert table.iloc[0].tolist()[:4] == ["300", "100", "100", "100"]
    assert table["Overall"].iloc[1] == f"{is_a.sum()} ({np.average(is_a, weights=data['w']):.1%})"


def test_the_flow_adds_up():
    data = designed()
    data.loc[data.index[data["x4"] < 1][:5], "x1"] = np.nan
    flow = sail("Surv(entry, time, event) ~ x1 | E", data, family="cox", subset="x4 < 1").analyze().flow
    used = data.query("x4 < 1").dropna()
    assert flow["rows"].tolist()[:4] == [len(data), (data["x4"] >= 1).sum(), 5, len(used)]
    expected = [used["event"].sum(), (used["time"] - used["entry"]).sum()]
    np.testing.assert_allclose(flow.loc["analysed", ["events", "person_time"]], expected)


@pytest.mark.parametrize(("ratio", "published"), [(3.9, 7.26), (1.8, 3.0), (0.8, 1.81), (0.91, 1.43), (10.73, 20.95)])
def test_evalues_are_vanderweele_and_dings(ratio, published):
    assert evalue_of(ratio) == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_each_measure_is_converted_to_a_risk_ratio(data, family):
    analysis = sail(formula(family), data, family=family).analyze()
    values = analysis.effects[["estimate", "ci_lower"]].to_numpy()[-1]
    if family == "gaussian":
        values = np.exp(0.91 * values / data["y"].std())
    elif family == "cox":
        values = (1 - 0.5 ** np.sqrt(values)) / (1 - 0.5 ** np.sqrt(1 / values))
    np.testing.assert_allclose(analysis.evalue[["estimate", "limit"]], values + np.sqrt(values * (values - 1)))


def test_an_interval_that_holds_no_effect_has_an_evalue_of_one(data):
    assert sail("x4 ~ x1 | E", data).analyze().evalue["limit"] == 1


def test_numbers_are_rounded_as_journals_round_them():
    assert str(interval(3.3512, 2.4049, 4.2975, False)) == "3.35 (2.40 to 4.30)"
    assert str(interval(1742.2, -0.2, 3484.6, False)) == "1,742 (0 to 3,485)"
    assert str(interval(0.6451, 0.0449, 12.34, True)) == "0.65 (0.045 to 12.3)"
    assert [pvalue(p) for p in (1e-9, 0.0042, 0.0496, 0.2345, 1)] == ["<0.001", "0.004", "0.050", "0.23", ">0.99"]


@pytest.mark.parametrize(
    ("family", "exposure"), [("gaussian", "arm"), ("binomial", "I(dose > 1)"), ("poisson", "dose"), ("cox", "E")]
)
def test_both_formats_say_the_same_and_names_stay_text(data, family, exposure, tmp_path):
    labels = dict(zip(["x1", "x2", "x3", "g", "y", "case"], AWKWARD)) | {"E": "<i>", "time": r"$\frac{$"}
    data["g"] = data["g"].map(dict(zip("abc", ["<script>", "$x$", "nul\x00"])))
    analysis = sail(formula(family, exposure=exposure), data, family=family, labels=labels).analyze(cv=3)
    analysis.save(tmp_path / "a.sail")
    analysis.report(tmp_path / "a.html", title="<u>\x1b" * 100)
    load(tmp_path / "a.sail").report(tmp_path / "a.DOCX", title="<u>\x1b" * 100)
    page, words = (tmp_path / "a.html").read_text("utf-8"), words_of(tmp_path / "a.DOCX")
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>", "<script>", "\x00", 'src="http'))
    assert all(name in words for name in [*AWKWARD[:4], "nul\\x00", *analysis.summary().lead])
    assert analysis.methods().splitlines()[0] in words and ("Schoenfeld" in words) == (family == "cox")
    document = docx.Document(tmp_path / "a.DOCX")
    assert len(document.tables) == page.count("<table") and len(document.inline_shapes) == page.count("<img") >= 4
    for shape in document.inline_shapes:
        image = document.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed]
        assert Image.open(io.BytesIO(image.blob)).width / shape.width.inches > 299


def test_the_forest_plot_keeps_to_a_page_and_prints_the_tables_numbers():
    analysis = sail("y ~ . | E", datasets.simulate("toy", n=200, p=120).data).analyze()
    figure = analysis.plot_forest()
    figure.canvas.draw()
    texts = [text for text in figure.texts if text.get_text()]
    boxes = [text.get_window_extent() for text in texts]
    assert figure.get_figheight() < 9.5 and figure.get_figwidth() < 8
    assert all(box.count_overlaps(boxes) == 1 and figure.bbox.contains(*box.max) for box in boxes)
    overall = str(interval(*effect_row(analysis, "standardized"), False))
    assert {overall, "X2"} <= {text.get_text() for text in texts} and overall.split()[0] in analysis.summary().lead[0]


def test_ratios_go_on_a_log_axis_and_labels_reach_every_plot(data):
    model = sail(formula("binomial"), data, family="binomial", labels={"x1": "Age", "E": "Drug"})
    analysis, results = model.analyze(), model.fit(lam=0.005)
    assert analysis.plot_forest().axes[0].get_xscale() == "log"
    plots = analysis.plot_forest(), analysis.plot_balance(), analysis.plot_exposure_effect("x1"), results.plot_path()
    for figure in (*plots, results.plot_effects(), results.plot_interaction("x1")):
        shown = " ".join(text.get_text() for text in figure.findobj(Text))
        assert "Age" in shown and "x1" not in shown
    assert "Age:Drug" in str(results.summary()) and "Drug" in str(analysis.interaction_table("x1"))


def test_the_methods_follow_the_analysis(data):
    plain = sail("y ~ x1 + x2 | E", data).analyze().methods()
    other = (
        sail("y ~ x1 + x2 | E", [data, study().assign(x2=data["x2"] + 0.1)], cluster="time")
        .analyze(target="overlap")
        .methods()
    )
    for phrase in ("imputed", "clustered by time", "Rubin DB", "Li F, Morgan"):
        assert phrase in other and phrase not in plain
    assert "linear regression" in plain and "Belloni A" in plain
    stratified = sail("Surv(time, event) ~ x1 + g | E", data, family="cox", strata="g").analyze().methods()
    assert "within strata controls for g." in stratified and "model held x1." in stratified


def test_maketables_sets_analyses_side_by_side(data):
    analyses = [sail(f"y ~ {terms} | E", data).analyze() for terms in ("x1", "x1 + x2")]
    table = maketables.ETable(analyses, coef_fmt="b:.2f (ci95l:.2f, ci95u:.2f)").df
    for column, analysis in zip(table, analyses):
        assert "{:.2f} ({:.2f}, {:.2f})".format(*effect_row(analysis, "adjusted")) in table[column].tolist()
    assert isinstance(table, pd.DataFrame) and "300" in table.iloc[:, 0].tolist()


@pytest.mark.parametrize("name", ["report.docx", "report.txt"])
def test_a_fits_report_leads_with_its_findings_and_survives_a_failed_write(data, name, tmp_path, monkeypatch):
    results, path = sail(formula(), data).fit(lam=0.02), tmp_path / name
    results.report(path)
    text, before = words_of(path) if name.endswith("docx") else path.read_text("utf-8"), path.read_bytes()
    assert text.index("For E, 1 vs 0") < text.index("Lambda")
    assert name.endswith("docx") or text.startswith("<!doctype html>")
    monkeypatch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError("The disk is full.")))
    with pytest.raises(OSError, match="full"):
        results.report(path, title="Another")
    assert path.read_bytes() == before and os.listdir(tmp_path) == [name]


def test_a_report_warns_without_code_and_the_warning_points_at_the_call(tmp_path):
    data = study(600).eval("E = (x1 + 0.05 * x2 > 0.5) * 1")
    with pytest.warns(DataWarning, match="Poor overlap of 'E' for target='all'") as caught:
        analysis = sail("y ~ bs(x1) + x3 | E", data, labels={"E": "the drug", "x1": "age"}).analyze()
    analysis.report(tmp_path / "report.docx")
    warning = next(line for line in words_of(tmp_path / "report.docx").splitlines() if "Poor overlap" in line)
    assert "of the drug for the effect in the whole study population" in warning and "most by age." in warning
    assert "target=" not in warning and {own.filename for own in caught} == {__file__}


@pytest.mark.parametrize(("name", "heading"), [("Follow-up (years)", "Person-years"), ("days / 365", "Person-time")])
def test_rates_take_their_unit_from_the_name_of_the_time(data, name, heading, tmp_path):
    sail("Surv(time, event) ~ x1 | E", data, family="cox", labels={"time": name}).analyze().report(tmp_path / "r.docx")
    assert heading in words_of(tmp_path / "r.docx").splitlines()
