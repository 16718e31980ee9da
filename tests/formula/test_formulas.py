import keyword

import formulaic
import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import stateful_transform
from hypothesis import assume, given
from hypothesis import strategies as st
from support import formula, study

from sailmodels import Sail, SailError, sail


def labels(text, data, **options):
    return list(dict.fromkeys(sail(text, data, **options).groups))


@pytest.mark.parametrize(
    "name", ["num.co", "body mass", "âge", "2nd", "class", "a-b", "C", "I", "bs", "df", "np", "x|y~z", "12"]
)
def test_any_name_works_by_itself_in_a_call_and_through_the_dot(data, name):
    expected = sail("y ~ bs(x1, df=4) + C(g) | E", data).fit(lam=0.02).fittedvalues
    renamed = data[["y", "x1", "g", "E"]].rename(columns={"x1": name})
    spellings = [f"bs(`{name}`, df=4)", "bs(., df=4)", f"bs(Q({name!r}), df=4)"]
    for term in spellings + [f"bs({name}, df=4)"] * (name.replace(".", "").isalnum() and name != "12"):
        results = sail(f"y ~ {term} + C(g) | E", renamed).fit(lam=0.02)
        np.testing.assert_allclose(results.predict(renamed), expected)
        assert results.main_effect(name).columns[0] == name


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=8))
def test_the_dot_reaches_a_column_of_any_name(name):
    assume(name not in ("y", "E") and not keyword.iskeyword(name))
    data = study(40)[["y", "E", "x1"]]
    results = sail("y ~ bs(., df=3) | E", data.rename(columns={"x1": name})).fit(lam=0.01)
    np.testing.assert_allclose(results.fittedvalues, sail("y ~ bs(x1, df=3) | E", data).fit(lam=0.01).fittedvalues)


@given(
    st.recursive(
        st.sampled_from(["x1", "x2", "x3", "log(dose)"]),
        lambda part: st.tuples(part, st.sampled_from(["+", "-", ":", "*"]), part, st.booleans()).map(
            lambda parts: ("({} {} {})" if parts[3] else "{} {} {}").format(*parts)
        ),
        max_leaves=6,
    )
)
@pytest.mark.filterwarnings("ignore:.*times itself")
def test_term_algebra_is_that_of_formulaic(terms):
    expected = {frozenset(map(str, term.factors)) for term in formulaic.Formula(f"0 + {terms}")}
    assert {frozenset(label.split(":")) for label in labels(f"y ~ {terms} | E", study(20))} == expected


def test_the_dot_takes_what_is_not_used_elsewhere(data):
    data = data[["y", "E", "x1", "x2", "x3", "x4", "g", "w", "off", "case", "count"]].assign(id=range(len(data)))
    found = labels("y ~ bs(., df=5) + x2 - id | E", data, adjust="x3", weights="w", offset="2 * off", cluster="count")
    assert found == ["bs(x1, df=5)", "bs(x4, df=5)", "g", "case", "x2"]


@pytest.mark.parametrize(
    "terms", ["0 + x1 + bs(x2,df = 4)", "x1+bs(x2, df=4) - 1", "\n x1 +\n bs(x2, df=4) + x1", "1 + (x1 + bs(x2, df=4))"]
)
def test_spellings_of_one_formula(data, terms):
    assert labels(formula(terms=terms), data) == ["x1", "bs(x2, df=4)"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x1^2)", lambda d: d.x1**2),
        ("{x1 + x2}", lambda d: d.x1 + d.x2),
        ("I(g == 'a')", lambda d: d.g == "a"),
        ("I((x1 > 0) & (x2 < 1e-1))", lambda d: (d.x1 > 0) & (d.x2 < 0.1)),
        ("I((x1 > 0) + (x2 > 0))", lambda d: 1 * (d.x1 > 0) + (d.x2 > 0)),
        ("g.isin(['a', 'b'])", lambda d: d.g != "c"),
        ("np.where(g == 'a', x1, 0)", lambda d: d.x1 * (d.g == "a")),
        ("I(x1 / x1.std())", lambda d: d.x1 / d.x1.std()),
        ("I(x1 > np.median(x1))", lambda d: d.x1 > d.x1.median()),
    ],
)
def test_expressions_and_that_one_row_predicts_as_in_a_batch(data, term, expected):
    model, column = sail(formula(terms=term), data), expected(data).astype(float)
    np.testing.assert_allclose(model.exog.iloc[:, 0], column - column.mean(), atol=1e-12)
    results = model.fit(lam=0, heredity="none")
    assert results.predict(data[7:8]).iloc[0] == pytest.approx(results.fittedvalues[7])


