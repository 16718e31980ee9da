"""Seven kinds of analysis keep the numbers that were recorded for them."""

import gzip
import json

import numpy as np
import pytest
from analysis_recording import PINNED, analysed, answers
from support import ROOT

RECORDED = json.loads(gzip.decompress((ROOT / "tests/files/analyses.json.gz").read_bytes()))


@pytest.mark.filterwarnings("ignore::sailmodels.SailWarning")
@pytest.mark.parametrize("name", PINNED)
def test_the_numbers_hold(name):
    found = answers(analysed(name))
    assert found.keys() == RECORDED[name].keys()
    for question, values in found.items():
        np.testing.assert_allclose(values, RECORDED[name][question], rtol=1e-5, atol=1e-7, err_msg=question)
