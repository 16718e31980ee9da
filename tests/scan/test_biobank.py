"""PGEN and BGEN files, lists of files, filters, an exposure of several levels, and the file of results."""

import gzip
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pgenlib
import pytest
import statsmodels.formula.api as smf
from bed_reader import to_bed
from bgen import BgenWriter
from scipy import stats
from support import ROOT, shared, study

from sailmodels import DataWarning, SailError, sail

RANDOM = np.random.default_rng(0)
CALLS = RANDOM.binomial(2, np.geomspace(0.02, 0.9, 12), (300, 12)).astype(float)
DOSAGES = np.round(np.clip(CALLS + RANDOM.normal(0, 0.1, CALLS.shape), 0, 2) * 64) / 64
CALLS[:40, 5] = DOSAGES[:40, 5] = np.nan
PEOPLE = np.array([f"p{number}" for number in range(300)])
NUMBERS = ["frequency", "n", "marginal", "interaction", "interaction_se", "joint_pvalue"]


@pytest.fixture
def model():
    return sail("y ~ x2 | E", study().assign(person=PEOPLE)[:10:-1], id="person")


def as_pgen(path, values=DOSAGES, people=PEOPLE, chromosome="1"):
    with pgenlib.PgenWriter(bytes(path), *values.shape, dosage_present=True) as writer:
        for column in values.T:
            writer.append_dosages(np.nan_to_num(column, nan=-9).astype(np.float32))
    path.with_suffix(".psam").write_text("#IID\n" + "".join(f"{person}\n" for person in people))
    lines = (f"{chromosome}\t{j + 1}\trs{j}\tG\tA\n" for j in range(values.shape[1]))
    path.with_suffix(".pvar").write_text("##a note\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines))
    return path


def as_bgen(path, values=DOSAGES, people=PEOPLE, chromosome="1"):
    with BgenWriter(path, len(values), list(map(str, people))) as writer:
        for j, column in enumerate(values.T):
            chances = np.maximum(1 - np.abs(column[:, None] - np.arange(3)), 0)
            writer.add_variant(f"v{j}", f"rs{j}", chromosome, j + 1, ["G", "A"], chances, bit_depth=16)
    return path


def as_bed(path, values=CALLS, people=PEOPLE, chromosome="1"):
    to_bed(path, values, properties={"iid": people, "chromosome": [chromosome] * values.shape[1]})
    return path


def as_sample(path, people):
    path.write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(f"0 {person} 0\n" for person in people))
    return path


