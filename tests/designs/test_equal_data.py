"""The same people, written down in two ways, give the same results."""

import numpy as np
import pandas as pd
import pytest
from support import OUTCOMES, cut_in_two, designed

from sailmodels import DataWarning, SailError, sail

TERMS = "bs(x1, df=4) + x2 + g"


def assert_alike(first, second, tolerance=1e-5):
    np.testing.assert_allclose(first.fit(cv=4).params, second.fit(cv=4).params, atol=tolerance)
    first, second = first.analyze(), second.analyze()
    pd.testing.assert_frame_equal(first.effects.iloc[:, 3:], second.effects.iloc[:, 3:], atol=tolerance)
    pd.testing.assert_frame_equal(first.heterogeneity, second.heterogeneity, atol=100 * tolerance)


def test_intervals_equal_the_whole_follow_up():
    data, formula = designed(), f"Surv(entry, time, event) ~ {TERMS} | E"
    assert_alike(*(sail(formula, own, family="cox", cluster="id") for own in (data, cut_in_two(data))))


def test_intervals_without_an_id_have_the_same_likelihood():
    data, formula = designed(), "Surv(entry, time, event) ~ x1 + x2 + g | E"
    whole, cut = (sail(formula, own, family="cox").fit(lam=0, heredity="none") for own in (data, cut_in_two(data)))
    np.testing.assert_allclose(whole.params, cut.params, atol=1e-6)


@pytest.mark.parametrize("family", OUTCOMES)
def test_counts_equal_repeated_rows(family):
    data, formula = designed(200), f"{OUTCOMES[family]} ~ {TERMS} | E"
    repeated = data.loc[data.index.repeat(data["w"])]
    assert_alike(sail(formula, data, family=family, freq_weights="w"), sail(formula, repeated, family=family))


def test_a_table_of_cases_equals_a_row_for_each_person():
    data = designed(120)
    both = pd.concat([data.assign(case=1, n=data["count"]), data.assign(case=0, n=data["controls"])])
    both = both.sort_index(kind="stable").reset_index(drop=True)
    table = sail(f"cbind(count, controls) ~ {TERMS} | E", data, family="binomial")
    assert_alike(table, sail(f"case ~ {TERMS} | E", both.loc[both.index.repeat(both["n"])], family="binomial"))


def test_a_matched_pair_is_a_cox_stratum_of_two():
    data = designed(700).groupby(["set", "case"]).head(1).assign(time=1)
    matched = sail(f"case ~ {TERMS} + m | E", data, family="binomial", strata="set")
    assert_alike(matched, sail(f"Surv(time, case) ~ {TERMS} + m | E", data, family="cox", strata="set"), 1e-3)


def test_rows_that_say_nothing_are_named_and_left_out():
    data = designed()
    odd = data.assign(
        entry=data["entry"].mask(data.index == 7, 99), case=data["case"] * (data["set"] != data["set"][0])
    )
    with pytest.warns(DataWarning, match=r"not after the entry 'entry' in 1 row \(index 7\)"):
        assert sail("Surv(entry, time, event) ~ x1 | E", odd, family="cox").n_dropped == 1
    with pytest.raises(SailError, match="index 7"):
        sail("Surv(entry, time, event) ~ x1 | E", odd, family="cox", missing="raise")
    with pytest.warns(DataWarning, match=r"no case.*4 rows \(index 0, 1, 2, 3\)"):
        assert sail("case ~ x1 | E", odd, family="binomial", strata="set").n_dropped == 4
    with pytest.warns(DataWarning, match="Intervals overlap within 'set'"):
        sail("Surv(entry, time, event) ~ x1 | E", data, family="cox", cluster="set")
