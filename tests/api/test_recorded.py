"""Programs written against the last release get the numbers that it gave."""

import gzip
import json

import numpy as np
import pytest
from recording import CASES, numbers
from support import ROOT

RECORDED = json.loads(gzip.decompress((ROOT / "tests/files/recorded.json.gz").read_bytes()))


@pytest.mark.parametrize("case", CASES)
def test_the_numbers_are_those_of_the_release(case):
    for name, values in numbers(case).items():
        np.testing.assert_allclose(values, RECORDED[case][name], rtol=1e-5, atol=1e-7, err_msg=name)
