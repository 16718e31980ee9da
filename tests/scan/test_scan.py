import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from bed_reader import to_bed
from distributed import Client
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg
from support import designed, shared, study

from sailmodels import DataWarning, SailError, sail
from sailmodels.scan import scan as scanning


def genotypes(n, p, frequency=0.3, seed=0):
    return np.random.default_rng([seed, 9]).binomial(2, frequency, (n, p)).astype(np.int8)


def test_gems_example():
    data, theirs = shared("data/gem/example.csv.gz"), shared("data/gem/results.csv")
    ours = (
        sail("pheno2 ~ cov3 | cov1", data, family="binomial")
        .scan(data[theirs["RSID"]], interact_covariates=False)
        .table
    )
    names = {
        "frequency": "AF",
        "marginal": "Beta_Marginal",
        "marginal_se": "robust_SE_Beta_Marginal",
        "interaction": "Beta_G-cov1",
        "interaction_se": "robust_SE_Beta_G-cov1",
    }
    np.testing.assert_allclose(ours[list(names)], theirs[list(names.values())], atol=2e-5)
    pvalues = [f"robust_P_Value_{test}" for test in ("Marginal", "Interaction", "Joint")]
    np.testing.assert_allclose(
        ours[["marginal_pvalue", "interaction_pvalue", "joint_pvalue"]], theirs[pvalues], rtol=0.01
    )


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "site"}])
def test_a_numeric_outcome_is_as_statsmodels_has_it(options):
    data, calls = study().assign(site=np.arange(300) // 3), genotypes(300, 3)
    data["y"] = 1e4 * (data["y"] + calls[:, 0] * data["dose"])
    table = sail("y ~ bs(x1, df=4) + g | dose", data, **options).scan(calls).table
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data["site"], "use_correction": False}}
        if "cluster" in options
        else {"cov_type": "HC0"}
    )
    for marker, row in zip(calls.T, table.itertuples()):
        for terms, name, ours in (("G", "G", row[3:5]), ("G + G:dose", "G:dose", row[6:8])):
            peer = smf.wls(
                f"y ~ {terms} + (bs(x1, df=4) + g) * dose",
                data.assign(G=marker),
                weights=data["w"] ** ("weights" in options),
            ).fit(**errors)
            np.testing.assert_allclose(ours, [peer.params[name], peer.bse[name]], rtol=2e-4)


def test_a_survival_outcome_is_near_the_full_fit():
    data, calls = study(3000).assign(stratum=np.arange(3000) % 3), genotypes(3000, 3)
    table = (
        sail("Surv(time, event) ~ x2 | E", data, family="cox", strata="stratum")
        .scan(calls, interact_covariates=False)
        .table
    )
    for marker, row in zip(calls.T, table.itertuples()):
        x = np.column_stack([marker * data["E"], marker, data[["E", "x2"]]])
        peer = PHReg(data["time"], x, data["event"], strata=data["stratum"], ties="efron").fit()
        assert abs(row.interaction - peer.params[0]) < 0.1 * peer.bse[0] and row.interaction_se == pytest.approx(
            peer.bse[0], rel=0.12
        )