def test_the_users_own_functions_and_constants(data):
    knots, C = [-0.5, 0.5], 3  # noqa: F841

    def hinges(x, at):
        return np.column_stack([x, *(x.clip(lower=knot) for knot in at)])

    @stateful_transform
    def above_mean(x, _state=None):
        return x > _state.setdefault("mean", x.mean())

    results = sail("y ~ hinges(x1, knots) + above_mean(x2) + C(g) + bs(x3, knots=knots) | E", data).fit(lam=0.01)
    assert list(results.params.index[2:5]) == [f"hinges(x1, knots)[{k}]" for k in (1, 2, 3)]
    np.testing.assert_allclose(results.predict(data[:2]), results.fittedvalues[:2])


def test_a_function_that_looks_at_other_rows_is_refused(data):
    with pytest.raises(SailError, match="different batches"):
        sail("y ~ rank(x1) | E", data, context={"rank": lambda x: x.rank()})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ bs(dosee) | E", "'dosee'.*Did you mean 'dose'"),
        ("y ~ dosee | E", "'dosee'.*Did you mean 'dose'"),
        ("y ~ bs(x1.z) | E", "x1.z"),
        ("y ~ x1", r"outcome ~ terms \| exposure"),
        ("y ~ x1 | E | x2", "more than one bar"),
        ("x1 | E", "needs one '~'"),
        ("y ~ x1 | E * x2", "one term"),
        ("y + x2 ~ x1 | E", "one column"),
        ("y ~ bs(x1 | E", "unmatched"),
        ("y ~ x1 x2 | E", "backticks"),
        ("y ~ x1 + | E", "no term after"),
        ("y ~ x1^2 | E", r"I\(x1\*\*2\)"),
        ("y ~ 2 * x1 | E", "arithmetic"),
        ("y ~ spline(x1) | E", "known function"),
        ("y ~ log(dose, 2) | E", "1 argument"),
        ("y ~ bs(x1, df=2) | E", "too small"),
        ("y ~ bs(x1, dof=4) | E", "dof"),
        ("y ~ bs(x1, knots=[9]) | E", "inside the range"),
        ("y ~ bs(x1, df=10**9) | E", r"needs [\d,]+ GB"),
        ("y ~ bs(g) | E", "'g' must be numeric"),
        ("y ~ I(g == 1) | E", "text is compared with a number"),
        ("y ~ log(x1) | E", r"log\(x1\).*undefined"),
        ("y ~ bs(log(x1)) | E", r"log\(x1\).*undefined"),
        ("y ~ x1 + x2:E | E", "exposure 'E' is also"),
        ("y ~ bs(y) | E", "outcome 'y' is also"),
        ("Surv(time, event) ~ x1 | E", "family='cox'"),
    ],
)
def test_a_bad_formula_says_why(data, text, message):
    with pytest.raises(SailError, match=message):
        sail(text, data)


def test_a_shared_adjuster_is_free_and_its_interaction_is_a_candidate(data):
    path = sail(formula(), data, adjust="bs(x1, df=4) + x4").fit_path()
    assert list(path.params.columns[:4]) == ["Intercept", "x4", "E", "bs(x1, df=4)[1]"]
    assert path.at(10).selected == ["bs(x1, df=4)"] and "bs(x1, df=4):E" in path.at(0.02).selected


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_arrays_give_the_formulas_fit_whatever_the_order_of_groups(data, family):
    model = sail(formula(family), data, family=family, adjust="x4")
    endog, order = (
        data["y"] if family == "gaussian" else data[["time", "event"]],
        np.random.default_rng(0).permutation(9),
    )
    exog = model.exog.to_numpy()[:, order]
    arrays = Sail(
        endog.to_numpy(), exog, data["E"].to_numpy(), groups=model.groups[order], family=family, adjust=data["x4"]
    )
    results, expected = (each.fit(smoothing=0, n_lambdas=20) for each in (arrays, model))
    assert set(results.selected) == set(expected.selected) and "SAIL" in results.summary().as_text()
    np.testing.assert_allclose(
        results.predict(exog, exposure=data["E"], adjust=data["x4"]), expected.fittedvalues, atol=1e-4
    )


def test_arrays_that_do_not_line_up_are_refused(data):
    with pytest.raises(SailError, match="same number of rows"):
        Sail(data["y"].to_numpy()[1:], data[["x1"]], data["E"])
    with pytest.raises(SailError, match="different indexes"):
        Sail(data["y"][::-1], data[["x1"]], data["E"])
    with pytest.raises(SailError, match="a label for each"):
        Sail(data["y"], data[["x1", "x2"]], data["E"], groups=[1])
    assert Sail(data["y"], data[["x1"]], pd.Series(data["arm"], name="arm")).fit(lam=0.01).selected[0] == "arm"
