"""Whose calls are whose, PLINK's files as they come, and markers with few carriers."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from support import study

from sailmodels import DataWarning, SailError, sail

CALLS = np.random.default_rng(0).binomial(2, 0.3, (300, 60)).astype(np.int8)


@pytest.fixture
def data():
    return study().assign(person=np.arange(1, 301), FID=np.arange(300) // 2, IID=np.arange(300) % 2 + 1)


def interactions(data, markers, **roles):
    return sail("y ~ x2 | E", data, **roles).scan(markers, n_jobs=1).table["interaction"].to_numpy()


@pytest.mark.parametrize("rows", [slice(1, None), slice(None, None, -1), slice(5, 200)])
@pytest.mark.parametrize("name", [None, "person"])
def test_markers_indexed_by_id_are_matched_by_it(data, rows, name):
    markers = pd.DataFrame(CALLS, pd.Index(data["person"], name=None).rename(name))
    assert interactions(data[rows], markers, id="person") == pytest.approx(
        interactions(data[rows], CALLS[rows]), abs=1e-4
    )


def test_row_labels_serve_unless_ids_fit_as_well(data):
    assert interactions(data[1:], pd.DataFrame(CALLS), id="person") == pytest.approx(interactions(data[1:], CALLS[1:]))
    for rows, markers in ((data[:-1], pd.DataFrame(CALLS)), (data[1:], pd.DataFrame(CALLS, data["person"])[:-1])):
        with pytest.raises(SailError, match="rows or the people's ids"):
            interactions(rows, markers, id="person")


def written(folder, people, markers=None, calls=CALLS):
    to_bed(folder / "study.bed", calls)
    (folder / "study.fam").write_text("".join(f"{own} 0 0 0 -9\n" for own in people))
    (folder / "study.bim").write_text("".join(markers or [f"1\trs{j}\t0\t{j}\tA\tG\n" for j in range(60)]))
    return folder / "study.bed"


@pytest.mark.parametrize(("n_calls", "n_lines", "cause"), [(300, 299, "more people"), (299, 300, "fewer people")])
def test_a_fam_of_another_length_is_told(data, tmp_path, n_calls, n_lines, cause):
    with pytest.raises(SailError, match=cause):
        interactions(
            data,
            written(tmp_path, [f"0 {own}" for own in data["person"][:n_lines]], None, CALLS[:n_calls]),
            id="person",
        )


def test_a_person_may_be_fid_and_iid(data, tmp_path):
    path = written(tmp_path, [f"{row.FID:03} {row.IID}" for row in data.itertuples()])
    data["both"] = [f"{row.FID:03}_{row.IID}" for row in data.itertuples()]
    for person in (["FID", "IID"], "both"):
        assert interactions(data[::-1], path, id=person) == pytest.approx(interactions(data, CALLS), abs=1e-4)
    with pytest.raises(SailError, match=r"id=\['FID', 'IID'\]"):
        interactions(data, path, id="person")


@pytest.mark.parametrize("line", ["1 {}  0 {} A G\r\n", " 1\t{} {} A G\n"])
def test_what_the_format_allows_is_read(data, tmp_path, monkeypatch, line):
    names = ["skipped", ".", ".", "1:103:A:G", "rs#1", "NA", '"quoted', "rs7", "rs7", "lambda", *map(str, range(50))]
    written(
        tmp_path, [f"0 {own}" for own in data["person"]], [line.format(name, j or -1) for j, name in enumerate(names)]
    )
    monkeypatch.setenv("HOME", str(tmp_path))
    scan = sail("y ~ x2 | E", data, id="person").scan("~/study", n_jobs=1)
    assert scan.table.index.tolist() == names[1:]
    assert scan.table["interaction"].to_numpy() == pytest.approx(interactions(data, CALLS[:, 1:]), abs=1e-4)
    top = scan.top(59)
    assert top["m_1_103_A_G"].tolist() == CALLS[:, 3].tolist() and top["chr1_2"].tolist() == CALLS[:, 2].tolist()
    assert len(sail(f"y ~ {' + '.join(top)} | E", data.join(top)).fit(lam=1).terms) == 59


@pytest.mark.parametrize("code", [-1, -128])
def test_a_code_among_calls_is_told(data, code):
    with pytest.warns(DataWarning, match="missing call"):
        interactions(data, np.where(np.arange(300)[:, None] < 3, code, CALLS).astype(np.int8))


@pytest.mark.parametrize("n_exposed", [75, 400])
def test_few_exposed_carriers_give_no_small_errors(n_exposed):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"y": random.normal(size=2000), "E": np.arange(2000) < n_exposed})
    scan = sail("y ~ 1 | E", data).scan(random.binomial(2, 0.01, (2000, 2000)).astype(np.int8), n_jobs=1)
    summary = " ".join(str(scan.summary()).split())
    assert not (scan.table.eval("abs(interaction / interaction_se)") > 5).any()
    assert "too few carriers" in summary and "ancestry" not in summary


def test_haploid_calls_keep_the_size():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"y": np.arange(4000) < 40, "E": random.normal(size=4000)})
    calls = 2 * (random.random((4000, 10_000), np.float32) < 0.01).astype(np.int8)
    table = sail("y ~ 1 | E", data, family="binomial").scan(calls, n_jobs=1).table
    assert (table[["marginal_pvalue", "interaction_pvalue"]] < 0.005).mean().max() < 0.0075


@pytest.mark.parametrize("roles", [{}, {"id": "person"}])
@pytest.mark.parametrize("form", ["index", "column", "dict"])
def test_a_key_that_both_tables_have_joins_them(data, roles, form):
    keyed = pd.DataFrame(CALLS).add_prefix("m").assign(person=data["person"]).sample(frac=1, random_state=0)
    forms = {"index": keyed.set_index("person"), "column": keyed.reset_index(drop=True), "dict": keyed.to_dict("list")}
    assert interactions(data[1:], forms[form], **roles) == pytest.approx(interactions(data[1:], CALLS[1:]), abs=1e-4)
