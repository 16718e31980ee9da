"""Programs written against a release get the numbers that it gave, but where a lower minimum has corrected them."""

import gzip
import json

import numpy as np
import pytest
from recording import CASES, model_of, numbers
from support import ROOT

RECORDED, CORRECTED = (
    json.loads(gzip.decompress((ROOT / f"tests/files/{name}.json.gz").read_bytes()))
    for name in ("recorded", "corrected")
)


@pytest.mark.parametrize("case", CASES)
def test_the_numbers_are_those_of_the_release(case):
    found, expected = numbers(case), RECORDED[case] | CORRECTED[case]
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-5, atol=1e-7, err_msg=name)
    best, recorded_best = (min(own["leaderboard"][1::3]) for own in (found, RECORDED[case]))
    assert best <= 1.01 * recorded_best


@pytest.mark.parametrize("case", CASES)
def test_q_is_no_higher_at_the_releases_lambda(case):
    model, options = model_of(case)
    lambdas, means = np.reshape(RECORDED[case]["cv"], (12, -1)).T[:2]
    assert model.fit(lam=lambdas[means.argmin()], **options).objective <= RECORDED[case]["fit"][3] + 1e-8


def test_no_convex_fit_was_corrected():
    assert all(CORRECTED[case].keys() <= {"searched", "leaderboard"} for case in CASES if "imputed" in case)
