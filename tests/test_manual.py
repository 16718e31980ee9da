"""The examples and the manual's code run, and what the manual says of the package is true."""

import re
import runpy
import sys

import numpy as np
import pytest
from bed_reader import to_bed
from support import ROOT

import sailmodels
import sailmodels.sklearn

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE))


@pytest.mark.filterwarnings("ignore::sailmodels.ExtrapolationWarning", "error:Scoring failed")
@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "pattern", "file"),
    [
        ("nhefs", r"weight change \(kg\) was 3\.[2-6]\d \(95% CI", "nhefs.docx"),
        ("wide", r"\d+ of 750 main effects", "wide_path.png"),
        ("trial", r"was 40 percentage points", "trial.docx"),
        ("visits", r"at month 8 was -0\.2 \(95% CI -4\.6 to 4\.2", "visits.html"),
        ("toy", r"bs\(X2, df=5\):E", "toy.png"),
        ("own_design", r"clinic:treated", "own_design.png"),
    ],
)
def test_an_example_finds_its_answer(name, pattern, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert (
        re.search(pattern, " ".join(capsys.readouterr().out.split()))
        and (tmp_path / "output" / file).stat().st_size > 10_000
    )


def test_the_plink_example_finds_its_interaction(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["plink.py"])
    runpy.run_path(str(ROOT / "examples/plink.py"), run_name="__main__")
    assert re.findall(r"rs\d+:sex", capsys.readouterr().out) == ["rs100:sex"]
    for report in ("plink_scan.html", "plink_fit.html"):
        assert "rs100" in (tmp_path / "output" / report).read_text("utf-8")


def test_the_plink_example_takes_a_phenotype_of_0_as_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, seen = np.random.default_rng(0), []
    properties = {"sex": random.integers(1, 3, 200), "pheno": np.resize(["0", "1", "2", "1", "2", "-9", "1", "2"], 200)}
    to_bed(tmp_path / "study.bed", random.integers(0, 3, (200, 30)).astype(np.int8), properties=properties)
    monkeypatch.setattr(sailmodels.Sail, "fit", lambda model, **_: seen.append(model) or sys.exit())
    with pytest.raises(SystemExit), pytest.warns(sailmodels.DataWarning):
        runpy.run_path(str(ROOT / "examples/plink.py"))["main"](tmp_path / "study.bed")
    assert (seen[0].family, seen[0].nobs) == ("binomial", 150)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def public_objects():
    for module in (sailmodels, sailmodels.datasets, sailmodels.sklearn):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    entries = re.findall(r"^\.\. auto(?:class|function|exception):: (\S+)", page, re.MULTILINE)
    assert sorted(entries) == sorted(dict(public_objects()))
    assert {*sailmodels.__all__, *sailmodels.datasets.__all__} <= set(re.findall(r"\w+", page))


@pytest.mark.parametrize("name", dict(public_objects()))
def test_every_public_member_has_a_docstring(name):
    """The reference leaves out a member that has none."""
    value = dict(public_objects())[name]
    members = [member for member in vars(value) if member[0] != "_"] if isinstance(value, type) else []
    assert value.__doc__ and not [member for member in members if not getattr(value, member).__doc__]