def assert_same(scan, model, values):
    expected = model.scan(pd.DataFrame(values, PEOPLE)).table
    np.testing.assert_allclose(scan.table[NUMBERS], expected[NUMBERS], rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("suffix", ["bed", "pgen", "bgen"])
def test_gems_three_files_give_its_results(suffix):
    data, theirs = shared("data/gem/example.csv.gz"), shared("data/gem/results.csv")
    model = sail("pheno2 ~ cov3 | cov1", data, family="binomial", id="sampleid")
    ours = model.scan(ROOT.parent / f"shared/data/gem/example.{suffix}", interact_covariates=False).table
    assert ours[["allele", "other_allele"]].to_numpy().tolist() == theirs.iloc[:, [5, 4]].to_numpy().tolist()
    expected = theirs[["AF", "Beta_G-cov1", "robust_SE_Beta_G-cov1"]]
    np.testing.assert_allclose(ours[["frequency", "interaction", "interaction_se"]], expected, atol=2e-5)


@pytest.mark.parametrize(("suffix", "write"), [("pgen", as_pgen), ("bgen", as_bgen)])
def test_dosages_are_read_by_id(model, tmp_path, suffix, write):
    write(tmp_path / f"a.b.{suffix}")
    scan = model.scan(tmp_path / "a.b")
    assert_same(scan, model, DOSAGES)
    assert scan.table.iloc[2, :4].tolist() == ["1", 3, "A", "G"]
    top = pickle.loads(pickle.dumps(scan)).top(12)
    np.testing.assert_allclose(top["rs7"], DOSAGES[:10:-1, 7], atol=1e-4)


def test_files_of_any_kind_and_order_make_one_scan(model, tmp_path):
    order = np.random.default_rng(1).permutation(300)
    paths = [
        as_bed(tmp_path / "a.bed"),
        as_pgen(tmp_path / "b.pgen", DOSAGES[order], PEOPLE[order], "2"),
        as_bgen(tmp_path / "c.bgen", DOSAGES[::-1], PEOPLE[::-1], "3"),
    ]
    scan = model.scan(paths)
    assert_same(scan, model, np.hstack([CALLS, DOSAGES, DOSAGES]))
    assert scan.table["chromosome"].tolist() == list(np.repeat(["1", "2", "3"], 12))
    np.testing.assert_allclose(scan.top(36)["rs7_32"], DOSAGES[:10:-1, 7], atol=1e-4)


def test_a_bgen_file_may_have_its_people_apart(model, tmp_path):
    path = as_bgen(tmp_path / "a.bgen", people=[])
    with pytest.raises(SailError, match="does not name its people"):
        model.scan(path)
    assert_same(model.scan(path, sample_file=as_sample(tmp_path / "ours.sample", PEOPLE)), model, DOSAGES)
    with pytest.raises(SailError, match=r"has 300 people, and .* lists 299"):
        model.scan(path, sample_file=as_sample(tmp_path / "ours.sample", PEOPLE[1:]))
    as_sample(tmp_path / "b.sample", PEOPLE[::-1])
    with pytest.raises(SailError, match="people in different places"):
        model.scan(as_bgen(tmp_path / "b.bgen"))
    with pytest.raises(SailError, match="people in different places"):
        model.scan(as_bgen(tmp_path / "b.bgen", people=[f"0_{person}" for person in PEOPLE]))


def test_a_phased_pgen_may_have_a_third_allele(model, tmp_path):
    path, alleles = (
        as_pgen(tmp_path / "a.pgen", CALLS[:, :2]),
        np.random.default_rng(3).integers(0, 3, (2, 600), np.int32),
    )
    path.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n1\t1\tthree\tA\tC,G\n1\t2\ttwo\tA\tC\n")
    with pgenlib.PgenWriter(bytes(path), 300, 2, allele_ct_limit=3, hardcall_phase_present=True) as writer:
        writer.append_alleles(alleles[0], True, 3)
        writer.append_alleles(alleles[1] % 2, True, 2)
    with pytest.warns(DataWarning, match="over two alleles"):
        assert_same(model.scan(path), model, (alleles[1] % 2).reshape(300, 2).sum(axis=1))


def test_markers_in_two_files_are_told(model, tmp_path):
    with pytest.warns(DataWarning, match="same markers.*rs0"):
        model.scan([as_pgen(tmp_path / "a.pgen"), as_bgen(tmp_path / "b.bgen")])


def test_the_test_of_all_levels_ignores_the_reference():
    data = study().assign(level=np.array(list("aabbbbbc" * 2 + "aabbbbbcccd"))[np.arange(300) % 27])
    data["y"] = np.exp(data["y"])  # It is skewed, so the saddlepoint has a part.
    rare, common = (sail("y ~ x2 | level", data, reference=own).scan(CALLS) for own in "db")
    for test in ("interaction_pvalue", "joint_pvalue"):
        np.testing.assert_allclose(rare.table[test], common.table[test], rtol=0.01)
    assert rare.table["interaction_pvalue"].count() > rare.table["interaction[a]"].count()
    assert "make a common one the reference" in " ".join(str(rare.summary()).split())


def test_a_haploid_call_counts_one_copy_and_a_third_allele_is_told(model, tmp_path):
    ploidy = (1 + np.arange(300) % 2).astype(np.uint8)
    counts = np.random.default_rng(2).binomial(ploidy, 0.4)
    chances = np.eye(3)[counts]
    chances[ploidy == 1, 2] = np.nan
    with BgenWriter(tmp_path / "x.bgen", 300, PEOPLE.tolist()) as writer:
        writer.add_variant("t", "three", "1", 1, ["A", "C", "G"], np.eye(6)[counts])
        writer.add_variant("x", "onX", "X", 1, ["A", "C"], chances, ploidy)
    with pytest.warns(DataWarning, match="over two alleles.*three"):
        scan = model.scan(tmp_path / "x.bgen")
    assert scan.table["frequency"].item() == pytest.approx(counts[11:].sum() / ploidy[11:].sum(dtype=int))
    assert scan.top(1)["onX"].tolist() == counts[:10:-1].tolist()


@pytest.mark.parametrize(("suffix", "write", "package"), [("pgen", as_pgen, "pgenlib"), ("bgen", as_bgen, "bgen")])
def test_what_is_wrong_with_a_file_is_told(model, tmp_path, monkeypatch, suffix, write, package):
    path, other = write(tmp_path / f"a.{suffix}"), write(tmp_path / f"b.{suffix}", DOSAGES[1:], PEOPLE[1:])
    with pytest.raises(SailError, match="different people: only one has 'p0'"):
        model.scan([path, other])
    with pytest.raises(SailError, match="given twice"):
        model.scan([path, path])
    whole = path.read_bytes()
    for length in (0, 10, len(whole) // 2, len(whole) - 3):
        path.write_bytes(whole[:length])
        with pytest.raises(SailError, match="cut short"):
            model.scan(path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(SailError, match="extra 'genetics'"):
        model.scan(other)


@pytest.mark.parametrize("min_calls", [0.95, 280])
def test_filters_leave_markers_out_and_count_them(model, min_calls):
    markers = pd.DataFrame(CALLS, PEOPLE).add_prefix("m")
    whole, scan = model.scan(markers).table, model.scan(markers, min_frequency=0.12, min_calls=min_calls)
    is_common = markers[11:].mean().between(0.24, 1.76)
    pd.testing.assert_frame_equal(scan.table, whole[is_common].drop("m5", errors="ignore"), rtol=1e-3)
    assert scan.counts[["markers with too few calls", "rare markers"]].tolist() == [1, (~is_common).drop("m5").sum()]
    assert scan.top(20)["m8"].tolist() == CALLS[:10:-1, 8].tolist()
    for wrong in ({"min_frequency": 0.6}, {"min_calls": 1.5}, {"min_calls": 1000}):
        with pytest.raises(SailError, match=next(iter(wrong))):
            model.scan(markers, **wrong)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "site"}])