@pytest.mark.parametrize("kind", ["rare cases", "skewed", "clusters"])
def test_null_pvalues_are_uniform(kind):
    random, n = np.random.default_rng(0), 4000
    data, calls = (
        pd.DataFrame({"x": random.normal(size=n), "E": random.integers(0, 2, n), "family": np.arange(n) // 4}),
        genotypes(n, 6000, 0.02),
    )
    options = {"family": "binomial"} if kind == "rare cases" else {"cluster": "family"} if kind == "clusters" else {}
    data["y"] = (
        (random.random(n) < expit(data["x"] / 2 - 3.5)) * 1
        if kind == "rare cases"
        else random.lognormal(0, 0.8, n) * (1 + data["E"])
    )
    if kind == "clusters":
        data["y"], calls = (
            random.normal(size=n // 4)[data["family"]] + random.normal(size=n),
            genotypes(n // 4, 6000)[data["family"]],
        )
    found = sail("y ~ x | E", data, **options).scan(calls)
    assert found.inflation.between(0.87, 1.13).all() and ((found.table.filter(like="pvalue") < 1e-3).sum() <= 14).all()


@pytest.fixture
def plink(tmp_path):
    """The file lacks five of the study's people, has ten others, and is in another order."""
    data, calls, random = study(400).assign(id=np.arange(400)), genotypes(405, 40), np.random.default_rng(0)
    data["y"] += 1.5 * np.append(np.ones(5), calls[:395, 7]) * data["E"]
    calls[:, 3], calls[:, 4], calls[:20, 5] = 1, -127, -127
    order, names = random.permutation(405), [f"rs{j}" for j in range(40)]
    properties = {
        "iid": [f"{person + 5:04}" for person in order],
        "sid": names,
        "chromosome": np.repeat(["1", "X"], 20),
        "bp_position": np.arange(40) * 1000,
    }
    to_bed(tmp_path / "study.bed", calls[order], properties=properties)
    return data, pd.DataFrame(calls, np.arange(5, 410), names), tmp_path / "study.bed"


def test_a_plink_file_is_matched_by_id_and_counted(plink, tmp_path):
    data, calls, path = plink
    found = sail("y ~ x1 + x2 | E", data.sample(frac=1, random_state=0), id="id").scan(path)
    plain = sail("y ~ x1 + x2 | E", data[5:]).scan(calls[:395].to_numpy(float)).table
    np.testing.assert_allclose(found.table[plain.columns], plain, rtol=2e-3, atol=1e-5)
    expected = {
        "people": 395,
        "people without markers": 5,
        "people without data": 10,
        "constant markers": 2,
        "missing calls": 415,
    }
    assert found.counts[list(expected)].to_dict() == expected and found.table["chromosome"].iloc[-1] == "X"
    top = found.top(3)
    assert (
        top.columns[0] == "rs7"
        and top["rs7"].sort_index()[5:].tolist() == calls["rs7"][:395].tolist()
        and top.isna().sum().max() == 5
    )
    assert "strongest interaction was that of rs7" in " ".join(str(found.summary()).split())
    found.report(tmp_path / "scan.docx")
    assert (
        found.plot_manhattan("joint").axes[0].get_xlabel() == "Chromosome" and len(found.plot_qq().axes[0].lines) == 4
    )


def test_every_container_and_worker_gives_one_table(plink, tmp_path, monkeypatch, capsys):
    data, calls = plink[0][5:], plink[1][:395]
    monkeypatch.setattr(scanning, "_CALLS_PER_TASK", 4000)
    model = sail("case ~ x1 | E", data, family="binomial")
    expected = model.scan(calls, n_jobs=1, progress=True).table
    calls.to_numpy().T.copy().tofile(tmp_path / "calls")
    mapped = np.memmap(tmp_path / "calls", np.int8, "r", shape=(40, 395)).T
    for given in (plink[1][::-1], calls.replace(-127, np.nan), calls.astype("Int64").replace(-127, pd.NA), mapped):
        np.testing.assert_allclose(model.scan(given).table, expected, rtol=1e-6)
    with joblib.parallel_config("loky", n_jobs=2):
        np.testing.assert_array_equal(model.scan(mapped).table, expected)
    with (
        Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None),
        joblib.parallel_config("dask"),
    ):
        pd.testing.assert_frame_equal(model.scan(calls).table, expected)
    assert "Scanning" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("count", {"family": "poisson"}),
        ("grade", {"family": "ordinal"}),
        ("case", {"family": "binomial", "strata": "set"}),
    ],
)
def test_other_outcomes_find_a_marker(outcome, options):
    data = designed(1200)
    table = sail(f"{outcome} ~ x1 | E", data, **options).scan(data[["x2", "x3", "x1"]]).table
    assert table["marginal_pvalue"].iloc[0] < 1e-4 < table["marginal_pvalue"].iloc[1] and np.isnan(
        table["marginal"].iloc[2]
    )


def test_what_cannot_be_scanned_is_told(plink):
    data, _, path = plink
    model = sail("y ~ x1 | E", data)
    for ask, message in (
        (lambda: model.scan(path), "by their id"),
        (lambda: model.scan(path.with_name("other.bed")), "no file"),
        (lambda: model.scan(genotypes(400, 7).T), "transpose"),
        (lambda: model.scan(data[["g"]]), "'g' of markers is not numeric"),
        (lambda: sail("y ~ x1 | E", data.assign(id=data["id"] + 1000), id="id").scan(path), "No one in the data"),
    ):
        with pytest.raises(SailError, match=message):
            ask()
    with pytest.warns(DataWarning, match="marks a missing call"):
        model.scan(np.where(np.eye(400, 3), -9, genotypes(400, 3)))
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(SailError, match="cannot be read"):
        sail("y ~ x1 | E", data, id="id").scan(path)
    path.write_bytes(bytes([0x6C, 0x1B, 0]))  # By people, as the first PLINK wrote.
    with pytest.raises(SailError, match="does not begin as a PLINK"):
        sail("y ~ x1 | E", data, id="id").scan(path)
