"""Codes, levels and columns whose meaning is in doubt, in every place that they can turn up."""

import numpy as np
import pandas as pd
import pytest
from support import study

from sailmodels import DataWarning, SailError, sail


def coded(values, code, n=12):
    return np.where(np.arange(len(values)) < n, code, values)


@pytest.mark.parametrize(
    ("formula", "column", "code"),
    [
        ("y ~ x1 | E", "E", -1),
        ("count ~ x1 | E", "count", -1),
        ("y ~ count | E", "count", -1),
        ("y ~ bmi | E", "bmi", 0),
    ],
)
def test_a_code_next_to_the_real_values_is_told(formula, column, code):
    data = study().eval("bmi = 27 + 4 * x3")
    with pytest.warns(DataWarning, match=f"'{column}' is {code} in 12 rows"):
        sail(formula, data.assign(**{column: coded(data[column], code)}))


def test_a_signed_score_and_a_dose_with_zeros_are_not():
    data = study().assign(score=np.resize([-1, 0, 1, 0], 300), drinks=lambda own: own.E * (5 + own.x3))
    assert sail("y ~ score + drinks | x1", data).nobs == 300


def test_a_code_is_told_in_any_copy_in_new_rows_and_in_subgroups():
    data = study()
    spoilt = data.assign(x2=coded(data.x2, 999))
    analysis = sail("y ~ x2 | E", data.assign(other=spoilt.x2)).analyze()
    for ask in (
        lambda: sail("y ~ x2 | E", [data, spoilt]),
        lambda: analysis.results.predict(spoilt),
        lambda: analysis.subgroups("other"),
    ):
        with pytest.warns(DataWarning, match="is 999 in 12 rows"):
            ask()


def test_levels_that_are_no_grades_are_told():
    graded = study().assign(pain=np.resize(["1 = mild", "2 = bad", "3 = worst", "9 = refused"], 300))
    with pytest.warns(DataWarning, match="'9 = refused' of the outcome 'pain' is ranked"):
        sail("pain ~ x1 | E", graded, family="ordinal")
    with pytest.raises(SailError, match="text with no order"):
        sail(
            "pain ~ x1 | E", graded.assign(pain=np.resize(["1 a month", "1 a week", "1 a day"], 300)), family="ordinal"
        )


@pytest.mark.parametrize(("third", "told"), [("relapsed", "spelt much like"), ("no event", "followed no longer")])
def test_a_competing_event_that_seems_none_is_told(third, told):
    data = study().assign(status=np.resize(["end", "relapse", third], 300))
    with pytest.warns(DataWarning, match=told):
        sail("Surv(time, status) ~ x1 | E", data, family="cox", event="relapse", censored="end")


def test_one_stray_answer_does_not_hide_a_skipped_question():
    data = study().assign(cigarettes=lambda own: own.x3.mask((own.g == "a") & (own.index != own.g.eq("a").idxmax())))
    with pytest.warns(DataWarning, match=r"'cigarettes' is missing in \d+ of the \d+ rows where 'g' is 'a'"):
        sail("y ~ g + cigarettes | E", data, missing="impute", imputations=2)


def test_copies_that_were_joined_without_a_number_are_told_and_visits_are_not():
    data = study()
    with pytest.warns(DataWarning, match="3 copies of one table"):
        sail("y ~ x1 | E", pd.concat([data] * 3))
    assert sail("y ~ x1 | E", pd.concat([data, data.assign(y=data.y[::-1].to_numpy())])).nobs == 600


def test_the_geometric_means_of_a_shifted_outcome_say_so():
    for outcome, is_shifted in (("log(count + 1)", True), ("log1p(count)", True), ("log(dose)", False)):
        assert (
            "with the constant added" in str(sail(f"{outcome} ~ x2 | E", study()).analyze().summary())
        ) == is_shifted


@pytest.mark.parametrize("method", ["analyze", "fit"])
def test_times_too_coarse_for_efrons_rule_are_told(method):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.normal(size=3000), "E": np.arange(3000) % 2})
    exact = random.exponential(np.exp(-data.x - 0.5 * data.E))
    data = data.assign(time=np.minimum(np.ceil(exact), 2), event=exact <= 2, fine=np.minimum(exact, 2))
    with pytest.warns(DataWarning, match=r"'time' is coarse.* about \d+% too small") as told:
        rough = getattr(sail("Surv(time, event) ~ x | E", data, family="cox"), method)()
    if method == "fit":
        fine = sail("Surv(fine, event) ~ x | E", data, family="cox").fit()
        said = float(str(told[0].message).split("about ")[1].split("%")[0])
        assert said == pytest.approx(100 * (1 - rough.params["x"] / fine.params["x"]), abs=4)


def test_what_came_after_randomisation_is_told_in_every_role():
    data = study(1200).assign(late=lambda own: (own.x3 + own.E > 0.5) * 1)
    trial = {"data": data, "randomized": True}
    for ask in (
        lambda: sail("y ~ x1 + late | E", **trial).fit(lam=0.1),
        lambda: sail("y ~ x1 | E", subset="late == 1", **trial).analyze(),
        lambda: sail("y ~ x1 | E", **trial).analyze().subgroups("late"),
        lambda: sail("Surv(time, event) ~ x1 | E", family="cox", strata="late", **trial).analyze(),
    ):
        with pytest.warns(DataWarning, match="late.* than chance can explain"):
            ask()


def test_a_flag_of_the_last_visit_is_part_of_the_schedule():
    data = study(400).assign(person=np.arange(400) // 4, last=np.arange(400) % 4 // 3, E=np.arange(400) // 4 % 2)
    assert "after randomisation" not in str(
        sail("y ~ last | E", data, id="person", randomized=True).analyze().summary()
    )


def test_with_one_of_two_arms_empty_no_modifier_is_tested():
    with pytest.warns(DataWarning, match="no events"):
        analysis = sail("I(case * E) ~ x1 | E", study(), family="binomial", randomized=True).analyze()
    assert np.isnan(analysis.heterogeneity_pvalue)
    assert "We tested" not in analysis.methods() and "Newcombe" in analysis.methods()