@pytest.mark.parametrize("exposure", ["dose", "level"])
def test_coefficients_and_covariances_are_those_of_statsmodels(exposure, options):
    data = study().assign(site=np.arange(300) // 3, level=np.array(list("abc"))[np.arange(300) % 7 % 3], G=CALLS[:, 9])
    found = sail(f"y ~ x2 | {exposure}", data, **options).scan(data[["G"]].to_numpy(), interact_covariates=False)
    kind = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"], "use_correction": False}}
    fit = smf.wls(f"y ~ x2 + G * {exposure}", data, weights=data["w"] if "weights" in options else 1.0)
    fit = fit.fit(**kind) if "cluster" in options else fit.fit(cov_type="HC0")
    row, names = found.table.iloc[0], list(fit.params.filter(like="G").index)
    levels, covariance = ["[b]", "[c]"] if exposure == "level" else [""], fit.cov_params().loc[names, names].to_numpy()
    np.testing.assert_allclose(row[["main", *(f"interaction{own}" for own in levels)]], fit.params[names], atol=1e-4)
    np.testing.assert_allclose(row[["main_se", *(f"interaction_se{own}" for own in levels)]], fit.bse[names], 1e-3)
    np.testing.assert_allclose(row[[f"covariance{own}" for own in levels]], covariance[0, 1:], 1e-3)
    assert row.get("covariance[b, c]", covariance[1, -1]) == pytest.approx(covariance[1, -1], rel=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_several_levels_keep_the_size_and_find_a_modifier(family):
    random = np.random.default_rng(4)
    calls, level = random.binomial(2, 0.3, (3000, 1500)).astype(np.int8), random.choice(4, 3000, p=[0.4, 0.3, 0.2, 0.1])
    y = level / 4 + 1.2 * (calls[:, 0] - 0.6) * (level == 2) + random.logistic(size=3000)
    data = pd.DataFrame({"y": y if family == "gaussian" else 1 * (y > 1), "x": random.normal(size=3000), "E": level})
    scan = sail("y ~ x | C(E)", data, family=family).scan(calls)
    assert scan.table["interaction_pvalue"].iloc[0] < 1e-6
    for test in ("interaction_pvalue", "joint_pvalue", "interaction_pvalue[3]"):
        assert stats.kstest(scan.table[test][1:], "uniform").pvalue > 0.001
    assert scan.inflation.between(0.85, 1.15).all()
    assert "is 1, 2 or 3 rather than 0" in " ".join(str(scan.summary()).split())


@pytest.mark.parametrize(("without", "known"), [("a", []), ("c", ["b"])])
def test_a_level_without_carriers_has_no_contrast(without, known):
    data = study().assign(level=np.array(list("abc"))[np.arange(300) % 3])
    row = sail("y ~ x2 | level", data).scan(CALLS[:, 9] * (data["level"] != without).to_numpy()).table.iloc[0]
    assert [level for level in "bc" if np.isfinite(row[f"interaction[{level}]"])] == known


def test_the_file_of_results_is_gwas_ssf(model, tmp_path):
    scan = model.scan(as_pgen(tmp_path / "a.pgen", np.column_stack([DOSAGES, np.zeros(300)]), chromosome="chrX"))
    scan.to_csv(tmp_path / "out.tsv.gz")
    text = gzip.decompress((tmp_path / "out.tsv.gz").read_bytes()).decode()
    assert text.split("\t")[:8] == [
        *("chromosome", "base_pair_location", "effect_allele", "other_allele"),
        *("beta", "standard_error", "effect_allele_frequency", "p_value"),
    ]
    assert text.splitlines()[-1].startswith("23\t13\tA\tG\t#NA\t#NA\t0\t#NA\trs12")
    written = pd.read_csv(io.StringIO(text), sep="\t")
    ours = ["interaction", "interaction_pvalue", "marginal", "covariance"]
    np.testing.assert_allclose(written[["beta", "p_value", *ours[2:]]], scan.table[ours], rtol=1e-5)
    scan.to_csv(tmp_path / "out.csv", test="marginal")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["beta"], scan.table["marginal"], rtol=1e-5)
